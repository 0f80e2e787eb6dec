//! Averages of a tabulated rate, by convolution on a `FieldGrid`.
//!
//! Of the `L` lanes, the first half are spins taken to be up, and the second the same spins down.

use crate::buffer::{Scattered, Scratch};
use crate::simd::Lanes;

/// How many links ahead of their use cells are asked for.
const LOOKAHEAD: usize = 80;

/// A block of spins. The slices run on past its end.
pub struct Tabulated<'a> {
    pub shifts: &'a [u32],
    /// The response at each index of the grid.
    pub table: &'a [f64],
    /// Each spin's share of all spins, its own drive, and each edge's drive when high and low.
    pub drives: &'a [f64],
    pub links: &'a [u32],
    pub exchange: Scattered<'a>,
}

/// `high` or, with probability `low_chance`, `low`.
#[inline(always)]
fn mean<const L: usize>(high: Lanes<L>, low: Lanes<L>, low_chance: Lanes<L>) -> Lanes<L> {
    high + low_chance * (low - high)
}

/// Writes the law of the index after one more edge, given the parts of its law before that go
/// with that edge being high and being low.
#[inline(always)]
fn convolve<const L: usize>(
    after: &mut [Lanes<L>],
    shift: usize,
    parts: impl Fn(usize) -> [Lanes<L>; 2],
) {
    let before = after.len() - shift;
    after[before..].fill(Lanes::ZERO);
    for index in (0..before).rev() {
        let [high, low] = parts(index);
        after[index] = high;
        after[index + shift] += low;
    }
}

impl Tabulated<'_> {
    /// The number of table entries, and the summed lengths of the laws before each edge.
    #[inline(always)]
    fn sizes(&self) -> (usize, usize) {
        self.shifts.iter().fold((1, 0), |(size, work), &shift| (size + shift as usize, work + size))
    }

    /// Reads the chance that each edge is low.
    #[inline(always)]
    fn listen<const L: usize>(&self, low_chances: &mut [Lanes<L>]) {
        for (k, chance) in low_chances.iter_mut().enumerate() {
            let row = (k + 1) * L / 2;
            if let Some(ahead) = self.links.get(row + LOOKAHEAD..row + LOOKAHEAD + L / 2) {
                ahead.iter().for_each(|&link| self.exchange.prefetch(link as usize));
            }
            for (lane, &link) in self.links[row..][..L / 2].iter().enumerate() {
                if let Some(cells) = self.exchange.group::<4>(link) {
                    (chance.0[lane], chance.0[L / 2 + lane]) = (cells.get(1), cells.get(3));
                } else {
                    (chance.0[lane], chance.0[L / 2 + lane]) = (0.0, 0.0);
                }
            }
        }
    }

    #[inline(always)]
    fn answer_edge<const L: usize>(&self, k: usize, high: Lanes<L>, low: Lanes<L>) {
        for (lane, &link) in self.links[(k + 1) * L / 2..][..L / 2].iter().enumerate() {
            if let Some(cells) = self.exchange.group::<4>(link) {
                cells.set([high.0[lane], low.0[lane], high.0[L / 2 + lane], low.0[L / 2 + lane]]);
            }
        }
    }

    #[inline(always)]
    fn answer_spins<const L: usize>(&self, rate: Lanes<L>) {
        for (lane, &link) in self.links[..L / 2].iter().enumerate() {
            if let Some(cells) = self.exchange.group::<2>(link) {
                cells.set([rate.0[lane], rate.0[L / 2 + lane]]);
            }
        }
    }

    /// For a rule whose drive is 1.
    #[inline(always)]
    pub fn answer<const L: usize>(&self, scratch: &mut Scratch) {
        let (degree, (size, work)) = (self.shifts.len(), self.sizes());
        let room: &mut [Lanes<L>] = scratch.take(degree + size + work + 1);
        let (low_chances, room) = room.split_at_mut(degree);
        let (ahead, laws) = room.split_at_mut(size);
        self.listen(low_chances);

        // Forward: the law of the index from the edges before each one.
        laws[0] = Lanes::ONE;
        let (mut start, mut len) = (0, 1);
        for k in 0..degree.saturating_sub(1) {
            let (shift, q) = (self.shifts[k] as usize, low_chances[k]);
            let (law, after) = laws[start..].split_at_mut(len);
            convolve(&mut after[..len + shift], shift, |u| [law[u] - law[u] * q, law[u] * q]);
            (start, len) = (start + len, len + shift);
        }

        // Backward: the mean rate over the edges after each one, given the index up to it.
        ahead.copy_from_slice(Lanes::view(&self.table[..size * L]));
        for k in (0..degree).rev() {
            let (shift, q) = (self.shifts[k] as usize, low_chances[k]);
            let (mut high, mut low) = (Lanes::ZERO, Lanes::ZERO);
            for (u, &weight) in laws[start..][..len].iter().enumerate() {
                let (if_high, if_low) = (ahead[u], ahead[u + shift]);
                high += weight * if_high;
                low += weight * if_low;
                ahead[u] = mean(if_high, if_low, q);
            }
            self.answer_edge(k, high, low);
            if k > 0 {
                len -= self.shifts[k - 1] as usize;
                start -= len;
            }
        }
        self.answer_spins(ahead[0]);
    }

    /// The same passes for `response * drive`. Beside each law goes its product with the drive so
    /// far, and beside each mean response that of its product with the drive to come. Returns
    /// these spins' part of the mean drive per spin.
    #[inline(always)]
    pub fn answer_driven<const L: usize>(&self, scratch: &mut Scratch) -> f64 {
        let (degree, (size, work)) = (self.shifts.len(), self.sizes());
        let room: &mut [Lanes<L>] = scratch.take(degree + 2 * (size + work + 1));
        let (low_chances, room) = room.split_at_mut(degree);
        let (ahead, room) = room.split_at_mut(size);
        let (driven_ahead, room) = room.split_at_mut(size);
        let (laws, driven_laws) = room.split_at_mut(work + 1);
        let drives: &[Lanes<L>] = Lanes::view(&self.drives[..(2 + 2 * degree) * L]);
        let (share, own, drives) = (drives[0], drives[1], drives[2..].as_chunks::<2>().0);
        self.listen(low_chances);

        let mut mean_drive = own;
        for (&[if_high, if_low], &q) in drives.iter().zip(&*low_chances) {
            mean_drive += mean(if_high, if_low, q);
        }
        let odds =
            Lanes::from_fn(|l| self.exchange.get(self.links[l % (L / 2)] as usize + l / (L / 2)));
        let part = (share * odds * mean_drive).0.iter().sum();

        (laws[0], driven_laws[0]) = (Lanes::ONE, own);
        let (mut start, mut len) = (0, 1);
        for k in 0..degree.saturating_sub(1) {
            let (shift, q, drive) = (self.shifts[k] as usize, low_chances[k], drives[k]);
            let (law, after) = laws[start..].split_at_mut(len);
            convolve(&mut after[..len + shift], shift, |u| [law[u] - law[u] * q, law[u] * q]);
            let (driven, after) = driven_laws[start..].split_at_mut(len);
            convolve(&mut after[..len + shift], shift, |u| {
                [
                    (driven[u] + law[u] * drive[0]) * (Lanes::ONE - q),
                    (driven[u] + law[u] * drive[1]) * q,
                ]
            });
            (start, len) = (start + len, len + shift);
        }

        ahead.copy_from_slice(Lanes::view(&self.table[..size * L]));
        driven_ahead.fill(Lanes::ZERO);
        for k in (0..degree).rev() {
            let (shift, q, drive) = (self.shifts[k] as usize, low_chances[k], drives[k]);
            let (mut high, mut low) = (Lanes::ZERO, Lanes::ZERO);
            for u in 0..len {
                let (weight, driven) = (laws[start + u], driven_laws[start + u]);
                let (if_high, if_low) = (ahead[u], ahead[u + shift]);
                let driven_high = driven_ahead[u] + drive[0] * if_high;
                let driven_low = driven_ahead[u + shift] + drive[1] * if_low;
                high += weight * driven_high + driven * if_high;
                low += weight * driven_low + driven * if_low;
                ahead[u] = mean(if_high, if_low, q);
                driven_ahead[u] = mean(driven_high, driven_low, q);
            }
            self.answer_edge(k, high, low);
            if k > 0 {
                len -= self.shifts[k - 1] as usize;
                start -= len;
            }
        }
        self.answer_spins(driven_ahead[0] + own * ahead[0]);
        part
    }
}
