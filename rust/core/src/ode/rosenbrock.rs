//! The Rosenbrock-W method ROS34PW2 of Rang and Angermann, for systems in which a few variables
//! decay fast. Its matrix `A` holds only that decay. As a W-method it has order 3 with any `A`, so
//! that need not be the true Jacobian.
//!
//! Stage `i` is `U_i = (1 - GAMMA step A)^-1 (GAMMA step f(y + REACHED U) + CARRIED U)`.

use super::mix::{Mix, sum};
use super::registers::{Measure, Stage};
use super::stepper::{Origin, Stepper, Trial};
use crate::error::Result;

const GAMMA: f64 = 0.435866521508459;

/// The weights of the stages in the points of stages 2 to 4, and then in the solution.
const REACHED: [&[f64]; 4] = [
    &[2.0],
    &[1.419217317455765, -0.25923221167297],
    &[4.184760482319162, -0.285192017355496, 2.294280360279042],
    &[4.184760482319163, -0.285192017355495, 2.294280360279042, 1.0],
];

/// How far into the step those points lie.
const TIMES: [f64; 4] = [0.871733043016918, 0.731579957788852, 1.0, 1.0];

const CARRIED: [&[f64]; 3] = [
    &[-2.0],
    &[-1.823996994774514, 0.12430565256672],
    &[-2.775676116302469, -2.961983662554789, 1.25097989505606],
];

const STAGE_ERRORS: [f64; 4] = [0.277749947647969, -1.403239895175999, 1.772630127667551, 0.5];

/// The register of the first stage.
const FIRST: usize = 2;

pub struct Rosenbrock;

fn of_stages(weights: &[f64]) -> Mix {
    sum((FIRST..).zip(weights.iter().copied()))
}

impl Stepper for Rosenbrock {
    fn error_order(&self) -> f64 {
        3.0
    }

    /// The estimate is that of a solution of order 2, and the one that is kept is far better.
    fn allowance(&self, tolerance: f64) -> f64 {
        3.0 * tolerance
    }

    /// A step takes four slopes. It is counted as a little less, because the explicit method that
    /// it is compared with has many steps refused at its limit of stability.
    fn cost(&self, step: f64) -> f64 {
        3.5 / step
    }

    fn prepare(&mut self, origin: &mut Origin, failures: u32) -> Result<f64> {
        // After a failure the cells are those of a point that may be far off.
        if failures == 0 {
            origin.on_host().freeze()?;
        }
        Ok(f64::INFINITY)
    }

    fn attempt(&self, origin: &mut Origin, step: f64) -> Result<Trial> {
        let gain = GAMMA * step;
        let stage = |origin: &Origin, index: usize, base: Mix| {
            let next = Some(origin.ahead(of_stages(REACHED[index]), TIMES[index] * step));
            Stage { into: FIRST + index, gain, base, damping: gain, next, measure: Vec::new() }
        };
        let first = stage(origin, 0, vec![origin.slope_over(gain)]);
        let (pending, monitor) = (std::mem::take(&mut origin.pending), origin.monitor);
        origin.on_host().begin(&pending, first, monitor)?;
        for index in 1..4 {
            origin.evaluate(stage(origin, index, of_stages(CARRIED[index - 1])))?;
        }
        origin.conclude(step, of_stages(REACHED[3]), Measure::new(0.0, of_stages(&STAGE_ERRORS)))
    }
}
