//! Models and random hypergraphs.

use std::sync::Arc;

use cme_core::model::{self, Description, ensembles};
use cme_core::random::Key;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, ToPyArray};
use pyo3::prelude::*;

use crate::job::{Job, run};

pub type Array<'py, T> = Bound<'py, PyArray1<T>>;

#[pyclass(frozen, module = "cme_rs._core")]
pub struct Model(pub Arc<model::Model>);

#[pymethods]
impl Model {
    #[new]
    #[pyo3(signature = (terms, couplings, clauses, fields, offset, job, directed = false))]
    fn new(
        terms: (PyReadonlyArray1<i64>, PyReadonlyArray1<i64>),
        couplings: PyReadonlyArray1<f64>,
        clauses: (PyReadonlyArray1<i64>, PyReadonlyArray1<i64>),
        fields: PyReadonlyArray1<f64>,
        offset: f64,
        job: Job,
        directed: bool,
    ) -> PyResult<Self> {
        let description = Description {
            term_sizes: terms.0.as_slice()?,
            term_spins: terms.1.as_slice()?,
            couplings: couplings.as_slice()?,
            clause_sizes: clauses.0.as_slice()?,
            literals: clauses.1.as_slice()?,
            fields: fields.as_slice()?,
            offset,
            is_directed: directed,
        };
        run(job, |monitor| description.build(monitor)).map(Arc::new).map(Self)
    }

    #[getter]
    fn n(&self) -> usize {
        self.0.spins()
    }

    #[getter]
    fn offset(&self) -> f64 {
        self.0.offset
    }

    fn starts<'py>(&self, py: Python<'py>) -> Array<'py, u32> {
        self.0.factors.starts.to_pyarray(py)
    }

    fn members<'py>(&self, py: Python<'py>) -> Array<'py, u32> {
        self.0.factors.items.to_pyarray(py)
    }

    fn negated<'py>(&self, py: Python<'py>) -> Array<'py, bool> {
        self.0.negated.to_pyarray(py)
    }

    fn couplings<'py>(&self, py: Python<'py>) -> Array<'py, f64> {
        self.0.couplings.to_pyarray(py)
    }

    fn arc_couplings<'py>(&self, py: Python<'py>) -> Array<'py, f64> {
        self.0.arc_couplings.to_pyarray(py)
    }

    fn degrees<'py>(&self, py: Python<'py>) -> Array<'py, i64> {
        Vec::from_iter((0..self.0.spins()).map(|spin| self.0.degree(spin) as i64)).into_pyarray(py)
    }

    fn fields<'py>(&self, py: Python<'py>) -> Array<'py, f64> {
        self.0.fields.to_pyarray(py)
    }

    /// The number, spins and negations of each factor that `spin` is in.
    fn factors_at(&self, spin: usize) -> Vec<(u32, Vec<u32>, Vec<bool>)> {
        let model = &self.0;
        let describe = |factor: u32| {
            let edges = model.factors.span(factor as usize);
            (factor, model.factors.items[edges.clone()].to_vec(), model.negated[edges].to_vec())
        };
        model.edges_at(spin).map(|edge| describe(model.factor_of[edge])).collect()
    }

    fn energy(&self, down: PyReadonlyArray1<bool>) -> PyResult<f64> {
        let down = down.as_slice()?;
        Ok(self.0.energy(|spin| down[spin]))
    }

    fn is_satisfied(&self, down: PyReadonlyArray1<bool>) -> PyResult<bool> {
        Ok(self.0.is_satisfied(down.as_slice()?))
    }

    /// The energy of each of these configurations, which lie end to end.
    fn energies<'py>(
        &self,
        down: PyReadonlyArray1<bool>,
        job: Job<'_, 'py>,
    ) -> PyResult<Array<'py, f64>> {
        let down = down.as_slice()?;
        let energies = run(job, |monitor| self.0.energies(down, monitor))?;
        Ok(energies.into_pyarray(job.py()))
    }
}

#[pyfunction]
pub fn regular_hypergraph<'py>(
    n: usize,
    p: usize,
    degree: usize,
    key: Key,
    job: Job<'_, 'py>,
) -> PyResult<Array<'py, u32>> {
    let spins = run(job, |monitor| ensembles::regular(n, p, degree, &key, monitor))?;
    Ok(spins.into_pyarray(job.py()))
}

#[pyfunction]
pub fn independent_hypergraph<'py>(
    n: usize,
    p: usize,
    count: usize,
    distinct: bool,
    key: Key,
    job: Job<'_, 'py>,
) -> PyResult<Array<'py, u32>> {
    let spins = run(job, |monitor| ensembles::independent(n, p, count, distinct, &key, monitor))?;
    Ok(spins.into_pyarray(job.py()))
}

#[pyfunction]
pub fn uniforms(py: Python<'_>, count: usize, key: Key) -> Array<'_, f64> {
    py.detach(|| ensembles::uniforms(count, &key)).into_pyarray(py)
}
