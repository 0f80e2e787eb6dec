//! Metropolis dynamics.

use super::{Rule, energy_change};

/// `rate min(1, exp(-dE / T))`.
pub struct Metropolis {
    pub temperature: f64,
    pub rate: f64,
}

impl Rule for Metropolis {
    fn response(&self, down: bool, field: f64) -> f64 {
        let change = energy_change(down, field);
        if change <= 0.0 { self.rate } else { self.rate * (-change / self.temperature).exp() }
    }

    fn max_response(&self) -> f64 {
        self.rate
    }

    fn reads_field(&self) -> bool {
        self.temperature.is_finite()
    }
}
