//! The configurations of many replicas, each kept as its differences from one that they share.

use cme_core::error::{Result, ensure};
use cme_core::monitor::Monitor;
use cme_core::simd::specialized;

/// The bytes of one difference: its node, from the lowest byte, and then its state.
const ENTRY: usize = 5;

pub struct Replicas {
    pub states: usize,
    /// The state of each node, unless a replica says otherwise.
    pub base: Vec<u8>,
    /// For each replica, its differences. Where those would be as long, it has all its states
    /// instead, packed from the lowest bits.
    pub rows: Vec<Vec<u8>>,
    packed_base: Vec<u8>,
}

impl Replicas {
    /// No replica yet.
    pub fn around(base: Vec<u8>, states: usize) -> Self {
        let mut replicas = Self { states, base, rows: Vec::new(), packed_base: Vec::new() };
        let mut packed = vec![0; (replicas.base.len() * replicas.bits()).div_ceil(8)];
        for (node, &state) in replicas.base.iter().enumerate() {
            replicas.toggle(&mut packed, node, state);
        }
        replicas.packed_base = packed;
        replicas
    }

    /// From stored rows, which lie end to end in `bytes`.
    pub fn restore(base: &[u8], states: usize, sizes: &[u64], mut bytes: &[u8]) -> Result<Self> {
        let misfit = "the replicas do not fit their nodes and states";
        let is_state = |state: u8| usize::from(state) < states;
        ensure!((2..=256).contains(&states) && base.iter().copied().all(is_state), "{misfit}");
        let mut replicas = Self::around(base.to_vec(), states);
        let full = replicas.packed_base.len();
        for size in sizes.iter().map(|&size| size as usize) {
            let is_sized = size == full || (size < full && size % ENTRY == 0);
            ensure!(is_sized && size <= bytes.len(), "{misfit}");
            let (row, mut fits) = (bytes[..size].to_vec(), true);
            replicas.differences(&row, |node, state| fits &= node < base.len() && is_state(state));
            ensure!(fits, "{misfit}");
            replicas.rows.push(row);
            bytes = &bytes[size..];
        }
        ensure!(bytes.is_empty() && !sizes.is_empty(), "{misfit}");
        Ok(replicas)
    }

    /// The bits of a packed state.
    #[inline]
    pub fn bits_for(states: usize) -> usize {
        ((states - 1).ilog2() as usize + 1).next_power_of_two()
    }

    #[inline]
    fn bits(&self) -> usize {
        Self::bits_for(self.states)
    }

    #[inline]
    fn toggle(&self, packed: &mut [u8], node: usize, mask: u8) {
        let bit = node * self.bits();
        packed[bit / 8] ^= mask << (bit % 8);
    }

    /// The row of a replica with these differences.
    pub fn row(&self, differences: &[(u32, u8)]) -> Vec<u8> {
        if ENTRY * differences.len() < self.packed_base.len() {
            let mut row = Vec::with_capacity(ENTRY * differences.len());
            for &(node, state) in differences {
                row.extend(node.to_le_bytes());
                row.push(state);
            }
            return row;
        }
        let mut row = self.packed_base.clone();
        for &(node, state) in differences {
            self.toggle(&mut row, node as usize, state ^ self.base[node as usize]);
        }
        row
    }

    /// The row of a replica with this state at each node.
    pub fn row_of(&self, states: &[u8]) -> Vec<u8> {
        let count: usize = states.iter().zip(&self.base).map(|(a, b)| usize::from(a != b)).sum();
        if ENTRY * count < self.packed_base.len() {
            let all = (0..).zip(states.iter().copied());
            let differences = all.filter(|&(node, state)| state != self.base[node as usize]);
            return self.row(&Vec::from_iter(differences));
        }
        let bits = self.bits();
        specialized!(bits in [1, 2, 4, 8] => {
            let packed = |few: &[u8]| (0..few.len()).fold(0, |byte, k| byte | few[k] << (k * bits));
            let whole = states.chunks_exact(8 / bits);
            let rest = Some(whole.remainder()).filter(|rest| !rest.is_empty());
            whole.map(packed).chain(rest.map(packed)).collect()
        })
    }

    /// Calls `visit(node, state)` for each difference in a row.
    pub fn differences(&self, row: &[u8], mut visit: impl FnMut(usize, u8)) {
        if row.len() < self.packed_base.len() {
            for &[a, b, c, d, state] in row.as_chunks::<ENTRY>().0 {
                visit(u32::from_le_bytes([a, b, c, d]) as usize, state);
            }
            return;
        }
        let bits = self.bits();
        for (node, &usual) in self.base.iter().enumerate() {
            let state = (row[node * bits / 8] >> (node * bits % 8)) & (u8::MAX >> (8 - bits));
            if state != usual {
                visit(node, state);
            }
        }
    }

    /// The share of the replicas in which each node has each state.
    pub fn probabilities(&self, monitor: &Monitor) -> Result<Vec<f64>> {
        let (count, size) = (self.rows.len() as f64, self.base.len() * self.states);
        monitor.afford(8.0 * size as f64, "the nodes' probabilities")?;
        let mut counts = vec![0.0; size];
        let usual = |node: usize| node * self.states + usize::from(self.base[node]);
        (0..self.base.len()).for_each(|node| counts[usual(node)] = count);
        for row in &self.rows {
            monitor.check()?;
            self.differences(row, |node, state| {
                counts[usual(node)] -= 1.0;
                counts[node * self.states + usize::from(state)] += 1.0;
            });
        }
        counts.iter_mut().for_each(|value| *value /= count);
        Ok(counts)
    }

    /// The states of some different nodes, replica by replica.
    pub fn values(&self, nodes: &[usize], monitor: &Monitor) -> Result<Vec<u8>> {
        ensure!(nodes.iter().all(|&node| node < self.base.len()), "a node is out of range");
        monitor.afford(self.rows.len() as f64 * nodes.len() as f64, "the replicas' states")?;
        let mut places = vec![None; self.base.len()];
        nodes.iter().enumerate().for_each(|(place, &node)| places[node] = Some(place as u32));
        let mut values = Vec::with_capacity(self.rows.len() * nodes.len());
        for row in &self.rows {
            monitor.check()?;
            let first = values.len();
            values.extend(nodes.iter().map(|&node| self.base[node]));
            self.differences(row, |node, state| {
                if let Some(place) = places[node] {
                    values[first + place as usize] = state;
                }
            });
        }
        Ok(values)
    }
}
