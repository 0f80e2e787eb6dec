//! Averages of a tabulated rate, by convolution on a `FieldGrid`.
//!
//! Of the `L` lanes, the first half are spins taken to be up, and the second the same spins down.

use super::links::LinkedCells;
use cme_core::buffer::Scratch;
use cme_core::simd::{Lanes, Number, Real, Simd, WIDE, unrolled};

/// A block of spins. The slices run on past its end.
pub struct Tabulated<'a, T: Real> {
    pub shifts: &'a [u32],
    /// The response at each index of the grid.
    pub table: &'a [T],
    /// A row for the spins, and then one for each edge.
    pub linked: LinkedCells<'a, T>,
}

/// The mean of two values with these chances.
#[inline(always)]
fn mean<V: Number>(values: [V; 2], chances: [V; 2]) -> V {
    values[0] * chances[0] + values[1] * chances[1]
}

/// A law of the index before an edge, and its weights for the edge being high and low.
type Source<'a, V> = (&'a [V], [V; 2]);

/// Writes the law of the index after one more edge, summed over the `sources`.
#[inline(always)]
fn convolve<V: Number, const N: usize>(after: &mut [V], shift: usize, sources: [Source<V>; N]) {
    let before = sources[0].0.len();
    let after = &mut after[..before + shift];
    for index in 0..before {
        let (law, [high, low]) = sources[0];
        let (mut staying, mut moving) = (law[index] * high, law[index] * low);
        for &(law, [high, low]) in &sources[1..] {
            staying += law[index] * high;
            moving += law[index] * low;
        }
        // The entry at `index + shift` has not been written yet, so it needs no clearing. The one
        // at `index` already holds what moved there from `index - shift`, if there is such an
        // index.
        after[index + shift] = moving;
        after[index] = if index < shift { staying } else { after[index] + staying };
    }
    for gap in before..shift {
        after[gap] = V::ZERO;
    }
}

/// The mean rate of a spin whose edges are low with these chances. `write(k, high, low)` gets its mean
/// rates given the state of each edge, the last edge first.
///
/// `ahead` must hold the response at each index, and is used up. `laws` is room for one number more
/// than the grid's work. `DEGREE` is the degree if the compiler knows the shifts, and else 0.
#[inline(always)]
pub fn leave_one_out<V: Number, const DEGREE: usize>(
    shifts: &[u32],
    low_chances: &[V],
    ahead: &mut [V],
    laws: &mut [V],
    mut write: impl FnMut(usize, V, V),
) -> V {
    let (degree, is_constant) = (shifts.len(), DEGREE > 0);

    // Forward: the law of the index from the edges before each one.
    laws[0] = V::ONE;
    let (mut start, mut len) = (0, 1);
    unrolled!(for k in degree.saturating_sub(1), up to DEGREE, if is_constant => {
        let (shift, q) = (shifts[k] as usize, low_chances[k]);
        let (law, after) = laws[start..].split_at_mut(len);
        convolve(after, shift, [(law, [V::ONE - q, q])]);
        (start, len) = (start + len, len + shift);
    });

    // Backward: the mean rate over the edges after each one, given the index up to it.
    unrolled!(for done in degree, up to DEGREE, if is_constant => {
        let k = degree - 1 - done;
        let (shift, q) = (shifts[k] as usize, low_chances[k]);
        let (mut high, mut low) = (V::ZERO, V::ZERO);
        for (u, &weight) in laws[start..][..len].iter().enumerate() {
            let (if_high, if_low) = (ahead[u], ahead[u + shift]);
            high += weight * if_high;
            low += weight * if_low;
            ahead[u] = if_high + q * (if_low - if_high);
        }
        write(k, high, low);
        if k > 0 {
            len -= shifts[k - 1] as usize;
            start -= len;
        }
    });
    ahead[0]
}

impl<T: Real> Tabulated<'_, T> {
    /// [`Tabulated::average`] for a full block, in a copy of its own for a few equal couplings.
    #[inline(always)]
    pub fn average_full_block<S: Simd>(&self, scratch: &mut Scratch) {
        if S::IS_TUNED {
            let with = |shifts| Self { shifts, ..*self };
            match self.shifts {
                [1, 1] => return with(&[1; 2]).average::<S, WIDE, 2>(scratch),
                [1, 1, 1] => return with(&[1; 3]).average::<S, WIDE, 3>(scratch),
                [1, 1, 1, 1] => return with(&[1; 4]).average::<S, WIDE, 4>(scratch),
                [1, 1, 1, 1, 1] => return with(&[1; 5]).average::<S, WIDE, 5>(scratch),
                [1, 1, 1, 1, 1, 1] => return with(&[1; 6]).average::<S, WIDE, 6>(scratch),
                _ => {}
            }
        }
        self.average::<S, WIDE, 0>(scratch)
    }

    /// The number of table entries, and the summed lengths of the laws before each edge.
    #[inline(always)]
    fn sizes(&self) -> (usize, usize) {
        self.shifts.iter().fold((1, 0), |(size, work), &shift| (size + shift as usize, work + size))
    }

    /// The chance that edge `k` is high (0) or low (1).
    #[inline(always)]
    fn message<S: Simd, const L: usize>(&self, k: usize, side: usize) -> Lanes<S, T, L> {
        let row = self.linked.from((k + 1) * L / 2).take(L / 2);
        Lanes::from_fn(
            #[inline(always)]
            |l| row.get(l % (L / 2), l / (L / 2) * 2 + side),
        )
    }

    #[inline(always)]
    fn write_edge_rates<S: Simd, const L: usize>(
        &self,
        k: usize,
        high: Lanes<S, T, L>,
        low: Lanes<S, T, L>,
    ) {
        self.linked.from((k + 1) * L / 2).set_edges(high, low);
    }

    #[inline(always)]
    fn write_spin_rates<S: Simd, const L: usize>(&self, rate: Lanes<S, T, L>) {
        let row = self.linked.take(L / 2);
        for lane in 0..L / 2 {
            row.set_spin(lane, [rate.0[lane], rate.0[L / 2 + lane]]);
        }
    }

    /// For a rule whose drive is 1. `DEGREE` is that of [`leave_one_out`].
    #[inline(always)]
    pub fn average<S: Simd, const L: usize, const DEGREE: usize>(&self, scratch: &mut Scratch) {
        let is_constant = DEGREE > 0;
        let (degree, (size, work)) = (self.shifts.len(), self.sizes());
        // With constant shifts, what is on the stack can stay in registers.
        let mut few = [Lanes::<S, T, L>::ZERO; 36];
        let room = if is_constant { &mut few } else { scratch.take(degree + size + work + 1) };
        let (low_chances, room) = room.split_at_mut(degree);
        let (ahead, laws) = room.split_at_mut(size);
        self.linked.look_ahead((degree + 1) * L / 2);
        unrolled!(for k in degree, up to DEGREE, if is_constant => low_chances[k] = self.message(k, 1));

        ahead.copy_from_slice(Lanes::view(&self.table[..size * L]));
        let whole = leave_one_out::<_, DEGREE>(
            self.shifts,
            low_chances,
            ahead,
            laws,
            #[inline(always)]
            |k, high, low| self.write_edge_rates(k, high, low),
        );
        self.write_spin_rates(whole);
    }

    /// [`Tabulated::average`] for a rate `response * drive`, where the drive is a sum over the
    /// edges.
    ///
    /// The forward pass keeps, beside the law of the index, that law weighted by the drive of the
    /// edges so far. The backward pass keeps, beside the mean response, the mean of the response
    /// times the drive of the edges to come. Returns these spins' part of the mean drive per spin.
    ///
    /// `drives` holds each spin's share of all spins, its own drive, and each edge's drive when
    /// high and when low.
    #[inline(always)]
    pub fn average_driven<S: Simd, const L: usize>(
        &self,
        drives: &[T],
        scratch: &mut Scratch,
    ) -> f64 {
        let (degree, (size, work)) = (self.shifts.len(), self.sizes());
        let room: &mut [Lanes<S, T, L>] = scratch.take(2 * (degree + size + work + 1));
        let (high_chances, room) = room.split_at_mut(degree);
        let (low_chances, room) = room.split_at_mut(degree);
        let (ahead, room) = room.split_at_mut(size);
        let (driven_ahead, room) = room.split_at_mut(size);
        let (laws, driven_laws) = room.split_at_mut(work + 1);
        let drives: &[Lanes<S, T, L>] = Lanes::view(&drives[..(2 + 2 * degree) * L]);
        let (share, own, drives) = (drives[0], drives[1], drives[2..].as_chunks::<2>().0);
        self.linked.look_ahead((degree + 1) * L / 2);
        // Both chances are read, rather than taking one as 1 minus the other. Either may be tiny
        // and yet drive all that happens, and a subtraction would lose its digits.
        for k in 0..degree {
            (high_chances[k], low_chances[k]) = (self.message(k, 0), self.message(k, 1));
        }

        let mut mean_drive = own;
        for k in 0..degree {
            mean_drive += mean(drives[k], [high_chances[k], low_chances[k]]);
        }
        let own_law = Lanes::from_fn(|l| self.linked.get(l % (L / 2), l / (L / 2)));
        let part = (share * own_law * mean_drive).doubles().iter().sum();

        (laws[0], driven_laws[0]) = (Lanes::ONE, own);
        let (mut start, mut len) = (0, 1);
        for k in 0..degree.saturating_sub(1) {
            let (shift, q, drive) =
                (self.shifts[k] as usize, [high_chances[k], low_chances[k]], drives[k]);
            let (law, after) = laws[start..].split_at_mut(len);
            convolve(after, shift, [(law, q)]);
            let (driven, after) = driven_laws[start..].split_at_mut(len);
            let weighted = [q[0] * drive[0], q[1] * drive[1]];
            convolve(after, shift, [(driven, q), (law, weighted)]);
            (start, len) = (start + len, len + shift);
        }

        ahead.copy_from_slice(Lanes::view(&self.table[..size * L]));
        driven_ahead.fill(Lanes::ZERO);
        for k in (0..degree).rev() {
            let (shift, q, drive) =
                (self.shifts[k] as usize, [high_chances[k], low_chances[k]], drives[k]);
            let (mut high, mut low) = (Lanes::ZERO, Lanes::ZERO);
            for u in 0..len {
                let (weight, driven) = (laws[start + u], driven_laws[start + u]);
                let (if_high, if_low) = (ahead[u], ahead[u + shift]);
                let driven_high = driven_ahead[u] + drive[0] * if_high;
                let driven_low = driven_ahead[u + shift] + drive[1] * if_low;
                high += weight * driven_high + driven * if_high;
                low += weight * driven_low + driven * if_low;
                ahead[u] = mean([if_high, if_low], q);
                driven_ahead[u] = mean([driven_high, driven_low], q);
            }
            self.write_edge_rates(k, high, low);
            if k > 0 {
                len -= self.shifts[k - 1] as usize;
                start -= len;
            }
        }
        self.write_spin_rates(driven_ahead[0] + own * ahead[0]);
        part
    }
}
