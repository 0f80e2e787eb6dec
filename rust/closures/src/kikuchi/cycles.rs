//! Finds the chordless cycles of three and four spins.
//!
//! The mean rates of a spin on a cycle take a sum over all states of its neighbours. So the cycles
//! through a *hub*, a spin in over [`MAX_KIKUCHI_DEGREE`] pairs, are left out.

use crate::factorwise::partner;
use cme_core::error::Result;
use cme_core::limits::MAX_KIKUCHI_DEGREE;
use cme_core::model::{Model, Rows};
use cme_core::monitor::Monitor;
use cme_core::parallel;

/// Spins in one task of the search.
const CHUNK: usize = 1024;

/// The triangles and then the squares, each ascending. A cycle goes round from its lowest spin,
/// towards the lower of that spin's two neighbours.
pub struct Cycles(pub Rows);

/// For each place in a cycle of `len` spins, the places of its lower and its higher neighbour.
#[inline(always)]
pub fn sides(len: usize, place: usize) -> [usize; 2] {
    if len == 3 { [[1, 2], [0, 2], [0, 1]][place] } else { [[1, 3], [0, 2]][place % 2] }
}

/// The distinct neighbours of each spin, ascending.
fn neighbours(graph: &Model, monitor: &Monitor) -> Result<Rows> {
    let (mut all, mut row) = (Rows::default(), Vec::new());
    for spin in 0..graph.spins() {
        monitor.check()?;
        row.clear();
        row.extend(graph.edges_at(spin).map(|edge| graph.factors.items[partner(edge)]));
        row.sort_unstable();
        row.dedup();
        all.push(row.iter().copied());
    }
    Ok(all)
}

fn is_hub(graph: &Model, spin: u32) -> bool {
    graph.edges.span(spin as usize).len() > MAX_KIKUCHI_DEGREE
}

/// Folds the cycles without hubs into one value for each task.
fn search<T: Default + Send>(
    graph: &Model,
    monitor: &Monitor,
    add: impl Fn(&mut T, &[u32]) + Sync,
) -> Result<Vec<T>> {
    let all = neighbours(graph, monitor)?;
    let around = |spin: u32| all.row(spin as usize);
    parallel::map((0..graph.spins()).step_by(CHUNK), 1, monitor, |first, _| {
        let mut found = T::default();
        for a in (first..graph.spins().min(first + CHUNK)).map(|a| a as u32) {
            if is_hub(graph, a) {
                continue;
            }
            let may_follow = |&spin: &u32| spin > a && !is_hub(graph, spin);
            let later = around(a).iter().copied().filter(may_follow);
            for b in later.clone() {
                for d in later.clone().filter(|&d| d > b) {
                    if around(b).contains(&d) {
                        add(&mut found, &[a, b, d]);
                        continue;
                    }
                    let shared = around(b).iter().copied().filter(|c| around(d).contains(c));
                    for c in shared.filter(|c| may_follow(c) && !around(a).contains(c)) {
                        add(&mut found, &[a, b, c, d]);
                    }
                }
            }
        }
        Ok(found)
    })
}

/// Each length, with the number of cycles that [`Cycles::find`] would give.
pub fn count(graph: &Model, monitor: &Monitor) -> Result<[(usize, usize); 2]> {
    let parts =
        search(graph, monitor, |counts: &mut [usize; 2], cycle| counts[cycle.len() - 3] += 1)?;
    Ok([3, 4].map(|len| (len, parts.iter().map(|counts| counts[len - 3]).sum())))
}

impl Cycles {
    pub fn find(graph: &Model, monitor: &Monitor) -> Result<Self> {
        let parts = search(graph, monitor, |lists: &mut [Vec<u32>; 2], cycle| {
            lists[cycle.len() - 3].extend(cycle)
        })?;
        let mut cycles = Rows::default();
        for len in [3, 4] {
            let spins = parts.iter().flat_map(|lists| lists[len - 3].chunks(len));
            spins.for_each(|spins| cycles.push(spins.iter().copied()));
        }
        Ok(Self(cycles))
    }

    /// Whether each spin is on a cycle.
    pub fn covered(&self, spins: usize) -> Vec<bool> {
        let mut covered = vec![false; spins];
        self.0.items.iter().for_each(|&spin| covered[spin as usize] = true);
        covered
    }
}

/// The number of cycles through hubs. They can be too many to list, so each is counted at its
/// spin of highest degree, from the paths of two edges that lead away from there.
pub fn left_out(graph: &Model, monitor: &Monitor) -> Result<u64> {
    let hubs: Vec<u32> = (0..graph.spins() as u32).filter(|&spin| is_hub(graph, spin)).collect();
    if hubs.is_empty() {
        return Ok(0);
    }
    let all = neighbours(graph, monitor)?;
    let rank = |spin: u32| (graph.edges.span(spin as usize).len(), spin);
    let counts = parallel::map(hubs, 1, monitor, |hub, _| {
        let below =
            |spin: u32| all.row(spin as usize).iter().copied().filter(|&x| rank(x) < rank(hub));
        let near: Vec<u32> = below(hub).collect();
        // Among the near spins, by their places: the edges, and those to each spin further away.
        let (mut edges, mut paths) = (Rows::default(), Vec::new());
        for (place, &spin) in near.iter().enumerate() {
            monitor.check()?;
            edges.push(below(spin).filter_map(|next| match near.binary_search(&next) {
                Ok(other) => (other > place).then_some(other as u32),
                Err(_) => {
                    paths.push((next, place));
                    None
                }
            }));
        }
        paths.sort_unstable();
        let (mut count, mut leads_to) = (edges.items.len(), vec![hub; near.len()]);
        for alike in paths.chunk_by(|a, b| a.0 == b.0).filter(|alike| alike.len() > 1) {
            monitor.check()?;
            alike.iter().for_each(|&(far, place)| leads_to[place] = far);
            // Two paths to one spin make a square, unless a chord joins their middles.
            let joined = alike.iter().flat_map(|&(_, place)| edges.row(place));
            let chords = joined.filter(|&&other| leads_to[other as usize] == alike[0].0).count();
            count += alike.len() * (alike.len() - 1) / 2 - chords;
        }
        Ok(count as u64)
    })?;
    Ok(counts.into_iter().sum())
}
