//! The susceptible-infected-susceptible epidemic.

use super::{Drive, Rule};
use crate::error::{Result, ensure};
use crate::model::Model;

/// Spin +1 is infected, and recovers at rate `recovery`. Spin -1 is infected at `infection` times
/// the weight of its infected neighbours.
pub struct Sis {
    pub infection: f64,
    pub recovery: f64,
}

impl Rule for Sis {
    fn check(&self, model: &Model) -> Result<()> {
        ensure!(
            (0..model.factors.len())
                .all(|a| !model.is_clause(a) && model.factors.span(a).len() == 2),
            "SIS needs a graph, but this model has clauses or terms of more than two spins; build \
             it from pairs, as from_networkx does"
        );
        ensure!(
            model.couplings.iter().all(|&weight| weight > 0.0),
            "SIS needs positive couplings, which are the weights of the contacts; pass their \
             absolute values"
        );
        ensure!(
            model.fields.iter().all(|&field| field == 0.0),
            "SIS has no use for fields or one-spin terms; build the model without them"
        );
        Ok(())
    }

    fn response(&self, _down: bool, _field: f64) -> f64 {
        1.0
    }

    fn max_response(&self) -> f64 {
        1.0
    }

    fn absorbs(&self) -> bool {
        true
    }

    fn reads_field(&self) -> bool {
        false
    }

    fn drive(&self) -> Option<&dyn Drive> {
        Some(self)
    }
}

impl Drive for Sis {
    fn own(&self, _model: &Model, _spin: usize, down: bool) -> f64 {
        if down { 0.0 } else { self.recovery }
    }

    fn along(&self, model: &Model, edge: usize, down: bool) -> [f64; 2] {
        [if down { self.infection * model.pull(edge)[0] } else { 0.0 }, 0.0]
    }
}
