//! What the engines need to know of a model and a rule, and the layouts that they share.

use std::any::Any;
use std::sync::{Arc, Mutex};

use cme_core::error::Result;
use cme_core::model::Model;
use cme_core::monitor::Monitor;
use cme_core::rules::{Dynamics, Instant};

/// Up to this largest field over the temperature, single precision moves a rate by a few parts in
/// 100,000 at most.
pub const MAX_FIELD_OVER_TEMPERATURE: f64 = 500.0;

/// The share of attempts that is expected to succeed where the rates have no temperature.
const USUAL_SUCCESS: f64 = 0.2;

/// The least share that is expected to, since even a cold run has flips while it settles.
const LEAST_SUCCESS: f64 = 0.02;

/// The engines' layouts of a model. They do not depend on the rule's numbers, so they can serve the
/// next run too. At most one of each type is kept, beside the `variant` that [`Survey::layout`] was
/// given for it.
#[derive(Default)]
pub struct Layouts(Mutex<Vec<(usize, Arc<dyn Any + Send + Sync>)>>);

pub struct Survey<'a> {
    pub dynamics: &'a Dynamics,
    pub monitor: &'a Monitor,
    /// The bytes of the monitor's budget that are taken by other things than the engines.
    pub reserved: f64,
    /// The largest size of any local field.
    pub field_bound: f64,
    /// The neighbours of all spins, counted once for each factor.
    pub entries: usize,
    /// The mean number of a spin's neighbours that share a clause or a term of three or more with it.
    pub in_larger_factors: f64,
    /// A bound on the rate of any spin. Under a search it is the rate of proposals for each spin.
    pub fastest: f64,
    /// The sum over the spins of such a bound for each.
    pub total_rate: f64,
    /// A guess at the share of attempts that succeed. It sets only the costs of the offers.
    pub success: f64,
    /// Whether the rates are Boltzmann's, with no drive.
    pub has_formula: bool,
    /// Whether `has_formula` holds, and single precision is enough at all times.
    pub may_round: bool,
    /// Whether the pairs are so many that a full matrix of them is cheaper than lists.
    pub is_dense: bool,
    layouts: &'a Layouts,
}

impl<'a> Survey<'a> {
    pub fn new(
        dynamics: &'a Dynamics,
        layouts: &'a Layouts,
        reserved: f64,
        monitor: &'a Monitor,
    ) -> Self {
        let (model, protocol) = (&*dynamics.model, &dynamics.protocol);
        let (field_bound, entries) = (model.largest_field(), entry_count(model));
        let rate = |spin| dynamics.pace.map_or_else(|| dynamics.max_rate(spin), |_| 1.0);
        let (total_rate, fastest) = (0..model.spins())
            .map(rate)
            .fold((0.0, 0.0), |(sum, fastest), rate| (sum + rate, rate.max(fastest)));
        let largest = field_bound + protocol.max_field();
        let has_formula = dynamics.drive.is_none() && protocol.at(0.0).rule.boltzmann().is_some();
        let may_round = has_formula
            && protocol.extremes().all(|instant| {
                let form = instant.rule.boltzmann();
                form.is_some_and(|form| form.beta * largest <= MAX_FIELD_OVER_TEMPERATURE)
            });
        let pairs =
            (0..model.couplings.len()).filter(|&term| model.factors.span(term).len() == 2).count();
        let is_dense =
            dynamics.drive.is_none() && model.spins() > 16 && 6 * pairs > model.spins().pow(2);
        let in_larger_factors = (entries - 2 * pairs) as f64 / model.spins().max(1) as f64;
        Self {
            dynamics,
            monitor,
            reserved,
            field_bound,
            entries,
            in_larger_factors,
            fastest,
            total_rate,
            success: if has_formula { thermal_success(dynamics) } else { USUAL_SUCCESS },
            has_formula,
            may_round,
            is_dense,
            layouts,
        }
    }

    pub fn model(&self) -> &'a Model {
        &self.dynamics.model
    }

    pub fn spins(&self) -> usize {
        self.model().spins()
    }

    /// The mean number of neighbours of a spin.
    pub fn neighbours(&self) -> f64 {
        self.entries as f64 / self.spins().max(1) as f64
    }

    /// Whether the neighbours are few enough to be listed spin by spin. A large factor has too many.
    pub fn can_list(&self) -> bool {
        self.entries <= (64 * (self.spins() + self.model().negated.len())).min(1 << 30)
    }

    /// The rate of attempts on all spins, if each gets as many as the fastest needs.
    pub fn attempt_rate(&self) -> f64 {
        self.spins() as f64 * self.fastest
    }

    /// The layout of type `T`, which `make` builds unless it is at hand. `variant` stands for any
    /// setting that it depends on: a layout that was kept for another variant is dropped.
    pub fn layout<T: Any + Send + Sync>(
        &self,
        variant: usize,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<Arc<T>> {
        let mut all = self.layouts.0.lock().expect("no holder panics");
        all.retain(|(kept, layout)| *kept == variant || !layout.is::<T>());
        if let Some(layout) = all.iter().find_map(|(_, layout)| layout.clone().downcast().ok()) {
            return Ok(layout);
        }
        let layout = Arc::new(make()?);
        all.push((variant, layout.clone()));
        Ok(layout)
    }
}

/// Roughly the share of attempts that succeed in a glass with local fields of this model's size. Under
/// a schedule it is the mean over the extremes.
fn thermal_success(dynamics: &Dynamics) -> f64 {
    let model = &*dynamics.model;
    // A clause acts on a spin only while its other literals are all false.
    let chance = |factor| 0.5f64.powi(model.factors.span(factor).len() as i32 - 1);
    let acts = |factor| if model.is_clause(factor) { chance(factor) } else { 1.0 };
    let square = |edge| acts(model.factor_of[edge] as usize) * model.bias(edge)[1].powi(2);
    let squares: f64 =
        (0..model.negated.len()).map(square).chain(model.fields.iter().map(|h| h * h)).sum();
    let typical_field = (squares / model.spins().max(1) as f64).sqrt();
    let success = |instant: &Instant| {
        let form = instant.rule.boltzmann().expect("a rule keeps its form");
        let when_hot = 1.0 / (1.0 + form.heat_bath);
        // With no field at a temperature of 0 this is NaN, which `max` passes over.
        (when_hot / (1.0 + (form.beta * typical_field).powi(2))).max(LEAST_SUCCESS)
    };
    let shares: Vec<f64> = dynamics.protocol.extremes().map(|instant| success(&instant)).collect();
    shares.iter().sum::<f64>() / shares.len() as f64
}

/// How many neighbours all spins have between them, counted once for each factor.
fn entry_count(model: &Model) -> usize {
    let orders = (0..model.factors.len()).map(|factor| model.factors.span(factor).len());
    orders.map(|order| order * entries_of(order)).sum()
}

/// The neighbours that are listed for a spin in a factor of this order.
pub fn entries_of(order: usize) -> usize {
    if order == 1 { 2 } else { order - 1 }
}
