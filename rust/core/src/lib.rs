//! Continuous-time dynamics of binary variables on sparse hypergraphs.
//!
//! A [`model::Model`] and a rule define a master equation. `cme-closures` approximates it by
//! differential equations, which [`ode`] integrates, and `cme-kmc` samples it.

pub mod buffer;
pub mod course;
pub mod error;
pub mod history;
pub mod limits;
pub mod model;
pub mod monitor;
pub mod ode;
pub mod parallel;
pub mod prevalence;
pub mod random;
pub mod records;
pub mod rules;
pub mod schedule;
pub mod simd;
pub mod statics;
pub mod symmetry;
pub mod testing;
pub mod text;
