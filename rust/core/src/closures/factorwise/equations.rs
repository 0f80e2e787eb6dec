//! Applies a closure's kernels to tiles, beside the local master equation of the spins.

use std::marker::PhantomData;

use super::layout::{Contents, Layout};
use super::{Closure, Shape, Vector, table_of};
use crate::buffer::{Scattered, Scratch};
use crate::closures::averages::Averages;
use crate::closures::laws::Gauge;
use crate::closures::state::{Blank, Start, probability_of_one};
use crate::closures::{Equations, Problem};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::ode::{Norms, Point, Reading, System, Tile};
use crate::simd::{Quadruples, Simd, WIDE, specialized, unrolled, vectorized};

pub struct FactorEquations<'a, C> {
    problem: &'a Problem<'a>,
    layout: Layout,
    averages: Averages,
    closure: PhantomData<fn() -> C>,
}

/// Runs a kernel with vector instructions, in a copy of its own for each common shape.
macro_rules! for_shape {
    ($S:ident, $shape:ident => $body:expr) => {{
        let Shape { is_clause, order } = $shape;
        vectorized!($S => specialized!(order in [2, 3, 4] => specialized!(is_clause in [true] => {
            let $shape = Shape { is_clause, order };
            $body
        })))
    }};
}

#[inline(always)]
fn chance_of_one(magnetizations: &[f64], literal: u32) -> f64 {
    probability_of_one(magnetizations[literal as usize / 2], literal % 2 == 1)
}

/// The table of a block of factors.
#[inline(always)]
fn block<S: Simd, C: Closure>(values: &[f64], order: usize, index: usize) -> &[Vector<S>] {
    &Vector::view(values)[index * C::table_size(order)..][..C::table_size(order)]
}

#[inline(always)]
fn publish_factors<S: Simd, C: Closure>(shape: Shape, values: &[f64], cells: &mut [f64]) {
    let slots: &mut [Quadruples] = bytemuck::cast_slice_mut(cells);
    for (index, slots) in slots.chunks_exact_mut(shape.order).enumerate() {
        let table = block::<S, C>(values, shape.order, index);
        unrolled!(for k in shape.order, if shape.is_common() => {
            let ([a, b], [c, d]) = (C::message(shape, table, k, 0), C::message(shape, table, k, 1));
            Vector::zip([a, b, c, d], &mut slots[k]);
        });
    }
}

#[inline(always)]
fn factor_slopes<S: Simd, C: Closure>(
    shape: Shape,
    values: &[f64],
    cells: &[f64],
    out: &mut [f64],
    scratch: &mut Scratch,
) {
    let (order, size) = (shape.order, C::table_size(shape.order));
    // On the stack the compiler knows that writing `out` cannot change the rates.
    let mut few = [[Vector::<S>::ZERO; 4]; 4];
    let rates = if shape.is_common() { &mut few[..order] } else { scratch.take(order) };
    for (index, slots) in
        bytemuck::cast_slice::<_, Quadruples>(cells).chunks_exact(order).enumerate()
    {
        unrolled!(for k in order, if shape.is_common() => rates[k] = Vector::unzip(&slots[k]));
        let out = &mut Vector::view_mut(out)[index * size..][..size];
        C::slope(shape, block::<S, C>(values, order, index), rates, out);
    }
}

impl<'a, C: Closure> FactorEquations<'a, C> {
    pub fn new(problem: &'a Problem, reserved: f64, monitor: &Monitor) -> Result<Self> {
        let (mut layout, cells) = Layout::new(problem.quotient, C::table_size, monitor)?;
        let averages = Averages::new(problem, &cells, reserved, monitor)?;
        layout.tiles.push(Tile { values: 0, cells: averages.padding });
        layout.contents.push(Contents::Padding);
        Ok(Self { problem, layout, averages, closure: PhantomData })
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

    /// The energy of a tile's factors. Each of their spins has a say in their laws.
    fn factor_energy(&self, tile: usize, values: &[f64], magnetizations: &[f64]) -> f64 {
        let Contents::Factors(shape, ..) = self.layout.contents[tile] else { return 0.0 };
        let mut cells = vec![0.0; self.layout.tiles[tile].cells];
        self.publish(tile, values, &mut cells, &mut Scratch::default());
        let slots: &[Quadruples] = bytemuck::cast_slice(&cells);
        let energy = |(lane, (literals, weight)): (usize, (&[u32], f64))| {
            // The chance that all literals are false, or that the product is -1, times the order.
            let mut sum = 0.0;
            for (k, &literal) in literals.iter().enumerate() {
                let one = chance_of_one(magnetizations, literal);
                let heard = slots[lane / WIDE * shape.order + k][lane % WIDE];
                sum += if shape.is_clause {
                    one * heard[3]
                } else {
                    (1.0 - one) * heard[1] + one * heard[2]
                };
            }
            let chance = sum / shape.order as f64;
            weight * if shape.is_clause { chance } else { 2.0 * chance - 1.0 }
        };
        self.layout.factors_of(tile).enumerate().map(energy).sum()
    }
}

impl<C: Closure> System for FactorEquations<'_, C> {
    fn tiles(&self) -> Vec<Tile> {
        self.layout.tiles.clone()
    }

    fn publish(&self, tile: usize, values: &[f64], cells: &mut [f64], _: &mut Scratch) {
        match self.layout.contents[tile] {
            Contents::Padding => cells.as_chunks_mut().0.fill([1.0, 0.0]),
            Contents::Spins(_) => {
                for (cells, &m) in cells.as_chunks_mut().0.iter_mut().zip(values) {
                    *cells = [(1.0 + m) / 2.0, (1.0 - m) / 2.0];
                }
            }
            Contents::Factors(shape, ..) => {
                for_shape!(S, shape => publish_factors::<S, C>(shape, values, cells))
            }
        }
    }

    fn couple(&self, exchange: &mut [f64], monitor: &Monitor) -> Result<Reading> {
        let ups = exchange.iter().step_by(2).take(self.problem.quotient.graph.spins());
        let scale = self.problem.scale(ups.copied().enumerate());
        let exchange = Scattered::new(exchange);
        let energy = self.averages.answer(exchange, monitor)?;
        for &(from, to) in &self.layout.copies {
            (0..4).for_each(|cell| {
                exchange.set(to as usize + cell, exchange.get(from as usize + cell))
            });
        }
        for &first in &self.layout.idle {
            (0..4).for_each(|cell| exchange.set(first as usize + cell, 0.0));
        }
        Ok(Reading {
            margin: if self.problem.dynamics.rule.is_focused() { energy } else { f64::INFINITY },
            scale,
        })
    }

    fn slope(
        &self,
        tile: usize,
        values: &[f64],
        cells: &[f64],
        out: &mut [f64],
        scratch: &mut Scratch,
    ) {
        match self.layout.contents[tile] {
            Contents::Padding => {}
            Contents::Spins(ref spins) => {
                for ((out, &m), [up, down]) in out.iter_mut().zip(values).zip(cells.as_chunks().0) {
                    *out = (1.0 - m) * down - (1.0 + m) * up;
                }
                out[spins.len()..].fill(0.0);
            }
            Contents::Factors(shape, ..) => {
                for_shape!(S, shape => factor_slopes::<S, C>(shape, values, cells, out, scratch))
            }
        }
    }

    fn time_scale(&self) -> f64 {
        self.problem.time_scale()
    }

    fn least_margin(&self) -> f64 {
        self.problem.least_margin()
    }

    fn norms(&self, tile: usize, change: &[f64]) -> Norms {
        match self.layout.contents[tile] {
            Contents::Padding => Norms::default(),
            Contents::Spins(ref spins) => vectorized!(S => {
                let mut gauge = Gauge::new();
                for &m in Vector::<S>::view(change) {
                    let half = m * Vector::splat(0.5);
                    gauge.add(&[half], half);
                }
                let shared = self.problem.mean_size(spins.clone().zip(change.iter().copied()));
                Norms { shared, ..gauge.norms() }
            }),
            Contents::Factors(shape, ref members, _) => for_shape!(S, shape => {
                let mut gauge = Gauge::new();
                for index in 0..members.len().div_ceil(WIDE) {
                    C::measure(shape.order, block::<S, C>(change, shape.order, index), &mut gauge);
                }
                let norms = gauge.norms();
                Norms { error: C::SENSITIVITY * norms.error, ..norms }
            }),
        }
    }
}

impl<C: Closure> Equations for FactorEquations<'_, C> {
    fn start(&self, tile: usize, start: &Start, values: &mut [f64]) {
        let shape = match &self.layout.contents[tile] {
            Contents::Factors(shape, ..) => *shape,
            Contents::Padding => return,
            Contents::Spins(spins) => {
                return values[..spins.len()].copy_from_slice(&start.magnetizations[spins.clone()]);
            }
        };
        let quotient = self.problem.quotient;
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
        let of_tile = |tile, values: &[f64]| self.factor_energy(tile, values, &magnetizations);
        let factors: f64 = point.map(split..end, monitor, of_tile)?.iter().sum();
        let energy = factors + self.problem.field_energy(&magnetizations);
        Ok((magnetizations, energy))
    }

    fn export(&self, tile: usize, values: &[f64], state: Blank) {
        for (class, place) in self.members(tile) {
            state.fill(class, 0, values.iter().skip(place).step_by(WIDE));
        }
    }
}
