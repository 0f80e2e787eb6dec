//! Focused Metropolis Search on clauses and XOR lines.

use super::{Drive, Rule, energy_change};
use crate::error::{Result, ensure};
use crate::model::Model;

/// `min(1, eta^dE)` times the sum over the spin's violated lines of `1 / (size e)`.
///
/// A term or field of size `k / 2` stands for `k` equal XOR lines.
pub struct FocusedMetropolis {
    pub eta: f64,
}

impl Rule for FocusedMetropolis {
    fn check(&self, model: &Model) -> Result<()> {
        let lines = || model.couplings.iter().chain(&model.fields).map(|value| 2.0 * value.abs());
        let remedy = "For other energies use Glauber or Metropolis";
        ensure!(
            lines().all(|count| count.fract() == 0.0),
            "FocusedMetropolis needs clauses and XOR lines, which are terms with |J| = 1/2, but \
             this model has other couplings or fields. {remedy}"
        );
        let offset = lines().sum::<f64>() / 2.0 + 0.0;
        ensure!(
            model.offset == offset,
            "FocusedMetropolis needs an energy that counts violated clauses and XOR lines. That \
             takes |J| = 1/2 and an offset of 1/2 for each XOR line, {offset} in all, but this \
             model's offset is {}. An empty clause or two contradictory XOR lines also cause \
             this, and must be removed. {remedy}",
            model.offset
        );
        Ok(())
    }

    fn response(&self, down: bool, field: f64) -> f64 {
        let change = energy_change(down, field);
        if change <= 0.0 { 1.0 } else { self.eta.powf(change) }
    }

    fn max_response(&self) -> f64 {
        1.0
    }

    fn drive(&self) -> Option<&dyn Drive> {
        Some(self)
    }

    fn is_focused(&self) -> bool {
        true
    }
}

impl Drive for FocusedMetropolis {
    fn own(&self, model: &Model, spin: usize, down: bool) -> f64 {
        (-energy_change(down, model.fields[spin])).max(0.0)
    }

    /// A line is violated just when flipping the spin would lower that line's energy.
    fn along(&self, model: &Model, edge: usize, down: bool) -> [f64; 2] {
        let size = model.order_at(edge) as f64;
        model.pull(edge).map(|pull| (-energy_change(down, pull)).max(0.0) / size)
    }
}
