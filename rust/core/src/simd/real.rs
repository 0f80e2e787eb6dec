//! The two precisions in which equations are solved.

use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use bytemuck::Pod;
use fearless_simd::prelude::{Select, SimdBase, SimdCombine, SimdSplit};
use fearless_simd::{f32x4, f32x8, f64x4, f64x8};

use super::{Simd, WIDE};

pub trait Arithmetic:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
}

impl<T: Copy + Add<Output = T> + Sub<Output = T> + Mul<Output = T> + Div<Output = T>> Arithmetic
    for T
{
}

/// Four numbers for each lane of a full vector.
pub type Quadruples<T> = [[T; 4]; WIDE];

/// `f32` or `f64`.
pub trait Real:
    Arithmetic + AddAssign + SubAssign + PartialOrd + Default + Pod + Send + Sync + Into<f64>
{
    const IS_SINGLE: bool = size_of::<Self>() == 4;
    const ZERO: Self;
    const ONE: Self;
    const MIN_POSITIVE: Self;

    /// [`WIDE`] of them in registers.
    type Vector<S: Simd>: Arithmetic;

    /// One that threads may share.
    type Atomic: Sync;

    /// The nearest to a double.
    fn of(value: f64) -> Self;

    #[inline(always)]
    fn double(self) -> f64 {
        self.into()
    }

    fn load<S: Simd>(values: &[Self]) -> Self::Vector<S>;

    fn store<S: Simd>(vector: Self::Vector<S>, values: &mut [Self]);

    fn larger<S: Simd>(a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;

    fn smaller<S: Simd>(a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;

    /// In each lane: the first and the second, or the second and the first where `swap` is positive.
    fn pairs<S: Simd>(vectors: [Self::Vector<S>; 2], swap: Self::Vector<S>) -> [[Self; 2]; WIDE];

    /// The vectors of the first, second, third and fourth numbers of each lane.
    fn unzip<S: Simd>(quadruples: &Quadruples<Self>) -> [Self::Vector<S>; 4];

    /// The reverse of [`Real::unzip`].
    fn zip<S: Simd>(vectors: [Self::Vector<S>; 4], quadruples: &mut Quadruples<Self>);

    fn read(atomic: &Self::Atomic) -> Self;

    fn write(self, atomic: &Self::Atomic);

    /// `exp(-self)` for `self >= 0`, to the last few bits, in operations that vectors have.
    fn exp_of_minus(self) -> Self;
}

/// Transposes four vectors of four numbers.
macro_rules! transposed {
    ($rows:expr) => {{
        let [a, b, c, d] = $rows;
        let ((a, c), (b, d)) = (a.interleave(c), b.interleave(d));
        let ((first, second), (third, fourth)) = (a.interleave(b), c.interleave(d));
        [first, second, third, fourth]
    }};
}

macro_rules! real {
    ($real:ident, $vector:ident, $half:ident, $atomic:ident, $ln_2:expr, $underflow:expr) => {
        const ZERO: Self = 0.0;
        const ONE: Self = 1.0;
        const MIN_POSITIVE: Self = $real::MIN_POSITIVE;

        type Vector<S: Simd> = $vector<S::Token>;
        type Atomic = $atomic;

        #[inline(always)]
        fn of(value: f64) -> Self {
            value as Self
        }

        #[inline(always)]
        fn load<S: Simd>(values: &[Self]) -> Self::Vector<S> {
            $vector::from_slice(S::token(), values)
        }

        #[inline(always)]
        fn store<S: Simd>(vector: Self::Vector<S>, values: &mut [Self]) {
            vector.store_slice(values)
        }

        #[inline(always)]
        fn larger<S: Simd>(a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S> {
            a.max(b)
        }

        #[inline(always)]
        fn smaller<S: Simd>(a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S> {
            a.min(b)
        }

        #[inline(always)]
        fn pairs<S: Simd>(
            [a, b]: [Self::Vector<S>; 2],
            swap: Self::Vector<S>,
        ) -> [[Self; 2]; WIDE] {
            let (swaps, mut pairs) = (swap.simd_gt(0.0), [[0.0; 2]; WIDE]);
            let (low, high) = swaps.select(b, a).interleave(swaps.select(a, b));
            low.store_slice(pairs[..WIDE / 2].as_flattened_mut());
            high.store_slice(pairs[WIDE / 2..].as_flattened_mut());
            pairs
        }

        #[inline(always)]
        fn unzip<S: Simd>([a, b, c, d, e, f, g, h]: &Quadruples<Self>) -> [Self::Vector<S>; 4] {
            let (simd, load) = (S::token(), $half::from_slice);
            let low = transposed!([load(simd, a), load(simd, b), load(simd, c), load(simd, d)]);
            let high = transposed!([load(simd, e), load(simd, f), load(simd, g), load(simd, h)]);
            [
                low[0].combine(high[0]),
                low[1].combine(high[1]),
                low[2].combine(high[2]),
                low[3].combine(high[3]),
            ]
        }

        #[inline(always)]
        fn zip<S: Simd>([a, b, c, d]: [Self::Vector<S>; 4], quadruples: &mut Quadruples<Self>) {
            let (a, b, c, d) = (a.split(), b.split(), c.split(), d.split());
            let (low, high) =
                (transposed!([a.0, b.0, c.0, d.0]), transposed!([a.1, b.1, c.1, d.1]));
            for l in 0..4 {
                low[l].store_slice(&mut quadruples[l]);
                high[l].store_slice(&mut quadruples[4 + l]);
            }
        }

        #[inline(always)]
        fn read(atomic: &$atomic) -> Self {
            Self::from_bits(atomic.load(Relaxed))
        }

        #[inline(always)]
        fn write(self, atomic: &$atomic) {
            atomic.store(self.to_bits(), Relaxed)
        }

        #[inline(always)]
        fn exp_of_minus(self) -> Self {
            // Adding this rounds to an integer, and leaves that in the low bits.
            const ROUNDER: $real = (3u64 << ($real::MANTISSA_DIGITS - 2)) as $real;
            // ln 2 in two parts, of which the first times any exponent is exact.
            const LN_2: [$real; 2] = $ln_2;
            let y = if self < $underflow { -self } else { 0.0 };
            let rounded = y * std::$real::consts::LOG2_E + ROUNDER;
            let exponent = rounded - ROUNDER;
            let r = y - exponent * LN_2[0] - exponent * LN_2[1];
            // Taylor's series, grouped so that few operations wait for another.
            let (r2, r4) = (r * r, (r * r) * (r * r));
            let four = |[a, b, c, d]: [Self; 4]| {
                (1.0 / a + r * (1.0 / b)) + r2 * (1.0 / c + r * (1.0 / d))
            };
            let mut high = four([24.0, 120.0, 720.0, 5040.0]);
            if !Self::IS_SINGLE {
                high += r4
                    * (four([40320.0, 362880.0, 3628800.0, 39916800.0]) + r4 * (1.0 / 479001600.0));
            }
            let power = (rounded.to_bits() << ($real::MANTISSA_DIGITS - 1))
                .wrapping_add(Self::ONE.to_bits());
            if self < $underflow {
                (four([1.0, 1.0, 2.0, 6.0]) + r4 * high) * Self::from_bits(power)
            } else {
                0.0
            }
        }
    };
}

impl Real for f32 {
    real!(f32, f32x8, f32x4, AtomicU32, [0.69314575, 1.4286068e-6], 87.0);
}

impl Real for f64 {
    real!(f64, f64x8, f64x4, AtomicU64, [0.693145751953125, 1.4286068203094173e-6], 708.0);
}
