//! Adaptive integration of large autonomous systems. Nothing here knows any physics.
//!
//! Memory traffic, not arithmetic, limits the speed. So a [`System`] is cut into tiles, and one
//! visit to a tile finishes one stage of a method and begins the next.

mod chebyshev;
mod integrator;
mod mix;
mod registers;
mod stepper;
#[cfg(test)]
mod tests;
mod tsitouras;

pub use integrator::{Effort, Integrator};
pub use registers::{Point, memory};

use crate::buffer::Scratch;
use crate::error::Result;
use crate::monitor::Monitor;

/// A run of variables that fits in the cache, and its cells in the exchange buffer.
#[derive(Debug, Clone, Copy)]
pub struct Tile {
    pub values: usize,
    pub cells: usize,
}

/// Two sizes of a vector.
#[derive(Debug, Clone, Copy, Default)]
pub struct Norms {
    /// The size by which errors are judged.
    pub error: f64,
    /// The mean error of what is observed, which adds up over tiles. Errors that all variables
    /// share can be amplified where lone ones cannot, so they are held tighter.
    pub shared: f64,
    /// The size by which a slope is judged to vanish.
    pub largest: f64,
}

impl Norms {
    pub fn join(self, other: Self) -> Self {
        Self {
            error: self.error.max(other.error),
            shared: self.shared + other.shared,
            largest: self.largest.max(other.largest),
        }
    }
}

/// What a system learns of a point as a whole.
#[derive(Debug, Clone, Copy)]
pub struct Reading {
    /// How far it is from a singular boundary at which the solution ends, or infinity.
    pub margin: f64,
    /// The size, at most 1, that shared errors are relative to.
    pub scale: f64,
}

impl Default for Reading {
    fn default() -> Self {
        Self { margin: f64::INFINITY, scale: 1.0 }
    }
}

/// `dy/dt = f(y)` in three phases, with tiles meeting only in the exchange buffer.
pub trait System: Send + Sync {
    fn tiles(&self) -> Vec<Tile>;

    /// Writes what other tiles need to know of this one into its cells.
    fn publish(&self, tile: usize, values: &[f64], cells: &mut [f64], scratch: &mut Scratch);

    /// Replaces what was published by what each tile needs to know.
    fn couple(&self, exchange: &mut [f64], monitor: &Monitor) -> Result<Reading>;

    /// The derivative of a tile's variables, times the margin if that is finite.
    fn slope(&self, tile: usize, values: &[f64], cells: &[f64], out: &mut [f64], _: &mut Scratch);

    /// Roughly the shortest time in which a variable changes much.
    fn time_scale(&self) -> f64;

    /// The margin, for a tolerance of 1, below which the solution has reached the boundary.
    fn least_margin(&self) -> f64 {
        0.0
    }

    /// The sizes of a change in a tile's variables. They must be infinite if it holds a NaN.
    fn norms(&self, tile: usize, change: &[f64]) -> Norms;

    /// The sizes of a change in two sets of tiles.
    fn join(&self, first: Norms, second: Norms) -> Norms {
        first.join(second)
    }
}
