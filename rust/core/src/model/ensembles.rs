//! Random hypergraphs, as the spins of their edges end to end.

use hashbrown::{HashMap, HashSet};

use crate::error::{Result, ensure};
use crate::monitor::Monitor;
use crate::random::{Generator, Key, below, scramble, stream, uniform};

/// A hash of a set of spins, whatever their order. A collision costs only a needless redraw.
fn signature(spins: &[u32]) -> u64 {
    spins.iter().fold(0, |sum, &spin| sum.wrapping_add(scramble(spin.into())))
}

fn repeats(spins: &[u32]) -> usize {
    (1..spins.len()).filter(|&k| spins[..k].contains(&spins[k])).count()
}

/// A `p`-uniform hypergraph with every spin in `degree` edges, no spin twice in an edge and no
/// edge twice: the configuration model, with its few defects swapped away.
pub fn regular(
    n: usize,
    p: usize,
    degree: usize,
    key: &Key,
    monitor: &Monitor,
) -> Result<Vec<u32>> {
    let rng = &mut stream(key, 0);
    let mut spins: Vec<u32> = (0..n * degree).map(|stub| (stub / degree) as u32).collect();
    for last in (1..spins.len()).rev() {
        monitor.check()?;
        spins.swap(last, below(rng, last + 1));
    }
    let mut graph = Pairing { copies: HashMap::with_capacity(spins.len() / p), spins, p };
    let mut suspects = Vec::new();
    for edge in 0..graph.spins.len() / p {
        monitor.check()?;
        if graph.enter(edge) > 0 {
            suspects.push(edge);
        }
    }
    let mut swaps_left = 10_000_000 + 10 * graph.spins.len();
    while let Some(edge) = suspects.pop() {
        monitor.check()?;
        if graph.is_defective(edge) {
            if swaps_left == 0 {
                return complement(n, p, degree, key, monitor);
            }
            swaps_left -= 1;
            let other = graph.swap_unless_worse(edge, rng);
            suspects.extend([edge, other].into_iter().filter(|&e| graph.is_defective(e)));
        }
    }
    Ok(graph.spins)
}

/// A nearly complete regular hypergraph, as all the edges that a sparse one lacks. Swaps go first
/// even where this would be faster, because a seed must give the same model in every release.
fn complement(n: usize, p: usize, degree: usize, key: &Key, monitor: &Monitor) -> Result<Vec<u32>> {
    let most = (1..p).fold(1.0, |count, k| count * (n - k) as f64 / k as f64).round();
    ensure!(
        most < 2.0 * degree as f64,
        "found no simple hypergraph with n = {n}, p = {p} and degree = {degree}; try another seed, \
         raise n or lower degree"
    );
    let mut absent = regular(n, p, most as usize - degree, key, monitor)?;
    absent.chunks_mut(p).for_each(<[u32]>::sort_unstable);
    let absent: HashSet<&[u32]> = absent.chunks(p).collect();
    let (mut spins, mut edge) = (Vec::with_capacity(n * degree), Vec::from_iter(0..p as u32));
    loop {
        monitor.check()?;
        if !absent.contains(&edge[..]) {
            spins.extend(&edge);
        }
        // The next set in the order of a dictionary: raise the last spin that has room above it.
        let Some(last) = (0..p).rfind(|&k| (edge[k] as usize) < n - p + k) else {
            return Ok(spins);
        };
        edge[last] += 1;
        (last + 1..p).for_each(|k| edge[k] = edge[k - 1] + 1);
    }
}

struct Pairing {
    spins: Vec<u32>,
    p: usize,
    copies: HashMap<u64, u32>,
}

impl Pairing {
    fn edge(&self, edge: usize) -> &[u32] {
        &self.spins[edge * self.p..][..self.p]
    }

    fn is_defective(&self, edge: usize) -> bool {
        repeats(self.edge(edge)) > 0 || self.copies[&signature(self.edge(edge))] > 1
    }

    /// Counts an edge in, and returns the defects that it adds.
    fn enter(&mut self, edge: usize) -> usize {
        let copies = self.copies.entry(signature(self.edge(edge))).or_insert(0);
        *copies += 1;
        usize::from(*copies > 1) + repeats(self.edge(edge))
    }

    /// Counts an edge out, and returns the defects that leave with it.
    fn leave(&mut self, edge: usize) -> usize {
        let copies = self.copies.entry(signature(self.edge(edge))).or_insert(1);
        *copies -= 1;
        usize::from(*copies > 0) + repeats(self.edge(edge))
    }

    /// Swaps the spins at two positions of `spins`, and returns the change in the number of
    /// defects. A defect is a spin repeated within an edge, or a repeated edge.
    fn swap(&mut self, first: usize, second: usize) -> isize {
        let (a, b) = (first / self.p, second / self.p);
        if a == b {
            return 0;
        }
        let before = self.leave(a) + self.leave(b);
        self.spins.swap(first, second);
        (self.enter(a) + self.enter(b)) as isize - before as isize
    }

    /// Trades a spin of `edge` with a random edge, which it returns.
    fn swap_unless_worse(&mut self, edge: usize, rng: &mut Generator) -> usize {
        let (first, second) = (edge * self.p + below(rng, self.p), below(rng, self.spins.len()));
        // A rare step uphill frees nearly complete hypergraphs from dead ends.
        if self.swap(first, second) > 0 && below(rng, 100 * self.spins.len()) > 0 {
            self.swap(first, second);
        }
        second / self.p
    }
}

/// `count` uniform sets of `p` of the `n` spins, all different if `distinct`. There must be that
/// many.
pub fn independent(
    n: usize,
    p: usize,
    count: usize,
    distinct: bool,
    key: &Key,
    monitor: &Monitor,
) -> Result<Vec<u32>> {
    let rng = &mut stream(key, 0);
    let (mut spins, mut seen) = (Vec::with_capacity(count * p), HashSet::new());
    while spins.len() < count * p {
        monitor.check()?;
        let start = spins.len();
        // Floyd's way to draw a set without rejections.
        for last in n - p..n {
            let spin = below(rng, last + 1) as u32;
            spins.push(if spins[start..].contains(&spin) { last as u32 } else { spin });
        }
        if distinct && !seen.insert(signature(&spins[start..])) {
            spins.truncate(start);
        }
    }
    Ok(spins)
}

/// Uniform numbers in `[0, 1)`, independent of the hypergraphs drawn from the same key.
pub fn uniforms(count: usize, key: &Key) -> Vec<f64> {
    let rng = &mut stream(key, 1);
    (0..count).map(|_| uniform(rng)).collect()
}
