//! Continuous-time dynamics of binary variables on sparse hypergraphs.
//!
//! A [`model::Model`] and a rule define a master equation. The closures approximate it by
//! differential equations, which `ode` integrates, and `kmc` samples it.

mod buffer;
pub mod closures;
pub mod error;
pub mod kmc;
pub mod limits;
pub mod model;
pub mod monitor;
pub mod ode;
pub mod random;
pub mod rules;
mod simd;
pub mod statics;
pub mod symmetry;

pub use simd::instruction_set;
#[cfg(test)]
mod testing;
