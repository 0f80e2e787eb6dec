//! Attempts on one replica whose local fields are kept, so that only a flip reads the couplings.

use std::ops::Range;

use cme_core::error::Result;
use cme_core::random::Generator;
use cme_core::rules::Instant;
use rand::Rng;

use super::{Design, Engine, Offer, SingleEngine, mark, unpacked};
use crate::clock::{Stop, Stretch, Ticks};
use crate::demand::Demand;
use crate::field_cache::{Bound, FieldCache};
use crate::influences::Influences;
use crate::slices::Slice;
use crate::survey::Survey;
use crate::tables::records::Attempt;

/// Flips of each spin after which the fields are summed afresh.
const FLIPS_BETWEEN_RECOUNTS: usize = 256;

/// A kept field is off by less than this share of the largest, or else counts as 0.
const FIELD_DRIFT: f64 = 1e-10;

/// Bins of the coin, by its first byte.
const BINS: usize = 256;
const UNDECIDED: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

/// The cost of an attempt that fails.
const CACHED_ATTEMPT_COST: f64 = 2.8;

pub struct CachedDesign;

impl Design for CachedDesign {
    fn name(&self) -> &'static str {
        "cached"
    }

    fn offer(&self, survey: &Survey, demand: &Demand, _to_beat: f64) -> Result<Option<Offer>> {
        let cost = CACHED_ATTEMPT_COST * survey.attempt_rate()
            + survey.success * cached_flip_cost(survey) * survey.total_rate;
        Ok(survey.dynamics.drive.is_none().then(|| Offer {
            shared_bytes: Influences::bytes(survey),
            own_bytes: survey.spins() + FieldCache::bytes(survey),
            allowed_doubts: 6.0,
            ..Offer::single(survey, demand, cost)
        }))
    }

    fn build<'a>(&self, survey: &'a Survey) -> Result<Box<dyn Engine + 'a>> {
        let speeds = (0..survey.spins()).flat_map(|spin| survey.dynamics.traits(spin).speeds);
        let max_speed = speeds.clone().fold(0.0, f64::max);
        let has_one_speed = speeds.into_iter().all(|speed| speed == max_speed);
        let (cache, limits) = (FieldCache::new(survey)?, Limits::new(survey, has_one_speed));
        Ok(unpacked(
            survey,
            Cached {
                survey,
                step: cache.step(),
                cache,
                limits,
                max_speed,
                flip_cost: cached_flip_cost(survey),
                flips: 0,
            },
        ))
    }
}

fn cached_flip_cost(survey: &Survey) -> f64 {
    20.0 + Influences::flip_cost(survey)
}

/// Decides most attempts under a Boltzmann rate without an exponential.
struct Limits {
    /// Two limits on `s x`, the spin times its local field, for each bin of the coin. Below the
    /// first, every coin in the bin flips the spin. Above the second, none does.
    of_bins: [[f64; 2]; BINS],
    /// The same limits at a temperature of 1. They are proportional to it.
    per_degree: [[f64; 2]; BINS],
    /// The middle of the slice's uniform field, to be added to a local field before it is compared.
    field: f64,
    field_bound: f64,
    /// The number of the slice that they hold for.
    slice: Option<u64>,
}

impl Limits {
    fn new(survey: &Survey, has_one_speed: bool) -> Self {
        let limit =
            |edge: usize, heat_bath: f64| (BINS as f64 / edge as f64 - heat_bath).ln() / 2.0;
        let form = survey.dynamics.protocol.at(0.0).rule.boltzmann();
        let of_bin = |bin: usize| match form.map(|form| form.heat_bath) {
            Some(bath) if has_one_speed => [limit(bin + 1, bath), limit(bin, bath)],
            Some(bath) => [UNDECIDED[0], limit(bin, bath)],
            None => UNDECIDED,
        };
        let (per_degree, field_bound) = (std::array::from_fn(of_bin), survey.field_bound);
        Self { of_bins: per_degree, per_degree, field: 0.0, field_bound, slice: None }
    }

    /// Sets the limits for a slice. They are widened by `margin`, by which the kept fields may be
    /// off besides their rounding.
    fn update(&mut self, slice: &Slice, margin: f64) {
        if self.slice.replace(slice.number) == Some(slice.number) {
            return;
        }
        let Some(range) = slice.boltzmann() else { return };
        let ([cold, warm], [slow, fast]) = (range.temperature, range.rate);
        let margin =
            margin + range.field_margin + FIELD_DRIFT * (self.field_bound + range.field.abs());
        for (limits, &[always, never]) in self.of_bins.iter_mut().zip(&self.per_degree) {
            *limits = [
                if slow == fast {
                    (cold * always).min(warm * always) - margin
                } else {
                    UNDECIDED[0]
                },
                (cold * never).max(warm * never) + margin,
            ];
        }
        self.field = range.field;
    }
}

struct Cached<'a> {
    survey: &'a Survey<'a>,
    cache: FieldCache<'a>,
    limits: Limits,
    /// See [`FieldCache::step`].
    step: f64,
    max_speed: f64,
    flip_cost: f64,
    /// Since the fields were last summed.
    flips: usize,
}

impl Cached<'_> {
    /// The next attempt that the limits do not refuse, and whether they accept it.
    #[inline(always)]
    fn next_candidate(
        &self,
        down: &[bool],
        ticks: &mut Range<usize>,
        rng: &mut Generator,
    ) -> Option<(Attempt, bool)> {
        let (fields, sums) = (&self.cache.fields[..down.len()], &self.cache.sums[..]);
        ticks.find_map(|_| {
            let attempt @ Attempt { spin, coin } = Attempt::from_random(rng.next_u64(), down.len());
            let mut field = fields[spin] + self.limits.field;
            if let Some(&sum) = sums.get(spin) {
                field += self.step * f64::from(sum);
            }
            let aligned = f64::from_bits(field.to_bits() ^ u64::from(down[spin]) << 63);
            let [always, never] = self.limits.of_bins[(coin >> 56) as usize];
            (aligned <= never).then_some((attempt, aligned < always))
        })
    }

    /// Whether `mark` is below the rate of `spin` at a tick. It tries the cheap bounds first, and
    /// finds the exact time and field only if those do not decide.
    #[inline(never)]
    fn settle(
        &self,
        down: &[bool],
        spin: usize,
        mark: f64,
        ticks: &mut Ticks,
        tick: usize,
    ) -> bool {
        let bound = |now: &Instant, bound| self.cache.rate_bound(now, spin, down[spin], bound);
        if self.cache.margin() == 0.0 {
            return ticks.accepts(tick, mark, |now| bound(now, Bound::Upper));
        }
        if mark < ticks.slice.range(|now| bound(now, Bound::Lower))[0] {
            return true;
        }
        if mark >= ticks.slice.range(|now| bound(now, Bound::Upper))[1] {
            return false;
        }
        let now = ticks.instant(tick);
        mark < bound(&now, Bound::Upper)
            && (mark < bound(&now, Bound::Lower) || mark < self.cache.rate(&now, spin, down))
    }
}

impl SingleEngine for Cached<'_> {
    fn load(&mut self, down: &[bool]) -> Result<()> {
        self.flips = 0;
        self.cache.recount(down, self.survey.monitor)
    }

    fn run(
        &mut self,
        down: &mut [bool],
        changed: &mut [bool],
        mut stretch: Stretch,
    ) -> Result<Stop> {
        if self.flips > FLIPS_BETWEEN_RECOUNTS * down.len() {
            self.load(down)?;
        }
        self.limits.update(stretch.slice, self.cache.margin());
        let [up_bound, down_bound] = [false, true].map(|down| stretch.slice.max_response(down)[1]);
        let rate = up_bound.max(down_bound) * self.max_speed;
        let mut ticks = Ticks::new(&mut stretch, down.len() as f64 * rate);
        // A copy of the generator can stay in registers.
        let (before, mut left, mut rng) = (self.flips, 0..ticks.count, stretch.rng.clone());
        while let Some((Attempt { spin, coin }, is_sure)) =
            self.next_candidate(down, &mut left, &mut rng)
        {
            let level = || (coin >> 11) as f64 / (1u64 << 53) as f64 * rate;
            if is_sure || self.settle(down, spin, level(), &mut ticks, left.start - 1) {
                self.cache.flip(spin, down, |_| ());
                mark(changed, spin);
                self.flips += 1;
                self.survey.monitor.check()?;
            }
        }
        *stretch.rng = rng;
        let flips = (self.flips - before) as f64;
        Ok(ticks.stop(flips, CACHED_ATTEMPT_COST * ticks.count as f64 + self.flip_cost * flips))
    }

    fn energy(&self, down: &[bool]) -> Option<f64> {
        self.cache.pair_energy(down)
    }
}
