//! One run: each group goes through all the times, and leaves what it saw in shared sums.

use std::sync::{Arc, Mutex};

use cme_core::error::{Result, ensure};
use cme_core::history::{Configurations, Wanted};
use cme_core::monitor::{Ledger, Monitor};
use cme_core::records::Waiting;
use cme_core::rules::Dynamics;
use rayon::prelude::*;

use crate::demand::{Demand, Grouping};
use crate::engines::Design;
use crate::engines::spreading::SpreadingDesign;
use crate::estimates::{CountSums, Moments};
use crate::measurements::{Best, FIRST_CORRELATION, Measurements, Run};
use crate::overlap::Products;
use crate::plan::{DESIGNS, Plan};
use crate::replicas::Replicas;
use crate::request::{Initial, Request, Sample};
use crate::survey::{Layouts, Survey};
use crate::worker::Worker;

/// Makes one run after another. Where they differ only in the rule's numbers, the engines keep
/// their layouts.
#[derive(Default)]
pub struct Sampler {
    /// How many runs have started with no layouts.
    pub layouts: usize,
    last: Option<(Dynamics, Layouts)>,
}

/// Groups in one task. Tasks are fixed, so that sums do not depend on the threads.
fn task_size(groups: usize, request: &Request) -> usize {
    let observables = request.times.len() * (FIRST_CORRELATION + request.waiting.len());
    groups.div_ceil(((1 << 20) / observables.max(1)).clamp(16, 1024))
}

/// The bytes that a run needs whatever its groups, and a function from the number of groups to the
/// bytes that depend on it. Neither includes the engines.
fn bytes(dynamics: &Dynamics, request: &Request) -> (f64, impl Fn(usize) -> f64) {
    let (model, count) = (&dynamics.model, request.replicas);
    let (n, times) = (model.spins() as f64, request.times.len() as f64);
    let Wanted { local, per_replica, configurations, persistence, .. } = request.wanted;
    let each_thread = (4.0 + 2.0 * f64::from(persistence)) * n;
    let each_replica = 64.0 * f64::from(per_replica) + f64::from(configurations) * n;
    let results = times * (20.0 * f64::from(local) * n + each_replica * count as f64);
    let threads = rayon::current_num_threads().min(count) as f64;
    // The start and the rule take about 32 bytes for each spin.
    let fixed = 32.0 * n
        + results
        + each_thread * threads
        + 16.0 * dynamics.pace.map_or(0, |_| count) as f64;
    (fixed, move |groups| {
        let sums = size_of::<Moments>() * (FIRST_CORRELATION + request.waiting.len());
        let tasks = groups.div_ceil(task_size(groups, request));
        (1 + usize::from(persistence) + request.waiting.len()) as f64
            * Replicas::bytes(model.spins(), count, groups)
            + (tasks * sums) as f64 * times
            + f64::from(request.overlap)
                * Products::bytes(request.times.len(), model.spins(), groups)
    })
}

impl Sampler {
    /// The plan for a run, and the bytes that it needs.
    fn plan<'a>(
        layouts: &'a Layouts,
        dynamics: &'a Dynamics,
        grouping: Grouping,
        request: &Request,
        monitor: &'a Monitor,
    ) -> Result<(Plan<'a>, f64)> {
        let (fixed, of_replicas) = bytes(dynamics, request);
        let afford = |bytes| monitor.afford(bytes, &request.wanted.describe(request.replicas));
        afford(fixed)?;
        let Request { engine, replicas, wanted, .. } = *request;
        // Only this engine knows the time and the source of every jump.
        let engine = if wanted.events { Some(SpreadingDesign.name()) } else { engine };
        let forced = DESIGNS.into_iter().find(|design| Some(design.name()) == engine);
        ensure!(
            forced.is_some() == engine.is_some(),
            "there is no engine {:?}",
            engine.unwrap_or("")
        );
        let demand = Demand { replicas, grouping, end: request.end() };
        let plan = Plan::new(Survey::new(dynamics, layouts, fixed, monitor), &demand, forced)?;
        ensure!(
            !wanted.events || plan.main.design.name() == SpreadingDesign.name(),
            "this model has too many contacts for events=True; pass configurations=True instead"
        );
        let bytes = fixed + plan.bytes() + of_replicas(plan.groups());
        afford(bytes).map(|()| (plan, bytes))
    }

    /// The bytes that a run from a fresh start needs.
    pub fn memory(dynamics: &Dynamics, request: &Request, monitor: &Monitor) -> Result<f64> {
        match Self::plan(
            &Layouts::default(),
            dynamics,
            Grouping::Free(request.groups),
            request,
            monitor,
        ) {
            Err(cme_core::error::Error::Memory { needed, .. }) => Ok(needed),
            outcome => outcome.map(|(_, bytes)| bytes),
        }
    }

    pub fn simulate(
        &mut self,
        dynamics: &Dynamics,
        initial: Initial,
        request: &Request,
        monitor: &Monitor,
    ) -> Result<Sample> {
        let dynamics = dynamics.until(request.end());
        let fits = |last: &Dynamics| {
            Arc::ptr_eq(&last.model, &dynamics.model) && last.has_form_of(&dynamics)
        };
        let kept = self.last.take().filter(|(last, _)| fits(last));
        self.layouts += usize::from(kept.is_none());
        let layouts = kept.map(|(_, layouts)| layouts).unwrap_or_default();
        let grouping = match initial {
            Initial::Replicas(earlier) => Grouping::Given(earlier.groups),
            // Errors come from the scatter of the groups, which must therefore be alike. If
            // replicas have different starts, the error would depend on which of them share a
            // group. So each gets its own.
            Initial::Configurations(down) if rows_differ(down, dynamics.model.spins()) => {
                Grouping::Given(request.replicas)
            }
            _ => Grouping::Free(request.groups),
        };
        let (plan, bytes) = Self::plan(&layouts, &dynamics, grouping, request, monitor)?;
        let sample = sample(&plan, initial, request, &Ledger::new(bytes, monitor))?;
        self.last = Some((dynamics, layouts));
        Ok(sample)
    }
}

fn rows_differ(table: &[bool], width: usize) -> bool {
    table.chunks(width.max(1)).any(|row| row != &table[..width])
}

fn sample(plan: &Plan, initial: Initial, request: &Request, ledger: &Ledger) -> Result<Sample> {
    let (n, count, groups, times) =
        (plan.survey.spins(), request.replicas, plan.groups(), request.times);
    let make = |earlier: Option<&Replicas>| match earlier {
        Some(earlier) => Replicas::from_words(n, count, groups, &earlier.words),
        None => Replicas::all_up(n, count, groups),
    };
    let mut replicas =
        make(if let Initial::Replicas(earlier) = initial { Some(earlier) } else { None })?;
    let snapshot = |waiting: &Waiting<Replicas>| {
        make(if let Waiting::Past(earlier) = waiting { Some(earlier) } else { None })
    };
    let mut snapshots: Vec<Replicas> =
        request.waiting.iter().map(snapshot).collect::<Result<_>>()?;
    let wanted = request.wanted;
    let mut changed = wanted.persistence.then(|| make(request.changed)).transpose()?;
    let mut local = CountSums::new(usize::from(wanted.local) * times.len() * n, count, groups);
    let mut configurations = vec![0; usize::from(wanted.configurations) * times.len() * count * n];

    let (size, best) = (task_size(groups, request), Mutex::default());
    let overlaps =
        request.overlap.then(|| Products::new(times.len(), n, groups, &request.key)).transpose()?;
    let shared = Run {
        plan,
        request,
        initial,
        rows: local.rows(n),
        configurations: Configurations::new(&mut configurations, times.len()),
        overlaps: &overlaps,
        best: &best,
    };
    let mut copies: Vec<_> = snapshots.iter_mut().map(|snapshot| snapshot.runs_mut(size)).collect();
    let mut marks = changed.as_mut().map(|changed| changed.runs_mut(size));
    let tasks = replicas.runs_mut(size).map(|run| {
        let copies: Vec<_> = copies.iter_mut().filter_map(Iterator::next).collect();
        (run, copies, marks.as_mut().and_then(Iterator::next))
    });
    let share = (times.last().map_or(1.0, |&end| end) * count as f64).recip();
    let tasks = tasks.collect::<Vec<_>>().into_par_iter().enumerate();
    let measurements = tasks.map_init(
        || Worker::new(plan, share, wanted.events.then_some(ledger)),
        |worker, (task, (run, mut copies, mut marks))| {
            let mut measurements = Measurements::new(request);
            for (number, mut group) in (task * size..).zip(run) {
                let mut snapshots: Vec<_> = copies.iter_mut().filter_map(Iterator::next).collect();
                if let Some(marks) = marks.as_mut().and_then(Iterator::next) {
                    group.changed = marks.words;
                }
                shared.follow(number, &mut group, &mut snapshots, worker, &mut measurements)?;
            }
            measurements.counts = Vec::new();
            Ok(measurements)
        },
    );
    let mut all = Measurements::new(request);
    for measurements in measurements.collect::<Result<Vec<_>>>()? {
        all.moments.iter_mut().zip(&measurements.moments).for_each(|(all, more)| all.merge(more));
        all.per_replica.extend(measurements.per_replica);
        all.solved_at.extend(measurements.solved_at);
        all.events.extend(measurements.events);
    }
    drop((shared, copies, marks));
    let overlap = overlaps.map(|all| all.estimates(n, plan.survey.monitor)).transpose()?;
    let best: Option<Best> = best.into_inner().expect("no holder panics");
    let (_, lowest) = best.unwrap_or_default();
    Ok(Sample {
        columns: all.columns(request, overlap),
        per_replica: all.columns_of_each(request),
        correlations: all.correlations(request),
        local: local.magnetizations(),
        best: lowest.iter().map(|&down| 1 - 2 * i8::from(down)).collect(),
        configurations,
        events: all.events,
        changed,
        solved_at: all.solved_at,
        engine: Some(plan.main.design.name()),
        snapshots,
        ..Sample::of(replicas)
    })
}
