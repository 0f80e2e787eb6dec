//! What the closures with one table for each factor have in common.
//!
//! Factors of one [`FactorShape`] stand side by side in the lanes of a vector. Along each edge a factor
//! publishes the law of its bit given the spin. The spin answers, in the same four cells, with its
//! rate given itself and that bit. Tables are indexed by false literals, and `Averages` undoes
//! signs, so no kernel here reads a coupling or a sign.

mod equations;
mod extension;
mod gpu;
mod kernels;
mod layout;
mod marginal;

use super::laws::{LawNorm, remove_bit};
use super::state::{places_in, probability_of_one};
use super::{Equations, Footprint, Method, Problem, State, averages};
use cme_core::error::{Error, Result};
use cme_core::limits::MAX_ORDER;
use cme_core::model::{Gate, Model};
use cme_core::monitor::Monitor;
use cme_core::ode::Precision;
use cme_core::simd::{Lanes, Number, WIDE};
pub use equations::FactorEquations;
pub use extension::{Extension, check_pairs, partner};
use gpu::GpuEquations;

pub type Vector<S, T> = Lanes<S, T, WIDE>;

/// All that a kernel needs to know of a factor: its gate, and its number of spins.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct FactorShape {
    pub gate: Gate,
    pub order: usize,
    /// Whether the compiler knows `gate` and `order`, because this is a copy of the kernels for
    /// this shape alone. Loops are then unrolled.
    pub is_common: bool,
}

impl FactorShape {
    #[inline(always)]
    pub fn new(gate: Gate, order: usize) -> Self {
        Self { gate, order, is_common: false }
    }

    /// The net flow into `state` by flips of position `j`, given the probability of `state` and
    /// that of the state with `j` flipped. `rates` is indexed by `j`'s bit, then the factor's.
    #[inline(always)]
    pub fn inflow<V: Number>(
        self,
        rates: &[V; 4],
        state: usize,
        j: usize,
        here: V,
        flipped: V,
    ) -> V {
        let received = self.gate.of(remove_bit(state, j), self.order - 1);
        let leaving = 2 * (state >> j & 1) + received;
        rates[leaving ^ 2] * flipped - rates[leaving] * here
    }
}

/// A closure, as equations for the table of one factor in each lane.
pub trait Closure: Sync + 'static {
    const NAME: &str;

    /// How much more an error in a table counts than one in a magnetization.
    const SENSITIVITY: f64 = 1.0;

    fn table_size(order: usize) -> usize;

    /// The law of the bit sent to position `k`, given that position's own `bit`.
    fn message<V: Number>(shape: FactorShape, table: &[V], k: usize, bit: usize) -> [V; 2];

    /// The four cells that position `k` gets.
    #[inline(always)]
    fn cells<V: Number>(shape: FactorShape, table: &[V], k: usize) -> [V; 4] {
        let ([a, b], [c, d]) =
            (Self::message(shape, table, k, 0), Self::message(shape, table, k, 1));
        [a, b, c, d]
    }

    fn slope<V: Number>(shape: FactorShape, table: &[V], rates: &[[V; 4]], out: &mut [V]);

    /// One implicit step for the flips of position `j`, as part of [`cme_core::ode::System::damp`].
    /// A share of each entry of `change` moves to the state with `j` flipped. `shares` is indexed
    /// like the `rates` of [`FactorShape::inflow`].
    fn damp<V: Number>(shape: FactorShape, j: usize, shares: &[V; 4], change: &mut [V]);

    fn measure<V: Number>(order: usize, change: &[V], norm: &mut LawNorm<V>);

    /// Makes `table` that of independent bits, which are 1 with probabilities `ones`.
    fn independent(shape: FactorShape, ones: &[f64], table: &mut Vec<f64>, scratch: &mut Vec<f64>);

    /// The table whose position `k` is position `places[k]` of `table`.
    fn rearranged(table: &[f64], places: &[usize]) -> Vec<f64>;

    /// The joint law, given also the probability that each bit is 1.
    fn joint(shape: FactorShape, table: &[f64], ones: &[f64]) -> Vec<f64>;
}

/// One spin's estimate of a factor's mean energy, for a coupling of 1. `one` is the chance that its
/// bit is 1, and `cells` are what the factor sends it.
#[inline(always)]
fn unit_energy<V: Number>(is_clause: bool, one: V, cells: [V; 4]) -> V {
    if is_clause {
        return one * cells[3];
    }
    let is_odd = (V::ONE - one) * cells[1] + one * cells[2];
    is_odd + is_odd - V::ONE
}

pub struct Factorwise<C>(pub C);

fn orders(model: &Model) -> impl Iterator<Item = usize> + '_ {
    (0..model.factors.len()).map(|factor| model.factors.span(factor).len())
}

/// The table of a factor of the model, with its positions in the order of `edges`.
fn table_of<C: Closure>(state: &State, factor: usize, edges: &[usize]) -> Vec<f64> {
    let mut stored = Vec::new();
    state.quotient.arrange(factor, &mut stored);
    let table = state.table(state.quotient.factors.class_of(factor));
    if stored == edges { table.to_vec() } else { C::rearranged(table, &places_in(&stored, edges)) }
}

impl<C: Closure> Method for Factorwise<C> {
    fn name(&self) -> &'static str {
        C::NAME
    }

    fn runs_on_gpu(&self) -> bool {
        true
    }

    fn check(&self, model: &Model) -> Result<()> {
        let Some((factor, order)) = orders(model).enumerate().max_by_key(|&(_, order)| order)
        else {
            return Ok(());
        };
        if order > MAX_ORDER {
            let problem = format!(
                "is in a factor of {order} spins, past the limit of order {MAX_ORDER} for method \
                 {:?}; use simulate (kmc), which has no such limit",
                C::NAME
            );
            return Err(Error::AtSpin { spin: model.factors.row(factor)[0] as usize, problem });
        }
        Ok(())
    }

    fn footprint(&self, graph: &Model, _: &Monitor) -> Result<Footprint> {
        let (spins, edges) = (graph.spins() as f64, graph.negated.len() as f64);
        let tables = orders(graph).map(C::table_size);
        let (total, largest) = tables.fold((0, 0), |(sum, top), size| (sum + size, size.max(top)));
        Ok(Footprint {
            values: spins + (total + 2 * WIDE * largest) as f64,
            cells: 2.0 * spins + 4.0 * edges,
            fixed: 48.0 * spins + 20.0 * edges,
        })
    }

    fn rate_bytes(&self, problem: &Problem, monitor: &Monitor) -> Result<f64> {
        averages::memory(problem, Vec::new(), monitor)
    }

    fn table_sizes(&self, graph: &Model, _: &Monitor) -> Result<Vec<usize>> {
        Ok(orders(graph).map(C::table_size).collect())
    }

    fn equations(
        &self,
        problem: Problem,
        reserved: f64,
        monitor: &Monitor,
    ) -> Result<Box<dyn Equations>> {
        if let Some(device) = problem.gpu.clone() {
            return Ok(Box::new(GpuEquations::<C>::new(device, problem, reserved, monitor)?));
        }
        Ok(match problem.precision {
            Precision::Single => {
                Box::new(FactorEquations::<C, f32>::new(problem, Vec::new(), reserved, monitor)?.0)
            }
            _ => {
                Box::new(FactorEquations::<C, f64>::new(problem, Vec::new(), reserved, monitor)?.0)
            }
        })
    }

    fn factor_law(&self, state: &State, factor: usize) -> Vec<f64> {
        let model = &state.quotient.model;
        let edges: Vec<usize> = model.factors.span(factor).collect();
        let one = |&e: &usize| {
            probability_of_one(state.magnetization(model.spin_of(e)), model.negated[e])
        };
        let shape = FactorShape::new(model.gate(factor), edges.len());
        C::joint(
            shape,
            &table_of::<C>(state, factor, &edges),
            &edges.iter().map(one).collect::<Vec<_>>(),
        )
    }
}
