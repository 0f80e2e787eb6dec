//! Attempts on one replica whose spins each keep count of their violated terms.
//!
//! A failed attempt then reads one small number, and only a flip reads the graph. This applies to
//! undirected models of terms alone, where all couplings at a spin have one size.

use std::sync::Arc;

use cme_core::error::Result;
use cme_core::random::Generator;
use rand::Rng;

use super::{Design, Engine, Offer, SingleEngine, mark, unpacked};
use crate::bits::threshold;
use crate::clock::{Stop, Stretch, Ticks};
use crate::demand::Demand;
use crate::slices::Slice;
use crate::survey::Survey;
use crate::tables::records::{Attempt, Entry, LOOKAHEAD, Records, Spins};
use crate::tables::{Rates, Sites};
use crate::with_arms;

/// Up to this many neighbours in all, looking ahead costs more than it saves.
const CACHED_ENTRIES: usize = 1 << 17;

const CODES: usize = 1 << u16::BITS;

/// The cost of an attempt that fails.
const COUNTED_ATTEMPT_COST: f64 = 2.0;

pub struct CountedDesign;

/// Where the loops over the terms are `is_unrolled`, a neighbour costs less.
fn counted_flip_cost(survey: &Survey, is_unrolled: bool) -> f64 {
    4.0 + survey.neighbours() * if is_unrolled { 1.6 } else { 2.4 }
}

impl Design for CountedDesign {
    fn name(&self) -> &'static str {
        "counted"
    }

    fn offer(&self, survey: &Survey, demand: &Demand, to_beat: f64) -> Result<Option<Offer>> {
        let cost = |is_unrolled| {
            COUNTED_ATTEMPT_COST * survey.attempt_rate()
                + survey.success * counted_flip_cost(survey, is_unrolled) * survey.total_rate
        };
        if cost(true) > to_beat || survey.dynamics.drive.is_some() || survey.model().is_directed() {
            return Ok(None);
        }
        let sites = Sites::of(survey)?.filter(|sites| Counted::supports(sites));
        Ok(sites.map(|sites| Offer {
            shared_bytes: sites.bytes(survey),
            own_bytes: 3 * survey.spins() + (Rates::BYTES + 32) * sites.size(),
            allowed_doubts: 2.0 + sites.size() as f64 / 32.0,
            ..Offer::single(survey, demand, cost(sites.neighbours.is_unrolled()))
        }))
    }

    fn build<'a>(&self, survey: &'a Survey) -> Result<Box<dyn Engine + 'a>> {
        Ok(unpacked(survey, Counted::new(survey)?))
    }
}

/// Each spin keeps one small number, its *code*, from which its rate can be looked up. That is
/// twice its number of violated terms, plus 1 if it is down, plus an offset for its kind.
pub struct Counted {
    sites: Arc<Sites>,
    pub codes: Vec<u16>,
    pub chances: Chances,
    /// The spin's share of the energy by code, unless its terms differ in order.
    energies: Option<Vec<f64>>,
    offset: f64,
    flip_cost: f64,
    is_large: bool,
    batch: Vec<Attempt>,
}

/// The chance that an attempt succeeds, by code.
pub struct Chances {
    rates: Rates,
    /// The entry of each code in the tables of rates.
    entries: Vec<usize>,
    /// The highest and the lowest chance in the slice, as fractions of `2^64`. There is an entry
    /// for every `u16`, so indexing by a code needs no bounds check.
    pub thresholds: Box<[[u64; 2]; CODES]>,
    pub attempt_rate: f64,
}

impl Chances {
    fn update(&mut self, sites: &Sites, slice: &Slice) {
        if self.rates.update(sites, slice) {
            let Rates { lowest, highest, .. } = &self.rates;
            self.attempt_rate = highest.iter().flatten().copied().fold(0.0, f64::max);
            for (code, &entry) in self.entries.iter().enumerate() {
                self.thresholds[code] = [highest, lowest]
                    .map(|rates| threshold(rates[code % 2][entry] / self.attempt_rate));
            }
        }
    }

    /// Whether a coin between the slice's lowest and highest chance succeeds, by the rate at the
    /// exact time of its tick.
    #[cold]
    fn settle(
        &self,
        sites: &Sites,
        code: usize,
        coin: u64,
        ticks: &mut Ticks,
        tick: usize,
    ) -> bool {
        let rate = sites.rate(&ticks.instant(tick), self.entries[code], code % 2 == 1);
        coin < threshold(rate / self.attempt_rate)
    }
}

impl Counted {
    pub fn supports(sites: &Sites) -> bool {
        let mut arms = sites.neighbours.kinds.iter().flatten();
        sites.size() <= CODES && arms.all(|arm| !arm.is_conjunction && arm.shift == 1)
    }

    pub fn new(survey: &Survey) -> Result<Self> {
        let sites = Sites::of(survey)?.expect("the engine was offered");
        // An up spin's violated terms are its low arms, and a down spin's are the others.
        let spans = (0..sites.profiles.len()).map(|kind| sites.span(kind));
        let entries = spans.flat_map(|span| span.clone().zip(span.rev())).flat_map(<[_; 2]>::from);
        let thresholds = vec![[0; 2]; CODES].try_into().expect("the length is right");
        let (rates, entries) = (Rates::default(), entries.collect());
        Ok(Self {
            codes: Vec::new(),
            chances: Chances { rates, entries, thresholds, attempt_rate: 0.0 },
            energies: energies(&sites),
            offset: survey.model().offset,
            flip_cost: counted_flip_cost(survey, sites.neighbours.is_unrolled()),
            is_large: survey.entries > CACHED_ENTRIES,
            batch: Vec::new(),
            sites,
        })
    }

    /// Makes a batch of attempts. Returns how many succeeded.
    #[inline(never)]
    fn attempt(
        &mut self,
        down: &mut [bool],
        changed: &mut [bool],
        ticks: &mut Ticks,
        rng: &mut Generator,
    ) -> usize {
        let (sites, chances) = (&*self.sites, &self.chances);
        let (neighbours, thresholds) = (&sites.neighbours, &*chances.thresholds);
        let (regular, is_large, size) = (neighbours.regular, self.is_large, ticks.count);
        if is_large {
            sites.draw(size, rng, &mut self.batch);
        }
        with_arms!(regular if true => neighbours.visit(regular, &mut self.codes, #[inline(always)] |records, mut codes| {
            // Lengths that the compiler can see to be equal share one check of the index.
            let (down, mut flips) = (&mut down[..neighbours.spins()], 0);
            let mut succeeds = |code: u16, coin: u64, tick: usize| {
                let [highest, lowest] = &thresholds[usize::from(code)];
                coin < *highest && (coin < *lowest || chances.settle(sites, code.into(), coin, ticks, tick))
            };
            if !is_large {
                let mut local = rng.clone();
                for tick in 0..size {
                    let now = Attempt::from_random(local.next_u64(), down.len());
                    if succeeds(*codes.own(now.spin), now.coin, tick) {
                        flip(records, now.spin, &mut codes, down);
                        mark(changed, now.spin);
                        flips += 1;
                    }
                }
                *rng = local;
                return flips;
            }
            for (tick, coming) in self.batch.windows(3 * LOOKAHEAD + 1).enumerate() {
                let (now, soon) = (coming[0], coming[2 * LOOKAHEAD]);
                codes.look_at(coming[3 * LOOKAHEAD].spin);
                // An attempt that would succeed now nearly always will when its turn comes, so only
                // such attempts need their neighbours fetched.
                let is_likely = soon.coin < thresholds[usize::from(*codes.own(soon.spin))][0];
                records.look_at(soon.spin * usize::from(is_likely));
                if succeeds(*codes.own(now.spin), now.coin, tick) {
                    flip(records, now.spin, &mut codes, down);
                    mark(changed, now.spin);
                    flips += 1;
                }
            }
            flips
        }))
    }
}

/// A spin's share of the energy by code, unless its terms differ in order.
fn energies(sites: &Sites) -> Option<Vec<f64>> {
    let mut energies = Vec::new();
    for profile in &sites.profiles {
        let (degree, first) = (profile.arms.len(), profile.arms.first());
        if profile.arms.iter().any(|arm| Some(arm) != first) {
            return None;
        }
        let share = first.map_or(0.0, |arm| arm.biases[0] / f64::from(arm.order));
        let terms = (0..=degree).map(|violated| share * (2.0 * violated as f64 - degree as f64));
        energies.extend(terms.flat_map(|terms| [terms - profile.field, terms + profile.field]));
    }
    Some(energies)
}

impl SingleEngine for Counted {
    fn load(&mut self, down: &[bool]) -> Result<()> {
        let sites = &*self.sites;
        let (neighbours, regular) = (&sites.neighbours, sites.neighbours.regular);
        self.codes.clear();
        self.codes.extend(down.iter().map(|&down| u16::from(down)));
        with_arms!(regular if true => neighbours.visit(regular, &mut self.codes, #[inline(always)] |records, mut codes| {
            for spin in 0..down.len() {
                let mut violated = 0;
                visit_terms(records, spin, &mut codes, #[inline(always)] |_, _, is_violated| violated += is_violated);
                *codes.own(spin) += 2 * (sites.span(records.kind(spin)).start as u16 + violated);
            }
        }));
        Ok(())
    }

    fn run(
        &mut self,
        down: &mut [bool],
        changed: &mut [bool],
        mut stretch: Stretch,
    ) -> Result<Stop> {
        self.chances.update(&self.sites, stretch.slice);
        let mut ticks = Ticks::new(&mut stretch, down.len() as f64 * self.chances.attempt_rate);
        let flips = self.attempt(down, changed, &mut ticks, stretch.rng) as f64;
        Ok(ticks.stop(flips, COUNTED_ATTEMPT_COST * ticks.count as f64 + self.flip_cost * flips))
    }

    fn energy(&self, _down: &[bool]) -> Option<f64> {
        let (energies, mut counts) = (self.energies.as_ref()?, Vec::new());
        // Counting first keeps the rounding of a long sum out.
        counts.resize(energies.len(), [0u32; 4]);
        self.codes
            .iter()
            .enumerate()
            .for_each(|(spin, &code)| counts[usize::from(code)][spin % 4] += 1);
        let shares = counts
            .iter()
            .zip(energies)
            .map(|(counts, energy)| f64::from(counts.iter().sum::<u32>()) * energy);
        Some(self.offset + shares.sum::<f64>())
    }
}

/// Calls `visit(codes, other spins, 1 if violated)` for each term of `spin`.
#[inline(always)]
fn visit_terms<'id>(
    records: Records<'id>,
    spin: usize,
    codes: &mut Spins<'id, u16>,
    mut visit: impl FnMut(&mut Spins<'id, u16>, &[Entry<'id>], u16),
) {
    let own = *codes.own(spin);
    records.for_arms(
        spin,
        #[inline(always)]
        |_, others| {
            let sign = own ^ u16::from(others[0].inverts_spin());
            let parity = others.iter().fold(sign, |parity, &entry| parity ^ codes.at(entry));
            visit(codes, others, parity & 1);
        },
    );
}

#[inline(always)]
fn flip<'id>(records: Records<'id>, spin: usize, codes: &mut Spins<'id, u16>, down: &mut [bool]) {
    let mut own = *codes.own(spin) ^ 1;
    visit_terms(
        records,
        spin,
        codes,
        #[inline(always)]
        |codes, others, was_violated| {
            let change = 2u16.wrapping_sub(4 * was_violated);
            own = own.wrapping_add(change);
            for &entry in others {
                codes.set(entry, codes.at(entry).wrapping_add(change));
            }
        },
    );
    (*codes.own(spin), down[spin]) = (own, own & 1 == 1);
}
