//! The search for a model's lowest energy.
//!
//! It goes in *rounds* of independent *runs*, and each round is longer than the last, so that no
//! length need be known beforehand. A run anneals from a random start or, on a formula, carries on
//! a focused search. Unlike KMC, it samples no physical process.

pub mod crossover;
mod dense;
mod focused;
mod lanes;
mod ramp;
mod record;
mod rounds;
mod stop;
mod thresholds;

use cme_core::random::Generator;

pub use record::{Record, Step};
pub use rounds::{Goal, minimize};

/// A configuration, in which `true` is a down spin, and its energy.
#[derive(Debug, Clone)]
pub struct Candidate {
    pub down: Vec<bool>,
    pub energy: f64,
}

/// One way to store the couplings, with the Metropolis sweeps that read them.
trait Annealer: Sync {
    /// The rough nanoseconds of one sweep.
    fn sweep_cost(&self) -> f64;

    /// The factor by which a run is longer than those of the round before.
    fn growth(&self) -> f64;

    /// Cools from a random start along `ramp`, and then goes downhill. Returns the best
    /// configuration that it has at the end.
    fn anneal(&self, ramp: &mut ramp::Ramp, rng: &mut Generator) -> Candidate;

    /// Improves `best` with what another run has found.
    fn merge(&self, best: &mut Candidate, other: Candidate, stop: &stop::Stop);

    /// The size of each spin's local field, which is half the cost of a flip in a local minimum.
    fn field_sizes(&self, down: &[bool]) -> Vec<f64>;
}
