//! A closure as equations for one factor's table, and the shapes of factors.

use cme_core::model::Gate;
use cme_core::simd::{Lanes, Number, WIDE};

use crate::laws::{LawNorm, remove_bit};
use crate::state::{State, places_in};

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
pub fn unit_energy<V: Number>(is_clause: bool, one: V, cells: [V; 4]) -> V {
    if is_clause {
        return one * cells[3];
    }
    let is_odd = (V::ONE - one) * cells[1] + one * cells[2];
    is_odd + is_odd - V::ONE
}

/// The table of a factor of the model, with its positions in the order of `edges`.
pub fn table_of<C: Closure>(state: &State, factor: usize, edges: &[usize]) -> Vec<f64> {
    let mut stored = Vec::new();
    state.quotient.arrange(factor, &mut stored);
    let table = state.table(state.quotient.factors.class_of(factor));
    if stored == edges { table.to_vec() } else { C::rearranged(table, &places_in(&stored, edges)) }
}
