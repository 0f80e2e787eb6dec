//! Groups stars with equal arms into blocks, and tabulates the rates of their centres.

use hashbrown::HashMap;
use rayon::prelude::*;

use super::variable_count;
use crate::closures::laws::message_bit;
use crate::error::Result;
use crate::model::Model;
use crate::monitor::Monitor;
use crate::rules::Dynamics;
use crate::simd::WIDE;
use crate::symmetry::Quotient;

/// Larger stars go one to a block, so that a tile stays in the cache.
const WIDE_VARIABLES: usize = 12;

/// An arm's cells are rows indexed by the centre's bit and then the arm's: the mean rate of the
/// centre, the probability, and the mean rate of each other spin.
pub fn arm_cells(order: usize) -> usize {
    (order + 1) << order
}

/// [`WIDE`] stars side by side, or one alone.
pub struct Block {
    pub spins: Vec<usize>,
    /// The order of each arm's factor.
    pub orders: Vec<usize>,
    pub first_cell: usize,
    /// An index into [`Layout::rates`].
    pub rates: usize,
}

impl Block {
    pub fn states(&self) -> usize {
        2 << self.orders.iter().map(|order| order - 1).sum::<usize>()
    }

    /// Those of the arms, and then one for the centre's magnetization.
    pub fn cells(&self) -> usize {
        self.spins.len() * (1 + self.orders.iter().map(|&order| arm_cells(order)).sum::<usize>())
    }

    /// The edge and the first cell, within the block, of each arm of the star in `lane`.
    pub fn arms<'a>(
        &'a self,
        layout: &'a Layout,
        lane: usize,
    ) -> impl Iterator<Item = (usize, usize)> + 'a {
        layout.arms[self.spins[lane]].iter().zip(&self.orders).scan(
            lane,
            |cell, (&edge, &order)| {
                Some((edge, std::mem::replace(cell, *cell + self.spins.len() * arm_cells(order))))
            },
        )
    }
}

pub struct Layout {
    pub blocks: Vec<Block>,
    /// The edges of each spin, in the order of its arms.
    pub arms: Vec<Vec<usize>>,
    /// For each edge, the first cell of an arm that speaks for it, and the step between its cells.
    pub sources: Vec<(usize, usize)>,
    /// The centre's rate in each state and lane. Blocks share equal tables.
    pub rates: Vec<Vec<f64>>,
}

/// All that the table of a centre's rates depends on, with the orders of its arms first.
fn signature(dynamics: &Dynamics, spin: usize, arms: &[usize]) -> Vec<u64> {
    let graph = &dynamics.model;
    let orders = arms.iter().map(|&edge| graph.order_at(edge) as u64);
    let pulls = arms.iter().flat_map(|&edge| graph.pull(edge).map(f64::to_bits));
    let own = [0, graph.fields[spin].to_bits(), dynamics.pinned[spin].into()];
    orders.chain(own).chain(pulls).collect()
}

impl Layout {
    pub fn new(quotient: &Quotient, dynamics: &Dynamics, monitor: &Monitor) -> Result<Self> {
        let graph = &dynamics.model;
        let arms_of = |spin| {
            let mut arms: Vec<usize> = graph.edges_at(spin).collect();
            arms.sort_by_key(|&edge| graph.order_at(edge));
            monitor.check().map(|()| (signature(dynamics, spin, &arms), arms))
        };
        let (signatures, arms): (Vec<_>, Vec<_>) =
            (0..graph.spins()).into_par_iter().map(arms_of).collect::<Result<_>>()?;
        let orders = |spin: usize| &signatures[spin][..arms[spin].len()];
        let mut spins: Vec<usize> = (0..graph.spins()).collect();
        spins.par_sort_by_key(|&spin| &signatures[spin]);

        let (mut blocks, mut first_cell) = (Vec::new(), 0);
        let (mut known, mut owners) = (HashMap::new(), Vec::new());
        for alike in spins.chunk_by(|&a, &b| orders(a) == orders(b)) {
            let is_wide = variable_count(graph, alike[0]) <= WIDE_VARIABLES;
            let (wide, rest) = alike.split_at(if is_wide { alike.len() / WIDE * WIDE } else { 0 });
            for spins in wide.chunks(WIDE).chain(rest.chunks(1)) {
                monitor.check()?;
                let key: Vec<_> = spins.iter().map(|&spin| &signatures[spin]).collect();
                let rates = *known.entry(key).or_insert_with(|| {
                    owners.push(blocks.len());
                    owners.len() - 1
                });
                let orders = orders(spins[0]).iter().map(|&order| order as usize).collect();
                let block = Block { spins: spins.to_vec(), orders, first_cell, rates };
                first_cell += block.cells();
                blocks.push(block);
            }
        }
        let mut layout = Self { blocks, arms, sources: Vec::new(), rates: Vec::new() };
        let tabulate = |&block: &usize| layout.tabulate(&layout.blocks[block], dynamics, monitor);
        layout.rates = owners.par_iter().map(tabulate).collect::<Result<_>>()?;
        layout.sources = layout.find_sources(quotient);
        Ok(layout)
    }

    fn find_sources(&self, quotient: &Quotient) -> Vec<(usize, usize)> {
        let mut sources = vec![(0, 0); quotient.graph.negated.len()];
        for block in &self.blocks {
            for lane in 0..block.spins.len() {
                for (edge, cell) in block.arms(self, lane) {
                    sources[edge] = (block.first_cell + cell, block.spins.len());
                }
            }
        }
        for &(first, twin) in &quotient.twins {
            sources[twin as usize] = sources[first as usize];
        }
        sources
    }

    fn tabulate(&self, block: &Block, dynamics: &Dynamics, monitor: &Monitor) -> Result<Vec<f64>> {
        let (graph, width) = (&dynamics.model, block.spins.len());
        let mut rates = vec![0.0; block.states() * width];
        for (lane, &spin) in block.spins.iter().enumerate() {
            let first_bits = first_bits(graph, spin);
            for state in 0..block.states() {
                monitor.check()?;
                rates[state * width + lane] = dynamics.rate(spin, state & 1 == 1, |k, edge| {
                    let (count, factor) =
                        (graph.order_at(edge) - 1, graph.factor_of[edge] as usize);
                    let others = state >> first_bits[k] & ((1 << count) - 1);
                    message_bit(graph.is_clause(factor), others, count) == 1
                });
            }
        }
        Ok(rates)
    }
}

/// Where the arm of each edge of `spin` starts among the bits of its star.
fn first_bits(graph: &Model, spin: usize) -> Vec<usize> {
    let keys: Vec<_> = graph.edges_at(spin).map(|edge| graph.order_at(edge)).zip(0..).collect();
    let start = |own| 1 + keys.iter().filter(|&key| key < own).map(|key| key.0 - 1).sum::<usize>();
    keys.iter().map(start).collect()
}
