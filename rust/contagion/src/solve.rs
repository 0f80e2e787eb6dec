//! One run of the pair closure or of the full master equation.

use cme_core::error::{Result, ensure};
use cme_core::monitor::Monitor;
use cme_core::ode::{
    self, Accuracy, AnySystem, Attempt, Effort, Goal, Point, Precision, Samples, System, Trusted,
};

use crate::Process;
use crate::exact::MasterEquation;
use crate::pair::PairEquations;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Method {
    Pair,
    Exact,
}

/// The state of a method.
#[derive(Clone, Copy)]
pub struct Laws<'a> {
    /// Nodes by states.
    pub nodes: &'a [f64],
    /// Nothing if the nodes are independent. Else each pair's law, by the state of its first node
    /// and then of its second, or the law of all nodes, where node `i` is digit `i` from the lowest.
    pub joint: &'a [f64],
}

pub struct Settings {
    pub method: Method,
    /// The error allowed in each node's probabilities.
    pub tolerance: f64,
    /// Whether to keep those at each time.
    pub local: bool,
}

#[derive(Default)]
pub struct Solution {
    /// Times by states.
    pub fractions: Vec<f64>,
    /// Times by nodes by states, if asked for.
    pub local: Vec<f64>,
    /// The [`Laws`] at the last time.
    pub nodes: Vec<f64>,
    pub joint: Vec<f64>,
    pub effort: Effort,
}

pub(crate) trait Equations: System {
    /// Whether changes that matter are too small for single precision to hold.
    fn needs_doubles(&self) -> bool {
        false
    }

    /// The length of [`Laws::joint`].
    fn joint_len(&self) -> usize;

    fn start(&self, tile: usize, laws: Laws, values: &mut [f64]);

    fn node_laws(&self, point: &Point, monitor: &Monitor) -> Result<Vec<f64>>;

    /// Appends a tile's part of [`Laws::joint`].
    fn export(&self, tile: usize, values: &[f64], nodes: &[f64], joint: &mut Vec<f64>);
}

/// The solution at each of the ascending `times`.
pub fn solve(
    process: &Process,
    initial: Laws,
    times: &[f64],
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Solution> {
    let process = &process.until(times.last().map_or(0.0, |&end| end));
    let size = process.nodes() * process.states;
    let misfit = "the initial state does not fit its model";
    ensure!(initial.nodes.len() == size, "{misfit}");
    let (name, equations): (_, Box<dyn Equations>) = match settings.method {
        Method::Pair => ("pair", Box::new(PairEquations::new(process, initial.nodes))),
        Method::Exact => ("exact", Box::new(MasterEquation::new(process)?)),
    };
    ensure!([0, equations.joint_len()].contains(&initial.joint.len()), "{misfit}");
    // An earlier run has followed rare carriers to their relative accuracy, so its state hands on
    // no error that could grow.
    let Trusted { solution, effort, .. } =
        ode::until_trusted(settings.tolerance, 0.0, |mut accuracy, _| {
            accuracy.is_careful |= equations.needs_doubles();
            let kept = if settings.local { times.len() } else { 0 };
            let results =
                8.0 * ((kept + 3) as f64 * size as f64 + (times.len() * process.states) as f64);
            let local = if settings.local { ", with local=True," } else { "" };
            let what = format!("method {name:?} on this model{local}");
            let samples = Samples::bytes(times.len() as f64 * size as f64);
            monitor.afford(results + samples + working_memory(&*equations, accuracy), &what)?;
            integrate(&*equations, process, initial, times, settings, accuracy, monitor)
        })?;
    Ok(Solution { effort, ..solution })
}

fn working_memory(equations: &dyn Equations, accuracy: Accuracy) -> f64 {
    let tiles = equations.tiles();
    let values: f64 = tiles.iter().map(|tile| tile.values as f64).sum();
    let cells: f64 = tiles.iter().map(|tile| tile.cells as f64).sum();
    let copies = if equations.has_fast_decay() { 2.0 } else { 1.0 };
    Precision::of(values, accuracy, || false).memory(values, copies * cells)
}

fn integrate(
    equations: &dyn Equations,
    process: &Process,
    initial: Laws,
    times: &[f64],
    settings: &Settings,
    accuracy: Accuracy,
    monitor: &Monitor,
) -> Result<Attempt<Solution>> {
    let (states, mut samples) = (process.states, Samples::default());
    let kept = if settings.local { times.len() * process.nodes() * states } else { 0 };
    let fill = |tile, values: &mut [f64]| equations.start(tile, initial, values);
    let mut found = Solution { local: Vec::with_capacity(kept), ..Solution::default() };
    let (system, goal) = (AnySystem::Double(equations), Goal::Times(times));
    let ending = ode::solve(system, &fill, goal, accuracy, monitor, &mut |point| {
        found.nodes = equations.node_laws(point, monitor)?;
        let mut sums = vec![0.0; states];
        for law in found.nodes.chunks_exact_mut(states) {
            // Integration can leave an impossible state a little below 0.
            law.iter_mut().for_each(|chance| *chance = chance.max(0.0));
            let total: f64 = law.iter().sum();
            for (chance, sum) in law.iter_mut().zip(&mut sums) {
                *chance /= total;
                *sum += *chance;
            }
        }
        found.fractions.extend(sums.iter().map(|sum| sum / process.nodes().max(1) as f64));
        samples.add(&found.nodes, times.len());
        if settings.local {
            found.local.extend(&found.nodes);
        }
        Ok(())
    })?;

    let point = ending.point();
    found.joint.reserve_exact(equations.joint_len());
    for tile in point.tiles() {
        equations.export(tile, &point.tile(tile, monitor)?, &found.nodes, &mut found.joint);
    }
    Ok(Attempt {
        solution: found,
        samples,
        regrowth: ending.regrowth,
        growth: 1.0,
        effort: ending.effort,
    })
}

/// The sum of the sizes of `values`, which is infinite if one is a NaN.
#[inline]
pub(crate) fn total_size(values: impl Iterator<Item = f64>) -> f64 {
    values.map(f64::abs).sum::<f64>().min(f64::INFINITY)
}
