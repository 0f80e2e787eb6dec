//! Tests of the core. They link the library as the package has built it.

mod ode;
mod rules;
mod text;
