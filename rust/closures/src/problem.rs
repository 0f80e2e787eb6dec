//! What every method's equations are made for.

use std::sync::Arc;

use cme_core::ode::{Precision, Summary};
use cme_core::prevalence::Prevalence;
use cme_core::rules::{Drive, Dynamics};
use cme_core::symmetry::Quotient;

/// A rule acting on the classes of a quotient.
#[derive(Clone)]
pub struct Problem {
    pub quotient: Arc<Quotient>,
    /// Its model is the quotient's graph.
    pub dynamics: Dynamics,
    /// Whether other rules will be solved on the same layout. It then pays to keep what the tables
    /// of rates are made from.
    pub is_reused: bool,
    pub precision: Precision,
    /// The GPU that solves it, unless the CPU does.
    pub(crate) gpu: Option<Arc<cme_opencl::Device>>,
    /// Whether the solution stays the same when all spins are flipped. See [`crate::evenness`].
    pub(crate) is_even: bool,
    /// The time in which the fastest spin may flip once.
    pub(crate) time_scale: f64,
    /// See [`cme_core::ode::System::has_fast_decay`].
    pub(crate) has_fast_spins: bool,
    /// The weights of the errors, if the rule is an epidemic.
    pub(crate) prevalence: Option<Arc<Prevalence>>,
}

/// The least share of infected nodes that is followed to its relative accuracy. A magnetization
/// near -1 keeps too few digits of any smaller one.
const LEAST_INFECTED: f64 = 1e-9;

impl Problem {
    /// `dynamics` acts on the whole model.
    pub fn new(quotient: Arc<Quotient>, dynamics: &Dynamics, is_reused: bool) -> Self {
        let (graph, classes) = (&quotient.graph, &quotient.spins);
        let dynamics = dynamics.on(graph.clone(), |class| classes.first_of(class));
        let prevalence = (dynamics.drive == Some(Drive::Contacts))
            .then(|| Prevalence::new(graph, |class| classes.size_of(class), LEAST_INFECTED).into());
        let (mut slowest, mut fastest, mut mean) = (f64::INFINITY, 0.0f64, 0.0);
        for class in 0..graph.spins() {
            let rate = dynamics.max_rate(class);
            (slowest, fastest) =
                (if rate > 0.0 { slowest.min(rate) } else { slowest }, fastest.max(rate));
            mean += rate * classes.size_of(class) / quotient.model.spins() as f64;
        }
        // Some spins may be far faster than most, as hubs are in an epidemic, or vastly faster than some.
        let has_fast_spins = dynamics.pace.is_none() && fastest > (5.0 * mean).min(100.0 * slowest);
        let (time_scale, precision) =
            (if fastest > 0.0 { fastest.recip() } else { 1.0 }, Precision::Double);
        Self {
            quotient,
            dynamics,
            is_reused,
            precision,
            gpu: None,
            is_even: false,
            time_scale,
            has_fast_spins,
            prevalence,
        }
    }

    /// The unit of time of the rates in the kernels. The user's might be out of the range of singles.
    pub(crate) fn time_unit(&self) -> f64 {
        if self.precision == Precision::Single { self.time_scale } else { 1.0 }
    }

    /// The magnetization from which small departures matter: -1 in an epidemic, and else 0. Numbers
    /// that count from there keep the digits of a rare infection.
    #[inline(always)]
    pub(crate) fn rest(&self) -> f64 {
        if self.prevalence.is_some() { -1.0 } else { 0.0 }
    }

    /// Whether tables will be filled more than once.
    pub(crate) fn refills(&self) -> bool {
        self.is_reused || !self.dynamics.protocol.is_constant()
    }

    /// A search has ended once the total energy is a small part of the tolerance.
    pub(crate) fn least_distance(&self) -> f64 {
        0.1 / self.quotient.model.spins().max(1) as f64
    }

    /// Given values for some classes, their part of the mean absolute value over all spins.
    pub(crate) fn mean_size(&self, values: impl Iterator<Item = (usize, f64)>) -> f64 {
        let total: f64 =
            values.map(|(class, m)| self.quotient.spins.size_of(class) * m.abs()).sum();
        total / self.quotient.model.spins().max(1) as f64
    }

    /// Given changes in the magnetizations of some classes, their part of
    /// [`cme_core::ode::Norms::shared`].
    pub(crate) fn shared_error(&self, changes: impl Iterator<Item = (usize, f64)>) -> f64 {
        let Some(prevalence) = &self.prevalence else { return self.mean_size(changes) };
        let total = prevalence
            .weigh(changes.map(|(class, m)| (class, self.quotient.spins.size_of(class) * m)));
        total / self.quotient.model.spins().max(1) as f64
    }

    /// Takes in the chance that each class is up, at a new point.
    pub(crate) fn watch_prevalence(&self, ups: impl Iterator<Item = (usize, f64)>) {
        if let Some(prevalence) = &self.prevalence {
            prevalence
                .update(ups.map(|(class, up)| (class, self.quotient.spins.size_of(class) * up)));
        }
    }

    /// What the integrator must know of a point. The energy per spin counts only if it sets the
    /// pace, which has no value once that is 0.
    pub(crate) fn summary(&self, energy: f64) -> Summary {
        let Some(pace) = self.dynamics.pace else {
            return Summary { speed: self.time_unit().recip(), ..Summary::default() };
        };
        let speed = if energy > 0.0 { pace(energy) } else { f64::NAN };
        Summary { speed, distance_to_end: energy }
    }

    /// The offset and the energy in the fields, given the magnetization of each class.
    pub(crate) fn field_energy(&self, magnetizations: &[f64]) -> f64 {
        let graph = &self.quotient.graph;
        let of_class = |i| self.quotient.spins.size_of(i) * graph.fields[i] * magnetizations[i];
        graph.offset - (0..graph.spins()).map(of_class).sum::<f64>()
    }
}
