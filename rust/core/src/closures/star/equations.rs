//! Applies the star kernels to tiles, and carries mean rates from star to star.

use rayon::prelude::*;

use super::layout::{Block, Layout};
use super::{kernels, variables};
use crate::buffer::{Scattered, Scratch};
use crate::closures::laws::{Gauge, insert_bit, message_bit, product, remove_bit, scatter_bits};
use crate::closures::state::{Blank, Start, places_in, probability_of_one};
use crate::closures::{Equations, Problem};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::ode::{Norms, Point, Reading, System, Tile};
use crate::simd::{Lanes, WIDE, vectorized};

pub struct StarEquations<'a> {
    problem: &'a Problem<'a>,
    layout: Layout,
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

impl<'a> StarEquations<'a> {
    pub fn new(problem: &'a Problem, monitor: &Monitor) -> Result<Self> {
        Ok(Self { problem, layout: Layout::new(problem.quotient, &problem.dynamics, monitor)? })
    }

    /// Copies into each arm of a block the mean rates that the arm's spins have published.
    fn listen(&self, block: &Block, exchange: Scattered) {
        let (graph, width) = (&self.problem.quotient.graph, block.spins.len());
        for lane in 0..width {
            for (edge, cell) in block.arms(&self.layout, lane) {
                let members = graph.factors.span(graph.factor_of[edge] as usize);
                let (order, own, sign) = (members.len(), edge - members.start, graph.negated[edge]);
                let others = members.enumerate().filter(|&(k, _)| k != own);
                for (row, (k, other)) in others.enumerate() {
                    let (source, step) = self.layout.sources[other];
                    let first = block.first_cell + cell + width * ((2 + row) << order);
                    for seen in 0..1 << order {
                        let state = insert_bit(seen >> 1, own, seen & 1 ^ usize::from(sign));
                        let centre = state >> k & 1 ^ usize::from(graph.negated[other]);
                        let theirs = remove_bit(state, k) << 1 | centre;
                        exchange.set(first + width * seen, exchange.get(source + step * theirs));
                    }
                }
            }
        }
    }

    /// The energy of a block's stars, given its published cells. Each has an equal share of its
    /// factors, and its own field.
    fn energy(&self, block: &Block, magnetizations: &[f64], cell: impl Fn(usize) -> f64) -> f64 {
        let (quotient, width) = (self.problem.quotient, block.spins.len());
        let graph = &quotient.graph;
        let of_star = |(lane, &spin): (usize, &usize)| {
            let mut energy = -graph.fields[spin] * magnetizations[lane];
            for (edge, first) in block.arms(&self.layout, lane) {
                let (factor, order) = (graph.factor_of[edge] as usize, graph.order_at(edge));
                let is_negative =
                    graph.couplings.get(factor).is_some_and(|&coupling| coupling < 0.0);
                let is_violated = |&seen: &usize| {
                    let bits = seen ^ usize::from(graph.negated[edge]);
                    message_bit(graph.is_clause(factor), bits, order) != usize::from(is_negative)
                };
                let chances = (0..1 << order)
                    .filter(is_violated)
                    .map(|seen| cell(first + width * ((1 << order) + seen)));
                energy += graph.factor_energy(factor, chances.sum()) / order as f64;
            }
            quotient.spins.size_of(spin) * energy
        };
        block.spins.iter().enumerate().map(of_star).sum()
    }
}

/// The published magnetization of each centre. It follows the arms' cells.
fn magnetizations(block: &Block, cell: impl Fn(usize) -> f64) -> Vec<f64> {
    (block.cells() - block.spins.len()..block.cells()).map(cell).collect()
}

impl System for StarEquations<'_> {
    fn tiles(&self) -> Vec<Tile> {
        let tile = |block: &Block| Tile {
            values: block.spins.len() * block.states(),
            cells: block.cells(),
        };
        self.layout.blocks.iter().map(tile).collect()
    }

    fn publish(&self, tile: usize, values: &[f64], cells: &mut [f64], scratch: &mut Scratch) {
        let block = &self.layout.blocks[tile];
        let rates = &self.layout.rates[block.rates];
        for_width!(block, S, W => {
            let (law, cells) = (Lanes::<S, W>::view(values), Lanes::view_mut(cells));
            let (magnetization, arms) = cells.split_last_mut().expect("a star has a centre");
            *magnetization = kernels::magnetization(law);
            kernels::publish(&block.orders, law, Lanes::view(rates), arms, scratch)
        })
    }

    fn couple(&self, exchange: &mut [f64], monitor: &Monitor) -> Result<Reading> {
        let (exchange, is_focused) =
            (Scattered::new(exchange), self.problem.dynamics.rule.is_focused());
        let visit = |block: &Block| {
            monitor.check()?;
            self.listen(block, exchange);
            let cell = |index| exchange.get(block.first_cell + index);
            Ok(if is_focused {
                self.energy(block, &magnetizations(block, cell), cell)
            } else {
                0.0
            })
        };
        let energies: Vec<f64> =
            self.layout.blocks.par_iter().with_min_len(4).map(visit).collect::<Result<_>>()?;
        let model = &self.problem.quotient.model;
        let energy = (model.offset + energies.iter().sum::<f64>()) / model.spins().max(1) as f64;
        let ups = self.layout.blocks.iter().flat_map(|block| {
            let centres = magnetizations(block, |index| exchange.get(block.first_cell + index));
            block.spins.iter().copied().zip(centres.into_iter().map(|m| (1.0 + m) / 2.0))
        });
        Ok(Reading {
            margin: if is_focused { energy } else { f64::INFINITY },
            scale: self.problem.scale(ups),
        })
    }

    fn slope(&self, tile: usize, values: &[f64], cells: &[f64], out: &mut [f64], _: &mut Scratch) {
        let block = &self.layout.blocks[tile];
        let rates = &self.layout.rates[block.rates];
        for_width!(block, S, W => {
            let (law, out) = (Lanes::<S, W>::view(values), Lanes::view_mut(out));
            kernels::slope(&block.orders, law, Lanes::view(rates), Lanes::view(cells), out)
        })
    }

    fn time_scale(&self) -> f64 {
        self.problem.time_scale()
    }

    fn least_margin(&self) -> f64 {
        self.problem.least_margin()
    }

    fn norms(&self, tile: usize, change: &[f64]) -> Norms {
        let block = &self.layout.blocks[tile];
        for_width!(block, S, W => {
            let mut gauge = Gauge::<S, W>::new();
            gauge.add(Lanes::view(change), Lanes::ZERO);
            let magnetizations = kernels::magnetization::<S, W>(Lanes::view(change));
            let changes = block.spins.iter().copied().zip(magnetizations.0);
            Norms { shared: self.problem.mean_size(changes), ..gauge.norms() }
        })
    }
}

impl Equations for StarEquations<'_> {
    fn start(&self, tile: usize, start: &Start, values: &mut [f64]) {
        let (quotient, block) = (self.problem.quotient, &self.layout.blocks[tile]);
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
            let (block, mut cells) = (&blocks[tile], vec![0.0; blocks[tile].cells()]);
            self.publish(tile, values, &mut cells, &mut Scratch::default());
            let centres = magnetizations(block, |index| cells[index]);
            (self.energy(block, &centres, |index| cells[index]), centres)
        })?;
        let mut all = vec![0.0; graph.spins()];
        for (block, (_, centres)) in blocks.iter().zip(&seen) {
            block.spins.iter().zip(centres).for_each(|(&spin, &m)| all[spin] = m);
        }
        Ok((all, graph.offset + seen.iter().map(|(energy, _)| energy).sum::<f64>()))
    }

    fn export(&self, tile: usize, values: &[f64], state: Blank) {
        let spins = &self.layout.blocks[tile].spins;
        for (lane, &spin) in spins.iter().enumerate() {
            state.fill(spin, 0, values[lane..].iter().step_by(spins.len()));
        }
    }
}
