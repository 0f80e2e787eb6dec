//! The susceptible-infected-susceptible epidemic (Pastor-Satorras, Castellano, Van Mieghem and
//! Vespignani, arXiv 1408.2701), in groups as by Iacopini, Petri, Barrat and Latora (arXiv 1810.07031).

use std::sync::Arc;

use super::{Drive, Rule};
use crate::error::{Result, ensure};
use crate::model::Model;

/// Spin +1 is infected, and recovers at rate `recovery`. Spin -1 is infected at `infection` times
/// the couplings of its terms whose other spins are all infected.
struct Sis {
    infection: f64,
    recovery: f64,
}

pub fn sis(numbers: &[f64]) -> Arc<dyn Rule> {
    Arc::new(Sis { infection: numbers[0], recovery: numbers[1] })
}

impl Rule for Sis {
    fn check(&self, model: &Model) -> Result<()> {
        ensure!(
            model.factors.len() == model.couplings.len(),
            "SIS needs a graph or a hypergraph, but this model has clauses; build it from terms, \
             as from_networkx does"
        );
        ensure!(
            model.couplings.iter().chain(&model.arc_couplings).all(|&weight| weight >= 0.0),
            "SIS needs positive couplings, which are the weights of the contacts; pass their \
             absolute values"
        );
        ensure!(
            model.fields.iter().all(|&field| field == 0.0),
            "SIS has no use for fields or one-spin terms, which are edges of one node; drop them \
             with model.replace(fields=0)"
        );
        Ok(())
    }

    fn response(&self, down: bool, _field: f64, _degree: usize) -> f64 {
        if down { self.infection } else { self.recovery }
    }

    fn max_response(&self) -> [f64; 2] {
        [self.recovery, self.infection]
    }

    fn reads_field(&self) -> bool {
        false
    }

    fn drive(&self) -> Option<Drive> {
        Some(Drive::Contacts)
    }
}
