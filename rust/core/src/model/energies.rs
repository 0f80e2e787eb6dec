//! The energies of many configurations at once.

use super::Model;
use crate::error::Result;
use crate::monitor::Monitor;
use crate::parallel;
use crate::simd::vectorized;

/// Configurations side by side, each in a bit of a spin's word.
const LANES: usize = 32;

impl Model {
    /// What [`Model::energy`] gives, to the last bit, for configurations that lie end to end.
    pub fn energies(&self, down: &[bool], monitor: &Monitor) -> Result<Vec<f64>> {
        let n = self.spins().max(1);
        let blocks = parallel::map(down.chunks(LANES * n), 1, monitor, |rows, _| {
            Ok(self.side_by_side(rows)[..rows.len() / n].to_vec())
        })?;
        Ok(blocks.concat())
    }

    fn side_by_side(&self, rows: &[bool]) -> [f64; LANES] {
        vectorized!(_S => {
            let mut words = vec![0u32; self.spins()];
            for (lane, row) in rows.chunks(self.spins()).enumerate() {
                words.iter_mut().zip(row).for_each(|(word, &down)| *word |= u32::from(down) << lane);
            }
            let (mut factors, mut fields) = ([0.0; LANES], [0.0; LANES]);
            for factor in 0..self.factors.len() {
                let violated = self.violations(factor, |spin| words[spin]);
                add(&mut factors, violated, [0.0, 1.0].map(|x| self.factor_energy(factor, x)));
            }
            for (&word, &field) in words.iter().zip(&self.fields).filter(|(_, field)| **field != 0.0) {
                add(&mut fields, word, [-field, field]);
            }
            std::array::from_fn(|lane| self.offset + factors[lane] + fields[lane])
        })
    }
}

/// Adds to each lane the value that its bit picks.
#[inline(always)]
fn add(sums: &mut [f64; LANES], bits: u32, [if_0, if_1]: [f64; 2]) {
    for (lane, sum) in sums.iter_mut().enumerate() {
        *sum += if u64::from(bits) & 1 << lane == 0 { if_0 } else { if_1 };
    }
}
