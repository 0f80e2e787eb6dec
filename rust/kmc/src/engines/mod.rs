//! The ways to take replicas through time. All of them sample the same process.
//!
//! Each has a [`Design`], which says where it applies, what it costs and how it is built. Costs are
//! rough nanoseconds. They are counted and never timed, so a seed repeats on any machine.

pub mod cached;
pub mod counted;
pub mod floats;
pub mod focused;
pub mod harris;
pub mod packed;
pub mod rejection_free;
pub mod spreading;

use std::ops::Range;

use cme_core::error::Result;
use cme_core::model::Model;

use crate::clock::{Stop, Stretch};
use crate::demand::Demand;
use crate::observe::pair_energy;
use crate::replicas::GroupMut;
use crate::survey::Survey;

pub trait Design: Sync {
    fn name(&self) -> &'static str;

    /// `None` if the engine does not apply. It may also decline if its cost is sure to be above
    /// `to_beat`.
    fn offer(&self, survey: &Survey, demand: &Demand, to_beat: f64) -> Result<Option<Offer>>;

    /// An engine for one thread, after an offer.
    fn build<'a>(&self, survey: &'a Survey) -> Result<Box<dyn Engine + 'a>>;

    /// `Some` if the cost follows the flips, so that the engine may take over while those are few.
    fn takeover(&self, _survey: &Survey) -> Option<Takeover> {
        None
    }
}

/// What it costs to take over a replica from another engine.
#[derive(Clone, Copy)]
pub struct Takeover {
    pub setup_cost: f64,
    pub flip_cost: f64,
}

/// How an engine would do a run.
#[derive(Clone, Copy)]
pub struct Offer {
    pub groups: usize,
    /// The most replicas that run at once.
    pub width: usize,
    /// The cost of one unit of time for one replica. It is raised for replicas that share a clock,
    /// since those reduce the error less than independent ones. See [`Demand::share`].
    pub cost: f64,
    /// The memory that the threads share, and that of each.
    pub shared_bytes: usize,
    pub own_bytes: usize,
    /// How many doubts cost this engine as much as starting a new slice. It sets the length of
    /// slices.
    pub allowed_doubts: f64,
}

impl Offer {
    /// For one replica at a time, with no memory and no tables.
    pub fn single(survey: &Survey, demand: &Demand, cost: f64) -> Self {
        let groups = demand.groups(survey.spins(), 1);
        Self { groups, width: 1, cost, shared_bytes: 0, own_bytes: 0, allowed_doubts: 4.0 }
    }
}

/// Advances some replicas of a group together, and marks the spins that flip if the group has marks.
pub trait Engine {
    fn load(&mut self, group: &mut GroupMut, lanes: Range<usize>) -> Result<()>;

    /// Takes the loaded replicas some way into the stretch, with a bounded amount of work.
    fn run(&mut self, group: &mut GroupMut, stretch: Stretch) -> Result<Stop>;

    /// Brings the group up to date. The replicas stay loaded.
    fn store(&self, group: &mut GroupMut);

    /// The energy of the one loaded replica, if the engine can get it from what it keeps faster
    /// than the model could sum it.
    fn energy(&self) -> Option<f64> {
        None
    }
}

/// An [`Engine`] for one replica, which it sees as whether each spin is down.
pub trait SingleEngine {
    fn load(&mut self, down: &[bool]) -> Result<()>;

    /// As [`Engine::run`]. It must set `changed` for each spin that it flips, unless that is empty.
    fn run(&mut self, down: &mut [bool], changed: &mut [bool], stretch: Stretch) -> Result<Stop>;

    fn energy(&self, _down: &[bool]) -> Option<f64> {
        None
    }
}

/// Notes that a spin has flipped, for the persistence. If that is not wanted, `changed` is empty.
#[inline(always)]
fn mark(changed: &mut [bool], spin: usize) {
    if let Some(mark) = changed.get_mut(spin) {
        *mark = true;
    }
}

/// Holds the replica of a [`SingleEngine`].
struct Unpacked<'a, E> {
    engine: E,
    model: &'a Model,
    lane: usize,
    down: Vec<bool>,
    changed: Vec<bool>,
}

fn unpacked<'a>(survey: &Survey<'a>, engine: impl SingleEngine + 'a) -> Box<dyn Engine + 'a> {
    Box::new(Unpacked {
        engine,
        model: survey.model(),
        lane: 0,
        down: Vec::new(),
        changed: Vec::new(),
    })
}

impl<E: SingleEngine> Engine for Unpacked<'_, E> {
    fn load(&mut self, group: &mut GroupMut, lanes: Range<usize>) -> Result<()> {
        self.lane = lanes.start;
        group.unpack(self.lane, self.model.spins(), &mut self.down);
        if let Some(marks) = group.marks() {
            marks.unpack(self.lane, self.model.spins(), &mut self.changed);
        }
        self.engine.load(&self.down)
    }

    fn run(&mut self, _group: &mut GroupMut, stretch: Stretch) -> Result<Stop> {
        self.engine.run(&mut self.down, &mut self.changed, stretch)
    }

    fn store(&self, group: &mut GroupMut) {
        group.pack(self.lane, &self.down);
        if let Some(mut marks) = group.marks() {
            marks.pack(self.lane, &self.changed);
        }
    }

    fn energy(&self) -> Option<f64> {
        self.engine.energy(&self.down).or_else(|| pair_energy(self.model, &self.down))
    }
}
