//! Tsitouras's Runge-Kutta pair of orders 5 and 4, for steps that accuracy limits.

use super::mix::{Mix, scaled, sum};
use super::registers::{Measure, Stage};
use super::stepper::{Origin, Stepper, Trial};
use crate::error::Result;

/// The weights of the slopes in the points of stages 2 to 7. The last point is the solution.
const POINTS: [&[f64]; 6] = [
    &[0.161],
    &[-0.008480655492356989, 0.335480655492357],
    &[2.8971530571054935, -6.359448489975075, 4.3622954328695815],
    &[5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525],
    &[
        5.86145544294642,
        -12.92096931784711,
        8.159367898576159,
        -0.071584973281401,
        -0.028269050394068383,
    ],
    &[
        0.09646076681806523,
        0.01,
        0.4798896504144996,
        1.379008574103742,
        -3.290069515436081,
        2.324710524099774,
    ],
];

const ERROR: [f64; 7] = [
    -0.001780011052225777,
    -0.0008164344596567469,
    0.007880878010261995,
    -0.1447110071732629,
    0.5823571654525552,
    -0.45808210592918697,
    1. / 66.,
];

/// The term that raises Hermite's cubic to an interpolant of order 4.
const QUARTIC: [f64; 7] = [
    -1.0530884977290216,
    0.1017,
    2.490627285651253,
    -16.548102889244902,
    47.37952196281928,
    -34.87065786149661,
    2.5,
];

/// Steps are stable up to this size over the spectral radius.
pub const STABILITY: f64 = 3.5;

pub struct Tsitouras;

/// The register that takes the whole change over the step, in place of the sixth slope. The last
/// stage and the next step then read one register instead of six.
const CHANGE: usize = 6;

/// The mix with these weights on the slopes of the stages, times the step.
fn weigh(origin: &Origin, step: f64, weights: &[f64]) -> Mix {
    let sixth = weights.get(5).map_or(0.0, |weight| weight / POINTS[5][5]);
    sum(weights.iter().enumerate().map(|(stage, &weight)| match stage {
        0 => origin.slope_over(step * (weight - sixth * POINTS[5][0])),
        5 => (CHANGE, sixth),
        6 => (origin.end_slope(), weight),
        _ => (stage + 1, weight - sixth * POINTS[5][stage]),
    }))
}

impl Tsitouras {
    /// The step times the spectral radius, judged from the last two stages of the step just
    /// attempted, which stand at the same time.
    pub fn stiffness(origin: &mut Origin, step: f64) -> Result<f64> {
        let (last, before) = (weigh(origin, step, POINTS[5]), weigh(origin, step, POINTS[4]));
        let apart = origin.measure(&sum(scaled(&last, 1.0).chain(scaled(&before, -1.0))))?;
        let slopes = origin.measure(&weigh(origin, step, &[0., 0., 0., 0., 0., -1., 1.]))?;
        Ok(slopes.error / apart.error)
    }
}

impl Stepper for Tsitouras {
    fn error_order(&self) -> f64 {
        5.0
    }

    fn allowance(&self, tolerance: f64) -> f64 {
        tolerance
    }

    fn cost(&self, step: f64) -> f64 {
        6.0 / step
    }

    fn attempt(&self, origin: &mut Origin, step: f64) -> Result<Trial> {
        let elapsed = |stage: usize| step * POINTS[stage].iter().sum::<f64>();
        origin.set_point(weigh(origin, step, POINTS[0]), elapsed(0))?;
        for stage in 1..5 {
            let next = Some(origin.ahead(weigh(origin, step, POINTS[stage]), elapsed(stage)));
            origin.evaluate(Stage { into: stage + 1, gain: step, next, ..Stage::default() })?;
        }
        let (change, base) = (vec![(CHANGE, 1.0)], weigh(origin, step, &POINTS[5][..5]));
        let (gain, next) = (step * POINTS[5][5], Some(origin.ahead(change.clone(), step)));
        origin.evaluate(Stage { into: CHANGE, gain, base, next, ..Stage::default() })?;
        origin.conclude(step, change, Measure::new(ERROR[6], weigh(origin, step, &ERROR[..6])))
    }

    fn interpolate(&self, origin: &Origin, step: f64, change: &Mix, fraction: f64) -> Mix {
        let (quartic, bump) = (weigh(origin, step, &QUARTIC), fraction * (1.0 - fraction));
        sum(origin.hermite(step, change, fraction).into_iter().chain(scaled(&quartic, bump * bump)))
    }
}
