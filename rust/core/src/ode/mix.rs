//! Linear combinations of registers, in single or double precision.

use crate::simd::{Real, vectorized};

/// The most registers that any method needs.
pub const REGISTERS: usize = 7;

/// A weighted sum of registers, as pairs of a register's number and its weight.
pub type Mix = Vec<(usize, f64)>;

pub fn scaled(mix: &Mix, factor: f64) -> impl Iterator<Item = (usize, f64)> + '_ {
    mix.iter().map(move |&(register, weight)| (register, factor * weight))
}

/// The mix of these entries. Those of one register are added up, and those of weight 0 left out.
pub fn sum(entries: impl IntoIterator<Item = (usize, f64)>) -> Mix {
    let mut mix = Mix::new();
    for (register, weight) in entries.into_iter().filter(|&(_, weight)| weight != 0.0) {
        match mix.iter_mut().find(|entry| entry.0 == register) {
            Some(entry) => entry.1 += weight,
            None => mix.push((register, weight)),
        }
    }
    mix
}

/// The registers of one tile, and the distance in the slice from the start of one to the next.
pub struct Slab<'a, R>(pub &'a [R], pub usize);

impl<R: Real> Slab<'_, R> {
    /// `out = weight * start + mix`.
    pub fn add<T: Real>(&self, mix: &Mix, (weight, start): (f64, &[T]), out: &mut [T]) {
        let start = (T::of(weight), start);
        vectorized!(match mix.len() {
            0 => self.add_terms::<T, 0>(mix, start, out),
            1 => self.add_terms::<T, 1>(mix, start, out),
            2 => self.add_terms::<T, 2>(mix, start, out),
            3 => self.add_terms::<T, 3>(mix, start, out),
            _ if T::IS_SINGLE => unreachable!("singles have three registers"),
            4 => self.add_terms::<T, 4>(mix, start, out),
            5 => self.add_terms::<T, 5>(mix, start, out),
            6 => self.add_terms::<T, 6>(mix, start, out),
            _ => self.add_terms::<T, REGISTERS>(mix, start, out),
        })
    }

    #[inline(always)]
    fn add_terms<T: Real, const N: usize>(
        &self,
        mix: &Mix,
        (weight, start): (T, &[T]),
        out: &mut [T],
    ) {
        let len = out.len();
        let (start, mut terms): (_, [(&[R], R); N]) = (&start[..len], [(&[], R::ZERO); N]);
        for j in 0..N {
            terms[j] = (&self.0[mix[j].0 * self.1..][..len], R::of(mix[j].1));
        }
        for x in 0..len {
            let mut sum = R::of(-0.0);
            for j in 0..N {
                sum += terms[j].0[x] * terms[j].1;
            }
            out[x] = weight * start[x] + T::of(sum.double());
        }
    }
}

/// The weights in a stage that replaces one register by a sum of it and one other.
#[derive(Clone, Copy)]
pub struct Recurrence {
    pub into: usize,
    pub kept: f64,
    pub other: (usize, f64),
}

/// Does a whole stage of a recurrence in one pass over memory instead of three:
/// `into = gain * slope + kept * into + weight * other`, and then `point = y + into`.
pub fn recur<T: Real, R: Real>(
    registers: &mut [R],
    stride: usize,
    Recurrence { into, kept, other: (other, weight) }: Recurrence,
    (gain, slope): (f64, &[T]),
    y: &[T],
    point: &mut [T],
) {
    let span = |register: usize| register * stride..register * stride + point.len();
    let [own, other] = registers.get_disjoint_mut([span(into), span(other)]).expect("they differ");
    let (gain, kept, weight) = (T::of(gain), R::of(kept), R::of(weight));
    vectorized!(for ((point, (&y, &slope)), (own, &other)) in
        point.iter_mut().zip(y.iter().zip(slope)).zip(own.iter_mut().zip(&*other))
    {
        *own = R::of((gain * slope + T::of((weight * other + kept * *own).double())).double());
        *point = y + T::of(own.double());
    })
}

/// Copies numbers to the same or the other precision.
pub fn convert<A: Real, B: Real>(from: &[A], to: &mut [B]) {
    vectorized!(for (to, from) in to.iter_mut().zip(from) {
        *to = B::of(from.double());
    })
}
