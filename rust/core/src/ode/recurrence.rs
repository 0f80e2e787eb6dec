//! Runge-Kutta methods in which each stage needs only the two before it:
//!
//! ```text
//! U_j = last U_(j-1) + older U_(j-2) + first step f(y) + slope step f(y + U_(j-1))
//! ```
//!
//! from `U_0 = 0`. The last `U` is the change over the step. However many stages there are, they take
//! three registers, and each writes only one.

use super::Norms;
use super::mix::{Mix, scaled, sum};
use super::registers::{Measure, Stage};
use super::stepper::{Origin, Stepper, Trial};
use crate::error::Result;

/// One register holds the slope at the start, and two hold the latest stages. The slope at the end
/// then overwrites the last stage but one.
pub const LOW_STORAGE_REGISTERS: usize = 3;
const LAST_STAGE: usize = 2;

/// The weights in one stage.
#[derive(Clone, Copy, Default)]
pub struct Weights {
    pub last: f64,
    pub older: f64,
    pub first: f64,
    pub slope: f64,
}

/// Takes two or more stages, and sets the point at the end of the step. Returns the last two.
pub fn take_stages(origin: &mut Origin, step: f64, stages: &[Weights]) -> Result<[Mix; 2]> {
    let (mut older, mut last) = (Mix::new(), vec![origin.slope_over(stages[0].slope * step)]);
    // How far into the step those two lie.
    let mut fractions = [0.0, stages[0].slope];
    origin.set_point(last.clone(), fractions[1] * step)?;
    for (left, weights) in (0..stages.len() - 1).rev().zip(&stages[1..]) {
        let first = origin.slope_over(weights.first * step);
        let base =
            sum(scaled(&last, weights.last).chain(scaled(&older, weights.older)).chain([first]));
        let fraction = weights.older * fractions[0]
            + weights.last * fractions[1]
            + weights.first
            + weights.slope;
        let into = if left % 2 == 0 { LAST_STAGE } else { origin.end_slope() };
        (older, last, fractions) = (last, vec![(into, 1.0)], [fractions[1], fraction]);
        let next = Some(origin.ahead(last.clone(), if left == 0 { step } else { fraction * step }));
        origin.evaluate(Stage {
            into,
            gain: weights.slope * step,
            base,
            next,
            ..Stage::default()
        })?;
    }
    Ok([older, last])
}

/// A method of order 4, for systems in single precision, whose speed is that of their memory.
///
/// Its weights were found numerically, as those with the least error of order 5 that meet the
/// conditions of order 4, allow an estimate of order 3, and keep a step stable up to 10 over the
/// spectral radius, or 8 with imaginary parts of up to a quarter. The tests check all three.
pub struct LowStorage;

/// `last`, `older` and `slope` of each stage.
const STAGES: [[f64; 3]; 7] = [
    [0.0, 0.0, 0.2812325280852452],
    [0.6652047947057435, 0.0, 0.10304583904964154],
    [1.0749717735597393, -1.2937183360178994, 0.654033097133375],
    [-0.6866374241754525, 1.766753923779625, 0.49250009455441407],
    [0.2893495339074625, 0.8689153414453706, 0.25685770448134676],
    [0.616299060043533, 0.38863056076798397, 0.16274826922221802],
    [0.7307172103009859, 0.2410983918144301, 0.05535363564267881],
];

/// The error is the last stage, plus these times the one before it and the slopes at both ends.
const LOW_STORAGE_ERROR: [f64; 3] =
    [-1.0647583874148858, 0.033450079412520484, 0.008860673126262493];

impl Stepper for LowStorage {
    fn error_order(&self) -> f64 {
        4.0
    }

    fn allowance(&self, tolerance: f64) -> f64 {
        tolerance
    }

    /// The estimate is of order 3 and the solution of order 4, so the estimate overstates the error
    /// at the end of a step. Interpolation within a step is less accurate, but affects only what is
    /// observed, so that part is discounted less. Shared errors add up over the steps, so they
    /// count more. The three factors are calibrated, and `tests/dynamics/test_precision.py` holds
    /// them to `tol`.
    fn size(&self, estimate: Norms) -> f64 {
        (estimate.error / 20.0).max(estimate.observed / 2.0).max(3.0 * estimate.shared)
    }

    fn cost(&self, step: f64) -> f64 {
        STAGES.len() as f64 / step
    }

    fn attempt(&self, origin: &mut Origin, step: f64) -> Result<Trial> {
        let stages = STAGES.map(|[last, older, slope]| Weights { last, older, first: 0.0, slope });
        let [before, change] = take_stages(origin, step, &stages)?;
        let mix = sum(scaled(&change, 1.0)
            .chain(scaled(&before, LOW_STORAGE_ERROR[0]))
            .chain([origin.slope_over(LOW_STORAGE_ERROR[1] * step)]));
        origin.conclude(step, change, Measure::new(LOW_STORAGE_ERROR[2], mix))
    }
}
