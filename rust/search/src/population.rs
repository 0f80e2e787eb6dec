//! Replicas that are annealed together.
//!
//! Now and then the worst give way to copies of the best, as in population annealing. That halves
//! the time to a given energy. In the end the best is crossed with the others.

use crate::ramp::Ramp;

/// A *selection* replaces the `REPLACED` worst replicas by copies of the best. A run makes at most
/// this many.
const SELECTIONS: f64 = 30.0;
const REPLACED: usize = 4;

/// A selection or a crossing costs as much as several sweeps, so a run makes at most one for each
/// so many sweeps.
const SWEEPS_TO_SELECT: u64 = 16;
const SWEEPS_TO_CROSS: u64 = 48;

#[derive(Default)]
pub struct Selections {
    last_sweep: u64,
    next_progress: f64,
}

impl Selections {
    /// Whether to make one now.
    pub fn is_due(&mut self, ramp: &Ramp) -> bool {
        let is_due = ramp.sweeps >= self.last_sweep + SWEEPS_TO_SELECT
            && ramp.progress >= self.next_progress;
        if is_due {
            (self.last_sweep, self.next_progress) = (ramp.sweeps, ramp.progress + 1.0 / SELECTIONS);
        }
        is_due
    }
}

/// The replicas, from the lowest energy to the highest.
pub fn ranking<const N: usize>(energies: [f64; N]) -> [usize; N] {
    let mut replicas = std::array::from_fn(|replica| replica);
    replicas.sort_by(|&a, &b| energies[a].total_cmp(&energies[b]));
    replicas
}

/// Each replica that a selection copies, and the one that it replaces.
pub fn replacements(ranking: &[usize]) -> impl Iterator<Item = (usize, usize)> {
    ranking.iter().copied().zip(ranking.iter().rev().copied()).take(REPLACED)
}

/// The replicas with which the best is crossed at the end of a ramp.
pub fn mates<'a>(ranking: &'a [usize], ramp: &Ramp) -> &'a [usize] {
    &ranking[1..ranking.len().min(1 + (ramp.sweeps / SWEEPS_TO_CROSS) as usize)]
}
