//! Advances one group, with the main engine or with a reserve.

use std::ops::Range;

use cme_core::error::Result;
use cme_core::history::Event;
use cme_core::monitor::{Ledger, Monitor};
use cme_core::random::Generator;

use crate::clock::{SharedClock, Stop, Stretch};
use crate::engines::Engine;
use crate::handover::{Handover, Stint};
use crate::plan::{Choice, Plan};
use crate::replicas::GroupMut;
use crate::slices::Slicer;

/// What a group carries from one output time to the next, besides its spins.
pub struct GroupState {
    pub rng: Generator,
    /// For each lane, when its search reached zero energy, or infinity.
    pub solved_at: Vec<f64>,
    sets: Vec<Set>,
}

/// Lanes that run together.
struct Set {
    lanes: Range<usize>,
    clock: SharedClock,
    handover: Handover,
    solved_at: Option<f64>,
}

impl Set {
    fn new(lanes: Range<usize>, handover: Handover) -> Self {
        Self { clock: SharedClock::new(lanes.len()), lanes, handover, solved_at: None }
    }
}

impl GroupState {
    pub fn new(rng: Generator, lanes: usize, plan: &Plan) -> Self {
        let width = plan.main.offer.width;
        let set =
            |first: usize| Set::new(first..lanes.min(first + width), Handover::new(plan, lanes));
        let solved_at = vec![f64::INFINITY; plan.survey.dynamics.pace.map_or(0, |_| lanes)];
        Self { rng, solved_at, sets: (0..lanes).step_by(width).map(set).collect() }
    }
}

/// Gathers progress and passes it on only now and then, so that threads do not contend for the
/// monitor.
struct Progress<'a> {
    monitor: &'a Monitor,
    share: f64,
    unreported: f64,
}

impl Progress<'_> {
    fn add(&mut self, time: f64) {
        self.unreported += self.share * time;
        if self.unreported > 1e-4 || self.unreported > 1e-2 * self.monitor.progress() {
            self.monitor.advance(std::mem::take(&mut self.unreported));
        }
    }
}

/// A thread's engines. Each is built when it is first needed.
pub struct Worker<'a> {
    plan: &'a Plan<'a>,
    progress: Progress<'a>,
    /// The main engine and the reserves, each with its slices.
    engines: Vec<Option<(Box<dyn Engine + 'a>, Slicer<'a>)>>,
    /// Which of them holds which lanes of the group in hand.
    loaded: Option<(usize, Range<usize>)>,
    /// If events are wanted, what counts their memory.
    ledger: Option<&'a Ledger<'a>>,
    /// The events of the current group. Their `replica` is the lane within that group.
    pub events: Vec<Event>,
}

impl<'a> Worker<'a> {
    /// One unit of time of one replica is this `share` of the whole run.
    pub fn new(plan: &'a Plan, share: f64, ledger: Option<&'a Ledger>) -> Self {
        Self {
            plan,
            progress: Progress { monitor: plan.survey.monitor, share, unreported: 0.0 },
            engines: plan.choices().map(|_| None).collect(),
            loaded: None,
            ledger,
            events: Vec::new(),
        }
    }

    /// Forgets the last group.
    pub fn begin(&mut self) {
        self.loaded = None;
        self.engines.iter_mut().flatten().for_each(|(_, slicer)| slicer.reset());
    }

    fn loaded_engine(&self) -> Option<&dyn Engine> {
        Some(&*self.engines[self.loaded.as_ref()?.0].as_ref()?.0)
    }

    /// The energy of a group of one, if its engine has that at hand.
    pub fn energy(&self, group: &GroupMut) -> Option<f64> {
        self.loaded_engine().filter(|_| group.lanes == 1)?.energy()
    }

    pub fn advance(
        &mut self,
        group: &mut GroupMut,
        state: &mut GroupState,
        span: Range<f64>,
    ) -> Result<()> {
        // A search looks even at an empty span, to notice a start that is a solution.
        if span.is_empty() && state.solved_at.is_empty() {
            return Ok(());
        }
        for set in &mut state.sets {
            self.advance_set(group, set, &mut state.rng, span.clone())?;
            if let Some(time) = set.solved_at {
                state.solved_at[set.lanes.start] = time;
            }
        }
        self.loaded_engine().inspect(|engine| engine.store(group));
        Ok(())
    }

    /// Takes a set to the end of `span`, changing engines as its handover says. Returns the cost.
    fn advance_set(
        &mut self,
        group: &mut GroupMut,
        set: &mut Set,
        rng: &mut Generator,
        span: Range<f64>,
    ) -> Result<f64> {
        let (mut time, mut cost) = (span.start, 0.0);
        while set.solved_at.is_none() {
            if let Some(stint) = set.handover.stint.filter(|_| set.lanes.len() > 1) {
                let end = stint.end.min(span.end);
                cost += self.advance_one_by_one(group, set, rng, stint, time..end)?;
                time = end;
            } else {
                let stop = self.run(group, set, rng, time..span.end)?;
                // A group of several lanes must set the other engine up anew at each output time.
                let horizon = if group.lanes == 1 { self.plan.end } else { span.end };
                set.handover.review(stop, stop.time - time, set.lanes.len(), horizon);
                self.progress.add(set.lanes.len() as f64 * (stop.time - time));
                (time, set.solved_at) = (stop.time, stop.is_solved.then_some(stop.time));
                cost += stop.cost;
            }
            if time >= span.end {
                break;
            }
        }
        self.progress.add(span.end - time);
        Ok(cost)
    }

    /// Takes a set of several lanes through a stint. Returns the cost.
    fn advance_one_by_one(
        &mut self,
        group: &mut GroupMut,
        set: &mut Set,
        rng: &mut Generator,
        stint: Stint,
        span: Range<f64>,
    ) -> Result<f64> {
        let mut cost = 0.0;
        for lane in set.lanes.clone() {
            // The lanes so far have already cost more than the main engine would have for all, as
            // when an outbreak starts or a frozen system thaws. The rest go back to the main
            // engine, together.
            if cost > stint.rival * (span.end - span.start) {
                set.handover.give_up(set.lanes.len());
                let mut rest = Set::new(lane..set.lanes.end, set.handover.clone());
                return Ok(cost + self.advance_set(group, &mut rest, rng, span)?);
            }
            let mut one = Set::new(lane..lane + 1, set.handover.for_one_lane());
            cost += self.advance_set(group, &mut one, rng, span.clone())?;
        }
        set.handover.stint = None;
        Ok(cost)
    }

    /// Takes a set some way into `span`, with its present engine.
    fn run(
        &mut self,
        group: &mut GroupMut,
        set: &mut Set,
        rng: &mut Generator,
        span: Range<f64>,
    ) -> Result<Stop> {
        let (plan, survey) = (self.plan, &self.plan.survey);
        let which = set.handover.stint.map_or(0, |stint| 1 + stint.reserve);
        let wanted = Some((which, set.lanes.clone()));
        if self.loaded != wanted {
            self.loaded_engine().inspect(|engine| engine.store(group));
        }
        let (engine, slicer) = match &mut self.engines[which] {
            Some(made) => made,
            none => {
                let Choice { design, offer } =
                    plan.choices().nth(which).expect("each engine has its choice");
                let protocol = &survey.dynamics.protocol;
                let slicer = Slicer::new(protocol, survey.attempt_rate(), offer.allowed_doubts);
                none.insert((design.build(survey)?, slicer))
            }
        };
        if self.loaded != wanted {
            engine.load(group, set.lanes.clone())?;
            self.loaded = wanted;
        }
        set.clock.tune((span.end - span.start) * survey.fastest, plan.end * survey.fastest);
        let slice = slicer.at(span.start);
        let within = span.start..span.end.min(slice.span.end);
        let (logged, events) = (self.events.len(), self.ledger.map(|_| &mut self.events));
        let stop = engine
            .run(group, Stretch { slice, span: within, clock: &mut set.clock, rng, events })?;
        if let Some(ledger) = self.ledger {
            let new = &mut self.events[logged..];
            new.iter_mut().for_each(|event| event.replica = set.lanes.start as u32);
            Event::account(ledger, new.len())?;
        }
        slicer.record(stop.time - span.start, stop.doubts);
        survey.monitor.spend(stop.cost).map(|()| stop)
    }
}
