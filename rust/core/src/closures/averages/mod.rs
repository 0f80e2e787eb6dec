//! Each spin's rate, averaged over all its factors but one: the `W` of the equations.
//!
//! Given the spin, its edges are independent bits. So a forward and a backward pass over them give
//! every leave-one-out average, without enumerating neighbours and without dividing.

mod fourier;
mod links;
mod plan;
mod table;
#[cfg(test)]
mod tests;

use std::ops::Range;

use rayon::prelude::*;

use crate::buffer::{Buffer, Scattered, Scratch};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::rules::FieldGrid;
use crate::simd::{Simd, WIDE, vectorized};
use fourier::Series;
use links::Links;
use table::Tabulated;

/// Spins whose cells fit in the cache together.
pub const BUCKET: usize = 4096;

/// Spins in a full block, which has a lane for each being up and being down.
const ABREAST: usize = WIDE / 2;

/// Where messages lie in the exchange buffer.
///
/// Spin `i` finds the probabilities of being up and down in cells `2 i` and `2 i + 1`, and leaves
/// its mean rates there. An edge has four cells, indexed by the spin's bit and then the edge's.
pub struct Cells {
    pub of_edges: Vec<u32>,
    pub count: usize,
}

enum Route {
    /// Up to [`ABREAST`] spins side by side, or one alone. The offsets are into `numbers`.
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
    links: Links,
    /// Cells that must follow all others, and before each answer hold edges that are never low.
    pub padding: usize,
    numbers: Buffer<f64>,
    is_driven: bool,
}

impl Averages {
    /// Replaces every message by the mean rates. Returns the mean drive per spin, if there is one.
    pub fn answer(&self, exchange: Scattered, monitor: &Monitor) -> Result<f64> {
        let task = |scratch: &mut Scratch, blocks: &Range<usize>| {
            monitor.check()?;
            let blocks = &self.blocks[blocks.clone()];
            Ok(vectorized!(S => self.answer_blocks::<S>(blocks, exchange, scratch)))
        };
        let drives: Vec<Result<f64>> =
            self.tasks.par_iter().map_init(Scratch::default, task).collect();
        drives.into_iter().sum()
    }

    #[inline(always)]
    fn answer_blocks<S: Simd>(
        &self,
        blocks: &[Block],
        exchange: Scattered,
        scratch: &mut Scratch,
    ) -> f64 {
        let (mut drive, numbers, all) = (0.0, &self.numbers[..], self.links.attach(exchange));
        for block in blocks {
            let wires = all.from(block.links);
            match block.route {
                Route::Fourier(series) => self.series[series].answer::<S>(wires, scratch),
                Route::Table { width, grid, table, drives } => {
                    let (shifts, table) = (&self.grids[grid].shifts[..], &numbers[table..]);
                    let spins = Tabulated { shifts, table, wires };
                    match (width == ABREAST, self.is_driven) {
                        (true, false) => match shifts {
                            [1, 1] => spins.with(&[1; 2]).answer::<S, WIDE>(true, scratch),
                            [1, 1, 1] => spins.with(&[1; 3]).answer::<S, WIDE>(true, scratch),
                            [1, 1, 1, 1] => spins.with(&[1; 4]).answer::<S, WIDE>(true, scratch),
                            [1, 1, 1, 1, 1] => spins.with(&[1; 5]).answer::<S, WIDE>(true, scratch),
                            [1, 1, 1, 1, 1, 1] => {
                                spins.with(&[1; 6]).answer::<S, WIDE>(true, scratch)
                            }
                            _ => spins.answer::<S, WIDE>(false, scratch),
                        },
                        (false, false) => spins.answer::<S, 2>(false, scratch),
                        (true, true) => {
                            drive += spins.answer_driven::<S, WIDE>(&numbers[drives..], scratch)
                        }
                        (false, true) => {
                            drive += spins.answer_driven::<S, 2>(&numbers[drives..], scratch)
                        }
                    }
                }
            }
        }
        drive
    }
}
