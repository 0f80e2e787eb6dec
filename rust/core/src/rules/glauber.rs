//! Heat-bath dynamics.

use std::f64::consts::PI;

use super::{Rule, SineSeries, energy_change};

/// `rate (1 - tanh(dE / 2T)) / 2`.
pub struct Glauber {
    pub temperature: f64,
    pub rate: f64,
}

impl Rule for Glauber {
    fn response(&self, down: bool, field: f64) -> f64 {
        let change = energy_change(down, field);
        // The logistic form keeps the relative accuracy of rare flips.
        let odds = if change == 0.0 { 1.0 } else { (change / self.temperature).exp() };
        self.rate / (1.0 + odds)
    }

    fn max_response(&self) -> f64 {
        self.rate
    }

    fn reads_field(&self) -> bool {
        self.temperature.is_finite()
    }

    /// The midpoint rule on `tanh(x / T) = T int_0^inf sin(k x) / sinh(pi k T / 2) dk`, which is
    /// good to about 1e-12 with this spacing and cut-off.
    fn sine_series(&self, reach: f64, nodes: usize) -> Option<SineSeries> {
        let temperature = self.temperature;
        let spacing = PI / (reach + 14.0 * temperature);
        let needed = (18.0 / (temperature * spacing)).ceil();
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
