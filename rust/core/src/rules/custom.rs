//! A user's rate, tabulated at every local field that a model can produce.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Dynamics, FieldGrid, Kinds, Protocol, Rule};
use crate::error::Result;
use crate::limits::MAX_CUSTOM_FIELDS;
use crate::model::Model;
use crate::monitor::Monitor;

/// A degree, which is 0 where the rate does not read it, and a local field.
pub type Argument = (usize, f64);

#[derive(Default)]
pub struct Custom {
    arguments: Vec<Argument>,
    rates: [Vec<f64>; 2],
    largest: [f64; 2],
}

impl Custom {
    /// `rates` holds the rates of an up and of a down spin at the ascending `arguments`.
    pub fn new(arguments: Vec<Argument>, rates: [Vec<f64>; 2]) -> Self {
        assert!(rates.iter().all(|row| row.len() == arguments.len()));
        let largest = rates.each_ref().map(|row| row.iter().copied().fold(0.0, f64::max));
        Self { arguments, rates, largest }
    }
}

impl Rule for Custom {
    /// Takes the nearest field, since the order of a sum changes its last digits.
    fn response(&self, down: bool, field: f64, degree: usize) -> f64 {
        let (all, last) = (&self.arguments, self.arguments.len() - 1);
        let degree = degree.min(all[last].0);
        let above = all.partition_point(|&argument| argument < (degree, field)).min(last);
        let below = above.saturating_sub(1);
        let distance = |index: usize| (all[index].0 != degree, (all[index].1 - field).abs());
        self.rates[usize::from(down)][if distance(below) < distance(above) { below } else { above }]
    }

    fn max_response(&self) -> [f64; 2] {
        self.largest
    }

    fn is_even(&self) -> bool {
        self.arguments.iter().zip(&self.rates[0]).all(|(&(degree, field), &up)| {
            let down = self.response(true, -field, degree);
            (up - down).abs() <= 1e-14 * self.largest[0]
        })
    }
}

/// Every value that the local field of some spin can take, ascending, for each degree or for all.
/// There is no list if they are more than [`MAX_CUSTOM_FIELDS`].
pub fn reachable_fields(
    model: Arc<Model>,
    by_degree: bool,
    monitor: &Monitor,
) -> Result<Option<Vec<Argument>>> {
    let dynamics = Dynamics::new(model, Protocol::fixed(Arc::new(Custom::default())), Vec::new())?;
    let (mut kinds, mut found) = (Kinds::default(), BTreeSet::new());
    for spin in 0..dynamics.model.spins() {
        let (kind, true) = kinds.of(&dynamics, spin, monitor)? else { continue };
        let profile = &kinds.profiles[kind];
        let (grid, degree) = (FieldGrid::new(profile, MAX_CUSTOM_FIELDS), profile.degree());
        let fields = grid.iter().flat_map(|grid| grid.fields(profile)).flatten();
        found.extend(fields.map(|field| (usize::from(by_degree) * degree, field.to_bits())));
        if grid.is_none() || found.len() > MAX_CUSTOM_FIELDS {
            return Ok(None);
        }
    }
    let mut found: Vec<_> = found.into_iter().map(|(k, bits)| (k, f64::from_bits(bits))).collect();
    found.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    Ok(Some(found))
}
