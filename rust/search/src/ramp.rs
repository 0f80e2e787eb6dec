//! The temperatures of one run.
//!
//! They fall linearly through the range in which a typical spin freezes. If flips turn out to be
//! much cheaper than that, as with very unequal couplings or with penalties that cancel, a
//! geometric tail follows.

use cme_core::model::Model;

use crate::stop::Stop;

/// The ends of the linear part, as shares of the root mean square local field among random spins.
const HOT: f64 = 0.7;
const COLD: f64 = 0.2;

/// The tail's length, as a share of the linear part's, for each factor of e that it falls.
const TAIL_SHARE: f64 = 0.1;

/// The tail ends once a spin has frozen whose local field is at this quantile of all spins' fields.
const CHEAPEST: f64 = 0.02;

/// A spin counts as frozen once the temperature has fallen to this share of its local field.
const FROZEN: f64 = 0.3;

/// A local field below this share of a usual one is taken for a 0 that rounding has spoilt.
const TIE: f64 = 1e-6;

/// The share of the seconds left that a ramp may take. The rest is for the descent and the merging.
const SHARE_OF_TIME: f64 = 0.9;

#[derive(Clone, Copy)]
pub struct Temperatures {
    hot: f64,
    cold: f64,
    /// The logarithm of the factor by which the tail falls from `cold`.
    tail: f64,
}

impl Temperatures {
    pub fn of(model: &Model) -> Self {
        // Squares are taken in this unit, so that they cannot underflow.
        let clauses = model.couplings.len()..model.factors.len();
        let least = if clauses.is_empty() { f64::MIN_POSITIVE } else { 1.0 };
        let unit = model.couplings.iter().fold(least, |largest, x| x.abs().max(largest));
        let mut squares = 0.0;
        for factor in 0..model.factors.len() {
            let size = model.factors.span(factor).len();
            let half_cost = model.cost(factor) / 2.0 / unit;
            // A clause acts on a spin only while its other literals are all false.
            let chance = if model.is_clause(factor) { 0.5f64.powi(size as i32 - 1) } else { 1.0 };
            squares += size as f64 * chance * half_cost * half_cost;
        }
        let coupled = (0..model.spins()).filter(|&spin| model.degree(spin) > 0).count();
        let typical = unit * (squares / coupled.max(1) as f64).sqrt();
        Self { hot: HOT * typical, cold: COLD * typical, tail: 0.0 }
    }

    /// For terms that give `-J` where their members have the same of `count` colours. Two colours
    /// are spins with half the coupling, and the more there are, the later a node settles on one.
    pub fn of_colours(model: &Model, count: usize) -> Self {
        let (Self { hot, cold, tail }, scale) =
            (Self::of(model), 2.0 * (count as f64).log2().sqrt());
        Self { hot: hot / scale, cold: cold / scale, tail }
    }

    /// Adds a tail that is long enough to freeze the weakly held spins of a local minimum, whose
    /// local fields have these sizes.
    pub fn with_tail(self, mut field_sizes: Vec<f64>) -> Self {
        // A few huge couplings raise `hot`, and must not make all other fields look like ties.
        let usual = quantile(&mut field_sizes, 0.9).map_or(self.hot, |size| size.min(self.hot));
        field_sizes.retain(|&size| size > TIE * usual);
        let Some(cheap) = quantile(&mut field_sizes, CHEAPEST) else { return self };
        Self { tail: (self.cold / (FROZEN * cheap)).max(1.0).ln(), ..self }
    }

    fn at(&self, progress: f64) -> f64 {
        let along = progress * (1.0 + TAIL_SHARE * self.tail);
        if along <= 1.0 {
            self.hot + along * (self.cold - self.hot)
        } else {
            self.cold * ((1.0 - along) / TAIL_SHARE).exp()
        }
    }
}

/// Gives the temperature of each sweep of one run. It cools over `length` sweeps, or faster if the
/// deadline or Ctrl-C would end it before those were done.
pub struct Ramp<'a> {
    pub stop: &'a Stop<'a>,
    /// The sweeps made so far.
    pub sweeps: u64,
    /// How much of the cooling is done, from 0 to 1.
    pub progress: f64,
    temperatures: Temperatures,
    length: u64,
    seconds_at_start: f64,
    /// The share of the whole search that a sweep stands for.
    share: f64,
}

impl<'a> Ramp<'a> {
    pub fn new(temperatures: Temperatures, length: u64, share: f64, stop: &'a Stop) -> Self {
        let seconds_at_start = stop.seconds_left();
        Self { stop, sweeps: 0, progress: 0.0, temperatures, length, seconds_at_start, share }
    }

    /// The temperature of the next sweep, until the ramp has ended.
    pub fn next(&mut self) -> Option<f64> {
        if self.sweeps == self.length || self.stop.is_due() {
            return None;
        }
        self.progress = self.sweeps as f64 / self.length as f64;
        if self.seconds_at_start.is_finite() {
            let used = 1.0 - self.stop.seconds_left() / self.seconds_at_start;
            self.progress = self.progress.max(used / SHARE_OF_TIME);
        }
        self.progress += (1.0 - self.progress) * self.stop.grace_used() / SHARE_OF_TIME;
        self.sweeps += 1;
        // Progress is reported only now and then, because all threads write to the same counter.
        if self.sweeps.is_multiple_of(16) {
            self.stop.monitor.advance(16.0 * self.share);
        }
        (self.progress < 1.0).then(|| self.temperatures.at(self.progress))
    }
}

fn quantile(values: &mut [f64], share: f64) -> Option<f64> {
    let rank = (share * values.len() as f64) as usize;
    (rank < values.len()).then(|| *values.select_nth_unstable_by(rank, f64::total_cmp).1)
}
