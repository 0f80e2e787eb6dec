//! Spins and the factors that join them.
//!
//! An *edge* is one spin's membership of one factor. Edges are numbered factor by factor. Along
//! each edge the factor sends its spin one *bit*: for a term, whether the product of the other
//! spins is -1; for a clause, whether its other literals are all false. In a configuration,
//! `true` means spin -1 ("down").

mod build;
mod energies;
pub mod ensembles;
mod rows;

pub use build::Description;
pub use rows::Rows;

use crate::simd::prefetch;

/// How a factor makes one bit of its other spins' bits, which are 1 for a down spin or a false
/// literal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Gate {
    /// An odd number of them, as for a term.
    Odd,
    /// All of them, as for a clause.
    All,
    /// Any of them, as for a group that infects only while all its other members are up.
    Any,
}

impl Gate {
    /// The bit that is sent, given the bits of `count` other spins.
    #[inline(always)]
    pub fn of(self, others: usize, count: usize) -> usize {
        match self {
            Self::Odd => others.count_ones() as usize & 1,
            Self::All => usize::from(others == (1 << count) - 1),
            Self::Any => usize::from(others != 0),
        }
    }
}

/// `H = offset - sum_a J_a prod s - sum_i h_i s_i + (number of violated clauses)`.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Model {
    /// The spins of each factor, ascending: terms first, then clauses.
    pub factors: Rows,
    /// The coupling of each term.
    pub couplings: Vec<f64>,
    /// In a directed model, which has only pairs, the coupling that the spin of each edge feels.
    /// `couplings` then holds the mean of a pair's two. Otherwise it is empty.
    pub arc_couplings: Vec<f64>,
    /// For each edge, whether it is a negated literal.
    pub negated: Vec<bool>,
    pub fields: Vec<f64>,
    pub offset: f64,
    /// The edges of each spin, ascending.
    pub edges: Rows,
    /// The factor of each edge.
    pub factor_of: Vec<u32>,
}

impl Model {
    #[inline]
    pub fn spins(&self) -> usize {
        self.fields.len()
    }

    #[inline]
    pub fn is_clause(&self, factor: usize) -> bool {
        factor >= self.couplings.len()
    }

    #[inline]
    pub fn spin_of(&self, edge: usize) -> usize {
        self.factors.items[edge] as usize
    }

    /// The number of spins in the factor of `edge`.
    #[inline]
    pub fn order_at(&self, edge: usize) -> usize {
        self.factors.span(self.factor_of[edge] as usize).len()
    }

    /// The edges of `spin`.
    #[inline]
    pub fn edges_at(&self, spin: usize) -> impl ExactSizeIterator<Item = usize> + Clone + '_ {
        self.edges.row(spin).iter().map(|&edge| edge as usize)
    }

    /// Brings the factors of the next few spins into the cache, for a walk over all spins.
    #[inline]
    pub fn look_ahead(&self, spin: usize) {
        let edges = |ahead: usize| self.edges_at((spin + ahead).min(self.spins() - 1));
        for edge in edges(8) {
            prefetch(&self.factor_of, edge);
            prefetch(&self.factors.items, edge);
            prefetch(&self.negated, edge);
        }
        for factor in edges(4).map(|edge| self.factor_of[edge] as usize) {
            prefetch(&self.couplings, factor);
            prefetch(&self.factors.starts, factor);
        }
    }

    #[inline]
    pub fn is_directed(&self) -> bool {
        !self.arc_couplings.is_empty()
    }

    /// The gate by which a factor's energy is found.
    #[inline]
    pub fn gate(&self, factor: usize) -> Gate {
        if self.is_clause(factor) { Gate::All } else { Gate::Odd }
    }

    /// The number of factors that act on `spin`.
    #[inline]
    pub fn degree(&self, spin: usize) -> usize {
        if self.is_directed() {
            self.edges_at(spin).filter(|&edge| self.arc_couplings[edge] != 0.0).count()
        } else {
            self.edges.span(spin).len()
        }
    }

    /// The connected component of each spin, and their number.
    pub fn components(&self) -> (Vec<u32>, usize) {
        // Each spin points to a lower one of its component, or to itself.
        let mut parents: Vec<u32> = (0..self.spins() as u32).collect();
        let root = |parents: &mut [u32], mut spin: u32| {
            while parents[spin as usize] != spin {
                parents[spin as usize] = parents[parents[spin as usize] as usize];
                spin = parents[spin as usize];
            }
            spin
        };
        for pair in (0..self.factors.len()).flat_map(|factor| self.factors.row(factor).windows(2)) {
            let (a, b) = (root(&mut parents, pair[0]), root(&mut parents, pair[1]));
            parents[a.max(b) as usize] = a.min(b);
        }
        let mut count = 0;
        for spin in 0..parents.len() {
            let is_first = parents[spin] as usize == spin;
            parents[spin] = if is_first { count } else { parents[parents[spin] as usize] };
            count += u32::from(is_first);
        }
        (parents, count as usize)
    }

    /// Whether another model has the same factors, whatever their couplings.
    pub fn has_factors_of(&self, other: &Self) -> bool {
        (self.spins(), self.couplings.len()) == (other.spins(), other.couplings.len())
            && (&self.factors, &self.negated) == (&other.factors, &other.negated)
    }

    /// The *bias* of `edge`: what it adds to its spin's local field `x`, for each value of its bit.
    /// Flipping a spin `s` changes the energy by `2 s x`.
    #[inline]
    pub fn bias(&self, edge: usize) -> [f64; 2] {
        match self.couplings.get(self.factor_of[edge] as usize) {
            Some(coupling) => {
                let arc_couplings = *self.arc_couplings.get(edge).unwrap_or(coupling);
                [arc_couplings, 0.0 - arc_couplings]
            }
            None => [0.0, if self.negated[edge] { -0.5 } else { 0.5 }],
        }
    }

    /// A bound on the size of a spin's local field.
    pub fn field_bound(&self, spin: usize) -> f64 {
        let biases = self.edges_at(spin).map(|edge| self.bias(edge)[1].abs());
        self.fields[spin].abs() + biases.sum::<f64>()
    }

    /// Every [`Model::field_bound`]. Going factor by factor misses the cache less.
    pub fn field_bounds(&self) -> Vec<f64> {
        let mut sums = vec![0.0; self.spins()];
        (0..self.negated.len())
            .for_each(|edge| sums[self.spin_of(edge)] += self.bias(edge)[1].abs());
        sums.iter_mut().zip(&self.fields).for_each(|(sum, field)| *sum += field.abs());
        sums
    }

    /// The largest [`Model::field_bound`] of any spin.
    pub fn largest_field(&self) -> f64 {
        self.field_bounds().into_iter().fold(0.0, f64::max)
    }

    /// Whether a factor has the higher of its two energies.
    #[inline]
    pub fn violated(&self, factor: usize, down: impl Fn(usize) -> bool) -> bool {
        self.violations(factor, |spin| down(spin).into()) & 1 == 1
    }

    /// The same for a configuration in each bit of a word.
    #[inline(always)]
    fn violations(&self, factor: usize, down: impl Fn(usize) -> u32) -> u32 {
        let all = |flag: bool| u32::from(flag).wrapping_neg();
        let signs = self.factors.span(factor).map(|e| down(self.spin_of(e)) ^ all(self.negated[e]));
        match self.couplings.get(factor) {
            Some(&coupling) => signs.fold(all(coupling < 0.0), |odd, sign| odd ^ sign),
            None => signs.fold(!0, |all, sign| all & sign),
        }
    }

    /// Whether every factor and field has its lowest energy, so that no configuration has less.
    pub fn is_satisfied(&self, down: &[bool]) -> bool {
        let follows = |(&field, &down): (&f64, &bool)| field == 0.0 || (field < 0.0) == down;
        !(0..self.factors.len()).any(|factor| self.violated(factor, |spin| down[spin]))
            && self.fields.iter().zip(down).all(follows)
    }

    /// The energy that violating a factor costs.
    #[inline]
    pub fn cost(&self, factor: usize) -> f64 {
        self.couplings.get(factor).map_or(1.0, |coupling| 2.0 * coupling.abs())
    }

    /// The mean energy of a factor that is violated with the given probability.
    #[inline]
    pub fn factor_energy(&self, factor: usize, violated: f64) -> f64 {
        self.cost(factor) * if self.is_clause(factor) { violated } else { violated - 0.5 }
    }

    /// The total energy of a configuration.
    pub fn energy(&self, down: impl Fn(usize) -> bool) -> f64 {
        let factors = (0..self.factors.len())
            .map(|a| self.factor_energy(a, f64::from(self.violated(a, &down))));
        let fields = self.fields.iter().enumerate().map(|(i, &h)| if down(i) { h } else { -h });
        self.offset + factors.sum::<f64>() + fields.sum::<f64>()
    }
}
