//! One run of a method: reduce, integrate, observe.

use std::sync::Arc;

use super::state::{Start, departure};
use super::{Equations, Method, Problem, State, evenness, gpu, rounding};
use cme_core::error::{Result, ensure};
use cme_core::model::Model;
use cme_core::monitor::Monitor;
use cme_core::ode::{
    self, Accuracy, Attempt, Effort, Ending, Goal, Point, Precision, Samples, Trusted,
};
use cme_core::rules::{Dynamics, Protocol};
use cme_core::schedule::Schedule;
use cme_core::symmetry::Quotient;

/// Peak bytes of the search for symmetry, for each spin or edge.
const SYMMETRY_BYTES: f64 = 24.0;

/// A mode that is started smaller than this can be lost to rounding, even though it grows.
const LEAST_NUDGE: f64 = 1e-12;

pub enum Initial<'a> {
    /// Independent spins with these magnetizations.
    Independent(&'a [f64]),
    /// A state of the same method, on a model with the same factors.
    State(&'a State),
}

pub struct Settings {
    pub method: &'static dyn Method,
    /// The error allowed in each local magnetization.
    pub tolerance: f64,
    /// The [`Solution::last_error`] of the run that made the initial state, or 0.
    pub inherited_error: f64,
    pub symmetry: bool,
    /// Whether to keep each spin's magnetization at each time.
    pub local: bool,
    pub on_gpu: bool,
}

pub struct Solution {
    /// Per spin, at each time.
    pub magnetization: Vec<f64>,
    pub energy: Vec<f64>,
    /// The mean square of the local magnetizations.
    pub overlap: Vec<f64>,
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
    /// Roughly the error of the magnetizations in `state`.
    pub last_error: f64,
    /// See [`Equations::counts`].
    pub counts: Vec<(&'static str, u64)>,
}

/// The bytes that Glauber dynamics needs if it finds no symmetry and may not round.
pub fn memory(
    method: &dyn Method,
    model: &Arc<Model>,
    tolerance: f64,
    monitor: &Monitor,
) -> Result<f64> {
    method.check(model)?;
    let [one, zero] = [1.0, 0.0].map(Schedule::constant);
    let glauber = Protocol::named("Glauber", vec![one.clone(), one], zero).expect("it is listed");
    let dynamics = Dynamics::new(model.clone(), glauber, Vec::new())?;
    let problem = Problem::new(Arc::new(Quotient::trivial(model.clone())), &dynamics, false);
    let footprint = method.footprint(model, monitor)?;
    let precision = Precision::of(footprint.values, Accuracy::usual(tolerance), || false);
    Ok(footprint.bytes(precision) + method.rate_bytes(&problem, monitor)?)
}

/// Runs one method after another. Where a run carries on from the last under another rule, it uses
/// the equations as they were laid out.
#[derive(Default)]
pub struct Solver {
    /// Whether more runs may follow the next. That costs memory.
    pub is_reused: bool,
    /// How many runs have had their equations laid out.
    pub layouts: usize,
    last: Option<(&'static str, Problem, Box<dyn Equations>)>,
}

impl Solver {
    pub fn solve(
        &mut self,
        dynamics: &Dynamics,
        initial: Initial,
        goal: Goal,
        settings: &Settings,
        monitor: &Monitor,
    ) -> Result<Solution> {
        let method = settings.method;
        method.check(&dynamics.model)?;
        let open = || gpu::open_gpu(method, Some(dynamics.protocol.at(0.0).rule));
        let device = settings.on_gpu.then(open).transpose()?;
        let quotient = reduce(dynamics, &initial, settings, monitor)?;
        let rows = if let Goal::Times(times) = goal { times.len() } else { 1 };
        let kept = if settings.local { rows as f64 * dynamics.model.spins() as f64 } else { 0.0 };
        let mut problem = match goal {
            Goal::Times(&[.., end]) => Problem::new(quotient, &dynamics.until(end), self.is_reused),
            _ => Problem::new(quotient, dynamics, self.is_reused),
        };
        if let Some(device) = device {
            problem.move_to(device);
        }
        let start = Start::new(&problem.quotient, initial);
        // Any fixed point that a search ends at is one, whatever errors have led there.
        let inherited = if let Goal::Times(_) = goal { settings.inherited_error } else { 0.0 };
        problem.is_even =
            inherited == 0.0 && evenness::lasts(&problem.dynamics, &start.magnetizations);
        let footprint = method.footprint(&problem.quotient.graph, monitor)?;
        let results = 8.0 * kept + Samples::bytes(rows as f64 * start.magnetizations.len() as f64);
        let damping = if problem.has_fast_spins { 8.0 * footprint.cells } else { 0.0 };
        let local = if settings.local { ", with local=True," } else { "" };
        let what = format!("method {:?} on this model{local}", method.name());

        let before = departure(&start.magnetizations, problem.rest());
        let is_all_error = before < inherited;
        let inherited = if is_all_error { inherited.max(LEAST_NUDGE) } else { inherited };
        let mut is_repeat = false;
        let trusted = ode::until_trusted(settings.tolerance, inherited, |accuracy, nudge| {
            let may_round = || {
                method.may_round(&problem.quotient.graph)
                    && rounding::is_harmless(&problem, goal, &start.magnetizations)
            };
            let bytes = match &problem.gpu {
                Some(device) => gpu::host_bytes(device, footprint)?,
                None => {
                    problem.precision = Precision::of(footprint.values, accuracy, may_round);
                    footprint.bytes(problem.precision)
                }
            };
            let reserved = bytes + damping + results;
            monitor.afford(reserved, &what)?;
            let is_repeat = std::mem::replace(&mut is_repeat, true);
            let equations = self.equations(method, &problem, is_repeat, reserved, monitor)?;
            let nudged = (nudge > 0.0).then(|| (nudge, start.exaggerated(problem.rest())));
            let fill = |tile, values: &mut [f64]| {
                equations.start(tile, &start, values);
                if let Some((share, other)) = &nudged {
                    let mut theirs = vec![0.0; values.len()];
                    equations.start(tile, other, &mut theirs);
                    values.iter_mut().zip(theirs).for_each(|(own, x)| *own += share * (x - *own));
                }
            };
            let mut attempt =
                integrate(equations, &problem, &fill, goal, settings, accuracy, monitor)?;
            let after = departure(&attempt.solution.state.magnetizations, problem.rest());
            // A start that is all error says nothing of its modes, so they may have grown to any size.
            let after = if is_all_error { 1.0 } else { after };
            attempt.growth = after / before.max(inherited).max(f64::MIN_POSITIVE);
            Ok(attempt)
        });
        self.last.take_if(|_| !self.is_reused);
        let Trusted { solution, effort, last_error } = trusted?;
        let last_error = if problem.is_even { 0.0 } else { last_error };
        Ok(Solution { effort, last_error, ..solution })
    }

    /// The last equations if they can take on `problem`, or else new ones.
    fn equations(
        &mut self,
        method: &'static dyn Method,
        problem: &Problem,
        is_repeat: bool,
        reserved: f64,
        monitor: &Monitor,
    ) -> Result<&dyn Equations> {
        let last = self.last.take().filter(|(name, last, _)| {
            *name == method.name()
                && Arc::ptr_eq(&last.quotient, &problem.quotient)
                && (last.precision, last.is_even) == (problem.precision, problem.is_even)
                && last.gpu.is_some() == problem.gpu.is_some()
                && last.dynamics.has_form_of(&problem.dynamics)
        });
        let mut equations = last.map(|(.., equations)| equations);
        if let Some(earlier) = &mut equations
            && !is_repeat
            && !earlier.retune(problem, monitor)?
        {
            equations = None;
        }
        let equations = match equations {
            Some(equations) => equations,
            None => {
                self.layouts += 1;
                method.equations(problem.clone(), reserved, monitor)?
            }
        };
        Ok(&*self.last.insert((method.name(), problem.clone(), equations)).2)
    }
}

fn integrate(
    equations: &dyn Equations,
    problem: &Problem,
    fill: &(dyn Fn(usize, &mut [f64]) + Sync),
    goal: Goal,
    settings: &Settings,
    accuracy: Accuracy,
    monitor: &Monitor,
) -> Result<Attempt<Solution>> {
    let (quotient, n) = (&problem.quotient, problem.quotient.model.spins());
    let (mut magnetization, mut energy, mut overlap, mut last) = (vec![], vec![], vec![], vec![]);
    let times = if let Goal::Times(times) = goal { times } else { &[] };
    let mut local = Vec::with_capacity(usize::from(settings.local) * n * times.len());
    let mut samples = Samples::default();
    let mut observe = |point: &Point| {
        let total;
        (last, total) = equations.observe(point, monitor)?;
        if problem.is_even {
            last.fill(0.0);
        }
        samples.add(&last, times.len());
        let of_class = |class: usize| last[class].clamp(-1.0, 1.0);
        for (means, power) in [(&mut magnetization, 1), (&mut overlap, 2)] {
            let terms =
                (0..last.len()).map(|i| quotient.spins.size_of(i) * of_class(i).powi(power));
            means.push(terms.sum::<f64>() / n.max(1) as f64 + 0.0);
        }
        energy.push(total / n.max(1) as f64 + 0.0);
        if settings.local {
            local.extend((0..n).map(|spin| of_class(quotient.spins.class_of(spin))));
        }
        Ok(())
    };
    let ending = ode::solve(equations.system(), fill, goal, accuracy, monitor, &mut observe)?;
    let Ending { time, has_ended: solved, residual, effort, mut regrowth, .. } = ending;
    if solved {
        energy[times.partition_point(|&output| output < time)..].fill(0.0);
    }
    // A search holds each step's error far below its change, and errors fade at a fixed point.
    if matches!(goal, Goal::FixedPoint { threshold, .. } if residual <= threshold) {
        regrowth.factor = 0.0;
    }

    let mut state = State::new(settings.method, quotient.clone(), last, None, monitor)?;
    let (writer, point) = (state.writer(), ending.point());
    point.map(point.tiles(), monitor, |tile, values| equations.export(tile, values, writer))?;
    let solution = Solution {
        magnetization,
        energy,
        overlap,
        local,
        state,
        time,
        solved,
        residual,
        effort,
        last_error: 0.0,
        counts: equations.counts(),
    };
    Ok(Attempt { solution, samples, regrowth, growth: 1.0, effort })
}

/// The quotient on which both the dynamics and the start are constant.
fn reduce(
    dynamics: &Dynamics,
    initial: &Initial,
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Arc<Quotient>> {
    let model = &dynamics.model;
    let trivial = || Arc::new(Quotient::trivial(model.clone()));
    let is_reduced = settings.symmetry && settings.method.is_reducible();
    let find = |colour: &dyn Fn(usize) -> u64| {
        if !is_reduced {
            return Ok(trivial());
        }
        monitor.afford(
            SYMMETRY_BYTES * (model.spins() + model.negated.len()) as f64,
            "the search for symmetry",
        )?;
        let colour = |spin| (colour(spin), dynamics.traits(spin));
        Quotient::find(model.clone(), colour, monitor).map(Arc::new)
    };
    let earlier = match initial {
        Initial::Independent(values) => return find(&|spin| (values[spin] + 0.0).to_bits()),
        Initial::State(state) => &state.quotient,
    };
    ensure!(
        earlier.model.has_factors_of(model),
        "initial is a state of another model, with other terms or clauses. A closure carries on \
         only under other couplings or fields, and a coupling of 0 removes its term. To start from \
         independent spins with its magnetizations, pass initial=state.magnetizations"
    );
    let is_same_model = Arc::ptr_eq(&earlier.model, model) || earlier.model == *model;
    if !is_same_model {
        settings.method.check_change(&earlier.model, model, monitor)?;
    }
    if is_same_model
        && (is_reduced || earlier.spins.of.is_empty())
        && earlier.spins.keeps_apart(|spin| dynamics.traits(spin))
    {
        return Ok(earlier.clone());
    }
    let found = find(&|spin| earlier.spins.class_of(spin) as u64)?;
    // Factors whose couplings have become equal still have the laws of their old ones.
    Ok(if found.factors.keeps_apart(|factor| earlier.factors.class_of(factor)) {
        found
    } else {
        trivial()
    })
}
