//! What a flip of each spin does to the others.

use std::sync::Arc;

use cme_core::error::Result;
use cme_core::model::Rows;

use crate::matrix::Matrix;
use crate::survey::Survey;

pub struct Influences {
    /// The spins that feel each spin through a pair, and by how much, unless there is a matrix.
    targets: Rows,
    couplings: Vec<f64>,
    pub matrix: Option<Matrix>,
    /// Each spin's edges in factors that are not pair terms. Under a rule with a drive, pairs get
    /// no special treatment, and this has all edges.
    pub edges: Rows,
    /// For each spin, a bound on the size of its local field, and its degree.
    pub scales: Vec<(f64, u32)>,
}

impl Influences {
    /// The layout that the engines with local fields share.
    pub fn of(survey: &Survey) -> Result<Arc<Self>> {
        survey.layout(survey.has_formula.into(), || Self::new(survey))
    }

    pub fn bytes(survey: &Survey) -> usize {
        let (n, lists) = (survey.spins(), 12 * survey.model().negated.len());
        24 * n + if survey.is_dense { lists.max(Matrix::bytes(n)) } else { lists }
    }

    /// The cost of bringing the fields up to date after a flip.
    pub fn flip_cost(survey: &Survey) -> f64 {
        if survey.is_dense && survey.has_formula {
            0.05 * survey.spins() as f64
        } else {
            // A pair's coupling is added from a list. Any other factor must be read whole.
            1.4 * survey.neighbours() + 11.0 * survey.in_larger_factors
        }
    }

    /// A matrix rounds the local fields, which gives bounds on the rates only if those are
    /// monotonic in the field, as a formula's are. Under other rates one is used only if it is exact.
    fn new(survey: &Survey) -> Result<Self> {
        let Survey { dynamics, monitor, has_formula, is_dense, .. } = *survey;
        let (model, n, drive) = (&*dynamics.model, dynamics.model.spins(), dynamics.drive);
        let matrix = is_dense.then(|| Matrix::new(model, monitor)).transpose()?;
        let matrix = matrix.flatten().filter(|matrix| has_formula || matrix.margin == 0.0);
        if matrix.is_some() && model.negated.len() == 2 * model.couplings.len() {
            // Only pairs, so a walk over each spin's edges, which misses the cache, can be spared.
            let none = Rows { starts: vec![0; n + 1], items: Vec::new() };
            let degrees = (0..n).map(|spin| model.degree(spin) as u32);
            let scales = model.field_bounds().into_iter().zip(degrees).collect();
            return Ok(Self {
                targets: none.clone(),
                couplings: vec![],
                matrix,
                edges: none,
                scales,
            });
        }
        let (mut targets, mut edges, mut scales) =
            (Rows::default(), Rows::default(), Vec::with_capacity(n));
        let mut couplings = Vec::new();
        for spin in 0..n {
            monitor.check()?;
            model.look_ahead(spin);
            for edge in model.edges_at(spin) {
                let factor = model.factor_of[edge] as usize;
                let members = model.factors.span(factor);
                if drive.is_some() || members.len() != 2 || model.is_clause(factor) {
                    edges.items.push(edge as u32);
                    continue;
                }
                let other = 2 * members.start + 1 - edge;
                if matrix.is_none() {
                    targets.items.push(model.spin_of(other) as u32);
                    couplings.push(model.bias(other)[0]);
                }
            }
            targets.push([]);
            edges.push([]);
            scales.push((model.field_bound(spin), model.degree(spin) as u32));
        }
        Ok(Self { targets, couplings, matrix, edges, scales })
    }

    /// Adds `times` the pair couplings of `spin` to the fields of those that feel them, unless
    /// there is a matrix.
    #[inline]
    pub fn add_pairs(
        &self,
        spin: usize,
        times: f64,
        fields: &mut [f64],
        touch: &mut impl FnMut(usize),
    ) {
        for (&target, coupling) in
            self.targets.row(spin).iter().zip(&self.couplings[self.targets.span(spin)])
        {
            fields[target as usize] += times * coupling;
            touch(target as usize);
        }
    }
}
