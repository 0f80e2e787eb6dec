//! Loops and sorting on the threads of the current pool.
//!
//! Each use of a parallel iterator compiles rayon's machinery anew. These share one copy of it.

use std::sync::Mutex;

use bytemuck::Pod;
use rayon::prelude::*;

use crate::buffer::Scratch;
use crate::error::Result;
use crate::monitor::Monitor;

/// Calls `work` with each index below `count`. A thread takes at least `grain` at a time.
#[inline(never)]
pub fn for_each(
    count: usize,
    grain: usize,
    monitor: &Monitor,
    work: &(dyn Fn(usize, &mut Scratch) -> Result<()> + Sync),
) -> Result<()> {
    let checked =
        |scratch: &mut Scratch, index| monitor.check().and_then(|()| work(index, scratch));
    (0..count).into_par_iter().with_min_len(grain).try_for_each_init(Scratch::default, checked)
}

/// What `work` makes of each item, in their order. Each item should be a microsecond's work or more.
pub fn map<T: Send, R: Send>(
    items: impl IntoIterator<Item = T>,
    grain: usize,
    monitor: &Monitor,
    work: impl Fn(T, &mut Scratch) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    // Only one thread ever takes each lock.
    let slots: Vec<_> = items.into_iter().map(|item| Mutex::new((Some(item), None))).collect();
    for_each(slots.len(), grain, monitor, &|index, scratch| {
        let (item, result) = &mut *slots[index].lock().expect("no other thread has held it");
        *result = Some(work(item.take().expect("each index comes once"), scratch)?);
        Ok(())
    })?;
    Ok(slots.into_iter().filter_map(|slot| slot.into_inner().ok()?.1).collect())
}

/// `item(index)` for each index below `count`, for items that take only nanoseconds.
pub fn collect<T: Pod + Send>(
    count: usize,
    monitor: &Monitor,
    item: impl Fn(usize) -> T + Sync,
) -> Result<Vec<T>> {
    const RUN: usize = 1 << 13;
    let mut items = vec![T::zeroed(); count];
    map((0..).step_by(RUN).zip(items.chunks_mut(RUN)), 1, monitor, |(first, run), _| {
        (first..).zip(run).for_each(|(index, place)| *place = item(index));
        Ok(())
    })?;
    Ok(items)
}

#[inline(never)]
pub fn sort(keys: &mut [u128]) {
    keys.par_sort_unstable();
}
