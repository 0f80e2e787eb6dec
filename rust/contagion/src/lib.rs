//! Contagions on networks: nodes jump between any number of states, by themselves or at a rate
//! that is linear in their neighbours.
//!
//! [`solve()`] integrates the pair closure or the full master equation, and [`kmc`] samples it.

pub mod agreement;
mod exact;
pub mod kmc;
mod pair;
mod process;
mod solve;
pub mod tally;

pub use exact::check_exact;
pub use process::{Process, Transition};
pub use solve::{Laws, Method, Settings, Solution, solve};
