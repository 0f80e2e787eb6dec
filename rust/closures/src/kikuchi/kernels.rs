//! The equations for one cycle in each lane, and the mean rates of one spin in each lane.

use super::cycles::sides;
use crate::factorwise::Vector;
use crate::laws::insert_bit;
use cme_core::simd::{Quadruples, Real, Simd, unrolled};

/// With more arms, a product of ratios could overflow in single precision.
pub const MAX_SINGLE_DEGREE: usize = 6;

/// A corner's law whose total is below this says nothing, as where a lane has no such corner.
const NOTHING: f64 = 1e-30;

/// By the lower neighbour being down, and then the higher.
pub type Corner<S, T> = [Vector<S, T>; 4];

/// Where a cycle's state lies among a corner's two quadruples.
#[inline(always)]
fn seen_from(len: usize, place: usize, state: usize) -> (usize, usize) {
    let [lower, higher] = sides(len, place);
    (state >> place & 1, 2 * (state >> lower & 1) + (state >> higher & 1))
}

/// Writes the law of each corner. `cells` goes by corner, and then by its spin being down.
#[inline(always)]
pub fn publish_corners<S: Simd, T: Real, const LEN: usize>(
    law: &[Vector<S, T>],
    cells: &mut [Quadruples<T>],
) {
    let (law, cells) = (&law[..1 << LEN], &mut cells[..2 * LEN]);
    unrolled!(for place in LEN, up to 4, if true => {
        let mut corner = [[Vector::ZERO; 4]; 2];
        for state in 0..1 << LEN {
            let (down, others) = seen_from(LEN, place, state);
            // Integration errors must not turn a conditional into a negative number or a huge one.
            corner[down][others] += law[state].max(Vector::ZERO);
        }
        Vector::zip(corner[0], &mut cells[2 * place]);
        Vector::zip(corner[1], &mut cells[2 * place + 1]);
    })
}

/// `cells` now hold the mean rates of the corners' spins.
#[inline(always)]
pub fn cycle_slope<S: Simd, T: Real, const LEN: usize>(
    law: &[Vector<S, T>],
    cells: &[Quadruples<T>],
    out: &mut [Vector<S, T>],
) {
    let (law, cells, mut net) = (&law[..1 << LEN], &cells[..2 * LEN], [Vector::ZERO; 16]);
    unrolled!(for place in LEN, up to 4, if true => {
        let rates = [Vector::unzip(&cells[2 * place]), Vector::unzip(&cells[2 * place + 1])];
        for others in 0..1 << (LEN - 1) {
            let up = insert_bit(others, place, 0);
            let (down, seen) = (up | 1 << place, seen_from(LEN, place, up).1);
            let flow = law[up] * rates[0][seen] - law[down] * rates[1][seen];
            net[up] -= flow;
            net[down] += flow;
        }
    });
    out[..1 << LEN].copy_from_slice(&net[..1 << LEN]);
}

/// The neighbours of a block's spins, given that the spins are up or that they are down.
pub struct Surroundings<'a, S, T> {
    /// For each arm, a bit for each lower arm with which it makes a corner.
    pub joined: &'a [u16],
    pub cap: Cap<S, T>,
    /// The law of each arm. [`Surroundings::average`] leaves the spin's mean rates there.
    pub arms: &'a mut [[Vector<S, T>; 2]],
    /// Likewise for the corners, by their higher arm and then their lower.
    pub corners: &'a mut [Corner<S, T>],
}

/// The vectors of room that [`Surroundings::average`] needs.
pub fn room(degree: usize) -> usize {
    4 << degree
}

#[inline(always)]
fn add<S: Simd, T: Real>(
    [a, b]: [Vector<S, T>; 2],
    [c, d]: [Vector<S, T>; 2],
) -> [Vector<S, T>; 2] {
    [a + c, b + d]
}

impl<S: Simd, T: Real> Surroundings<'_, S, T> {
    /// `rates[state][down]` is the rate while the arms in `state` are down. Returns the spin's own
    /// mean rate. `DEGREE` is the degree if the compiler knows it, and else 0.
    #[inline(always)]
    pub fn average<const DEGREE: usize>(
        &mut self,
        rates: &[[Vector<S, T>; 2]],
        down: usize,
        room: &mut [Vector<S, T>],
    ) -> Vector<S, T> {
        let degree = if DEGREE > 0 { DEGREE } else { self.arms.len() };
        let (sums, spare) = room.as_chunks_mut::<2>().0.split_at_mut(1 << degree);
        let (spare, rates) = (&mut spare[..1 << degree], &rates[..1 << degree]);
        // Each state's weight, and then also that times its rate.
        sums[0][0] = Vector::ONE;
        let mut corner = 0;
        unrolled!(for k in degree, up to DEGREE, if DEGREE > 0 => self.take_in(k, &mut corner, sums, spare));
        for state in 0..1 << degree {
            sums[state][1] = sums[state][0] * rates[state][down];
        }
        let mut own = Vector::ZERO;
        unrolled!(for done in degree, up to DEGREE, if DEGREE > 0 => {
            own += self.sum_out(degree - 1 - done, &mut corner, sums, spare)
        });
        own * Vector::splat(1.0 / degree as f64)
    }

    /// Extends the weights of the arms below `k` to that arm.
    #[inline(always)]
    fn take_in(
        &self,
        k: usize,
        corner: &mut usize,
        sums: &mut [[Vector<S, T>; 2]],
        factors: &mut [[Vector<S, T>; 2]],
    ) {
        // By the state of the lower arms, what multiplies its weight if `k` is up and if down.
        factors[0] = self.arms[k];
        for a in 0..k {
            let (ups, downs) = factors[..2 << a].split_at_mut(1 << a);
            if self.joined[k] >> a & 1 == 0 {
                downs.copy_from_slice(ups);
                continue;
            }
            let ratios = ratios(self.corners[*corner], self.arms[a], self.arms[k], self.cap);
            *corner += 1;
            for state in 0..1 << a {
                let [up, down] = ups[state];
                ups[state] = [up * ratios[0], down * ratios[1]];
                downs[state] = [up * ratios[2], down * ratios[3]];
            }
        }
        let (ups, downs) = sums[..2 << k].split_at_mut(1 << k);
        for state in 0..1 << k {
            let (weight, [up, down]) = (ups[state][0], factors[state]);
            (ups[state][0], downs[state][0]) = (weight * up, weight * down);
        }
    }

    /// Finds the mean rates given arm `k`, alone and in its corners with lower arms, and then sums
    /// it out. Returns the mean rate under that arm's own law.
    #[inline(always)]
    fn sum_out(
        &mut self,
        k: usize,
        corner: &mut usize,
        sums: &mut [[Vector<S, T>; 2]],
        spare: &mut [[Vector<S, T>; 2]],
    ) -> Vector<S, T> {
        let (kept, given_down) = sums[..2 << k].split_at_mut(1 << k);
        let given_up = &mut spare[..1 << k];
        for state in 0..1 << k {
            given_up[state] = kept[state];
            kept[state] = add(kept[state], given_down[state]);
        }
        let halves = [given_up, given_down];
        for a in (0..k).rev() {
            let is_joined = self.joined[k] >> a & 1 == 1;
            *corner -= usize::from(is_joined);
            for bit in 0..2 {
                let (ups, downs) = halves[bit][..2 << a].split_at_mut(1 << a);
                if is_joined {
                    let mut totals = [ups[0], downs[0]];
                    for state in 1..1 << a {
                        totals = [add(totals[0], ups[state]), add(totals[1], downs[state])];
                    }
                    self.corners[*corner][bit] = totals[0][1].given(totals[0][0]);
                    self.corners[*corner][2 + bit] = totals[1][1].given(totals[1][0]);
                }
                for state in 0..1 << a {
                    ups[state] = add(ups[state], downs[state]);
                }
            }
        }
        let (up, down) = (halves[0][0], halves[1][0]);
        let means = [up[1].given(up[0]), down[1].given(down[0])];
        let law = std::mem::replace(&mut self.arms[k], means);
        law[0] * means[0] + law[1] * means[1]
    }
}

/// `P(l, l' | c) / (P(l | c) P(l' | c))`, from the corner's law at any scale and those of its arms.
#[inline(always)]
fn ratios<S: Simd, T: Real>(
    law: Corner<S, T>,
    lower: [Vector<S, T>; 2],
    higher: [Vector<S, T>; 2],
    cap: Cap<S, T>,
) -> Corner<S, T> {
    // Added to both parts of a ratio, it makes that 1 where both vanish. The ratio is also at most
    // about its inverse square root, so that no spin's product of ratios overflows.
    let floor = Vector::splat(if T::IS_SINGLE { 1e-12 } else { 1e-50 });
    let nothing = Vector::splat(NOTHING);
    let scale = Vector::ONE / (law[0] + law[1] + law[2] + law[3] + nothing);
    let mut ratios = law;
    for state in 0..4 {
        let (first, second) = (lower[state / 2], higher[state % 2]);
        let apart = first * second;
        // The cycle's law and the arms' need not agree, but both spins together are never far
        // likelier than either.
        let rarer = first.min(second);
        let together = ((law[state] + nothing * apart) * scale).min(rarer + rarer);
        ratios[state] = cap.apply((together + floor) / (apart + floor));
    }
    ratios
}

/// A limit on ratios, which sets in smoothly. At a kink, steps would be short and misjudged.
#[derive(Clone, Copy)]
pub struct Cap<S, T> {
    /// Ratios bend from halfway between 1 and the limit, to as far above it.
    start: Vector<S, T>,
    width: Vector<S, T>,
    per_width: Vector<S, T>,
}

impl<S: Simd, T: Real> Cap<S, T> {
    #[inline(always)]
    pub fn new(limit: Vector<S, T>) -> Self {
        let width = limit - Vector::ONE;
        Self { start: limit - width * Vector::splat(0.5), width, per_width: Vector::ONE / width }
    }

    #[inline(always)]
    fn apply(self, ratio: Vector<S, T>) -> Vector<S, T> {
        let ratio = ratio.min(self.start + self.width);
        let v = ((ratio - self.start) * self.per_width).max(Vector::ZERO);
        ratio - self.width * (v * v * v) * (Vector::ONE - v * Vector::splat(0.5))
    }
}
