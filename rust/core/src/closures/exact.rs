//! The full master equation. Its one table is the law of all spins, with bit `i` for spin `i` down.

use fearless_simd::Fallback;
use rayon::prelude::*;

use super::laws::{Gauge, marginal};
use super::state::{Blank, Start, probability_of_one};
use super::{Equations, Footprint, Method, Problem, State};
use crate::buffer::{Buffer, Scratch};
use crate::error::{Result, ensure};
use crate::limits::MAX_EXACT_SPINS;
use crate::model::Model;
use crate::monitor::Monitor;
use crate::ode::{Norms, Point, Reading, System, Tile};
use crate::simd::{Lanes, vectorized};

const TILE_SPINS: usize = 10;

pub struct Exact;

impl Method for Exact {
    fn name(&self) -> &'static str {
        "exact"
    }

    fn is_reducible(&self) -> bool {
        false
    }

    fn check(&self, model: &Model) -> Result<()> {
        ensure!(
            model.spins() <= MAX_EXACT_SPINS,
            "method \"exact\" follows all 2^n states and takes at most {MAX_EXACT_SPINS} spins, \
             not {}; use \"pair\", \"star\" or simulate (kmc)",
            model.spins()
        );
        Ok(())
    }

    fn footprint(&self, graph: &Model) -> Footprint {
        let (n, states) = (graph.spins() as f64, (graph.spins() as f64).exp2());
        Footprint { values: states, cells: 2.0 * states, fixed: 8.0 * (n + 1.0) * states }
    }

    fn table_sizes(&self, graph: &Model) -> Vec<usize> {
        vec![1 << graph.spins()]
    }

    fn equations<'a>(
        &self,
        problem: &'a Problem,
        _reserved: f64,
        monitor: &Monitor,
    ) -> Result<Box<dyn Equations + 'a>> {
        Ok(Box::new(MasterEquation::new(problem, monitor)?))
    }

    fn factor_law(&self, state: &State, factor: usize) -> Vec<f64> {
        let model = &state.quotient.model;
        let edges = || model.factors.span(factor);
        let flips =
            edges().rev().fold(0, |flips, edge| flips << 1 | usize::from(model.negated[edge]));
        marginal(
            state.table(0),
            &edges().map(|edge| model.spin_of(edge)).collect::<Vec<_>>(),
            flips,
        )
    }
}

/// A tile's cells hold a copy of its probabilities, and then their slopes.
struct MasterEquation<'a> {
    problem: &'a Problem<'a>,
    spins: usize,
    /// States in a tile.
    width: usize,
    /// For each tile, a row of rates for each spin, and last a row of energies.
    rows: Buffer<f64>,
}

impl<'a> MasterEquation<'a> {
    fn new(problem: &'a Problem, monitor: &Monitor) -> Result<Self> {
        let dynamics = &problem.dynamics;
        let (spins, is_focused) = (dynamics.model.spins(), dynamics.rule.is_focused());
        let width = 1 << spins.min(TILE_SPINS);
        let mut rows = Buffer::zeroed((spins + 1) << spins)?;
        rows.par_chunks_mut((spins + 1) * width).enumerate().try_for_each(|(tile, rows)| {
            for x in 0..width {
                monitor.check()?;
                let down = |spin: usize| (tile * width + x) >> spin & 1 == 1;
                let energy = dynamics.model.energy(down);
                // At zero energy every drive of a focused rule is 0.
                let speed = if is_focused && energy > 0.0 { spins as f64 / energy } else { 1.0 };
                for spin in 0..spins {
                    rows[spin * width + x] = speed * dynamics.rate_in(spin, down);
                }
                rows[spins * width + x] = energy;
            }
            Ok(())
        })?;
        Ok(Self { problem, spins, width, rows })
    }

    #[inline(always)]
    fn row(&self, tile: usize, row: usize) -> &[f64] {
        &self.rows[(tile * (self.spins + 1) + row) * self.width..][..self.width]
    }

    #[inline(always)]
    fn net_flow(&self, tile: usize, laws: &[&[f64]], out: &mut [f64]) {
        out.fill(0.0);
        for spin in 0..self.spins {
            // Flipping a spin moves either within the tile, or to the same place in another.
            let (other, within) = (tile ^ ((1 << spin) / self.width), (1 << spin) % self.width);
            let (rates, back) = (self.row(tile, spin), self.row(other, spin));
            let run = if within > 0 { within } else { self.width };
            for (index, out) in out.chunks_exact_mut(run).enumerate() {
                let (here, there) = (index * run, (index * run) ^ within);
                let leaving = rates[here..][..run].iter().zip(&laws[tile][here..][..run]);
                let arriving = back[there..][..run].iter().zip(&laws[other][there..][..run]);
                for (out, (leaving, arriving)) in out.iter_mut().zip(leaving.zip(arriving)) {
                    *out += arriving.0 * arriving.1 - leaving.0 * leaving.1;
                }
            }
        }
    }
}

impl System for MasterEquation<'_> {
    fn tiles(&self) -> Vec<Tile> {
        vec![Tile { values: self.width, cells: 2 * self.width }; (1 << self.spins) / self.width]
    }

    fn publish(&self, _tile: usize, values: &[f64], cells: &mut [f64], _: &mut Scratch) {
        cells[..self.width].copy_from_slice(values);
    }

    fn couple(&self, exchange: &mut [f64], monitor: &Monitor) -> Result<Reading> {
        let halves =
            exchange.chunks_mut(2 * self.width).map(|cells| cells.split_at_mut(self.width));
        let (laws, slopes): (Vec<&[f64]>, Vec<_>) =
            halves.map(|(law, slope)| (&*law, slope)).unzip();
        slopes.into_par_iter().enumerate().try_for_each(|(tile, out)| {
            monitor.check().map(|()| vectorized!(self.net_flow(tile, &laws, out)))
        })?;
        Ok(Reading::default())
    }

    fn slope(
        &self,
        _tile: usize,
        _values: &[f64],
        cells: &[f64],
        out: &mut [f64],
        _: &mut Scratch,
    ) {
        out.copy_from_slice(&cells[self.width..]);
    }

    fn time_scale(&self) -> f64 {
        self.problem.time_scale() / self.spins.max(1) as f64
    }

    /// The states are so many that only their summed change says anything about a spin.
    fn norms(&self, _tile: usize, change: &[f64]) -> Norms {
        let mut gauge = Gauge::<Fallback, 1>::new();
        gauge.add(Lanes::view(change), Lanes::ZERO);
        let error = gauge.norms().error;
        Norms { error, shared: 0.0, largest: error / 2.0 }
    }

    fn join(&self, first: Norms, second: Norms) -> Norms {
        Norms {
            error: first.error + second.error,
            shared: 0.0,
            largest: first.largest + second.largest,
        }
    }
}

impl Equations for MasterEquation<'_> {
    fn start(&self, tile: usize, start: &Start, values: &mut [f64]) {
        for (state, value) in (tile * self.width..).zip(values) {
            let chance = |(spin, &m): (usize, &f64)| probability_of_one(m, state >> spin & 1 == 0);
            *value = match start.earlier {
                Some(earlier) => earlier.table(0)[state],
                None => start.magnetizations.iter().enumerate().map(chance).product(),
            };
        }
    }

    fn observe(&self, point: &Point, monitor: &Monitor) -> Result<(Vec<f64>, f64)> {
        let tiles = point.map(0..(1 << self.spins) / self.width, monitor, |tile, law| {
            let mut sums = vec![0.0; self.spins + 1];
            for ((state, &p), energy) in
                (tile * self.width..).zip(law).zip(self.row(tile, self.spins))
            {
                (0..self.spins).for_each(|i| sums[i] += if state >> i & 1 == 1 { -p } else { p });
                sums[self.spins] += p * energy;
            }
            sums
        })?;
        let total = |index: usize| tiles.iter().map(|sums| sums[index]).sum();
        Ok(((0..self.spins).map(total).collect(), total(self.spins)))
    }

    fn export(&self, tile: usize, values: &[f64], state: Blank) {
        state.fill(0, tile * self.width, values.iter());
    }
}
