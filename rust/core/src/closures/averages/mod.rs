//! Each spin's rate, averaged over all its factors but one: the `W` of the equations.
//!
//! Given the spin, its edges are independent bits. So a forward and a backward pass over them give
//! every leave-one-out average, without enumerating neighbours and without dividing.

mod fourier;
mod plan;
mod table;

use std::ops::Range;

use rayon::prelude::*;

use crate::buffer::{Buffer, Scattered, Scratch};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::rules::FieldGrid;
use crate::simd::{WIDE, vectorized};
use fourier::Series;
use table::Tabulated;

/// A cell beyond the end of any exchange buffer, with room for its flags.
pub const NOWHERE: u32 = u32::MAX - 3;

/// Where messages lie in the exchange buffer.
///
/// Spin `i` finds the probabilities of being up and down in cells `2 i` and `2 i + 1`, and leaves
/// its mean rates there. An edge has four cells, indexed by the spin's bit and then the edge's.
pub struct Cells {
    pub of_edges: Vec<u32>,
}

enum Route {
    /// Up to [`WIDE`] spins side by side, or one alone. The offsets are into `numbers`.
    Table {
        width: usize,
        grid: usize,
        table: usize,
        drives: usize,
    },
    Fourier(usize),
}

struct Block {
    route: Route,
    /// The offset in `links` of a row of spins' cells, and then a row for each edge.
    links: usize,
}

pub struct Averages {
    blocks: Vec<Block>,
    /// Runs of blocks with about equal work.
    tasks: Vec<Range<usize>>,
    grids: Vec<FieldGrid>,
    series: Vec<Series>,
    /// An edge's link is its first cell, with two flags in the low bits such that `link ^ (2 down
    /// + low)` is the cell for the spin's value and for whether the edge is low.
    links: Vec<u32>,
    numbers: Buffer<f64>,
    is_driven: bool,
}

impl Averages {
    /// Replaces every message by the mean rates. Returns the mean drive per spin, if there is one.
    pub fn answer(&self, exchange: Scattered, monitor: &Monitor) -> Result<f64> {
        let task = |scratch: &mut Scratch, blocks: &Range<usize>| {
            monitor.check()?;
            Ok(vectorized!(self.answer_blocks(&self.blocks[blocks.clone()], exchange, scratch)))
        };
        let drives: Vec<Result<f64>> =
            self.tasks.par_iter().map_init(Scratch::default, task).collect();
        drives.into_iter().sum()
    }

    #[inline(always)]
    fn answer_blocks(&self, blocks: &[Block], exchange: Scattered, scratch: &mut Scratch) -> f64 {
        let (mut drive, numbers) = (0.0, &self.numbers[..]);
        for block in blocks {
            let links = &self.links[block.links..];
            match block.route {
                Route::Fourier(series) => self.series[series].answer(links, exchange, scratch),
                Route::Table { width, grid, table, drives } => {
                    let spins = Tabulated {
                        shifts: &self.grids[grid].shifts,
                        table: &numbers[table..],
                        drives: &numbers[drives..],
                        links,
                        exchange,
                    };
                    match (width == WIDE, self.is_driven) {
                        (true, false) => spins.answer::<{ 2 * WIDE }>(scratch),
                        (false, false) => spins.answer::<2>(scratch),
                        (true, true) => drive += spins.answer_driven::<{ 2 * WIDE }>(scratch),
                        (false, true) => drive += spins.answer_driven::<2>(scratch),
                    }
                }
            }
        }
        drive
    }
}
