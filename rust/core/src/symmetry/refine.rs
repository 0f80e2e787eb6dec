//! Colour refinement: splits classes of spins until all in a class have alike surroundings.
//!
//! Only the neighbours of spins that changed class are looked at again, so a long chain costs no
//! more than a random graph. Surroundings are compared by hash; `Quotient` checks the outcome.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::error::Result;
use crate::model::Model;
use crate::monitor::Monitor;
use crate::parallel;
use crate::random::scramble;
use crate::simd::prefetch;

/// The class of each spin in the coarsest stable partition that keeps unequal `colours` apart, or
/// `None` once it is sure to have more than `most` classes.
pub fn refine(
    model: &Model,
    colours: Vec<u64>,
    most: usize,
    monitor: &Monitor,
) -> Result<Option<Vec<u32>>> {
    let n = model.spins();
    let mut partition = Partition { class_of: vec![0; n], sizes: vec![n as u32] };
    let factor_hashes = Vec::from_iter((0..model.factors.len()).map(|_| AtomicU64::new(0)));
    let everything = || -> (Vec<u32>, Vec<u32>) {
        ((0..model.factors.len() as u32).collect(), (0..n as u32).collect())
    };
    let (mut factors, mut spins) = everything();
    let (mut factor_marks, mut spin_marks) = (Marks::new(factors.len()), Marks::new(n));
    let signatures = Vec::from_iter(colours.into_iter().map(AtomicU64::new));
    // The first round sees no factor, so that a disordered start or field ends the search at once.
    partition.split(&spins, &signatures, monitor)?;
    while partition.sizes.len() <= most {
        parallel::map(factors.chunks(256), 16, monitor, |factors, _| {
            update(model, factors, &partition.class_of, &factor_hashes, &signatures);
            Ok(())
        })?;
        let moved = partition.split(&spins, &signatures, monitor)?;
        if moved.is_empty() {
            return Ok(Some(partition.class_of));
        }
        if moved.len() > n / 8 {
            // Looking at everything in order is then cheaper than finding the neighbours.
            (factors, spins) = everything();
        } else if partition.sizes.len() <= most {
            let edges = moved.iter().flat_map(|&spin| model.edges_at(spin as usize));
            factors = factor_marks.distinct(edges.map(|edge| model.factor_of[edge]));
            monitor.check()?;
            let members = factors.iter().flat_map(|&a| model.factors.row(a as usize));
            spins = spin_marks.distinct(members.copied());
        }
    }
    Ok(None)
}

/// Hashes `factors` anew. A spin's signature is its colour plus the hashes of its factors, and that
/// sum is the same in whatever order the threads add to it.
fn update(
    model: &Model,
    factors: &[u32],
    class_of: &[u32],
    hashes: &[AtomicU64],
    signatures: &[AtomicU64],
) {
    // An atomic sum holds up all later reads, so everything is fetched before the first.
    for &spin in factors.iter().flat_map(|&factor| model.factors.row(factor as usize)) {
        prefetch(class_of, spin as usize);
        prefetch(signatures, spin as usize);
    }
    for factor in factors.iter().map(|&factor| factor as usize) {
        let (hash, old) = (factor_hash(model, factor, class_of), hashes[factor].load(Relaxed));
        hashes[factor].store(hash, Relaxed);
        for edge in model.factors.span(factor) {
            let seen = |hash: u64| if model.negated[edge] { hash.rotate_left(29) } else { hash };
            signatures[model.spin_of(edge)].fetch_add(seen(hash).wrapping_sub(seen(old)), Relaxed);
        }
    }
}

fn factor_hash(model: &Model, factor: usize, class_of: &[u32]) -> u64 {
    let coupling = model.couplings.get(factor).map_or(0, |coupling| coupling.to_bits());
    let members = model.factors.span(factor).map(|edge| {
        scramble(2 * u64::from(class_of[model.spin_of(edge)]) + u64::from(model.negated[edge]))
    });
    scramble(members.fold(coupling, u64::wrapping_add))
}

struct Partition {
    class_of: Vec<u32>,
    sizes: Vec<u32>,
}

impl Partition {
    /// Splits the classes of `spins`, so that those with different signatures are apart, and so
    /// that all are apart from the members that are not listed. If a whole class is listed, its
    /// largest part keeps its number. Returns the spins that got a new class.
    fn split(
        &mut self,
        spins: &[u32],
        signatures: &[AtomicU64],
        monitor: &Monitor,
    ) -> Result<Vec<u32>> {
        // Each key is a class, a signature and a spin, so that they sort in that order.
        let key = |spin: u32| {
            let (class, signature) =
                (self.class_of[spin as usize], signatures[spin as usize].load(Relaxed));
            u128::from(class) << 96 | u128::from(signature) << 32 | u128::from(spin)
        };
        let mut keys = parallel::collect(spins.len(), monitor, |place| key(spins[place]))?;
        parallel::sort(&mut keys);
        let mut moved = Vec::new();
        for members in keys.chunk_by(|a, b| a >> 96 == b >> 96) {
            let class = (members[0] >> 96) as usize;
            let groups = || members.chunk_by(|a, b| a >> 32 == b >> 32);
            let whole = members.len() == self.sizes[class] as usize;
            let stays = groups().max_by_key(|group| group.len()).filter(|_| whole).map(|g| g[0]);
            for group in groups().filter(|group| Some(group[0]) != stays) {
                for spin in group.iter().map(|&key| key as u32) {
                    self.class_of[spin as usize] = self.sizes.len() as u32;
                    moved.push(spin);
                }
                self.sizes[class] -= group.len() as u32;
                self.sizes.push(group.len() as u32);
            }
        }
        Ok(moved)
    }
}

/// Removes repeats from lists of indices, in time proportional to their length.
struct Marks(Vec<bool>);

impl Marks {
    fn new(count: usize) -> Self {
        Self(vec![false; count])
    }

    fn distinct(&mut self, indices: impl Iterator<Item = u32>) -> Vec<u32> {
        let mut first = |index: &u32| !std::mem::replace(&mut self.0[*index as usize], true);
        let mut list: Vec<u32> = indices.filter(|index| first(index)).collect();
        if list.len() > self.0.len() / 8 {
            // Ascending order is kinder to the cache.
            list = (0..self.0.len() as u32).filter(|&index| self.0[index as usize]).collect();
        }
        list.iter().for_each(|&index| self.0[index as usize] = false);
        list
    }
}
