//! What a method of integration must offer, and the point that its steps start from.

use super::Norms;
use super::mix::{Mix, scaled, sum};
use super::registers::{Evaluation, HostRegisters, Measure, Point, Registers, Stage, StagePoint};
use crate::error::Result;
use crate::monitor::Monitor;

/// The start of a step. Registers 0 and 1 take turns to hold its slope; the rest are the method's.
pub struct Origin<'a> {
    pub registers: Box<dyn Registers + 'a>,
    pub monitor: &'a Monitor,
    pub time: f64,
    /// The last time before the next knot. A step that ends on a jump must not see past it.
    pub horizon: f64,
    /// The solution is `y + pending`. An accepted step is not added to `y` at once, because the
    /// next sweep over the tiles can do that without another pass over memory.
    pub pending: Mix,
    /// The register that holds the slope times `unit`.
    pub slope: usize,
    pub unit: f64,
    /// Whether the caller wants the size of the slope after each step.
    pub watches_slope: bool,
    pub evaluations: u64,
}

/// A step that is yet to be accepted.
pub struct Trial {
    pub change: Mix,
    pub error: Norms,
    /// The sizes of `change` in the tiles that are watched.
    pub watched: Norms,
    /// The size of the slope at the end, if it is watched.
    pub residual: f64,
    pub distance_to_end: f64,
}

impl<'a> Origin<'a> {
    /// At time 0, with no slope yet.
    pub fn new(registers: Box<dyn Registers + 'a>, unit: f64, monitor: &'a Monitor) -> Self {
        Self {
            registers,
            monitor,
            time: 0.0,
            horizon: f64::INFINITY,
            pending: Mix::new(),
            slope: 0,
            unit,
            watches_slope: false,
            evaluations: 0,
        }
    }

    /// Evaluates and measures the slope here.
    pub fn find_slope(&mut self) -> Result<Evaluation> {
        self.set_point(Mix::new(), 0.0)?;
        let (into, measure) = (self.slope, vec![Measure::FRESH]);
        self.evaluate(Stage { into, gain: self.unit, measure, ..Stage::default() })
    }

    /// The point that lies `mix` away, after `elapsed`.
    pub fn ahead(&self, mix: Mix, elapsed: f64) -> StagePoint {
        StagePoint { mix, time: (self.time + elapsed).min(self.horizon) }
    }

    /// The solution at `y + mix`.
    pub fn point(&self, mix: Mix) -> Point<'_> {
        Point { registers: &*self.registers, mix }
    }

    pub fn on_host(&mut self) -> &mut dyn HostRegisters {
        self.registers.on_host().expect("a system on a device neither damps nor rests")
    }

    /// The slope times `time`, as one entry of a mix.
    pub fn slope_over(&self, time: f64) -> (usize, f64) {
        (self.slope, time / self.unit)
    }

    /// The register for the slope at the end of a step.
    pub fn end_slope(&self) -> usize {
        1 - self.slope
    }

    pub fn set_point(&mut self, mix: Mix, elapsed: f64) -> Result<()> {
        let point = self.ahead(mix, elapsed);
        self.registers.set_point(&std::mem::take(&mut self.pending), point, self.monitor)
    }

    pub fn evaluate(&mut self, stage: Stage) -> Result<Evaluation> {
        self.evaluations += 1;
        self.registers.evaluate(stage, self.monitor)
    }

    pub fn measure(&mut self, mix: &Mix) -> Result<Norms> {
        self.registers.measure(mix, self.monitor)
    }

    /// Evaluates the slope at the end of a step, which must be the point last set.
    pub fn conclude(&mut self, step: f64, change: Mix, error: Measure) -> Result<Trial> {
        let into = self.end_slope();
        let mut measure = vec![error, Measure { fresh: 0.0, mix: change.clone(), is_watch: true }];
        measure.extend(self.watches_slope.then_some(Measure::FRESH));
        let end = self.evaluate(Stage { into, gain: step, measure, ..Stage::default() })?;
        let residual = end.norms.get(2).map_or(f64::INFINITY, |norms| norms.largest / step);
        Ok(Trial {
            change,
            error: end.norms[0],
            watched: end.norms[1],
            residual,
            distance_to_end: end.summary.distance_to_end,
        })
    }

    /// The cubic through both ends of a step and their slopes, at a fraction of it.
    pub fn hermite(&self, step: f64, change: &Mix, fraction: f64) -> Mix {
        let (f, rest) = (fraction, 1.0 - fraction);
        let slopes = [self.slope_over(step * f * rest * rest), (self.end_slope(), -f * f * rest)];
        sum(scaled(change, f * f * (3.0 - 2.0 * f)).chain(slopes))
    }
}

pub trait Stepper {
    /// The power of the step that the error estimate grows with.
    fn error_order(&self) -> f64;

    /// The error estimate to allow in one step, so that the whole run is within `tolerance`.
    fn allowance(&self, tolerance: f64) -> f64;

    /// The one number, made of an error estimate, that is compared with [`Stepper::allowance`].
    fn size(&self, estimate: Norms) -> f64 {
        estimate.size()
    }

    /// Evaluations of the slope for each unit of time, with steps of this size.
    fn cost(&self, step: f64) -> f64;

    /// The spectral radius, if the method keeps an estimate of it.
    fn radius(&self) -> Option<f64> {
        None
    }

    /// Readies the method for a trial that follows so many failed ones. Returns the longest step
    /// that it can take.
    fn prepare(&mut self, _origin: &mut Origin, _failures: u32) -> Result<f64> {
        Ok(f64::INFINITY)
    }

    fn attempt(&self, origin: &mut Origin, step: f64) -> Result<Trial>;

    /// The change up to a fraction of the step that was last attempted.
    fn interpolate(&self, origin: &Origin, step: f64, change: &Mix, fraction: f64) -> Mix {
        origin.hermite(step, change, fraction)
    }
}
