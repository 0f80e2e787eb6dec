//! Closures of the master equation. Each is a derivative, and knows no integrator.

mod ame;
pub mod averages;
mod cme;
mod evenness;
mod exact;
mod factorwise;
mod gpu;
mod kikuchi;
mod laws;
mod pair;
mod rate_tables;
mod rounding;
mod run;
mod star;
mod state;

pub use gpu::open_gpu;
pub use run::{Initial, Settings, Solver, memory};
pub use state::State;

use std::sync::Arc;

use cme_core::error::Result;
use cme_core::model::Model;
use cme_core::monitor::Monitor;
use cme_core::ode::{AnySystem, Point, Precision, Summary};
use cme_core::prevalence::Prevalence;
use cme_core::rules::{Drive, Dynamics};
use cme_core::symmetry::Quotient;
use factorwise::Factorwise;
use state::{Start, TableWriter};

/// A static, as a constant would have its kernels compiled again by each crate that reads it.
pub static METHODS: [&dyn Method; 6] = [
    &Factorwise(cme::Cavity),
    &Factorwise(pair::Pair),
    &star::Star,
    &ame::Ame,
    &kikuchi::Kikuchi,
    &exact::Exact,
];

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
    gpu: Option<Arc<cme_opencl::Device>>,
    /// Whether the solution stays the same when all spins are flipped. See [`evenness`].
    is_even: bool,
    /// The time in which the fastest spin may flip once.
    time_scale: f64,
    /// See [`cme_core::ode::System::has_fast_decay`].
    has_fast_spins: bool,
    /// The weights of the errors, if the rule is an epidemic.
    prevalence: Option<Arc<Prevalence>>,
}

/// The numbers that a method's equations need, as floats since they may be absurdly many.
#[derive(Debug, Clone, Copy)]
pub struct Footprint {
    pub values: f64,
    pub cells: f64,
    /// Tables and indices, in bytes.
    pub fixed: f64,
}

impl Footprint {
    fn bytes(self, precision: Precision) -> f64 {
        self.fixed + precision.memory(self.values, self.cells)
    }
}

pub trait Method: Sync {
    fn name(&self) -> &'static str;

    /// Whether spins that colour refinement cannot tell apart follow the same equations.
    fn is_reducible(&self) -> bool {
        true
    }

    /// Whether its equations come in single precision too.
    fn may_round(&self, _graph: &Model) -> bool {
        true
    }

    /// Whether its equations heed [`Problem::gpu`].
    fn runs_on_gpu(&self) -> bool {
        false
    }

    /// Refuses a model past the method's limits.
    fn check(&self, model: &Model) -> Result<()>;

    /// The share of a model on which the method is more than `pair`, or 1 if it differs throughout.
    fn coverage(&self, _model: &Model, _monitor: &Monitor) -> Result<f64> {
        Ok(1.0)
    }

    /// Refuses a model, with the factors of an `earlier` one, on which that one's tables would not
    /// mean the same.
    fn check_change(&self, _earlier: &Model, _model: &Model, _monitor: &Monitor) -> Result<()> {
        Ok(())
    }

    fn footprint(&self, graph: &Model, monitor: &Monitor) -> Result<Footprint>;

    /// The bytes that depend on the rule, and so are not in the footprint: those for averaging its
    /// rates, which at a hub outweigh all else.
    fn rate_bytes(&self, _problem: &Problem, _monitor: &Monitor) -> Result<f64> {
        Ok(0.0)
    }

    /// The length of each table in a [`State`].
    fn table_sizes(&self, graph: &Model, monitor: &Monitor) -> Result<Vec<usize>>;

    /// The caller has `reserved` so many bytes of the monitor's budget.
    fn equations(
        &self,
        problem: Problem,
        reserved: f64,
        monitor: &Monitor,
    ) -> Result<Box<dyn Equations>>;

    /// The joint law of a factor of the model. Bit `k` of the index is 1 when its `k`-th spin is
    /// down, or for a clause when its `k`-th literal is false.
    fn factor_law(&self, state: &State, factor: usize) -> Vec<f64>;
}

pub trait Equations: Send + Sync {
    fn system(&self) -> AnySystem<'_>;

    /// Takes on another rule of the same form, if that needs no new layout. Returns whether it did.
    fn retune(&mut self, problem: &Problem, monitor: &Monitor) -> Result<bool>;

    fn start(&self, tile: usize, start: &Start, values: &mut [f64]);

    /// The magnetization of each class of spins, and the total energy.
    fn observe(&self, point: &Point, monitor: &Monitor) -> Result<(Vec<f64>, f64)>;

    /// Copies a tile's variables to their tables.
    fn export(&self, tile: usize, values: &[f64], state: TableWriter);

    /// What a result records of how the method was applied to this model.
    fn counts(&self) -> Vec<(&'static str, u64)> {
        Vec::new()
    }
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
    fn time_unit(&self) -> f64 {
        if self.precision == Precision::Single { self.time_scale } else { 1.0 }
    }

    /// The magnetization from which small departures matter: -1 in an epidemic, and else 0. Numbers
    /// that count from there keep the digits of a rare infection.
    #[inline(always)]
    fn rest(&self) -> f64 {
        if self.prevalence.is_some() { -1.0 } else { 0.0 }
    }

    /// Whether tables will be filled more than once.
    fn refills(&self) -> bool {
        self.is_reused || !self.dynamics.protocol.is_constant()
    }

    /// A search has ended once the total energy is a small part of the tolerance.
    fn least_distance(&self) -> f64 {
        0.1 / self.quotient.model.spins().max(1) as f64
    }

    /// Given values for some classes, their part of the mean absolute value over all spins.
    fn mean_size(&self, values: impl Iterator<Item = (usize, f64)>) -> f64 {
        let total: f64 =
            values.map(|(class, m)| self.quotient.spins.size_of(class) * m.abs()).sum();
        total / self.quotient.model.spins().max(1) as f64
    }

    /// Given changes in the magnetizations of some classes, their part of
    /// [`cme_core::ode::Norms::shared`].
    fn shared_error(&self, changes: impl Iterator<Item = (usize, f64)>) -> f64 {
        let Some(prevalence) = &self.prevalence else { return self.mean_size(changes) };
        let total = prevalence
            .weigh(changes.map(|(class, m)| (class, self.quotient.spins.size_of(class) * m)));
        total / self.quotient.model.spins().max(1) as f64
    }

    /// Takes in the chance that each class is up, at a new point.
    fn watch_prevalence(&self, ups: impl Iterator<Item = (usize, f64)>) {
        if let Some(prevalence) = &self.prevalence {
            prevalence
                .update(ups.map(|(class, up)| (class, self.quotient.spins.size_of(class) * up)));
        }
    }

    /// What the integrator must know of a point. The energy per spin counts only if it sets the
    /// pace, which has no value once that is 0.
    fn summary(&self, energy: f64) -> Summary {
        let Some(pace) = self.dynamics.pace else {
            return Summary { speed: self.time_unit().recip(), ..Summary::default() };
        };
        let speed = if energy > 0.0 { pace(energy) } else { f64::NAN };
        Summary { speed, distance_to_end: energy }
    }

    /// The offset and the energy in the fields, given the magnetization of each class.
    fn field_energy(&self, magnetizations: &[f64]) -> f64 {
        let graph = &self.quotient.graph;
        let of_class = |i| self.quotient.spins.size_of(i) * graph.fields[i] * magnetizations[i];
        graph.offset - (0..graph.spins()).map(of_class).sum::<f64>()
    }
}
