//! The closure of short cycles, after Kikuchi's cluster variation method. It keeps the laws of
//! `pair`, and one for each chordless cycle of three or four spins.
//!
//! A *corner* of a cycle is one of its spins `c` with its two neighbours `l` and `l'` there. With
//!
//! ```text
//! Q(neighbours | c) = prod_l P(l | c) prod_corners P(l, l' | c) / (P(l | c) P(l' | c))
//! ```
//!
//! `c` flips in each law at the mean of its rate under `Q`, given the spins of that law. Each
//! corner's ratio has a cap, which `layout` explains.
//!
//! A state has the tables of `pair`, and then those of the [`Cycles`] in their order. Bit `k` of a
//! cycle's index is its `k`-th spin being down.

mod cycles;
mod equations;
mod kernels;
mod layout;

use super::factorwise::{FactorEquations, Factorwise, check_pairs};
use super::pair::Pair;
use super::{Equations, Footprint, Method, Problem, State, averages};
use cme_core::error::Result;
use cme_core::limits::MAX_KIKUCHI_DEGREE;
use cme_core::model::Model;
use cme_core::monitor::Monitor;
use cme_core::ode::Precision;
use cme_core::simd::{Real, WIDE};
use cycles::Cycles;
use equations::CycleLaws;
use layout::CycleLayout;

pub struct Kikuchi;

fn with_cycles<T: Real>(
    problem: Problem,
    reserved: f64,
    monitor: &Monitor,
) -> Result<FactorEquations<Pair, T>> {
    let cycles = Cycles::find(&problem.quotient.graph, monitor)?;
    let covered = cycles.covered(problem.quotient.graph.spins());
    let (pair, cells) = FactorEquations::new(problem.clone(), covered, reserved, monitor)?;
    let laws = CycleLaws::new(&problem, cycles, &cells, reserved + pair.rate_bytes(), monitor)?;
    Ok(pair.extended(Box::new(laws), cells))
}

impl Method for Kikuchi {
    fn name(&self) -> &'static str {
        "kikuchi"
    }

    /// Colour refinement does not see cycles.
    fn is_reducible(&self) -> bool {
        false
    }

    fn may_round(&self, graph: &Model) -> bool {
        let too_many = kernels::MAX_SINGLE_DEGREE + 1..=MAX_KIKUCHI_DEGREE;
        !(0..graph.spins()).any(|spin| too_many.contains(&graph.edges.span(spin).len()))
    }

    fn check(&self, model: &Model) -> Result<()> {
        check_pairs(model, self.name())
    }

    /// About the share of a spin's pairs of neighbours that make corners.
    fn coverage(&self, model: &Model, monitor: &Monitor) -> Result<f64> {
        let degrees =
            (0..model.spins()).map(|spin| model.edges.span(spin).len().min(MAX_KIKUCHI_DEGREE));
        let pairs: usize = degrees.map(|degree| degree * degree.saturating_sub(1) / 2).sum();
        let corners: usize =
            cycles::count(model, monitor)?.map(|(len, count)| len * count).iter().sum();
        Ok((corners as f64 / pairs.max(1) as f64).min(1.0))
    }

    fn footprint(&self, graph: &Model, monitor: &Monitor) -> Result<Footprint> {
        let mut footprint = Factorwise(Pair).footprint(graph, monitor)?;
        for (len, count) in cycles::count(graph, monitor)? {
            let lanes = count.next_multiple_of(WIDE) as f64;
            footprint.values += lanes * f64::from(1 << len);
            footprint.cells += lanes * (8 * len) as f64;
            footprint.fixed += lanes * (24 * len) as f64;
        }
        Ok(footprint)
    }

    fn rate_bytes(&self, problem: &Problem, monitor: &Monitor) -> Result<f64> {
        let graph = &problem.quotient.graph;
        let cycles = Cycles::find(graph, monitor)?;
        let layout = CycleLayout::new(graph, &cycles, &vec![0; graph.negated.len()], 0, monitor)?;
        let tables = equations::rates_by_neighbours::<f64>(problem, &layout, 0.0, monitor)?;
        let others = averages::planned_bytes(problem, cycles.covered(graph.spins()), monitor)?;
        Ok(tables.bytes + layout.idle_bytes() + others)
    }

    fn table_sizes(&self, graph: &Model, monitor: &Monitor) -> Result<Vec<usize>> {
        let mut sizes = Factorwise(Pair).table_sizes(graph, monitor)?;
        for (len, count) in cycles::count(graph, monitor)? {
            sizes.extend(std::iter::repeat_n(1 << len, count));
        }
        Ok(sizes)
    }

    fn equations(
        &self,
        problem: Problem,
        reserved: f64,
        monitor: &Monitor,
    ) -> Result<Box<dyn Equations>> {
        Ok(match problem.precision {
            Precision::Single => Box::new(with_cycles::<f32>(problem, reserved, monitor)?),
            _ => Box::new(with_cycles::<f64>(problem, reserved, monitor)?),
        })
    }

    fn factor_law(&self, state: &State, factor: usize) -> Vec<f64> {
        Factorwise(Pair).factor_law(state, factor)
    }
}
