//! Probability tables over a few binary variables. Bit `k` of an index is variable `k`.

use cme_core::ode::Norms;
use cme_core::simd::{Lanes, Number, Real, Simd};

/// The law of independent variables that are 1 with the given probabilities.
pub fn product(ones: impl IntoIterator<Item = f64>, law: &mut Vec<f64>) {
    law.clear();
    law.push(1.0);
    for one in ones {
        for state in 0..law.len() {
            law.push(law[state] * one);
            law[state] *= 1.0 - one;
        }
    }
}

/// The index whose bit `k` is bit `places[k]` of `state`.
#[inline]
fn gather_bits(state: usize, places: &[usize]) -> usize {
    places.iter().enumerate().fold(0, |bits, (k, place)| bits | (state >> place & 1) << k)
}

/// The index whose bit `places[k]` is bit `k` of `state`.
#[inline]
pub fn scatter_bits(state: usize, places: &[usize]) -> usize {
    places.iter().enumerate().fold(0, |bits, (k, place)| bits | (state >> k & 1) << place)
}

/// `others` with `bit` put in at `place`.
#[inline(always)]
pub fn insert_bit(others: usize, place: usize, bit: usize) -> usize {
    (others >> place << 1 | bit) << place | others & ((1 << place) - 1)
}

/// `state` without its bit at `place`.
#[inline(always)]
pub fn remove_bit(state: usize, place: usize) -> usize {
    state >> (place + 1) << place | state & ((1 << place) - 1)
}

/// The law of the variables at `places`, with those in `flips` inverted.
pub fn marginal(law: &[f64], places: &[usize], flips: usize) -> Vec<f64> {
    let mut marginal = vec![0.0; 1 << places.len()];
    for (state, probability) in law.iter().enumerate() {
        marginal[gather_bits(state, places) ^ flips] += probability;
    }
    marginal
}

/// Measures changes in laws. The error of a law is its sum of absolute changes, which bounds the
/// change in any magnetization, and the error of many laws is the largest.
pub struct LawNorm<V> {
    pub error: V,
    pub largest: V,
    /// The sum of all changes. It keeps a NaN, which a maximum may lose.
    pub everything: V,
}

pub type ErrorNorm<S, T, const W: usize> = LawNorm<Lanes<S, T, W>>;

impl<V: Number> LawNorm<V> {
    pub const ZERO: Self = Self { error: V::ZERO, largest: V::ZERO, everything: V::ZERO };

    /// Takes in the change of one law in each lane: `listed`, and `implied` for one more state.
    #[inline(always)]
    pub fn add(&mut self, listed: &[V], implied: V) {
        let mut sum = implied.abs();
        self.largest = self.largest.max(sum);
        for change in listed {
            sum += change.abs();
            self.largest = self.largest.max(change.abs());
        }
        self.error = self.error.max(sum);
        self.everything += sum;
    }
}

impl<S: Simd, T: Real, const W: usize> ErrorNorm<S, T, W> {
    #[inline(always)]
    pub fn norms(self) -> Norms {
        if self.everything.doubles().iter().any(|sum| sum.is_nan()) {
            return Norms { error: f64::INFINITY, largest: f64::INFINITY, ..Norms::default() };
        }
        let top = |lanes: Lanes<S, T, W>| lanes.doubles().into_iter().fold(0.0, f64::max);
        Norms { error: top(self.error), largest: top(self.largest), ..Norms::default() }
    }
}
