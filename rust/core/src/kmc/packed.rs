//! Attempts on a whole group at once, with one bit for each replica.

use super::bits::{Bits, WideGenerator};
use super::decide::decide;
use super::records::{Attempt, LOOKAHEAD, Records, Spins, with_arms};
use super::sites::Sites;
use crate::buffer::Scratch;
use crate::random::Generator;
use crate::simd::{Simd, specialized, unrolled, vectorized};

/// Room for the kernels.
#[derive(Default)]
pub struct Room {
    pub batch: Vec<Attempt>,
    pub classes: Scratch,
}

/// Makes `attempts` attempts, at most a batch, on the first `lanes` of `words`. Returns in how
/// many of them some replica flipped.
pub fn attempt<const W: usize>(
    sites: &Sites,
    words: &mut [u64],
    lanes: usize,
    attempts: usize,
    rng: &mut Generator,
    room: &mut Room,
) -> usize {
    sites.draw(attempts, rng, &mut room.batch);
    vectorized!(S => with_arms!(sites, records => {
        let classes = room.classes.take(sites.longest_table);
        sweep::<S, W>(records, bytemuck::cast_slice_mut(words), lanes, &room.batch, classes, rng)
    }))
}

#[inline(always)]
fn sweep<S: Simd, const W: usize>(
    records: Records,
    spins: &mut [Bits<S, W>],
    lanes: usize,
    batch: &[Attempt],
    classes: &mut [Bits<S, W>],
    rng: &mut Generator,
) -> usize {
    let (used, mut wide, mut active) = (Bits::first(lanes), WideGenerator::new(rng), 0);
    let (mut spins, mut unions) = (records.spins(spins), [0; _]);
    for coming in batch.windows(3 * LOOKAHEAD + 1) {
        records.look_ahead(coming);
        spins.look_ahead(records, coming[LOOKAHEAD].spin);
        let Attempt { spin, coin } = coming[0];
        let kind = records.kind(spin);
        let is_symmetric = kind.is_symmetric;
        let flips = used
            & specialized!(is_symmetric in [true] => {
                let classes = classify(records, spin, &mut spins, is_symmetric, classes);
                decide(classes, kind.thresholds, kind.digits, &mut unions, &mut wide, coin)
            });
        *spins.own(spin) = *spins.own(spin) ^ flips;
        active += usize::from(flips.any());
    }
    active
}

/// Sorts the lanes by their entry in the table of `spin`. Returns the lanes at each entry.
#[inline(always)]
pub fn classify<'a, S: Simd, const W: usize>(
    records: Records,
    spin: usize,
    spins: &mut Spins<Bits<S, W>>,
    is_symmetric: bool,
    classes: &'a mut [Bits<S, W>],
) -> &'a [Bits<S, W>] {
    let (kind, mut entries, regular) = (records.kind(spin), records.entries(spin), records.regular);
    // A symmetric table is read backwards by down spins, which halves the classes.
    let mirror = if is_symmetric { *spins.own(spin) } else { Bits::NONE };
    let mut len = 1;
    classes[0] = Bits::ALL;
    unrolled!(for k in kind.degree(regular), if regular.is_some() => {
        let (arm, own);
        arm = kind.arm(k, regular);
        (own, entries) = entries.split_at(arm.entries);
        let mut low = spins.at(own[0]) ^ Bits::all_if(own[0].inverts_spin());
        if arm.is_clause {
            for &entry in &own[1..] {
                low = low & (spins.at(entry) ^ Bits::all_if(entry.inverts_spin()));
            }
            low = low ^ Bits::all_if(own[0].inverts_arm());
        } else {
            for &entry in &own[1..] {
                low = low ^ spins.at(entry);
            }
        }
        len = shift(classes, len, arm.shift, low ^ mirror);
    });
    if !is_symmetric {
        len = shift(classes, len, len, *spins.own(spin));
    }
    &classes[..len]
}

/// Moves the lanes in `moving` up by `by` classes. Returns the new number of classes.
#[inline(always)]
fn shift<S: Simd, const W: usize>(
    classes: &mut [Bits<S, W>],
    len: usize,
    by: usize,
    moving: Bits<S, W>,
) -> usize {
    let classes = &mut classes[..len + by];
    for index in (0..len + by).rev() {
        let staying = if index < len { classes[index] & !moving } else { Bits::NONE };
        classes[index] = if index >= by { staying | classes[index - by] & moving } else { staying };
    }
    len + by
}
