//! Where each factor and spin lies among the tiles and in the exchange buffer.

use std::ops::Range;

use super::Shape;
use crate::closures::averages::{Cells, NOWHERE};
use crate::error::{Result, ensure};
use crate::limits::MAX_ORDER;
use crate::model::Rows;
use crate::ode::Tile;
use crate::simd::WIDE;
use crate::symmetry::Quotient;

/// Variables in a tile, so that it stays in the first-level cache with its registers.
const TILE_VALUES: usize = 512;

pub enum Contents {
    /// The magnetizations of these spins. Each has two cells.
    Spins(Range<usize>),
    /// Blocks of [`WIDE`] of these entries of [`Layout::factors`]. A block has four cells for each
    /// lane of each position.
    Factors(Shape, Range<usize>),
}

pub struct Layout {
    /// Spins first.
    pub contents: Vec<Contents>,
    pub tiles: Vec<Tile>,
    pub spin_tiles: usize,
    /// The factors, by shape.
    pub factors: Vec<u32>,
    /// The first cells of edges that no spin answers, after those of the edge to copy.
    pub copies: Vec<(u32, u32)>,
}

impl Layout {
    pub fn new(quotient: &Quotient, table_size: fn(usize) -> usize) -> Result<(Self, Cells)> {
        let graph = &quotient.graph;
        let (mut contents, mut tiles, mut copies) = (Vec::new(), Vec::new(), Vec::new());
        for start in (0..graph.spins()).step_by(TILE_VALUES) {
            let spins = start..graph.spins().min(start + TILE_VALUES);
            let values = spins.len().next_multiple_of(WIDE);
            tiles.push(Tile { values, cells: 2 * values });
            contents.push(Contents::Spins(spins));
        }
        let spin_tiles = tiles.len();
        let mut cell = 2 * graph.spins().next_multiple_of(WIDE);
        let mut edge_cells = vec![0; graph.negated.len()];

        let code =
            |a: usize| (2 * graph.factors.span(a).len() + usize::from(graph.is_clause(a))) as u32;
        let codes: Vec<u32> = (0..graph.factors.len()).map(code).collect();
        let by_shape = Rows::positions(&codes, 2 * MAX_ORDER + 2);
        for code in 2..by_shape.len() {
            let (shape, all) =
                (Shape { is_clause: code % 2 == 1, order: code / 2 }, by_shape.span(code));
            let (values, cells) = (WIDE * table_size(shape.order), WIDE * 4 * shape.order);
            let per_tile = WIDE * TILE_VALUES.div_ceil(values.max(cells));
            for start in all.clone().step_by(per_tile) {
                let members = start..all.end.min(start + per_tile);
                let blocks = members.len().div_ceil(WIDE);
                for lane in 0..blocks * WIDE {
                    let factor = by_shape.items[members.clone()].get(lane);
                    for k in 0..shape.order {
                        let own =
                            (cell + lane / WIDE * cells + 4 * (k * WIDE + lane % WIDE)) as u32;
                        match factor {
                            Some(&a) => edge_cells[graph.factors.span(a as usize).start + k] = own,
                            None => copies.push((NOWHERE, own)),
                        }
                    }
                }
                cell += blocks * cells;
                tiles.push(Tile { values: blocks * values, cells: blocks * cells });
                contents.push(Contents::Factors(shape, members));
            }
        }
        ensure!(cell < NOWHERE as usize, "this model has too many spins and factors for solve");
        let twins = quotient.twins.iter();
        copies.extend(twins.map(|&(a, b)| (edge_cells[a as usize], edge_cells[b as usize])));
        let layout = Self { contents, tiles, spin_tiles, factors: by_shape.items, copies };
        Ok((layout, Cells { of_edges: edge_cells }))
    }
}
