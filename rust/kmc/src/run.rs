//! One run: each group goes through all the times, and leaves what it saw in shared sums.

use std::sync::{Arc, Mutex};

use cme_core::error::{Result, ensure};
use cme_core::history::{Configurations, Event, Wanted};
use cme_core::monitor::{Ledger, Monitor};
use cme_core::random::Key;
use cme_core::rules::Dynamics;
use rayon::prelude::*;

use crate::demand::{Demand, Grouping};
use crate::engines::Design;
use crate::engines::spreading::SpreadingDesign;
use crate::estimates::{CountSums, Estimates, Moments};
use crate::measurements::{Best, FIRST_CORRELATION, Measurements, PERSISTENCE, Run};
use crate::overlap::Products;
use crate::plan::Plan;
use crate::replicas::Replicas;
use crate::survey::{Layouts, Survey};
use crate::worker::Worker;

#[derive(Clone, Copy)]
pub enum Initial<'a> {
    /// Independent spins with these magnetizations.
    Independent(&'a [f64]),
    /// Whether each spin is down, replica after replica.
    Configurations(&'a [bool]),
    Replicas(&'a Replicas),
}

/// A time with which later ones are correlated.
#[derive(Clone, Copy)]
pub enum Waiting<'a> {
    At(f64),
    /// A time before the start of this run, given by the replicas as they were then.
    Past(&'a Replicas),
}

impl Waiting<'_> {
    pub(crate) fn time(self) -> f64 {
        if let Self::At(time) = self { time } else { f64::NEG_INFINITY }
    }
}

pub struct Request<'a> {
    pub times: &'a [f64],
    pub replicas: usize,
    pub key: Key,
    /// In ascending order, and none after the last time.
    pub waiting: Vec<Waiting<'a>>,
    pub wanted: Wanted,
    pub overlap: bool,
    /// For the persistence of a run that carries on, the last one's [`Sample::changed`].
    pub changed: Option<&'a Replicas>,
    /// See [`Demand::forced`].
    pub engine: Option<&'static dyn Design>,
    /// The fewest groups, in place of the usual number.
    pub groups: Option<usize>,
}

impl<'a> Request<'a> {
    /// For the means alone.
    pub fn new(times: &'a [f64], replicas: usize, key: Key) -> Self {
        let (waiting, wanted, overlap, changed, engine, groups) = Default::default();
        Self { times, replicas, key, waiting, wanted, overlap, changed, engine, groups }
    }

    fn end(&self) -> f64 {
        self.times.last().map_or(0.0, |&end| end)
    }
}

pub struct Sample {
    /// Per spin, at each time.
    pub magnetization: Estimates,
    pub energy: Estimates,
    pub overlap: Estimates,
    pub persistence: Estimates,
    /// For each waiting time, at each time from then on.
    pub correlations: Estimates,
    /// Times by spins.
    pub local: Estimates,
    /// The magnetization, the energy per spin and the persistence, by replica and then by time.
    pub per_replica: Vec<[f64; 3]>,
    /// Times by replicas by spins.
    pub configurations: Vec<i8>,
    /// By replica, and then by time.
    pub events: Vec<Event>,
    /// Which spins are down in the configuration with the lowest energy in `per_replica`. Ties go
    /// to the first replica and time.
    pub best: Vec<bool>,
    pub replicas: Replicas,
    /// If the persistence is wanted, the spins that have ever flipped. They are stored as replicas
    /// in which just those spins are down.
    pub changed: Option<Replicas>,
    /// The replicas at each waiting time.
    pub snapshots: Vec<Replicas>,
    /// Under a search, when each replica reached zero energy, or infinity.
    pub solved_at: Vec<f64>,
    /// The name of the engine that was chosen.
    pub engine: &'static str,
}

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
        let forced = if wanted.events { Some(&SpreadingDesign as &dyn Design) } else { engine };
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
    let snapshot = |waiting: &Waiting| {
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
    let observable = |index: usize| all.moments[index * times.len()..][..times.len()].iter();
    let correlations = request.waiting.iter().enumerate().flat_map(|(k, waiting)| {
        observable(FIRST_CORRELATION + k).skip(times.partition_point(|&time| time < waiting.time()))
    });
    Ok(Sample {
        magnetization: observable(0).collect(),
        energy: observable(1).collect(),
        overlap: overlaps
            .map(|all| all.estimates(n, plan.survey.monitor))
            .transpose()?
            .unwrap_or_default(),
        persistence: observable(PERSISTENCE).filter(|_| wanted.persistence).collect(),
        correlations: correlations.collect(),
        local: local.magnetizations(),
        best: best
            .into_inner()
            .expect("no holder panics")
            .map(|best: Best| best.1)
            .unwrap_or_default(),
        per_replica: all.per_replica,
        configurations,
        events: all.events,
        changed,
        solved_at: all.solved_at,
        engine: plan.main.design.name(),
        replicas,
        snapshots,
    })
}
