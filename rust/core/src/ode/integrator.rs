//! Step control, and the choice between the methods.

use super::chebyshev::Chebyshev;
use super::outlook::Outlook;
use super::recurrence::LowStorage;
use super::registers::{Point, Registers};
use super::regrowth::{Regrowth, Step};
use super::rosenbrock::Rosenbrock;
use super::stepper::{Origin, Stepper, Trial};
use super::tsitouras::{STABILITY, Tsitouras};
use super::{Accuracy, Norms, System};
use crate::error::{Result, ensure};
use crate::monitor::Monitor;
use crate::simd::Real;

/// Steps that a method gets before the choice is first reviewed.
const REVIEW_INTERVAL: u64 = 8;

/// Up to this many variables, spare accuracy costs next to nothing, and guards against errors
/// that grow near a bifurcation.
const TINY: usize = 1024;

/// In a careful run, a step's error may be this times the tolerance times its change.
const BESIDE_CHANGE: f64 = 30.0;

/// What a run has cost.
#[derive(Debug, Clone, Copy, Default)]
pub struct Effort {
    pub evaluations: u64,
    pub steps: u64,
    pub stabilized_steps: u64,
}

impl std::ops::AddAssign for Effort {
    fn add_assign(&mut self, more: Self) {
        self.evaluations += more.evaluations;
        self.steps += more.steps;
        self.stabilized_steps += more.stabilized_steps;
    }
}

pub struct Integrator<'a> {
    origin: Origin<'a>,
    tolerance: f64,
    /// See [`Accuracy::is_careful`].
    is_careful: bool,
    /// The spacing of the system's numbers next to 1, and [`System::time_scale`].
    epsilon: f64,
    time_scale: f64,
    follows_knot: bool,
    pub regrowth: Regrowth,
    least_distance: f64,
    /// The knots of [`System::knots`] that have not been passed yet.
    knots: &'a [f64],
    has_fast_decay: bool,
    can_rest: bool,
    explicit: &'static dyn Stepper,
    /// The stabilised method while it is in use, and the cost of the explicit one just before the
    /// switch.
    stabilized: Option<(Box<dyn Stepper>, f64)>,
    /// Whether the explicit method was near its limit of stability at the last review.
    is_stiff: bool,
    steps_until_review: u64,
    /// Steps to wait before the stabilised method is tried again. It doubles each time that method
    /// turns out dearer than the explicit one, and halves each time it is cheaper.
    backoff: u64,
    /// How often a stabilised method has been tried.
    switches: u32,
    step: f64,
    /// The last accepted error, as a share of what was allowed.
    last_error: f64,
    distance_to_end: f64,
    effort: Effort,
    /// The size of the slope, while [`Integrator::settle`] runs.
    pub residual: f64,
}

/// The last time before the next knot.
fn horizon(knots: &[f64]) -> f64 {
    knots.first().map_or(f64::INFINITY, |knot| knot.next_down())
}

impl<'a> Integrator<'a> {
    pub fn new<T: Real>(
        system: &'a dyn System<T>,
        registers: Box<dyn Registers + 'a>,
        Accuracy { tolerance, is_careful, .. }: Accuracy,
        monitor: &'a Monitor,
    ) -> Result<Self> {
        let mut origin = Origin::new(registers, system.time_scale(), monitor);
        let (first, knots) = (origin.find_slope()?, system.knots());
        origin.horizon = horizon(knots);
        let [slope] = first.norms[..] else { unreachable!("one mix was measured") };
        let is_tiny = system.tiles().iter().map(|tile| tile.values).sum::<usize>() <= TINY;
        Ok(Self {
            tolerance: if is_tiny { tolerance / 20.0 } else { tolerance },
            is_careful,
            epsilon: if T::IS_SINGLE { f32::EPSILON.into() } else { f64::EPSILON },
            time_scale: system.time_scale(),
            follows_knot: false,
            regrowth: Regrowth::default(),
            least_distance: tolerance * system.least_distance(),
            knots,
            has_fast_decay: system.has_fast_decay(),
            can_rest: system.can_rest(),
            explicit: if T::IS_SINGLE { &LowStorage } else { &Tsitouras },
            stabilized: None,
            is_stiff: false,
            // The long steps of the stabilised methods would magnify the rounding of singles.
            steps_until_review: if T::IS_SINGLE { u64::MAX } else { REVIEW_INTERVAL },
            backoff: REVIEW_INTERVAL,
            switches: 0,
            step: origin.unit * tolerance.powf(0.2) / slope.error.max(1.0),
            last_error: 1.0,
            distance_to_end: first.summary.distance_to_end,
            effort: Effort::default(),
            residual: slope.largest / origin.unit,
            origin,
        })
    }

    /// Whether the solution has reached the system's boundary, where it stays.
    pub fn has_ended(&self) -> bool {
        self.distance_to_end <= self.least_distance
    }

    pub fn time(&self) -> f64 {
        self.origin.time
    }

    pub fn effort(&self) -> Effort {
        Effort { evaluations: self.origin.evaluations, ..self.effort }
    }

    /// The solution at the present time.
    pub fn point(&self) -> Point<'_> {
        self.origin.point(self.origin.pending.clone())
    }

    /// Frees all memory but the solution's.
    pub fn finish(self) -> Result<Box<dyn Registers + 'a>> {
        let Origin { mut registers, pending, monitor, .. } = self.origin;
        registers.finish(&pending, monitor).map(|()| registers)
    }

    /// Shows `observe` the solution at each of the ascending `times`. They are interpolated, so
    /// only the last affects the steps.
    pub fn trace(
        &mut self,
        mut times: &[f64],
        observe: &mut dyn FnMut(&Point) -> Result<()>,
    ) -> Result<()> {
        let (mut outlook, mut is_at_rest) = (Outlook::default(), false);
        while let [next, .., end] | [next @ end] = times {
            if *next <= self.origin.time || self.has_ended() || is_at_rest {
                observe(&self.point())?;
                times = &times[1..];
                continue;
            }
            let (step, trial) = self.find_step(*end, 0.0)?;
            while let [next, later @ ..] = times
                && next - self.origin.time < step
            {
                let fraction = (next - self.origin.time) / step;
                let mix = self.stepper().interpolate(&self.origin, step, &trial.change, fraction);
                observe(&self.origin.point(mix))?;
                times = later;
            }
            self.accept(step, trial, *end)?;
            is_at_rest = self.is_at_rest()?;
            // A search may end long before the time that was asked for.
            if !is_at_rest && self.distance_to_end.is_infinite() {
                let stop = self.stop(*end);
                outlook.check(&mut self.origin, stop, self.tolerance)?;
            }
        }
        Ok(())
    }

    /// Whether nothing can change any more. It looks only now and then, as that costs an evaluation.
    fn is_at_rest(&mut self) -> Result<bool> {
        let is_due = self.effort.steps.is_multiple_of(REVIEW_INTERVAL);
        if !(self.can_rest && self.knots.is_empty() && is_due) {
            return Ok(false);
        }
        let here = self.origin.ahead(self.origin.pending.clone(), 0.0);
        let (margin, monitor) = (self.tolerance / 10.0, self.origin.monitor);
        Ok(self.origin.on_host().unrest(&here, margin, monitor)? <= 1.0)
    }

    /// Runs until the slope falls to `threshold` after the last knot, or until time `end`.
    pub fn settle(&mut self, threshold: f64, end: f64) -> Result<()> {
        self.origin.watches_slope = true;
        while self.origin.time < end && !self.has_ended() {
            let is_final = self.knots.is_empty();
            if is_final && self.residual <= threshold {
                break;
            }
            let (step, trial) = self.find_step(end, if is_final { threshold } else { 0.0 })?;
            self.accept(step, trial, end)?;
        }
        if self.has_ended() {
            self.residual = 0.0;
        }
        Ok(())
    }

    fn stepper(&self) -> &dyn Stepper {
        self.stabilized.as_ref().map_or(self.explicit, |(method, _)| &**method)
    }

    /// Where the next step must stop, on the way to `end`.
    fn stop(&self, end: f64) -> f64 {
        self.knots.first().map_or(end, |knot| knot.min(end))
    }

    /// The error that the next step may make. It must be small beside the distance to the end, and
    /// beside the slope while [`Integrator::settle`] waits for that to fall.
    fn allowance(&self, step: f64) -> f64 {
        let mut allowed = self.stepper().allowance(self.tolerance).min(1e-3 * self.distance_to_end);
        if self.is_stiff && self.stabilized.is_none() {
            // Near the limit of stability the estimate is half the true error, and asking for more
            // accuracy hardly shortens the step.
            allowed *= 0.4;
        }
        if self.origin.watches_slope && self.knots.is_empty() {
            allowed = allowed.min(1e-3 * self.residual * step);
        }
        allowed.max(1e-15)
    }

    /// The change that the rounding of the slope could make over a step.
    fn rounding(&self, step: f64) -> f64 {
        self.epsilon * step / self.time_scale
    }

    /// The error of a trial, as a share of what is allowed.
    fn judge(&self, step: f64, trial: &Trial) -> f64 {
        let share = self.stepper().size(trial.error) / self.allowance(step);
        if !self.is_careful {
            return share;
        }
        let [change, error] = [trial.watched, trial.error].map(|x| x.observed.max(x.shared));
        // Over a step far past the explicit limit, the fastest modes magnify the rounding of `y` in
        // the estimate. No shorter step would be more accurate.
        let magnified = 2.0 * self.epsilon * step * self.stepper().radius().unwrap_or(0.0);
        let rounding = 4.0 * (self.epsilon + self.rounding(step) + magnified);
        share.max(error / (BESIDE_CHANGE * self.tolerance * change + rounding))
    }

    /// Tries steps until one is accurate enough. In a search for a fixed point it also shortens a
    /// step that would take the slope well below `threshold`, so that the time of arrival is
    /// accurate.
    fn find_step(&mut self, end: f64, threshold: f64) -> Result<(f64, Trial)> {
        let mut failures = 0;
        loop {
            if let Some((method, _)) = &mut self.stabilized {
                self.step = self.step.min(method.prepare(&mut self.origin, failures)?);
            }
            let left = self.stop(end) - self.origin.time;
            let step = if left <= 1.05 * self.step { left } else { self.step };
            ensure!(
                self.origin.time + step > self.origin.time && failures < 200,
                "the integration stalled at t = {}, where the rates are too far apart for this \
                 tolerance; raise tol, or use simulate",
                self.origin.time
            );
            let stepper = self.stabilized.as_ref().map_or(self.explicit, |s| &*s.0);
            let trial = stepper.attempt(&mut self.origin, step)?;
            let (error, order) = (self.judge(step, &trial), stepper.error_order());
            if error > 1.0 {
                self.step = step * (0.85 * error.powf(-1.0 / order)).max(0.2);
            } else if trial.residual < 0.98 * threshold && failures < 20 {
                let fall = |to: f64| (self.residual / to).ln();
                self.step = step * (fall(0.99 * threshold) / fall(trial.residual)).clamp(0.05, 0.9);
            } else {
                // A proportional-integral controller, which stays calm at the limit of stability.
                let error = error.max(1e-6);
                let growth = 0.92 * error.powf(-0.85 / order) * self.last_error.powf(0.2 / order);
                let next = step * growth.min(if failures > 0 { 1.0 } else { 2.0 });
                // Where a knot cut this step short, the longer one is still likely to do.
                self.step =
                    if step < self.step && growth >= 1.0 { next.max(self.step) } else { next };
                self.last_error = error.max(1e-3);
                return Ok((step, trial));
            }
            failures += 1;
        }
    }

    fn accept(&mut self, step: f64, trial: Trial, end: f64) -> Result<()> {
        self.effort.steps += 1;
        self.effort.stabilized_steps += u64::from(self.stabilized.is_some());
        self.regrowth.add(Step {
            length: step,
            change: trial.watched,
            held: self.stepper().size(Norms { error: 0.0, ..trial.watched }),
            error: trial.error,
            rounding: self.rounding(step),
            follows_knot: self.follows_knot,
        });
        let (now, stop) = (self.origin.time, self.stop(end));
        self.origin.time = if step == stop - now { stop } else { now + step };
        self.origin.monitor.advance(step / end);
        self.steps_until_review -= 1;
        if self.steps_until_review == 0 {
            self.review(step, end)?;
        }
        (self.residual, self.distance_to_end) = (trial.residual, trial.distance_to_end);
        self.origin.pending = trial.change;
        (self.origin.slope, self.origin.unit) = (self.origin.end_slope(), step);
        self.follows_knot = self.origin.time > self.origin.horizon;
        if self.follows_knot {
            self.knots = &self.knots[1..];
            self.origin.horizon = horizon(self.knots);
            self.residual = self.origin.find_slope()?.norms[0].largest / step;
        }
        Ok(())
    }

    /// Tries the stabilised method when stability limits the step, and keeps it while it is the
    /// cheaper one.
    fn review(&mut self, step: f64, end: f64) -> Result<()> {
        self.steps_until_review = REVIEW_INTERVAL;
        if let Some((method, explicit_cost)) = &self.stabilized {
            // The equations may have grown stiffer since, as a search does while its energy falls.
            let least = method.radius().map_or(0.0, |radius| Tsitouras.cost(STABILITY / radius));
            if method.cost(self.step) > explicit_cost.max(least) {
                self.stabilized = None;
                self.backoff = self.backoff.saturating_mul(2);
                self.steps_until_review = self.backoff;
            } else {
                self.backoff = (self.backoff / 2).max(REVIEW_INTERVAL);
            }
            return Ok(());
        }
        let stiffness = Tsitouras::stiffness(&mut self.origin, step)?;
        self.is_stiff = stiffness.is_finite() && stiffness > 0.6 * STABILITY;
        if self.is_stiff && end - self.origin.time > 4.0 * REVIEW_INTERVAL as f64 * step {
            let probe = (1e-3 * self.distance_to_end).min(1e-7);
            // The methods take turns, as the stiffness may not come from the known fast decay.
            let method: Box<dyn Stepper> = if self.has_fast_decay && self.switches.is_multiple_of(2)
            {
                Box::new(Rosenbrock)
            } else {
                Box::new(Chebyshev::new(stiffness / step, probe))
            };
            self.switches += 1;
            self.stabilized = Some((method, Tsitouras.cost(step)));
            // It must first damp what the other method left in the fast modes.
            self.steps_until_review = self.backoff.max(2 * REVIEW_INTERVAL);
            self.step = step / 3.0;
        }
        Ok(())
    }
}
