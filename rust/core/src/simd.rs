//! Vector arithmetic, compiled for each instruction set and chosen at run time.
//!
//! Kernels are written once over [`Lanes`], so one lane is their scalar twin. Nothing is fused or
//! reassociated, so every instruction set gives the same bits.

use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};
use std::sync::LazyLock;

use pulp::Arch;

/// Lanes in a full vector: one AVX-512 register, two of AVX2 or four of NEON.
pub const WIDE: usize = 8;

/// The best instruction set of this machine, unless `CME_RS_SIMD` asks for a narrower one.
static ARCH: LazyLock<Arch> = LazyLock::new(|| match std::env::var("CME_RS_SIMD").as_deref() {
    Ok("portable") => Arch::Scalar,
    #[cfg(target_arch = "x86_64")]
    Ok("avx2") => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
    _ => Arch::new(),
});

/// The name of the instruction set in use.
pub fn instruction_set() -> &'static str {
    match *ARCH {
        #[cfg(target_arch = "x86_64")]
        Arch::V4(_) => "avx512",
        #[cfg(target_arch = "x86_64")]
        Arch::V3(_) => "avx2",
        #[cfg(target_arch = "aarch64")]
        Arch::Neon(_) => "neon",
        _ => "portable",
    }
}

#[inline(always)]
pub fn dispatch<T>(kernel: impl FnOnce() -> T) -> T {
    ARCH.dispatch(kernel)
}

/// Evaluates an expression with vector instructions. What it calls must be `#[inline(always)]`.
macro_rules! vectorized {
    ($kernel:expr) => {
        $crate::simd::dispatch(
            #[inline(always)]
            || $kernel,
        )
    };
}
pub(crate) use vectorized;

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

/// Asks for `values[index]` to be brought into the cache. Any index is allowed.
#[inline(always)]
pub fn prefetch<T>(values: &[T], index: usize) {
    let _address = values.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and cannot fault, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast())
    }
}

/// `W` numbers on which arithmetic acts side by side.
#[derive(Debug, Clone, Copy, PartialEq)]
#[repr(transparent)]
pub struct Lanes<const W: usize>(pub [f64; W]);

impl<const W: usize> Lanes<W> {
    pub const ZERO: Self = Self([0.0; W]);
    pub const ONE: Self = Self([1.0; W]);

    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([value; W])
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
        Self::from_fn(|l| self.0[l].abs())
    }

    /// The larger of each pair, or the lane of `self` if either is NaN.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self::from_fn(|l| if other.0[l] > self.0[l] { other.0[l] } else { self.0[l] })
    }

    /// A conditional mean, which is 0 where the condition has no weight. Both parts must be
    /// sums of non-negative terms.
    #[inline(always)]
    pub fn given(self, weight: Self) -> Self {
        self / weight.max(Self::splat(f64::MIN_POSITIVE))
    }

    #[inline(always)]
    pub fn total(values: &[Self]) -> Self {
        let mut total = Self::ZERO;
        for &value in values {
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

// SAFETY: a transparent wrapper of an array of floats, for which all zeros is valid.
unsafe impl<const W: usize> bytemuck::Zeroable for Lanes<W> {}
// SAFETY: likewise, it has no padding and every bit pattern is valid.
unsafe impl<const W: usize> bytemuck::Pod for Lanes<W> {}

macro_rules! lanewise {
    ($trait:ident $method:ident $(, $assign_trait:ident $assign:ident)?) => {
        impl<const W: usize> $trait for Lanes<W> {
            type Output = Self;

            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                for l in 0..W {
                    self.0[l] = self.0[l].$method(other.0[l]);
                }
                self
            }
        }

        $(impl<const W: usize> $assign_trait for Lanes<W> {
            #[inline(always)]
            fn $assign(&mut self, other: Self) {
                *self = self.$method(other);
            }
        })?
    };
}
lanewise!(Add add, AddAssign add_assign);
lanewise!(Sub sub, SubAssign sub_assign);
lanewise!(Mul mul);
lanewise!(Div div);
