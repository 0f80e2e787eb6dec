//! The star closure's equations, for one star in each lane.

use cme_core::buffer::Scratch;
use cme_core::simd::{Lanes, Real, Simd};

use super::layout::{StarShape, arm_cells};

/// States that stay in the first-level cache together with their slopes.
const NEAR_STATES: usize = 128;

/// The magnetization of the centre.
#[inline(always)]
pub fn magnetization<S: Simd, T: Real, const W: usize>(law: &[Lanes<S, T, W>]) -> Lanes<S, T, W> {
    let mut sum = Lanes::ZERO;
    for &[up, down] in law.as_chunks().0 {
        sum += up - down;
    }
    sum
}

/// Sums over the states of a star, for each arm in turn.
/// `value(probability, index of the centre's rate)` makes a pair of numbers of each state.
/// `found(arm, sums)` gets their sums for each joint state of the centre and that arm.
#[inline(always)]
pub fn marginals<S: Simd, T: Real, const W: usize>(
    shape: &StarShape,
    law: &[Lanes<S, T, W>],
    value: impl Fn(Lanes<S, T, W>, usize) -> [Lanes<S, T, W>; 2],
    scratch: &mut Scratch,
    mut found: impl FnMut(usize, &[[Lanes<S, T, W>; 2]]),
) {
    let (width, height) = (shape.columns.len(), shape.rows.len());
    let widest = 1 << shape.orders.last().unwrap_or(&0);
    let room: &mut [[Lanes<S, T, W>; 2]] = scratch.take(width + 2 * height + widest);
    let (by_column, room) = room.split_at_mut(width);
    let (by_row, by_arm) = room.split_at_mut(2 * height);
    by_column.fill([Lanes::ZERO; 2]);
    for ((law, &row), total) in
        law.chunks_exact(width).zip(&shape.rows).zip(by_row.as_chunks_mut().0)
    {
        let mut sums = [[Lanes::ZERO; 2]; 2];
        let columns = shape.columns.as_chunks::<2>().0.iter().zip(by_column.as_chunks_mut::<2>().0);
        for (law, (index, column)) in law.as_chunks::<2>().0.iter().zip(columns) {
            for centre in 0..2 {
                let pair = value(law[centre], (row | index[0]) as usize + centre);
                accumulate(&mut sums[centre], pair);
                accumulate(&mut column[centre], pair);
            }
        }
        *total = sums;
    }
    let mut first_bit = 0;
    for (arm, &order) in shape.orders.iter().enumerate() {
        first_bit = if arm == shape.split { 0 } else { first_bit };
        let (sums, own) =
            (if arm < shape.split { &*by_column } else { &*by_row }, &mut by_arm[..1 << order]);
        own.fill([Lanes::ZERO; 2]);
        for (state, sums) in sums.as_chunks::<2>().0.iter().enumerate() {
            let seen = (2 * (state >> first_bit)) & ((1 << order) - 1);
            accumulate(&mut own[seen], sums[0]);
            accumulate(&mut own[seen + 1], sums[1]);
        }
        found(arm, own);
        first_bit += order - 1;
    }
}

#[inline(always)]
fn accumulate<S: Simd, T: Real, const W: usize>(
    total: &mut [Lanes<S, T, W>; 2],
    more: [Lanes<S, T, W>; 2],
) {
    *total = [total[0] + more[0], total[1] + more[1]];
}

/// Writes for each arm the centre's mean rate, given the centre and that arm.
#[inline(always)]
pub fn publish_arms<S: Simd, T: Real, const W: usize>(
    shape: &StarShape,
    law: &[Lanes<S, T, W>],
    rates: &[Lanes<S, T, W>],
    cells: &mut [T],
    scratch: &mut Scratch,
) {
    let mut first = 0;
    marginals(
        shape,
        law,
        // The flux is of the law's positive part, so that errors cannot push a mean out of range.
        #[inline(always)]
        |probability, index| {
            let weight = probability.max(Lanes::ZERO);
            [weight * rates[index], weight]
        },
        scratch,
        #[inline(always)]
        |arm, sums| {
            for (seen, &[flux, weight]) in sums.iter().enumerate() {
                for (lane, mean) in flux.given(weight).0.into_iter().enumerate() {
                    cells[first + lane * sums.len() + seen] = mean;
                }
            }
            first += W * arm_cells(shape.orders[arm]);
        },
    );
}

/// The centre flips at its true rate, and each other spin at its mean rate given the arm.
#[inline(always)]
pub fn star_slope<S: Simd, T: Real, const W: usize>(
    shape: &StarShape,
    law: &[Lanes<S, T, W>],
    rates: &[Lanes<S, T, W>],
    cells: &[Lanes<S, T, W>],
    out: &mut [Lanes<S, T, W>],
) {
    // The first arms mix only nearby states, so they are done piece by piece.
    let (width, mut piece, mut near) = (shape.columns.len(), 2, 0);
    while near < shape.split
        || (near < shape.orders.len() && piece << (shape.orders[near] - 1) <= NEAR_STATES)
    {
        (piece, near) = (piece << (shape.orders[near] - 1), near + 1);
    }
    let pieces = law.len() / piece;
    for index in 0..=pieces {
        let (span, arms) = if index < pieces {
            (index * piece..(index + 1) * piece, 0..near)
        } else {
            (0..law.len(), near..shape.orders.len())
        };
        let (law, out) = (&law[span.clone()], &mut out[span.clone()]);
        let rows = law.chunks_exact(width).zip(out.chunks_exact_mut(width));
        for ((law, out), &row) in rows.zip(&shape.rows[index * piece / width..]) {
            let pairs = law.as_chunks().0.iter().zip(out.as_chunks_mut().0);
            for ((&[up, down], out), column) in pairs.zip(shape.columns.as_chunks::<2>().0) {
                let rates = &rates[(row | column[0]) as usize..][..2];
                let flux = rates[0] * up - rates[1] * down;
                *out = [Lanes::ZERO - flux, flux];
            }
        }
        let (mut stride, mut cells) = (2, cells);
        for (arm, &order) in shape.orders[..arms.end].iter().enumerate() {
            let received = &cells[1 << order..arm_cells(order)];
            match order {
                _ if arm < arms.start => {}
                2 => flip_arm::<S, T, W, 2>(stride, received, law, out),
                3 => flip_arm::<S, T, W, 4>(stride, received, law, out),
                _ => flip_spins(order, stride, received, law, out),
            }
            (stride, cells) = (stride << (order - 1), &cells[arm_cells(order)..]);
        }
    }
}

/// Adds the flips of all spins of an arm with `M` states, which lie `stride` apart, in one pass.
#[inline(always)]
fn flip_arm<S: Simd, T: Real, const W: usize, const M: usize>(
    stride: usize,
    received: &[Lanes<S, T, W>],
    law: &[Lanes<S, T, W>],
    out: &mut [Lanes<S, T, W>],
) {
    let (spins, pairs) = (M.ilog2() as usize, stride / 2);
    let received = &received[..2 * M * spins];
    for (law, out) in law.chunks_exact(M * stride).zip(out.chunks_exact_mut(M * stride)) {
        let (law, out) = (law.as_chunks::<2>().0, out.as_chunks_mut::<2>().0);
        for low in 0..pairs {
            for centre in 0..2 {
                let (mut here, mut net) = ([Lanes::ZERO; M], [Lanes::ZERO; M]);
                for state in 0..M {
                    here[state] = law[state * pairs + low][centre];
                    net[state] = out[state * pairs + low][centre];
                }
                for spin in 0..spins {
                    for others in 0..M / 2 {
                        let from = crate::laws::insert_bit(others, spin, 0);
                        let (to, rates) = (from | 1 << spin, &received[2 * M * spin + centre..]);
                        let flux = rates[2 * from] * here[from] - rates[2 * to] * here[to];
                        net[from] -= flux;
                        net[to] += flux;
                    }
                }
                for state in 0..M {
                    out[state * pairs + low][centre] = net[state];
                }
            }
        }
    }
}

/// The same for an arm of any order, with a pass for each spin.
#[inline(always)]
fn flip_spins<S: Simd, T: Real, const W: usize>(
    order: usize,
    stride: usize,
    received: &[Lanes<S, T, W>],
    law: &[Lanes<S, T, W>],
    out: &mut [Lanes<S, T, W>],
) {
    let first_bit = stride.ilog2();
    for (spin, received) in received.chunks_exact(1 << order).enumerate() {
        let flip = stride << spin;
        for (index, out) in out.chunks_exact_mut(2 * flip).enumerate() {
            let (zeros, ones) = out.split_at_mut(flip);
            for (low, (zero, one)) in zeros.iter_mut().zip(ones).enumerate() {
                let state = 2 * flip * index + low;
                let seen = (state >> first_bit << 1 | state & 1) & ((1 << order) - 1);
                let flux =
                    received[seen] * law[state] - received[seen | 2 << spin] * law[state | flip];
                *zero -= flux;
                *one += flux;
            }
        }
    }
}
