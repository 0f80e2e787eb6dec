//! Kinetic Monte Carlo.

use cme_core::random::Key;
use cme_core::records;
use cme_kmc::plan::DESIGNS;
use cme_kmc::{self as kmc, Initial};
use numpy::{IntoPyArray, PyReadonlyArray1, ToPyArray};
use pyo3::prelude::*;

use crate::job::{Job, plain, run};
use crate::model::{Array, Model};
use crate::records::{Held, Sampled, Sampling};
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
        Ok(run(job, |monitor| self.0.magnetizations(monitor))?.into_pyarray(job.py()))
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
    Configurations(PyReadonlyArray1<'py, bool>),
}

impl Held for Replicas {
    type Replicas = kmc::Replicas;

    fn of(replicas: kmc::Replicas) -> Self {
        Self(replicas)
    }

    fn replicas(&self) -> &kmc::Replicas {
        &self.0
    }
}

#[pyclass(module = "cme_rs._core")]
pub struct Sampler(kmc::Sampler);

#[pymethods]
impl Sampler {
    #[new]
    fn new() -> Self {
        Self(kmc::Sampler::default())
    }

    fn simulate<'py>(
        &mut self,
        model: &Model,
        rule: &Rule,
        speeds: PyReadonlyArray1<f64>,
        initial: Start,
        request: Sampling,
        job: Job<'_, 'py>,
    ) -> PyResult<Sampled<'py, Replicas>> {
        let (py, speeds) = (job.py(), speeds.as_slice()?);
        let initial = match &initial {
            Start::Replicas(replicas) => Initial::Replicas(&replicas.get().0),
            Start::Independent(values) => Initial::Independent(values.as_slice()?),
            Start::Configurations(down) => Initial::Configurations(down.as_slice()?),
        };
        let request = request.in_core::<Replicas>()?;
        let sample = run(job, |monitor| {
            simulate(&mut self.0, &rule.on(model, speeds)?, initial, request, monitor)
        })?;
        let sampled = Sampled::new(py, sample);
        sampled.details.set_item("layouts", self.0.layouts)?;
        sampled.details.set_item("engine", sampled.engine)?;
        Ok(sampled)
    }
}

fn simulate(
    sampler: &mut kmc::Sampler,
    dynamics: &cme_core::rules::Dynamics,
    initial: Initial,
    request: records::Request<kmc::Replicas>,
    monitor: &cme_core::monitor::Monitor,
) -> cme_core::error::Result<records::Sample<kmc::Replicas>> {
    let records::Request { times, replicas, key, wanted, overlap, changed, groups, .. } = request;
    let engine = DESIGNS.into_iter().find(|design| Some(design.name()) == request.engine);
    let waiting = request.waiting.into_iter().map(|waiting| match waiting {
        records::Waiting::At(time) => kmc::Waiting::At(time),
        records::Waiting::Past(replicas) => kmc::Waiting::Past(replicas),
    });
    let waiting = waiting.collect();
    let request =
        kmc::Request { times, replicas, key, waiting, wanted, overlap, changed, engine, groups };
    let found = sampler.simulate(dynamics, initial, &request, monitor)?;
    let shared = |kmc::Estimates { mean, error }| records::Estimates { mean, error };
    let columns = [
        ("magnetization", found.magnetization),
        ("energy", found.energy),
        ("overlap", found.overlap),
        ("persistence", found.persistence),
    ];
    let names = ["magnetization", "energy", "persistence"].into_iter().enumerate();
    Ok(records::Sample {
        columns: columns.map(|(name, estimates)| (name, shared(estimates))).into(),
        per_replica: names
            .map(|(k, name)| (name, found.per_replica.iter().map(|row| row[k]).collect()))
            .collect(),
        correlations: shared(found.correlations),
        local: shared(found.local),
        configurations: found.configurations,
        events: found.events,
        best: found.best.iter().map(|&down| 1 - 2 * i8::from(down)).collect(),
        solved_at: found.solved_at,
        changed: found.changed,
        snapshots: found.snapshots,
        engine: Some(found.engine),
        ..records::Sample::of(found.replicas)
    })
}

#[pyfunction]
pub fn kmc_memory(model: &Model, rule: &Rule, replicas: usize, job: Job) -> PyResult<f64> {
    let request = kmc::Request::new(&[f64::MAX], replicas, Key::default());
    run(job, |monitor| kmc::Sampler::memory(&rule.on(model, &[])?, &request, monitor))
}
