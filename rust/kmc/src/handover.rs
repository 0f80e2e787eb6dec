//! Decides when to change engines during a run.
//!
//! The *main* engine of a plan pays for every attempt. A *reserve* pays only for flips, so it is
//! cheaper while nearly all attempts fail, but it must first be set up for each replica. The engine
//! changes once the other would have saved as much as a set-up costs. That is never much worse than
//! the best choice in hindsight.

use crate::clock::Stop;
use crate::engines::Takeover;
use crate::plan::Plan;

/// A reserve may run until it has cost this many times its set-up, or as much as all earlier stints
/// if that is more. Then the main engine is tried again, since a schedule may have changed its
/// cost.
const SETUPS_PER_STINT: f64 = 16.0;

/// After a reserve has proved dearer than the main engine, it must promise savings of this many
/// set-ups more before it is tried again. That keeps the two from taking turns.
const SETUPS_OF_DEBT: f64 = 4.0;

/// A time during which a reserve runs.
#[derive(Clone, Copy)]
pub struct Stint {
    /// The reserve's index in [`Plan::reserves`].
    pub reserve: usize,
    /// A reserve runs several lanes one by one. This is the time up to which it takes each, after
    /// which the main engine has them together again.
    pub end: f64,
    /// What the main engine costs for each unit of time.
    pub rival: f64,
    /// What the reserve may spend, what it has spent, and the flips that it made.
    allowance: f64,
    cost: f64,
    flips: f64,
}

/// Keeps track, for some lanes that run together, of which engine would be cheaper.
#[derive(Clone)]
pub struct Handover {
    pub stint: Option<Stint>,
    /// The costs of each reserve for one lane. That of a flip is corrected by what a stint has
    /// shown.
    reserves: Vec<Takeover>,
    /// What the engine that is not running would lately have saved, over the one that is.
    savings: f64,
    /// What the reserves have cost in all stints so far.
    spent: f64,
}

impl Handover {
    /// For lanes that belong to a group of `group_lanes` replicas.
    pub fn new(plan: &Plan, group_lanes: usize) -> Self {
        // A lane that shares its words with others is taken out and put back bit by bit.
        let moving = if group_lanes > 1 { 4.0 * plan.survey.spins() as f64 } else { 0.0 };
        let with_moving =
            |costs: Takeover| Takeover { setup_cost: costs.setup_cost + moving, ..costs };
        let reserves = plan.reserves.iter().map(|reserve| with_moving(reserve.1)).collect();
        Self { stint: None, reserves, savings: 0.0, spent: 0.0 }
    }

    /// The accounts of one lane, within a stint of several.
    pub fn for_one_lane(&self) -> Self {
        Self { savings: 0.0, ..self.clone() }
    }

    /// Ends a stint of so many lanes, in which the reserve cost more than the main engine would have.
    pub fn give_up(&mut self, lanes: usize) {
        if let Some(stint) = self.stint.take() {
            self.savings = -SETUPS_OF_DEBT * self.reserves[stint.reserve].setup_cost * lanes as f64;
        }
    }

    /// Takes note that an engine has run `lanes` lanes for `duration`, and starts or ends a stint
    /// if that would pay. A reserve that is set up now could run until time `horizon` without
    /// another set-up.
    pub fn review(&mut self, stop: Stop, duration: f64, lanes: usize, horizon: f64) {
        let duration = duration.max(1e-280);
        match self.stint {
            Some(stint) => self.review_reserve(stint, stop, duration),
            None => self.review_main(stop, duration, lanes, horizon),
        }
    }

    fn review_main(&mut self, stop: Stop, duration: f64, lanes: usize, horizon: f64) {
        let reserves = self.reserves.iter().enumerate();
        let Some((reserve, costs)) =
            reserves.min_by(|a, b| a.1.flip_cost.total_cmp(&b.1.flip_cost))
        else {
            return;
        };
        let (setup, saved) =
            (costs.setup_cost * lanes as f64, stop.cost - stop.flips * costs.flip_cost);
        self.savings = (self.savings + saved).clamp(self.savings.min(0.0), 2.0 * setup);
        if self.savings >= setup && saved / duration * (horizon - stop.time) >= setup {
            let rival = stop.cost / duration;
            let length = stop.time.max(SETUPS_PER_STINT * setup / rival);
            let end = if lanes > 1 { stop.time + length } else { f64::INFINITY };
            let allowance = self.spent.max(SETUPS_PER_STINT * setup);
            self.stint = Some(Stint { reserve, end, rival, allowance, cost: 0.0, flips: 0.0 });
            self.savings *= f64::from(lanes > 1);
        }
    }

    fn review_reserve(&mut self, mut stint: Stint, stop: Stop, duration: f64) {
        (stint.cost, stint.flips) = (stint.cost + stop.cost, stint.flips + stop.flips);
        self.spent += stop.cost;
        self.savings = (self.savings + stop.cost - stint.rival * duration).max(0.0);
        self.stint = Some(stint);
        let has_lost = self.savings > self.reserves[stint.reserve].setup_cost;
        if has_lost || stint.cost > stint.allowance {
            // A reserve whose events were mostly void may leave the next stint to another.
            if self.reserves.len() > 1 {
                self.reserves[stint.reserve].flip_cost = stint.cost / (stint.flips + 1.0);
            }
            if has_lost {
                self.give_up(1);
            } else {
                (self.stint, self.savings) = (None, 0.0);
            }
        }
    }
}
