//! The pair closure, which has a joint law for each term. Member `j` of term `a` makes a transition
//! from `x`, induced by `c`, at its rate times
//!
//! ```text
//! J_a [all others are in c] + sum over its other terms b of J_b P_b(j in x, all others in c) / P_j(x)
//! ```
//!
//! Each node has its own law besides, for which the sum runs over all its terms. That sum is the
//! *pressure* on it. In its cells, each member publishes its term's part of the pressure, and gets
//! back that of the other terms.
//!
//! A state that nothing leaves and that acts on nobody, such as R in SIR, is *inert*. A pair needs
//! no values for it, as they are what its nodes' laws leave over. That halves the memory of SIR,
//! whose traffic limits the speed.

mod tiling;

use cme_core::buffer::{Scattered, Scratch};
use cme_core::error::Result;
use cme_core::monitor::Monitor;
use cme_core::ode::{At, Norms, Point, Summary, System, Tile};
use cme_core::parallel;
use cme_core::prevalence::Prevalence;
use cme_core::simd::vectorized;

use crate::laws::Equations;
use crate::{Laws, Process, Transition};
use tiling::{Block, Tiling, WIDTH};

/// How many edges ahead a cell is asked for.
const LOOKAHEAD: usize = 48;

/// The least share of carriers that is followed to its relative accuracy, unless the start has less.
const LEAST_CARRIERS: f64 = 1e-16;

pub struct PairEquations<'a> {
    process: &'a Process,
    tiling: Tiling<'a>,
    /// The states that induce jumps or that those lead to. They can grow from almost nothing.
    carriers: Vec<usize>,
    /// [`LEAST_CARRIERS`], or less for a start with fewer.
    least: f64,
    prevalence: Prevalence,
    inert: Option<usize>,
    /// Each node's summed weights, which no pressure on it can pass.
    strengths: Vec<f64>,
}

impl<'a> PairEquations<'a> {
    /// `start` has each node's chance of each state.
    pub fn new(process: &'a Process, start: &[f64]) -> Result<Self> {
        let induced = &process.transitions[..process.induced];
        let carries = |&state: &usize| induced.iter().any(|t| t.to == state || t.by == Some(state));
        let carriers: Vec<usize> = (0..process.states).filter(carries).collect();
        let of_node = |law: &[f64]| carriers.iter().map(|&state| law[state]).sum::<f64>();
        let seeds = start.chunks(process.states).map(of_node).sum::<f64>() / process.nodes() as f64;
        let least =
            if seeds > 0.0 { (0.01 * seeds).clamp(1e-250, LEAST_CARRIERS) } else { LEAST_CARRIERS };
        let prevalence = Prevalence::new(&process.model, |_| 1.0, least);
        let matters = |state, each: &Transition| each.from == state || each.by == Some(state);
        let is_inert =
            |&state: &usize| !process.transitions.iter().any(|each| matters(state, each));
        let inert = (0..process.states).rfind(is_inert);
        let tiling = Tiling::new(process, inert)?;
        let strengths = (0..process.nodes()).map(|node| process.strength(node)).collect();
        Ok(Self { process, tiling, carriers, least, prevalence, inert, strengths })
    }

    /// Calls `visit(from, to, rates)` for each way in which a tile's members jump out of a row.
    #[inline(always)]
    fn jumps(
        &self,
        tile: usize,
        cells: &[f64],
        mut visit: impl FnMut(usize, Option<usize>, &[f64]),
    ) {
        let (Process { transitions, induced, .. }, tiling) = (self.process, &self.tiling);
        let block = &tiling.blocks[tile];
        let (len, order) = (block.lanes.len(), block.order);
        let (time, pressures) = (cells[0], &cells[tiling.header()..]);
        let [alone, beside] = &mut [[0.0; WIDTH]; 2];
        let (alone, beside) = (&mut alone[..len], &mut beside[..len]);
        for (index, each) in transitions.iter().enumerate() {
            let rate = each.rate.at(time);
            for end in 0..order {
                alone.fill(rate);
                if !each.speeds.is_empty() {
                    (0..len).for_each(|k| alone[k] *= each.speeds[tiling.node(block, k, end)]);
                }
                let pressure = |lane: usize| pressures[(order * lane + end) * induced + index];
                let (view, by) = (tiling.view(block, end), each.by.filter(|_| order > 1));
                if by.is_some() {
                    for (lane, weight) in tiling.weights(block, end).enumerate() {
                        beside[lane] = alone[lane] * (pressure(lane) + weight);
                        alone[lane] *= pressure(lane);
                    }
                } else if each.by.is_some() {
                    (0..len).for_each(|lane| alone[lane] *= pressure(lane));
                }
                let inducing = by.map(|by| view.all_in(by));
                view.for_each_surroundings(
                    #[inline(always)]
                    |others| {
                        let row = |own| view.row(own, others).map(|row| row * len);
                        let rates = if inducing == Some(others) { &*beside } else { &*alone };
                        visit(row(each.from).expect("it is left"), row(each.to), rates);
                    },
                );
            }
        }
    }
}

/// Moves `amount(lane, value)` out of each value of one row of `len`, and into another if there is one.
#[inline(always)]
fn transfer(
    values: &mut [f64],
    (from, to, len): (usize, Option<usize>, usize),
    amounts: &mut [f64; WIDTH],
    amount: impl Fn(usize, f64) -> f64,
) {
    for (lane, (value, moved)) in values[from..][..len].iter_mut().zip(&mut *amounts).enumerate() {
        *moved = amount(lane, *value);
        *value -= *moved;
    }
    if let Some(to) = to {
        values[to..][..len].iter_mut().zip(&*amounts).for_each(|(value, moved)| *value += moved);
    }
}

/// Appends a tile's rows of `len` values as a law for each member.
fn transpose(values: &[f64], len: usize, laws: &mut Vec<f64>) {
    (0..len).for_each(|lane| laws.extend(values[lane..].iter().step_by(len)));
}

impl System for PairEquations<'_> {
    fn tiles(&self) -> Vec<Tile> {
        self.tiling.blocks.iter().map(|block| self.tiling.tile(block)).collect()
    }

    fn publish(&self, at: At, values: &[f64], cells: &mut [f64], _: &mut Scratch) {
        let Process { transitions, induced, .. } = self.process;
        let block = &self.tiling.blocks[at.tile];
        let (len, order) = (block.lanes.len(), block.order);
        let row = |index: usize| &values[index * len..][..len];
        let (header, cells) = cells.split_at_mut(self.tiling.header());
        header.fill(at.time);
        for (index, each) in transitions[..*induced].iter().enumerate() {
            for end in 0..order {
                let own = cells[end * induced + index..].iter_mut().step_by(order * induced);
                // The conditional divides by `P_j(x)`. If all terms have all their values, each takes
                // that from its own, which keeps the damping of a hub more accurate. Else the node
                // supplies it.
                if order == 1 {
                    let divisor = |chance: f64| if self.inert.is_some() { chance } else { 1.0 };
                    own.zip(row(each.from)).for_each(|(cell, chance)| *cell = divisor(*chance));
                    continue;
                }
                let view = self.tiling.view(block, end);
                let with = |others| row(view.row(each.from, others).expect("it is left"));
                let mut divisors =
                    [if self.inert.is_some() { 1.0 } else { f64::MIN_POSITIVE }; WIDTH];
                if self.inert.is_none() {
                    view.for_each_surroundings(|others| {
                        let sums = divisors.iter_mut().zip(with(others));
                        sums.for_each(|(sum, chance)| *sum += chance.max(0.0));
                    });
                }
                let chances = with(view.all_in(each.by.expect("it is induced")));
                let parts = chances.iter().zip(divisors).zip(self.tiling.weights(block, end));
                for (cell, ((chance, divisor), weight)) in own.zip(parts) {
                    *cell = weight * (chance.max(0.0) / divisor);
                }
            }
        }
        for lane in (0..len).filter(|_| order == 1) {
            cells[WIDTH * induced + lane] =
                self.carriers.iter().map(|&state| row(state)[lane]).sum();
        }
    }

    fn couple(&self, _time: f64, exchange: &mut [f64], monitor: &Monitor) -> Result<Summary> {
        let Process { model, induced, .. } = self.process;
        let exchange = Scattered::new(exchange);
        let Tiling { blocks, node_tiles, slots, .. } = &self.tiling;
        let (node_cells, header) = (self.tiling.node_cells(), self.tiling.header());
        let of_tile = |node: usize| node / WIDTH * node_cells + header;
        let of_slot = |&slot: &u32| node_tiles * node_cells + slot as usize * induced;
        if *induced > 0 {
            let carrying = |node| exchange.get(of_tile(node) + WIDTH * induced + node % WIDTH);
            self.prevalence.update((0..model.spins()).map(|node| (node, carrying(node))));
        }
        parallel::for_each(*node_tiles, 8, monitor, &|tile, _| {
            for node in blocks[tile].lanes.clone() {
                for index in 0..*induced {
                    let (own, mut sum) = (of_tile(node) + node % WIDTH * induced + index, 0.0);
                    for place in model.edges.span(node) {
                        exchange.prefetch(of_slot(slots.get(place + LOOKAHEAD).unwrap_or(&0)));
                        sum += exchange.get(of_slot(&slots[place]) + index);
                    }
                    // Integration errors must not turn a conditional into a negative number or a
                    // huge one. Without neighbours the quotient is NaN, which `max` passes over.
                    let chance = exchange.get(own).max(sum / self.strengths[node]);
                    let scale = chance.max(f64::MIN_POSITIVE).recip();
                    exchange.set(own, sum * scale);
                    for slot in &slots[model.edges.span(node)] {
                        let cell = of_slot(slot) + index;
                        exchange.set(cell, (sum - exchange.get(cell)) * scale);
                    }
                }
            }
            Ok(())
        })?;
        Ok(Summary::default())
    }

    fn slope(&self, at: At, values: &[f64], cells: &[f64], out: &mut [f64], _: &mut Scratch) {
        vectorized!(_S => {
            let flows = &mut [0.0; WIDTH];
            out.fill(0.0);
            self.jumps(at.tile, cells, #[inline(always)] |from, to, rates| {
                let chances = &values[from..][..rates.len()];
                transfer(out, (from, to, rates.len()), flows, |lane, _| rates[lane] * chances[lane]);
            });
        })
    }

    fn knots(&self) -> &[f64] {
        &self.process.knots
    }

    fn has_fast_decay(&self) -> bool {
        true
    }

    /// One implicit step for each kind of jump in turn.
    fn damp(&self, tile: usize, step: f64, cells: &[f64], change: &mut [f64]) {
        let moved = &mut [0.0; WIDTH];
        self.jumps(tile, cells, |from, to, rates| {
            let leaving = |lane: usize, value: f64| value - value / (1.0 + step * rates[lane]);
            transfer(change, (from, to, rates.len()), moved, leaving);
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
        without_pressure[0] = cells[0];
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
        tile < self.tiling.node_tiles
    }

    fn norms(&self, tile: usize, change: &[f64]) -> Norms {
        let Block { lanes: members, order, .. } = &self.tiling.blocks[tile];
        let mut sizes = [0.0; WIDTH];
        for row in change.chunks_exact(members.len()) {
            sizes.iter_mut().zip(row).for_each(|(size, value)| *size += value.abs());
        }
        let error = sizes.iter().map(|size| size.min(f64::INFINITY)).fold(0.0, f64::max);
        let rows = self
            .carriers
            .iter()
            .filter(|_| *order == 1)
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
        self.tiling.joint_len
    }

    fn start(&self, tile: usize, laws: Laws, values: &mut [f64]) {
        let (tiling, block) = (&self.tiling, &self.tiling.blocks[tile]);
        let rows = values.chunks_exact_mut(block.lanes.len());
        if block.order > 1 && !laws.joint.is_empty() {
            for (values, entry) in rows.zip(tiling.entries(block)) {
                for (lane, value) in values.iter_mut().enumerate() {
                    *value = laws.joint[tiling.offset(block, lane) + entry];
                }
            }
            return;
        }
        for (row, values) in rows.enumerate() {
            values.fill(1.0);
            for (state, end) in
                tiling.digits(block).of_row(row, block.order).zip((0..block.order).rev())
            {
                for (lane, value) in values.iter_mut().enumerate() {
                    *value *=
                        laws.nodes[tiling.node(block, lane, end) * self.process.states + state];
                }
            }
        }
    }

    fn node_laws(&self, point: &Point, monitor: &Monitor) -> Result<Vec<f64>> {
        let parts = point.map(0..self.tiling.node_tiles, monitor, |tile, values| {
            let mut laws = Vec::with_capacity(values.len());
            transpose(values, self.tiling.blocks[tile].lanes.len(), &mut laws);
            laws
        })?;
        Ok(parts.concat())
    }

    fn export(&self, tile: usize, values: &[f64], nodes: &[f64], joint: &mut Vec<f64>) {
        let (tiling, block, states) =
            (&self.tiling, &self.tiling.blocks[tile], self.process.states);
        if block.order == 1 {
            return;
        }
        // The tiles are not in the model's order, so the first makes room for all.
        joint.resize(tiling.joint_len, 0.0);
        for (values, entry) in values.chunks_exact(block.lanes.len()).zip(tiling.entries(block)) {
            for (lane, &value) in values.iter().enumerate() {
                joint[tiling.offset(block, lane) + entry] = value;
            }
        }
        let Some(inert) = self.inert.filter(|_| block.order == 2) else { return };
        for lane in 0..block.lanes.len() {
            let law = &mut joint[tiling.offset(block, lane)..][..states * states];
            let chance = |end, state: usize| nodes[tiling.node(block, lane, end) * states + state];
            for &second in &tiling.digits(block).states {
                let held: f64 = law[second..].iter().step_by(states).sum();
                law[inert * states + second] = chance(1, second) - held;
            }
            for (first, row) in law.chunks_exact_mut(states).enumerate() {
                row[inert] = chance(0, first) - row.iter().sum::<f64>();
            }
        }
    }
}
