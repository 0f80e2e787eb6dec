//! What a running computation shares with its caller: cancellation, progress, and budgets of
//! memory and of work.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};

use crate::error::{Error, Result};

/// A need below this is granted without asking the system, which would take longer than a small run.
const TRIFLE: f64 = 1e6;

type Room = Box<dyn FnOnce() -> f64 + Send>;

/// Engines call [`Monitor::check`] after each bounded piece of work. Watching therefore never
/// changes a step or a random number.
#[derive(Debug)]
pub struct Monitor {
    cancelled: AtomicBool,
    progress: AtomicU64,
    memory: LazyLock<f64, Room>,
    /// The work allowed, in rough nanoseconds. Engines estimate their work from counts, and never
    /// read a clock.
    budget: f64,
    work: AtomicU64,
}

impl Default for Monitor {
    fn default() -> Self {
        Self::new(Box::new(|| f64::INFINITY), f64::INFINITY)
    }
}

impl Monitor {
    /// A monitor for a computation that may do `budget` of work, and allocate as many bytes as
    /// `room` gives when it is first needed.
    pub fn new(room: Room, budget: f64) -> Self {
        let memory = LazyLock::new(room);
        Self { cancelled: false.into(), progress: 0.into(), memory, budget, work: 0.into() }
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Counts work, and stops a computation that has overrun its budget. The count is in whole
    /// numbers, so whether it does is the same on any machine and any number of threads.
    #[inline]
    pub fn spend(&self, nanoseconds: f64) -> Result<()> {
        let amount = nanoseconds as u64;
        if self.budget.is_finite()
            && self.work.fetch_add(amount, Relaxed) + amount > self.budget as u64
        {
            return Err(Error::OverBudget);
        }
        self.check()
    }

    /// Adds to the fraction of the work that is done.
    pub fn advance(&self, fraction: f64) {
        let add = |bits| Some((f64::from_bits(bits) + fraction).to_bits());
        let _ = self.progress.fetch_update(Relaxed, Relaxed, add);
    }

    pub fn progress(&self) -> f64 {
        f64::from_bits(self.progress.load(Relaxed)).min(1.0)
    }

    /// Refuses, before anything is allocated, a need that exceeds the budget.
    pub fn afford(&self, needed: f64, what: &str) -> Result<()> {
        if needed <= TRIFLE || needed <= *self.memory {
            Ok(())
        } else {
            Err(Error::Memory { what: what.into(), needed })
        }
    }
}

/// Counts memory that grows during a run, such as a log of events, and refuses it once it passes
/// the monitor's limit.
pub struct Ledger<'a> {
    /// The bytes that are needed whatever happens.
    reserved: f64,
    added: AtomicUsize,
    monitor: &'a Monitor,
}

impl<'a> Ledger<'a> {
    pub fn new(reserved: f64, monitor: &'a Monitor) -> Self {
        Self { reserved, added: 0.into(), monitor }
    }

    pub fn add(&self, bytes: usize, what: &str) -> Result<()> {
        let added = self.added.fetch_add(bytes, Relaxed) + bytes;
        self.monitor.afford(self.reserved + added as f64, what)
    }

    /// The bytes at the end of the run, if they grow in step with its progress.
    pub fn projected(&self) -> f64 {
        let done = self.monitor.progress();
        self.reserved + self.added.load(Relaxed) as f64 / if done > 0.0 { done } else { 1.0 }
    }
}
