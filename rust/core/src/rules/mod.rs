//! Flip rates.
//!
//! Every rate has the form `speed * response(s, x) * drive * pace`. The *speed* is the spin's own,
//! and 0 if it is pinned. `x` is its local field. The *drive* is a sum over its edges. The *pace* is
//! common to all spins. Only the response changes with time. Engines rely on this form, ask a rule
//! what more it can do, and know no particular one.

mod custom;
mod dynamics;
mod fitted;
mod focused;
mod glauber;
mod grid;
mod metropolis;
mod probes;
mod profile;
mod protocol;
mod sis;
mod table;

pub use custom::{Custom, reachable_fields};
pub use dynamics::{Dynamics, Traits};
pub use fitted::Fitted;
pub use grid::FieldGrid;
pub use probes::Probes;
pub use profile::{Arm, Kinds, Profile};
pub use protocol::{Bookmark, Instant, Protocol};
pub use table::RateTable;

use crate::error::Result;
use crate::model::Model;

/// A rule at fixed values of its numbers. The response must be monotonic in each of them.
pub trait Rule: Send + Sync {
    /// Refuses a model on which the rule has no meaning.
    fn check(&self, _model: &Model) -> Result<()> {
        Ok(())
    }

    /// The part of the rate that depends on the local field, of a spin in `degree` factors.
    fn response(&self, down: bool, field: f64, degree: usize) -> f64;

    /// An upper bound on the response of an up and of a down spin.
    fn max_response(&self) -> [f64; 2];

    /// False if the response is the same for every field.
    fn reads_field(&self) -> bool {
        true
    }

    /// Whether the rate stays the same when a spin and all that acts on it are flipped.
    fn is_even(&self) -> bool {
        self.boltzmann().is_some()
    }

    /// The response as a [`Boltzmann`] formula, if it is one. Kernels evaluate that in vectors.
    fn boltzmann(&self) -> Option<Boltzmann> {
        None
    }

    /// The response for fields up to `field_bound` in size, if at most `nodes` sines can give it.
    fn sine_series(&self, _field_bound: f64, _nodes: usize) -> Option<SineSeries> {
        None
    }

    /// The drive, unless it is 1.
    fn drive(&self) -> Option<Drive> {
        None
    }

    /// The pace as a function of the energy per spin, unless it is 1. The drive must then be
    /// [`Drive::Violations`], and the dynamics ends at zero energy.
    fn pace(&self) -> Option<fn(f64) -> f64> {
        None
    }
}

/// `rate / max(1, heat_bath + exp(beta dE))`, where `heat_bath` is 1 or, for Metropolis, 0.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Boltzmann {
    pub rate: f64,
    pub beta: f64,
    pub heat_bath: f64,
}

/// The factor of a rate that is a sum over the spin's edges.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Drive {
    /// The spin's share of the energy of its violated terms, clauses and field, as in focused
    /// search.
    Violations,
    /// For an epidemic, in which up is infected. An up spin has drive 1. A down spin has the summed
    /// couplings of its terms whose other spins are all up. So nothing flips once all spins are
    /// down.
    Contacts,
}

impl Drive {
    /// The part that comes from no edge, for a spin with this field in the model.
    #[inline]
    pub fn own(self, field: f64, down: bool) -> f64 {
        match self {
            Self::Violations => self.along(field, 1, down),
            Self::Contacts => f64::from(!down),
        }
    }

    /// What an edge adds while it has this bias on the local field, from a factor of `order` spins.
    #[inline]
    pub fn along(self, bias: f64, order: usize, down: bool) -> f64 {
        match self {
            // A factor is violated just when flipping the spin would lower that factor's energy.
            Self::Violations => (-energy_change(down, bias)).max(0.0) / order as f64,
            Self::Contacts => f64::from(down) * bias.max(0.0),
        }
    }
}

/// `response(s, x) = mean - s sum_m amplitudes[m] sin((m + 1/2) spacing x)`.
pub struct SineSeries {
    pub mean: f64,
    pub spacing: f64,
    pub amplitudes: Vec<f64>,
}

/// The energy change of flipping a spin.
#[inline]
pub fn energy_change(down: bool, field: f64) -> f64 {
    if down { -2.0 * field } else { 2.0 * field }
}

/// Makes a sum exactly 0 where only rounding keeps it from that. Rates jump there at T = 0.
#[inline(always)]
pub fn snap(sum: f64, field_bound: f64) -> f64 {
    if sum.abs() <= 1e-12 * field_bound { 0.0 } else { sum }
}
