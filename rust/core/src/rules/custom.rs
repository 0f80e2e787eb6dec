//! A user's rate, tabulated at every local field that a model can produce.

use hashbrown::HashSet;

use super::{FieldGrid, Profile, Rule};
use crate::error::{Error, Result};
use crate::limits::MAX_CUSTOM_FIELDS;
use crate::model::Model;
use crate::monitor::Monitor;

pub struct Custom {
    fields: Vec<f64>,
    rates: [Vec<f64>; 2],
    largest: f64,
}

impl Custom {
    /// `rates` holds the rates of an up and of a down spin at the ascending `fields`.
    pub fn new(fields: Vec<f64>, rates: [Vec<f64>; 2]) -> Self {
        assert!(rates.iter().all(|row| row.len() == fields.len()));
        let largest = rates.iter().flatten().copied().fold(0.0, f64::max);
        Self { fields, rates, largest }
    }
}

impl Rule for Custom {
    /// Takes the nearest field, since the order of a sum changes its last digits.
    fn response(&self, down: bool, field: f64) -> f64 {
        let above = self.fields.partition_point(|&x| x < field).min(self.fields.len() - 1);
        let below = above.saturating_sub(1);
        let nearer_below = field - self.fields[below] < self.fields[above] - field;
        self.rates[usize::from(down)][if nearer_below { below } else { above }]
    }

    fn max_response(&self) -> f64 {
        self.largest
    }
}

/// Every value that the local field of some spin can take, ascending.
pub fn reachable_fields(model: &Model, monitor: &Monitor) -> Result<Vec<f64>> {
    let (mut profiles, mut fields) = (HashSet::new(), HashSet::new());
    let (mut profile, mut edges) = (Profile::default(), Vec::new());
    for spin in 0..model.spins() {
        monitor.check()?;
        profile.read(model, spin, &mut edges);
        if profiles.contains(&profile) {
            continue;
        }
        let grid = FieldGrid::new(&profile, MAX_CUSTOM_FIELDS);
        if let Some(grid) = &grid {
            fields.extend(grid.fields(&profile).into_iter().flatten().map(f64::to_bits));
        }
        if grid.is_none() || fields.len() > MAX_CUSTOM_FIELDS {
            let problem = format!(
                "takes the model past the {MAX_CUSTOM_FIELDS} distinct local fields at which a \
                 custom rate can be tabulated; round the couplings and fields to a common grid"
            );
            return Err(Error::AtSpin { spin, problem });
        }
        profiles.insert(profile.clone());
    }
    let mut fields: Vec<f64> = fields.into_iter().map(f64::from_bits).collect();
    fields.sort_unstable_by(f64::total_cmp);
    Ok(fields)
}
