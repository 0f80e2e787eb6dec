//! Vector arithmetic, compiled for each instruction set and chosen at run time.
//!
//! Kernels are written once, over [`Lanes`] or as plain loops. Nothing is fused or reassociated, so
//! every instruction set gives the same bits.

mod lanes;
mod number;
mod real;

use std::cell::Cell;
use std::sync::LazyLock;

pub use fearless_simd as backend;
use fearless_simd::{Fallback, Level};
pub use lanes::{Lanes, lanewise};
pub use number::Number;
pub use real::{Quadruples, Real};

/// Lanes in a full vector. In double precision that is one AVX-512 register, two of AVX2 or four of
/// NEON.
pub const WIDE: usize = 8;

/// An instruction set that this processor has.
///
/// # Safety
///
/// An implementing type must be nameable only where `Token`'s instructions have been detected.
/// [`vectorized!`] declares one inside each branch of its test.
pub unsafe trait Simd: Copy + Send + Sync + 'static {
    type Token: fearless_simd::Simd;

    /// Whether kernels are compiled again for each common case, such as a small fixed degree. The
    /// portable set goes without: few machines run it, and its copies would be half of the compile
    /// time.
    const IS_TUNED: bool = true;

    /// The value by which `fearless_simd` knows that the instructions were detected. Making it from
    /// the type alone spares every vector from carrying one.
    #[inline(always)]
    fn token() -> Self::Token {
        // SAFETY: a token has no data, and the trait's contract is what it stands for.
        unsafe { std::mem::zeroed() }
    }
}

#[derive(Clone, Copy)]
pub struct Portable;

// SAFETY: it uses no special instruction.
unsafe impl Simd for Portable {
    type Token = Fallback;
    const IS_TUNED: bool = false;
}

/// The best instruction set of this machine, unless `CME_RS_SIMD` asks for a narrower one.
static LEVEL: LazyLock<Level> = LazyLock::new(|| match std::env::var("CME_RS_SIMD").as_deref() {
    Ok("portable") => Level::fallback(),
    #[cfg(target_arch = "x86_64")]
    Ok("avx2") => Level::new().as_avx2().map_or(Level::fallback(), Level::Avx2),
    _ => Level::new(),
});

thread_local!(static FORCED: Cell<Option<Level>> = const { Cell::new(None) });

#[inline]
pub fn level() -> Level {
    FORCED.get().unwrap_or_else(|| *LEVEL)
}

/// What `work` gives with each instruction set of this machine, the portable one first.
pub fn on_every_level<T: Send>(work: impl Fn() -> T + Sync) -> Vec<T> {
    let levels = [
        Some(Level::fallback()),
        Some(Level::new()),
        #[cfg(target_arch = "x86_64")]
        Level::new().as_avx512().and(Level::new().as_avx2()).map(Level::Avx2),
    ];
    let run = |level| {
        let pool = rayon::ThreadPoolBuilder::new().start_handler(move |_| FORCED.set(Some(level)));
        pool.build().expect("a test can start threads").install(&work)
    };
    levels.into_iter().flatten().map(run).collect()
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
#[macro_export]
macro_rules! vectorized {
    (@with $token:expr, $set:ident, $($S:ident)? => $kernel:expr) => {{
        $(
            #[derive(Clone, Copy)]
            struct $S;
            // SAFETY: the type is local to this block, which holds a token of the set.
            unsafe impl $crate::simd::Simd for $S {
                type Token = $crate::simd::backend::$set;
            }
        )?
        $crate::simd::backend::Simd::vectorize($token, #[inline(always)] || $kernel)
    }};
    ($($S:ident)? => $kernel:expr) => {
        match $crate::simd::level() {
            #[cfg(target_arch = "x86_64")]
            $crate::simd::backend::Level::Avx512(token) => {
                $crate::vectorized!(@with token, Avx512, $($S)? => $kernel)
            }
            #[cfg(target_arch = "x86_64")]
            $crate::simd::backend::Level::Avx2(token) => {
                $crate::vectorized!(@with token, Avx2, $($S)? => $kernel)
            }
            #[cfg(target_arch = "aarch64")]
            $crate::simd::backend::Level::Neon(token) => {
                $crate::vectorized!(@with token, Neon, $($S)? => $kernel)
            }
            _ => {
                $(type $S = $crate::simd::Portable;)?
                $kernel
            }
        }
    };
    ($kernel:expr) => {
        $crate::vectorized!(=> $kernel)
    };
}
pub use vectorized;

/// Evaluates an expression in a copy of its own for each listed value of a variable, so that
/// loops of that length unroll.
#[macro_export]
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
pub use specialized;

/// A `for` loop that is written out if the count is a constant of at most `$most`, itself at most 6.
/// The compiler will not unroll an outer loop by itself, though that makes the inner ones constant.
///
/// The body is compiled `$most + 1` times before the count is known, so keep `$most` as low as it
/// can be: these copies are much of the time to build.
#[macro_export]
macro_rules! unrolled {
    (for $index:ident in $count:expr, up to $most:expr, if $is_constant:expr => $body:expr) => {
        $crate::simd::repeat::<{ $most }>(
            $count,
            $is_constant,
            #[inline(always)]
            |$index| $body,
        )
    };
}
pub use unrolled;

#[inline(always)]
pub fn repeat<const MOST: usize>(count: usize, is_constant: bool, mut body: impl FnMut(usize)) {
    const { assert!(MOST <= 6) };
    macro_rules! steps {
        ($($index:literal)+) => {{ $(if const { MOST > $index } { if count > $index { body($index) } })+ }};
    }
    if is_constant && count <= MOST {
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
    #[cfg(target_arch = "aarch64")]
    // SAFETY: likewise. The intrinsic for this instruction is not yet stable.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{0}]", in(reg) _address, options(nostack, readonly, preserves_flags))
    }
}
