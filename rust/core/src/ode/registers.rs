//! What a Runge-Kutta method can ask of its vectors.
//!
//! There is one vector `y`, and registers that hold changes over a step. No stage's point is ever
//! stored: it is `y` plus a [`Mix`] of registers, formed tile by tile in the cache.

use std::ops::Range;

use super::mix::Mix;
use super::{Norms, Summary};
use crate::buffer::Scratch;
use crate::error::Result;
use crate::monitor::Monitor;
use crate::parallel;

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

/// The weights in a stage that replaces one register by a sum of it and one other.
#[derive(Clone, Copy)]
pub struct Recurrence {
    pub into: usize,
    pub kept: f64,
    pub other: (usize, f64),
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

pub trait Registers: Send + Sync {
    /// Adds `commit` to `y`, and prepares to evaluate the slope at `point`.
    fn set_point(&mut self, commit: &Mix, point: StagePoint, monitor: &Monitor) -> Result<()>;

    /// Sets the exchange buffer of the last evaluation aside, for [`super::System::damp`] to read
    /// from now on.
    fn freeze(&mut self) -> Result<()>;

    /// Adds `commit` to `y`, and then does a stage that has a base but no slope.
    fn begin(&mut self, commit: &Mix, stage: Stage, monitor: &Monitor) -> Result<()>;

    fn evaluate(&mut self, stage: Stage, monitor: &Monitor) -> Result<Evaluation>;

    fn measure(&mut self, mix: &Mix, monitor: &Monitor) -> Result<Norms>;

    /// The sum of [`super::System::unrest`] at `point`, which must be the last that was evaluated.
    fn unrest(&mut self, point: &StagePoint, margin: f64, monitor: &Monitor) -> Result<f64>;

    /// A tile's variables at `y + mix`.
    fn read<'a>(&self, tile: usize, mix: &Mix, scratch: &'a mut Scratch) -> &'a [f64];

    fn tile_count(&self) -> usize;

    /// Adds `commit` to `y`, and frees all else. Only `read` with an empty mix may follow.
    fn finish(&mut self, commit: &Mix, monitor: &Monitor) -> Result<()>;
}

/// The solution at one time.
pub struct Point<'a> {
    pub(super) registers: &'a dyn Registers,
    pub(super) mix: Mix,
}

impl Point<'_> {
    pub fn tile<'a>(&self, tile: usize, scratch: &'a mut Scratch) -> &'a [f64] {
        self.registers.read(tile, &self.mix, scratch)
    }

    pub fn tiles(&self) -> Range<usize> {
        0..self.registers.tile_count()
    }

    /// `visit(tile, values)` for each of `tiles`, in parallel.
    pub fn map<T: Send>(
        &self,
        tiles: Range<usize>,
        monitor: &Monitor,
        visit: impl Fn(usize, &[f64]) -> T + Sync,
    ) -> Result<Vec<T>> {
        parallel::map(tiles, 8, monitor, |tile, scratch| Ok(visit(tile, self.tile(tile, scratch))))
    }
}
