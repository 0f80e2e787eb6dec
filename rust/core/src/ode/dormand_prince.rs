//! The Dormand-Prince 5(4) pair, for steps that accuracy limits.

use super::mix::{Mix, scaled, sum};
use super::registers::Stage;
use super::stepper::{Ground, Stepper, Trial};
use crate::error::Result;

/// The weights of the slopes in the points of stages 2 to 7. The last point is the solution.
const POINTS: [&[f64]; 6] = [
    &[1. / 5.],
    &[3. / 40., 9. / 40.],
    &[44. / 45., -56. / 15., 32. / 9.],
    &[19372. / 6561., -25360. / 2187., 64448. / 6561., -212. / 729.],
    &[9017. / 3168., -355. / 33., 46732. / 5247., 49. / 176., -5103. / 18656.],
    &[35. / 384., 0., 500. / 1113., 125. / 192., -2187. / 6784., 11. / 84.],
];

const ERROR: [f64; 7] =
    [71. / 57600., 0., -71. / 16695., 71. / 1920., -17253. / 339200., 22. / 525., -1. / 40.];

/// The term that raises Hermite's cubic to an interpolant of order 4.
const QUARTIC: [f64; 7] = [
    -12715105075. / 11282082432.,
    0.,
    87487479700. / 32700410799.,
    -10690763975. / 1880347072.,
    701980252875. / 199316789632.,
    -1453857185. / 822651844.,
    69997945. / 29380423.,
];

/// Steps are stable up to this size over the spectral radius.
pub const STABILITY: f64 = 3.3;

pub struct DormandPrince;

/// The mix with these weights on the slopes of the stages, times the step.
fn weigh(ground: &Ground, step: f64, weights: &[f64]) -> Mix {
    sum(weights.iter().enumerate().map(|(stage, &weight)| match stage {
        0 => ground.slope_over(step * weight),
        6 => (ground.end_slope(), weight),
        _ => (stage + 1, weight),
    }))
}

impl DormandPrince {
    /// The step times the spectral radius, judged from the last two stages of the step just
    /// attempted, which stand at the same time.
    pub fn stiffness(ground: &mut Ground, step: f64) -> Result<f64> {
        let (last, before) = (weigh(ground, step, POINTS[5]), weigh(ground, step, POINTS[4]));
        let apart = ground.measure(&sum(scaled(&last, 1.0).chain(scaled(&before, -1.0))))?;
        let slopes = ground.measure(&weigh(ground, step, &[0., 0., 0., 0., 0., -1., 1.]))?;
        Ok(slopes.error / apart.error)
    }
}

impl Stepper for DormandPrince {
    fn error_order(&self) -> f64 {
        5.0
    }

    fn allowance(&self, tolerance: f64) -> f64 {
        tolerance * super::integrator::knob("DP", 1.0)
    }

    fn cost(&self, step: f64) -> f64 {
        6.0 / step
    }

    fn attempt(&self, ground: &mut Ground, step: f64) -> Result<Trial> {
        ground.aim(weigh(ground, step, POINTS[0]))?;
        for stage in 1..6 {
            let next = Some(weigh(ground, step, POINTS[stage]));
            ground.evaluate(Stage { into: stage + 1, gain: step, next, ..Stage::default() })?;
        }
        ground.conclude(step, weigh(ground, step, POINTS[5]), weigh(ground, step, &ERROR))
    }

    fn interpolate(&self, ground: &Ground, step: f64, change: &Mix, fraction: f64) -> Mix {
        let (quartic, bump) = (weigh(ground, step, &QUARTIC), fraction * (1.0 - fraction));
        sum(ground.hermite(step, change, fraction).into_iter().chain(scaled(&quartic, bump * bump)))
    }
}
