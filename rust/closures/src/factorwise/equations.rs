//! Applies a closure's kernels to tiles, beside the local master equation of the spins.

use std::marker::PhantomData;

use super::layout::{Contents, Layout};
use super::{Closure, FactorShape, Vector, table_of};
use crate::averages::Averages;
use crate::laws::ErrorNorm;
use crate::state::{Start, TableWriter, probability_of_one};
use crate::{Equations, Problem, evenness};
use cme_core::buffer::{Scattered, Scratch, Upcoming};
use cme_core::error::Result;
use cme_core::model::Gate;
use cme_core::monitor::Monitor;
use cme_core::ode::{AnySystem, At, Norms, Point, Summary, System, Tile};
use cme_core::simd::{Quadruples, Real, Simd, WIDE, unrolled, vectorized};

pub struct FactorEquations<C, T> {
    problem: Problem,
    layout: Layout,
    averages: Averages<T>,
    closure: PhantomData<fn() -> C>,
}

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

#[inline(always)]
fn chance_of_one(magnetizations: &[f64], literal: u32) -> f64 {
    probability_of_one(magnetizations[literal as usize / 2], literal % 2 == 1)
}

/// The table of a block of factors.
#[inline(always)]
fn block_table<S: Simd, T: Real, C: Closure>(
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
            let ([a, b], [c, d]) = (C::message(shape, table, k, 0), C::message(shape, table, k, 1));
            Vector::zip([a, b, c, d], &mut slots[k]);
        });
    }
}

#[inline(always)]
fn factor_slopes<S: Simd, T: Real, C: Closure>(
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
fn damp_factors<S: Simd, T: Real, C: Closure>(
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

fn publish_tile<T: Real, C: Closure>(
    shape: FactorShape,
    values: &[T],
    cells: &mut [T],
    upcoming: Upcoming,
) {
    for_shape!(S, shape => publish_factors::<S, T, C>(shape, values, cells, upcoming))
}

impl<C: Closure, T: Real> FactorEquations<C, T> {
    pub fn new(problem: Problem, reserved: f64, monitor: &Monitor) -> Result<Self> {
        let (mut layout, cells) = Layout::new(&problem, C::table_size, monitor)?;
        let averages = Averages::new(&problem, &cells, reserved, monitor)?;
        layout.tiles.push(Tile { values: 0, cells: averages.padding });
        layout.contents.push(Contents::Padding);
        Ok(Self { problem, layout, averages, closure: PhantomData })
    }

    /// Of being up and down, for a spin whose magnetization is `m` above [`Problem::rest`].
    #[inline(always)]
    fn twice_the_chances(&self, m: T) -> [T; 2] {
        let rest = self.problem.rest();
        [T::of(1.0 + rest) + m, T::of(1.0 - rest) - m]
    }

    /// Each factor of a tile, with the index of the first of its values. The others follow at
    /// steps of [`WIDE`].
    fn members(&self, tile: usize) -> impl Iterator<Item = (usize, usize)> + '_ {
        let (size, members) = match &self.layout.contents[tile] {
            Contents::Spins(_) | Contents::Padding => (0, 0..0),
            Contents::Factors(shape, members, _) => (C::table_size(shape.order), members.clone()),
        };
        let place = move |lane| lane / WIDE * WIDE * size + lane % WIDE;
        self.layout.factors[members].iter().enumerate().map(move |(l, &a)| (a as usize, place(l)))
    }

    /// The energy of a tile's factors. Each law is the mean of its spins' estimates of it.
    fn factor_energy(&self, tile: usize, values: &[f64], magnetizations: &[f64]) -> f64 {
        let Contents::Factors(shape, ..) = self.layout.contents[tile] else { return 0.0 };
        let mut cells = vec![0.0; self.layout.tiles[tile].cells];
        // However a term acts, its energy is in its parity.
        let is_clause = shape.gate == Gate::All;
        let gate = if is_clause { Gate::All } else { Gate::Odd };
        publish_tile::<f64, C>(
            FactorShape { gate, ..shape },
            values,
            &mut cells,
            Upcoming::default(),
        );
        let slots: &[Quadruples<f64>] = bytemuck::cast_slice(&cells);
        let energy = |(lane, (literals, weight)): (usize, (&[u32], f64))| {
            // The chance that all literals are false, or that the product is -1, times the order.
            let mut sum = 0.0;
            for (k, &literal) in literals.iter().enumerate() {
                let one = chance_of_one(magnetizations, literal);
                let received = slots[lane / WIDE * shape.order + k][lane % WIDE];
                sum += if is_clause {
                    one * received[3]
                } else {
                    (1.0 - one) * received[1] + one * received[2]
                };
            }
            let chance = sum / shape.order as f64;
            weight * if is_clause { chance } else { 2.0 * chance - 1.0 }
        };
        self.layout.factors_of(tile).enumerate().map(energy).sum()
    }
}

impl<C: Closure, T: Real> System<T> for FactorEquations<C, T> {
    fn tiles(&self) -> Vec<Tile> {
        self.layout.tiles.clone()
    }

    fn publish(&self, At { tile, .. }: At, values: &[T], cells: &mut [T], scratch: &mut Scratch) {
        match self.layout.contents[tile] {
            Contents::Padding => cells.as_chunks_mut().0.fill([T::ONE, T::ZERO]),
            Contents::Spins(_) => {
                for (cells, &m) in cells.as_chunks_mut().0.iter_mut().zip(values) {
                    *cells = self.twice_the_chances(m).map(|twice| twice * T::of(0.5));
                }
            }
            Contents::Factors(shape, ..) => {
                publish_tile::<T, C>(shape, values, cells, scratch.upcoming)
            }
        }
    }

    fn couple(&self, time: f64, exchange: &mut [T], monitor: &Monitor) -> Result<Summary> {
        let (exchange, spins) = (Scattered::new(exchange), self.problem.quotient.graph.spins());
        self.problem
            .watch_prevalence((0..spins).map(|spin| (spin, exchange.get(2 * spin).double())));
        let energy =
            self.averages.average(&self.problem.dynamics.protocol, time, exchange, monitor)?;
        if self.problem.is_even {
            // Flipping all spins reverses the two cells of a spin, and the four of an edge.
            let (first, last) = (2 * spins.next_multiple_of(WIDE), exchange.size());
            evenness::mirror(exchange, 0..first, 2);
            evenness::mirror(exchange, first..last, 4);
        }
        for &(from, to) in &self.layout.copies {
            (0..4).for_each(|cell| {
                exchange.set(to as usize + cell, exchange.get(from as usize + cell))
            });
        }
        for &first in &self.layout.idle {
            (0..4).for_each(|cell| exchange.set(first as usize + cell, T::ZERO));
        }
        Ok(self.problem.summary(energy))
    }

    fn slope(
        &self,
        At { tile, .. }: At,
        values: &[T],
        cells: &[T],
        out: &mut [T],
        scratch: &mut Scratch,
    ) {
        match self.layout.contents[tile] {
            Contents::Padding => {}
            Contents::Spins(ref spins) => {
                for ((out, &m), &[up, down]) in out.iter_mut().zip(values).zip(cells.as_chunks().0)
                {
                    let [if_up, if_down] = self.twice_the_chances(m);
                    *out = if_down * down - if_up * up;
                }
                out[spins.len()..].fill(T::ZERO);
            }
            Contents::Factors(shape, ..) => {
                for_shape!(S, shape => factor_slopes::<S, T, C>(shape, values, cells, out, scratch))
            }
        }
    }

    fn knots(&self) -> &[f64] {
        &self.problem.dynamics.protocol.knots
    }

    fn has_fast_decay(&self) -> bool {
        self.problem.has_fast_spins
    }

    fn damp(&self, tile: usize, step: f64, cells: &[T], change: &mut [T]) {
        match self.layout.contents[tile] {
            Contents::Padding => {}
            Contents::Spins(ref spins) => {
                for (m, &[up, down]) in change[..spins.len()].iter_mut().zip(cells.as_chunks().0) {
                    *m = T::of(m.double() / (1.0 + step * (up + down).double().max(0.0)));
                }
            }
            Contents::Factors(shape, ..) => {
                for_shape!(S, shape in (Odd 2) => damp_factors::<S, T, C>(shape, step, cells, change))
            }
        }
    }

    fn time_scale(&self) -> f64 {
        self.problem.time_scale
    }

    fn least_distance(&self) -> f64 {
        self.problem.least_distance()
    }

    fn is_watched(&self, tile: usize) -> bool {
        tile < self.layout.spin_tiles
    }

    fn norms(&self, tile: usize, change: &[T]) -> Norms {
        match self.layout.contents[tile] {
            Contents::Padding => Norms::default(),
            Contents::Spins(ref spins) => vectorized!(S => {
                let mut norm = ErrorNorm::ZERO;
                for &m in Vector::<S, T>::view(change) {
                    let half = m * Vector::splat(0.5);
                    norm.add(&[half], half);
                }
                let shared = self.problem.shared_error(spins.clone().zip(change.iter().map(|m| m.double())));
                let norms = norm.norms();
                Norms { observed: norms.error, shared, ..norms }
            }),
            Contents::Factors(shape, ref members, _) => for_shape!(S, shape => {
                let mut norm = ErrorNorm::ZERO;
                for index in 0..members.len().div_ceil(WIDE) {
                    C::measure(shape.order, block_table::<S, T, C>(change, shape.order, index), &mut norm);
                }
                let norms = norm.norms();
                Norms { error: C::SENSITIVITY * norms.error, ..norms }
            }),
        }
    }
}

impl<C: Closure, T: Real> Equations for FactorEquations<C, T>
where
    for<'a> &'a dyn System<T>: Into<AnySystem<'a>>,
{
    fn system(&self) -> AnySystem<'_> {
        (self as &dyn System<T>).into()
    }

    fn retune(&mut self, problem: &Problem, monitor: &Monitor) -> Result<bool> {
        let fits = self.averages.refill(problem, monitor)?;
        if fits {
            self.problem = problem.clone();
        }
        Ok(fits)
    }

    fn start(&self, tile: usize, start: &Start, values: &mut [f64]) {
        let shape = match &self.layout.contents[tile] {
            Contents::Factors(shape, ..) => *shape,
            Contents::Padding => return,
            Contents::Spins(spins) => {
                let pairs = values.iter_mut().zip(&start.magnetizations[spins.clone()]);
                return pairs.for_each(|(value, m)| *value = m - self.problem.rest());
            }
        };
        let quotient = &self.problem.quotient;
        let (mut table, mut scratch, mut ones, mut edges) = Default::default();
        for ((class, place), (literals, _)) in self.members(tile).zip(self.layout.factors_of(tile))
        {
            if let Some(earlier) = start.earlier {
                let factor = quotient.factors.first_of(class);
                quotient.arrange(factor, &mut edges);
                table = table_of::<C>(earlier, factor, &edges);
            } else {
                Vec::clear(&mut ones);
                ones.extend(
                    literals.iter().map(|&literal| chance_of_one(&start.magnetizations, literal)),
                );
                C::independent(shape, &ones, &mut table, &mut scratch);
            }
            table
                .iter()
                .enumerate()
                .for_each(|(index, &value)| values[place + WIDE * index] = value);
        }
    }

    fn observe(&self, point: &Point, monitor: &Monitor) -> Result<(Vec<f64>, f64)> {
        let (split, end) = (self.layout.spin_tiles, self.layout.tiles.len());
        let mut magnetizations =
            point.map(0..split, monitor, |_, values| values.to_vec())?.concat();
        magnetizations.truncate(self.problem.quotient.graph.spins());
        magnetizations.iter_mut().for_each(|m| *m += self.problem.rest());
        let of_tile = |tile, values: &[f64]| self.factor_energy(tile, values, &magnetizations);
        let factors: f64 = point.map(split..end, monitor, of_tile)?.iter().sum();
        let energy = factors + self.problem.field_energy(&magnetizations);
        Ok((magnetizations, energy))
    }

    fn export(&self, tile: usize, values: &[f64], state: TableWriter) {
        for (class, place) in self.members(tile) {
            state.fill(class, 0, values.iter().skip(place).step_by(WIDE));
        }
    }
}
