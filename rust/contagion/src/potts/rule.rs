//! How colours change, stated plainly and in double precision.

use std::sync::Arc;

use cme_core::error::{Result, ensure};
use cme_core::rules::snap;
use cme_core::schedule::{Schedule, knots};

use super::colours::Colours;

/// What a node does in an attempt.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Update {
    /// It draws any colour, its own included, by their Boltzmann weights.
    HeatBath,
    /// It proposes one of the other colours, uniformly, and takes it with `min(1, exp(-dE / T))`.
    Metropolis,
}

/// Potts spins under a thermal rule.
#[derive(Clone)]
pub struct Potts {
    pub colours: Arc<Colours>,
    pub update: Update,
    pub temperature: Schedule,
    /// Of attempts.
    pub rate: Schedule,
    /// Added to every node's gain of colour 0.
    pub field: Schedule,
    /// What multiplies the rate of each node, or nothing if all are 1.
    pub speeds: Vec<f64>,
    pub knots: Vec<f64>,
}

impl Potts {
    pub fn new(
        colours: Arc<Colours>,
        update: Update,
        [temperature, rate, field]: [Schedule; 3],
        speeds: Vec<f64>,
    ) -> Result<Self> {
        ensure!([0, colours.nodes()].contains(&speeds.len()), "the rates do not fit the nodes");
        let knots = knots([&temperature, &rate, &field]);
        Ok(Self { colours, update, temperature, rate, field, speeds, knots })
    }

    /// The same for a run that stops at `end`, so that nothing later can affect it.
    pub fn until(&self, end: f64) -> Self {
        let [temperature, rate, field] =
            [&self.temperature, &self.rate, &self.field].map(|schedule| schedule.until(end));
        let knots = knots([&temperature, &rate, &field]);
        Self { temperature, rate, field, knots, ..self.clone() }
    }

    #[inline]
    pub fn speed(&self, node: usize) -> f64 {
        self.speeds.get(node).copied().unwrap_or(1.0)
    }

    #[inline]
    pub fn bath(&self, time: f64) -> Bath {
        Bath {
            update: self.update,
            temperature: self.temperature.at(time),
            field: self.field.at(time),
        }
    }

    /// The largest size of the uniform field.
    pub fn max_field(&self) -> f64 {
        let sides = self.knots.iter().flat_map(|&knot| [knot.next_down(), knot]);
        sides.chain([0.0]).fold(0.0, |largest, time| self.field.at(time).abs().max(largest))
    }

    /// The shortest mean time between two attempts of a node.
    pub fn time_scale(&self) -> f64 {
        let speed = self.speeds.iter().copied().reduce(f64::max).unwrap_or(1.0);
        let fastest = speed * self.rate.largest();
        if fastest > 1e-300 { fastest.recip() } else { 1.0 }
    }
}

/// The rule at one time. Its methods take a node's gains without the uniform field, and a `bound` on
/// their size, by which they tell ties from rounding.
#[derive(Clone, Copy, PartialEq)]
pub struct Bath {
    pub update: Update,
    pub temperature: f64,
    pub field: f64,
}

impl Bath {
    /// `min(1, exp(-loss / T))`.
    #[inline]
    fn weight(&self, loss: f64, bound: f64) -> f64 {
        let loss = snap(loss, bound + self.field.abs());
        if loss <= 0.0 { 1.0 } else { (-loss / self.temperature).exp() }
    }

    /// The chance that Metropolis takes a proposal, by which a node would lose this gain.
    #[inline]
    pub fn acceptance(&self, [old, new]: [usize; 2], loss: f64, bound: f64) -> f64 {
        self.weight(loss + self.field * (f64::from(old == 0) - f64::from(new == 0)), bound)
    }

    /// Replaces gains by the chances with which the heat bath draws each colour.
    #[inline]
    pub fn equilibrate(&self, gains: &mut [f64], bound: f64) {
        gains[0] += self.field;
        let best = gains.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        gains.iter_mut().for_each(|gain| *gain = self.weight(best - *gain, bound));
        let total: f64 = gains.iter().sum();
        gains.iter_mut().for_each(|weight| *weight /= total);
    }

    /// The colour after an attempt with this uniform `coin`. It spoils `gains`.
    pub fn outcome(&self, old: u8, gains: &mut [f64], bound: f64, mut coin: f64) -> u8 {
        let (old, others) = (usize::from(old), gains.len() - 1);
        if self.update == Update::HeatBath {
            self.equilibrate(gains, bound);
            let is_drawn = |chance: &f64| {
                coin -= chance;
                coin < 0.0
            };
            return gains[..others].iter().position(is_drawn).unwrap_or(others) as u8;
        }
        // The whole part picks the proposal, and the rest is a coin for it.
        coin *= others as f64;
        let choice = (coin as usize).min(others - 1);
        let new = choice + usize::from(choice >= old);
        let chance = self.acceptance([old, new], gains[old] - gains[new], bound);
        (if coin - (choice as f64) < chance { new } else { old }) as u8
    }
}
