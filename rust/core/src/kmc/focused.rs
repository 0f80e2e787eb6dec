//! Focused search as it is usually run: propose a spin of a violated line, `n` times a unit.

use std::ops::Range;

use rand_distr::{Distribution, Exp1};

use super::rejection_free::Stop;
use super::tally::Tally;
use crate::error::Result;
use crate::monitor::Monitor;
use crate::random::{Generator, below, uniform};
use crate::rules::Dynamics;

/// The violated lines. Factors come first in the numbering, and then each spin's field.
#[derive(Default)]
pub struct Violated {
    lines: Vec<u32>,
    places: Vec<u32>,
}

impl Violated {
    const ABSENT: u32 = u32::MAX;

    fn set(&mut self, line: usize, is_violated: bool) {
        let place = self.places[line];
        if is_violated && place == Self::ABSENT {
            self.places[line] = self.lines.len() as u32;
            self.lines.push(line as u32);
        } else if !is_violated && place != Self::ABSENT {
            self.places[self.lines[self.lines.len() - 1] as usize] = place;
            self.lines.swap_remove(place as usize);
            self.places[line] = Self::ABSENT;
        }
    }
}

/// Proposes flips until the end of `span`, until the energy is zero, or until fewer than
/// `quiet_share` of them succeed.
pub fn run(
    dynamics: &Dynamics,
    down: &mut [bool],
    (tally, violated): (&mut Tally, &mut Violated),
    span: Range<f64>,
    quiet_share: f64,
    rng: &mut Generator,
    monitor: &Monitor,
) -> Result<Stop> {
    let (model, n, factors) = (&*dynamics.model, down.len(), dynamics.model.factors.len());
    let cost = |line: usize| {
        if line < factors { model.cost(line) } else { 2.0 * model.fields[line - factors].abs() }
    };
    let opposes =
        |spin: usize, down: bool| model.fields[spin] * (if down { 1.0 } else { -1.0 }) > 0.0;
    tally.recount(dynamics, down, monitor)?;
    violated.lines.clear();
    violated.places.clear();
    violated.places.resize(factors + n, Violated::ABSENT);
    (0..factors).for_each(|factor| violated.set(factor, model.violated(factor, |spin| down[spin])));
    (0..n).for_each(|spin| violated.set(factors + spin, opposes(spin, down[spin])));
    // Lines are drawn uniformly, and thinned by how many equal lines each stands for.
    let ceiling = (0..factors + n).map(cost).fold(0.0, f64::max) * dynamics.rule.max_response();

    let (mut time, mut touched, round) = (span.start, Vec::new(), (4 * n).max(1 << 12));
    for _ in 0..64 {
        let mut flips = 0;
        for _ in 0..round {
            monitor.check()?;
            if violated.lines.is_empty() {
                return Ok(Stop { time, is_quiet: true, is_solved: true });
            }
            let wait: f64 = Exp1.sample(rng);
            time += wait * tally.energy / (ceiling * (n * violated.lines.len()) as f64);
            if time >= span.end {
                return Ok(Stop { time: span.end, is_quiet: false, is_solved: false });
            }
            let line = violated.lines[below(rng, violated.lines.len())] as usize;
            let spin = line.checked_sub(factors).unwrap_or_else(|| {
                let members = model.factors.row(line);
                members[below(rng, members.len())] as usize
            });
            if uniform(rng) * ceiling < cost(line) * tally.response(dynamics, spin, down[spin]) {
                tally.flip(dynamics, spin, down, false, &mut touched);
                for edge in model.edges_at(spin) {
                    violated.set(
                        model.factor_of[edge] as usize,
                        tally.is_violated(dynamics, edge, down[spin]),
                    );
                }
                violated.set(factors + spin, opposes(spin, down[spin]));
                flips += 1;
            }
        }
        if f64::from(flips) < quiet_share * round as f64 {
            return Ok(Stop { time, is_quiet: true, is_solved: violated.lines.is_empty() });
        }
    }
    Ok(Stop { time, is_quiet: false, is_solved: violated.lines.is_empty() })
}
