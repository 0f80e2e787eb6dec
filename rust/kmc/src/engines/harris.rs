//! An epidemic on one replica, by Harris's graphical construction: every recovery and every contact
//! ticks at its own rate, whatever the state.
//!
//! Many ticks change nothing. But they can be drawn in batches and applied without a branch, so
//! each costs a small part of what an event of the spreading engine does.

mod slots;

use std::sync::Arc;

use cme_core::error::Result;
use cme_core::random::Generator;
use cme_core::rules::{Drive, Dynamics};
use cme_core::simd::{prefetch, specialized, vectorized};
use rand::Rng;

use self::slots::{Event, Form, NO_CAUSE, Slots, Weights};
use super::{Design, Engine, Offer, SingleEngine, unpacked};
use crate::bits::{WideGenerator, bernoulli_word, threshold};
use crate::clock::{Stop, Stretch, Ticks};
use crate::demand::Demand;
use crate::survey::Survey;

/// How many ticks ahead a slot is asked for.
const EVENTS_AHEAD: usize = 32;

/// Ticks that are drawn together, one for each bit of a word.
const EVENTS_AT_ONCE: usize = 64;

pub struct HarrisDesign;

impl Design for HarrisDesign {
    fn name(&self) -> &'static str {
        "harris"
    }

    fn offer(&self, survey: &Survey, demand: &Demand, _to_beat: f64) -> Result<Option<Offer>> {
        let dynamics = survey.dynamics;
        if dynamics.drive != Some(Drive::Contacts) {
            return Ok(None);
        }
        let form = Form::of(dynamics);
        let [recoveries, infections] = [false, true].map(|down| Weights::of(dynamics, form, down));
        let rate = dynamics.max_response[0] * recoveries.usual_total()
            + dynamics.max_response[1] * infections.usual_total();
        let is_even = recoveries.is_even() && infections.is_even();
        let slots = recoveries.most_slots() + infections.most_slots();
        Ok((rate.is_finite() && slots < 1 << 31).then(|| Offer {
            shared_bytes: slots * if is_even { 8 } else { 16 },
            own_bytes: survey.spins() + (1 << 16),
            allowed_doubts: 3.0,
            ..Offer::single(survey, demand, tick_cost(dynamics, form, is_even) * rate)
        }))
    }

    fn build<'a>(&self, survey: &'a Survey) -> Result<Box<dyn Engine + 'a>> {
        let dynamics = survey.dynamics;
        let slots = survey.layout(0, || Slots::new(dynamics, survey.monitor))?;
        let tick_cost = tick_cost(dynamics, slots.form, slots.chances.is_empty());
        Ok(unpacked(survey, Harris { dynamics, slots, tick_cost, batch: Vec::new() }))
    }
}

fn tick_cost(dynamics: &Dynamics, form: Form, is_even: bool) -> f64 {
    let thinning = if is_even && dynamics.protocol.is_constant() { 0.0 } else { 2.0 };
    thinning + if form == Form::Groups { 14.0 } else { 2.2 }
}

struct Harris<'a> {
    dynamics: &'a Dynamics,
    slots: Arc<Slots>,
    tick_cost: f64,
    /// The slot of each tick, and then some more to look ahead to.
    batch: Vec<u32>,
}

impl SingleEngine for Harris<'_> {
    fn load(&mut self, _down: &[bool]) -> Result<()> {
        Ok(())
    }

    fn run(
        &mut self,
        down: &mut [bool],
        changed: &mut [bool],
        mut stretch: Stretch,
    ) -> Result<Stop> {
        let (slots, slice) = (&*self.slots, stretch.slice);
        let [recoveries, infections] = [false, true]
            .map(|down| slice.max_response(down)[1] * slots.weights[usize::from(down)]);
        let mut ticks = Ticks::new(&mut stretch, recoveries + infections);
        let (batch, mut count) = (&mut self.batch, ticks.count);
        batch.resize(batch.len().max(count + EVENTS_AT_ONCE + EVENTS_AHEAD), 0);
        let pieces = &mut batch.as_chunks_mut().0[..count.div_ceil(EVENTS_AT_ONCE)];
        draw(slots, pieces, infections / (recoveries + infections), stretch.rng);
        if !(slots.chances.is_empty() && slice.is_constant()) {
            count = thin(slots, &mut batch[..count], &mut ticks, stretch.rng);
        }
        let batch = &batch[..count + EVENTS_AHEAD];
        let flips = match slots.form {
            Form::Mutual => apply(slots, batch, down, changed, |down, Event { node, cause }| {
                let (first, second) = (down[node as usize], down[cause as usize]);
                let is_down = (node == cause) | (first & second);
                (down[node as usize], down[cause as usize]) = (is_down, is_down);
                // At most one of the two changes.
                (
                    if first == is_down { cause } else { node },
                    (first ^ is_down) | (second ^ is_down),
                )
            }),
            Form::Arcs => apply(slots, batch, down, changed, |down, event| {
                let is_idle = down[(event.cause as usize).min(down.len() - 1)];
                change(down, event, is_idle)
            }),
            Form::Groups => apply(slots, batch, down, changed, |down, event| {
                let is_idle = event.cause == NO_CAUSE
                    || self.dynamics.bit(event.cause as usize, |other| down[other]);
                change(down, event, is_idle)
            }),
        };
        Ok(ticks.stop(flips as f64, self.tick_cost * ticks.count as f64))
    }
}

/// Draws the slots of ticks, each of which is an infection with this chance.
fn draw(slots: &Slots, pieces: &mut [[u32; EVENTS_AT_ONCE]], infections: f64, rng: &mut Generator) {
    vectorized!(S => {
        let (recoveries, contacts) = (slots.spans[0].len() as u32, slots.spans[1].len() as u32);
        let (mut wide, mut randoms) = (WideGenerator::<S>::new(rng), [[0; 4]; EVENTS_AT_ONCE / 4]);
        for piece in pieces {
            let bits = bernoulli_word(infections, rng);
            for random in &mut randoms {
                *random = wide.draw().0;
            }
            for (tick, (slot, &random)) in piece.iter_mut().zip(randoms.as_flattened()).enumerate() {
                let is_infection = bits >> tick & 1 == 1;
                let (first, count) = if is_infection { (recoveries, contacts) } else { (0, recoveries) };
                // The top word of `random * count`, from products that vectors have.
                let [low, high] = [random as u32, (random >> 32) as u32];
                let carry = (u64::from(low) * u64::from(count)) >> 32;
                *slot = first + ((u64::from(high) * u64::from(count) + carry) >> 32) as u32;
            }
        }
    })
}

/// Drops the void ticks from `batch`, and returns how many are left at its front. Ticks come at an
/// upper bound on the rates, so each is kept with the chance of its slot, times the response at its
/// time over the slice's highest.
#[inline(never)]
fn thin(slots: &Slots, batch: &mut [u32], ticks: &mut Ticks, rng: &mut Generator) -> usize {
    let responses = [false, true].map(|down| ticks.slice.max_response(down));
    let sure = responses.map(|[low, high]| threshold(low / high));
    let (mut kept, mut local) = (0, rng.clone());
    for tick in 0..batch.len() {
        prefetch(&slots.chances, batch.get(tick + EVENTS_AHEAD).map_or(0, |&slot| slot as usize));
        let (slot, coin) = (batch[tick] as usize, local.next_u64());
        let side = usize::from(slot >= slots.spans[1].start);
        let chance = slots.chances.get(slot).copied().unwrap_or(u64::MAX);
        let lowest = ((u128::from(chance) * u128::from(sure[side])) >> 64) as u64;
        let mut is_heeded = coin < lowest;
        // This is `lowest <= coin < chance`, in one branch that is seldom taken.
        if coin.wrapping_sub(lowest) < chance - lowest {
            let share = ticks.instant(tick).rule.max_response()[side] / responses[side][1];
            is_heeded = (coin as f64) < chance as f64 * share;
        }
        batch[kept] = slot as u32;
        kept += usize::from(is_heeded);
    }
    *rng = local;
    kept
}

/// Applies the events of a batch, but for the last [`EVENTS_AHEAD`]. `act` gives the node that an event
/// may have changed, and whether it has. Returns how many did.
#[inline(never)]
fn apply(
    slots: &Slots,
    batch: &[u32],
    down: &mut [bool],
    changed: &mut [bool],
    act: impl Fn(&mut [bool], Event) -> (u32, bool),
) -> usize {
    let (events, mut flips, is_marking) = (&slots.events[..], 0, !changed.is_empty());
    specialized!(is_marking in [false] => for coming in batch.windows(EVENTS_AHEAD + 1) {
        prefetch(events, coming[EVENTS_AHEAD] as usize);
        let (node, has_changed) = act(down, events[coming[0] as usize]);
        if is_marking {
            changed[node as usize] |= has_changed;
        }
        flips += usize::from(has_changed);
    });
    flips
}

/// Lets a node recover, or infects it unless `is_idle` says that its cause is not infectious now.
/// Returns the node, and whether it changed.
#[inline(always)]
fn change(down: &mut [bool], Event { node, cause }: Event, is_idle: bool) -> (u32, bool) {
    let was_down = down[node as usize];
    down[node as usize] = (cause == NO_CAUSE) | (was_down & is_idle);
    (node, down[node as usize] != was_down)
}
