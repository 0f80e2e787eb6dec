//! The local fields at which a fit of a user's rate is checked.

use super::snap;
use crate::error::Result;
use crate::model::Model;
use crate::monitor::Monitor;
use crate::random::{Key, below, stream, uniform};

/// Fields that are drawn from random configurations, unless they would read more than so many edges.
const DRAWS: usize = 1 << 14;
const EDGES_READ: usize = 1 << 24;

/// Evenly spaced fields for all degrees together, and the fewest for one.
const EVENLY_SPACED: usize = 1 << 13;
const FEWEST_EVENLY_SPACED: usize = 1 << 8;

pub struct Probes {
    /// For each degree, or in one list for all: ascending fields, from the lowest that such a spin
    /// can have to the highest.
    pub fields: Vec<Vec<f64>>,
    /// A field smaller than this is 0, as [`snap`] has it for every spin.
    pub tiny: f64,
}

impl Probes {
    /// Even spacing finds the wide features of a rate. Fields that really occur find the narrow ones
    /// that matter, such as a tie among the few neighbours of a leaf.
    pub fn new(model: &Model, by_degree: bool, monitor: &Monitor) -> Result<Self> {
        let degree = |spin| if by_degree { model.degree(spin) } else { 0 };
        let bounds = model.field_bounds();
        let field = |spin: usize, is_high: &mut dyn FnMut() -> bool| {
            let biases = model.edges_at(spin).map(|edge| model.bias(edge));
            let sum: f64 = biases.map(|[a, b]| if is_high() { a.max(b) } else { a.min(b) }).sum();
            snap(model.fields[spin] + sum, bounds[spin])
        };
        let mut fields: Vec<Vec<f64>> = Vec::new();
        for spin in 0..model.spins() {
            monitor.check()?;
            let (low, high) = (field(spin, &mut || false), field(spin, &mut || true));
            fields.resize(fields.len().max(degree(spin) + 1), Vec::new());
            match &mut fields[degree(spin)][..] {
                [lowest, highest] => (*lowest, *highest) = (lowest.min(low), highest.max(high)),
                _ => fields[degree(spin)] = vec![low, high],
            }
        }
        let degrees = fields.iter().filter(|list| !list.is_empty()).count();
        let steps = (EVENLY_SPACED / degrees.max(1)).max(FEWEST_EVENLY_SPACED);
        for list in &mut fields {
            if let [low, high] = list[..] {
                list.extend((1..steps).map(|k| low + (high - low) * (k as f64 / steps as f64)));
            }
        }
        let (rng, edges) = (&mut stream(&Key::default(), 0), model.edges.items.len());
        for _ in 0..DRAWS.min(EDGES_READ * model.spins() / edges.max(1)) {
            monitor.check()?;
            let (spin, chance) = (below(rng, model.spins()), uniform(rng));
            fields[degree(spin)].push(field(spin, &mut || uniform(rng) < chance));
        }
        for list in &mut fields {
            list.sort_by(f64::total_cmp);
            list.dedup();
        }
        let least = bounds.iter().copied().filter(|&bound| bound > 0.0).fold(f64::MAX, f64::min);
        Ok(Self { fields, tiny: 1e-13 * least })
    }
}
