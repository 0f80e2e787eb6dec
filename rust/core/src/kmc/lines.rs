//! Which lines of a formula one replica violates, kept up to date flip by flip.
//!
//! A *line* is a factor or a spin's field. Factors come first in the numbering.

use crate::error::Result;
use crate::model::Model;
use crate::monitor::Monitor;

#[derive(Default)]
pub struct Lines {
    /// For each line, its true literals; for a term or a field, 1 if it holds.
    support: Vec<u32>,
    /// The lines without support.
    pub violated: Vec<u32>,
    /// For each violated line, its place in `violated`.
    places: Vec<u32>,
    pub energy: f64,
}

/// The energy that violating a line costs.
#[inline]
pub fn cost(model: &Model, line: usize) -> f64 {
    match line.checked_sub(model.factors.len()) {
        Some(spin) => 2.0 * model.fields[spin].abs(),
        None => model.cost(line),
    }
}

/// Each line of `spin`, with what a flip from `down` does to its support. That is `None` for a term
/// or a field, whose support changes between 0 and 1.
#[inline]
fn lines_at(model: &Model, spin: usize, down: bool) -> impl Iterator<Item = (usize, Option<i32>)> {
    let factors = model.edges_at(spin).map(move |edge| {
        let factor = model.factor_of[edge] as usize;
        let gain = 2 * i32::from(down != model.negated[edge]) - 1;
        (factor, model.is_clause(factor).then_some(gain))
    });
    factors.chain((model.fields[spin] != 0.0).then_some((model.factors.len() + spin, None)))
}

#[inline]
fn changed(support: u32, gain: Option<i32>) -> u32 {
    gain.map_or(support ^ 1, |gain| support.wrapping_add_signed(gain))
}

impl Lines {
    pub fn recount(&mut self, model: &Model, down: &[bool], monitor: &Monitor) -> Result<()> {
        self.support.clear();
        let holds = |edge| u32::from(down[model.spin_of(edge)] == model.negated[edge]);
        for factor in 0..model.factors.len() {
            monitor.check()?;
            self.support.push(if model.is_clause(factor) {
                model.factors.span(factor).map(holds).sum()
            } else {
                u32::from(!model.violated(factor, |spin| down[spin]))
            });
        }
        let agrees = |(&field, &down): (&f64, &bool)| field == 0.0 || (field < 0.0) == down;
        self.support.extend(model.fields.iter().zip(down).map(agrees).map(u32::from));

        self.places.resize(self.support.len(), 0);
        self.violated.clear();
        self.energy = 0.0;
        for line in 0..self.support.len() {
            if self.support[line] == 0 {
                self.violate(model, line);
            }
        }
        Ok(())
    }

    /// The local field on `spin`.
    #[inline]
    pub fn field(&self, model: &Model, spin: usize, down: bool) -> f64 {
        let change = |(line, gain)| {
            let before = self.support[line];
            cost(model, line)
                * f64::from(i32::from(changed(before, gain) == 0) - i32::from(before == 0))
        };
        lines_at(model, spin, down).map(change).sum::<f64>() * if down { -0.5 } else { 0.5 }
    }

    #[inline]
    pub fn flip(&mut self, model: &Model, spin: usize, down: &mut [bool]) {
        lines_at(model, spin, down[spin]).for_each(|(line, gain)| {
            let before = self.support[line];
            self.support[line] = changed(before, gain);
            if before == 0 {
                self.satisfy(model, line);
            } else if self.support[line] == 0 {
                self.violate(model, line);
            }
        });
        down[spin] ^= true;
    }

    fn violate(&mut self, model: &Model, line: usize) {
        self.places[line] = self.violated.len() as u32;
        self.violated.push(line as u32);
        self.energy += cost(model, line);
    }

    fn satisfy(&mut self, model: &Model, line: usize) {
        let place = self.places[line];
        self.places[self.violated[self.violated.len() - 1] as usize] = place;
        self.violated.swap_remove(place as usize);
        self.energy -= cost(model, line);
    }
}
