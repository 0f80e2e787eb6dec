//! The Runge-Kutta-Chebyshev method of order 2 (Sommeijer, Shampine and Verwer), for steps that
//! stability limits. With `s` stages it is stable up to `0.65 s^2` over the spectral radius.

use super::mix::{Mix, scaled, sum};
use super::registers::Stage;
use super::stepper::{Ground, Stepper, Trial};
use crate::error::Result;

const DAMPING: f64 = 2.0 / 13.0;
const STABILITY: f64 = 0.65;
const MAX_STAGES: f64 = 1000.0;

/// Steps between estimates of the spectral radius.
const ESTIMATE_EVERY: u32 = 25;
const SAFETY: f64 = 1.2;

/// The register that keeps the fastest mode from one estimate to the next.
const MODE: usize = 4;

#[derive(Default)]
pub struct Chebyshev {
    radius: f64,
    /// The size of the vector in [`MODE`], or 0 if it holds none.
    mode_size: f64,
    steps_until_estimate: u32,
    /// How far from the solution the spectral radius is probed.
    probe: f64,
}

impl Chebyshev {
    /// `radius` is a first guess at the spectral radius.
    pub fn new(radius: f64, probe: f64) -> Self {
        Self { radius, probe, ..Self::default() }
    }

    fn stages(&self, step: f64) -> usize {
        1 + (1.0 + step * self.radius / STABILITY).sqrt() as usize
    }

    /// Power iteration on differences of the slope. It starts from the slope itself, which keeps
    /// every symmetry of the solution.
    fn estimate_radius(&mut self, ground: &mut Ground) -> Result<()> {
        let is_cold = self.mode_size == 0.0;
        let (mut mode, mut size) = (MODE, self.mode_size);
        if is_cold {
            (mode, size) = (ground.slope, ground.measure(&vec![(ground.slope, 1.0)])?.error);
        }
        let mut radius = self.radius / SAFETY;
        for round in 0..20 {
            if !(size > 1e-30 && size.is_finite()) {
                self.mode_size = 0.0;
                return Ok(());
            }
            ground.aim(vec![(mode, self.probe / size)])?;
            let base = vec![(ground.slope, -1.0)];
            let measure = vec![vec![(MODE, 1.0)]];
            let stage = Stage { into: MODE, gain: ground.unit, base, measure, next: None };
            (mode, size) = (MODE, ground.evaluate(stage)?.norms[0].error);
            let previous = std::mem::replace(&mut radius, size / (self.probe * ground.unit));
            if (radius - previous).abs() <= 0.02 * radius && round >= if is_cold { 6 } else { 1 } {
                break;
            }
        }
        if radius > 0.0 && radius.is_finite() {
            (self.radius, self.mode_size) = (SAFETY * radius, size);
        }
        Ok(())
    }
}

/// The Chebyshev polynomials up to `degree` at `x`, each with its first two derivatives.
fn polynomials(degree: usize, x: f64) -> Vec<[f64; 3]> {
    let mut all = vec![[1.0, 0.0, 0.0], [x, 1.0, 0.0]];
    for j in 2..=degree {
        let (last, older) = (all[j - 1], all[j - 2]);
        all.push([
            2.0 * x * last[0] - older[0],
            2.0 * x * last[1] - older[1] + 2.0 * last[0],
            2.0 * x * last[2] - older[2] + 4.0 * last[1],
        ]);
    }
    all
}

impl Stepper for Chebyshev {
    fn error_order(&self) -> f64 {
        3.0
    }

    /// At order 2 the errors of the steps add up to about the 2/3 power of one.
    fn allowance(&self, tolerance: f64) -> f64 {
        3.0 * tolerance.powf(1.5)
    }

    fn cost(&self, step: f64) -> f64 {
        self.stages(step) as f64 / step
    }

    fn prepare(&mut self, ground: &mut Ground, after_failure: bool) -> Result<f64> {
        if after_failure || self.steps_until_estimate == 0 {
            self.estimate_radius(ground)?;
            self.steps_until_estimate = ESTIMATE_EVERY;
        }
        self.steps_until_estimate -= 1;
        Ok(STABILITY * MAX_STAGES * MAX_STAGES / self.radius)
    }

    fn attempt(&self, ground: &mut Ground, step: f64) -> Result<Trial> {
        let stages = self.stages(step);
        let shift = 1.0 + DAMPING / (stages * stages) as f64;
        let t = polynomials(stages, shift);
        let stretch = t[stages][1] / t[stages][2];
        let b = |j: usize| t[j.max(2)][2] / t[j.max(2)][1].powi(2);
        let (mut older, mut last) = (Mix::new(), vec![ground.slope_over(b(1) * stretch * step)]);
        ground.aim(last.clone())?;
        for j in 2..=stages {
            let gain = 2.0 * b(j) / b(j - 1) * stretch * step;
            let base = sum(scaled(&last, 2.0 * b(j) / b(j - 1) * shift)
                .chain(scaled(&older, -b(j) / b(j - 2)))
                .chain([ground.slope_over((b(j - 1) * t[j - 1][0] - 1.0) * gain)]));
            let into = 2 + j % 2;
            older = std::mem::replace(&mut last, vec![(into, 1.0)]);
            ground.evaluate(Stage {
                into,
                gain,
                base,
                measure: vec![],
                next: Some(last.clone()),
            })?;
        }
        let slopes = [ground.slope_over(0.4 * step), (ground.end_slope(), 0.4)];
        let error = sum(scaled(&last, -0.8).chain(slopes));
        ground.conclude(step, last, error)
    }
}
