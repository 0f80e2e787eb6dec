//! Focused search as it is usually run: `n` times in each unit of time, pick a violated line and
//! propose to flip one of its spins. [`crate::formula`] says what a line is.

use std::sync::Arc;

use cme_core::error::Result;
use cme_core::random::uniform;
use cme_core::rules::{Drive, Instant};

use super::{Design, Engine, Offer, SingleEngine, mark, unpacked};
use crate::clock::{Stop, Stretch, Ticks};
use crate::demand::Demand;
use crate::formula::{Draws, Formula, Lines};
use crate::survey::Survey;

pub struct FocusedDesign;

fn proposal_cost(survey: &Survey) -> f64 {
    14.0 + survey.neighbours()
}

impl Design for FocusedDesign {
    fn name(&self) -> &'static str {
        "focused"
    }

    fn offer(&self, survey: &Survey, demand: &Demand, _to_beat: f64) -> Result<Option<Offer>> {
        let (model, n, edges) = (survey.model(), survey.spins(), survey.model().negated.len());
        let applies = survey.dynamics.drive == Some(Drive::Violations) && Formula::supports(model);
        Ok(applies.then(|| Offer {
            shared_bytes: Formula::bytes(model),
            own_bytes: 2 * n + 4 * edges,
            ..Offer::single(survey, demand, proposal_cost(survey) * n as f64)
        }))
    }

    fn build<'a>(&self, survey: &'a Survey) -> Result<Box<dyn Engine + 'a>> {
        let formula = survey.layout(0, || Formula::new(survey.model(), survey.monitor))?;
        let lines = Lines::new(&formula);
        Ok(unpacked(survey, Focused { survey, formula, lines, chances: (None, [[0.0; 2]; 8]) }))
    }
}

struct Focused<'a> {
    survey: &'a Survey<'a>,
    formula: Arc<Formula>,
    lines: Lines,
    /// The number of a slice, and its lowest and highest chance to accept each small rise in energy.
    chances: (Option<u64>, [[f64; 2]; 8]),
}

impl SingleEngine for Focused<'_> {
    fn load(&mut self, down: &[bool]) -> Result<()> {
        self.lines.load(&self.formula, down, self.survey.monitor)
    }

    fn run(
        &mut self,
        down: &mut [bool],
        changed: &mut [bool],
        mut stretch: Stretch,
    ) -> Result<Stop> {
        let (survey, formula, lines, slice) =
            (self.survey, &*self.formula, &mut self.lines, stretch.slice);
        if lines.violations() == 0 {
            return Ok(Stop { time: stretch.span.start, is_solved: true, ..Stop::default() });
        }
        let chance = |instant: &Instant, change: f64| instant.rule.response(false, change / 2.0, 0);
        if self.chances.0.replace(slice.number) != Some(slice.number) {
            self.chances.1 =
                std::array::from_fn(|change| slice.range(|now| chance(now, change as f64)));
        }
        let (chances, mut ticks) = (self.chances.1, Ticks::new(&mut stretch, down.len() as f64));
        let (mut flips, mut local, mut solved_at) = (0, stretch.rng.clone(), None);
        let mut draws = Draws::new(&mut local);
        for tick in 0..ticks.count {
            let spin = lines.propose(formula, &mut draws, &mut local, survey.monitor)?;
            let (coin, speed) = (uniform(&mut local), survey.dynamics.traits(spin).speeds[0]);
            let accepts = |change: i64| {
                let [low, high] = *chances.get(change.max(0) as usize).unwrap_or(&[0.0, 1.0]);
                coin < speed * low
                    || (coin < speed * high
                        && ticks.accepts(tick, coin, |now| speed * chance(now, change as f64)))
            };
            if lines.try_flip(formula, spin, down, accepts) {
                mark(changed, spin);
                flips += 1;
            }
            if lines.violations() == 0 {
                solved_at = Some(ticks.time(tick));
                break;
            }
        }
        *stretch.rng = local;
        let stop = ticks.stop(flips as f64, proposal_cost(survey) * ticks.count as f64);
        Ok(Stop { time: solved_at.unwrap_or(stop.time), is_solved: solved_at.is_some(), ..stop })
    }

    fn energy(&self, _down: &[bool]) -> Option<f64> {
        Some(self.lines.energy(&self.formula))
    }
}
