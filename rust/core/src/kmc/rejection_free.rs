//! Flips drawn straight from the rates, for when attempts would nearly all fail.

use std::ops::Range;

use rand_distr::{Distribution, Exp1};

use super::tally::Tally;
use crate::error::Result;
use crate::monitor::Monitor;
use crate::random::{Generator, uniform};
use crate::rules::Dynamics;

/// A binary tree of sums over the spins' rates. A sum is always taken afresh from its two parts,
/// so a tiny rate is not lost when a large one has come and gone.
#[derive(Default)]
pub struct RateTree(Vec<f64>);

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

/// Where a run of one engine stopped.
pub struct Stop {
    pub time: f64,
    /// Whether flips were rare enough for the rejection-free engine.
    pub is_quiet: bool,
    /// Whether focused search reached zero energy, at `time`.
    pub is_solved: bool,
}

/// Flips spins until the end of `span`, until the total rate exceeds `busy_rate`, or until the
/// tally is due for a recount.
pub fn run(
    dynamics: &Dynamics,
    down: &mut [bool],
    (tally, tree): (&mut Tally, &mut RateTree),
    span: Range<f64>,
    busy_rate: f64,
    rng: &mut Generator,
    monitor: &Monitor,
) -> Result<Stop> {
    let (n, is_focused) = (down.len(), dynamics.rule.is_focused());
    tally.recount(dynamics, down, monitor)?;
    tree.fill(n, |spin| tally.rate(dynamics, spin, down[spin]));
    let (mut time, mut touched) = (span.start, Vec::new());
    for flips in 0..(16 * n).max(1 << 14) {
        monitor.check()?;
        if is_focused && tally.energy == 0.0 {
            return Ok(Stop { time, is_quiet: true, is_solved: true });
        }
        let total = tree.total() * if is_focused { n as f64 / tally.energy } else { 1.0 };
        // Leaving before the recount has paid for itself could make the engines take turns.
        if total > busy_rate && flips > n / 4 + 16 {
            return Ok(Stop { time, is_quiet: false, is_solved: false });
        }
        let wait: f64 = Exp1.sample(rng);
        if wait >= total * (span.end - time) {
            return Ok(Stop { time: span.end, is_quiet: true, is_solved: false });
        }
        time += wait / total;
        let spin = tree.pick(uniform(rng));
        tally.flip(dynamics, spin, down, &mut touched);
        for &spin in touched.iter().chain([&spin]) {
            tree.set(spin, tally.rate(dynamics, spin, down[spin]));
        }
    }
    Ok(Stop { time, is_quiet: true, is_solved: is_focused && tally.energy == 0.0 })
}
