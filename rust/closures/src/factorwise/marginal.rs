//! The local master equation of one spin. Its variable `m` is its magnetization less `rest`, which
//! is [`crate::Problem::rest`].

use crate::laws::LawNorm;
use cme_core::simd::Number;

#[inline(always)]
fn twice_the_chances<V: Number>(m: V, rest: f64) -> [V; 2] {
    [V::splat(1.0 + rest) + m, V::splat(1.0 - rest) - m]
}

/// Of being up and down.
#[inline(always)]
pub fn chances<V: Number>(m: V, rest: f64) -> [V; 2] {
    let ([up, down], half) = (twice_the_chances(m, rest), V::splat(0.5));
    [up * half, down * half]
}

/// Given the spin's mean rates while it is up and while it is down.
#[inline(always)]
pub fn slope<V: Number>(m: V, rest: f64, [up, down]: [V; 2]) -> V {
    let [if_up, if_down] = twice_the_chances(m, rest);
    if_down * down - if_up * up
}

#[inline(always)]
pub fn measure<V: Number>(change: V, norm: &mut LawNorm<V>) {
    let half = change * V::splat(0.5);
    norm.add(&[half], half);
}
