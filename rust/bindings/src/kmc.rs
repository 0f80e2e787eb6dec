//! Kinetic Monte Carlo.

use cme_core::kmc::{self, Engine, Estimates, Initial, Settings};
use cme_core::random::Key;
use numpy::{IntoPyArray, PyReadonlyArray1, ToPyArray};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::job::{Job, plain, run};
use crate::model::{Array, Model};
use crate::rules::Rule;

#[pyclass(frozen, module = "cme_rs._core")]
pub struct Replicas(kmc::Replicas);

#[pymethods]
impl Replicas {
    #[new]
    fn new(
        spins: usize,
        count: usize,
        groups: usize,
        words: PyReadonlyArray1<u64>,
    ) -> PyResult<Self> {
        plain(kmc::Replicas::from_words(spins, count, groups, words.as_slice()?)).map(Self)
    }

    #[getter]
    fn count(&self) -> usize {
        self.0.count
    }

    #[getter]
    fn groups(&self) -> usize {
        self.0.groups
    }

    fn words<'py>(&self, py: Python<'py>) -> Array<'py, u64> {
        self.0.words.to_pyarray(py)
    }

    fn magnetizations<'py>(&self, job: Job<'_, 'py>) -> PyResult<Array<'py, f64>> {
        let mut local = Estimates::default();
        run(job, |monitor| local.push_local(&self.0, monitor))?;
        Ok(local.mean.into_pyarray(job.py()))
    }

    fn values<'py>(
        &self,
        start: usize,
        stop: usize,
        spins: PyReadonlyArray1<usize>,
        job: Job<'_, 'py>,
    ) -> PyResult<Array<'py, i8>> {
        let spins = spins.as_slice()?;
        Ok(run(job, |monitor| self.0.values(start..stop, spins, monitor))?.into_pyarray(job.py()))
    }
}

#[derive(FromPyObject)]
pub enum Start<'py> {
    Replicas(Bound<'py, Replicas>),
    Independent(PyReadonlyArray1<'py, f64>),
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Request<'py> {
    times: PyReadonlyArray1<'py, f64>,
    replicas: usize,
    key: Key,
    local: bool,
    engine: String,
}

/// Means and their standard errors.
type Pair<'py> = (Array<'py, f64>, Array<'py, f64>);

#[derive(IntoPyObject)]
pub struct Sample<'py> {
    magnetization: Pair<'py>,
    energy: Pair<'py>,
    local: Pair<'py>,
    state: Replicas,
    solved_at: Array<'py, f64>,
}

#[pyfunction]
pub fn simulate<'py>(
    model: &Model,
    rule: &Rule,
    pinned: PyReadonlyArray1<bool>,
    initial: Start,
    request: Request,
    job: Job<'_, 'py>,
) -> PyResult<Sample<'py>> {
    let (py, pinned, times) = (job.py(), pinned.as_slice()?, request.times.as_slice()?);
    let initial = match &initial {
        Start::Replicas(replicas) => Initial::Replicas(&replicas.get().0),
        Start::Independent(values) => Initial::Independent(values.as_slice()?, request.replicas),
    };
    let engine = match request.engine.as_str() {
        "automatic" => Engine::Automatic,
        "packed" => Engine::Packed,
        "single" => Engine::Single,
        "general" => Engine::General,
        "rejection-free" => Engine::RejectionFree,
        other => return Err(PyValueError::new_err(format!("there is no engine {other:?}"))),
    };
    let settings = Settings { key: request.key, local: request.local, engine };
    let sample = run(job, |monitor| {
        kmc::simulate(&rule.on(model, pinned)?, initial, times, &settings, monitor)
    })?;
    let pair =
        |estimates: Estimates| (estimates.mean.into_pyarray(py), estimates.error.into_pyarray(py));
    Ok(Sample {
        magnetization: pair(sample.magnetization),
        energy: pair(sample.energy),
        local: pair(sample.local),
        state: Replicas(sample.replicas),
        solved_at: sample.solved_at.into_pyarray(py),
    })
}

#[pyfunction]
pub fn kmc_memory(model: &Model, replicas: usize, threads: usize) -> f64 {
    kmc::memory(model.0.spins(), model.0.negated.len(), replicas, threads)
}
