//! Runs arithmetic that was written for the CPU on an OpenCL device. Nothing here knows any physics.
//!
//! Code that is generic over [`cme_core::simd::Number`] is run once on [`Recorded`] numbers, which
//! gives a [`Formula`]. A short formula is printed as OpenCL C, for one work item to evaluate. A long
//! one would take the compiler hours, so it goes on [`Tapes`], which a work group interprets.
//!
//! The driver is loaded when a [`Device`] is first opened, so the package needs none to be installed.

mod device;
mod formula;
mod queue;
mod tapes;

pub use device::Device;
pub use formula::{Formula, Recorded};
pub use queue::{Argument, Array, GROUP, Kernel, Queue};
pub use tapes::{INTERPRETER, Tapes};
