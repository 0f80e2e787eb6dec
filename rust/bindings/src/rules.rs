//! Rules.

use std::sync::Arc;

use cme_core::error::{Error, Result};
use cme_core::rules::{self, Custom, Dynamics, Fitted, Probes, Protocol, Traits};
use cme_core::schedule::Schedule;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::job::{Job, plain, run};
use crate::model::Model;

/// The times and the values of a schedule, which Python has checked.
pub type Knots = (Vec<f64>, Vec<f64>);

pub fn schedule((times, values): Knots) -> Schedule {
    Schedule::new(times, values)
}

#[pyclass(frozen, module = "cme_rs._core")]
pub struct Rule(pub Protocol);

impl Rule {
    /// `speeds` has two for each spin, or none.
    pub fn on(&self, model: &Model, speeds: &[f64]) -> Result<Dynamics> {
        let traits = speeds.as_chunks().0.iter().map(|&speeds| Traits { speeds }).collect();
        Dynamics::new(model.0.clone(), self.0.clone(), traits)
    }
}

#[pymethods]
impl Rule {
    #[staticmethod]
    fn named(name: &str, numbers: Vec<Knots>, field: Knots) -> PyResult<Self> {
        let protocol =
            Protocol::named(name, numbers.into_iter().map(schedule).collect(), schedule(field));
        protocol
            .map(Self)
            .ok_or_else(|| PyValueError::new_err(format!("there is no rule {name:?}")))
    }

    #[staticmethod]
    fn tabulated(arguments: Vec<(usize, f64)>, up: Vec<f64>, down: Vec<f64>) -> Self {
        Self(Protocol::fixed(Arc::new(Custom::new(arguments, [up, down]))))
    }

    /// `rate(spin, degree, field)` is called on this thread, where Python itself hears Ctrl-C.
    #[staticmethod]
    fn fitted(model: &Model, by_degree: bool, rate: &Bound<PyAny>, job: Job) -> PyResult<Self> {
        let probes = run(job, |monitor| Probes::new(&model.0, by_degree, monitor))?;
        let mut raised = None;
        let fitted = Fitted::new(&probes, &mut |down, field, degree| {
            let found = rate.call1((if down { -1 } else { 1 }, degree, field));
            found.and_then(|rate| rate.extract()).map_err(|error| {
                raised = Some(error);
                Error::Interrupted
            })
        });
        let fitted = raised.map_or_else(|| plain(fitted), Err)?;
        Ok(Self(Protocol::fixed(Arc::new(fitted))))
    }

    #[getter]
    fn max_response(&self) -> [f64; 2] {
        self.0.max_response()
    }

    fn check(&self, model: &Model) -> PyResult<()> {
        plain(self.on(model, &[]).map(drop))
    }
}

#[pyfunction]
pub fn reachable_fields(
    model: &Model,
    by_degree: bool,
    job: Job,
) -> PyResult<Option<Vec<(usize, f64)>>> {
    run(job, |monitor| rules::reachable_fields(model.0.clone(), by_degree, monitor))
}
