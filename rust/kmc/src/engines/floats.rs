//! Attempts on sixteen replicas at once, with their local fields summed in single precision.
//!
//! Boltzmann rates need no table, so any couplings and fields cost the same. Where the
//! temperature is so low that rounding could decide a flip, that lane takes the rate in full.

use std::ops::Range;
use std::sync::Arc;

use cme_core::error::Result;
use cme_core::random::{Generator, below, stream, uniform};
use cme_core::rules::Instant;
use cme_core::simd::{Simd, prefetch, specialized, vectorized};
use fearless_simd::prelude::{Bytes, Select, SimdBase, SimdInt, SimdMask};
use fearless_simd::{f32x8, i32x8, u32x8};
use rand::Rng;

use super::{Design, Engine, Offer};
use crate::bits::{WideGenerator, bernoulli_word};
use crate::clock::{Activity, SharedClock, Stop, Stretch, Ticks};
use crate::couplings::{
    Couplings, Floats, LANES, Mask, ROUNDING, lanes_of, local_fields, signs, values_of,
};
use crate::demand::Demand;
use crate::replicas::GroupMut;
use crate::slices::BoltzmannRange;
use crate::survey::{MAX_FIELD_OVER_TEMPERATURE, Survey};
use crate::tables::records::Attempt;

/// The most lanes in a group, which runs as several sets.
const WIDEST_GROUP: usize = 64;

/// How many attempts ahead each level of memory is asked for.
const SPINS_AHEAD: usize = 4;

/// Attempts whose random thresholds are computed together, beforehand. An attempt's local field
/// depends on the attempt before it, but its threshold does not, so the processor can overlap that
/// work.
const COINS_AT_ONCE: usize = 32;

pub struct FloatsDesign;

fn attempt_cost(survey: &Survey) -> f64 {
    12.0 + survey.neighbours()
}

/// The share of local fields that rounding cannot tell from 0, in random configurations.
fn share_of_ties(survey: &Survey) -> f64 {
    const SAMPLES: u32 = 256;
    let (rng, tiny) =
        (&mut stream(&[0; 32], 0), ROUNDING * (4.0 + survey.neighbours()) * survey.field_bound);
    let is_tie = |_: &u32| {
        let (spin, bits) = (below(rng, survey.spins()), rng.next_u64());
        survey.dynamics.surroundings(spin, |k, _| bits >> (k % 64) & 1 == 1).0.abs() <= tiny
    };
    (0..SAMPLES).filter(is_tie).count() as f64 / f64::from(SAMPLES)
}

impl Design for FloatsDesign {
    fn name(&self) -> &'static str {
        "floats"
    }

    fn offer(&self, survey: &Survey, demand: &Demand, _to_beat: f64) -> Result<Option<Offer>> {
        let n = survey.spins();
        if n == 0 || !survey.has_formula || !survey.can_list() {
            return Ok(None);
        }
        let groups = demand.groups(n, WIDEST_GROUP);
        let ties = if survey.may_round { 0.0 } else { share_of_ties(survey) };
        let cost = attempt_cost(survey) * (demand.share(groups, LANES) + 6.0 * ties);
        Ok(Some(Offer {
            groups,
            width: LANES,
            cost: cost * survey.attempt_rate(),
            shared_bytes: 20 * n + 12 * survey.entries,
            own_bytes: 2 * n,
            allowed_doubts: 3.0,
        }))
    }

    fn build<'a>(&self, survey: &'a Survey) -> Result<Box<dyn Engine + 'a>> {
        // The rule has no drive, so a spin has one speed.
        let speed = |spin| survey.dynamics.traits(spin).speeds[0];
        let make = || Couplings::new(survey.model(), survey.field_bound, &speed, survey.monitor);
        let couplings = survey.layout(0, make)?;
        Ok(Box::new(FloatLanes {
            survey,
            couplings,
            lanes: 0..0,
            spins: Vec::new(),
            changed: Vec::new(),
            batch: Vec::new(),
        }))
    }
}

/// A slice's temperature and field in the form that the kernel uses. A spin `s` in the local field
/// `x` flips if `s (gain x + offset)` is below `temperature` times a logarithm made from its coin.
#[derive(Clone, Copy)]
struct Bounds {
    gain: f32,
    offset: f32,
    /// The middle of the range of that temperature, and half of its width.
    temperature: f32,
    spread: f32,
    /// By how much `s (gain x + offset)` may be off, through rounding or a changing uniform field.
    margin: f32,
    /// Whether rounding could decide a flip.
    is_cold: bool,
    heat_bath: f32,
    /// Whether any attempt can be in doubt.
    has_doubts: bool,
}

impl Bounds {
    fn new(range: &BoltzmannRange, couplings: &Couplings) -> Self {
        // In this unit `s (gain x + offset)` is at most 1 in size, whatever the uniform field.
        let unit = couplings.unit + range.field.abs() + range.field_margin;
        let [cold, warm] =
            range.temperature.map(|t| (t / unit).min(1e30) * std::f64::consts::LN_2 / 2.0);
        let is_cold = unit > MAX_FIELD_OVER_TEMPERATURE * range.temperature[0];
        let margin =
            range.field_margin / unit + f64::from(is_cold) * (couplings.rounding + ROUNDING);
        Self {
            gain: (couplings.unit / unit) as f32,
            offset: (range.field / unit) as f32,
            temperature: cold.midpoint(warm) as f32,
            spread: ((warm - cold) / 2.0) as f32,
            margin: margin as f32,
            is_cold,
            heat_bath: range.heat_bath as f32,
            has_doubts: margin > 0.0 || cold < warm || range.rate[0] < range.rate[1],
        }
    }

    /// Returns the lanes that flip if the temperature and the field are at the middle of their
    /// ranges, and the lanes that are so close to the threshold that the true values could decide
    /// otherwise.
    #[inline(always)]
    fn test<S: Simd>(
        self,
        signs: Floats<S>,
        fields: Floats<S>,
        logarithms: Floats<S>,
    ) -> (Mask<S>, Mask<S>) {
        let (left, right) =
            (signs * (fields * self.gain + self.offset), logarithms * self.temperature);
        let width = logarithms.abs() * self.spread + self.margin;
        (left.simd_lt(right), (left - right).abs().simd_le(width))
    }
}

struct FloatLanes<'a> {
    survey: &'a Survey<'a>,
    couplings: Arc<Couplings>,
    lanes: Range<usize>,
    /// A bit for each lane: whether it is down, and whether it has flipped if the run follows that.
    spins: Vec<u16>,
    changed: Vec<u16>,
    batch: Vec<u32>,
}

impl Engine for FloatLanes<'_> {
    fn load(&mut self, group: &mut GroupMut, lanes: Range<usize>) -> Result<()> {
        group.unpack_sixteen(lanes.clone(), self.survey.spins(), &mut self.spins);
        if let Some(marks) = group.marks() {
            marks.unpack_sixteen(lanes.clone(), self.survey.spins(), &mut self.changed);
        }
        self.lanes = lanes;
        Ok(())
    }

    fn run(&mut self, _group: &mut GroupMut, stretch: Stretch) -> Result<Stop> {
        let range = stretch.slice.boltzmann().expect("the engine was offered");
        let rate = (self.spins.len(), range.rate[1] * self.couplings.max_speed);
        Ok(SharedClock::attempts(
            stretch,
            rate,
            attempt_cost(self.survey),
            |ticks, doublings, activity, rng| self.attempt(&range, ticks, doublings, activity, rng),
        ))
    }

    fn store(&self, group: &mut GroupMut) {
        group.pack_sixteen(self.lanes.clone(), &self.spins);
        if let Some(mut marks) = group.marks() {
            marks.pack_sixteen(self.lanes.clone(), &self.changed);
        }
    }
}

/// An attempt that the bounds of its slice leave open.
struct Doubt {
    spin: usize,
    /// The lanes that the bounds would flip, and those in which they cannot tell.
    flips: u16,
    doubtful: u16,
    /// Ticks come at the slice's highest rate. This says that the tick is one of those which the
    /// lowest rate would not have had, so that it may be void at its own time.
    is_extra: bool,
    /// For each lane, the local field in the unit of the couplings, unless it may be too coarse.
    fields: Option<[f32; LANES]>,
    /// Each lane's coin, and the coin up to which the spin flips at its full rate.
    coins: [f32; LANES],
    ceiling: f32,
}

impl Doubt {
    /// The lanes that flip, by the rates at the attempt's own time.
    #[cold]
    #[inline(never)]
    fn settle(
        &self,
        (survey, unit): (&Survey, f64),
        spins: &[u16],
        [lowest, highest]: [f64; 2],
        instant: &Instant,
        rng: &mut Generator,
    ) -> u16 {
        let (dynamics, spin, rate) = (survey.dynamics, self.spin, instant.rule.max_response()[0]);
        if self.is_extra && uniform(rng) * (highest - lowest) >= rate - lowest {
            return 0;
        }
        let (mut flips, mut left) = (self.flips & !self.doubtful, self.doubtful);
        while left != 0 {
            let lane = left.trailing_zeros() as usize;
            let down = |other: usize| spins[other] >> lane & 1 == 1;
            let field = match &self.fields {
                Some(fields) => unit * f64::from(fields[lane]),
                None => dynamics.surroundings(spin, |_, edge| dynamics.bit(edge, down)).0,
            };
            let flipped = f64::from(self.coins[lane]) * rate
                < f64::from(self.ceiling) * instant.response(down(spin), field, 0);
            (flips, left) = (flips | u16::from(flipped) << lane, left & (left - 1));
        }
        flips
    }
}

impl FloatLanes<'_> {
    /// Makes a batch of attempts, of which each lane keeps one in `2^doublings`.
    fn attempt(
        &mut self,
        range: &BoltzmannRange,
        ticks: &mut Ticks,
        doublings: u32,
        activity: &mut Activity,
        rng: &mut Generator,
    ) {
        let (bounds, attempts, batch) =
            (Bounds::new(range, &self.couplings), ticks.count, &mut self.batch);
        let (used, top) =
            (u16::MAX >> (LANES - self.lanes.len()), (1u32 << (31 - doublings)) as f32);
        let (heads, stream, spins) =
            (&self.couplings.heads[..], &self.couplings.stream[..], &mut self.spins[..]);
        let (source, has_one_speed, changed) = (
            (self.survey, self.couplings.unit),
            self.couplings.has_one_speed,
            &mut self.changed[..],
        );
        let ceiling =
            |spin: u32| if has_one_speed { top } else { top * heads[spin as usize].speed };
        let extra_share = 1.0 - range.rate[0] / range.rate[1];
        let (mut local, has_doubts) = (rng.clone(), bounds.has_doubts);
        batch.clear();
        batch.extend(
            (0..attempts).map(|_| Attempt::from_random(local.next_u64(), heads.len()).spin as u32),
        );
        batch.resize(attempts + 3 * SPINS_AHEAD, 0);
        *rng = local;
        vectorized!(S => specialized!(has_doubts in [false, true] => {
            // Copies of its own can stay in registers.
            let (mut wide, mut own_activity, bounds) = (WideGenerator::<S>::new(rng), *activity, bounds);
            let [coins, ratios, logarithms] = &mut [[[f32x8::splat(S::token(), 0.0); 2]; COINS_AT_ONCE]; 3];
            for first in (0..attempts).step_by(COINS_AT_ONCE) {
                let count = COINS_AT_ONCE.min(attempts - first);
                // Each lane draws 31 binary digits of its coin. All share the further digits, which
                // matter only for very rare flips.
                let rest = (1.0 - uniform(rng)) as f32;
                // A spin flips if `max(1, heat_bath + exp(dE / T)) < ceiling / coin`. Solved for
                // `dE / T`, that needs the logarithm of `(ceiling - coin * heat_bath) / coin`.
                for (k, &spin) in batch[first..][..count].iter().enumerate() {
                    let ceiling = f32x8::splat(S::token(), ceiling(spin));
                    for half in 0..2 {
                        let random = u32x8::from_slice(S::token(), bytemuck::cast_slice(&wide.draw().0));
                        let coin = (random >> 1).bitcast::<i32x8<_>>().to_float::<f32x8<_>>() + rest;
                        let (exponent, z) = split::<S>(ceiling - coin * bounds.heat_bath, coin);
                        // A coin at or above the ceiling never flips. It gets NaN, with which every
                        // comparison is false.
                        logarithms[k][half] = coin.simd_lt(ceiling).select(exponent, f32x8::splat(S::token(), f32::NAN));
                        (coins[k][half], ratios[k][half]) = (coin, z);
                    }
                }
                // This has a loop of its own. In the one above, it would make each round's chain of
                // dependent operations too long for the processor to overlap with the next.
                for (&z, logarithm) in ratios[..count].as_flattened().iter().zip(logarithms.as_flattened_mut()) {
                    *logarithm += log2_of_mantissa::<S>(z);
                }
                let extras = if has_doubts { bernoulli_word(extra_share, rng) } else { 0 };
                for (k, coming) in batch[first..].windows(3 * SPINS_AHEAD + 1).take(COINS_AT_ONCE).enumerate() {
                    let [soon, _, end] = heads[coming[SPINS_AHEAD] as usize].bounds;
                    prefetch(stream, soon as usize);
                    prefetch(stream, (end as usize).wrapping_sub(1));
                    prefetch(spins, coming[2 * SPINS_AHEAD] as usize);
                    prefetch(heads, coming[3 * SPINS_AHEAD] as usize);
                    let spin = coming[0] as usize;
                    let (own, fields) = (spins[spin], local_fields::<S>(&heads[spin], stream, spins));
                    let (low, high) = (
                        bounds.test::<S>(signs::<S>(own)[0], fields[0], logarithms[k][0]),
                        bounds.test::<S>(signs::<S>(own)[1], fields[1], logarithms[k][1]),
                    );
                    let mut flips = used & lanes_of::<S>(low.0, high.0);
                    let is_extra = extras >> k & 1 == 1;
                    if has_doubts && ((low.1 | high.1).any_true() | is_extra) {
                        let doubtful = used & lanes_of::<S>(low.1, high.1);
                        if doubtful != 0 || is_extra {
                            let fields = if bounds.is_cold { None } else { Some(values_of::<S>(fields)) };
                            let (coins, ceiling) = (values_of::<S>(coins[k]), ceiling(coming[0]));
                            let doubt = Doubt { spin, flips, doubtful, is_extra, fields, coins, ceiling };
                            flips = doubt.settle(source, spins, range.rate, &ticks.instant(first + k), rng);
                        }
                    }
                    spins[spin] = own ^ flips;
                    if let Some(marks) = changed.get_mut(spin) {
                        *marks |= flips;
                    }
                    own_activity.successes += usize::from(flips != 0);
                    if first < attempts / 8 + COINS_AT_ONCE {
                        own_activity.record((flips & !own).count_ones(), (flips & own).count_ones());
                    }
                }
            }
            *activity = own_activity;
        }));
    }
}

/// Writes the ratio of two positive numbers as `2^exponent (1 + z) / (1 - z)`, with `z` at most 1/5
/// in size. The bits of a number are nearly its logarithm, so one division is enough.
#[inline(always)]
fn split<S: Simd>(above: Floats<S>, below: Floats<S>) -> (Floats<S>, Floats<S>) {
    let bits: i32x8<_> = above.bitcast();
    let exponent = (bits - below.bitcast::<i32x8<_>>() + (1 << 22)) >> 23;
    let scaled: Floats<S> = (bits - (exponent << 23)).bitcast();
    (exponent.to_float(), (scaled - below) / (scaled + below))
}

/// `log2((1 + z) / (1 - z))` by the series of `2 atanh z`, to a few parts in ten million.
#[inline(always)]
fn log2_of_mantissa<S: Simd>(z: Floats<S>) -> Floats<S> {
    let (square, unit) = (z * z, 2.0 * std::f32::consts::LOG2_E);
    z * ((square * (unit / 3.0) + unit) + square * square * (square * (unit / 7.0) + unit / 5.0))
}
