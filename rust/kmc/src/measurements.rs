//! Takes one group through the output times, and measures its observables at each.

use std::sync::Mutex;

use cme_core::error::Result;
use cme_core::history::{Configurations, Event};
use cme_core::random::stream;
use cme_core::records::{Estimates, Named, Waiting};

use crate::estimates::{CountSums, Moments, Row};
use crate::observe;
use crate::overlap::Products;
use crate::plan::Plan;
use crate::replicas::{GroupMut, first_replica};
use crate::request::{Initial, Request};
use crate::worker::{GroupState, Worker};

/// What each replica has a value of. The correlation with each waiting time follows these.
const OBSERVABLES: [&str; 3] = ["magnetization", "energy", "persistence"];
const PERSISTENCE: usize = OBSERVABLES.len() - 1;
pub const FIRST_CORRELATION: usize = OBSERVABLES.len();

/// An energy, with its replica and time to break ties, and the configuration that has it.
pub type Best = ((f64, usize, usize), Vec<bool>);

/// What has been measured on the groups of one task.
#[derive(Default)]
pub struct Measurements {
    /// By observable, and then by time.
    pub moments: Vec<Moments>,
    pub per_replica: Vec<[f64; FIRST_CORRELATION]>,
    pub solved_at: Vec<f64>,
    pub events: Vec<Event>,
    /// In how many lanes each spin is down.
    pub counts: Vec<u16>,
}

impl Measurements {
    pub fn new(request: &Request) -> Self {
        let len = request.times.len() * (FIRST_CORRELATION + request.waiting.len());
        Self { moments: vec![Moments::default(); len], ..Self::default() }
    }

    fn of_observable(&self, index: usize, request: &Request) -> &[Moments] {
        &self.moments[index * request.times.len()..][..request.times.len()]
    }

    /// The table's columns, among which the `overlap` comes before the persistence.
    pub fn columns(&self, request: &Request, overlap: Option<Estimates>) -> Named<Estimates> {
        let estimates = |index| self.of_observable(index, request).iter().collect();
        let mut columns: Named<_> =
            kept(request).map(|(index, name)| (name, estimates(index))).collect();
        if let Some(overlap) = overlap {
            columns.insert(PERSISTENCE, ("overlap", overlap));
        }
        columns
    }

    pub fn columns_of_each(&self, request: &Request) -> Named<Vec<f64>> {
        let values = |index: usize| self.per_replica.iter().map(|row| row[index]).collect();
        kept(request).map(|(index, name)| (name, values(index))).collect()
    }

    pub fn correlations(&self, request: &Request) -> Estimates {
        let from_then_on = |(index, waiting): (usize, &Waiting<_>)| {
            let first = request.times.partition_point(|&time| time < waiting.time());
            &self.of_observable(index, request)[first..]
        };
        (FIRST_CORRELATION..).zip(&request.waiting).flat_map(from_then_on).collect()
    }
}

/// The observables that a run reports, with their indices.
fn kept(request: &Request) -> impl Iterator<Item = (usize, &'static str)> {
    OBSERVABLES.into_iter().enumerate().take(PERSISTENCE + usize::from(request.wanted.persistence))
}

/// What all tasks of a run share.
pub struct Run<'a> {
    pub plan: &'a Plan<'a>,
    pub request: &'a Request<'a>,
    pub initial: Initial<'a>,
    /// The sums of the local values at each time, if they are kept.
    pub rows: Vec<Row<'a>>,
    pub configurations: Configurations<'a>,
    pub overlaps: &'a Option<Products>,
    pub best: &'a Mutex<Option<Best>>,
}

impl Run<'_> {
    pub fn follow(
        &self,
        number: usize,
        group: &mut GroupMut,
        snapshots: &mut [GroupMut],
        worker: &mut Worker,
        measurements: &mut Measurements,
    ) -> Result<()> {
        let (request, n) = (self.request, self.plan.survey.spins());
        let first = first_replica(request.replicas, self.plan.groups(), number);
        let mut state =
            GroupState::new(stream(&request.key, number as u64), group.lanes, self.plan);
        match self.initial {
            Initial::Independent(values) => {
                group.draw(values, &mut state.rng, self.plan.survey.monitor)?
            }
            Initial::Configurations(down) => {
                (0..group.lanes).for_each(|lane| group.pack(lane, &down[(first + lane) * n..][..n]))
            }
            Initial::Replicas(_) => {}
        }
        worker.begin();
        let (times, start) = (request.times.len(), measurements.per_replica.len());
        measurements.per_replica.resize(
            start + usize::from(request.wanted.per_replica) * group.lanes * times,
            [0.0; _],
        );
        let (mut now, mut taken) = (0.0, 0);
        for (index, &time) in request.times.iter().enumerate() {
            self.plan.survey.monitor.check()?;
            while let Some(waiting) =
                request.waiting.get(taken).filter(|waiting| waiting.time() <= time)
            {
                if let Waiting::At(waiting) = *waiting {
                    worker.advance(group, &mut state, now..waiting)?;
                    snapshots[taken].words.copy_from_slice(group.words);
                    now = waiting;
                }
                taken += 1;
            }
            worker.advance(group, &mut state, now..time)?;
            now = time;
            self.record(
                (number, index),
                group,
                &snapshots[..taken],
                worker.energy(group),
                measurements,
            );
            if request.wanted.per_replica {
                let rows = measurements.per_replica[start + index..].iter_mut().step_by(times);
                self.record_each((first, index), group, rows);
            }
            if request.wanted.configurations {
                self.record_configurations((first, index), group)?;
            }
        }
        // The lanes have taken turns, from one output time to the next.
        worker.events.sort_by_key(|event| event.replica);
        worker.events.iter_mut().for_each(|event| event.replica += first as u32);
        measurements.events.append(&mut worker.events);
        measurements.solved_at.extend(state.solved_at);
        Ok(())
    }

    fn record(
        &self,
        (number, time): (usize, usize),
        group: &GroupMut,
        snapshots: &[GroupMut],
        energy: Option<f64>,
        Measurements { moments, counts, .. }: &mut Measurements,
    ) {
        let (request, model, lanes) = (self.request, self.plan.survey.model(), group.lanes);
        let (n, times) = (model.spins(), request.times.len());
        let per_spin = |total: f64| total / n.max(1) as f64;
        let mean_sign = |negative: u64| per_spin(n as f64 - 2.0 * negative as f64 / lanes as f64);
        group.count_down(n, counts);
        moments[time].add(mean_sign(counts.iter().map(|&count| u64::from(count)).sum()), lanes);
        moments[times + time]
            .add(per_spin(energy.unwrap_or_else(|| observe::mean_energy(model, group))), lanes);
        if request.wanted.persistence {
            let changed = per_spin(group.count_changed() as f64 / lanes as f64);
            moments[PERSISTENCE * times + time].add(1.0 - changed, lanes);
        }
        for (k, snapshot) in snapshots.iter().enumerate() {
            moments[(FIRST_CORRELATION + k) * times + time]
                .add(mean_sign(group.differences(snapshot.words)), lanes);
        }
        if let Some(row) = self.rows.get(time) {
            CountSums::add(row, counts, lanes > request.replicas / self.plan.groups());
        }
        if let Some(overlaps) = self.overlaps {
            let totals = counts.iter().map(|&down| lanes as i32 - 2 * i32::from(down));
            overlaps.add((number, time), lanes, totals.enumerate());
        }
    }

    fn record_each<'r>(
        &self,
        (first, time): (usize, usize),
        group: &mut GroupMut,
        rows: impl Iterator<Item = &'r mut [f64; FIRST_CORRELATION]>,
    ) {
        let (model, mut lowest) = (self.plan.survey.model(), (f64::INFINITY, first, time));
        let (n, per_spin) = (model.spins(), |total: f64| total / model.spins().max(1) as f64);
        let mut changed = group.marks().map(|marks| observe::downs_of_each(n, &marks));
        let totals = observe::downs_of_each(n, group).zip(observe::energy_of_each(model, group));
        for ((replica, (down, energy)), row) in (first..).zip(totals).zip(rows) {
            let changed = changed.as_mut().and_then(Iterator::next).unwrap_or(0.0);
            *row = [per_spin(n as f64 - 2.0 * down), per_spin(energy), 1.0 - per_spin(changed)];
            if row[1] < lowest.0 {
                lowest = (row[1], replica, time);
            }
        }
        let mut best = self.best.lock().expect("no holder panics");
        if best.as_ref().is_none_or(|best| lowest < best.0) {
            let mut down = Vec::new();
            group.unpack(lowest.1 - first, model.spins(), &mut down);
            *best = Some((lowest, down));
        }
    }

    fn record_configurations(&self, (first, time): (usize, usize), group: &GroupMut) -> Result<()> {
        let (mut down, mut values) = (Vec::new(), Vec::new());
        for lane in 0..group.lanes {
            self.plan.survey.monitor.check()?;
            group.unpack(lane, self.plan.survey.spins(), &mut down);
            values.clear();
            values.extend(down.iter().map(|&down| 1 - 2 * i8::from(down)));
            self.configurations.write(time, first + lane, &values);
        }
        Ok(())
    }
}
