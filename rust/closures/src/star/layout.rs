//! Groups stars with equal arms into blocks, and tabulates the rates of their centres.

use std::sync::Arc;

use cme_core::error::{Result, ensure};
use cme_core::model::Gate;
use cme_core::monitor::Monitor;
use cme_core::parallel;
use cme_core::rules::{Dynamics, RateTable};
use cme_core::simd::WIDE;

use crate::Problem;
use crate::laws::{insert_bit, remove_bit};
use crate::rate_tables::rate_table;

/// Larger stars go one to a block, so that a tile stays in the cache.
const WIDE_STATES: usize = 1 << 12;

/// The cells of one star's arm, for a factor of `order` spins.
///
/// There is a row for each spin of the factor, with its mean rate in each of the factor's `2^order`
/// states. Those are indexed by the centre's bit and then the arm's bits. The first row is the
/// centre's, which this star publishes. In a block it is stored star after star, so that a
/// neighbour finds one star's rates together. The other rows are received from the neighbours, and
/// have the stars side by side, as vectors need them.
pub fn arm_cells(order: usize) -> usize {
    order << order
}

/// What stars with equal arms have in common. Their states form a matrix, whose columns are the
/// states of the centre and the first arms, and whose rows are those of the other arms.
pub struct StarShape {
    /// The order of each arm's factor.
    pub orders: Vec<usize>,
    /// The number of arms in the columns.
    pub split: usize,
    /// What each column and each row adds to the index in the table of the centre's rates, whose
    /// bits are the centre's and then that which each arm sends it.
    pub columns: Vec<u32>,
    pub rows: Vec<u32>,
}

impl StarShape {
    fn new(arms: &[(usize, Gate)]) -> Self {
        let indices = |part: std::ops::Range<usize>, start: Vec<u32>| {
            part.fold(start, |before, k| {
                let (order, gate) = arms[k];
                let sent = (0..1 << (order - 1))
                    .map(|state| (gate.of(state, order - 1) << (k + 1)) as u32);
                sent.flat_map(|bit| before.iter().map(move |index| index | bit)).collect()
            })
        };
        let (split, orders) = (arms.len().div_ceil(2), arms.iter().map(|arm| arm.0).collect());
        Self {
            orders,
            split,
            columns: indices(0..split, vec![0, 1]),
            rows: indices(split..arms.len(), vec![0]),
        }
    }

    pub fn states(&self) -> usize {
        self.columns.len() * self.rows.len()
    }
}

/// [`WIDE`] stars side by side, or one alone.
pub struct StarBlock {
    pub spins: Vec<usize>,
    pub shape: Arc<StarShape>,
    pub first_cell: usize,
    /// For each cell of the other spins' rows in turn, the cell in which that spin publishes it.
    pub sources: Vec<u32>,
}

impl StarBlock {
    /// The number of cells: those of the arms, and then the centres' magnetizations and the stars'
    /// energies.
    pub fn cells(&self) -> usize {
        self.spins.len()
            * (2 + self.shape.orders.iter().map(|&order| arm_cells(order)).sum::<usize>())
    }

    /// The order of each arm, and its first cell in the exchange buffer.
    pub fn arms(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.shape.orders.iter().scan(self.first_cell, |cell, &order| {
            Some((order, std::mem::replace(cell, *cell + self.spins.len() * arm_cells(order))))
        })
    }
}

pub struct StarLayout {
    pub blocks: Vec<StarBlock>,
    /// The edges of each spin, in the order of its arms.
    pub arms: Vec<Vec<usize>>,
}

impl StarLayout {
    pub fn new(problem: &Problem, monitor: &Monitor) -> Result<Self> {
        let (dynamics, graph) = (&problem.dynamics, &problem.dynamics.model);
        let arms_of = |spin| {
            let mut arms: Vec<usize> = graph.edges_at(spin).collect();
            arms.sort_by_key(|&edge| graph.order_at(edge));
            arms
        };
        let arms: Vec<_> = (0..graph.spins()).map(arms_of).collect();
        let form = |spin: usize| {
            arms[spin]
                .iter()
                .map(|&edge| (graph.order_at(edge), dynamics.gate(graph.factor_of[edge] as usize)))
        };
        // Ordering by couplings only makes it likelier that blocks can share a table.
        let biases = |spin: usize| arms[spin].iter().map(|&edge| graph.bias(edge)[1].to_bits());
        let mut spins: Vec<usize> = (0..graph.spins()).collect();
        spins.sort_by(|&a, &b| form(a).cmp(form(b)).then_with(|| biases(a).cmp(biases(b))));

        let (mut blocks, mut first_cell) = (Vec::new(), 0);
        for alike in spins.chunk_by(|&a, &b| form(a).eq(form(b))) {
            let shape = Arc::new(StarShape::new(&form(alike[0]).collect::<Vec<_>>()));
            let is_wide = shape.states() <= WIDE_STATES;
            let (wide, rest) = alike.split_at(if is_wide { alike.len() / WIDE * WIDE } else { 0 });
            for spins in wide.chunks(WIDE).chain(rest.chunks(1)) {
                monitor.check()?;
                let (spins, shape) = (spins.to_vec(), shape.clone());
                let block = StarBlock { spins, shape, first_cell, sources: Vec::new() };
                first_cell += block.cells();
                blocks.push(block);
            }
        }
        ensure!(first_cell <= u32::MAX as usize, "this model is too large for star; use pair");
        let mut layout = Self { blocks, arms };
        layout.connect(problem, monitor)?;
        Ok(layout)
    }

    /// The rates of a block's centres, by the bit that each arm sends.
    pub fn rate_table(
        &self,
        block: usize,
        dynamics: &Dynamics,
        monitor: &Monitor,
    ) -> Result<RateTable> {
        let (graph, spins) = (&dynamics.model, &self.blocks[block].spins);
        // A class may list an edge twice, so arms are found by rank and not by edge.
        let arms_of = |&spin: &usize| -> Vec<usize> {
            let keys: Vec<_> =
                graph.edges_at(spin).map(|edge| graph.order_at(edge)).zip(0..).collect();
            keys.iter().map(|own| keys.iter().filter(|&key| key < own).count()).collect()
        };
        let arm_of: Vec<_> = spins.iter().map(arms_of).collect();
        let bit = |lane: usize, row: usize, k: usize| row >> arm_of[lane][k] & 1 == 1;
        rate_table(
            dynamics,
            spins.iter().copied(),
            [1 << arm_of[0].len(), spins.len()],
            bit,
            monitor,
        )
    }

    fn connect(&mut self, problem: &Problem, monitor: &Monitor) -> Result<()> {
        let graph = &problem.quotient.graph;
        // For each edge, where its spin publishes its mean rates given the factor.
        let mut published = vec![0; graph.negated.len()];
        for block in &self.blocks {
            for (lane, &spin) in block.spins.iter().enumerate() {
                for (&edge, (order, cell)) in self.arms[spin].iter().zip(block.arms()) {
                    published[edge] = cell + (lane << order);
                }
            }
        }
        for &(first, twin) in &problem.quotient.twins {
            published[twin as usize] = published[first as usize];
        }
        let source = |edge: usize, row: usize, seen: usize| {
            let start = graph.factors.span(graph.factor_of[edge] as usize).start;
            let (own, k) = (edge - start, row + usize::from(row >= edge - start));
            let state = insert_bit(seen >> 1, own, seen & 1 ^ usize::from(graph.negated[edge]));
            let centre = state >> k & 1 ^ usize::from(graph.negated[start + k]);
            let seen = remove_bit(state, k) << 1 | centre;
            // In an even solution, a state and its opposite read the same rate.
            let all = (1 << graph.order_at(edge)) - 1;
            (published[start + k] + if problem.is_even { seen.min(all - seen) } else { seen })
                as u32
        };
        parallel::map(&mut self.blocks, 1, monitor, |block, _| {
            for (arm, &order) in block.shape.orders.iter().enumerate() {
                for cell in 0..(order - 1) << order {
                    let edges = block.spins.iter().map(|&spin| self.arms[spin][arm]);
                    block
                        .sources
                        .extend(edges.map(|edge| source(edge, cell >> order, cell % (1 << order))));
                }
            }
            Ok(())
        })
        .map(drop)
    }
}
