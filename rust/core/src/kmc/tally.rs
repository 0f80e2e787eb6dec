//! Local fields, drives and the energy of one replica, kept up to date flip by flip.

use crate::error::Result;
use crate::monitor::Monitor;
use crate::rules::{Dynamics, snap};

#[derive(Default, Clone, Copy)]
struct Surroundings {
    field: f64,
    reach: f64,
    /// If the spin is up, and if it is down.
    drives: [f64; 2],
    max_drive: f64,
}

#[derive(Default)]
pub struct Tally {
    /// The bit on each edge.
    bits: Vec<bool>,
    spins: Vec<Surroundings>,
    pub energy: f64,
}

impl Tally {
    /// Counts afresh, which also clears the rounding errors of earlier updates.
    pub fn recount(&mut self, dynamics: &Dynamics, down: &[bool], monitor: &Monitor) -> Result<()> {
        let (model, drive) = (&*dynamics.model, dynamics.rule.drive());
        self.spins.clear();
        self.spins.extend(model.fields.iter().enumerate().map(|(spin, &field)| {
            let drives = [false, true].map(|down| drive.map_or(1.0, |d| d.own(model, spin, down)));
            Surroundings { field, reach: field.abs(), drives, max_drive: 0.0 }
        }));
        self.bits.clear();
        for edge in 0..model.negated.len() {
            monitor.check()?;
            let (bit, pull) = (model.bit(edge, |spin| down[spin]), model.pull(edge));
            self.bits.push(bit);
            let around = &mut self.spins[model.spin_of(edge)];
            around.field += pull[usize::from(bit)];
            around.reach += pull[1].abs();
            for (down, sum) in around.drives.iter_mut().enumerate() {
                let along = drive.map_or([0.0; 2], |drive| drive.along(model, edge, down == 1));
                *sum += along[usize::from(bit)];
                around.max_drive += along[0].max(along[1]);
            }
        }
        self.energy = model.energy(|spin| down[spin]);
        Ok(())
    }

    /// The rate before any division by the energy.
    pub fn rate(&self, dynamics: &Dynamics, spin: usize, down: bool) -> f64 {
        let around = &self.spins[spin];
        match snap(around.drives[usize::from(down)], around.max_drive) {
            drive if drive > 0.0 && !dynamics.pinned[spin] => {
                drive * dynamics.rule.response(down, snap(around.field, around.reach))
            }
            _ => 0.0,
        }
    }

    /// Flips `spin`, and lists in `touched` the other spins whose surroundings changed.
    pub fn flip(
        &mut self,
        dynamics: &Dynamics,
        spin: usize,
        down: &mut [bool],
        touched: &mut Vec<usize>,
    ) {
        let (model, drive) = (&*dynamics.model, dynamics.rule.drive());
        down[spin] ^= true;
        self.energy += if down[spin] { 2.0 } else { -2.0 } * self.spins[spin].field;
        touched.clear();
        for own in model.edges_at(spin) {
            let factor = model.factor_of[own] as usize;
            let members = model.factors.span(factor).filter(|&edge| edge != own);
            let holds = |&edge: &usize| down[model.spin_of(edge)] == model.negated[edge];
            let holding =
                if model.is_clause(factor) { members.clone().filter(holds).count() } else { 0 };
            // A clause's bit to a spin changes only if no third literal holds.
            for edge in members.filter(|edge| holding == 0 || (holding == 1 && holds(edge))) {
                self.bits[edge] ^= true;
                let change = |values: [f64; 2]| {
                    if self.bits[edge] { values[1] - values[0] } else { values[0] - values[1] }
                };
                let around = &mut self.spins[model.spin_of(edge)];
                around.field += change(model.pull(edge));
                if let Some(drive) = drive {
                    around.drives[0] += change(drive.along(model, edge, false));
                    around.drives[1] += change(drive.along(model, edge, true));
                }
                touched.push(model.spin_of(edge));
            }
        }
    }
}
