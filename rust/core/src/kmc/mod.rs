//! Kinetic Monte Carlo in continuous time.
//!
//! Replicas come in independent *groups*. Those of one group share the times and places of their
//! attempts, so each is an exact sample, but they are correlated, and errors come from the groups
//! alone. Three engines sample the same process: packed attempts, attempts on one replica, and
//! rejection-free flips. A group changes between them by how often its attempts succeed, which
//! depends on nothing but its own random stream.

mod bits;
mod counted;
mod decide;
mod focused;
mod lines;
mod observe;
mod packed;
mod records;
mod rejection_free;
mod replicas;
mod sampler;
mod single;
mod sites;
mod tally;
#[cfg(test)]
mod tests;

use rayon::prelude::*;

pub use observe::Estimates;
pub use replicas::Replicas;
pub use sampler::Engine;

use crate::error::Result;
use crate::monitor::Monitor;
use crate::random::{Key, stream};
use crate::rules::Dynamics;
use sampler::{Sampler, Walker, Workspace};

/// Enough groups for a standard error that is itself good to an eighth.
const MIN_GROUPS: usize = 32;

/// A shared clock correlates a small system's replicas strongly, and small systems are cheap. So
/// groups are added until they hold this many spins between them.
const MIN_SPINS: usize = 1 << 17;

pub enum Initial<'a> {
    /// So many replicas of independent spins with these magnetizations.
    Independent(&'a [f64], usize),
    Replicas(&'a Replicas),
}

pub struct Settings {
    pub key: Key,
    /// Whether to keep each spin's magnetization at each time.
    pub local: bool,
    pub engine: Engine,
}

pub struct Sample {
    /// Per spin, at each time.
    pub magnetization: Estimates,
    pub energy: Estimates,
    /// Times by spins, if asked for.
    pub local: Estimates,
    pub replicas: Replicas,
    /// Under a focused rule, when each replica reached zero energy, or infinity.
    pub solved_at: Vec<f64>,
}

/// Into how many groups to divide replicas that can be packed.
fn group_count(spins: usize, replicas: usize) -> usize {
    let wanted =
        MIN_GROUPS.max(MIN_SPINS / spins.max(1)).max(replicas.div_ceil(replicas::MAX_LANES));
    wanted.min(replicas)
}

/// At most the bytes that a run needs, leaving aside local values and tables of rates.
pub fn memory(spins: usize, edges: usize, replicas: usize, threads: usize) -> f64 {
    let state = |groups| Replicas::bytes(spins, replicas, groups) + 96.0 * groups as f64;
    let each_thread = 80.0 * spins as f64 + 8.0 * edges as f64;
    let state = state(replicas).max(state(group_count(spins, replicas)));
    state + each_thread * threads.min(replicas) as f64
}

pub fn simulate(
    dynamics: &Dynamics,
    initial: Initial,
    times: &[f64],
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Sample> {
    let (model, n) = (&dynamics.model, dynamics.model.spins());
    let count = match initial {
        Initial::Independent(_, count) => count,
        Initial::Replicas(replicas) => replicas.count,
    };
    let kept = if settings.local { times.len() as f64 * n as f64 } else { 0.0 };
    let reserved =
        memory(n, model.negated.len(), count, rayon::current_num_threads()) + 16.0 * kept;
    let local = if settings.local { ", with local=True," } else { "" };
    monitor.afford(reserved, &format!("simulating {count} replicas of this model{local}"))?;

    let sampler = Sampler::new(dynamics, settings.engine, reserved, monitor)?;
    let mut replicas = match initial {
        Initial::Replicas(earlier) => {
            Replicas::from_words(n, count, earlier.groups, &earlier.words)?
        }
        Initial::Independent(..) => {
            let few =
                group_count(if settings.engine == Engine::Packed { MIN_SPINS } else { n }, count);
            Replicas::all_up(n, count, if sampler.packs(count / few) { few } else { count })?
        }
    };
    let mut walkers: Vec<Walker> = (0..replicas.groups as u64)
        .into_par_iter()
        .map(|g| Walker::new(stream(&settings.key, g)))
        .collect();
    if let Initial::Independent(magnetizations, _) = initial {
        let groups = replicas.groups_mut().zip(&mut walkers);
        groups.try_for_each(|(mut group, walker)| {
            group.draw(magnetizations, &mut walker.rng, monitor)
        })?;
    }

    let (mut magnetization, mut energy) = Default::default();
    let (mut local, mut now) = (Estimates::with_capacity(kept as usize), 0.0);
    let share = (times.last().map_or(1.0, |&end| end) * replicas.groups as f64).recip();
    for &time in times {
        let groups = replicas.groups_mut().zip(&mut walkers);
        let totals = groups.map_init(Workspace::default, |workspace, (mut group, walker)| {
            sampler.advance(&mut group, walker, workspace, now..time, share)?;
            observe::totals(model, &group, monitor)
        });
        let totals: Vec<_> = totals.collect::<Result<_>>()?;
        for (part, estimates) in [&mut magnetization, &mut energy].into_iter().enumerate() {
            Estimates::push_mean(estimates, &replicas, |group| {
                totals[group][part] / n.max(1) as f64
            });
        }
        if settings.local {
            local.push_local(&replicas, monitor)?;
        }
        now = time;
    }

    let mut solved_at = Vec::new();
    for (group, walker) in walkers.iter().enumerate().filter(|_| dynamics.rule.is_focused()) {
        solved_at.extend((0..replicas.lanes(group)).map(|lane| walker.solved_at(lane)));
    }
    Ok(Sample { magnetization, energy, local, replicas, solved_at })
}
