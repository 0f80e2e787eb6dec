//! The Cavity Master Equation of Aurell, Domínguez, Machado and Mulet, "Exploring the diluted
//! ferromagnetic p-spin model with a Cavity Master Equation", Phys. Rev. E 97, 050103 (2018):
//!
//! ```text
//! d/dt p(s_{a\i} | s_i) = sum_{j in a\i} [ W_{j,a}(F_j s_a) p(F_j s_{a\i} | s_i)
//!                                         - W_{j,a}(s_a)     p(s_{a\i} | s_i) ]
//! ```
//!
//! `F_j` flips spin `j`, and `W_{j,a}` is its rate averaged over its other factors, which
//! `averages` gives. The paper's local master equation for `P(s_i)` is in `factorwise`.
//!
//! A factor's table holds `p(others | s_k)` for each position `k`, then each value of `s_k`, then
//! each state of the others but one, which normalization implies. That one is all literals true for
//! a clause and all spins down for a term, so the rare states of a search or an epidemic keep their
//! relative accuracy. A state's place is its XOR with the implied one, less 1.

use super::factorwise::{Closure, FactorShape};
use super::laws::{LawNorm, insert_bit, product, scatter_bits};
use cme_core::model::Gate;
use cme_core::simd::{Number, unrolled};

pub struct Cavity;

/// How many probabilities of one cavity law are stored: all but the implied one.
#[inline(always)]
fn stored_per_law(order: usize) -> usize {
    (1 << (order - 1)) - 1
}

/// The state of the others at a `place`, where the implied one has place 0.
#[inline(always)]
fn others_at(shape: FactorShape, place: usize) -> usize {
    if shape.gate == Gate::All { place } else { place ^ stored_per_law(shape.order) }
}

/// The stored probabilities of the other spins' states, given that position `k` has `bit`.
#[inline(always)]
fn given<T>(table: &[T], order: usize, k: usize, bit: usize) -> &[T] {
    &table[(2 * k + bit) * stored_per_law(order)..][..stored_per_law(order)]
}

/// The slope of the law given that position `k` has `bit`.
#[inline(always)]
fn cavity_slope<V: Number>(
    shape: FactorShape,
    (k, bit): (usize, usize),
    kept: &[V],
    rates: &[[V; 4]],
    out: &mut [V],
) {
    let implied = V::ONE - V::total(kept);
    let law = |place: usize| if place == 0 { implied } else { kept[place - 1] };
    for place in 1..1 << (shape.order - 1) {
        let state = insert_bit(others_at(shape, place), k, bit);
        for other in 0..shape.order - 1 {
            let j = other + usize::from(other >= k);
            let inflow = shape.inflow(&rates[j], state, j, law(place), law(place ^ 1 << other));
            out[place - 1] = if other == 0 { inflow } else { out[place - 1] + inflow };
        }
    }
}

impl Closure for Cavity {
    const NAME: &str = "cme";

    #[inline(always)]
    fn table_size(order: usize) -> usize {
        2 * order * stored_per_law(order)
    }

    #[inline(always)]
    fn message<V: Number>(shape: FactorShape, table: &[V], k: usize, bit: usize) -> [V; 2] {
        let sent = |place| shape.gate.of(others_at(shape, place), shape.order - 1);
        let mut other = V::ZERO;
        for (index, &probability) in given(table, shape.order, k, bit).iter().enumerate() {
            if sent(index + 1) != sent(0) {
                other += probability;
            }
        }
        if sent(0) == 0 { [V::ONE - other, other] } else { [other, V::ONE - other] }
    }

    #[inline(always)]
    fn slope<V: Number>(shape: FactorShape, table: &[V], rates: &[[V; 4]], out: &mut [V]) {
        let (order, width) = (shape.order, stored_per_law(shape.order));
        unrolled!(for k in order, up to 4, if shape.is_common => unrolled!(for bit in 2, up to 2, if true => {
            let kept = given(table, order, k, bit);
            let out = &mut out[(2 * k + bit) * width..][..width];
            if shape.is_common {
                // Storing last lets the compiler share each flux between its two states.
                let mut few = [V::ZERO; 7];
                cavity_slope(shape, (k, bit), kept, rates, &mut few);
                out.copy_from_slice(&few[..width]);
            } else {
                cavity_slope(shape, (k, bit), kept, rates, out);
            }
        }))
    }

    #[inline(always)]
    fn damp<V: Number>(shape: FactorShape, j: usize, shares: &[V; 4], change: &mut [V]) {
        for (law, kept) in change.chunks_exact_mut(stored_per_law(shape.order).max(1)).enumerate() {
            let (k, bit) = (law / 2, law % 2);
            if k == j {
                continue;
            }
            let (implied, flip) = (V::ZERO - V::total(kept), 1 << (j - usize::from(j > k)));
            for place in (0..=kept.len()).filter(|place| place & flip == 0) {
                let state = insert_bit(others_at(shape, place), k, bit);
                let here = if place == 0 { implied } else { kept[place - 1] };
                let inflow = shape.inflow(shares, state, j, here, kept[(place | flip) - 1]);
                kept[(place | flip) - 1] -= inflow;
                if place > 0 {
                    kept[place - 1] += inflow;
                }
            }
        }
    }

    #[inline(always)]
    fn measure<V: Number>(order: usize, change: &[V], norm: &mut LawNorm<V>) {
        for law in 0..2 * order {
            let kept = given(change, order, law / 2, law % 2);
            norm.add(kept, V::total(kept));
        }
    }

    fn independent(shape: FactorShape, ones: &[f64], table: &mut Vec<f64>, law: &mut Vec<f64>) {
        table.clear();
        for k in 0..shape.order {
            product(ones[..k].iter().chain(&ones[k + 1..]).copied(), law);
            for _bit in 0..2 {
                table.extend((1..law.len()).map(|place| law[others_at(shape, place)]));
            }
        }
    }

    fn rearranged(table: &[f64], places: &[usize]) -> Vec<f64> {
        let (order, mut out) = (places.len(), Vec::with_capacity(table.len()));
        for &k in places {
            let others = places.iter().filter(|&&j| j != k).map(|&j| j - usize::from(j > k));
            let others: Vec<usize> = others.collect();
            for kept in [0, 1].map(|bit| given(table, order, k, bit)) {
                out.extend((1..=kept.len()).map(|place| kept[scatter_bits(place, &others) - 1]));
            }
        }
        out
    }

    /// `P(s_k) p(others | s_k)`, averaged over `k`.
    fn joint(shape: FactorShape, table: &[f64], ones: &[f64]) -> Vec<f64> {
        let mut joint = vec![0.0; 1 << shape.order];
        for (k, &one) in ones.iter().enumerate() {
            for (bit, weight) in [1.0 - one, one].into_iter().enumerate() {
                let kept = given(table, shape.order, k, bit);
                let implied = [1.0 - kept.iter().sum::<f64>()];
                for (place, probability) in implied.iter().chain(kept).enumerate() {
                    joint[insert_bit(others_at(shape, place), k, bit)] +=
                        weight * probability / shape.order as f64;
                }
            }
        }
        joint
    }
}
