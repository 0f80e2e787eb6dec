//! One replica's configurations at some times, made from its jumps.

/// Stands for a node that is as it was at the time before. A rule has fewer states than this.
const AS_BEFORE: u8 = u8::MAX;

pub struct Frames<'a> {
    base: &'a [u8],
    /// Times by nodes.
    states: Vec<u8>,
}

impl<'a> Frames<'a> {
    pub fn new(base: &'a [u8], times: usize) -> Self {
        Self { base, states: vec![AS_BEFORE; times * base.len()] }
    }

    /// Gives a node this state from the time `row` on. A row past the last is passed over.
    #[inline(always)]
    pub fn show(&mut self, row: usize, node: usize, state: u8) {
        if let Some(shown) = self.states.get_mut(row * self.base.len() + node) {
            *shown = state;
        }
    }

    /// The configuration at the time `row`, once all jumps are shown. Ask for the rows in order.
    pub fn complete(&mut self, row: usize) -> &[u8] {
        let nodes = self.base.len();
        let (earlier, later) = self.states.split_at_mut(row * nodes);
        let before = if row == 0 { self.base } else { &earlier[(row - 1) * nodes..] };
        for (state, &before) in later.iter_mut().zip(before) {
            *state = if *state == AS_BEFORE { before } else { *state };
        }
        &later[..nodes]
    }

    pub fn clear(&mut self) {
        self.states.fill(AS_BEFORE);
    }
}
