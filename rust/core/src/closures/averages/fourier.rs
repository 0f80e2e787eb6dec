//! Averages at hubs with unrelated couplings, through the characteristic function of the local
//! field, which is a product over the edges. Lanes hold successive terms of a [`SineSeries`].

use std::ops::Mul;

use crate::buffer::{Scattered, Scratch};
use crate::rules::{Profile, SineSeries};
use crate::simd::{Lanes, WIDE};

type Vector = Lanes<WIDE>;

#[derive(Clone, Copy)]
struct Complex([Vector; 2]);

impl Mul for Complex {
    type Output = Self;

    #[inline(always)]
    fn mul(self, Self([c, d]): Self) -> Self {
        let [a, b] = self.0;
        Self([a * c - b * d, a * d + b * c])
    }
}

impl Complex {
    /// 1, or `self` with probability `chance`.
    #[inline(always)]
    fn sometimes(self, chance: f64) -> Self {
        let ([re, im], q) = (self.0, Vector::splat(chance));
        Self([Vector::splat(1.0 - chance) + q * re, q * im])
    }
}

/// `exp(i k x)` for one `x`: at the first wave numbers, and the turn that leads to the next.
struct Wave {
    first: [Vector; 2],
    turn: [f64; 2],
}

pub struct Series {
    mean: f64,
    amplitudes: Vec<Vector>,
    /// For each edge's drop, and last for the highest field.
    waves: Vec<Wave>,
}

impl Series {
    pub fn new(series: &SineSeries, profile: &Profile) -> Self {
        let wave = |x: f64| {
            let angle = |m: usize| (m as f64 + 0.5) * series.spacing * x;
            let (sin, cos) = (WIDE as f64 * series.spacing * x).sin_cos();
            let first = [Vector::from_fn(|m| angle(m).cos()), Vector::from_fn(|m| angle(m).sin())];
            Wave { first, turn: [cos, sin] }
        };
        let padded = |terms: &[f64]| Vector::from_fn(|m| terms.get(m).copied().unwrap_or(0.0));
        Self {
            mean: series.mean,
            amplitudes: series.amplitudes.chunks(WIDE).map(padded).collect(),
            waves: profile
                .drops
                .iter()
                .map(|drop| -drop)
                .chain([profile.highest])
                .map(wave)
                .collect(),
        }
    }

    /// The bytes that a series of so many terms takes.
    pub fn bytes(nodes: usize, degree: usize) -> usize {
        8 * nodes + size_of::<Wave>() * (degree + 1)
    }

    /// `links` holds the spin's cell, and then the link of each edge.
    #[inline(always)]
    pub fn answer(&self, links: &[u32], exchange: Scattered, scratch: &mut Scratch) {
        let degree = self.waves.len() - 1;
        let (spin, links) = (links[0] as usize, &links[1..=degree]);
        let room: &mut [[Vector; 2]] = scratch.take(3 * degree + 1);
        let (phases, room) = room.split_at_mut(degree + 1);
        let (before, sines) = room.split_at_mut(degree);
        for (down, sign) in [1.0, -1.0].into_iter().enumerate() {
            let cell = |k: usize, low: usize| links[k] as usize ^ (2 * down + low);
            phases.iter_mut().zip(&self.waves).for_each(|(phase, wave)| *phase = wave.first);
            sines.fill([Vector::ZERO; 2]);
            let mut whole = Vector::ZERO;
            for &amplitude in &self.amplitudes {
                let mut product = Complex(phases[degree]);
                for k in 0..degree {
                    before[k] = product.0;
                    product = product * Complex(phases[k]).sometimes(exchange.get(cell(k, 1)));
                }
                whole += amplitude * product.0[1];
                let mut after = Complex([amplitude, Vector::ZERO]);
                for k in (0..degree).rev() {
                    let (others, phase) = (Complex(before[k]) * after, Complex(phases[k]));
                    sines[k][0] += others.0[1];
                    sines[k][1] += (others * phase).0[1];
                    after = after * phase.sometimes(exchange.get(cell(k, 1)));
                }
                for (phase, Wave { turn: [cos, sin], .. }) in phases.iter_mut().zip(&self.waves) {
                    *phase =
                        (Complex(*phase) * Complex([Vector::splat(*cos), Vector::splat(*sin)])).0;
                }
            }
            let rate = |sines: Vector| (self.mean - sign * sines.0.iter().sum::<f64>()).max(0.0);
            exchange.set(spin + down, rate(whole));
            for k in 0..degree {
                (0..2).for_each(|low| exchange.set(cell(k, low), rate(sines[k][low])));
            }
        }
    }
}
