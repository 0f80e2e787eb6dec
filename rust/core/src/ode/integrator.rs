//! Step control, and the choice between the methods.

use super::System;
use super::chebyshev::Chebyshev;
use super::mix::Mix;
use super::registers::{Point, Stage, allocate};
use super::stepper::{Ground, Stepper, Trial};
use super::tsitouras::{STABILITY, Tsitouras};
use crate::error::{Result, ensure};
use crate::monitor::Monitor;

/// Steps that a method gets before the choice is first reviewed.
const TERM: u32 = 8;

/// Up to this many variables, spare accuracy costs next to nothing, and guards against errors
/// that grow near a bifurcation.
const TINY: usize = 1024;

/// What a run has cost.
#[derive(Debug, Clone, Copy, Default)]
pub struct Effort {
    pub evaluations: u64,
    pub steps: u64,
    pub stabilized_steps: u64,
}

pub struct Integrator<'a> {
    ground: Ground<'a>,
    tolerance: f64,
    least_margin: f64,
    /// The stabilised method while it is in use, and what the other one cost before.
    stabilized: Option<(Chebyshev, f64)>,
    /// Whether the usual method was near its limit of stability, when last reviewed.
    is_stiff: bool,
    steps_until_review: u32,
    /// Steps to wait after the stabilised method has next failed to pay.
    patience: u32,
    step: f64,
    /// The last accepted error, as a share of what was allowed.
    last_error: f64,
    margin: f64,
    effort: Effort,
    pub time: f64,
    /// The size of the slope, while [`Integrator::settle`] runs.
    pub residual: f64,
}

impl<'a> Integrator<'a> {
    /// `start(tile, values)` writes the solution at time 0. `tolerance` is the error to aim for
    /// over a whole run, in the system's norm.
    pub fn new(
        system: &'a dyn System,
        start: &(dyn Fn(usize, &mut [f64]) + Sync),
        tolerance: f64,
        monitor: &'a Monitor,
    ) -> Result<Self> {
        let mut ground = Ground {
            registers: allocate(system, start, tolerance, monitor)?,
            monitor,
            pending: Mix::new(),
            slope: 0,
            unit: system.time_scale(),
            watches_slope: false,
            evaluations: 0,
        };
        ground.aim(Mix::new())?;
        let measure = vec![vec![(0, 1.0)]];
        let first = ground.evaluate(Stage { gain: ground.unit, measure, ..Stage::default() })?;
        let [slope] = first.norms[..] else { unreachable!("one mix was measured") };
        let is_tiny = system.tiles().iter().map(|tile| tile.values).sum::<usize>() <= TINY;
        Ok(Self {
            tolerance: if is_tiny { tolerance / 20.0 } else { tolerance },
            least_margin: tolerance * system.least_margin(),
            stabilized: None,
            is_stiff: false,
            steps_until_review: TERM,
            patience: TERM,
            step: ground.unit * tolerance.powf(0.2) / slope.error.max(1.0),
            last_error: 1.0,
            margin: first.margin,
            effort: Effort::default(),
            time: 0.0,
            residual: slope.largest / ground.unit,
            ground,
        })
    }

    /// Whether the solution has reached the system's boundary, where it stays.
    pub fn has_ended(&self) -> bool {
        self.margin <= self.least_margin
    }

    pub fn effort(&self) -> Effort {
        Effort { evaluations: self.ground.evaluations, ..self.effort }
    }

    /// The solution at the present time.
    pub fn point(&self) -> Point<'_> {
        Point { registers: &*self.ground.registers, mix: self.ground.pending.clone() }
    }

    /// Frees all memory but the solution's. No step may follow.
    pub fn finish(&mut self) -> Result<()> {
        let commit = std::mem::take(&mut self.ground.pending);
        self.ground.registers.finish(&commit, self.ground.monitor)
    }

    /// Shows `observe` the solution at each of the ascending `times`. They are interpolated, so
    /// only the last affects the steps.
    pub fn trace(
        &mut self,
        mut times: &[f64],
        mut observe: impl FnMut(&Point) -> Result<()>,
    ) -> Result<()> {
        while let [next, .., end] | [next @ end] = times {
            if *next <= self.time || self.has_ended() {
                observe(&self.point())?;
                times = &times[1..];
                continue;
            }
            let (step, trial) = self.find_step(*end, 0.0)?;
            while let [next, later @ ..] = times
                && next - self.time < step
            {
                let fraction = (next - self.time) / step;
                let mix = self.stepper().interpolate(&self.ground, step, &trial.change, fraction);
                observe(&Point { registers: &*self.ground.registers, mix })?;
                times = later;
            }
            self.accept(step, trial, *end)?;
        }
        Ok(())
    }

    /// Runs until the slope falls to `threshold`, or until time `end`. Returns whether it fell.
    pub fn settle(&mut self, threshold: f64, end: f64) -> Result<bool> {
        self.ground.watches_slope = true;
        while self.residual > threshold && self.time < end && !self.has_ended() {
            let (step, trial) = self.find_step(end, threshold)?;
            self.accept(step, trial, end)?;
        }
        if self.has_ended() {
            self.residual = 0.0;
        }
        Ok(self.residual <= threshold)
    }

    fn stepper(&self) -> &dyn Stepper {
        self.stabilized.as_ref().map_or(&Tsitouras, |(method, _)| method)
    }

    /// The error that the next step may make. It must neither swamp the margin, nor a slope
    /// whose fall is awaited.
    fn allowance(&self, step: f64) -> f64 {
        let mut allowed = self.stepper().allowance(self.tolerance).min(1e-3 * self.margin);
        if self.is_stiff && self.stabilized.is_none() {
            // There the estimate is half the true error, and accuracy hardly shortens the step.
            allowed *= 0.4;
        }
        if self.ground.watches_slope {
            allowed = allowed.min(1e-3 * self.residual * step);
        }
        allowed.max(1e-15)
    }

    /// Tries steps until one is accurate, and takes the slope no further than just below
    /// `threshold`.
    fn find_step(&mut self, end: f64, threshold: f64) -> Result<(f64, Trial)> {
        let mut failures = 0;
        loop {
            if let Some((method, _)) = &mut self.stabilized {
                self.step = self.step.min(method.prepare(&mut self.ground, failures == 1)?);
            }
            let left = end - self.time;
            let step = if left <= 1.05 * self.step { left } else { self.step };
            ensure!(
                self.time + step > self.time && failures < 200,
                "the integration stalled at t = {}, where the rates are too far apart for this \
                 tolerance; raise tol, or use simulate",
                self.time
            );
            let stepper = self.stabilized.as_ref().map_or(&Tsitouras as &dyn Stepper, |s| &s.0);
            let trial = stepper.attempt(&mut self.ground, step)?;
            let (error, order) = (trial.error / self.allowance(step), stepper.error_order());
            if error > 1.0 {
                self.step = step * (0.85 * error.powf(-1.0 / order)).max(0.2);
            } else if trial.residual < 0.98 * threshold && failures < 20 {
                let fall = |to: f64| (self.residual / to).ln();
                self.step = step * (fall(0.99 * threshold) / fall(trial.residual)).clamp(0.05, 0.9);
            } else {
                // A proportional-integral controller, which stays calm at the limit of stability.
                let error = error.max(1e-6);
                let growth = 0.92 * error.powf(-0.85 / order) * self.last_error.powf(0.2 / order);
                self.step = step * growth.min(if failures > 0 { 1.0 } else { 2.0 });
                self.last_error = error.max(1e-3);
                return Ok((step, trial));
            }
            failures += 1;
        }
    }

    fn accept(&mut self, step: f64, trial: Trial, end: f64) -> Result<()> {
        self.effort.steps += 1;
        self.effort.stabilized_steps += u64::from(self.stabilized.is_some());
        self.time = if step == end - self.time { end } else { self.time + step };
        self.ground.monitor.advance(step / end);
        self.steps_until_review -= 1;
        if self.steps_until_review == 0 {
            self.review(step, end)?;
        }
        (self.residual, self.margin) = (trial.residual, trial.margin);
        self.ground.pending = trial.change;
        (self.ground.slope, self.ground.unit) = (self.ground.end_slope(), step);
        Ok(())
    }

    /// Tries the stabilised method when stability limits the step, and keeps it while it is the
    /// cheaper one.
    fn review(&mut self, step: f64, end: f64) -> Result<()> {
        self.steps_until_review = TERM;
        if let Some((method, rival_cost)) = &self.stabilized {
            if method.cost(self.step) > *rival_cost {
                self.stabilized = None;
                self.patience = self.patience.saturating_mul(2);
                self.steps_until_review = self.patience;
            }
            return Ok(());
        }
        let stiffness = Tsitouras::stiffness(&mut self.ground, step)?;
        self.is_stiff = stiffness.is_finite() && stiffness > 0.6 * STABILITY;
        if self.is_stiff && end - self.time > 4.0 * f64::from(TERM) * step {
            let method = Chebyshev::new(stiffness / step, (1e-3 * self.margin).min(1e-7));
            self.stabilized = Some((method, Tsitouras.cost(step)));
            // It must first damp what the other method left in the fast modes.
            self.steps_until_review = self.patience.max(2 * TERM);
            self.step = step / 3.0;
        }
        Ok(())
    }
}
