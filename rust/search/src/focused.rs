//! Focused Metropolis Search (Seitz, Alava and Orponen, arXiv cond-mat/0501707) on a formula.

use cme_core::error::Result;
use cme_core::model::Model;
use cme_core::monitor::Monitor;
use cme_core::random::{Generator, uniform};
use cme_kmc::formula::{Draws, Formula, Lines};

use crate::Candidate;
use crate::stop::Stop;

/// The most proposals between two looks at the clock.
const MAX_BATCH: usize = 4096;
/// The most clauses that they may read. A proposal reads all the clauses of its spin, so a formula
/// with a hub needs shorter batches to keep a deadline.
const CLAUSES_PER_BATCH: usize = 1 << 22;

pub struct Focused<'a> {
    model: &'a Model,
    formula: Formula,
    /// The chance to accept a flip, indexed by its rise in energy. Any larger rise takes the last.
    chances: [f64; 32],
    /// Proposals between two looks at the clock. It is a power of 2, which spares a division.
    batch: u64,
    /// The rough nanoseconds of one proposal.
    pub proposal_cost: f64,
}

/// A search that carries on from round to round.
pub struct Walker {
    down: Vec<bool>,
    lines: Lines,
    /// The best configuration that it has met. `fewest` counts the clauses that this violates.
    best: Vec<bool>,
    fewest: usize,
    /// The flips since `best` was met, so that a new best need not be copied whole. The list stops
    /// growing once it is as long as the configuration, as a copy is then cheaper.
    flipped: Vec<u32>,
}

impl<'a> Focused<'a> {
    /// Whether the energy counts violated clauses, and nothing else.
    pub fn suits(model: &Model) -> bool {
        let has_fields = model.fields.iter().any(|&field| field != 0.0);
        model.couplings.is_empty() && !has_fields && Formula::supports(model)
    }

    pub fn new(model: &'a Model, monitor: &Monitor) -> Result<Self> {
        // A flip that violates one more clause is accepted with chance `eta`. This fits the best
        // values for random formulas: 0.36 for clauses of 3 literals, and 0.29 for 4.
        let length = model.negated.len() as f64 / model.factors.len().max(1) as f64;
        let eta = 0.36 * (3.0 / length.max(3.0)).powf(0.7);
        let chances = std::array::from_fn(|rise| eta.powi(rise as i32));
        let hub_degree = (0..model.spins()).map(|spin| model.degree(spin)).fold(1, usize::max);
        let batch = 1 << (CLAUSES_PER_BATCH / hub_degree).clamp(1, MAX_BATCH).ilog2();
        let proposal_cost = 14.0 + 2.0 * usual_degree(model);
        Ok(Self { model, formula: Formula::new(model, monitor)?, chances, batch, proposal_cost })
    }

    pub fn walker(&self, start: &[bool], monitor: &Monitor) -> Result<Walker> {
        let mut lines = Lines::new(&self.formula);
        lines.load(&self.formula, start, monitor)?;
        let (down, best, fewest) = (start.to_vec(), start.to_vec(), lines.violations());
        Ok(Walker { down, lines, best, fewest, flipped: Vec::new() })
    }

    /// Proposes up to `proposals` flips. Each advances the progress of the whole search by `share`.
    /// Returns the best configuration that the walker has ever met, and the number of proposals
    /// made.
    pub fn walk(
        &self,
        walker: &mut Walker,
        (proposals, share): (u64, f64),
        rng: &mut Generator,
        stop: &Stop,
    ) -> Result<(Candidate, u64)> {
        let (formula, mut draws, mut made) = (&self.formula, Draws::new(rng), 0);
        // Ctrl-C is heard between batches, where the walker's best is not lost.
        let unwatched = &Monitor::default();
        while made < proposals && walker.fewest > 0 {
            let spin = walker.lines.propose(formula, &mut draws, rng, unwatched)?;
            let coin = uniform(rng);
            let accepts = |rise: i64| coin < self.chances[rise.clamp(0, 31) as usize];
            if walker.lines.try_flip(formula, spin, &mut walker.down, accepts) {
                walker.note_flip(spin);
            }
            made += 1;
            if made & (self.batch - 1) == 0 {
                stop.monitor.advance(share * self.batch as f64);
                if stop.is_due() {
                    break;
                }
            }
        }
        let energy = self.model.offset + walker.fewest as f64;
        Ok((Candidate { down: walker.best.clone(), energy }, made))
    }
}

/// Roughly the number of clauses of a proposed spin. Spins are proposed through their clauses, so
/// hubs come up far more often than others.
fn usual_degree(model: &Model) -> f64 {
    let edges = model.negated.len() as f64;
    let squares: f64 = (0..model.spins()).map(|spin| (model.degree(spin) as f64).powi(2)).sum();
    squares / edges.max(1.0)
}

impl Walker {
    #[inline(always)]
    fn note_flip(&mut self, spin: usize) {
        if self.flipped.len() < self.down.len() {
            self.flipped.push(spin as u32);
        }
        if self.lines.violations() < self.fewest {
            self.fewest = self.lines.violations();
            if self.flipped.len() < self.down.len() {
                self.flipped.iter().for_each(|&spin| self.best[spin as usize] ^= true);
            } else {
                self.best.copy_from_slice(&self.down);
            }
            self.flipped.clear();
        }
    }
}
