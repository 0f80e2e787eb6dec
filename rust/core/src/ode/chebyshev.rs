//! The Runge-Kutta-Chebyshev method of order 2 (Sommeijer, Shampine and Verwer), for steps that
//! stability limits. With `s` stages it is stable up to about `s^2 / 2` over the spectral radius.

use super::mix::{Mix, scaled, sum};
use super::recurrence::{self, Weights, take_stages};
use super::registers::{Measure, Stage};
use super::stepper::{Origin, Stepper, Trial};
use crate::error::Result;

/// The damping of the polynomials, far above the usual 2/13. It widens the stable region towards
/// the complex eigenvalues that would cap the step, and makes the fast modes die out sooner.
const DAMPING: f64 = 3.0;
const MAX_STAGES: usize = 500;

/// Steps between estimates of the spectral radius.
const ESTIMATE_EVERY: u32 = 25;
const MAX_ROUNDS: usize = 20;
const SAFETY: f64 = 1.2;

/// A smaller vector may have lost its digits in single precision.
const SMALLEST: f64 = 1e-30;

/// The register that keeps the fastest mode from one estimate to the next.
const MODE: usize = recurrence::LOW_STORAGE_REGISTERS;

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
        let needed = step * self.radius;
        let fewest = ((needed / 0.65).sqrt() as usize).max(2);
        (fewest..).find(|&stages| stable_length(stages) >= needed).expect("the length is unbounded")
    }

    /// Power iteration on differences of the slope. It starts from the last fastest mode plus the
    /// slope, which keeps every symmetry of the solution and is rich in any mode that was missed.
    fn estimate_radius(&mut self, origin: &mut Origin) -> Result<()> {
        let slope_size = origin.measure(&vec![(origin.slope, 1.0)])?.error;
        let seeds = [(origin.slope, slope_size), (MODE, 4.0 * self.mode_size)];
        let usable = seeds.into_iter().filter(|&(_, size)| size > SMALLEST);
        let mut point: Mix = usable.map(|(register, size)| (register, self.probe / size)).collect();
        let (mut radius, fewest) = (0.0, if self.mode_size > SMALLEST { 3 } else { 7 });
        for round in 1..=MAX_ROUNDS {
            origin.set_point(point, 0.0)?;
            let (base, measure) = (vec![(origin.slope, -1.0)], vec![Measure::FRESH]);
            let stage = Stage { into: MODE, gain: origin.unit, base, measure, ..Stage::default() };
            self.mode_size = origin.evaluate(stage)?.norms[0].error;
            if !(self.mode_size > SMALLEST && self.mode_size.is_finite()) {
                self.mode_size = 0.0;
                return Ok(());
            }
            let previous =
                std::mem::replace(&mut radius, self.mode_size / (self.probe * origin.unit));
            if (radius - previous).abs() <= 0.01 * radius && round >= fewest {
                break;
            }
            point = vec![(MODE, self.probe / self.mode_size)];
        }
        self.radius = SAFETY * radius;
        Ok(())
    }
}

/// The argument of the Chebyshev polynomials at a step of 0. Damping puts it a little above 1.
fn shift(stages: usize) -> f64 {
    1.0 + DAMPING / (stages * stages) as f64
}

/// The largest stable step times the spectral radius: `(1 + x) T'' / T'` at the shift.
fn stable_length(stages: usize) -> f64 {
    let (s, x) = (stages as f64, shift(stages));
    (s * (x * x - 1.0).sqrt() / (s * x.acosh()).tanh() - x) / (x - 1.0)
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

    fn radius(&self) -> Option<f64> {
        Some(self.radius / SAFETY)
    }

    fn prepare(&mut self, origin: &mut Origin, failures: u32) -> Result<f64> {
        if failures == 1 || self.steps_until_estimate == 0 {
            self.estimate_radius(origin)?;
            self.steps_until_estimate = ESTIMATE_EVERY;
        }
        self.steps_until_estimate -= 1;
        Ok(stable_length(MAX_STAGES) / self.radius)
    }

    fn attempt(&self, origin: &mut Origin, step: f64) -> Result<Trial> {
        let stages = self.stages(step);
        let shift = shift(stages);
        let t = polynomials(stages, shift);
        let stretch = t[stages][1] / t[stages][2];
        let b = |j: usize| t[j.max(2)][2] / t[j.max(2)][1].powi(2);
        let mut weights = vec![Weights { slope: b(1) * stretch, ..Weights::default() }];
        weights.extend((2..=stages).map(|j| {
            let slope = 2.0 * b(j) / b(j - 1) * stretch;
            let (last, older) = (2.0 * b(j) / b(j - 1) * shift, -b(j) / b(j - 2));
            Weights { last, older, first: (b(j - 1) * t[j - 1][0] - 1.0) * slope, slope }
        }));
        let [_, change] = take_stages(origin, step, &weights)?;
        let mix = sum(scaled(&change, -0.8).chain([origin.slope_over(0.4 * step)]));
        origin.conclude(step, change, Measure::new(0.4, mix))
    }
}
