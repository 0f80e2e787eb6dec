//! Equilibrium by the cavity method, to check the dynamics against.

pub mod belief;
pub mod population;
