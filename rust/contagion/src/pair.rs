//! The pair closure. Node `j` of a pair with `i` makes a transition from `x`, induced by `c`, at
//! its rate times
//!
//! ```text
//! J_ij [i is in c] + sum over its other neighbours l of J_lj P_jl(x, c) / P_j(x)
//! ```
//!
//! Each node has its own law besides, for which the sum runs over all neighbours. That sum is the
//! *pressure* on it.
//!
//! A tile holds nodes or pairs, with a row of values for each of their states. Its cells are a
//! header, and then a pressure for each node or end of a pair and each induced transition. A node
//! publishes its chance to be a carrier in the first of its own.

use std::ops::Range;

use cme_core::buffer::{Scattered, Scratch};
use cme_core::error::Result;
use cme_core::monitor::Monitor;
use cme_core::ode::{At, Norms, Point, Summary, System, Tile};
use cme_core::parallel;
use cme_core::prevalence::Prevalence;

use crate::solve::Equations;
use crate::{Laws, Process};

/// Nodes or pairs in a tile.
const WIDTH: usize = 128;

/// The header holds the time.
const HEADER: usize = 1;

/// The least share of carriers that is followed to its relative accuracy, unless the start has less.
const LEAST_CARRIERS: f64 = 1e-16;

pub struct PairEquations<'a> {
    process: &'a Process,
    node_tiles: usize,
    /// The states that induce jumps or that those lead to. They can grow from almost nothing.
    carriers: Vec<usize>,
    /// [`LEAST_CARRIERS`], or less for a start with fewer.
    least: f64,
    prevalence: Prevalence,
}

/// Where the two nodes of a pair have these states, if `own` is that of the one at `end`.
#[inline]
fn row_of(states: usize, end: usize, own: usize, other: usize) -> usize {
    if end == 0 { own * states + other } else { other * states + own }
}

impl<'a> PairEquations<'a> {
    /// `start` has each node's chance of each state.
    pub fn new(process: &'a Process, start: &[f64]) -> Self {
        let induced = &process.transitions[..process.induced];
        let carries = |&state: &usize| induced.iter().any(|t| t.to == state || t.by == Some(state));
        let carriers: Vec<usize> = (0..process.states).filter(carries).collect();
        let of_node = |law: &[f64]| carriers.iter().map(|&state| law[state]).sum::<f64>();
        let seeds = start.chunks(process.states).map(of_node).sum::<f64>() / process.nodes() as f64;
        let least =
            if seeds > 0.0 { (0.01 * seeds).clamp(1e-250, LEAST_CARRIERS) } else { LEAST_CARRIERS };
        let prevalence = Prevalence::new(&process.model, |_| 1.0, least);
        Self { process, node_tiles: process.nodes().div_ceil(WIDTH), carriers, least, prevalence }
    }

    /// The nodes or pairs of a tile, and how many ends each has.
    fn members(&self, tile: usize) -> (Range<usize>, usize) {
        let (first, count, ends) = match tile.checked_sub(self.node_tiles) {
            None => (tile * WIDTH, self.process.nodes(), 1),
            Some(tile) => (tile * WIDTH, self.process.model.factors.len(), 2),
        };
        (first..count.min(first + WIDTH), ends)
    }

    /// Calls `visit(from, to, rates)` for each way in which a tile's members jump between two rows.
    fn jumps(&self, tile: usize, cells: &[f64], mut visit: impl FnMut(usize, usize, &[f64])) {
        let Process { model, states, transitions, induced, .. } = self.process;
        let (members, ends) = self.members(tile);
        let (len, time, pressures) = (members.len(), cells[0], &cells[HEADER..]);
        let [alone, beside] = &mut [[0.0; WIDTH]; 2];
        let (alone, beside) = (&mut alone[..len], &mut beside[..len]);
        for (index, each) in transitions.iter().enumerate() {
            let rate = each.rate.at(time);
            for end in 0..ends {
                let place = |lane: usize| ends * (members.start + lane) + end;
                alone.fill(rate);
                if !each.speeds.is_empty() {
                    let node = |place| if ends == 1 { place } else { model.spin_of(place) };
                    (0..len).for_each(|lane| alone[lane] *= each.speeds[node(place(lane))]);
                }
                if each.by.is_some() {
                    for lane in 0..len {
                        let pressure = pressures[(ends * lane + end) * induced + index];
                        if ends == 2 {
                            let weight = self.process.weight(place(lane));
                            beside[lane] = alone[lane] * (pressure + weight);
                        }
                        alone[lane] *= pressure;
                    }
                }
                if ends == 1 {
                    visit(each.from * len, each.to * len, alone);
                    continue;
                }
                for other in 0..*states {
                    let row = |own| row_of(*states, end, own, other) * len;
                    let rates = if each.by == Some(other) { &*beside } else { &*alone };
                    visit(row(each.from), row(each.to), rates);
                }
            }
        }
    }
}

/// Two different rows of `len` values, by their first places.
#[inline]
fn two_rows(values: &mut [f64], from: usize, to: usize, len: usize) -> [&mut [f64]; 2] {
    values.get_disjoint_mut([from..from + len, to..to + len]).expect("a jump changes the state")
}

/// Appends a tile's rows of `len` values as a law for each member.
fn transpose(values: &[f64], len: usize, laws: &mut Vec<f64>) {
    (0..len).for_each(|lane| laws.extend(values[lane..].iter().step_by(len)));
}

impl System for PairEquations<'_> {
    fn tiles(&self) -> Vec<Tile> {
        let Process { model, states, induced, .. } = self.process;
        let tile = |(members, ends): (Range<usize>, usize)| Tile {
            values: members.len() * states.pow(ends as u32),
            cells: HEADER + WIDTH * ends * induced,
        };
        let count = self.node_tiles + model.factors.len().div_ceil(WIDTH);
        (0..count).map(|index| tile(self.members(index))).collect()
    }

    fn publish(&self, at: At, values: &[f64], cells: &mut [f64], _: &mut Scratch) {
        let Process { states, transitions, induced, .. } = self.process;
        let (members, ends) = self.members(at.tile);
        let row = |index: usize| &values[index * members.len()..][..members.len()];
        cells[0] = at.time;
        if ends == 1 {
            for lane in (0..members.len()).filter(|_| *induced > 0) {
                cells[HEADER + lane * induced] =
                    self.carriers.iter().map(|&state| row(state)[lane]).sum();
            }
            return;
        }
        for (index, each) in transitions.iter().enumerate() {
            let Some(by) = each.by else { break };
            for end in 0..2 {
                // Integration errors must not turn a conditional into a negative number or a huge one.
                let mut totals = [f64::MIN_POSITIVE; WIDTH];
                for other in 0..*states {
                    let chances = row(row_of(*states, end, each.from, other));
                    totals.iter_mut().zip(chances).for_each(|(total, p)| *total += p.max(0.0));
                }
                let chances = row(row_of(*states, end, each.from, by));
                for (lane, (chance, total)) in chances.iter().zip(&totals).enumerate() {
                    let weight = self.process.weight(2 * (members.start + lane) + end);
                    cells[HEADER + (2 * lane + end) * induced + index] =
                        weight * (chance.max(0.0) / total);
                }
            }
        }
    }

    fn couple(&self, _time: f64, exchange: &mut [f64], monitor: &Monitor) -> Result<Summary> {
        let Process { model, induced, .. } = self.process;
        let exchange = Scattered::new(exchange);
        let cell = |place: usize, width: usize| HEADER * (place / width + 1) + place * induced;
        let node_cells = HEADER + WIDTH * induced;
        let of_edge = |edge: usize| self.node_tiles * node_cells + cell(edge, 2 * WIDTH);
        if *induced > 0 {
            self.prevalence
                .update((0..model.spins()).map(|node| (node, exchange.get(cell(node, WIDTH)))));
        }
        parallel::for_each(self.node_tiles, 8, monitor, &|tile, _| {
            for node in self.members(tile).0 {
                if node + 8 < model.spins() {
                    model.edges_at(node + 8).for_each(|edge| exchange.prefetch(of_edge(edge)));
                }
                for index in 0..*induced {
                    let cells = model.edges_at(node).map(|edge| of_edge(edge) + index);
                    let pressure: f64 = cells.clone().map(|cell| exchange.get(cell)).sum();
                    exchange.set(cell(node, WIDTH) + index, pressure);
                    cells.for_each(|cell| exchange.set(cell, pressure - exchange.get(cell)));
                }
            }
            Ok(())
        })?;
        Ok(Summary::default())
    }

    fn slope(&self, at: At, values: &[f64], cells: &[f64], out: &mut [f64], _: &mut Scratch) {
        out.fill(0.0);
        self.jumps(at.tile, cells, |from, to, rates| {
            let [losses, gains] = two_rows(out, from, to, rates.len());
            let flows = rates.iter().zip(&values[from..]).map(|(rate, chance)| rate * chance);
            for ((loss, gain), flow) in losses.iter_mut().zip(gains).zip(flows) {
                *loss -= flow;
                *gain += flow;
            }
        });
    }

    fn knots(&self) -> &[f64] {
        &self.process.knots
    }

    fn has_fast_decay(&self) -> bool {
        true
    }

    /// One implicit step for each kind of jump in turn.
    fn damp(&self, tile: usize, step: f64, cells: &[f64], change: &mut [f64]) {
        self.jumps(tile, cells, |from, to, rates| {
            let [sources, sinks] = two_rows(change, from, to, rates.len());
            for ((source, sink), rate) in sources.iter_mut().zip(sinks).zip(rates) {
                let kept = *source / (1.0 + step * rate);
                *sink += *source - kept;
                *source = kept;
            }
        });
    }

    fn can_rest(&self) -> bool {
        true
    }

    /// Every change starts from a state that can be left even without pressure. Once all such
    /// states are rare, their equations are linear, and each feeds the others only at rates that
    /// are not negative. If all their chances are then falling, none can ever grow again (the bound
    /// of Collatz and Wielandt). A state's chance and its rate of decay then limit the change that
    /// it can still cause.
    fn unrest(&self, at: At, values: &[f64], cells: &[f64], margin: f64) -> f64 {
        let (mut slopes, mut exits) = (vec![0.0; values.len()], vec![0.0; values.len()]);
        self.slope(at, values, cells, &mut slopes, &mut Scratch::default());
        let mut without_pressure = vec![0.0; cells.len()];
        without_pressure[..HEADER].copy_from_slice(&cells[..HEADER]);
        self.jumps(at.tile, &without_pressure, |from, _, rates| {
            exits[from..].iter_mut().zip(rates).for_each(|(exit, rate)| *exit += rate);
        });
        let mut restless = 0.0;
        for ((&chance, slope), exit) in values.iter().zip(slopes).zip(exits) {
            let is_dying = chance <= margin && exit * chance * chance <= -slope * margin;
            restless += if exit == 0.0 || is_dying { 0.0 } else { chance.abs() };
        }
        // The divisor is not 0, so that rounding noise, which need not be falling, does not keep
        // the run going.
        restless / (margin * self.least * self.process.nodes() as f64)
    }

    fn time_scale(&self) -> f64 {
        self.process.time_scale()
    }

    fn is_watched(&self, tile: usize) -> bool {
        tile < self.node_tiles
    }

    fn norms(&self, tile: usize, change: &[f64]) -> Norms {
        let (members, ends) = self.members(tile);
        let mut sizes = [0.0; WIDTH];
        for row in change.chunks_exact(members.len()) {
            sizes.iter_mut().zip(row).for_each(|(size, value)| *size += value.abs());
        }
        let error = sizes.iter().map(|size| size.min(f64::INFINITY)).fold(0.0, f64::max);
        let rows = self
            .carriers
            .iter()
            .filter(|_| ends == 1)
            .map(|state| &change[state * members.len()..]);
        let carried: f64 =
            rows.map(|row| self.prevalence.weigh(members.clone().zip(row.iter().copied()))).sum();
        Norms {
            error,
            observed: error,
            shared: carried / self.process.nodes() as f64,
            largest: error,
        }
    }
}

impl Equations for PairEquations<'_> {
    fn needs_doubles(&self) -> bool {
        self.least < 1e-25
    }

    fn joint_len(&self) -> usize {
        self.process.model.factors.len() * self.process.states.pow(2)
    }

    fn start(&self, tile: usize, laws: Laws, values: &mut [f64]) {
        let Process { model, states, .. } = self.process;
        let (members, ends) = self.members(tile);
        let chance = |edge: usize, state: usize| laws.nodes[model.spin_of(edge) * states + state];
        for (row, values) in values.chunks_exact_mut(members.len()).enumerate() {
            let (first, second) = (row / states, row % states);
            for (value, member) in values.iter_mut().zip(members.clone()) {
                *value = match (ends, laws.joint) {
                    (1, _) => laws.nodes[member * states + row],
                    (_, []) => chance(2 * member, first) * chance(2 * member + 1, second),
                    (_, joint) => joint[member * states * states + row],
                };
            }
        }
    }

    fn node_laws(&self, point: &Point, monitor: &Monitor) -> Result<Vec<f64>> {
        let parts = point.map(0..self.node_tiles, monitor, |tile, values| {
            let mut laws = Vec::with_capacity(values.len());
            transpose(values, self.members(tile).0.len(), &mut laws);
            laws
        })?;
        Ok(parts.concat())
    }

    fn export(&self, tile: usize, values: &[f64], joint: &mut Vec<f64>) {
        if let (members, 2) = self.members(tile) {
            transpose(values, members.len(), joint);
        }
    }
}
