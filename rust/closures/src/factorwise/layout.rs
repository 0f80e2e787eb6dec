//! Where each factor and spin lies among the tiles and in the exchange buffer.

use std::ops::Range;

use super::FactorShape;
use crate::Problem;
use crate::averages::{BUCKET, ExchangeLayout};
use cme_core::error::Result;
use cme_core::limits::MAX_ORDER;
use cme_core::model::{Gate, Rows};
use cme_core::monitor::Monitor;
use cme_core::ode::Tile;
use cme_core::parallel;
use cme_core::simd::WIDE;

/// The size of a tile's variables, so that it stays in the first-level cache with its registers.
const TILE_BYTES: usize = 4096;

pub enum Contents {
    /// The magnetizations of these spins, less [`Problem::rest`]. Each has two cells.
    Spins(Range<usize>),
    /// Factors of one shape: their range in [`Layout::factors`], and where their literals start in
    /// [`Layout::literals`]. They stand in blocks of [`WIDE`], one in each lane. A block has four
    /// cells for each lane of each position in the factor.
    Factors(FactorShape, Range<usize>, usize),
    /// Cells of edges that are never low, for the idle lanes of the spins' blocks.
    Padding,
    /// The tile of this number in the [`super::Extension`].
    Extended(usize),
}

pub struct Layout {
    /// Spins first.
    pub contents: Vec<Contents>,
    pub tiles: Vec<Tile>,
    pub spin_tiles: usize,
    /// The factors by shape, and then by the buckets of their spins. The cells of a bucket of spins
    /// thus lie in long runs, although the graph has no locality.
    pub factors: Vec<u32>,
    /// In that order, each factor's spins times 2, plus 1 where negated.
    pub literals: Vec<u32>,
    /// In that order, the size of each factor's class, times its coupling if it has one.
    pub weights: Vec<f64>,
    /// For each later twin of a quotient, the first cell of its first twin and its own first cell.
    /// No spin writes the rates of a later twin, so they are copied.
    pub copies: Vec<(u32, u32)>,
    /// The first cells of the edges of idle lanes.
    pub idle: Vec<u32>,
}

impl Layout {
    /// The literals and the weight of each factor of a tile.
    pub fn factors_of(&self, tile: usize) -> impl Iterator<Item = (&[u32], f64)> {
        let (order, members, start) = match &self.contents[tile] {
            Contents::Factors(shape, members, start) => (shape.order, members.clone(), *start),
            _ => (1, 0..0, 0),
        };
        self.literals[start..].chunks(order).zip(self.weights[members].iter().copied())
    }

    pub fn new(
        problem: &Problem,
        table_size: fn(usize) -> usize,
        monitor: &Monitor,
    ) -> Result<(Self, ExchangeLayout)> {
        let (quotient, graph) = (&problem.quotient, &problem.quotient.graph);
        let tile_values = TILE_BYTES / problem.precision.width() as usize;
        let (mut contents, mut tiles, mut idle) = (Vec::new(), Vec::new(), Vec::new());
        for start in (0..graph.spins()).step_by(tile_values) {
            let spins = start..graph.spins().min(start + tile_values);
            let values = spins.len().next_multiple_of(WIDE);
            tiles.push(Tile { values, cells: 2 * values });
            contents.push(Contents::Spins(spins));
        }
        let spin_tiles = tiles.len();
        let mut cell = 2 * graph.spins().next_multiple_of(WIDE);
        let mut literals = Vec::with_capacity(graph.negated.len());
        let mut weights = Vec::with_capacity(graph.factors.len());
        let mut edge_cells = vec![0; graph.negated.len()];

        let code =
            |a: usize| (3 * graph.factors.span(a).len() + problem.dynamics.gate(a) as usize) as u32;
        let codes: Vec<u32> = (0..graph.factors.len()).map(code).collect();
        let mut by_shape = Rows::positions(&codes, 3 * MAX_ORDER + 3, monitor)?;
        for code in 3..by_shape.len() {
            let (shape, all) = (
                FactorShape::new([Gate::Odd, Gate::All, Gate::Any][code % 3], code / 3),
                by_shape.span(code),
            );
            sort_by_buckets(&mut by_shape.items[all.clone()], &graph.factors);
            let (values, cells) = (WIDE * table_size(shape.order), WIDE * 4 * shape.order);
            let per_tile = WIDE * tile_values.div_ceil(values.max(cells));
            for start in all.clone().step_by(per_tile) {
                monitor.check()?;
                let members = start..all.end.min(start + per_tile);
                let blocks = members.len().div_ceil(WIDE);
                contents.push(Contents::Factors(shape, members.clone(), literals.len()));
                for factor in by_shape.items[members.clone()].iter().map(|&factor| factor as usize)
                {
                    let literal = |edge: usize| {
                        2 * graph.factors.items[edge] + u32::from(graph.negated[edge])
                    };
                    literals.extend(graph.factors.span(factor).map(literal));
                    weights.push(
                        quotient.factors.size_of(factor)
                            * graph.couplings.get(factor).unwrap_or(&1.0),
                    );
                }
                for lane in 0..blocks * WIDE {
                    let factor = by_shape.items[members.clone()].get(lane);
                    for k in 0..shape.order {
                        let own =
                            (cell + lane / WIDE * cells + 4 * (k * WIDE + lane % WIDE)) as u32;
                        match factor {
                            Some(&a) => edge_cells[graph.factors.span(a as usize).start + k] = own,
                            None => idle.push(own),
                        }
                    }
                }
                cell += blocks * cells;
                tiles.push(Tile { values: blocks * values, cells: blocks * cells });
            }
        }

        let twins = quotient.twins.iter();
        let copies =
            twins.map(|&(a, b)| (edge_cells[a as usize], edge_cells[b as usize])).collect();
        let layout = Self {
            contents,
            tiles,
            spin_tiles,
            factors: by_shape.items,
            literals,
            weights,
            copies,
            idle,
        };
        Ok((layout, ExchangeLayout { of_edges: edge_cells, count: cell, covered: Vec::new() }))
    }
}

/// Sorts factors by the buckets of their first three spins.
fn sort_by_buckets(factors: &mut [u32], spins: &Rows) {
    let key = |&factor: &u32| {
        let buckets = spins.row(factor as usize).iter().take(3).map(|&spin| spin as usize / BUCKET);
        buckets.fold(0, |key, bucket| key << 20 | bucket as u128) << 32 | u128::from(factor)
    };
    let mut keys: Vec<u128> = factors.iter().map(key).collect();
    parallel::sort(&mut keys);
    factors.iter_mut().zip(keys).for_each(|(factor, key)| *factor = key as u32);
}
