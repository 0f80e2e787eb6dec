//! What the closures with one table for each factor have in common.
//!
//! Factors of one [`FactorShape`] stand side by side in the lanes of a vector. Along each edge a factor
//! publishes the law of its bit given the spin. The spin answers, in the same four cells, with its
//! rate given itself and that bit. Tables are indexed by false literals, and `Averages` undoes
//! signs, so no kernel here reads a coupling or a sign.

mod closure;
mod equations;
mod extension;
mod gpu;
mod kernels;
mod layout;
mod marginal;

use super::state::probability_of_one;
use super::{Equations, Footprint, Method, Problem, State, averages};
use closure::table_of;
pub use closure::{Closure, FactorShape, Vector};
use cme_core::error::{Error, Result};
use cme_core::limits::MAX_ORDER;
use cme_core::model::Model;
use cme_core::monitor::Monitor;
use cme_core::ode::Precision;
use cme_core::simd::WIDE;
pub use equations::FactorEquations;
pub use extension::{Extension, check_pairs, partner};
use gpu::GpuEquations;

pub struct Factorwise<C>(pub C);

fn orders(model: &Model) -> impl Iterator<Item = usize> + '_ {
    (0..model.factors.len()).map(|factor| model.factors.span(factor).len())
}

impl<C: Closure> Method for Factorwise<C> {
    fn name(&self) -> &'static str {
        C::NAME
    }

    fn runs_on_gpu(&self) -> bool {
        true
    }

    fn check(&self, model: &Model) -> Result<()> {
        let Some((factor, order)) = orders(model).enumerate().max_by_key(|&(_, order)| order)
        else {
            return Ok(());
        };
        if order > MAX_ORDER {
            let problem = format!(
                "is in a factor of {order} spins, past the limit of order {MAX_ORDER} for method \
                 {:?}; use simulate (kmc), which has no such limit",
                C::NAME
            );
            return Err(Error::AtSpin { spin: model.factors.row(factor)[0] as usize, problem });
        }
        Ok(())
    }

    fn footprint(&self, graph: &Model, _: &Monitor) -> Result<Footprint> {
        let (spins, edges) = (graph.spins() as f64, graph.negated.len() as f64);
        let tables = orders(graph).map(C::table_size);
        let (total, largest) = tables.fold((0, 0), |(sum, top), size| (sum + size, size.max(top)));
        Ok(Footprint {
            values: spins + (total + 2 * WIDE * largest) as f64,
            cells: 2.0 * spins + 4.0 * edges,
            fixed: 48.0 * spins + 20.0 * edges,
        })
    }

    fn rate_bytes(&self, problem: &Problem, monitor: &Monitor) -> Result<f64> {
        averages::planned_bytes(problem, Vec::new(), monitor)
    }

    fn table_sizes(&self, graph: &Model, _: &Monitor) -> Result<Vec<usize>> {
        Ok(orders(graph).map(C::table_size).collect())
    }

    fn equations(
        &self,
        problem: Problem,
        reserved: f64,
        monitor: &Monitor,
    ) -> Result<Box<dyn Equations>> {
        if let Some(device) = problem.gpu.clone() {
            return Ok(Box::new(GpuEquations::<C>::new(device, problem, reserved, monitor)?));
        }
        Ok(match problem.precision {
            Precision::Single => {
                Box::new(FactorEquations::<C, f32>::new(problem, Vec::new(), reserved, monitor)?.0)
            }
            _ => {
                Box::new(FactorEquations::<C, f64>::new(problem, Vec::new(), reserved, monitor)?.0)
            }
        })
    }

    fn factor_law(&self, state: &State, factor: usize) -> Vec<f64> {
        let model = &state.quotient.model;
        let edges: Vec<usize> = model.factors.span(factor).collect();
        let one = |&e: &usize| {
            probability_of_one(state.magnetization(model.spin_of(e)), model.negated[e])
        };
        let shape = FactorShape::new(model.gate(factor), edges.len());
        C::joint(
            shape,
            &table_of::<C>(state, factor, &edges),
            &edges.iter().map(one).collect::<Vec<_>>(),
        )
    }
}
