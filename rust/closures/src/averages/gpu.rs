//! The blocks of [`Averages`] on a GPU. Its kernel is in gpu.cl.

use std::cmp::Reverse;

use super::table::leave_one_out;
use super::{Averages, Route, SpinBlock, fill_tables};
use crate::gpu::{ALONE, Loader, Roster, Teams};
use cme_core::error::{Result, ensure};
use cme_core::monitor::Monitor;
use cme_core::rules::{FieldGrid, Instant};
use cme_core::simd::{Number, WIDE};
use cme_opencl::{Argument, Array, Formula, Kernel, Queue, Recorded};

const SOURCE: &str = include_str!("gpu.cl");

/// The most work of a grid whose formula is printed, which is about what a GPU's registers hold.
const PRINTED_WORK: usize = 128;

/// The work of all printed grids, on which the time to compile them depends.
const ALL_PRINTED_WORK: usize = 1024;

/// A `Block` of gpu.cl. Its formula is the number of a printed grid, or the start of a tape.
type Block = [u32; 6];

pub struct GpuAverages {
    /// Those whose spins are averaged alone come first.
    blocks: Array<Block>,
    alone: usize,
    links: Array<u32>,
    kernel: Kernel,
    teams: Option<Teams>,
}

/// The room holds the chance that each edge is low; each edge's two mean rates; the spin's; and the
/// table.
fn formula(grid: &FieldGrid) -> Formula {
    let degree = grid.shifts.len();
    Formula::record(3 * degree + 1 + grid.size(), |room| {
        let (low_chances, room) = room.split_at_mut(degree);
        let (rates, table) = room.split_at_mut(2 * degree + 1);
        let (ahead, laws) = (&mut table.to_vec(), &mut vec![Recorded::ZERO; grid.work() + 1]);
        let write = |k: usize, high, low| (rates[2 * k], rates[2 * k + 1]) = (high, low);
        rates[2 * degree] = leave_one_out::<_, 0>(&grid.shifts, low_chances, ahead, laws, write);
    })
}

/// The width, the grid and the table of a block.
fn route_of(block: &SpinBlock) -> (usize, usize, usize) {
    match block.route {
        Route::Table { width, grid, table, .. } => (width, grid, table),
        Route::Fourier(_) => unreachable!("a plan for a GPU has only tables"),
    }
}

/// The grids to print: the short ones that most blocks use. They are sorted, so that alike models
/// share one program.
fn printed_grids(grids: &[FieldGrid], uses: &[usize]) -> Vec<usize> {
    let is_short = |&grid: &usize| uses[grid] > 0 && grids[grid].work() <= PRINTED_WORK;
    let (mut printed, mut work) = (Vec::from_iter((0..grids.len()).filter(is_short)), 0);
    printed.sort_by_key(|&grid| Reverse(uses[grid]));
    printed.retain(|&grid| {
        work += grids[grid].work();
        work <= ALL_PRINTED_WORK
    });
    printed.sort_by_key(|&grid| &grids[grid]);
    printed
}

impl GpuAverages {
    pub fn new(averages: &Averages<f64>, loader: &mut Loader) -> Result<Self> {
        let (grids, links) = (&averages.grids, averages.links.as_slice());
        ensure!(
            averages.numbers.len().max(links.len()) < u32::MAX as usize,
            "this model's tables of rates are too long for a GPU; use device=\"cpu\""
        );
        loader.host_bytes += 2.0 * size_of_val(&averages.numbers[..]) as f64;
        loader.reserve(size_of_val(&averages.numbers[..]))?;
        let mut uses = vec![0; grids.len()];
        averages.blocks.iter().for_each(|block| uses[route_of(block).1] += 1);

        // For each grid: its formula, and the slots that a team needs for it, or 0 if it is printed.
        let mut formulas = vec![None; grids.len()];
        let (mut source, mut cases) = (String::from(ALONE), String::new());
        for (number, index) in printed_grids(grids, &uses).into_iter().enumerate() {
            let grid = &grids[index];
            source += &formula(grid).printed(&format!("average_{number}"));
            cases += &format!(" GRID({number}, {}, {})", grid.shifts.len(), grid.size());
            formulas[index] = Some((number as u32, 0));
        }
        source += &format!("#define PRINTED_GRIDS{cases}\n{SOURCE}");

        let (mut roster, mut blocks, mut in_teams) = (Roster::default(), Vec::new(), Vec::new());
        let sizes: Vec<usize> = grids.iter().map(FieldGrid::size).collect();
        for block in &averages.blocks {
            let (width, index, table) = route_of(block);
            let grid = &grids[index];
            let (number, slots) = match formulas[index] {
                Some(known) => known,
                None => *formulas[index]
                    .insert(roster.record(12 * grid.work(), loader, || formula(grid))?),
            };
            let (degree, table) = (grid.shifts.len(), averages.tables[table].0);
            let block = [number as usize, degree, sizes[index], width, block.links, table]
                .map(|x| x as u32);
            if slots == 0 { blocks.push(block) } else { in_teams.push((block, width, slots)) }
        }
        let alone = blocks.len();
        for (block, width, slots) in in_teams {
            (0..2 * width).for_each(|lane| roster.add(WIDE * blocks.len() + lane, slots));
            blocks.push(block);
        }
        Ok(Self {
            blocks: loader.upload(&blocks)?,
            alone,
            links: loader.upload(links)?,
            teams: roster.teams(SOURCE, "average", loader)?,
            kernel: loader.queue.kernel(&source, "average")?,
        })
    }

    /// [`Averages::average`], with `rates` in place of its tables.
    ///
    /// # Safety
    ///
    /// `exchange` must have the `cell_count` cells that the averages were planned for, without the
    /// padding, and `rates` the length of [`Averages::rates`].
    pub unsafe fn average(
        &self,
        queue: &Queue,
        (exchange, cell_count): (&Array<f64>, usize),
        rates: &Array<f64>,
        monitor: &Monitor,
    ) -> Result<()> {
        let arguments = [
            exchange.argument(),
            Argument::Uint(cell_count as u32),
            self.blocks.argument(),
            Argument::Uint(self.alone as u32),
            self.links.argument(),
            rates.argument(),
        ];
        // SAFETY: these are the `PARAMETERS` of gpu.cl. The kernel follows no link past `cell_count`,
        // and the blocks point into the links and the rates as they do on the CPU.
        unsafe {
            if let Some(teams) = &self.teams {
                queue.launch(&teams.kernel, teams.items, &teams.arguments(&arguments), monitor)?;
            }
            queue.launch(&self.kernel, WIDE * self.alone, &arguments, monitor)
        }
    }
}

impl Averages<f64> {
    /// The tables of rates at time 0, end to end.
    pub(crate) fn rates(&self) -> &[f64] {
        &self.numbers
    }

    /// Makes `rates` those at `instant`.
    pub(crate) fn rates_at(
        &self,
        instant: &Instant,
        rates: &mut Vec<f64>,
        monitor: &Monitor,
    ) -> Result<()> {
        rates.resize(self.numbers.len(), 0.0);
        fill_tables(&self.tables, instant, self.time_unit, rates, monitor)
    }
}
