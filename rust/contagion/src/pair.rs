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
//! A state that nothing leaves and that acts on nobody, such as R in SIR, is *inert*. A pair needs
//! no values for it, as they are what its nodes' laws leave over. That halves the memory of SIR,
//! whose traffic limits the speed.
//!
//! A tile holds nodes or pairs, with a row of values for each of their states. Its cells are a
//! header, and then one for each node or end of a pair and each induced transition. There each
//! publishes its part of the pressure, and gets back its own pressure. A tile of nodes
//! ends with each one's chance to be a carrier.

use std::ops::Range;

use cme_core::buffer::{Scattered, Scratch};
use cme_core::error::Result;
use cme_core::monitor::Monitor;
use cme_core::ode::{At, Norms, Point, Summary, System, Tile};
use cme_core::parallel;
use cme_core::prevalence::Prevalence;
use cme_core::simd::vectorized;

use crate::laws::Equations;
use crate::{Laws, Process, Transition};

/// Nodes or pairs in a tile.
const WIDTH: usize = 128;

/// How many edges ahead a cell is asked for.
const LOOKAHEAD: usize = 48;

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
    inert: Option<usize>,
    /// The other states, for which pairs have values.
    active: Vec<usize>,
    /// Each node's summed weights, which no pressure on it can pass.
    strengths: Vec<f64>,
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
        let matters = |state, each: &Transition| each.from == state || each.by == Some(state);
        let is_inert =
            |&state: &usize| !process.transitions.iter().any(|each| matters(state, each));
        let inert = (0..process.states).rfind(is_inert);
        let active = (0..process.states).filter(|&state| Some(state) != inert).collect();
        let strengths = (0..process.nodes()).map(|node| process.strength(node)).collect();
        let node_tiles = process.nodes().div_ceil(WIDTH);
        Self { process, node_tiles, carriers, least, prevalence, inert, active, strengths }
    }

    /// The row in which the two nodes of a pair have these states, if `own` is that of the one at
    /// `end`. There is none if one of them is inert.
    #[inline]
    fn row_of(&self, end: usize, own: usize, other: usize) -> Option<usize> {
        let place = |state: usize| match self.inert {
            Some(inert) if state >= inert => state.checked_sub(1).filter(|_| state > inert),
            _ => Some(state),
        };
        let (first, second) = if end == 0 { (own, other) } else { (other, own) };
        Some(place(first)? * self.active.len() + place(second)?)
    }

    /// The nodes or pairs of a tile, and how many ends each has.
    fn members(&self, tile: usize) -> (Range<usize>, usize) {
        let (first, count, ends) = match tile.checked_sub(self.node_tiles) {
            None => (tile * WIDTH, self.process.nodes(), 1),
            Some(tile) => (tile * WIDTH, self.process.model.factors.len(), 2),
        };
        (first..count.min(first + WIDTH), ends)
    }

    /// Calls `visit(from, to, rates)` for each way in which a tile's members jump out of a row.
    #[inline(always)]
    fn jumps(
        &self,
        tile: usize,
        cells: &[f64],
        mut visit: impl FnMut(usize, Option<usize>, &[f64]),
    ) {
        let Process { model, transitions, induced, .. } = self.process;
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
                    visit(each.from * len, Some(each.to * len), alone);
                    continue;
                }
                for &other in &self.active {
                    let row = |own| self.row_of(end, own, other).map(|row| row * len);
                    let rates = if each.by == Some(other) { &*beside } else { &*alone };
                    visit(row(each.from).expect("it is left"), row(each.to), rates);
                }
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
        let Process { model, states, induced, .. } = self.process;
        let tile = |(members, ends): (Range<usize>, usize)| Tile {
            values: members.len() * if ends == 1 { *states } else { self.active.len().pow(2) },
            cells: HEADER + WIDTH * if ends == 1 { induced + 1 } else { 2 * induced },
        };
        let count = self.node_tiles + model.factors.len().div_ceil(WIDTH);
        (0..count).map(|index| tile(self.members(index))).collect()
    }

    fn publish(&self, at: At, values: &[f64], cells: &mut [f64], _: &mut Scratch) {
        let Process { transitions, induced, .. } = self.process;
        let (members, ends) = self.members(at.tile);
        let row = |index: usize| &values[index * members.len()..][..members.len()];
        cells[0] = at.time;
        let cells = &mut cells[HEADER..];
        for (index, each) in transitions[..*induced].iter().enumerate() {
            for end in 0..ends {
                let own = cells[end * induced + index..].iter_mut().step_by(ends * induced);
                // The conditional divides by `P_j(x)`. A pair that has all its values takes that from
                // its own, which keeps the damping of a hub more accurate. Else the node supplies it.
                if ends == 1 {
                    let divisor = |chance: f64| if self.inert.is_some() { chance } else { 1.0 };
                    own.zip(row(each.from)).for_each(|(cell, chance)| *cell = divisor(*chance));
                    continue;
                }
                let with =
                    |other| row(self.row_of(end, each.from, other).expect("both are active"));
                let mut divisors =
                    [if self.inert.is_some() { 1.0 } else { f64::MIN_POSITIVE }; WIDTH];
                for &other in self.active.iter().filter(|_| self.inert.is_none()) {
                    divisors.iter_mut().zip(with(other)).for_each(|(sum, p)| *sum += p.max(0.0));
                }
                let chances = with(each.by.expect("it is induced")).iter().zip(divisors);
                for ((cell, (chance, divisor)), pair) in own.zip(chances).zip(members.clone()) {
                    *cell = self.process.weight(2 * pair + end) * (chance.max(0.0) / divisor);
                }
            }
        }
        for lane in (0..members.len()).filter(|_| ends == 1) {
            cells[WIDTH * induced + lane] =
                self.carriers.iter().map(|&state| row(state)[lane]).sum();
        }
    }

    fn couple(&self, _time: f64, exchange: &mut [f64], monitor: &Monitor) -> Result<Summary> {
        let Process { model, induced, .. } = self.process;
        let exchange = Scattered::new(exchange);
        let node_cells = HEADER + WIDTH * (induced + 1);
        let of_tile = |node: usize| node / WIDTH * node_cells + HEADER;
        let of_edge = |edge: usize| {
            self.node_tiles * node_cells + HEADER * (edge / (2 * WIDTH) + 1) + edge * induced
        };
        if *induced > 0 {
            let carrying = |node| exchange.get(of_tile(node) + WIDTH * induced + node % WIDTH);
            self.prevalence.update((0..model.spins()).map(|node| (node, carrying(node))));
        }
        parallel::for_each(self.node_tiles, 8, monitor, &|tile, _| {
            for node in self.members(tile).0 {
                for index in 0..*induced {
                    let (own, mut sum) = (of_tile(node) + node % WIDTH * induced + index, 0.0);
                    for place in model.edges.span(node) {
                        let later = model.edges.items.get(place + LOOKAHEAD).unwrap_or(&0);
                        exchange.prefetch(of_edge(*later as usize));
                        sum += exchange.get(of_edge(model.edges.items[place] as usize) + index);
                    }
                    // Integration errors must not turn a conditional into a negative number or a
                    // huge one. Without neighbours the quotient is NaN, which `max` passes over.
                    let chance = exchange.get(own).max(sum / self.strengths[node]);
                    let scale = chance.max(f64::MIN_POSITIVE).recip();
                    exchange.set(own, sum * scale);
                    for cell in model.edges_at(node).map(|edge| of_edge(edge) + index) {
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
            let first = || self.active[row / self.active.len()];
            let second = || self.active[row % self.active.len()];
            for (value, member) in values.iter_mut().zip(members.clone()) {
                *value = match (ends, laws.joint) {
                    (1, _) => laws.nodes[member * states + row],
                    (_, []) => chance(2 * member, first()) * chance(2 * member + 1, second()),
                    (_, joint) => joint[(member * states + first()) * states + second()],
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

    fn export(&self, tile: usize, values: &[f64], nodes: &[f64], joint: &mut Vec<f64>) {
        let Process { model, states, .. } = self.process;
        let (members, 2) = self.members(tile) else { return };
        for (lane, pair) in members.clone().enumerate() {
            let start = joint.len();
            let value = |k: usize| {
                self.row_of(0, k / states, k % states).map(|row| values[row * members.len() + lane])
            };
            joint.extend((0..states * states).map(|k| value(k).unwrap_or(0.0)));
            let (law, Some(inert)) = (&mut joint[start..], self.inert) else { continue };
            let chance =
                |end: usize, state: usize| nodes[model.spin_of(2 * pair + end) * states + state];
            for &second in &self.active {
                let held: f64 = law[second..].iter().step_by(*states).sum();
                law[inert * states + second] = chance(1, second) - held;
            }
            for (first, row) in law.chunks_exact_mut(*states).enumerate() {
                row[inert] = chance(0, first) - row.iter().sum::<f64>();
            }
        }
    }
}
