//! Population dynamics for the magnetized solution of the planted regular model.
//!
//! At a fixed temperature the iteration slows down without limit just where it matters. So the
//! mean message is held fixed instead, and the temperature follows, which traces the whole branch
//! of solutions, through its turning point, at an even speed.
//!
//! Planting fixes the law of a magnetization's sign, given its size. So the populations hold sizes,
//! and each use draws a new sign. Stored signs would add up to a field that is off by one over the
//! root of the population, which a spin of high degree amplifies into a bias.

use rand::Rng;

use crate::error::Result;
use crate::monitor::Monitor;
use crate::random::Generator;

/// Generations before any is measured.
const WARM_UP: usize = 30;

pub struct Population {
    pub p: usize,
    pub degree: usize,
    pub size: usize,
    pub generations: usize,
}

/// One solution of the cavity equations.
#[derive(Debug, Clone, Copy, Default)]
pub struct CavitySolution {
    /// `tanh(1 / T)^2`, or 1 if no temperature gives the mean message.
    pub signal: f64,
    /// The Bethe estimate of `ln Z` per spin, less the paramagnet's.
    pub gain: f64,
}

/// The magnetization from two independent influences.
fn join(a: f64, b: f64) -> f64 {
    (a + b) / (1.0 + a * b)
}

/// The mean of `ln(1 + x)` over both signs of `x`, whose probabilities planting fixes. It has far less
/// variance than one sample.
fn information(x: f64) -> f64 {
    ((1.0 + x) * (1.0 + x).ln() + (1.0 - x) * (1.0 - x).ln()) / 2.0
}

/// A random one of `sizes`, positive with the probability `(1 + size) / 2`.
fn draw(sizes: &[f64], rng: &mut Generator) -> f64 {
    let random = rng.next_u64();
    let size = sizes[(((random >> 32) * sizes.len() as u64) >> 32) as usize];
    let coin = f64::from(random as i32) / 2f64.powi(31);
    size.copysign(size - coin)
}

impl Population {
    /// The solution in which factors send spins the mean magnetization `mean_message`.
    pub fn solve(
        &self,
        mean_message: f64,
        rng: &mut Generator,
        monitor: &Monitor,
    ) -> Result<CavitySolution> {
        let Self { p, degree, size, generations } = *self;
        let (mut spins, mut messages) = (vec![1.0f64; size], vec![0.0; size]);
        let (mut total, probes) = (CavitySolution::default(), size.div_ceil(4));
        for generation in 0..WARM_UP + generations {
            monitor.check()?;
            // Planting makes the mean square equal the mean. Unlike the mean, it is never negative.
            let overlap = spins.iter().map(|m| m * m).sum::<f64>() / size as f64;
            let signal = (mean_message / overlap.powi(p as i32 - 1)).min(1.0 - 1e-12);
            let strength = signal.sqrt();
            for message in &mut messages {
                *message = (1..p).fold(strength, |product, _| product * draw(&spins, rng)).abs();
            }
            if generation >= WARM_UP {
                total.signal += signal / generations as f64;
                for _ in 0..probes {
                    let factor = (0..p).fold(strength, |product, _| product * draw(&spins, rng));
                    let mut gain = -information(factor) * (degree * (p - 1)) as f64 / p as f64;
                    let mut m = draw(&messages, rng);
                    for _ in 1..degree {
                        let message = draw(&messages, rng);
                        gain += information(m * message);
                        m = join(m, message).clamp(-1.0, 1.0);
                    }
                    total.gain += gain / (probes * generations) as f64;
                }
            }
            for spin in &mut spins {
                let first = draw(&messages, rng);
                *spin =
                    (2..degree).fold(first, |m, _| join(m, draw(&messages, rng))).abs().min(1.0);
            }
        }
        Ok(total)
    }
}
