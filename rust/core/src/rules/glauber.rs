//! The heat-bath dynamics of Glauber, J. Math. Phys. 4, 294 (1963).

use std::f64::consts::PI;
use std::sync::Arc;

use super::{Boltzmann, Rule, SineSeries, energy_change};

/// `rate (1 - tanh(dE / 2T)) / 2`.
struct Glauber {
    temperature: f64,
    rate: f64,
}

pub fn glauber(numbers: &[f64]) -> Arc<dyn Rule> {
    Arc::new(Glauber { temperature: numbers[0], rate: numbers[1] })
}

impl Rule for Glauber {
    fn response(&self, down: bool, field: f64, _degree: usize) -> f64 {
        let change = energy_change(down, field);
        // The logistic form keeps the relative accuracy of rare flips.
        let ratio = if change == 0.0 { 1.0 } else { (change / self.temperature).exp() };
        self.rate / (1.0 + ratio)
    }

    fn max_response(&self) -> [f64; 2] {
        [self.rate; 2]
    }

    fn boltzmann(&self) -> Option<Boltzmann> {
        Some(Boltzmann { rate: self.rate, beta: self.temperature.recip(), heat_bath: 1.0 })
    }

    fn reads_field(&self) -> bool {
        self.temperature.is_finite()
    }

    /// The midpoint rule on `tanh(x / T) = T int_0^inf sin(k x) / sinh(pi k T / 2) dk`, which is
    /// good to about 1e-12 with this spacing and cut-off.
    fn sine_series(&self, field_bound: f64, nodes: usize) -> Option<SineSeries> {
        let temperature = self.temperature;
        let spacing = PI / (field_bound + 14.0 * temperature);
        let needed = if spacing > 0.0 { (18.0 / (temperature * spacing)).ceil() } else { 0.0 };
        let amplitude = |m| {
            let k = (m as f64 + 0.5) * spacing;
            self.rate / 2.0 * temperature * spacing / (PI * k * temperature / 2.0).sinh()
        };
        (needed <= nodes as f64).then(|| SineSeries {
            mean: self.rate / 2.0,
            spacing,
            amplitudes: (0..needed as usize).map(amplitude).collect(),
        })
    }
}
