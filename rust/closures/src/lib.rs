//! Closures of the master equation. Each is a derivative, and knows no integrator.

mod ame;
pub mod averages;
mod catalogue;
mod cme;
mod evenness;
mod exact;
mod factorwise;
mod gpu;
mod kikuchi;
mod laws;
mod method;
mod pair;
mod problem;
mod rate_tables;
mod rounding;
mod run;
mod star;
mod state;

pub use catalogue::{METHODS, open_gpu};
pub use method::{Equations, Footprint, Method};
pub use problem::Problem;
pub use run::{Settings, Solver, memory};
pub use state::{Initial, State};
