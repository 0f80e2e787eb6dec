//! An epidemic on one replica. Only infected nodes fire, to recover or to try one contact, so the
//! cost follows the events.

use std::sync::Arc;

use cme_core::error::Result;
use cme_core::history::{Event, NO_SOURCE};
use cme_core::model::{Gate, Rows};
use cme_core::monitor::Monitor;
use cme_core::random::{Generator, below};
use cme_core::rules::{Drive, Dynamics};
use cme_core::simd::prefetch;
use rand_distr::{Distribution, Exp1};

use super::{Design, Engine, Offer, SingleEngine, Takeover, mark, unpacked};
use crate::clock::{Stop, Stretch};
use crate::demand::Demand;
use crate::firing::{Firing, RateClasses};
use crate::survey::Survey;

/// Events in one run, and the cost of each.
const EVENTS_PER_RUN: usize = 4096;
const EVENT_COST: f64 = 26.0;

pub struct SpreadingDesign;

impl Design for SpreadingDesign {
    fn name(&self) -> &'static str {
        "spreading"
    }

    fn offer(&self, survey: &Survey, demand: &Demand, _to_beat: f64) -> Result<Option<Offer>> {
        let applies = survey.dynamics.drive == Some(Drive::Contacts) && survey.can_list();
        Ok(applies.then(|| Offer {
            shared_bytes: 20 * survey.spins() + 16 * survey.entries,
            own_bytes: 24 * survey.spins(),
            ..Offer::single(survey, demand, 0.6 * EVENT_COST * survey.total_rate)
        }))
    }

    fn build<'a>(&self, survey: &'a Survey) -> Result<Box<dyn Engine + 'a>> {
        let dynamics = survey.dynamics;
        let contacts = survey.layout(0, || Contacts::new(dynamics, survey.monitor))?;
        let infected = Firing::new(contacts.classes(dynamics));
        Ok(unpacked(survey, Spreading { dynamics, contacts, infected }))
    }

    fn takeover(&self, survey: &Survey) -> Option<Takeover> {
        // While few nodes are infected, most events are flips.
        let setup_cost = 200.0 + 3.0 * survey.spins() as f64;
        Some(Takeover { setup_cost, flip_cost: 1.3 * EVENT_COST })
    }
}

/// A node's speed of recovery, and the largest weight of its contacts.
#[derive(Clone, Copy, PartialEq)]
struct Strengths {
    speed: f64,
    heaviest: f64,
}

/// The ways in which each node can infect others.
pub struct Contacts {
    targets: Rows,
    /// For each node, or one for all.
    strengths: Vec<Strengths>,
    /// Each weight over its node's heaviest, or nothing if those are all 1.
    shares: Vec<f64>,
    /// The factor of each contact, or nothing if all are pairs.
    factors: Vec<u32>,
}

impl Contacts {
    pub fn new(dynamics: &Dynamics, monitor: &Monitor) -> Result<Self> {
        let model = &*dynamics.model;
        let has_groups = (0..model.factors.len()).any(|factor| dynamics.gate(factor) == Gate::Any);
        let (mut strengths, mut targets, mut shares, mut factors) =
            (vec![], Rows::default(), Vec::<f64>::new(), vec![]);
        for spin in 0..model.spins() {
            monitor.check()?;
            model.look_ahead(spin);
            let first = shares.len();
            for own in model.edges_at(spin) {
                let members = model.factors.span(model.factor_of[own] as usize);
                for edge in members.clone().filter(|&edge| edge != own) {
                    // A group infects only while all its other members are infected, so each
                    // of those carries an equal part of its rate.
                    let target = model.spin_of(edge);
                    let weight = model.bias(edge)[0] * dynamics.traits(target).speeds[1]
                        / (members.len() - 1) as f64;
                    if weight > 0.0 {
                        targets.items.push(target as u32);
                        shares.push(weight);
                        factors.extend(has_groups.then_some(model.factor_of[own]));
                    }
                }
            }
            let heaviest = shares[first..].iter().copied().fold(0.0, f64::max);
            shares[first..].iter_mut().for_each(|share| *share /= heaviest);
            targets.push([]);
            // A node with no contacts gets the usual weight, so that it does not look special.
            let heaviest = if heaviest > 0.0 { heaviest } else { 1.0 };
            strengths.push(Strengths { speed: dynamics.traits(spin).speeds[0], heaviest });
        }
        if strengths.windows(2).all(|pair| pair[0] == pair[1]) {
            strengths.truncate(1);
        }
        if shares.iter().all(|&share| share == 1.0) {
            shares = Vec::new();
        }
        Ok(Self { targets, strengths, shares, factors })
    }

    #[inline(always)]
    fn strengths(&self, node: usize) -> Strengths {
        self.strengths[node.min(self.strengths.len() - 1)]
    }

    /// Sorts the nodes into classes, by a bound at all times on the rate at which each fires.
    pub fn classes(&self, dynamics: &Dynamics) -> RateClasses {
        let [recovery, infection] = dynamics.max_response;
        let rate = |node: usize| {
            let Strengths { speed, heaviest } = self.strengths(node);
            recovery * speed + infection * heaviest * self.targets.span(node).len() as f64
        };
        RateClasses::new(&(0..self.targets.len()).map(rate).collect::<Vec<_>>())
    }
}

struct Spreading<'a> {
    dynamics: &'a Dynamics,
    contacts: Arc<Contacts>,
    infected: Firing,
}

impl SingleEngine for Spreading<'_> {
    fn load(&mut self, down: &[bool]) -> Result<()> {
        self.infected.clear();
        (0..down.len()).filter(|&node| !down[node]).for_each(|node| self.infected.insert(node));
        Ok(())
    }

    fn run(
        &mut self,
        down: &mut [bool],
        changed: &mut [bool],
        mut stretch: Stretch,
    ) -> Result<Stop> {
        let mut local = stretch.rng.clone();
        let stop = match stretch.events.take() {
            None => self.spread(down, &stretch, &mut local, |_, node, _| mark(changed, node)),
            Some(events) => self.spread(down, &stretch, &mut local, |time, node, source| {
                let jump = if source == NO_SOURCE { [1, 0] } else { [0, 1] };
                // The worker knows the replica, and fills it in.
                events.push(Event { time, replica: 0, node: node as u32, source, jump });
                mark(changed, node);
            }),
        };
        *stretch.rng = local;
        Ok(stop)
    }
}

impl Spreading<'_> {
    /// Tells `note` the time of each flip, its node, and the node that infected it.
    #[inline(always)]
    fn spread(
        &mut self,
        down: &mut [bool],
        stretch: &Stretch,
        rng: &mut Generator,
        mut note: impl FnMut(f64, usize, u32),
    ) -> Stop {
        let Contacts { targets, shares, factors, .. } = &*self.contacts;
        let (Stretch { slice, span, .. }, max_recovery) = (stretch, self.dynamics.max_response[0]);
        let [recoveries, infections] = [false, true].map(|down| slice.max_response(down));
        let (mut time, mut events, mut flips, mut doubts) = (span.start, 0, 0, 0);
        while events < EVENTS_PER_RUN {
            let (wait, total): (f64, _) = (Exp1.sample(rng), self.infected.total());
            if wait >= total * (span.end - time) {
                time = span.end;
                break;
            }
            (time, events) = (time + wait / total, events + 1);
            let (source, mark) = self.infected.pick(rng);
            let (Strengths { speed, heaviest }, contacts) =
                (self.contacts.strengths(source), targets.span(source));
            let contact = contacts.start + below(rng, contacts.len());
            prefetch(&targets.items, contact);
            let weight =
                heaviest * f64::from(contacts.len() as u32) * shares.get(contact).unwrap_or(&1.0);
            let (past, mut recovery, mut infection) =
                (mark - max_recovery * speed, recoveries[0], infections[0]);
            let lies_in =
                |mark: f64, [low, high]: [f64; 2], by: f64| (low * by <= mark) & (mark < high * by);
            if !slice.is_constant()
                && (lies_in(mark, recoveries, speed) | lies_in(past, infections, weight))
            {
                [recovery, infection] =
                    slice.at(time.min(span.end.next_down())).rule.max_response();
                doubts += 1;
            }
            if mark < recovery * speed {
                down[source] = true;
                self.infected.remove(source);
                note(time.min(span.end), source, NO_SOURCE);
                flips += 1;
                continue;
            }
            let target = targets.items.get(contact).map_or(source, |&i| i as usize);
            let is_whole = |&factor: &u32| {
                let members = self.dynamics.model.factors.row(factor as usize);
                members.iter().all(|&member| member as usize == target || !down[member as usize])
            };
            // One branch in place of three, as none of them could be predicted.
            if std::hint::black_box((past >= 0.0) & (past < infection * weight) & down[target])
                && factors.get(contact).is_none_or(is_whole)
            {
                down[target] = false;
                self.infected.insert(target);
                note(time.min(span.end), target, source as u32);
                flips += 1;
            }
        }
        let cost = EVENT_COST * events as f64;
        Stop { time: time.min(span.end), flips: f64::from(flips), cost, doubts, is_solved: false }
    }
}
