//! Focused search as it is usually run: propose a spin of a violated line, `n` times a unit.

use std::ops::Range;

use rand_distr::{Distribution, Exp1};

use super::lines::{Lines, cost};
use super::rejection_free::Stop;
use crate::error::Result;
use crate::monitor::Monitor;
use crate::random::{Generator, below, uniform};
use crate::rules::Dynamics;

/// Proposes flips until the end of `span`, until the energy is zero, or until fewer than
/// `quiet_share` of them succeed.
pub fn run(
    dynamics: &Dynamics,
    down: &mut [bool],
    lines: &mut Lines,
    span: Range<f64>,
    quiet_share: f64,
    rng: &mut Generator,
    monitor: &Monitor,
) -> Result<Stop> {
    let (model, n, factors) = (&*dynamics.model, down.len(), dynamics.model.factors.len());
    lines.recount(model, down, monitor)?;
    // Lines are drawn uniformly, and thinned by how many equal lines each stands for.
    let ceiling = (0..factors + n).map(|line| cost(model, line)).fold(0.0, f64::max)
        * dynamics.rule.max_response();

    let (mut time, round) = (span.start, (4 * n).max(1 << 12));
    for _ in 0..64 {
        let mut flips = 0;
        for _ in 0..round {
            monitor.check()?;
            if lines.violated.is_empty() {
                return Ok(Stop { time, is_quiet: true, is_solved: true });
            }
            let wait: f64 = Exp1.sample(rng);
            time += wait * lines.energy / (ceiling * (n * lines.violated.len()) as f64);
            if time >= span.end {
                return Ok(Stop { time: span.end, is_quiet: false, is_solved: false });
            }
            let line = lines.violated[below(rng, lines.violated.len())] as usize;
            let spin = line.checked_sub(factors).unwrap_or_else(|| {
                let members = model.factors.row(line);
                members[below(rng, members.len())] as usize
            });
            if dynamics.pinned[spin] {
                continue;
            }
            let response = dynamics.rule.response(down[spin], lines.field(model, spin, down[spin]));
            if uniform(rng) * ceiling < cost(model, line) * response {
                lines.flip(model, spin, down);
                flips += 1;
            }
        }
        if f64::from(flips) < quiet_share * round as f64 {
            return Ok(Stop { time, is_quiet: true, is_solved: lines.violated.is_empty() });
        }
    }
    Ok(Stop { time, is_quiet: false, is_solved: lines.violated.is_empty() })
}
