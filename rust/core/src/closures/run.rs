//! One run of a method: reduce, integrate, observe.

use std::sync::Arc;

use super::state::Start;
use super::{Method, Problem, State};
use crate::error::Result;
use crate::model::Model;
use crate::monitor::Monitor;
use crate::ode::{self, Effort, Integrator, Point};
use crate::rules::Dynamics;
use crate::symmetry::Quotient;

/// Peak bytes of the search for symmetry, for each spin or edge.
const SYMMETRY_BYTES: f64 = 24.0;

pub enum Initial<'a> {
    /// Independent spins with these magnetizations.
    Independent(&'a [f64]),
    /// A state of the same method and model.
    State(&'a State),
}

pub enum Goal<'a> {
    /// Observe at each of these ascending times.
    Times(&'a [f64]),
    /// Observe once, when `max |dp/dt|` has fallen to `threshold` or at time `end`.
    FixedPoint { threshold: f64, end: f64 },
}

pub struct Settings {
    pub method: &'static dyn Method,
    /// The error allowed in each local magnetization.
    pub tolerance: f64,
    pub symmetry: bool,
    /// Whether to keep each spin's magnetization at each time.
    pub local: bool,
}

pub struct Solution {
    /// Per spin, at each time.
    pub magnetization: Vec<f64>,
    pub energy: Vec<f64>,
    /// Times by spins, if asked for.
    pub local: Vec<f64>,
    pub state: State,
    /// When the integration stopped.
    pub time: f64,
    /// Whether it stopped because focused search had reached zero energy.
    pub solved: bool,
    /// `max |dp/dt|` at the end of a search for a fixed point.
    pub residual: f64,
    pub effort: Effort,
}

/// The bytes that a run needs if it finds no symmetry, leaving aside tables for hubs.
pub fn memory(method: &dyn Method, graph: &Model, tolerance: f64) -> f64 {
    let footprint = method.footprint(graph);
    footprint.fixed + ode::memory(footprint.values, footprint.cells, tolerance)
}

pub fn solve(
    dynamics: &Dynamics,
    initial: Initial,
    goal: Goal,
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Solution> {
    let (method, model) = (settings.method, &dynamics.model);
    method.check(model)?;
    let quotient = reduce(dynamics, &initial, settings, monitor)?;
    let (n, graph) = (model.spins(), quotient.graph.clone());
    let firsts = || (0..graph.spins()).map(|class| quotient.spins.first_of(class));

    let rows = if let Goal::Times(times) = goal { times.len() } else { 1 };
    let kept = if settings.local { rows as f64 * n as f64 } else { 0.0 };
    let reserved = memory(method, &graph, settings.tolerance) + 8.0 * kept;
    let what = format!("method {:?} on this model", method.name());
    monitor.afford(reserved, &if settings.local { what + ", with local=True," } else { what })?;

    let pinned = firsts().map(|spin| dynamics.pinned[spin]).collect();
    let reduced = Dynamics { model: graph.clone(), rule: dynamics.rule.clone(), pinned };
    let problem = Problem { quotient: &quotient, dynamics: reduced };
    let equations = method.equations(&problem, reserved, monitor)?;
    let start = match initial {
        Initial::Independent(values) => {
            Start { magnetizations: firsts().map(|spin| values[spin]).collect(), earlier: None }
        }
        Initial::State(state) => Start {
            magnetizations: firsts().map(|spin| state.magnetization(spin)).collect(),
            earlier: Some(state),
        },
    };
    let fill = |tile, values: &mut [f64]| equations.start(tile, &start, values);
    let mut integrator = Integrator::new(&*equations, &fill, settings.tolerance, monitor)?;

    let (mut magnetization, mut energy, mut last) = (Vec::new(), Vec::new(), Vec::new());
    let mut local = Vec::with_capacity(kept as usize);
    let mut observe = |point: &Point| {
        let total;
        (last, total) = equations.observe(point, monitor)?;
        let of_class = |class: usize| last[class].clamp(-1.0, 1.0);
        let sum: f64 = (0..last.len()).map(|i| quotient.spins.size_of(i) * of_class(i)).sum();
        magnetization.push(sum / n.max(1) as f64 + 0.0);
        energy.push(total / n.max(1) as f64 + 0.0);
        if settings.local {
            local.extend((0..n).map(|spin| of_class(quotient.spins.class_of(spin))));
        }
        Ok(())
    };
    match goal {
        Goal::Times(times) => integrator.trace(times, observe)?,
        Goal::FixedPoint { threshold, end } => {
            integrator.settle(threshold, end)?;
            observe(&integrator.point())?;
        }
    }
    let solved = integrator.has_ended();
    if solved {
        let times = if let Goal::Times(times) = goal { times } else { &[] };
        energy[times.partition_point(|&time| time < integrator.time)..].fill(0.0);
    }

    integrator.finish()?;
    let mut state = State::new(method, quotient.clone(), last, None)?;
    let (blank, tiles) = (state.blank(), 0..equations.tiles().len());
    integrator.point().map(tiles, monitor, |tile, values| equations.export(tile, values, blank))?;
    let (time, residual, effort) = (integrator.time, integrator.residual, integrator.effort());
    Ok(Solution { magnetization, energy, local, state, time, solved, residual, effort })
}

/// The quotient on which both the dynamics and the start are constant.
fn reduce(
    dynamics: &Dynamics,
    initial: &Initial,
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Arc<Quotient>> {
    let (model, pinned) = (dynamics.model.clone(), &dynamics.pinned);
    if !settings.symmetry || !settings.method.is_reducible() {
        return Ok(Arc::new(Quotient::trivial(model)));
    }
    let room = SYMMETRY_BYTES * (model.spins() + model.negated.len()) as f64;
    let find = |colour: &dyn Fn(usize) -> u64| {
        monitor.afford(room, "the search for symmetry")?;
        Quotient::find(model, |spin| [colour(spin), pinned[spin].into()], monitor).map(Arc::new)
    };
    match initial {
        Initial::Independent(values) => find(&|spin| (values[spin] + 0.0).to_bits()),
        Initial::State(state) => {
            let classes = &state.quotient.spins;
            let first = |spin| classes.first_of(classes.class_of(spin));
            if (0..pinned.len()).all(|spin| pinned[spin] == pinned[first(spin)]) {
                Ok(state.quotient.clone())
            } else {
                find(&|spin| classes.class_of(spin) as u64)
            }
        }
    }
}
