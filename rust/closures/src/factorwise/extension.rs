//! Closures that add to `pair`, on a model of pairs.
//!
//! Such a closure keeps the variables of `pair`, and more laws in tiles of its own. From those it
//! finds better mean rates for the spins that it *covers*. Any other spin has the rates of `pair`.

use cme_core::buffer::{Scattered, Scratch};
use cme_core::error::{Error, Result};
use cme_core::model::Model;
use cme_core::monitor::Monitor;
use cme_core::ode::{At, Norms, Tile};
use cme_core::simd::Real;

use crate::Problem;
use crate::averages::ExchangeLayout;
use crate::state::{Start, TableWriter};

/// The further tiles, numbered from 0. Methods do what their namesakes in
/// [`cme_core::ode::System`] and [`crate::Equations`] do.
pub trait Extension<T: Real>: Send + Sync {
    fn tiles(&self) -> Vec<Tile>;

    fn publish(&self, problem: &Problem, at: At, values: &[T], cells: &mut [T], _: &mut Scratch);

    /// Overwrites the cells of the covered spins, and of their edges, with their mean rates.
    fn write_rates(
        &self,
        problem: &Problem,
        time: f64,
        exchange: Scattered<T>,
        monitor: &Monitor,
    ) -> Result<()>;

    /// Fetches what its tiles need of the rates, once those of all spins are known.
    fn read_rates(&self, _exchange: Scattered<T>, _monitor: &Monitor) -> Result<()> {
        Ok(())
    }

    fn slope(
        &self,
        problem: &Problem,
        at: At,
        values: &[T],
        cells: &[T],
        out: &mut [T],
        _: &mut Scratch,
    );

    /// Whether the damping of the tables of `pair` removes what limits the steps.
    fn is_damped_with_pairs(&self) -> bool;

    fn norms(&self, tile: usize, change: &[T]) -> Norms;

    fn retune(&mut self, problem: &Problem, monitor: &Monitor) -> Result<()>;

    fn start(&self, problem: &Problem, tile: usize, start: &Start, values: &mut [f64]);

    /// Its tables follow those of the factors.
    fn export(&self, problem: &Problem, tile: usize, values: &[f64], state: TableWriter);

    fn counts(&self) -> Vec<(&'static str, u64)>;
}

/// Refuses a factor that is no pair.
pub fn check_pairs(model: &Model, method: &str) -> Result<()> {
    let mut factors = (0..model.factors.len()).map(|factor| model.factors.row(factor));
    let Some(spins) = factors.find(|spins| spins.len() != 2) else { return Ok(()) };
    let problem = format!(
        "is in a factor of order {}, and method {method:?} takes only pairs; use \"star\" at low \
         degree, or else \"pair\"",
        spins.len()
    );
    Err(Error::AtSpin { spin: spins[0] as usize, problem })
}

/// The other edge of the same pair.
#[inline]
pub fn partner(edge: usize) -> usize {
    edge ^ 1
}

/// The covered spins' part of the mean drive per spin, from what has been published.
pub fn mean_drive<T: Real>(
    problem: &Problem,
    layout: &ExchangeLayout,
    exchange: Scattered<T>,
) -> f64 {
    let (graph, Some(drive)) = (&problem.quotient.graph, problem.dynamics.drive) else {
        return 0.0;
    };
    let mut total = 0.0;
    for spin in (0..layout.covered.len()).filter(|&spin| layout.covered[spin]) {
        for down in [false, true] {
            let mut mean = drive.own(graph.fields[spin], down);
            for edge in graph.edges_at(spin) {
                let given =
                    layout.of_edges[edge] as usize + 2 * usize::from(down != graph.negated[edge]);
                for (bit, bias) in graph.bias(edge).into_iter().enumerate() {
                    mean += exchange.get(given + bit).double() * drive.along(bias, 2, down);
                }
            }
            let chance = exchange.get(2 * spin + usize::from(down)).double();
            total += problem.quotient.spins.size_of(spin) * chance * mean;
        }
    }
    total / problem.quotient.model.spins() as f64
}
