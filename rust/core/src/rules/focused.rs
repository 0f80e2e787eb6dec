//! Focused Metropolis Search (Seitz, Alava and Orponen, arXiv cond-mat/0501707) on clauses and XOR
//! lines, with the continuous-time rates of Aurell, Domínguez, Machado and Mulet (arXiv 1903.01510).

use std::sync::Arc;

use super::{Boltzmann, Drive, Rule, energy_change};
use crate::error::{Result, ensure};
use crate::model::Model;

/// `min(1, eta^dE)` times the sum over the spin's violated lines of `1 / (size e)`.
///
/// A term or field of size `k / 2` stands for `k` equal XOR lines.
struct FocusedMetropolis {
    eta: f64,
}

pub fn focused_metropolis(numbers: &[f64]) -> Arc<dyn Rule> {
    Arc::new(FocusedMetropolis { eta: numbers[0] })
}

impl Rule for FocusedMetropolis {
    fn check(&self, model: &Model) -> Result<()> {
        let lines = || model.couplings.iter().chain(&model.fields).map(|value| 2.0 * value.abs());
        let remedy = "For other energies use Glauber or Metropolis";
        ensure!(
            !model.is_directed(),
            "FocusedMetropolis needs clauses and XOR lines, which have no direction. {remedy}"
        );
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

    fn response(&self, down: bool, field: f64, _degree: usize) -> f64 {
        let change = energy_change(down, field);
        if change <= 0.0 { 1.0 } else { self.eta.powf(change) }
    }

    fn max_response(&self) -> [f64; 2] {
        [1.0; 2]
    }

    fn boltzmann(&self) -> Option<Boltzmann> {
        Some(Boltzmann { rate: 1.0, beta: 0.0 - self.eta.ln(), heat_bath: 0.0 })
    }

    fn drive(&self) -> Option<Drive> {
        Some(Drive::Violations)
    }

    fn pace(&self) -> Option<fn(f64) -> f64> {
        Some(f64::recip)
    }
}
