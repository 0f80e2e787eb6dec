//! Applies the star kernels to tiles, and carries mean rates from star to star.

use std::borrow::Cow;

use super::bits::variables;
use super::kernels;
use super::layout::{StarBlock, StarLayout, arm_cells};
use crate::laws::{ErrorNorm, product, scatter_bits};
use crate::rate_tables::RateTables;
use crate::state::{Start, TableWriter, places_in, probability_of_one};
use crate::{Equations, Problem};
use cme_core::buffer::{Scattered, Scratch};
use cme_core::error::Result;
use cme_core::monitor::Monitor;
use cme_core::ode::{AnySystem, At, Norms, Point, Summary, System, Tile};
use cme_core::parallel;
use cme_core::simd::{Lanes, Real, WIDE, vectorized};

pub struct StarEquations<T> {
    problem: Problem,
    layout: StarLayout,
    rates: RateTables<T>,
}

/// Runs a kernel with vector instructions, with `W` the width of a block.
macro_rules! for_width {
    ($block:expr, $S:ident, $W:ident => $body:expr) => {
        if $block.spins.len() == WIDE {
            const $W: usize = WIDE;
            vectorized!($S => $body)
        } else {
            const $W: usize = 1;
            vectorized!($S => $body)
        }
    };
}

impl<T: Real> StarEquations<T> {
    pub fn new(problem: Problem, monitor: &Monitor) -> Result<Self> {
        let layout = StarLayout::new(&problem, monitor)?;
        let make = |block| layout.rate_table(block, &problem.dynamics, monitor);
        // The footprint has room for the tables.
        let rates = RateTables::new(&problem, layout.blocks.len(), &make, 0.0, monitor)?;
        Ok(Self { problem, layout, rates })
    }

    /// The rates of a block's centres.
    fn rates(&self, at: At) -> Cow<'_, [T]> {
        self.rates.at(&self.problem, at.tile, at.time)
    }

    /// Copies into each arm of a block the mean rates that the arm's spins have published.
    fn read_messages(block: &StarBlock, exchange: Scattered<T>) {
        let (width, mut sources) = (block.spins.len(), block.sources.iter());
        for (order, first) in block.arms() {
            let cells = first + (width << order)..first + width * arm_cells(order);
            cells
                .zip(&mut sources)
                .for_each(|(cell, &source)| exchange.set(cell, exchange.get(source as usize)));
        }
    }

    /// The magnetization and the energy of each of a block's stars, into its last cells. A star
    /// has an equal share of each of its factors, and its own field.
    fn summarize(
        &self,
        block: &StarBlock,
        values: &[f64],
        with_energy: bool,
        cells: &mut [f64],
        scratch: &mut Scratch,
    ) {
        let (magnetizations, energies) = cells.split_at_mut(block.spins.len());
        for_width!(block, S, W => {
            magnetizations.copy_from_slice(&kernels::magnetization::<S, f64, W>(Lanes::view(values)).0)
        });
        if !with_energy {
            return;
        }
        let graph = &self.problem.quotient.graph;
        for (lane, &spin) in block.spins.iter().enumerate() {
            energies[lane] = -graph.fields[spin] * magnetizations[lane];
        }
        let mut add_arm = |arm: usize, law: &[f64]| {
            for (lane, &spin) in block.spins.iter().enumerate() {
                let edge = self.layout.arms[spin][arm];
                let (factor, order) = (graph.factor_of[edge] as usize, block.shape.orders[arm]);
                let is_negative =
                    graph.couplings.get(factor).is_some_and(|&coupling| coupling < 0.0);
                let is_violated = |&seen: &usize| {
                    graph.gate(factor).of(seen ^ usize::from(graph.negated[edge]), order)
                        != usize::from(is_negative)
                };
                let chances = (0..1 << order)
                    .filter(is_violated)
                    .map(|seen| law[2 * block.spins.len() * seen + lane]);
                energies[lane] += graph.factor_energy(factor, chances.sum()) / order as f64;
            }
        };
        for_width!(block, S, W => kernels::marginals::<S, f64, W>(
            &block.shape,
            Lanes::view(values),
            #[inline(always)] |probability, _| [probability, Lanes::ZERO],
            scratch,
            |arm, sums| add_arm(arm, bytemuck::cast_slice(sums)),
        ));
    }

    /// Each class with its magnetization if `part` is 0, or its energy if it is 1.
    /// `cell(tile, index)` must read what `summarize` wrote for that tile.
    fn summaries<'a>(
        &'a self,
        part: usize,
        cell: impl Fn(usize, usize) -> f64 + Copy + 'a,
    ) -> impl Iterator<Item = (usize, f64)> + 'a {
        self.layout.blocks.iter().enumerate().flat_map(move |(tile, block)| {
            let cells = (part * block.spins.len()..).map(move |index| cell(tile, index));
            block.spins.iter().copied().zip(cells)
        })
    }

    fn total_energy(&self, cell: impl Fn(usize, usize) -> f64 + Copy) -> f64 {
        let quotient = &self.problem.quotient;
        let stars =
            self.summaries(1, cell).map(|(class, energy)| quotient.spins.size_of(class) * energy);
        quotient.model.offset + stars.sum::<f64>()
    }
}

impl<T: Real> System<T> for StarEquations<T> {
    fn tiles(&self) -> Vec<Tile> {
        let tile = |block: &StarBlock| Tile {
            values: block.spins.len() * block.shape.states(),
            cells: block.cells(),
        };
        self.layout.blocks.iter().map(tile).collect()
    }

    fn publish(&self, at: At, values: &[T], cells: &mut [T], scratch: &mut Scratch) {
        let (block, rates, dynamics) =
            (&self.layout.blocks[at.tile], self.rates(at), &self.problem.dynamics);
        let (cells, summary) = cells.split_at_mut(cells.len() - 2 * block.spins.len());
        for_width!(block, S, W => {
            kernels::publish_arms::<S, T, W>(&block.shape, Lanes::view(values), Lanes::view(&rates), cells, scratch)
        });
        // Only a driven rule has the integrator look at a point as a whole.
        if dynamics.drive.is_some() {
            assert!(!T::IS_SINGLE, "a drive needs small probabilities");
            let (values, summary) =
                (bytemuck::cast_slice(values), bytemuck::cast_slice_mut(summary));
            self.summarize(block, values, dynamics.pace.is_some(), summary, scratch);
        }
    }

    fn couple(&self, _time: f64, exchange: &mut [T], monitor: &Monitor) -> Result<Summary> {
        let (exchange, blocks) = (Scattered::new(exchange), &self.layout.blocks);
        parallel::for_each(blocks.len(), 16, monitor, &|tile, _| {
            Self::read_messages(&blocks[tile], exchange);
            Ok(())
        })?;
        let cell = |tile: usize, index: usize| {
            let end = blocks.get(tile + 1).map_or(exchange.size(), |next| next.first_cell);
            exchange.get(end - 2 * blocks[tile].spins.len() + index).double()
        };
        let ups = self.summaries(0, cell).map(|(class, m)| (class, (1.0 + m) / 2.0));
        let energy = self.problem.dynamics.pace.map_or(0.0, |_| self.total_energy(cell));
        let spins = self.problem.quotient.model.spins().max(1) as f64;
        self.problem.watch_prevalence(ups);
        Ok(self.problem.summary(energy / spins))
    }

    fn slope(&self, at: At, values: &[T], cells: &[T], out: &mut [T], _: &mut Scratch) {
        let (block, rates) = (&self.layout.blocks[at.tile], self.rates(at));
        for_width!(block, S, W => {
            let (law, out) = (Lanes::<S, T, W>::view(values), Lanes::view_mut(out));
            kernels::star_slope(&block.shape, law, Lanes::view(&rates), Lanes::view(cells), out)
        })
    }

    fn knots(&self) -> &[f64] {
        &self.problem.dynamics.protocol.knots
    }

    fn time_scale(&self) -> f64 {
        self.problem.time_scale
    }

    fn least_distance(&self) -> f64 {
        self.problem.least_distance()
    }

    fn is_watched(&self, _tile: usize) -> bool {
        true
    }

    fn norms(&self, tile: usize, change: &[T]) -> Norms {
        let block = &self.layout.blocks[tile];
        for_width!(block, S, W => {
            let mut norm = ErrorNorm::<S, T, W>::ZERO;
            norm.add(Lanes::view(change), Lanes::ZERO);
            let magnetizations = kernels::magnetization::<S, T, W>(Lanes::view(change));
            let changes = block.spins.iter().copied().zip(magnetizations.doubles());
            let observed = changes.clone().fold(0.0, |largest: f64, (_, m)| largest.max(m.abs()));
            Norms { observed, shared: self.problem.shared_error(changes), ..norm.norms() }
        })
    }
}

impl<T: Real> Equations for StarEquations<T>
where
    for<'a> &'a dyn System<T>: Into<AnySystem<'a>>,
{
    fn system(&self) -> AnySystem<'_> {
        (self as &dyn System<T>).into()
    }

    fn retune(&mut self, problem: &Problem, monitor: &Monitor) -> Result<bool> {
        self.problem = problem.clone();
        self.rates.refill(problem, monitor).map(|()| true)
    }

    fn start(&self, tile: usize, start: &Start, values: &mut [f64]) {
        let (quotient, block) = (&self.problem.quotient, &self.layout.blocks[tile]);
        let (model, mut law) = (&quotient.model, Vec::new());
        for (lane, &class) in block.spins.iter().enumerate() {
            let spin = quotient.spins.first_of(class);
            let own = variables(quotient, spin);
            if let Some(earlier) = start.earlier {
                let table = earlier.table(earlier.quotient.spins.class_of(spin));
                let places = places_in(&variables(&earlier.quotient, spin), &own);
                law = (0..table.len()).map(|state| table[scatter_bits(state, &places)]).collect();
            } else {
                let m = |spin| start.magnetizations[quotient.spins.class_of(spin)];
                let others = own[1..]
                    .iter()
                    .map(|&e| probability_of_one(m(model.spin_of(e)), model.negated[e]));
                product([probability_of_one(m(spin), false)].into_iter().chain(others), &mut law);
            }
            values[lane..]
                .iter_mut()
                .step_by(block.spins.len())
                .zip(&law)
                .for_each(|(to, from)| *to = *from);
        }
    }

    fn observe(&self, point: &Point, monitor: &Monitor) -> Result<(Vec<f64>, f64)> {
        let (blocks, graph) = (&self.layout.blocks, &self.problem.quotient.graph);
        let seen = point.map(0..blocks.len(), monitor, |tile, values| {
            let mut cells = vec![0.0; 2 * blocks[tile].spins.len()];
            self.summarize(&blocks[tile], values, true, &mut cells, &mut Scratch::default());
            cells
        })?;
        let (mut all, cell) =
            (vec![0.0; graph.spins()], |tile: usize, index: usize| seen[tile][index]);
        self.summaries(0, cell).for_each(|(class, m)| all[class] = m);
        Ok((all, self.total_energy(cell)))
    }

    fn export(&self, tile: usize, values: &[f64], state: TableWriter) {
        let spins = &self.layout.blocks[tile].spins;
        for (lane, &spin) in spins.iter().enumerate() {
            state.fill(spin, 0, values[lane..].iter().step_by(spins.len()));
        }
    }
}
