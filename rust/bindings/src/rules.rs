//! Rules.

use std::sync::Arc;

use cme_core::error::Result;
use cme_core::rules::{self, Custom, Dynamics, FocusedMetropolis, Glauber, Metropolis, Sis};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::job::{Job, plain, run};
use crate::model::{Array, Model};

#[pyclass(frozen, module = "cme_rs._core")]
pub struct Rule(Arc<dyn rules::Rule>);

impl Rule {
    pub fn on(&self, model: &Model, pinned: &[bool]) -> Result<Dynamics> {
        Dynamics::new(model.0.clone(), self.0.clone(), pinned.to_vec())
    }
}

#[pymethods]
impl Rule {
    #[staticmethod]
    fn glauber(temperature: f64, rate: f64) -> Self {
        Self(Arc::new(Glauber { temperature, rate }))
    }

    #[staticmethod]
    fn metropolis(temperature: f64, rate: f64) -> Self {
        Self(Arc::new(Metropolis { temperature, rate }))
    }

    #[staticmethod]
    fn focused_metropolis(eta: f64) -> Self {
        Self(Arc::new(FocusedMetropolis { eta }))
    }

    #[staticmethod]
    fn sis(infection: f64, recovery: f64) -> Self {
        Self(Arc::new(Sis { infection, recovery }))
    }

    #[staticmethod]
    fn custom(fields: Vec<f64>, up: Vec<f64>, down: Vec<f64>) -> Self {
        Self(Arc::new(Custom::new(fields, [up, down])))
    }

    fn check(&self, model: &Model) -> PyResult<()> {
        plain(self.0.check(&model.0))
    }
}

#[pyfunction]
pub fn reachable_fields<'py>(model: &Model, job: Job<'_, 'py>) -> PyResult<Array<'py, f64>> {
    Ok(run(job, |monitor| rules::reachable_fields(&model.0, monitor))?.into_pyarray(job.py()))
}
