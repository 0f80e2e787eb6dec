//! Flip rates.
//!
//! Every rule has the form `rate = response(s, x) * drive / e`, where `x` is the spin's local
//! field, the *drive* is a sum over its edges, and `e` is the energy per spin for a focused rule
//! and otherwise 1. Engines rely on this form and know no particular rule.

mod custom;
mod focused;
mod glauber;
mod grid;
mod metropolis;
mod sis;

use std::sync::Arc;

pub use custom::{Custom, reachable_fields};
pub use focused::FocusedMetropolis;
pub use glauber::Glauber;
pub use grid::{FieldGrid, Profile};
pub use metropolis::Metropolis;
pub use sis::Sis;

use crate::error::Result;
use crate::model::Model;

pub trait Rule: Send + Sync {
    /// Refuses a model on which the rule has no meaning.
    fn check(&self, _model: &Model) -> Result<()> {
        Ok(())
    }

    /// The part of the rate that depends on the local field.
    fn response(&self, down: bool, field: f64) -> f64;

    /// An upper bound on the response.
    fn max_response(&self) -> f64;

    /// False if the response is the same for every field.
    fn reads_field(&self) -> bool {
        true
    }

    /// The response for fields up to `reach` in size, if at most `nodes` sines can give it.
    fn sine_series(&self, _reach: f64, _nodes: usize) -> Option<SineSeries> {
        None
    }

    /// The drive, unless it is 1.
    fn drive(&self) -> Option<&dyn Drive> {
        None
    }

    /// Whether nothing flips once all spins are down.
    fn absorbs(&self) -> bool {
        false
    }

    /// Whether rates are divided by the energy per spin. The drive of a focused rule must be the
    /// spin's share of the energy.
    fn is_focused(&self) -> bool {
        false
    }
}

/// Unless its rule is focused, a drive may depend on the neighbours only through the local field.
pub trait Drive: Sync {
    /// The part that does not come from any edge.
    fn own(&self, model: &Model, spin: usize, down: bool) -> f64;

    /// What `edge` adds, for each value of its bit.
    fn along(&self, model: &Model, edge: usize, down: bool) -> [f64; 2];
}

/// `response(s, x) = mean - s sum_m amplitudes[m] sin((m + 1/2) spacing x)`.
pub struct SineSeries {
    pub mean: f64,
    pub spacing: f64,
    pub amplitudes: Vec<f64>,
}

/// The energy change of flipping a spin.
#[inline]
fn energy_change(down: bool, field: f64) -> f64 {
    if down { -2.0 * field } else { 2.0 * field }
}

/// Makes a sum exactly 0 where only rounding keeps it from that. Rates jump there at T = 0.
#[inline]
pub fn snap(sum: f64, reach: f64) -> f64 {
    if sum.abs() <= 1e-12 * reach { 0.0 } else { sum }
}

/// A rule acting on a model.
#[derive(Clone)]
pub struct Dynamics {
    pub model: Arc<Model>,
    pub rule: Arc<dyn Rule>,
    /// For each spin, whether its rate is 0.
    pub pinned: Vec<bool>,
}

impl Dynamics {
    pub fn new(model: Arc<Model>, rule: Arc<dyn Rule>, pinned: Vec<bool>) -> Result<Self> {
        assert_eq!(pinned.len(), model.spins());
        rule.check(&model)?;
        Ok(Self { model, rule, pinned })
    }

    /// The rate of `spin` before any division by the energy, given `bit(k, edge)` for its `k`-th
    /// edge. This is the plain statement that every faster route must agree with.
    #[inline]
    pub fn rate(&self, spin: usize, down: bool, bit: impl Fn(usize, usize) -> bool) -> f64 {
        if self.pinned[spin] {
            return 0.0;
        }
        let (model, driven) = (&*self.model, self.rule.drive());
        let (mut field, mut reach) = (model.fields[spin], model.fields[spin].abs());
        let mut drive = driven.map_or(1.0, |drive| drive.own(model, spin, down));
        for (k, edge) in model.edges_at(spin).enumerate() {
            let (bit, pull) = (usize::from(bit(k, edge)), model.pull(edge));
            field += pull[bit];
            reach += pull[1].abs();
            drive += driven.map_or(0.0, |drive| drive.along(model, edge, down)[bit]);
        }
        self.rule.response(down, snap(field, reach)) * drive
    }

    /// [`Dynamics::rate`] in a configuration.
    #[inline]
    pub fn rate_in(&self, spin: usize, down: impl Fn(usize) -> bool) -> f64 {
        self.rate(spin, down(spin), |_, edge| self.model.bit(edge, &down))
    }

    /// The largest drive of `spin`.
    pub fn max_drive(&self, spin: usize) -> f64 {
        let Some(drive) = self.rule.drive() else { return 1.0 };
        let largest = |down| {
            let edges = self.model.edges_at(spin).map(|e| drive.along(&self.model, e, down));
            drive.own(&self.model, spin, down) + edges.map(|[a, b]| a.max(b)).sum::<f64>()
        };
        largest(false).max(largest(true))
    }
}
