//! Adaptive integration of large systems. Nothing here knows any physics.
//!
//! Memory traffic, not arithmetic, limits the speed. So a [`System`] is cut into tiles, and one
//! visit to a tile finishes one stage of a method and begins the next.
//!
//! A *tile* is a run of variables that fits in the cache. Tiles learn of each other only through
//! the *exchange buffer*, one array in which each tile owns some numbers, its *cells*. The *slope*
//! is `dy/dt`. A *register* is a vector as long as `y`, in which a method keeps a stage. A *knot*
//! is a time at which the equations bend or jump.

pub mod chebyshev;
mod driver;
mod integrator;
pub mod mix;
mod outlook;
pub mod recurrence;
pub mod registers;
mod regrowth;
mod repeat;
pub mod rosenbrock;
pub mod stepper;
pub mod store;
pub mod tsitouras;

pub use driver::{AnySystem, Ending, Goal, OnDevice, Precision, solve};
pub use integrator::Effort;
pub use registers::Point;
pub use regrowth::Regrowth;
pub use repeat::{Attempt, Samples, Trusted, until_trusted};

use crate::buffer::Scratch;
use crate::error::Result;
use crate::monitor::Monitor;
use crate::simd::Real;

/// How to integrate.
#[derive(Debug, Clone, Copy)]
pub struct Accuracy {
    /// The error to aim for over the whole run, in the system's norm.
    pub tolerance: f64,
    /// Whether to keep all in double precision, and the error of each step small beside its change.
    /// A mode is then followed to its relative accuracy, however small it gets.
    pub is_careful: bool,
    /// After each step every variable is moved by this share of itself, some up and some down.
    /// Successive attempts have opposite signs, so they cannot agree on what rounding decides.
    pub jitter: f64,
}

impl Accuracy {
    pub fn usual(tolerance: f64) -> Self {
        Self { tolerance, is_careful: false, jitter: 0.0 }
    }
}

/// The size of a tile: how many variables it has, and how many cells in the exchange buffer.
#[derive(Debug, Clone, Copy)]
pub struct Tile {
    pub values: usize,
    pub cells: usize,
}

/// The sizes of a change in the variables, by several measures.
#[derive(Debug, Clone, Copy, Default)]
pub struct Norms {
    /// The size by which errors are judged.
    pub error: f64,
    /// The same, but only over the variables that the caller observes, such as magnetizations.
    pub observed: f64,
    /// The mean error of what is observed, which adds up over tiles. Errors that all variables
    /// share can be amplified where lone ones cannot, so they are held tighter.
    pub shared: f64,
    /// The largest single entry. A search for a fixed point ends when that of the slope is small.
    pub largest: f64,
}

/// How much more an error counts when all variables share it.
const SHARED_WEIGHT: f64 = 30.0;

impl Norms {
    /// The one number that is held to the tolerance.
    pub fn size(self) -> f64 {
        self.error.max(SHARED_WEIGHT * self.shared)
    }

    pub fn join(self, other: Self) -> Self {
        Self {
            error: self.error.max(other.error),
            observed: self.observed.max(other.observed),
            shared: self.shared + other.shared,
            largest: self.largest.max(other.largest),
        }
    }
}

/// What a system learns of a point as a whole.
#[derive(Debug, Clone, Copy)]
pub struct Summary {
    /// A factor that all slopes have in common. NaN, which fails the step, where there is no slope.
    pub speed: f64,
    /// How far it is from a singular boundary at which the solution ends, or infinity.
    pub distance_to_end: f64,
}

impl Default for Summary {
    fn default() -> Self {
        Self { speed: 1.0, distance_to_end: f64::INFINITY }
    }
}

/// A tile at one time.
#[derive(Debug, Clone, Copy)]
pub struct At {
    pub tile: usize,
    pub time: f64,
}

/// `dy/dt = f(t, y)` in three phases, with tiles meeting only in the exchange buffer.
pub trait System<T: Real = f64>: Send + Sync {
    fn tiles(&self) -> Vec<Tile>;

    /// Writes what other tiles need to know of this one into its cells.
    fn publish(&self, at: At, values: &[T], cells: &mut [T], scratch: &mut Scratch);

    /// Reads what all tiles have published, and overwrites each tile's cells with what it needs for
    /// its slope.
    fn couple(&self, time: f64, exchange: &mut [T], monitor: &Monitor) -> Result<Summary>;

    /// The derivative of a tile's variables, but for [`Summary::speed`].
    fn slope(&self, at: At, values: &[T], cells: &[T], out: &mut [T], _: &mut Scratch);

    /// The ascending times after 0 at which `f` bends or jumps. At each, the later `f` holds.
    fn knots(&self) -> &[f64] {
        &[]
    }

    /// Whether a few variables decay far faster than the rest, in a way that `damp` knows.
    fn has_fast_decay(&self) -> bool {
        false
    }

    /// Replaces `change` by `(1 - step A)^-1 change`, where `A` is any part of the Jacobian within
    /// the tile. `cells` are as `couple` left them at an earlier point.
    fn damp(&self, _tile: usize, _step: f64, _cells: &[T], _change: &mut [T]) {}

    /// Roughly the shortest time in which a variable changes much.
    fn time_scale(&self) -> f64;

    /// The solution has reached the boundary once [`Summary::distance_to_end`] is below this times
    /// the tolerance.
    fn least_distance(&self) -> f64 {
        0.0
    }

    /// Whether the solution can come to rest for good, in a way that `unrest` knows.
    fn can_rest(&self) -> bool {
        false
    }

    /// How far a tile is from rest. If the sum over all tiles is at most 1 after the last knot, the
    /// solution will never again change by as much as `margin`.
    fn unrest(&self, _at: At, _values: &[T], _cells: &[T], _margin: f64) -> f64 {
        f64::INFINITY
    }

    /// Whether to watch a tile for [`Regrowth`]: it holds what is observed, and the equations can
    /// magnify an error, as a master equation cannot.
    fn is_watched(&self, _tile: usize) -> bool {
        false
    }

    /// The sizes of a change in a tile's variables. They must be infinite if it holds a NaN.
    fn norms(&self, tile: usize, change: &[T]) -> Norms;

    /// The sizes of a change in two sets of tiles.
    fn join(&self, first: Norms, second: Norms) -> Norms {
        first.join(second)
    }
}
