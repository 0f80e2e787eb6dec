//! Continuous-time dynamics of binary variables on sparse hypergraphs.
//!
//! A [`model::Model`] and a rule define a master equation. The closures approximate it by
//! differential equations, which `ode` integrates, and `kmc` samples it.

pub mod error;
pub mod limits;
pub mod model;
pub mod monitor;
pub mod random;
