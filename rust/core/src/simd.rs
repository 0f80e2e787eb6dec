//! Vector arithmetic, compiled for each instruction set and chosen at run time.
//!
//! Kernels are written once over [`Lanes`], whose portable form is their scalar twin. Nothing is
//! fused or reassociated, so every instruction set gives the same bits.

use std::marker::PhantomData;
use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};
use std::sync::LazyLock;

pub use fearless_simd::Simd;
use fearless_simd::prelude::*;
use fearless_simd::{Level, f64x4, f64x8};

/// Lanes in a full vector: one AVX-512 register, two of AVX2 or four of NEON.
pub const WIDE: usize = 8;

/// The best instruction set of this machine, unless `CME_RS_SIMD` asks for a narrower one.
static LEVEL: LazyLock<Level> = LazyLock::new(|| match std::env::var("CME_RS_SIMD").as_deref() {
    Ok("portable") => Level::fallback(),
    #[cfg(target_arch = "x86_64")]
    Ok("avx2") => Level::new().as_avx2().map_or(Level::fallback(), Level::Avx2),
    _ => Level::new(),
});

#[inline(always)]
pub fn level() -> Level {
    #[cfg(test)]
    if let Some(level) = testing::FORCED.get() {
        return level;
    }
    *LEVEL
}

/// The name of the instruction set in use.
pub fn instruction_set() -> &'static str {
    match level() {
        #[cfg(target_arch = "x86_64")]
        Level::Avx512(_) => "avx512",
        #[cfg(target_arch = "x86_64")]
        Level::Avx2(_) => "avx2",
        #[cfg(target_arch = "aarch64")]
        Level::Neon(_) => "neon",
        _ => "portable",
    }
}

/// Evaluates an expression with vector instructions, with `$S` the instruction set. What it calls
/// must be `#[inline(always)]`.
macro_rules! vectorized {
    (@with $token:expr, $set:ty, $($S:ident)? => $kernel:expr) => {{
        $(type $S = $set;)?
        fearless_simd::Simd::vectorize($token, #[inline(always)] || $kernel)
    }};
    ($($S:ident)? => $kernel:expr) => {
        match $crate::simd::level() {
            #[cfg(target_arch = "x86_64")]
            fearless_simd::Level::Avx512(token) => {
                vectorized!(@with token, fearless_simd::Avx512, $($S)? => $kernel)
            }
            #[cfg(target_arch = "x86_64")]
            fearless_simd::Level::Avx2(token) => {
                vectorized!(@with token, fearless_simd::Avx2, $($S)? => $kernel)
            }
            #[cfg(target_arch = "aarch64")]
            fearless_simd::Level::Neon(token) => {
                vectorized!(@with token, fearless_simd::Neon, $($S)? => $kernel)
            }
            _ => {
                let token = fearless_simd::Fallback::new();
                vectorized!(@with token, fearless_simd::Fallback, $($S)? => $kernel)
            }
        }
    };
    ($kernel:expr) => {
        vectorized!(=> $kernel)
    };
}
pub(crate) use vectorized;

/// The proof that the instruction set `S` is there, which vectors need not then carry around.
#[inline(always)]
pub fn token<S: Simd>() -> S {
    // SAFETY: a token has no data. This module is private to the crate, where only `vectorized!`
    // names an instruction set, and only after detecting it.
    unsafe { std::mem::zeroed() }
}

/// Evaluates an expression in a copy of its own for each listed value of a variable, so that
/// loops of that length unroll.
macro_rules! specialized {
    ($name:ident in [$($value:literal),+] => $body:expr) => {
        match $name {
            $($value => {
                let $name = $value;
                $body
            })+
            _ => $body,
        }
    };
}
pub(crate) use specialized;

/// A `for` loop that is written out if the count is a constant of at most 6. The compiler will not
/// unroll an outer loop by itself, though that makes the inner ones constant.
macro_rules! unrolled {
    (for $index:ident in $count:expr, if $is_constant:expr => $body:expr) => {
        $crate::simd::repeat(
            $count,
            $is_constant,
            #[inline(always)]
            |$index| $body,
        )
    };
}
pub(crate) use unrolled;

#[inline(always)]
pub fn repeat(count: usize, is_constant: bool, mut body: impl FnMut(usize)) {
    macro_rules! steps {
        ($($index:literal)+) => {{ $(if count > $index { body($index) })+ }};
    }
    if is_constant && count <= 6 {
        steps!(0 1 2 3 4 5)
    } else {
        for index in 0..count {
            body(index);
        }
    }
}

/// Asks for `values[index]` to be brought into the cache. Any index is allowed.
#[inline(always)]
pub fn prefetch<T>(values: &[T], index: usize) {
    prefetch_address(values.as_ptr().wrapping_add(index))
}

#[inline(always)]
pub fn prefetch_address<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and cannot fault, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast())
    }
}

/// Applies an operation to two arrays of `W` items, as one vector of a listed width or else item
/// by item.
macro_rules! lanewise {
    ($a:ident, $b:ident => $($width:literal: $vector:ident),+ => $wide:expr, $narrow:expr) => {
        match W {
            $($width => {
                let mut out = $a;
                let $a = $vector::<S>::from_slice($crate::simd::token(), &$a.0);
                let $b = $vector::<S>::from_slice($crate::simd::token(), &$b.0);
                $wide.store_slice(&mut out.0);
                out
            })+
            _ => {
                let mut out = $a;
                for l in 0..W {
                    let ($a, $b) = ($a.0[l], $b.0[l]);
                    out.0[l] = $narrow;
                }
                out
            }
        }
    };
}
pub(crate) use lanewise;

/// `W` numbers on which arithmetic acts side by side.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Lanes<S, const W: usize>(pub [f64; W], PhantomData<S>);

impl<S: Simd, const W: usize> Lanes<S, W> {
    pub const ZERO: Self = Self([0.0; W], PhantomData);
    pub const ONE: Self = Self([1.0; W], PhantomData);

    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self::from_fn(|_| value)
    }

    #[inline(always)]
    pub fn from_fn(lane: impl Fn(usize) -> f64) -> Self {
        let mut lanes = Self::ZERO;
        for l in 0..W {
            lanes.0[l] = lane(l);
        }
        lanes
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.max(Self::ZERO - self)
    }

    /// The larger of each pair. Where either is NaN, it may be either.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        let (a, b) = (self, other);
        lanewise!(a, b => 8: f64x8 => a.max(b), if a > b { a } else { b })
    }

    /// A conditional mean, which is 0 where the condition has no weight. Both parts must be
    /// sums of non-negative terms.
    #[inline(always)]
    pub fn given(self, weight: Self) -> Self {
        self / weight.max(Self::splat(f64::MIN_POSITIVE))
    }

    #[inline(always)]
    pub fn total(values: &[Self]) -> Self {
        let Some((&(mut total), rest)) = values.split_first() else { return Self::ZERO };
        for &value in rest {
            total += value;
        }
        total
    }

    #[inline(always)]
    pub fn view(values: &[f64]) -> &[Self] {
        bytemuck::cast_slice(values)
    }

    #[inline(always)]
    pub fn view_mut(values: &mut [f64]) -> &mut [Self] {
        bytemuck::cast_slice_mut(values)
    }
}

/// Four numbers for each lane of a full vector.
pub type Quadruples = [[f64; 4]; WIDE];

#[inline(always)]
fn transposed<S: Simd>(rows: [&[f64]; 4]) -> [f64x4<S>; 4] {
    let (simd, load) = (token(), f64x4::<S>::from_slice);
    let (a, b) = load(simd, rows[0]).interleave(load(simd, rows[2]));
    let (c, d) = load(simd, rows[1]).interleave(load(simd, rows[3]));
    let ((first, second), (third, fourth)) = (a.interleave(c), b.interleave(d));
    [first, second, third, fourth]
}

impl<S: Simd> Lanes<S, WIDE> {
    /// The vectors of the first, second, third and fourth numbers.
    #[inline(always)]
    pub fn unzip(quadruples: &Quadruples) -> [Self; 4] {
        let [a, b, c, d, e, f, g, h] = quadruples;
        let (low, high) = (transposed::<S>([a, b, c, d]), transposed::<S>([e, f, g, h]));
        let mut vectors = [Self::ZERO; 4];
        for v in 0..4 {
            low[v].combine(high[v]).store_slice(&mut vectors[v].0);
        }
        vectors
    }

    /// The reverse of [`Lanes::unzip`].
    #[inline(always)]
    pub fn zip([a, b, c, d]: [Self; 4], quadruples: &mut Quadruples) {
        for half in [0..4, 4..8] {
            let rows =
                [&a.0[half.clone()], &b.0[half.clone()], &c.0[half.clone()], &d.0[half.clone()]];
            let columns = transposed::<S>(rows);
            for l in 0..4 {
                columns[l].store_slice(&mut quadruples[half.start + l]);
            }
        }
    }
}

// SAFETY: a transparent wrapper of an array of floats, for which all zeros is valid.
unsafe impl<S: Simd, const W: usize> bytemuck::Zeroable for Lanes<S, W> {}
// SAFETY: likewise, it has no padding and every bit pattern is valid.
unsafe impl<S: Simd, const W: usize> bytemuck::Pod for Lanes<S, W> {}

macro_rules! arithmetic {
    ($trait:ident $method:ident $(, $assign_trait:ident $assign:ident)?) => {
        impl<S: Simd, const W: usize> $trait for Lanes<S, W> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                let (a, b) = (self, other);
                lanewise!(a, b => 8: f64x8 => a.$method(b), a.$method(b))
            }
        }

        $(impl<S: Simd, const W: usize> $assign_trait for Lanes<S, W> {
            #[inline(always)]
            fn $assign(&mut self, other: Self) {
                *self = self.$method(other);
            }
        })?
    };
}
arithmetic!(Add add, AddAssign add_assign);
arithmetic!(Sub sub, SubAssign sub_assign);
arithmetic!(Mul mul);
arithmetic!(Div div);

#[cfg(test)]
pub mod testing {
    use std::cell::Cell;

    use super::Level;

    thread_local!(pub static FORCED: Cell<Option<Level>> = const { Cell::new(None) });

    /// What `work` gives with each instruction set of this machine, the portable one first.
    pub fn on_every_level<T: Send>(work: impl Fn() -> T + Sync) -> Vec<T> {
        let mut levels = vec![Level::fallback(), Level::new()];
        #[cfg(target_arch = "x86_64")]
        levels.extend(Level::new().as_avx512().and(Level::new().as_avx2()).map(Level::Avx2));
        let run = |level| {
            let pool =
                rayon::ThreadPoolBuilder::new().start_handler(move |_| FORCED.set(Some(level)));
            pool.build().unwrap().install(&work)
        };
        levels.into_iter().map(run).collect()
    }
}
