//! Contagions, and the replicas of any number of states.

use cme_contagion::kmc::{self, Initial, Replicas};
use cme_contagion::{LastLaws, Laws, Process, Transition};
use numpy::{IntoPyArray, PyReadonlyArray1, ToPyArray};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::job::{Job, plain, run};
use crate::model::{Array, Model};
use crate::records::{Held, Integration, Sampled, Sampling, Solved};
use crate::rules::{Knots, schedule};

pub type Floats<'py> = PyReadonlyArray1<'py, f64>;

/// The fields of a [`Transition`].
type Listed<'py> = (usize, usize, Option<usize>, Knots, Floats<'py>);

#[pyclass(frozen, module = "cme_rs._core")]
pub struct Outbreaks(Replicas);

#[pymethods]
impl Outbreaks {
    #[new]
    fn new(
        states: usize,
        base: PyReadonlyArray1<u8>,
        sizes: PyReadonlyArray1<u64>,
        rows: PyReadonlyArray1<u8>,
    ) -> PyResult<Self> {
        let (base, sizes, rows) = (base.as_slice()?, sizes.as_slice()?, rows.as_slice()?);
        plain(Replicas::restore(base, states, sizes, rows)).map(Self)
    }

    /// From each replica's states, end to end.
    #[staticmethod]
    fn of_rows(states: usize, rows: PyReadonlyArray1<u8>, count: usize) -> PyResult<Self> {
        let rows = rows.as_slice()?;
        if count == 0 || rows.iter().any(|&state| usize::from(state) >= states) {
            return Err(PyValueError::new_err("the replicas do not fit their states"));
        }
        let nodes = rows.len() / count;
        let mut replicas = Replicas::around(rows[..nodes].to_vec(), states);
        for replica in 0..count {
            replicas.rows.push(replicas.row_of(&rows[replica * nodes..][..nodes]));
        }
        Ok(Self(replicas))
    }

    #[getter]
    fn count(&self) -> usize {
        self.0.rows.len()
    }

    /// `base`, `sizes` and `rows`.
    fn arrays<'py>(&self, py: Python<'py>) -> (Array<'py, u8>, Array<'py, u64>, Array<'py, u8>) {
        let Replicas { base, rows, .. } = &self.0;
        let sizes: Vec<u64> = rows.iter().map(|row| row.len() as u64).collect();
        (base.to_pyarray(py), sizes.into_pyarray(py), rows.concat().into_pyarray(py))
    }

    fn probabilities<'py>(&self, job: Job<'_, 'py>) -> PyResult<Array<'py, f64>> {
        run(job, |monitor| self.0.probabilities(monitor)).map(|all| all.into_pyarray(job.py()))
    }

    fn values<'py>(
        &self,
        nodes: PyReadonlyArray1<usize>,
        job: Job<'_, 'py>,
    ) -> PyResult<Array<'py, u8>> {
        let nodes = nodes.as_slice()?;
        run(job, |monitor| self.0.values(nodes, monitor)).map(|all| all.into_pyarray(job.py()))
    }
}

impl Held for Outbreaks {
    type Replicas = Replicas;

    fn of(replicas: Replicas) -> Self {
        Self(replicas)
    }

    fn replicas(&self) -> &Replicas {
        &self.0
    }
}

#[derive(FromPyObject)]
pub enum Start<'py> {
    Outbreaks(Bound<'py, Outbreaks>),
    Independent(Floats<'py>),
}

impl Start<'_> {
    pub fn in_core(&self) -> PyResult<Initial<'_>> {
        Ok(match self {
            Self::Outbreaks(earlier) => Initial::Replicas(&earlier.get().0),
            Self::Independent(chances) => Initial::Independent(chances.as_slice()?),
        })
    }
}

/// The nodes' and the joint laws.
pub type LawArrays<'py> = (Array<'py, f64>, Array<'py, f64>);

pub fn law_arrays(py: Python<'_>, (nodes, joint): LastLaws) -> LawArrays<'_> {
    (nodes.into_pyarray(py), joint.into_pyarray(py))
}

#[pyclass(frozen, module = "cme_rs._core")]
pub struct Contagion(Process);

#[pymethods]
impl Contagion {
    #[new]
    fn new(model: &Model, states: usize, transitions: Vec<Listed>) -> PyResult<Self> {
        let transition = |(from, to, by, rate, speeds): Listed| {
            Ok(Transition {
                from,
                to,
                by,
                rate: schedule(rate),
                speeds: speeds.as_slice()?.to_vec(),
            })
        };
        let transitions = transitions.into_iter().map(transition).collect::<PyResult<_>>()?;
        plain(Process::new(model.0.clone(), states, transitions)).map(Self)
    }

    fn check_exact(&self) -> PyResult<()> {
        plain(cme_contagion::check_exact(self.0.states, self.0.nodes()))
    }

    fn solve<'py>(
        &self,
        initial: (Floats, Floats),
        request: Integration,
        job: Job<'_, 'py>,
    ) -> PyResult<Solved<'py, LawArrays<'py>>> {
        let initial = Laws { nodes: initial.0.as_slice()?, joint: initial.1.as_slice()? };
        let (is_exact, request) = (request.method == "exact", request.in_core()?);
        let solution = run(job, |monitor| {
            cme_contagion::solve(&self.0, is_exact, initial, &request, monitor)
        })?;
        Solved::new(job.py(), solution, |laws| law_arrays(job.py(), laws))
    }

    fn simulate<'py>(
        &self,
        initial: Start,
        request: Sampling,
        job: Job<'_, 'py>,
    ) -> PyResult<Sampled<'py, Outbreaks>> {
        let (initial, request) = (initial.in_core()?, request.in_core::<Outbreaks>()?);
        let sample = run(job, |monitor| kmc::simulate(&self.0, initial, &request, monitor))?;
        Ok(Sampled::new(job.py(), sample))
    }
}
