//! [`FactorEquations`] on a GPU.
//!
//! A *batch* is all spins, or all factors of one shape. Its jobs have successive numbers from a
//! multiple of [`GROUP`] on, so that the items of a work group take the same branches.

mod formulas;
mod vectors;

use std::sync::Arc;

use super::equations::FactorEquations;
use super::layout::{Contents, FactorLayout};
use super::{Closure, FactorShape};
use crate::averages::GpuAverages;
use crate::gpu::{ALONE, Loader, Roster, Teams, vector_bytes};
use crate::state::{Start, TableWriter};
use crate::{Equations, Problem};
use cme_core::error::Result;
use cme_core::model::Gate;
use cme_core::monitor::Monitor;
use cme_core::ode::registers::MEASURES;
use cme_core::ode::{AnySystem, Point};
use cme_opencl::{Array, Device, GROUP, Kernel, Queue};
use formulas::PARTS;

const LAYOUT: &str = include_str!("layout.cl");
const SWEEP: &str = include_str!("sweep.cl");

/// The longest table whose formulas are printed. Longer ones take too long to compile.
const PRINTED_SIZE: usize = 160;

/// As in layout.cl.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Batch {
    first_job: u64,
    count: u64,
    order: u64,
    size: u64,
    first_value: u64,
    first_cell: u64,
    first_literal: u64,
    is_clause: u64,
    /// Its number among the printed shapes, or one that none has.
    printed: u64,
    /// Where the tape of each of [`PARTS`] starts, unless they are printed.
    tapes: [u64; 3],
}

// SAFETY: it holds only `u64`s, so it has no padding and any bits are valid.
unsafe impl bytemuck::Zeroable for Batch {}
// SAFETY: likewise.
unsafe impl bytemuck::Pod for Batch {}

pub struct GpuEquations<C> {
    /// It makes the start, and reads the results.
    host: FactorEquations<C, f64>,
    averages: GpuAverages,
    /// Where each tile's variables start in a vector, and where the last one's end.
    starts: Vec<usize>,
    cell_count: usize,
    job_count: usize,
    batches: Array<Batch>,
    literals: Array<u32>,
    /// For each job, the size of a spin's class or the weight of a factor.
    weights: Array<f64>,
    copies: Array<[u32; 2]>,
    sweep: Kernel,
    teams: Option<Teams>,
    energies: Kernel,
    totals: Kernel,
    copy_rates: Kernel,
    queue: Queue,
}

/// The batches, each with its shape unless it is that of the spins.
fn batches_of<C: Closure>(
    layout: &FactorLayout,
    spins: usize,
) -> Vec<(Option<FactorShape>, Batch)> {
    let mut batches = vec![(None, Batch { count: spins as u64, size: 1, ..Batch::default() })];
    let (mut value, mut cell) = (0, 0);
    for (contents, tile) in layout.contents.iter().zip(&layout.tiles) {
        if let Contents::Factors(shape, members, literal) = contents {
            let (last_shape, last) = *batches.last().expect("the spins have one");
            if last_shape != Some(*shape) {
                let batch = Batch {
                    first_job: (last.first_job + last.count).next_multiple_of(GROUP as u64),
                    order: shape.order as u64,
                    size: C::table_size(shape.order) as u64,
                    first_value: value as u64,
                    first_cell: cell as u64,
                    first_literal: *literal as u64,
                    is_clause: u64::from(shape.gate == Gate::All),
                    ..Batch::default()
                };
                batches.push((Some(*shape), batch));
            }
            batches.last_mut().expect("it was just there").1.count += members.len() as u64;
        }
        (value, cell) = (value + tile.values, cell + tile.cells);
    }
    batches
}

/// Prints the formulas of each batch or gives its jobs to teams, and notes which in the batch.
/// Returns the program of the jobs that are done alone.
fn assign<C: Closure>(
    batches: &mut [(Option<FactorShape>, Batch)],
    rest: f64,
    roster: &mut Roster,
    loader: &Loader,
) -> Result<String> {
    let (mut source, mut cases) = ([ALONE, LAYOUT].concat(), String::new());
    let mut calls = PARTS.map(|_| String::new());
    for (number, (shape, batch)) in batches.iter_mut().enumerate() {
        let (order, size) = (batch.order as usize, batch.size as usize);
        let formula = |part| match *shape {
            Some(shape) => formulas::of_factor::<C>(part, shape),
            None => formulas::of_spin(part, rest),
        };
        batch.printed = number as u64;
        if size <= PRINTED_SIZE {
            for ((part, name), calls) in PARTS.into_iter().zip(&mut calls) {
                source += &formula(part).printed(&format!("{name}_{number}"));
                *calls += &format!("    if (shape == {number}) {name}_{number}(room);\n");
            }
            cases += &format!(" SHAPE({number}, {order}, {size})");
            continue;
        }
        let mut most_slots = 0;
        for ((part, _), tape) in PARTS.into_iter().zip(&mut batch.tapes) {
            let (start, slots) = roster.record(4 * order * size, loader, || formula(part))?;
            (*tape, most_slots) = (start.into(), slots.max(most_slots));
        }
        let jobs = batch.first_job..batch.first_job + batch.count;
        jobs.for_each(|job| roster.add(job as usize, most_slots));
    }
    for ((_, name), calls) in PARTS.into_iter().zip(calls) {
        source += &format!("INLINE void printed_{name}(uint shape, double *room) {{\n{calls}}}\n");
    }
    Ok(source + &format!("#define PRINTED_SHAPES{cases}\n{SWEEP}"))
}

fn helpers() -> String {
    let [term, clause] = [false, true].map(formulas::of_energy);
    let energies = term.printed("term_energy") + &clause.printed("clause_energy");
    [ALONE, LAYOUT, &energies, include_str!("helpers.cl")].concat()
}

impl<C: Closure> GpuEquations<C> {
    pub fn new(
        device: Arc<Device>,
        problem: Problem,
        reserved: f64,
        monitor: &Monitor,
    ) -> Result<Self> {
        let (host, _) = FactorEquations::<C, f64>::new(problem, Vec::new(), reserved, monitor)?;
        let (layout, quotient, queue) = (&host.layout, &host.problem.quotient, Queue::new(device)?);
        let mut starts = vec![0];
        layout.tiles.iter().for_each(|tile| starts.push(starts[starts.len() - 1] + tile.values));
        let cell_count = host.cell_count - host.averages.padding;
        let device_bytes = vector_bytes(starts[layout.tiles.len()] as f64, cell_count as f64);
        let loader = &mut Loader { queue: &queue, monitor, device_bytes, host_bytes: reserved };

        let (spins, mut roster) = (quotient.graph.spins(), Roster::default());
        let mut batches = batches_of::<C>(layout, spins);
        let source = assign::<C>(&mut batches, host.problem.rest(), &mut roster, loader)?;
        let mut batches = Vec::from_iter(batches.into_iter().map(|(_, batch)| batch));
        let mut weights = Vec::from_iter((0..spins).map(|class| quotient.spins.size_of(class)));
        let mut of_factors = layout.weights.iter();
        for batch in &batches[1..] {
            weights.resize(batch.first_job as usize, 0.0);
            weights.extend(of_factors.by_ref().take(batch.count as usize));
        }
        let job_count = weights.len().next_multiple_of(GROUP);
        batches.push(Batch { first_job: u64::MAX, ..Batch::default() });
        loader.reserve(8 * job_count.max(MEASURES * spins))?;

        let copies = Vec::from_iter(layout.copies.iter().map(|&(from, to)| [from, to]));
        let helpers = helpers();
        Ok(Self {
            batches: loader.upload(&batches)?,
            literals: loader.upload(&layout.literals)?,
            weights: loader.upload(&weights)?,
            copies: loader.upload(&copies)?,
            teams: roster.teams(&[LAYOUT, SWEEP].concat(), "sweep", loader)?,
            averages: GpuAverages::new(&host.averages, loader)?,
            sweep: queue.kernel(&source, "sweep")?,
            energies: queue.kernel(&helpers, "energies")?,
            totals: queue.kernel(&helpers, "totals")?,
            copy_rates: queue.kernel(&helpers, "copy_rates")?,
            host,
            starts,
            cell_count,
            job_count,
            queue,
        })
    }
}

impl<C: Closure> Equations for GpuEquations<C> {
    fn system(&self) -> AnySystem<'_> {
        AnySystem::OnDevice(self)
    }

    fn retune(&mut self, problem: &Problem, monitor: &Monitor) -> Result<bool> {
        self.host.retune(problem, monitor)
    }

    fn start(&self, tile: usize, start: &Start, values: &mut [f64]) {
        self.host.start(tile, start, values)
    }

    fn observe(&self, point: &Point, monitor: &Monitor) -> Result<(Vec<f64>, f64)> {
        self.host.observe(point, monitor)
    }

    fn export(&self, tile: usize, values: &[f64], state: TableWriter) {
        self.host.export(tile, values, state)
    }
}
