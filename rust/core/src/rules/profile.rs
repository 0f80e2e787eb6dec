//! The one place that decides when two spins have the same rates.
//!
//! Tables of rates are made from a [`Profile`] and never from a spin, so nothing that tells two
//! spins apart can be left out of the comparison.

use std::hash::{BuildHasher, Hash, Hasher};

use hashbrown::{DefaultHashBuilder, HashTable};

use super::{Dynamics, Traits};
use crate::error::Result;
use crate::model::{Gate, Model};
use crate::monitor::Monitor;

/// An edge as its spin feels it. An edge adds one of two biases to the local field, depending on
/// its bit. The arm is *low* while it adds the lower one, and else *high*. Unlike bits, these do
/// not depend on the sign of a coupling, so spins that differ only in signs can share a table.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Arm {
    /// What it adds to the local field while it is high, and while it is low.
    pub biases: [f64; 2],
    /// The spins in its factor.
    pub order: u32,
    pub gate: Gate,
}

impl Arm {
    /// By how much the local field falls when it turns low.
    #[inline]
    pub fn gap(&self) -> f64 {
        self.biases[0] - self.biases[1]
    }

    /// Whether `edge` is low when its bit is 0, rather than 1.
    #[inline]
    pub fn is_inverted(model: &Model, edge: usize) -> bool {
        let [first, second] = model.bias(edge);
        first < second
    }
}

/// All that a spin's rate depends on, but for the bits on its edges.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Profile {
    pub traits: Traits,
    /// The model's field on it.
    pub field: f64,
    /// By ascending gap.
    pub arms: Vec<Arm>,
}

impl Hash for Profile {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let biases = self.arms.iter().map(|arm| arm.biases[0].to_bits() ^ u64::from(arm.order));
        let own = self.traits.key().into_iter().chain([self.field.to_bits()]);
        own.chain(biases).for_each(|word| state.write_u64(word));
    }
}

impl Profile {
    /// Overwrites this with the profile of `spin`, and `edges` with its edges in the order of the
    /// arms.
    fn read(&mut self, dynamics: &Dynamics, spin: usize, edges: &mut Vec<(Arm, usize)>) {
        let model = &*dynamics.model;
        edges.clear();
        edges.extend(model.edges_at(spin).map(|edge| {
            let ([a, b], factor) = (model.bias(edge), model.factor_of[edge] as usize);
            let (order, gate) = (model.factors.span(factor).len() as u32, dynamics.gate(factor));
            (Arm { biases: if a < b { [b, a] } else { [a, b] }, order, gate }, edge)
        }));
        edges.sort_by_key(|(arm, _)| {
            (arm.gap().to_bits(), arm.order, arm.gate, arm.biases[0].to_bits())
        });
        (self.traits, self.field) = (dynamics.traits(spin), model.fields[spin] + 0.0);
        self.arms.clear();
        self.arms.extend(edges.iter().map(|&(arm, _)| arm));
    }

    /// The local field when no arm is low.
    pub fn highest(&self) -> f64 {
        self.arms.iter().fold(self.field, |sum, arm| sum + arm.biases[0])
    }

    /// A bound on the size of the local field.
    pub fn field_bound(&self) -> f64 {
        self.arms.iter().fold(self.field.abs(), |sum, arm| sum + arm.biases[0].max(-arm.biases[1]))
    }

    /// The number of factors that act on the spin.
    pub fn degree(&self) -> usize {
        self.arms.iter().filter(|arm| arm.gap() > 0.0).count()
    }
}

/// The distinct profiles of a model's spins. A spin's *kind* is the number of its profile, and
/// profiles are numbered as they are first met.
#[derive(Default)]
pub struct Kinds {
    pub profiles: Vec<Profile>,
    numbers: HashTable<u32>,
    hasher: DefaultHashBuilder,
    last: (Profile, usize),
    edges: Vec<(Arm, usize)>,
}

impl Kinds {
    /// The kind of `spin`, and whether it is the first of its kind. Ask for the spins in order.
    pub fn of(
        &mut self,
        dynamics: &Dynamics,
        spin: usize,
        monitor: &Monitor,
    ) -> Result<(usize, bool)> {
        monitor.check()?;
        dynamics.model.look_ahead(spin);
        let (mut profile, mut kind) = std::mem::take(&mut self.last);
        profile.read(dynamics, spin, &mut self.edges);
        if self.profiles.get(kind) != Some(&profile) {
            kind = self.number(&profile);
        }
        let is_new = kind == self.profiles.len();
        if is_new {
            self.profiles.push(profile.clone());
        }
        self.last = (profile, kind);
        Ok((kind, is_new))
    }

    /// The kind of a profile that was found apart, as by another thread.
    pub fn adopt(&mut self, profile: Profile) -> usize {
        let kind = self.number(&profile);
        if kind == self.profiles.len() {
            self.profiles.push(profile);
        }
        kind
    }

    /// A new profile gets the next number, and the caller must then list it.
    #[inline]
    fn number(&mut self, profile: &Profile) -> usize {
        let Self { profiles, numbers, hasher, .. } = self;
        let found = numbers.entry(
            hasher.hash_one(profile),
            |&known| profiles[known as usize] == *profile,
            |&known| hasher.hash_one(&profiles[known as usize]),
        );
        *found.or_insert(profiles.len() as u32).get() as usize
    }

    /// The edges of the spin last asked for, in the order of its arms.
    #[inline]
    pub fn edges(&self) -> impl Iterator<Item = usize> + '_ {
        self.edges.iter().map(|&(_, edge)| edge)
    }

    /// The memory that one kind takes.
    pub fn bytes(degree: usize) -> usize {
        size_of::<Profile>() + 32 + size_of::<Arm>() * degree
    }
}
