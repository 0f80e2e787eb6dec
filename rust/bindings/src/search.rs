//! The search for low energies.

use cme_core::random::Key;
use cme_search::{Goal, Record, minimize, minimize_colours};
use numpy::{PyReadonlyArray1, ToPyArray};
use pyo3::prelude::*;

use crate::job::{Job, run};
use crate::model::{Array, Model};
use crate::potts::Colours;

#[derive(FromPyObject)]
enum Problem<'py> {
    Spins(Bound<'py, Model>),
    /// With the colour of each node that is held, and -1 for the others.
    Colours(Bound<'py, Colours>, PyReadonlyArray1<'py, i8>),
}

/// Keeps what has been found, so that it can be read after an interruption too.
#[pyclass(module = "cme_rs._core")]
#[derive(Default)]
pub struct Search(Record);

#[pymethods]
impl Search {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    /// `limits` are the target, the seconds and the work.
    fn run(
        &mut self,
        problem: Problem,
        limits: (f64, f64, f64),
        runs: usize,
        is_race: bool,
        key: Key,
        job: Job,
    ) -> PyResult<()> {
        let (target, max_seconds, max_work) = limits;
        let goal = Goal { target, max_seconds, max_work, runs, is_race, key };
        match &problem {
            Problem::Spins(model) => {
                let model = &model.get().0;
                run(job, |monitor| minimize(model, &goal, &mut self.0, monitor))
            }
            Problem::Colours(colours, pins) => {
                let pins = Vec::from_iter(pins.as_slice()?.iter().map(|&pin| pin.try_into().ok()));
                let colours = &colours.get().0;
                run(job, |monitor| minimize_colours(colours, &pins, &goal, &mut self.0, monitor))
            }
        }
    }

    /// The best configuration, if there is one yet: its colours, or 1 where a spin is down.
    fn best<'py>(&self, py: Python<'py>) -> Option<Array<'py, u8>> {
        self.0.best.as_ref().map(|best| best.values.to_pyarray(py))
    }

    /// The seconds, the sweeps and the best energy, as the search went on.
    fn steps(&self) -> Vec<(f64, f64, f64)> {
        self.0.steps.iter().map(|step| (step.seconds, step.sweeps, step.energy)).collect()
    }

    #[getter]
    fn is_focused(&self) -> bool {
        self.0.is_focused
    }
}
