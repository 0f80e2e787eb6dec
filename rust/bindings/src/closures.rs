//! The closures and the full master equation.

use std::sync::Arc;

use cme_closures::{self as closures, Initial, METHODS, Method, Settings};
use cme_core::error::Error;
use cme_core::symmetry::Quotient;
use numpy::{IntoPyArray, PyReadonlyArray1, ToPyArray};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::job::{Job, run};
use crate::model::{Array, Model};
use crate::records::{Integration, Solved};
use crate::rules::Rule;

fn method_named(name: &str) -> PyResult<&'static dyn Method> {
    let method = METHODS.into_iter().find(|method| method.name() == name);
    method.ok_or_else(|| PyValueError::new_err(format!("there is no method {name:?}")))
}

#[pyfunction]
pub fn methods() -> Vec<&'static str> {
    METHODS.map(Method::name).into()
}

#[pyclass(frozen, module = "cme_rs._core")]
pub struct State(closures::State, &'static dyn Method);

#[pymethods]
impl State {
    #[new]
    fn new(
        model: &Model,
        method: &str,
        classes: PyReadonlyArray1<u32>,
        magnetizations: PyReadonlyArray1<f64>,
        tables: PyReadonlyArray1<f64>,
        job: Job,
    ) -> PyResult<Self> {
        let (method, classes) = (method_named(method)?, classes.as_slice()?);
        let (magnetizations, tables) = (magnetizations.as_slice()?, tables.as_slice()?);
        run(job, |monitor| {
            let quotient = match classes {
                [] => Quotient::trivial(model.0.clone()),
                _ => Quotient::from_classes(model.0.clone(), classes, monitor)?
                    .filter(|_| method.is_reducible())
                    .ok_or(Error::Invalid("the state's symmetry does not fit its model".into()))?,
            };
            let tables = Some(tables.to_vec());
            let state =
                method.state(Arc::new(quotient), magnetizations.to_vec(), tables, monitor)?;
            Ok(Self(state, method))
        })
    }

    /// The class of each spin, or nothing without symmetry.
    fn classes<'py>(&self, py: Python<'py>) -> Array<'py, u32> {
        self.0.quotient.spins.of.to_pyarray(py)
    }

    fn magnetizations<'py>(&self, py: Python<'py>) -> Array<'py, f64> {
        self.0.magnetizations.to_pyarray(py)
    }

    fn tables<'py>(&self, py: Python<'py>) -> Array<'py, f64> {
        self.0.tables[..].to_pyarray(py)
    }

    fn factor_law<'py>(&self, py: Python<'py>, factor: usize) -> Array<'py, f64> {
        self.1.factor_law(&self.0, factor).into_pyarray(py)
    }
}

#[derive(FromPyObject)]
pub enum ClosureStart<'py> {
    State(Bound<'py, State>),
    Independent(PyReadonlyArray1<'py, f64>),
}

#[pyclass(module = "cme_rs._core")]
pub struct Solver(closures::Solver);

#[pymethods]
impl Solver {
    #[new]
    fn new(is_reused: bool) -> Self {
        let mut solver = closures::Solver::default();
        solver.is_reused = is_reused;
        Self(solver)
    }

    fn solve<'py>(
        &mut self,
        model: &Model,
        rule: &Rule,
        speeds: PyReadonlyArray1<f64>,
        initial: ClosureStart,
        request: Integration,
        job: Job<'_, 'py>,
    ) -> PyResult<Solved<'py, State>> {
        let (py, speeds) = (job.py(), speeds.as_slice()?);
        let initial = match &initial {
            ClosureStart::State(state) => Initial::State(&state.get().0),
            ClosureStart::Independent(values) => Initial::Independent(values.as_slice()?),
        };
        let Integration { symmetry, on_gpu, .. } = request;
        let settings = Settings { method: method_named(&request.method)?, symmetry, on_gpu };
        let request = request.in_core()?;
        let solution = run(job, |monitor| {
            self.0.solve(&rule.on(model, speeds)?, initial, &request, &settings, monitor)
        })?;
        let details = PyDict::new(py);
        details.set_item("time", solution.time)?;
        details.set_item("solved", solution.solved)?;
        details.set_item("residual", solution.residual)?;
        details.set_item("classes", solution.state.magnetizations.len())?;
        let mut solved =
            Solved::with_details(details, solution, |state| State(state, settings.method))?;
        solved.details.set_item("layouts", self.0.layouts)?;
        solved.counts.clone_from(&self.0.counts);
        Ok(solved)
    }
}

#[pyfunction]
pub fn closure_memory(model: &Model, method: &str, tolerance: f64, job: Job) -> PyResult<f64> {
    let method = method_named(method)?;
    run(job, |monitor| closures::memory(method, &model.0, tolerance, monitor))
}

/// Refuses a model past the method's limits. Else returns its [`Method::coverage`].
#[pyfunction]
pub fn check_closure(model: &Model, method: &str, job: Job) -> PyResult<f64> {
    let method = method_named(method)?;
    run(job, |monitor| method.check(&model.0).and_then(|()| method.coverage(&model.0, monitor)))
}

/// Refuses a GPU that is not there, or that cannot take this method or rule.
#[pyfunction]
pub fn check_gpu(method: &str, rule: Option<&Rule>, job: Job) -> PyResult<()> {
    let (method, rule) = (method_named(method)?, rule.map(|rule| rule.0.at(0.0).rule));
    run(job, |_| closures::open_gpu(method, rule).map(drop))
}
