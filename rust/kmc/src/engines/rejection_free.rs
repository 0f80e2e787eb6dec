//! The n-fold way, or Gillespie's method: flips drawn straight from the rates, for when attempts
//! would nearly all fail.

use cme_core::error::Result;
use cme_core::random::uniform;
use rand_distr::{Distribution, Exp1};

use super::{Design, Engine, Offer, SingleEngine, Takeover, mark, unpacked};
use crate::clock::{Stop, Stretch};
use crate::demand::Demand;
use crate::field_cache::{Bound, FieldCache};
use crate::influences::Influences;
use crate::slices::Slice;
use crate::survey::Survey;

/// Events in one run.
const FLIPS_PER_RUN: usize = 256;

/// The cost of finding one rate, and of putting it into the tree.
const RATE_COST: f64 = 20.0;

/// The cost of a flip, which changes the rate of every neighbour.
fn tree_flip_cost(survey: &Survey) -> f64 {
    let touched = if survey.is_dense { survey.spins() as f64 } else { survey.neighbours() };
    40.0 + Influences::flip_cost(survey) + RATE_COST * (1.0 + touched)
}

pub struct RejectionFreeDesign;

impl Design for RejectionFreeDesign {
    fn name(&self) -> &'static str {
        "rejection-free"
    }

    fn offer(&self, survey: &Survey, demand: &Demand, _to_beat: f64) -> Result<Option<Offer>> {
        let n = survey.spins();
        Ok(Some(Offer {
            shared_bytes: Influences::bytes(survey),
            own_bytes: n + FieldCache::bytes(survey) + 16 * n.next_power_of_two(),
            allowed_doubts: 4.0 + n as f64 / 4.0,
            ..Offer::single(survey, demand, tree_flip_cost(survey) * survey.total_rate)
        }))
    }

    fn build<'a>(&self, survey: &'a Survey) -> Result<Box<dyn Engine + 'a>> {
        let (cache, flip_cost) = (FieldCache::new(survey)?, tree_flip_cost(survey));
        let (tree, slice, flips, touched) = Default::default();
        Ok(unpacked(
            survey,
            RejectionFree { survey, cache, tree, slice, flips, flip_cost, touched },
        ))
    }

    fn takeover(&self, survey: &Survey) -> Option<Takeover> {
        let each = RATE_COST + Influences::flip_cost(survey);
        let setup_cost = 200.0 + survey.spins() as f64 * each;
        Some(Takeover { setup_cost, flip_cost: tree_flip_cost(survey) })
    }
}

/// A binary tree of sums over the spins' rates. A sum is always taken afresh from its two parts,
/// so a tiny rate is not lost when a large one has come and gone.
#[derive(Default)]
struct RateTree(Vec<f64>);

impl RateTree {
    fn fill(&mut self, count: usize, rate: impl Fn(usize) -> f64) {
        let leaves = count.next_power_of_two();
        self.0.clear();
        self.0.resize(2 * leaves, 0.0);
        (0..count).for_each(|spin| self.0[leaves + spin] = rate(spin));
        (1..leaves).rev().for_each(|node| self.0[node] = self.0[2 * node] + self.0[2 * node + 1]);
    }

    fn set(&mut self, spin: usize, rate: f64) {
        let (mut node, mut sum) = (self.0.len() / 2 + spin, rate);
        if self.0[node] != rate {
            while node > 0 {
                self.0[node] = sum;
                sum += self.0[node ^ 1];
                node /= 2;
            }
        }
    }

    fn rate(&self, spin: usize) -> f64 {
        self.0[self.0.len() / 2 + spin]
    }

    fn total(&self) -> f64 {
        self.0[1]
    }

    /// A spin with a positive rate, by that rate if `fraction` is uniform.
    fn pick(&self, fraction: f64) -> usize {
        let (mut node, mut target) = (1, fraction * self.total());
        while node < self.0.len() / 2 {
            let (left, right) = (self.0[2 * node], self.0[2 * node + 1]);
            let goes_right = target >= left && right > 0.0;
            target -= if goes_right { left } else { 0.0 };
            node = 2 * node + usize::from(goes_right);
        }
        node - self.0.len() / 2
    }
}

struct RejectionFree<'a> {
    survey: &'a Survey<'a>,
    cache: FieldCache<'a>,
    /// Holds each spin's highest rate within the slice whose number is in `slice`.
    tree: RateTree,
    slice: Option<u64>,
    /// Since the fields were last summed.
    flips: usize,
    flip_cost: f64,
    touched: Vec<usize>,
}

#[inline]
fn highest_rate(cache: &FieldCache, slice: &Slice, spin: usize, down: &[bool]) -> f64 {
    slice.range(|instant| cache.rate_bound(instant, spin, down[spin], Bound::Upper))[1]
}

impl SingleEngine for RejectionFree<'_> {
    fn load(&mut self, down: &[bool]) -> Result<()> {
        (self.slice, self.flips) = (None, 0);
        self.cache.recount(down, self.survey.monitor)
    }

    fn run(
        &mut self,
        down: &mut [bool],
        changed: &mut [bool],
        Stretch { slice, span, rng, .. }: Stretch,
    ) -> Result<Stop> {
        let (n, pace) = (down.len(), self.survey.dynamics.pace);
        if self.flips >= (16 * n).max(1 << 14) {
            self.load(down)?;
        }
        let (cache, tree, touched) = (&mut self.cache, &mut self.tree, &mut self.touched);
        let mut stop = Stop { time: span.start, ..Stop::default() };
        let earlier = self.slice.replace(slice.number);
        if earlier != self.slice {
            tree.fill(n, |spin| highest_rate(cache, slice, spin, down));
            // The first filling is part of the set-up.
            stop.cost = earlier.map_or(0.0, |_| RATE_COST * (n * slice.corners.len()) as f64);
        }
        for _ in 0..FLIPS_PER_RUN {
            self.survey.monitor.check()?;
            if pace.is_some() && cache.energy == 0.0 {
                break;
            }
            let total = tree.total() * pace.map_or(1.0, |pace| pace(cache.energy / n as f64));
            let wait: f64 = Exp1.sample(rng);
            if wait >= total * (span.end - stop.time) {
                stop.time = span.end;
                break;
            }
            stop.time = (stop.time + wait / total).min(span.end.next_down());
            let spin = tree.pick(uniform(rng));
            if !slice.is_constant() || cache.margin() > 0.0 {
                let rate = cache.rate(&slice.at(stop.time), spin, down);
                if uniform(rng) * tree.rate(spin) >= rate {
                    if cache.margin() > 0.0 {
                        // The tree held a bound that allows for the matrix's rounding. At a low
                        // temperature that can be far above the true rate, and a frozen spin would
                        // be picked and refused for ever.
                        tree.set(spin, slice.range(|instant| cache.rate(instant, spin, down))[1]);
                    }
                    (stop.doubts, stop.cost) = (stop.doubts + 1, stop.cost + 6.0 * RATE_COST);
                    continue;
                }
            }
            touched.clear();
            cache.flip(spin, down, |other| touched.push(other));
            mark(changed, spin);
            for &spin in touched.iter().chain([&spin]) {
                tree.set(spin, highest_rate(cache, slice, spin, down));
            }
            self.flips += 1;
            (stop.flips, stop.cost) = (stop.flips + 1.0, stop.cost + self.flip_cost);
        }
        Ok(Stop { is_solved: pace.is_some() && cache.energy == 0.0, ..stop })
    }
}
