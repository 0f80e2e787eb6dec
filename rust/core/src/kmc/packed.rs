//! Attempts on a whole group at once, with one bit for each replica.

use rand::Rng;

use super::bits::{Bits, WideGenerator};
use super::sites::{INVERTS_ARM, INVERTS_SPIN, LOOKAHEAD, Sites, with_arms};
use crate::buffer::Scratch;
use crate::random::Generator;
use crate::simd::{prefetch, vectorized};

/// Binary digits of a chance that each lane draws for itself. The one lane in `2^DIGITS` that they
/// leave undecided uses a number shared by the group. That is exact for each replica, needs no
/// branch, and adds less correlation than the shared clock.
const DIGITS: usize = 8;

/// The digits of each byte as masks, the least significant first.
static DIGIT_MASKS: [[u64; DIGITS]; 1 << DIGITS] = {
    let (mut masks, mut bit) = ([[0; DIGITS]; 1 << DIGITS], 0);
    while bit < DIGITS << DIGITS {
        masks[bit / DIGITS][bit % DIGITS] =
            ((bit / DIGITS) as u64 >> (bit % DIGITS) & 1).wrapping_neg();
        bit += 1;
    }
    masks
};

/// Room for the kernels.
#[derive(Default)]
pub struct Room {
    pub batch: Vec<u32>,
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
    let (spins, used): (&mut [Bits<W>], _) = (bytemuck::cast_slice_mut(words), Bits::first(lanes));
    sites.draw(attempts, rng, &mut room.batch);
    let (batch, classes) = (&room.batch, room.classes.take(sites.longest_table));
    let mut wide = WideGenerator::new(rng);
    with_arms!(sites, regular => vectorized!({
        let mut active = 0;
        for coming in batch.windows(3 * LOOKAHEAD + 1) {
            sites.look_ahead(coming, regular);
            prefetch(spins, coming[LOOKAHEAD] as usize);
            for &entry in sites.record(coming[LOOKAHEAD] as usize, regular).1 {
                prefetch(spins, entry as usize / 4);
            }
            let spin = coming[0] as usize;
            let (classes, thresholds) = classify(sites, spin, spins, classes, regular);
            let flips = used & decide(classes, thresholds, &mut wide, rng.next_u64());
            spins[spin] = spins[spin] ^ flips;
            active += usize::from(flips != Bits::NONE);
        }
        active
    }))
}

/// Sorts the lanes by their entry in the table of `spin`. Returns the lanes at each entry, and the
/// entries.
#[inline(always)]
pub fn classify<'a, const W: usize>(
    sites: &'a Sites,
    spin: usize,
    spins: &[Bits<W>],
    classes: &'a mut [Bits<W>],
    regular: Option<(usize, usize)>,
) -> (&'a [Bits<W>], &'a [u64]) {
    let (kind, mut entries) = sites.record(spin, regular);
    let kind = &sites.kinds[kind as usize];
    // A symmetric table is read backwards by down spins, which halves the classes.
    let mirror = if kind.is_symmetric { spins[spin] } else { Bits::NONE };
    let mut len = 1;
    classes[0] = Bits::ALL;
    for k in 0..kind.degree(regular) {
        let (arm, own);
        arm = kind.arm(k, regular);
        (own, entries) = entries.split_at(arm.entries);
        let value =
            |entry: u32| spins[entry as usize / 4] ^ Bits::all_if(entry & INVERTS_SPIN != 0);
        let mut low = value(own[0]);
        for &entry in &own[1..] {
            low = if arm.is_clause { low & value(entry) } else { low ^ value(entry) };
        }
        if arm.is_clause {
            low = low ^ Bits::all_if(own[0] & INVERTS_ARM != 0);
        }
        len = shift(classes, len, arm.shift, low ^ mirror);
    }
    if !kind.is_symmetric {
        len = shift(classes, len, len, spins[spin]);
    }
    (&classes[..len], &kind.thresholds[..len])
}

/// Moves the lanes in `moving` up by `by` classes. Returns the new number of classes.
#[inline(always)]
fn shift<const W: usize>(classes: &mut [Bits<W>], len: usize, by: usize, moving: Bits<W>) -> usize {
    let classes = &mut classes[..len + by];
    for index in (0..len + by).rev() {
        let staying = if index < len { classes[index] & !moving } else { Bits::NONE };
        classes[index] = if index >= by { staying | classes[index - by] & moving } else { staying };
    }
    len + by
}

/// The lanes that flip, each with the chance of its class.
#[inline(always)]
pub fn decide<const W: usize>(
    classes: &[Bits<W>],
    thresholds: &[u64],
    rng: &mut WideGenerator<W>,
    shared: u64,
) -> Bits<W> {
    let (mut digits, mut flips) = ([Bits::NONE; DIGITS], Bits::NONE);
    for (&class, &threshold) in classes.iter().zip(thresholds) {
        let masks = &DIGIT_MASKS[(threshold >> (64 - DIGITS)) as usize];
        for d in 0..DIGITS {
            digits[d] = digits[d] | class & Bits::splat(masks[d]);
        }
        flips = flips | class & Bits::all_if(shared < threshold << DIGITS);
    }
    // A fair coin takes a digit or leaves the matter to the lesser ones, so the k-th counts 2^-k.
    for digit in digits {
        flips = flips ^ (flips ^ digit) & rng.next();
    }
    flips
}
