//! Short vectors of numbers. Each place in a vector is a *lane*. The portable instruction set does
//! the same operations one number at a time, and tests hold the others to its results.

use std::marker::PhantomData;
use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};

use super::{Number, Quadruples, Real, Simd, WIDE};

/// Applies an operation to two arrays of `W` items, as one vector of a listed width or else item
/// by item.
#[macro_export]
macro_rules! lanewise {
    ($a:ident, $b:ident => $($width:literal: $vector:ident),+ => $wide:expr, $narrow:expr) => {
        match W {
            $($width => {
                let mut out = $a;
                let $a = $vector::from_slice(S::token(), &$a.0);
                let $b = $vector::from_slice(S::token(), &$b.0);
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
pub use lanewise;

/// `W` numbers on which arithmetic acts side by side.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Lanes<S, T, const W: usize>(pub [T; W], PhantomData<S>);

/// Applies an operation to two [`Lanes`], as one vector if they fill it and else number by number.
macro_rules! side_by_side {
    ($a:ident, $b:ident => $wide:expr, $narrow:expr) => {{
        let mut out = $a;
        if W == WIDE {
            let ($a, $b) = (T::load::<S>(&$a.0), T::load::<S>(&$b.0));
            T::store::<S>($wide, &mut out.0);
        } else {
            for l in 0..W {
                let ($a, $b) = ($a.0[l], $b.0[l]);
                out.0[l] = $narrow;
            }
        }
        out
    }};
}

impl<S: Simd, T: Real, const W: usize> Lanes<S, T, W> {
    pub const ZERO: Self = Self([T::ZERO; W], PhantomData);
    pub const ONE: Self = Self([T::ONE; W], PhantomData);

    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([T::of(value); W], PhantomData)
    }

    #[inline(always)]
    pub fn from_fn(lane: impl Fn(usize) -> T) -> Self {
        let mut lanes = Self::ZERO;
        for l in 0..W {
            lanes.0[l] = lane(l);
        }
        lanes
    }

    #[inline(always)]
    pub fn doubles(self) -> [f64; W] {
        self.0.map(T::double)
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Number::abs(self)
    }

    /// The larger of each pair. Where either is NaN, it may be either.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        let (a, b) = (self, other);
        side_by_side!(a, b => T::larger::<S>(a, b), if a > b { a } else { b })
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        let (a, b) = (self, other);
        side_by_side!(a, b => T::smaller::<S>(a, b), if a < b { a } else { b })
    }

    /// A conditional mean, which is 0 where the condition has no weight. Both parts must be
    /// sums of non-negative terms.
    #[inline(always)]
    pub fn given(self, weight: Self) -> Self {
        self / weight.max(Self([T::MIN_POSITIVE; W], PhantomData))
    }

    #[inline(always)]
    pub fn total(values: &[Self]) -> Self {
        Number::total(values)
    }

    #[inline(always)]
    pub fn view(values: &[T]) -> &[Self] {
        bytemuck::cast_slice(values)
    }

    #[inline(always)]
    pub fn view_mut(values: &mut [T]) -> &mut [Self] {
        bytemuck::cast_slice_mut(values)
    }
}

impl<S: Simd, T: Real> Lanes<S, T, WIDE> {
    /// The vectors of the first, second, third and fourth numbers.
    #[inline(always)]
    pub fn unzip(quadruples: &Quadruples<T>) -> [Self; 4] {
        let (vectors, mut lanes) = (T::unzip::<S>(quadruples), [Self::ZERO; 4]);
        for v in 0..4 {
            T::store::<S>(vectors[v], &mut lanes[v].0);
        }
        lanes
    }

    /// The reverse of [`Lanes::unzip`].
    #[inline(always)]
    pub fn zip([a, b, c, d]: [Self; 4], quadruples: &mut Quadruples<T>) {
        let vectors =
            [T::load::<S>(&a.0), T::load::<S>(&b.0), T::load::<S>(&c.0), T::load::<S>(&d.0)];
        T::zip::<S>(vectors, quadruples)
    }
}

// SAFETY: a transparent wrapper of an array of floats, for which all zeros is valid.
unsafe impl<S: Simd, T: Real, const W: usize> bytemuck::Zeroable for Lanes<S, T, W> {}
// SAFETY: likewise, it has no padding and every bit pattern is valid.
unsafe impl<S: Simd, T: Real, const W: usize> bytemuck::Pod for Lanes<S, T, W> {}

macro_rules! arithmetic {
    ($trait:ident $method:ident $(, $assign_trait:ident $assign:ident)?) => {
        impl<S: Simd, T: Real, const W: usize> $trait for Lanes<S, T, W> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                let (a, b) = (self, other);
                side_by_side!(a, b => a.$method(b), a.$method(b))
            }
        }

        $(impl<S: Simd, T: Real, const W: usize> $assign_trait for Lanes<S, T, W> {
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

impl<S: Simd, T: Real, const W: usize> Number for Lanes<S, T, W> {
    const ZERO: Self = Self::ZERO;
    const ONE: Self = Self::ONE;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self::splat(value)
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        self.max(other)
    }

    #[inline(always)]
    fn given(self, weight: Self) -> Self {
        self.given(weight)
    }
}
