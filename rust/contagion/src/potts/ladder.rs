//! A node's mean rates, if its terms are independent given its colour.
//!
//! Each term takes one of a few *branches*. Under the heat bath those are the colour that it shows,
//! or none. Under Metropolis, for a given change, it shows the old colour, the new one or neither.
//! The terms are taken in turn, and all that matters of those so far is a *sum*: the gain of each
//! colour, or under Metropolis just the loss. Equal sums are merged, so with equal couplings they
//! are counts. A pass forwards gives each sum's chance, and one backwards the mean rate that it
//! leads to. Together they give the mean rate for each branch of each term.

use std::collections::HashMap;

use cme_core::error::Result;
use cme_core::limits::{MAX_AVERAGE_WORK, MAX_HEAT_BATH_WORK};
use cme_core::monitor::Monitor;

use super::rule::{Bath, Update};

/// The changes from an old colour to a new one are called *channels*. So many go side by side.
pub const SIDE: usize = 4;
pub type Channels = [f64; SIDE];

/// Sums are merged in steps of this share of their bound. Rates tell no smaller loss from a tie.
const RESOLUTION: f64 = 1.0 / (1u64 << 44) as f64;

/// The branches of a term under Metropolis.
pub const SHOWS_OLD: usize = 0;
pub const SHOWS_NEW: usize = 1;
pub const SHOWS_NEITHER: usize = 2;

/// Under the heat bath, the last branch is that of no colour.
pub fn branches(update: Update, count: usize) -> usize {
    if update == Update::HeatBath { count + 1 } else { 3 }
}

/// The most sums, times branches, times channels, that one node may take.
pub fn max_work(update: Update) -> usize {
    if update == Update::HeatBath { MAX_HEAT_BATH_WORK } else { MAX_AVERAGE_WORK }
}

/// One term.
struct Rung {
    /// The number of the first sum before it.
    first: usize,
    /// How many branches it can take. A pair always shows a colour.
    branches: usize,
    /// For each sum before it and each branch, the number of the sum after it.
    next: Vec<u32>,
}

pub struct Ladder {
    rungs: Vec<Rung>,
    /// The number of all sums, and the first of those after the last term.
    pub sums: usize,
    first_final: usize,
    /// Those last sums, end to end.
    finals: Vec<f64>,
    /// The rough multiplications of one average.
    pub work: usize,
}

impl Ladder {
    /// For terms with these couplings, each marked if it is a pair. None if it takes too much work.
    pub fn new(
        terms: &[(f64, bool)],
        update: Update,
        count: usize,
        monitor: &Monitor,
    ) -> Result<Option<Self>> {
        let bound: f64 = terms.iter().map(|term| term.0.abs()).sum();
        let len = if update == Update::HeatBath { count } else { 1 };
        let (mut rungs, mut sums, mut first, mut work) = (Vec::new(), vec![0.0; len], 0, 0);
        for &(coupling, is_pair) in terms {
            let branches = branches(update, count) - usize::from(is_pair && len > 1);
            let before = sums.len() / len;
            work += before * branches * count * count;
            if work > max_work(update) {
                return Ok(None);
            }
            let (mut known, mut later, mut next) = (HashMap::new(), Vec::new(), Vec::new());
            for (sum, branch) in
                sums.chunks(len).flat_map(|sum| (0..branches).map(move |b| (sum, b)))
            {
                monitor.check()?;
                let mut sum = sum.to_vec();
                match (update, branch) {
                    (Update::Metropolis, SHOWS_NEW) => sum[0] -= coupling,
                    _ if branch < len => sum[branch] += coupling,
                    _ => {}
                }
                let key: Vec<i64> =
                    sum.iter().map(|x| (x / bound / RESOLUTION).round() as i64).collect();
                let number = *known.entry(key).or_insert_with(|| {
                    later.extend(sum);
                    later.len() / len - 1
                });
                next.push((first + before + number) as u32);
            }
            rungs.push(Rung { first, branches, next });
            (sums, first) = (later, first + before);
        }
        Ok(Some(Self {
            rungs,
            sums: first + sums.len() / len,
            first_final: first,
            finals: sums,
            work,
        }))
    }

    pub fn bytes(&self) -> usize {
        8 * self.finals.len()
            + self.rungs.iter().map(|rung| 48 + 4 * rung.next.len()).sum::<usize>()
    }

    pub fn terms(&self) -> usize {
        self.rungs.len()
    }

    /// The number of sums after the last term.
    pub fn ends(&self) -> usize {
        self.sums - self.first_final
    }

    /// Sets `table` to the chance of each change in an attempt, by [`Channels`] and then by the last
    /// sum. `fields` has one for each colour, or none.
    pub fn tabulate(
        &self,
        bath: Bath,
        count: usize,
        fields: &[f64],
        bound: f64,
        table: &mut [Channels],
    ) {
        let (ends, field) = (self.ends(), |colour: usize| fields.get(colour).map_or(0.0, |&h| h));
        let mut chances = vec![0.0; count];
        table.fill([0.0; SIDE]);
        for (end, sum) in self.finals.chunks(self.finals.len() / ends).enumerate() {
            if bath.update == Update::HeatBath {
                (0..count).for_each(|colour| chances[colour] = sum[colour] + field(colour));
                bath.equilibrate(&mut chances, bound);
            }
            for old in 0..count {
                for new in (0..count).filter(|&new| new != old) {
                    let chance = if bath.update == Update::HeatBath {
                        chances[new]
                    } else {
                        let loss = sum[0] + (field(old) - field(new));
                        bath.acceptance([old, new], loss, bound) / (count - 1) as f64
                    };
                    let channel = old * count + new;
                    table[channel / SIDE * ends + end][channel % SIDE] = chance;
                }
            }
        }
    }

    /// Returns the mean of `table`, which has an entry for each last sum. `terms` has `stride` entries
    /// for each term: the chance of each branch, which becomes the mean given that branch. `room` is
    /// twice as long as there are sums.
    #[inline(always)]
    pub fn average(
        &self,
        table: &[Channels],
        (terms, stride): (&mut [Channels], usize),
        room: &mut [Channels],
    ) -> Channels {
        let (chances, means) = room.split_at_mut(self.sums);
        chances[..self.first_final].fill([0.0; SIDE]);
        chances[0] = [1.0; SIDE];
        // The chances of the last sums are not needed.
        let leading = &self.rungs[..self.rungs.len().saturating_sub(1)];
        for (rung, weights) in leading.iter().zip(terms.chunks_exact(stride)) {
            for (sum, next) in (rung.first..).zip(rung.next.chunks_exact(rung.branches)) {
                let chance = chances[sum];
                for (&next, &weight) in next.iter().zip(weights) {
                    add_product(&mut chances[next as usize], chance, weight);
                }
            }
        }
        means[self.first_final..].copy_from_slice(table);
        for (rung, weights) in self.rungs.iter().zip(terms.chunks_exact_mut(stride)).rev() {
            for (sum, next) in (rung.first..).zip(rung.next.chunks_exact(rung.branches)) {
                let mut mean = [0.0; SIDE];
                for (&next, &weight) in next.iter().zip(&*weights) {
                    add_product(&mut mean, means[next as usize], weight);
                }
                means[sum] = mean;
            }
            for (branch, given) in weights[..rung.branches].iter_mut().enumerate() {
                let mut mean = [0.0; SIDE];
                for (next, &chance) in
                    rung.next.chunks_exact(rung.branches).zip(&chances[rung.first..])
                {
                    add_product(&mut mean, means[next[branch] as usize], chance);
                }
                *given = mean;
            }
        }
        means[0]
    }
}

#[inline(always)]
fn add_product(sum: &mut Channels, a: Channels, b: Channels) {
    let own = *sum;
    *sum = [own[0] + a[0] * b[0], own[1] + a[1] * b[1], own[2] + a[2] * b[2], own[3] + a[3] * b[3]];
}
