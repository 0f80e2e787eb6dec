//! The Cavity Master Equation of Aurell, Domínguez, Machado and Mulet.
//!
//! A factor's table holds `p(others | s_k)` for each position `k`, then each value of `s_k`, then
//! each state of the others but the first, which normalization implies.

use super::factorwise::{Closure, Shape, Vector};
use super::laws::{Gauge, insert_bit, message_bit, product, scatter_bits};
use crate::simd::{Simd, WIDE, unrolled};

pub struct Cavity;

/// The numbers kept of one cavity law.
#[inline(always)]
fn width(order: usize) -> usize {
    (1 << (order - 1)) - 1
}

/// What is kept of the law given that position `k` has `bit`.
#[inline(always)]
fn given<T>(table: &[T], order: usize, k: usize, bit: usize) -> &[T] {
    &table[(2 * k + bit) * width(order)..][..width(order)]
}

impl Closure for Cavity {
    const NAME: &str = "cme";

    #[inline(always)]
    fn table_size(order: usize) -> usize {
        2 * order * width(order)
    }

    #[inline(always)]
    fn message<S: Simd>(shape: Shape, table: &[Vector<S>], k: usize, bit: usize) -> [Vector<S>; 2] {
        let Shape { is_clause, order } = shape;
        let mut one = if order == 1 { Vector::ONE } else { Vector::ZERO };
        for (index, &probability) in given(table, order, k, bit).iter().enumerate() {
            if message_bit(is_clause, index + 1, order - 1) == 1 {
                one += probability;
            }
        }
        [Vector::ONE - one, one]
    }

    #[inline(always)]
    fn slope<S: Simd>(
        shape: Shape,
        table: &[Vector<S>],
        rates: &[[Vector<S>; 4]],
        out: &mut [Vector<S>],
    ) {
        let order = shape.order;
        unrolled!(for k in order, if shape.is_common() => {
            unrolled!(for bit in 2, if true => {
                let kept = given(table, order, k, bit);
                let implied = Vector::ONE - Vector::total(kept);
                let (mut few, out) = ([Vector::ZERO; 7], &mut out[(2 * k + bit) * width(order)..][..width(order)]);
                // Storing last lets the compiler share each flux between its two states.
                let nets = if shape.is_common() { &mut few[..width(order)] } else { &mut *out };
                let law = |others: usize| if others == 0 { implied } else { kept[others - 1] };
                for others in 1..1 << (order - 1) {
                    let state = insert_bit(others, k, bit);
                    for other in 0..order - 1 {
                        let j = other + usize::from(other >= k);
                        let inflow = shape.inflow(rates, state, j, law(others), law(others ^ 1 << other));
                        nets[others - 1] = if other == 0 { inflow } else { nets[others - 1] + inflow };
                    }
                }
                if shape.is_common() {
                    out.copy_from_slice(&few[..width(order)]);
                }
            })
        })
    }

    #[inline(always)]
    fn measure<S: Simd>(order: usize, change: &[Vector<S>], gauge: &mut Gauge<S, WIDE>) {
        for law in 0..2 * order {
            let kept = given(change, order, law / 2, law % 2);
            gauge.add(kept, Vector::total(kept));
        }
    }

    fn independent(ones: &[f64], table: &mut Vec<f64>, law: &mut Vec<f64>) {
        table.clear();
        for k in 0..ones.len() {
            product(ones[..k].iter().chain(&ones[k + 1..]).copied(), law);
            table.extend_from_slice(&law[1..]);
            table.extend_from_slice(&law[1..]);
        }
    }

    fn rearranged(table: &[f64], places: &[usize]) -> Vec<f64> {
        let (order, mut out) = (places.len(), Vec::with_capacity(table.len()));
        for &k in places {
            let others = places.iter().filter(|&&j| j != k).map(|&j| j - usize::from(j > k));
            let others: Vec<usize> = others.collect();
            for kept in [0, 1].map(|bit| given(table, order, k, bit)) {
                out.extend((1..=kept.len()).map(|state| kept[scatter_bits(state, &others) - 1]));
            }
        }
        out
    }

    /// `P(s_k) p(others | s_k)`, averaged over `k`.
    fn joint(table: &[f64], ones: &[f64]) -> Vec<f64> {
        let (order, mut joint) = (ones.len(), vec![0.0; 1 << ones.len()]);
        for (k, &one) in ones.iter().enumerate() {
            for (bit, weight) in [1.0 - one, one].into_iter().enumerate() {
                let kept = given(table, order, k, bit);
                let implied = [1.0 - kept.iter().sum::<f64>()];
                for (others, probability) in implied.iter().chain(kept).enumerate() {
                    joint[insert_bit(others, k, bit)] += weight * probability / order as f64;
                }
            }
        }
        joint
    }
}
