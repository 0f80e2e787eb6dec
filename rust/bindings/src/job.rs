//! Runs core code on its own threads, while the calling thread stays free for Ctrl-C and progress.

use std::sync::Mutex;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use cme_core::error::{Error, Result};
use cme_core::monitor::Monitor;
use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

const POLL: Duration = Duration::from_millis(50);

/// The pool of the last call and the process that made it. Starting threads would be half of a small
/// run's time. It is locked only with the GIL held, so never during a fork.
static SPARE: Mutex<Option<(u32, ThreadPool)>> = Mutex::new(None);

/// A `cme_rs._runtime.job.Job`: the threads and memory of one call, its progress bar, and the wording of
/// errors that need labels or sizes.
pub type Job<'a, 'py> = &'a Bound<'py, PyAny>;

/// For a result that needed no job, and so holds no error about a spin or memory.
pub fn plain<T>(outcome: Result<T>) -> PyResult<T> {
    outcome.map_err(|error| match error {
        Error::Invalid(message) => PyValueError::new_err(message),
        other => PyValueError::new_err(format!("{other:?}")),
    })
}

/// Does `work` without the GIL. Each call has a pool to itself.
pub fn run<T: Send>(job: Job, work: impl FnOnce(&Monitor) -> Result<T> + Send) -> PyResult<T> {
    let mut value = None;
    watch(job, Box::new(|monitor| work(monitor).map(|found| value = Some(found))))?;
    Ok(value.expect("the work has ended without an error"))
}

type Work<'a> = Box<dyn FnOnce(&Monitor) -> Result<()> + Send + 'a>;

fn take_pool(threads: usize) -> PyResult<ThreadPool> {
    match SPARE.lock().expect("no holder panics").take() {
        // A forked child has none of the pool's threads, and must not even tell them to end.
        Some((maker, pool)) if maker != std::process::id() => std::mem::forget(pool),
        Some((_, pool)) if pool.current_num_threads() == threads => return Ok(pool),
        _ => {}
    }
    ThreadPoolBuilder::new().num_threads(threads).build().map_err(|error| {
        PyValueError::new_err(format!("could not start {threads} threads ({error}); lower threads"))
    })
}

/// Runs `work` on a pool, while this thread checks for signals and reports progress. It is not
/// generic, so that it is compiled once.
fn watch(job: Job, work: Work) -> PyResult<()> {
    let threads: usize = job.getattr("threads")?.extract()?;
    let asked = job.clone().unbind();
    let room = move || Python::attach(|py| asked.getattr(py, "memory")?.extract(py)).unwrap_or(0.0);
    let monitor = Monitor::new(Box::new(room), job.getattr("budget")?.extract()?);
    let pool = take_pool(threads)?;
    let watcher = job.clone().unbind();
    let look = |py: Python| {
        py.check_signals()?;
        watcher.call_method1(py, "report", (monitor.progress(),)).map(drop)
    };
    let outcome = job.py().detach(|| {
        pool.in_place_scope(|scope| {
            let (sender, receiver) = channel();
            let monitor = &monitor;
            scope.spawn(move |_| drop(sender.send(work(monitor))));
            loop {
                match receiver.recv_timeout(POLL) {
                    Ok(outcome) => return Ok(outcome),
                    Err(RecvTimeoutError::Timeout) => {
                        Python::attach(look).inspect_err(|_| monitor.cancel())?
                    }
                    Err(RecvTimeoutError::Disconnected) => {
                        return Err(PyRuntimeError::new_err("the computation failed"));
                    }
                }
            }
        })
    })?;
    *SPARE.lock().expect("no holder panics") = Some((std::process::id(), pool));
    outcome.or_else(|error| {
        let worded = match error {
            Error::Invalid(message) => return Err(PyValueError::new_err(message)),
            Error::Interrupted => return Err(PyKeyboardInterrupt::new_err(())),
            Error::OverBudget => job.call_method0("budget_error"),
            Error::AtSpin { spin, problem } => job.call_method1("spin_error", (spin, problem)),
            Error::Memory { what, needed } => job.call_method1("memory_error", (what, needed)),
        };
        Err(PyErr::from_value(worded?))
    })
}
