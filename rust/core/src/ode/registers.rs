//! What a Runge-Kutta method can ask of its vectors.
//!
//! There is one vector `y`, and registers that hold changes over a step. No stage's point is ever
//! stored: it is `y` plus a [`Mix`] of registers, formed tile by tile in the cache.

use std::ops::Range;
use std::sync::OnceLock;

use super::mix::{Mix, Recurrence};
use super::{Norms, Summary};
use crate::error::Result;
use crate::monitor::Monitor;

/// The most vectors that one stage measures.
pub const MEASURES: usize = 3;

/// The point `y + mix` at a time.
#[derive(Clone, Default)]
pub struct StagePoint {
    pub mix: Mix,
    pub time: f64,
}

/// What to do with the slope `f` at the point that was last set.
#[derive(Default)]
pub struct Stage {
    /// The register that becomes `gain * f + base`.
    pub into: usize,
    pub gain: f64,
    pub base: Mix,
    /// If positive, that sum is first damped over a step of this length.
    pub damping: f64,
    pub measure: Vec<Measure>,
    /// The point of the next stage.
    pub next: Option<StagePoint>,
}

impl Stage {
    /// If this stage is only a [`Recurrence`] whose result is also the next point, returns its
    /// weights and that point's time. Such a stage has a faster kernel.
    pub fn as_recurrence(&self) -> Option<(Recurrence, f64)> {
        let next = self.next.as_ref().filter(|next| next.mix == [(self.into, 1.0)])?;
        let [other, (into, kept)] = self.base[..] else { return None };
        let is_plain = into == self.into && self.damping == 0.0 && self.measure.is_empty();
        is_plain.then_some((Recurrence { into, kept, other }, next.time))
    }
}

/// A vector whose size is wanted: `fresh` times what a stage is about to store, plus `mix`.
pub struct Measure {
    pub fresh: f64,
    pub mix: Mix,
    /// Whether only the tiles of [`super::System::is_watched`] count.
    pub is_watch: bool,
}

impl Measure {
    pub const FRESH: Self = Self { fresh: 1.0, mix: Mix::new(), is_watch: false };

    pub fn new(fresh: f64, mix: Mix) -> Self {
        Self { fresh, mix, is_watch: false }
    }
}

pub struct Evaluation {
    pub summary: Summary,
    pub norms: Vec<Norms>,
}

/// What is done with a tile's variables, given its number.
pub type Reader<'a> = &'a (dyn Fn(usize, &[f64]) + Sync);

/// Writes a tile's variables at time 0, given its number. They are zeros before.
pub type Filler<'a> = &'a (dyn Fn(usize, &mut [f64]) + Sync);

pub trait Registers: Send + Sync {
    /// Adds `commit` to `y`, and prepares to evaluate the slope at `point`.
    fn set_point(&mut self, commit: &Mix, point: StagePoint, monitor: &Monitor) -> Result<()>;

    fn evaluate(&mut self, stage: Stage, monitor: &Monitor) -> Result<Evaluation>;

    fn measure(&mut self, mix: &Mix, monitor: &Monitor) -> Result<Norms>;

    /// What only registers in the host's memory can do. Others may not serve a system that
    /// [has a fast decay](super::System::has_fast_decay) or [can rest](super::System::can_rest).
    fn on_host(&mut self) -> Option<&mut dyn HostRegisters> {
        None
    }

    /// Shows `reader` each of `tiles` at `y + mix`, in parallel.
    fn read(&self, tiles: Range<usize>, mix: &Mix, monitor: &Monitor, reader: Reader)
    -> Result<()>;

    /// See [`Point::tally`].
    fn tally(&self, _mix: &Mix, _monitor: &Monitor) -> Result<Option<f64>> {
        Ok(None)
    }

    fn tile_count(&self) -> usize;

    /// Adds `commit` to `y`, and may free all else. Only `read` with an empty mix may follow.
    fn finish(&mut self, commit: &Mix, monitor: &Monitor) -> Result<()>;
}

pub trait HostRegisters {
    /// Sets the exchange buffer of the last evaluation aside, for [`super::System::damp`] to read
    /// from now on.
    fn freeze(&mut self) -> Result<()>;

    /// Adds `commit` to `y`, and then does a stage that has a base but no slope.
    fn begin(&mut self, commit: &Mix, stage: Stage, monitor: &Monitor) -> Result<()>;

    /// The sum of [`super::System::unrest`] at `point`, which must be the last that was evaluated.
    fn unrest(&mut self, point: &StagePoint, margin: f64, monitor: &Monitor) -> Result<f64>;
}

/// The solution at one time.
pub struct Point<'a> {
    pub(super) registers: &'a dyn Registers,
    pub(super) mix: Mix,
}

impl Point<'_> {
    pub fn tile(&self, tile: usize, monitor: &Monitor) -> Result<Vec<f64>> {
        Ok(self.map(tile..tile + 1, monitor, |_, values| values.to_vec())?.remove(0))
    }

    pub fn tiles(&self) -> Range<usize> {
        0..self.registers.tile_count()
    }

    /// `visit(tile, values)` for each of `tiles`, in parallel.
    pub fn map<T: Send + Sync>(
        &self,
        tiles: Range<usize>,
        monitor: &Monitor,
        visit: impl Fn(usize, &[f64]) -> T + Sync,
    ) -> Result<Vec<T>> {
        let (first, found) = (tiles.start, Vec::from_iter(tiles.clone().map(|_| OnceLock::new())));
        self.registers.read(tiles, &self.mix, monitor, &|tile, values| {
            found[tile - first].get_or_init(|| visit(tile, values));
        })?;
        Ok(found.into_iter().filter_map(OnceLock::into_inner).collect())
    }

    /// A system on a device may define one sum over its variables that is made there, since copying
    /// them all to the host would take longer than many steps.
    pub fn tally(&self, monitor: &Monitor) -> Result<Option<f64>> {
        self.registers.tally(&self.mix, monitor)
    }
}
