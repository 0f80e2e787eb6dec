//! The Poisson times of attempts, and the thinning that keeps a shared clock from correlating
//! its replicas.

use std::ops::Range;

use cme_core::history::Event;
use cme_core::random::{Generator, uniform};
use cme_core::rules::Instant;
use rand::{Rng, SeedableRng};
use rand_distr::{Distribution, Poisson, StandardNormal};

use crate::slices::Slice;

/// About so many attempts make a batch, which an engine does in one run.
const BATCH: usize = 4096;

/// What an engine needs for one call: a span of time within one slice, and the clock and the random
/// stream of the replicas that it runs.
pub struct Stretch<'a> {
    pub slice: &'a Slice<'a>,
    pub span: Range<f64>,
    pub clock: &'a mut SharedClock,
    pub rng: &'a mut Generator,
    /// Where the engine `spreading` lists its jumps, if they are wanted.
    pub events: Option<&'a mut Vec<Event>>,
}

/// Where a run of an engine stopped, and what it took to get there.
#[derive(Clone, Copy, Default)]
pub struct Stop {
    pub time: f64,
    /// The flips in all loaded replicas together. It may be an estimate.
    pub flips: f64,
    pub cost: f64,
    pub doubts: usize,
    /// Whether a search reached zero energy, at `time`.
    pub is_solved: bool,
}

/// A batch of attempts. Their number is drawn at once, and the time of any one of
/// them only if it is asked for.
pub struct Ticks<'a> {
    pub slice: &'a Slice<'a>,
    pub count: usize,
    end: f64,
    /// The last tick whose time was drawn, counted from 1, and that time. At first it is 0 and the
    /// start of the batch.
    known: (usize, f64),
    doubts: usize,
    rng: Generator,
}

impl<'a> Ticks<'a> {
    /// The ticks of a Poisson clock of this rate, from the start of a stretch. They cover all of
    /// it, or as much as gives about `BATCH` ticks.
    pub fn new(stretch: &mut Stretch<'a>, rate: f64) -> Self {
        Self::at_most(stretch, rate, BATCH)
    }

    fn at_most(stretch: &mut Stretch<'a>, rate: f64, most: usize) -> Self {
        let (Range { start, end }, most) = (stretch.span.clone(), most as f64);
        let (expected, end) = match rate * (end - start) {
            all if all <= most => (all, end),
            _ => (most, end.min(start + most / rate)),
        };
        let count = Poisson::new(expected).map_or(0, |law| law.sample(stretch.rng) as usize);
        let rng = Generator::seed_from_u64(stretch.rng.next_u64());
        Self { slice: stretch.slice, count, end, known: (0, start), doubts: 0, rng }
    }

    /// The time of a tick. Ask in ascending order.
    pub fn time(&mut self, tick: usize) -> f64 {
        let ((passed, since), place) = (self.known, tick + 1);
        if place > passed {
            // The later ticks are uniform in the time that is left, so each follows a beta law.
            let before = sum_of_gaps(place - passed, &mut self.rng);
            let after = sum_of_gaps(self.count + 1 - place, &mut self.rng);
            let time = since + (self.end - since) * (before / (before + after));
            self.known = (place, time.min(self.end.next_down()).max(since));
        }
        self.known.1
    }

    /// The protocol at the exact time of a tick, for an attempt that the slice's bounds do not
    /// decide. It counts as a doubt.
    #[inline(never)]
    pub fn instant(&mut self, tick: usize) -> Instant {
        if self.slice.is_constant() {
            return self.slice.corners[0].clone();
        }
        self.doubts += 1;
        self.slice.at(self.time(tick))
    }

    /// Whether `mark` is below `rate` at the time of this tick. That time is drawn only if the
    /// bounds of the slice do not decide.
    #[inline]
    pub fn accepts(&mut self, tick: usize, mark: f64, rate: impl Fn(&Instant) -> f64) -> bool {
        let [low, high] = self.slice.range(&rate);
        mark < low || (mark < high && mark < rate(&self.instant(tick)))
    }

    /// What an engine reports after these ticks, in which it made `flips` flips at this `cost`.
    pub fn stop(&self, flips: f64, cost: f64) -> Stop {
        Stop { time: self.end, flips, cost, doubts: self.doubts, is_solved: false }
    }
}

/// The sum of so many exponential numbers, at least one, by the method of Marsaglia and Tsang for
/// the gamma law. That of `rand_distr` takes as long to set up as to draw from.
#[inline(always)]
fn sum_of_gaps(count: usize, rng: &mut Generator) -> f64 {
    let scale = f64::from(count as u32) - 1.0 / 3.0;
    let spread = (9.0 * scale).sqrt().recip();
    loop {
        let (normal, coin): (f64, _) = (StandardNormal.sample(rng), 1.0 - uniform(rng));
        let (cube, square) = ((1.0 + spread * normal).powi(3), normal * normal);
        // The first bound is below the exact one, and spares the logarithms nearly always.
        if cube > 0.0
            && (coin < 1.0 - 0.0331 * square * square / (1.5 * scale)
                || coin.ln() < square / 2.0 + scale * (1.0 - cube + cube.ln()))
        {
            return scale * cube;
        }
    }
}

/// What a batch of attempts on several replicas did.
#[derive(Default, Clone, Copy)]
pub struct Activity {
    /// Attempts in which some replica flipped.
    pub successes: usize,
    /// Over a sample of the attempts: their number, their flips, and the sum over them of the
    /// square of the flips downwards less those upwards.
    recorded: u64,
    flips: u64,
    squares: u64,
}

impl Activity {
    #[inline(always)]
    pub fn record(&mut self, downwards: u32, upwards: u32) {
        self.recorded += 1;
        self.flips += u64::from(downwards + upwards);
        self.squares += u64::from(downwards.abs_diff(upwards).pow(2));
    }
}

/// The clock of attempts that several replicas share.
///
/// Replicas that are tried at the same spins and times are correlated. In equilibrium that hardly
/// matters, as an attempt changes no mean. But after a quench an attempt moves all replicas the
/// same way, so chance in its timing is an error that they have in common, and that their mean does
/// not average out.
///
/// So the clock runs `2^doublings` times too fast, and each replica ignores all but a random one in
/// `2^doublings` of the ticks. Every replica still has its true rates, but they share fewer
/// attempts. How far the flips of one attempt agree in direction shows how strong the correlation
/// is, and that sets the speed for the attempts that follow.
#[derive(Clone)]
pub struct SharedClock {
    doublings: u32,
    lanes: usize,
    /// Running sums of the flips, and of the excess squares that an unthinned clock would give.
    sums: [f64; 2],
    /// The variance that sharing would add, as a share of that of independent replicas.
    excess: f64,
}

impl SharedClock {
    pub fn new(lanes: usize) -> Self {
        let excess = (lanes - 1) as f64;
        Self { doublings: 0, lanes, sums: [1.0, excess], excess }
    }

    /// Sets the speed, given the `wait` for the next measurement and the `length` of the run, both
    /// in sweeps.
    pub fn tune(&mut self, wait: f64, length: f64) {
        if self.lanes == 1 {
            return;
        }
        // A warm system forgets most of the common error during the wait. A cold one does not, and
        // in a long run it costs little to allow for that.
        let weight = (1.0 / (1.0 + wait) + length / 100.0).min(1.0);
        // Wide groups are allowed more, since their replicas are cheap and their attempts are not.
        let allowed = 0.5 + self.lanes as f64 / 96.0;
        self.doublings = (weight * self.excess / allowed).max(1.0).log2().round() as u32;
    }

    pub fn doublings(&self) -> u32 {
        self.doublings
    }

    /// The ticks over which the correlation is estimated, in a system of so many spins.
    pub fn memory(spins: usize) -> usize {
        (spins / 2).max(256)
    }

    /// Updates the estimate of the correlation, after `count` ticks at the present speed.
    pub fn learn(&mut self, activity: Activity, count: usize, spins: usize) {
        if count > 0 {
            // Short stretches are pooled, so that a few attempts do not decide.
            let kept = (-(count as f64) / Self::memory(spins) as f64).exp2();
            let (speed, flips) = (f64::from(1 << self.doublings), activity.flips as f64);
            let excess = speed * (activity.squares as f64 - flips);
            self.sums = [kept * self.sums[0] + flips, kept * self.sums[1] + excess];
            self.excess = (self.sums[1] / (self.sums[0] + 1.0)).min((self.lanes - 1) as f64);
        }
    }

    /// Draws the ticks of one batch, and calls `batch(ticks, doublings, activity, rng)` to make
    /// their attempts. Each of the `spins` is to be tried at `rate` in each replica, and one
    /// attempt costs `cost`. Then updates the estimate of the correlation.
    pub fn attempts(
        mut stretch: Stretch,
        (spins, rate): (usize, f64),
        cost: f64,
        batch: impl FnOnce(&mut Ticks, u32, &mut Activity, &mut Generator),
    ) -> Stop {
        let (doublings, most) = (stretch.clock.doublings, Self::memory(spins));
        let (speed, mut activity) = (f64::from(1 << doublings), Activity::default());
        let mut ticks = Ticks::at_most(&mut stretch, spins as f64 * rate * speed, most.min(BATCH));
        batch(&mut ticks, doublings, &mut activity, stretch.rng);

        stretch.clock.learn(activity, ticks.count, spins);
        let (count, flips) = (ticks.count as f64, activity.flips as f64);
        let all_flips = flips * count / activity.recorded.max(1) as f64;
        ticks.stop(all_flips.max(activity.successes as f64), cost * count)
    }
}
