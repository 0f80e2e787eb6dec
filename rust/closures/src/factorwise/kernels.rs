//! A closure's equations for the blocks of one tile of factors.

use super::{Closure, FactorShape, Vector};
use cme_core::buffer::{Scratch, Upcoming};
use cme_core::model::Gate;
use cme_core::simd::{Quadruples, Real, Simd, unrolled, vectorized};

/// Runs a kernel with vector instructions, in a copy of its own for each common shape.
macro_rules! for_shape {
    ($S:ident, $shape:ident => $body:expr) => {
        for_shape!($S, $shape in (Odd 2) (Odd 3) (Odd 4) (All 2) (All 3) (All 4) => $body)
    };
    ($S:ident, $shape:ident in $(($gate:ident $order:literal))+ => $body:expr) => {
        vectorized!($S => $(if $S::IS_TUNED && $shape == FactorShape::new(Gate::$gate, $order) {
            let $shape = FactorShape { gate: Gate::$gate, order: $order, is_common: true };
            $body
        } else)+ {
            let $shape = FactorShape::new($shape.gate, $shape.order);
            $body
        })
    };
}

pub(super) use for_shape;

/// The table of a block of factors.
#[inline(always)]
pub fn block_table<S: Simd, T: Real, C: Closure>(
    values: &[T],
    order: usize,
    index: usize,
) -> &[Vector<S, T>] {
    &Vector::view(values)[index * C::table_size(order)..][..C::table_size(order)]
}

#[inline(always)]
fn publish_factors<S: Simd, T: Real, C: Closure>(
    shape: FactorShape,
    values: &[T],
    cells: &mut [T],
    mut upcoming: Upcoming,
) {
    let slots: &mut [Quadruples<T>] = bytemuck::cast_slice_mut(cells);
    for (index, slots) in slots.chunks_exact_mut(shape.order).enumerate() {
        let table = block_table::<S, T, C>(values, shape.order, index);
        unrolled!(for k in shape.order, up to 4, if shape.is_common => {
            upcoming.fetch(size_of_val(table) / (3 * shape.order));
            Vector::zip(C::cells(shape, table, k), &mut slots[k]);
        });
    }
}

#[inline(always)]
pub fn factor_slopes<S: Simd, T: Real, C: Closure>(
    shape: FactorShape,
    values: &[T],
    cells: &[T],
    out: &mut [T],
    scratch: &mut Scratch,
) {
    let (order, size) = (shape.order, C::table_size(shape.order));
    let mut upcoming = scratch.upcoming;
    // On the stack the compiler knows that writing `out` cannot change the rates.
    let mut few = [[Vector::<S, T>::ZERO; 4]; 4];
    let rates = if shape.is_common { &mut few[..order] } else { scratch.take(order) };
    for (index, slots) in
        bytemuck::cast_slice::<_, Quadruples<T>>(cells).chunks_exact(order).enumerate()
    {
        unrolled!(for k in order, up to 4, if shape.is_common => {
            upcoming.fetch(2 * size * size_of::<Vector<S, T>>() / (3 * order));
            rates[k] = Vector::unzip(&slots[k]);
        });
        let out = &mut Vector::view_mut(out)[index * size..][..size];
        C::slope(shape, block_table::<S, T, C>(values, order, index), rates, out);
    }
    scratch.upcoming = upcoming;
}

/// One implicit step for the flips of each position in turn, at the rates in `cells`.
#[inline(always)]
pub fn damp_factors<S: Simd, T: Real, C: Closure>(
    shape: FactorShape,
    step: f64,
    cells: &[T],
    change: &mut [T],
) {
    let (slots, size) =
        (bytemuck::cast_slice::<_, Quadruples<T>>(cells), C::table_size(shape.order));
    for (index, slots) in slots.chunks_exact(shape.order).enumerate() {
        let change = &mut Vector::<S, T>::view_mut(change)[index * size..][..size];
        unrolled!(for j in shape.order, up to 4, if shape.is_common => {
            let mut shares = Vector::unzip(&slots[j]);
            for received in 0..2 {
                let [out, back] = [shares[received].max(Vector::ZERO), shares[2 + received].max(Vector::ZERO)];
                let time = Vector::ONE / (Vector::splat(step.recip()) + out + back);
                (shares[received], shares[2 + received]) = (out * time, back * time);
            }
            C::damp(shape, j, &shares, change);
        });
    }
}

pub fn publish_tile<T: Real, C: Closure>(
    shape: FactorShape,
    values: &[T],
    cells: &mut [T],
    upcoming: Upcoming,
) {
    for_shape!(S, shape => publish_factors::<S, T, C>(shape, values, cells, upcoming))
}
