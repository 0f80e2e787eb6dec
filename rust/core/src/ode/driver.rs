//! One run of a system, from its start to its goal. The closures and the contagions both use it.

use super::integrator::{Effort, Integrator};
use super::mix::{Mix, REGISTERS};
use super::registers::{Filler, Point, Registers};
use super::store::Store;
use super::{Accuracy, Regrowth, System, recurrence};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::simd::Real;

/// With fewer variables, all fit in the cache, and lower precision gains little.
const LARGE: f64 = 5e4;

#[derive(Clone, Copy)]
pub enum Goal<'a> {
    /// Observe at each of these ascending times.
    Times(&'a [f64]),
    /// Observe once, when `max |dp/dt|` has fallen to `threshold` or at time `end`.
    FixedPoint { threshold: f64, end: f64 },
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Precision {
    Single,
    /// The system is in double precision, and the changes over a step in single. Their rounding
    /// shrinks with them, so fixed points are still found to double precision.
    Mixed,
    Double,
}

impl Precision {
    /// The precision for a system with `values` variables. `may_round` says whether single
    /// precision would be harmless, which only the system can know.
    pub fn of(values: f64, accuracy: Accuracy, may_round: impl FnOnce() -> bool) -> Self {
        let Accuracy { tolerance, is_careful, .. } = accuracy;
        if is_careful {
            Self::Double
        } else if values >= LARGE && tolerance >= 1e-5 && may_round() {
            Self::Single
        } else if values >= 2.0 * LARGE && tolerance >= 1e-6 {
            Self::Mixed
        } else {
            Self::Double
        }
    }

    /// The size of one of the system's numbers.
    pub fn width(self) -> f64 {
        if self == Self::Single { 4.0 } else { 8.0 }
    }

    /// The bytes that an integration takes, with `values` variables and `cells` numbers in the
    /// exchange buffer.
    pub fn memory(self, values: f64, cells: f64) -> f64 {
        let registers = match self {
            Self::Single => 4 * recurrence::LOW_STORAGE_REGISTERS,
            Self::Mixed => 4 * REGISTERS,
            Self::Double => 8 * REGISTERS,
        };
        values * registers as f64 + (values + cells) * self.width()
    }
}

/// A system whose vectors stay on a device, such as a GPU. The steps are still chosen on the host.
pub trait OnDevice {
    /// The same system on the host. It is asked for its tiles and time scales, but for no slope.
    fn system(&self) -> &dyn System;

    /// [`REGISTERS`] of them, in double precision. For `jitter`, see [`Accuracy::jitter`].
    fn registers(&self, start: Filler, jitter: f64, _: &Monitor)
    -> Result<Box<dyn Registers + '_>>;
}

/// A system in either precision, or on a device.
#[derive(Clone, Copy)]
pub enum AnySystem<'a> {
    Single(&'a dyn System<f32>),
    Double(&'a dyn System<f64>),
    OnDevice(&'a dyn OnDevice),
}

impl<'a> From<&'a dyn System<f32>> for AnySystem<'a> {
    fn from(system: &'a dyn System<f32>) -> Self {
        Self::Single(system)
    }
}

impl<'a> From<&'a dyn System<f64>> for AnySystem<'a> {
    fn from(system: &'a dyn System<f64>) -> Self {
        Self::Double(system)
    }
}

/// Where a run stopped.
pub struct Ending<'a> {
    pub time: f64,
    /// Whether the solution reached the system's boundary.
    pub has_ended: bool,
    /// `max |dp/dt|` at the end of a search for a fixed point.
    pub residual: f64,
    pub effort: Effort,
    pub regrowth: Regrowth,
    /// Only the solution is still in memory.
    registers: Box<dyn Registers + 'a>,
}

impl Ending<'_> {
    pub fn point(&self) -> Point<'_> {
        Point { registers: &*self.registers, mix: Mix::new() }
    }
}

pub fn solve<'a>(
    system: AnySystem<'a>,
    start: Filler,
    goal: Goal,
    accuracy: Accuracy,
    monitor: &'a Monitor,
    observe: &mut dyn FnMut(&Point) -> Result<()>,
) -> Result<Ending<'a>> {
    let mut integrator = match system {
        AnySystem::Single(system) => begin::<_, f32>(system, start, accuracy, monitor)?,
        AnySystem::OnDevice(device) => {
            let registers = device.registers(start, accuracy.jitter, monitor)?;
            Integrator::new(device.system(), registers, accuracy, monitor)?
        }
        AnySystem::Double(system) => {
            let values = system.tiles().iter().map(|tile| tile.values as f64).sum();
            match Precision::of(values, accuracy, || false) {
                Precision::Double => begin::<_, f64>(system, start, accuracy, monitor)?,
                _ => begin::<_, f32>(system, start, accuracy, monitor)?,
            }
        }
    };
    match goal {
        Goal::Times(times) => integrator.trace(times, observe)?,
        Goal::FixedPoint { threshold, end } => {
            integrator.settle(threshold, end)?;
            observe(&integrator.point())?;
        }
    }
    let (time, has_ended) = (integrator.time(), integrator.has_ended());
    let (residual, effort, regrowth) =
        (integrator.residual, integrator.effort(), integrator.regrowth);
    Ok(Ending { time, has_ended, residual, effort, regrowth, registers: integrator.finish()? })
}

/// With registers of type `R`.
fn begin<'a, T: Real, R: Real>(
    system: &'a dyn System<T>,
    start: Filler,
    accuracy: Accuracy,
    monitor: &'a Monitor,
) -> Result<Integrator<'a>> {
    let count = if T::IS_SINGLE { recurrence::LOW_STORAGE_REGISTERS } else { REGISTERS };
    let mut registers = Store::<T, R>::new(system, count, start, monitor)?;
    registers.jitter = accuracy.jitter;
    Integrator::new(system, Box::new(registers), accuracy, monitor)
}
