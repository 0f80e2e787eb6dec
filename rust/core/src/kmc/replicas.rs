//! The configurations of all replicas.

use rayon::prelude::*;

use super::bits::bernoulli_word;
use crate::buffer::Buffer;
use crate::error::{Result, ensure};
use crate::monitor::Monitor;
use crate::random::{Generator, uniform};

pub const MAX_LANES: usize = 256;

/// Part of the saved format. Replicas are dealt to the groups as evenly as can be, the larger
/// groups first. Within a group's words, bit `spin * stride + lane` is set where a spin is down.
pub struct Replicas {
    pub spins: usize,
    pub count: usize,
    pub groups: usize,
    pub words: Buffer<u64>,
}

pub struct Group<Words> {
    pub words: Words,
    pub lanes: usize,
    /// Bits for each spin: 1, 64, 128 or 256.
    pub stride: usize,
}

pub type GroupMut<'a> = Group<&'a mut [u64]>;

fn stride(count: usize, groups: usize) -> usize {
    if count == groups { 1 } else { count.div_ceil(groups).next_power_of_two().max(64) }
}

fn group_words(spins: usize, count: usize, groups: usize) -> usize {
    (spins * stride(count, groups)).div_ceil(64).max(1)
}

fn lanes(count: usize, groups: usize, group: usize) -> usize {
    count / groups + usize::from(group < count % groups)
}

impl Replicas {
    pub fn all_up(spins: usize, count: usize, groups: usize) -> Result<Self> {
        Ok(Self {
            spins,
            count,
            groups,
            words: Buffer::zeroed(groups * group_words(spins, count, groups))?,
        })
    }

    pub fn from_words(spins: usize, count: usize, groups: usize, words: &[u64]) -> Result<Self> {
        ensure!(
            (1..=count.min(words.len())).contains(&groups)
                && count.div_ceil(groups) <= MAX_LANES
                && Some(words.len()) == groups.checked_mul(group_words(spins, count, groups)),
            "the state's replicas do not fit its model"
        );
        Ok(Self { spins, count, groups, words: Buffer::copy_of(words)? })
    }

    pub fn bytes(spins: usize, count: usize, groups: usize) -> f64 {
        8.0 * groups as f64 * group_words(spins, count, groups) as f64
    }

    pub fn lanes(&self, group: usize) -> usize {
        lanes(self.count, self.groups, group)
    }

    pub fn all_groups(&self) -> impl Iterator<Item = Group<&[u64]>> {
        let stride = stride(self.count, self.groups);
        let chunks = self.words.chunks(self.words.len() / self.groups).enumerate();
        chunks.map(move |(group, words)| Group { words, lanes: self.lanes(group), stride })
    }

    pub fn groups_mut(&mut self) -> impl IndexedParallelIterator<Item = GroupMut<'_>> {
        let (count, groups, size) = (self.count, self.groups, self.words.len() / self.groups);
        self.words.par_chunks_mut(size).enumerate().map(move |(group, words)| Group {
            words,
            lanes: lanes(count, groups, group),
            stride: stride(count, groups),
        })
    }

    /// The values of `spins` in each of the chosen replicas, row by row.
    pub fn values(
        &self,
        chosen: std::ops::Range<usize>,
        spins: &[usize],
        monitor: &Monitor,
    ) -> Result<Vec<i8>> {
        monitor
            .afford(chosen.len() as f64 * spins.len() as f64, "a table of these replicas' spins")?;
        let (mut values, mut first) = (Vec::with_capacity(chosen.len() * spins.len()), 0);
        for group in self.all_groups() {
            for lane in (0..group.lanes).filter(|lane| chosen.contains(&(first + lane))) {
                monitor.check()?;
                values
                    .extend(spins.iter().map(|&spin| 1 - 2 * i8::from(group.is_down(spin, lane))));
            }
            first += group.lanes;
        }
        Ok(values)
    }
}

impl<Words: AsRef<[u64]>> Group<Words> {
    #[inline(always)]
    pub fn is_down(&self, spin: usize, lane: usize) -> bool {
        let bit = spin * self.stride + lane;
        self.words.as_ref()[bit / 64] >> (bit % 64) & 1 == 1
    }

    /// In how many lanes a spin is down.
    #[inline(always)]
    pub fn count_down(&self, spin: usize) -> u32 {
        if self.stride == 1 {
            return self.is_down(spin, 0).into();
        }
        let words = &self.words.as_ref()[spin * self.stride / 64..][..self.lanes.div_ceil(64)];
        let used = |w: usize| words[w] << 64usize.saturating_sub(self.lanes - 64 * w);
        (0..words.len()).map(|w| used(w).count_ones()).sum()
    }
}

impl GroupMut<'_> {
    pub fn set(&mut self, spin: usize, lane: usize, down: bool) {
        let bit = spin * self.stride + lane;
        let word = &mut self.words[bit / 64];
        *word = *word & !(1 << (bit % 64)) | u64::from(down) << (bit % 64);
    }

    /// Draws every spin of every lane independently.
    pub fn draw(
        &mut self,
        magnetizations: &[f64],
        rng: &mut Generator,
        monitor: &Monitor,
    ) -> Result<()> {
        let width = self.stride / 64;
        for (spin, m) in magnetizations.iter().enumerate().filter(|&(_, &m)| m < 1.0) {
            monitor.check()?;
            let chance = (1.0 - m) / 2.0;
            if self.stride == 1 {
                self.set(spin, 0, uniform(rng) < chance);
            } else {
                self.words[spin * width..][..width].fill_with(|| bernoulli_word(chance, rng));
            }
        }
        Ok(())
    }
}
