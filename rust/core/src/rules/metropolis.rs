//! The rates of Metropolis and others, J. Chem. Phys. 21, 1087 (1953), in continuous time.

use std::sync::Arc;

use super::{Boltzmann, Rule, energy_change};

/// `rate min(1, exp(-dE / T))`.
struct Metropolis {
    temperature: f64,
    rate: f64,
}

pub fn metropolis(numbers: &[f64]) -> Arc<dyn Rule> {
    Arc::new(Metropolis { temperature: numbers[0], rate: numbers[1] })
}

impl Rule for Metropolis {
    fn response(&self, down: bool, field: f64, _degree: usize) -> f64 {
        let change = energy_change(down, field);
        if change <= 0.0 { self.rate } else { self.rate * (-change / self.temperature).exp() }
    }

    fn max_response(&self) -> [f64; 2] {
        [self.rate; 2]
    }

    fn boltzmann(&self) -> Option<Boltzmann> {
        Some(Boltzmann { rate: self.rate, beta: self.temperature.recip(), heat_bath: 0.0 })
    }

    fn reads_field(&self) -> bool {
        self.temperature.is_finite()
    }
}
