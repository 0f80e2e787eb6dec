//! The star closure's equations, for one star in each lane.

use super::layout::arm_cells;
use crate::buffer::Scratch;
use crate::simd::{Lanes, Simd};

/// The magnetization of the centre.
#[inline(always)]
pub fn magnetization<S: Simd, const W: usize>(law: &[Lanes<S, W>]) -> Lanes<S, W> {
    let mut sum = Lanes::ZERO;
    for &[up, down] in law.as_chunks().0 {
        sum += up - down;
    }
    sum
}

/// Writes for each arm the law of the centre and that arm, and the centre's mean rate given them.
#[inline(always)]
pub fn publish<S: Simd, const W: usize>(
    orders: &[usize],
    law: &[Lanes<S, W>],
    rates: &[Lanes<S, W>],
    mut cells: &mut [Lanes<S, W>],
    scratch: &mut Scratch,
) {
    // The flux is of the law's positive part, so that errors cannot push a mean out of range.
    let mut sums: &mut [[Lanes<S, W>; 3]] = scratch.take(law.len());
    for ((sums, &probability), &rate) in sums.iter_mut().zip(law).zip(rates) {
        let weight = probability.max(Lanes::ZERO);
        *sums = [probability, weight, weight * rate];
    }
    // The last arm holds the top bits. Summing it out leaves a smaller star for the next.
    for &order in orders.iter().rev() {
        let own;
        (cells, own) = cells.split_at_mut(cells.len() - arm_cells(order));
        let lower = sums.len() >> (order - 1);
        for arm in 0..1 << (order - 1) {
            for centre in 0..2 {
                let mut total = [Lanes::ZERO; 3];
                for state in (centre..lower).step_by(2) {
                    let here = sums[arm * lower + state];
                    for part in 0..3 {
                        total[part] += here[part];
                        if arm > 0 {
                            sums[state][part] += here[part];
                        }
                    }
                }
                own[2 * arm + centre] = total[2].given(total[1]);
                own[(1 << order) + 2 * arm + centre] = total[0];
            }
        }
        sums = &mut sums[..lower];
    }
}

/// The centre flips at its true rate, and each other spin at its mean rate given the arm.
#[inline(always)]
pub fn slope<S: Simd, const W: usize>(
    orders: &[usize],
    law: &[Lanes<S, W>],
    rates: &[Lanes<S, W>],
    mut cells: &[Lanes<S, W>],
    out: &mut [Lanes<S, W>],
) {
    for state in 0..law.len() {
        out[state] = rates[state ^ 1] * law[state ^ 1] - rates[state] * law[state];
    }
    let mut first_bit = 1;
    for &order in orders {
        for other in 0..order - 1 {
            let (heard, flip) =
                (&cells[(2 + other) << order..][..1 << order], 1 << (first_bit + other));
            for (index, out) in out.chunks_exact_mut(2 * flip).enumerate() {
                let (zeros, ones) = out.split_at_mut(flip);
                for (low, (zero, one)) in zeros.iter_mut().zip(ones).enumerate() {
                    let state = 2 * flip * index + low;
                    let seen = (state >> first_bit << 1 | state & 1) & ((1 << order) - 1);
                    let flux =
                        heard[seen] * law[state] - heard[seen | 2 << other] * law[state | flip];
                    *zero -= flux;
                    *one += flux;
                }
            }
        }
        first_bit += order - 1;
        cells = &cells[arm_cells(order)..];
    }
}
