//! What the kernels read for an attempt: a spin's kind, and its neighbours.

use super::decide::Digits;
use crate::simd::{prefetch, prefetch_address};

/// How many attempts ahead each level of memory is asked for.
pub const LOOKAHEAD: usize = 16;

/// A neighbour's number times 4, plus flags. Of a term's entries only the first has any.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct Entry(u32);

impl Entry {
    pub const INVERTS_SPIN: u32 = 1;
    pub const INVERTS_ARM: u32 = 2;

    #[inline(always)]
    pub fn inverts_spin(self) -> bool {
        self.0 & Self::INVERTS_SPIN != 0
    }

    /// On the first entry of a clause: whether the arm is low unless all its entries hold.
    #[inline(always)]
    pub fn inverts_arm(self) -> bool {
        self.0 & Self::INVERTS_ARM != 0
    }
}

/// An edge as its spin sees it. It is low by the parity of its entries or, for a clause, by all
/// of them holding.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Arm {
    pub entries: usize,
    pub is_clause: bool,
    pub shift: usize,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Attempt {
    pub spin: usize,
    /// A uniform fraction of `2^64`.
    pub coin: u64,
}

/// The spins of a group or of one replica, checked to be as many as the entries can name.
pub struct Spins<'a, T>(&'a mut [T]);

impl<T: Copy> Spins<'_, T> {
    #[inline(always)]
    pub fn own(&mut self, spin: usize) -> &mut T {
        &mut self.0[spin]
    }

    #[inline(always)]
    pub fn at(&self, entry: Entry) -> T {
        // SAFETY: the entries of the records that made this slice name spins within it.
        unsafe { *self.0.as_ptr().byte_add((entry.0 & !3) as usize * size_of::<T>() / 4) }
    }

    #[inline(always)]
    pub fn set(&mut self, entry: Entry, value: T) {
        // SAFETY: as in `at`.
        unsafe { *self.0.get_unchecked_mut(entry.0 as usize / 4) = value }
    }

    #[inline(always)]
    pub fn look_at(&self, spin: usize) {
        prefetch(self.0, spin);
    }

    /// Asks for `spin` and its neighbours to be brought into the cache.
    #[inline(always)]
    pub fn look_ahead(&self, records: Records, spin: usize) {
        prefetch(self.0, spin);
        for entry in records.entries(spin) {
            // The flags only move the address within the item.
            let bytes = entry.0 as usize * size_of::<T>() / 4;
            prefetch_address(self.0.as_ptr().wrapping_byte_add(bytes));
        }
    }
}

/// What spins with the same arms and rates share.
#[derive(Clone, Copy)]
pub struct Kind<'a> {
    pub arms: &'a [Arm],
    /// The chance that an attempt succeeds, at each index for an up spin and then for a down one.
    pub thresholds: &'a [u64],
    /// The leading digits of `thresholds`, for packed attempts.
    pub digits: &'a [Digits],
    /// Whether the second half of `thresholds` is the first reversed.
    pub is_symmetric: bool,
}

pub struct OwnedKind {
    pub arms: Vec<Arm>,
    pub thresholds: Vec<u64>,
    pub digits: Vec<Digits>,
    pub is_symmetric: bool,
}

impl OwnedKind {
    #[inline(always)]
    pub fn view(&self) -> Kind<'_> {
        let Self { arms, thresholds, digits, is_symmetric } = self;
        Kind { arms, thresholds, digits, is_symmetric: *is_symmetric }
    }
}

/// The number of arms and of entries in each, if all spins are of one kind whose arms are such
/// terms, with shift 1.
pub type Regular = Option<(usize, usize)>;

/// Evaluates an expression with `$records` whose `regular` is a constant, so that on the common
/// regular models the loops over arms unroll.
macro_rules! with_arms {
    ($sites:expr, $records:ident => $body:expr) => {
        with_arms!($sites, $records in (3, 1) (4, 1) (6, 1) (3, 2) (4, 2) (5, 2) => $body)
    };
    ($sites:expr, $records:ident in $(($degree:literal, $entries:literal))+ => $body:expr) => {
        match $sites.regular {
            $(Some(($degree, $entries)) => {
                let $records = $sites.records(Some(($degree, $entries)));
                $body
            })+
            _ => {
                let $records = $sites.records(None);
                $body
            }
        }
    };
}
pub(crate) use with_arms;

impl Kind<'_> {
    #[inline(always)]
    pub fn degree(&self, regular: Regular) -> usize {
        regular.map_or(self.arms.len(), |(degree, _)| degree)
    }

    #[inline(always)]
    pub fn arm(&self, k: usize, regular: Regular) -> Arm {
        match regular {
            Some((_, entries)) => Arm { entries, is_clause: false, shift: 1 },
            None => self.arms[k],
        }
    }
}

#[derive(Clone, Copy)]
pub struct Records<'a> {
    entries: &'a [Entry],
    heads: &'a [[u32; 4]],
    kinds: &'a [OwnedKind],
    /// The kind of all spins, in a regular model.
    only: Option<Kind<'a>>,
    pub regular: Regular,
}

impl<'a> Records<'a> {
    /// # Safety
    ///
    /// Every entry must name a spin below the number of `heads`.
    #[inline(always)]
    pub unsafe fn new(
        entries: &'a [Entry],
        heads: &'a [[u32; 4]],
        kinds: &'a [OwnedKind],
        regular: Regular,
    ) -> Self {
        Self { entries, heads, kinds, only: regular.map(|_| kinds[0].view()), regular }
    }

    #[inline(always)]
    pub fn spins<T>(self, spins: &'a mut [T]) -> Spins<'a, T> {
        Spins(&mut spins[..self.heads.len()])
    }

    #[inline(always)]
    fn span(self, spin: usize) -> std::ops::Range<usize> {
        match self.regular {
            Some((degree, entries)) => spin * degree * entries..(spin + 1) * degree * entries,
            None => self.heads[spin][0] as usize..self.heads[spin][1] as usize,
        }
    }

    #[inline(always)]
    pub fn entries(self, spin: usize) -> &'a [Entry] {
        &self.entries[self.span(spin)]
    }

    #[inline(always)]
    pub fn kind(self, spin: usize) -> Kind<'a> {
        match self.only {
            Some(kind) => kind,
            None => self.kinds[self.kind_number(spin)].view(),
        }
    }

    #[inline(always)]
    pub fn kind_number(self, spin: usize) -> usize {
        self.heads[spin][2] as usize
    }

    /// Asks for the records of the sites that follow the first of `coming`.
    #[inline(always)]
    pub fn look_ahead(self, coming: &[Attempt]) {
        if self.only.is_none() {
            prefetch(self.heads, coming[3 * LOOKAHEAD].spin);
        }
        self.look_at(coming[2 * LOOKAHEAD].spin);
    }

    /// Asks for the entries of `spin`.
    #[inline(always)]
    pub fn look_at(self, spin: usize) {
        let span = self.span(spin);
        prefetch(self.entries, span.start);
        if !self.regular.is_some_and(|(degree, entries)| (degree * entries).is_power_of_two()) {
            prefetch(self.entries, span.end.wrapping_sub(1));
        }
    }
}
