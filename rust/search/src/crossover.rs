//! The best mixture of two configurations.
//!
//! The spins in which two differ fall into *clusters*, which share no factor. So each cluster can
//! be taken from either, whatever is done with the others.

use cme_contagion::potts::Colours;
use cme_core::model::Model;

use crate::record::Candidate;

/// An energy as a sum over factors and nodes, whose values are `V`.
pub trait Landscape<V> {
    fn graph(&self) -> &Model;

    /// But for a constant.
    fn of_factor(&self, factor: usize, values: &[V]) -> f64;

    fn of_node(&self, node: usize, value: V) -> f64;
}

impl Landscape<bool> for Model {
    fn graph(&self) -> &Model {
        self
    }

    #[inline]
    fn of_factor(&self, factor: usize, down: &[bool]) -> f64 {
        self.cost(factor) * f64::from(self.violated(factor, |spin| down[spin]))
    }

    fn of_node(&self, spin: usize, down: bool) -> f64 {
        if down { self.fields[spin] } else { -self.fields[spin] }
    }
}

impl Landscape<u8> for Colours {
    fn graph(&self) -> &Model {
        &self.model
    }

    fn of_factor(&self, term: usize, values: &[u8]) -> f64 {
        -self.model.couplings[term] * f64::from(self.is_alike(term, values))
    }

    fn of_node(&self, node: usize, colour: u8) -> f64 {
        -self.field(node, colour)
    }
}

/// Copies from `other` into `best` each cluster that lowers the energy, and updates `best.energy`.
/// It stops early, between clusters or before taking one, once `is_due` says that time is up.
pub fn cross<V: Copy + PartialEq>(
    landscape: &impl Landscape<V>,
    best: &mut Candidate<V>,
    other: &[V],
    is_due: &dyn Fn() -> bool,
) {
    let (model, own) = (landscape.graph(), &mut best.values[..]);
    let mut is_unvisited: Vec<bool> = own.iter().zip(other).map(|(a, b)| a != b).collect();
    let mut is_counted = vec![false; model.factors.len()];
    let mut cluster = Vec::new();
    for first in 0..own.len() {
        if !std::mem::take(&mut is_unvisited[first]) {
            continue;
        }
        cluster.clear();
        cluster.push(first);
        let (mut visited, mut change) = (0, 0.0);
        while let Some(&spin) = cluster.get(visited) {
            visited += 1;
            if spin % 1024 == 0 && is_due() {
                return;
            }
            change += landscape.of_node(spin, other[spin]) - landscape.of_node(spin, own[spin]);
            for factor in model.edges_at(spin).map(|edge| model.factor_of[edge] as usize) {
                if std::mem::replace(&mut is_counted[factor], true) {
                    continue;
                }
                change += landscape.of_factor(factor, other) - landscape.of_factor(factor, own);
                for &member in model.factors.row(factor) {
                    if std::mem::take(&mut is_unvisited[member as usize]) {
                        cluster.push(member as usize);
                    }
                }
            }
        }
        if change < 0.0 {
            cluster.iter().for_each(|&spin| own[spin] = other[spin]);
            best.energy += change;
        }
    }
}
