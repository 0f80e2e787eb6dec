//! Where each factor and spin lies among the tiles and in the exchange buffer.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::FactorShape;
use crate::Problem;
use crate::averages::{BUCKET, ExchangeLayout};
use cme_core::error::Result;
use cme_core::limits::MAX_ORDER;
use cme_core::model::{Gate, Rows};
use cme_core::monitor::Monitor;
use cme_core::ode::Tile;
use cme_core::parallel;
use cme_core::simd::{WIDE, prefetch};
use cme_core::symmetry::Quotient;

/// The size of a tile's variables, so that it stays in the first-level cache with its registers.
const TILE_BYTES: usize = 4096;

pub enum Contents {
    /// The magnetizations of these spins, less [`Problem::rest`]. Each has two cells.
    Spins(Range<usize>),
    /// Factors of one shape: their range in [`FactorLayout::factors`], and where their literals start in
    /// [`FactorLayout::literals`]. They stand in blocks of [`WIDE`], one in each lane. A block has four
    /// cells for each lane of each position in the factor.
    Factors(FactorShape, Range<usize>, usize),
    /// Cells of edges that are never low, for the idle lanes of the spins' blocks.
    Padding,
    /// The tile of this number in the [`super::Extension`].
    Extended(usize),
}

pub struct FactorLayout {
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

impl FactorLayout {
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
        let graph = &problem.quotient.graph;
        let tile_values = TILE_BYTES / problem.precision.width() as usize;
        let (mut contents, mut tiles) = (Vec::new(), Vec::new());
        for start in (0..graph.spins()).step_by(tile_values) {
            let spins = start..graph.spins().min(start + tile_values);
            let values = spins.len().next_multiple_of(WIDE);
            tiles.push(Tile { values, cells: 2 * values });
            contents.push(Contents::Spins(spins));
        }
        let (spin_tiles, mut literal) = (tiles.len(), 0);

        let code =
            |a: usize| (3 * graph.factors.span(a).len() + problem.dynamics.gate(a) as usize) as u32;
        let codes: Vec<u32> = (0..graph.factors.len()).map(code).collect();
        let mut by_shape = Rows::positions(&codes, 3 * MAX_ORDER + 3, monitor)?;
        for code in 3..by_shape.len() {
            let (shape, all) = (
                FactorShape::new([Gate::Odd, Gate::All, Gate::Any][code % 3], code / 3),
                by_shape.span(code),
            );
            sort_by_buckets(&mut by_shape.items[all.clone()], &graph.factors, monitor)?;
            let (values, cells) = (WIDE * table_size(shape.order), WIDE * 4 * shape.order);
            let per_tile = WIDE * tile_values.div_ceil(values.max(cells));
            for start in all.clone().step_by(per_tile) {
                let members = start..all.end.min(start + per_tile);
                let blocks = members.len().div_ceil(WIDE);
                tiles.push(Tile { values: blocks * values, cells: blocks * cells });
                contents.push(Contents::Factors(shape, members.clone(), literal));
                literal += members.len() * shape.order;
            }
        }

        let mut layout = Self {
            contents,
            tiles,
            spin_tiles,
            factors: by_shape.items,
            literals: vec![0; graph.negated.len()],
            weights: vec![0.0; graph.factors.len()],
            copies: Vec::new(),
            idle: Vec::new(),
        };
        let exchange = layout.list_members(&problem.quotient, monitor)?;
        let (twins, cell_of) = (problem.quotient.twins.iter(), &exchange.of_edges);
        layout.copies = twins.map(|&(a, b)| (cell_of[a as usize], cell_of[b as usize])).collect();
        Ok((layout, exchange))
    }

    /// Fills in the literals, the weights and the idle cells.
    fn list_members(&mut self, quotient: &Quotient, monitor: &Monitor) -> Result<ExchangeLayout> {
        let graph = &*quotient.graph;
        let of_edges = Vec::from_iter(graph.negated.iter().map(|_| AtomicU32::new(0)));
        let (mut literals, mut weights) = (&mut self.literals[..], &mut self.weights[..]);
        let (mut tasks, mut count) = (Vec::new(), 0);
        for (contents, tile) in self.contents.iter().zip(&self.tiles) {
            if let Contents::Factors(FactorShape { order, .. }, members, _) = contents {
                let literals =
                    literals.split_off_mut(..members.len() * order).expect("one for each edge");
                let weights = weights.split_off_mut(..members.len()).expect("one for each factor");
                tasks.push((*order, &self.factors[members.clone()], count, literals, weights));
                for lane in members.len()..members.len().next_multiple_of(WIDE) {
                    self.idle.extend((0..*order).map(|k| first_cell(count, *order, lane, k)));
                }
            }
            count += tile.cells;
        }
        parallel::map(tasks, 16, monitor, |(order, factors, start, literals, weights), _| {
            // The factors lie far apart in the model. Short loops let their reads overlap.
            for (weight, &factor) in weights.iter_mut().zip(factors) {
                let (factor, edge) =
                    (factor as usize, graph.factors.starts[factor as usize] as usize);
                *weight =
                    quotient.factors.size_of(factor) * graph.couplings.get(factor).unwrap_or(&1.0);
                prefetch(&graph.factors.items, edge);
                prefetch(&graph.negated, edge);
                prefetch(&of_edges, edge);
            }
            for (lane, (&factor, literals)) in
                factors.iter().zip(literals.chunks_mut(order)).enumerate()
            {
                for (k, edge) in graph.factors.span(factor as usize).enumerate() {
                    literals[k] = 2 * graph.factors.items[edge] + u32::from(graph.negated[edge]);
                    of_edges[edge].store(first_cell(start, order, lane, k), Relaxed);
                }
            }
            Ok(())
        })?;
        Ok(ExchangeLayout {
            of_edges: of_edges.into_iter().map(AtomicU32::into_inner).collect(),
            count,
            covered: Vec::new(),
        })
    }
}

/// The first cell of position `k` of a tile's factor number `lane`, if the tile's begin at `start`.
fn first_cell(start: usize, order: usize, lane: usize, k: usize) -> u32 {
    (start + 4 * ((lane / WIDE * order + k) * WIDE + lane % WIDE)) as u32
}

/// Sorts factors by the buckets of their first three spins.
fn sort_by_buckets(factors: &mut [u32], spins: &Rows, monitor: &Monitor) -> Result<()> {
    let key = |&factor: &u32| {
        let buckets = spins.row(factor as usize).iter().take(3).map(|&spin| spin as usize / BUCKET);
        buckets.fold(0, |key, bucket| key << 20 | bucket as u128) << 32 | u128::from(factor)
    };
    let mut keys = parallel::collect(factors.len(), monitor, |place| key(&factors[place]))?;
    parallel::sort(&mut keys);
    factors.iter_mut().zip(keys.iter()).for_each(|(factor, &key)| *factor = key as u32);
    Ok(())
}
