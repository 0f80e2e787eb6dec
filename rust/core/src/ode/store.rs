//! The vectors of an integration in memory, and the fused sweeps over their tiles.

use std::ops::Range;

use super::mix::{Mix, Slab, convert, recur, sum};
use super::registers::{
    Evaluation, Filler, HostRegisters, MEASURES, Reader, Registers, Stage, StagePoint,
};
use super::{At, Norms, System};
use crate::buffer::{Buffer, Scratch};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::parallel;
use crate::random::scramble;
use crate::simd::Real;

/// The variables and cells in one task: a share of them all, within these bounds. Prefetching starts
/// anew with each task, so long ones are faster. Tasks are fixed, so that sums do not depend on the
/// threads.
const PARTS: usize = 64;
const SMALLEST_PART: usize = 1 << 14;
const LARGEST_PART: usize = 1 << 16;

type Measured = [Norms; MEASURES];

/// The tiles of one task. Its registers lie end to end.
#[derive(Default)]
struct Part {
    tiles: Range<usize>,
    values: Range<usize>,
    cells: usize,
}

/// Where a tile lies within its part.
struct Place {
    part: usize,
    values: Range<usize>,
    cells: Range<usize>,
}

/// For a system with numbers of type `T`, in registers of type `R`.
pub struct Store<'a, T: Real, R> {
    system: &'a dyn System<T>,
    parts: Vec<Part>,
    places: Vec<Place>,
    y: Buffer<T>,
    registers: Buffer<R>,
    register_count: usize,
    exchange: Buffer<T>,
    /// An earlier exchange buffer, once there is damping.
    frozen: Buffer<T>,
    point: StagePoint,
    /// See [`super::Accuracy::jitter`].
    pub jitter: f64,
}

/// One tile during a sweep.
struct Visit<'a, T: Real, R> {
    system: &'a dyn System<T>,
    tile: usize,
    y: &'a mut [T],
    cells: &'a mut [T],
    frozen: &'a [T],
    /// Register `r` starts at `r * stride`.
    registers: &'a mut [R],
    stride: usize,
    jitter: f64,
    /// Room for two vectors, and for the system's kernels.
    point: &'a mut [T],
    fresh: &'a mut [T],
    scratch: &'a mut Scratch,
}

impl<T: Real, R: Real> Visit<'_, T, R> {
    fn find_point(&mut self, mix: &Mix) {
        Slab(self.registers, self.stride).add(mix, (1.0, self.y), self.point);
    }

    /// Tells the kernels to prefetch the next tile's data, which lie right after this tile's.
    fn look_ahead(&mut self, registers: &[usize]) {
        let y = self.y.as_ptr_range().end as usize;
        let after = |register: &usize| {
            self.registers.as_ptr().wrapping_add(register * self.stride + self.y.len()) as usize
        };
        let register = |k: usize| registers.get(k).map_or(y, after);
        self.scratch.upcoming.arrays =
            [y, register(0), register(1), register(2), self.cells.as_ptr_range().end as usize];
    }

    /// Publishes what is in `point`.
    fn publish(&mut self, time: f64) {
        self.system.publish(At { tile: self.tile, time }, self.point, self.cells, self.scratch);
    }

    /// Does the rest of a stage whose slope is in `fresh`.
    fn conclude(&mut self, stage: &Stage, gain: f64, norms: &mut Measured) {
        if let Some((weights, time)) = stage.as_recurrence() {
            recur(self.registers, self.stride, weights, (gain, self.fresh), self.y, self.point);
            return self.publish(time);
        }
        let slab = Slab(self.registers, self.stride);
        slab.add(&stage.base, (gain, self.fresh), self.point);
        if stage.damping > 0.0 {
            self.system.damp(self.tile, stage.damping, self.frozen, self.point);
        }
        for (norms, measure) in norms.iter_mut().zip(&stage.measure) {
            if measure.is_watch && !self.system.is_watched(self.tile) {
                continue;
            }
            slab.add(&measure.mix, (measure.fresh, self.point), self.fresh);
            *norms = self.system.norms(self.tile, self.fresh);
        }
        convert(self.point, &mut self.registers[stage.into * self.stride..]);
        if let Some(next) = &stage.next {
            self.find_point(&next.mix);
            self.publish(next.time);
        }
    }

    fn commit(&mut self, mix: &Mix) {
        if mix.is_empty() {
            return;
        }
        self.find_point(mix);
        self.y.copy_from_slice(self.point);
        if self.jitter != 0.0 {
            let factors = [1.0 + self.jitter, 1.0 - self.jitter].map(T::of);
            for (run, values) in self.y.chunks_mut(64).enumerate() {
                let signs = scramble(((self.tile + 1) << 32 | run) as u64);
                for (k, value) in values.iter_mut().enumerate() {
                    *value = *value * factors[(signs >> k & 1) as usize];
                }
            }
        }
    }
}

impl<'a, T: Real, R: Real> Store<'a, T, R> {
    /// With `y` filled in tile by tile by `start`.
    pub fn new(
        system: &'a dyn System<T>,
        register_count: usize,
        start: Filler,
        monitor: &Monitor,
    ) -> Result<Self> {
        let (mut parts, mut places) = (Vec::new(), Vec::new());
        let mut part = Part::default();
        let tiles = system.tiles();
        let total: usize = tiles.iter().map(|tile| tile.values + tile.cells).sum();
        let part_size = (total / PARTS).clamp(SMALLEST_PART, LARGEST_PART);
        for (index, tile) in tiles.iter().enumerate() {
            if part.values.len() + part.cells >= part_size {
                let values = part.values.end..part.values.end;
                parts.push(std::mem::replace(
                    &mut part,
                    Part { tiles: index..index, values, cells: 0 },
                ));
            }
            let (values, cells) = (part.values.len(), part.cells);
            places.push(Place {
                part: parts.len(),
                values: values..values + tile.values,
                cells: cells..cells + tile.cells,
            });
            part.tiles.end += 1;
            part.values.end += tile.values;
            part.cells += tile.cells;
        }
        let values = part.values.end;
        parts.push(part);
        let mut store = Self {
            y: Buffer::zeroed(values)?,
            registers: Buffer::zeroed(register_count * values)?,
            register_count,
            exchange: Buffer::zeroed(parts.iter().map(|part| part.cells).sum())?,
            frozen: Buffer::zeroed(0)?,
            point: StagePoint::default(),
            jitter: 0.0,
            system,
            parts,
            places,
        };
        store.sweep(0, monitor, &|visit, _| {
            let doubles = visit.scratch.take(visit.y.len());
            doubles.fill(0.0);
            start(visit.tile, doubles);
            convert(doubles, visit.y);
        })?;
        Ok(store)
    }

    /// Visits every tile. Returns the first `measures` norms that the visits wrote, joined.
    fn sweep(
        &mut self,
        measures: usize,
        monitor: &Monitor,
        work: &(dyn Fn(&mut Visit<T, R>, &mut Measured) + Sync),
    ) -> Result<Measured> {
        let (system, places, count) = (self.system, &self.places, self.register_count);
        let jitter = self.jitter;
        let join = |mut total: Measured, more: Measured| {
            (0..measures).for_each(|k| total[k] = system.join(total[k], more[k]));
            total
        };
        let (mut y, mut registers) = (&mut self.y[..], &mut self.registers[..]);
        let (mut exchange, mut frozen) = (&mut self.exchange[..], &self.frozen[..]);
        let tasks = self.parts.iter().map(|part| {
            let size = part.values.len();
            let lent = (
                lend(&mut y, size),
                lend(&mut registers, count * size),
                lend(&mut exchange, part.cells),
            );
            (part, lent, frozen.split_off(..part.cells).unwrap_or_default())
        });
        let norms = parallel::map(
            tasks,
            1,
            monitor,
            |(part, (y, registers, exchange), frozen), scratch| {
                let longest =
                    places[part.tiles.clone()].iter().map(|place| place.values.len()).max();
                let (mut total, room) =
                    ([Norms::default(); MEASURES], longest.unwrap_or(0).next_multiple_of(16));
                let (vectors, scratch) = scratch.take_and_rest(2 * room);
                let (point, fresh) = vectors.split_at_mut(room);
                for tile in part.tiles.clone() {
                    let (Place { values, cells, .. }, mut own) =
                        (&places[tile], Default::default());
                    let mut visit = Visit {
                        system,
                        tile,
                        y: &mut y[values.clone()],
                        cells: &mut exchange[cells.clone()],
                        frozen: frozen.get(cells.clone()).unwrap_or_default(),
                        registers: &mut registers[values.start..],
                        stride: part.values.len(),
                        jitter,
                        point: &mut point[..values.len()],
                        fresh: &mut fresh[..values.len()],
                        scratch,
                    };
                    work(&mut visit, &mut own);
                    total = join(total, own);
                }
                Ok(total)
            },
        )?;
        Ok(norms.into_iter().fold(Default::default(), join))
    }
}

fn registers_in<'a>(mixes: impl IntoIterator<Item = &'a Mix>) -> Vec<usize> {
    sum(mixes.into_iter().flatten().copied()).iter().map(|entry| entry.0).collect()
}

/// Cuts the first `len` items off `rest`.
fn lend<'a, T>(rest: &mut &'a mut [T], len: usize) -> &'a mut [T] {
    rest.split_off_mut(..len).expect("the parts cover their buffers")
}

impl<T: Real, R: Real> Registers for Store<'_, T, R> {
    fn set_point(&mut self, commit: &Mix, point: StagePoint, monitor: &Monitor) -> Result<()> {
        let used = registers_in([commit, &point.mix]);
        self.sweep(0, monitor, &|visit, _| {
            visit.commit(commit);
            visit.find_point(&point.mix);
            visit.look_ahead(&used);
            visit.publish(point.time);
        })?;
        self.point = point;
        Ok(())
    }

    fn evaluate(&mut self, stage: Stage, monitor: &Monitor) -> Result<Evaluation> {
        let StagePoint { mix, time } = std::mem::take(&mut self.point);
        monitor.spend(2000.0 + 10.0 * self.y.len() as f64)?;
        let summary = self.system.couple(time, &mut self.exchange, monitor)?;
        let measured = stage.measure.iter().map(|measure| &measure.mix);
        let used =
            registers_in([&mix, &stage.base, &vec![(stage.into, 1.0)]].into_iter().chain(measured));
        let norms = self.sweep(stage.measure.len(), monitor, &|visit, norms| {
            visit.find_point(&mix);
            visit.look_ahead(&used);
            let Visit { system, tile, point, cells, fresh, scratch, .. } = visit;
            system.slope(At { tile: *tile, time }, point, cells, fresh, scratch);
            visit.conclude(&stage, stage.gain * summary.speed, norms);
        })?;
        self.point = stage.next.unwrap_or_default();
        Ok(Evaluation { summary, norms: norms[..stage.measure.len()].to_vec() })
    }

    fn measure(&mut self, mix: &Mix, monitor: &Monitor) -> Result<Norms> {
        let [norms, ..] = self.sweep(1, monitor, &|visit, norms| {
            Slab(visit.registers, visit.stride).add(mix, (0.0, visit.y), visit.point);
            norms[0] = visit.system.norms(visit.tile, visit.point);
        })?;
        Ok(norms)
    }

    fn on_host(&mut self) -> Option<&mut dyn HostRegisters> {
        Some(self)
    }

    fn read(
        &self,
        tiles: Range<usize>,
        mix: &Mix,
        monitor: &Monitor,
        reader: Reader,
    ) -> Result<()> {
        parallel::for_each(tiles.len(), 8, monitor, &|index, scratch| {
            let Place { part, values, .. } = &self.places[tiles.start + index];
            let part = &self.parts[*part].values;
            let registers = self.registers.get(self.register_count * part.start + values.start..);
            let (doubles, scratch) = scratch.take_and_rest(values.len());
            let (y, own) = (&self.y[part.start + values.start..], scratch.take(values.len()));
            Slab(registers.unwrap_or_default(), part.len()).add(mix, (1.0, y), own);
            convert(own, doubles);
            reader(tiles.start + index, doubles);
            Ok(())
        })
    }

    fn tile_count(&self) -> usize {
        self.places.len()
    }

    fn finish(&mut self, commit: &Mix, monitor: &Monitor) -> Result<()> {
        self.sweep(0, monitor, &|visit, _| visit.commit(commit))?;
        self.registers = Buffer::zeroed(0)?;
        (self.exchange, self.frozen) = (Buffer::zeroed(0)?, Buffer::zeroed(0)?);
        Ok(())
    }
}

impl<T: Real, R: Real> HostRegisters for Store<'_, T, R> {
    fn freeze(&mut self) -> Result<()> {
        if self.frozen.is_empty() {
            self.frozen = Buffer::zeroed(self.exchange.len())?;
        }
        std::mem::swap(&mut self.frozen, &mut self.exchange);
        Ok(())
    }

    fn begin(&mut self, commit: &Mix, stage: Stage, monitor: &Monitor) -> Result<()> {
        self.sweep(0, monitor, &|visit, norms| {
            visit.commit(commit);
            visit.fresh.fill(T::ZERO);
            visit.conclude(&stage, 0.0, norms);
        })?;
        self.point = stage.next.unwrap_or_default();
        Ok(())
    }

    fn unrest(&mut self, point: &StagePoint, margin: f64, monitor: &Monitor) -> Result<f64> {
        let [sums, ..] = self.sweep(1, monitor, &|visit, norms| {
            visit.find_point(&point.mix);
            let at = At { tile: visit.tile, time: point.time };
            norms[0].shared = visit.system.unrest(at, visit.point, visit.cells, margin);
        })?;
        Ok(sums.shared)
    }
}
