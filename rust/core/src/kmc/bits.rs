//! Rows of bits, one for each replica of a group, and random ones.

use std::ops::{BitAnd, BitOr, BitXor, Not};

use rand::Rng;

use crate::random::Generator;

#[derive(Debug, Clone, Copy, PartialEq)]
#[repr(transparent)]
pub struct Bits<const W: usize>(pub [u64; W]);

// SAFETY: a transparent wrapper of an array of integers, for which all zeros is valid.
unsafe impl<const W: usize> bytemuck::Zeroable for Bits<W> {}
// SAFETY: likewise, it has no padding and every bit pattern is valid.
unsafe impl<const W: usize> bytemuck::Pod for Bits<W> {}

impl<const W: usize> Bits<W> {
    pub const NONE: Self = Self([0; W]);
    pub const ALL: Self = Self([!0; W]);

    #[inline(always)]
    pub fn splat(word: u64) -> Self {
        Self([word; W])
    }

    #[inline(always)]
    pub fn all_if(condition: bool) -> Self {
        Self::splat(u64::from(condition).wrapping_neg())
    }

    /// The first `lanes` bits.
    pub fn first(lanes: usize) -> Self {
        Self(std::array::from_fn(|w| ((1u128 << lanes.saturating_sub(64 * w).min(64)) - 1) as u64))
    }

    #[inline(always)]
    pub fn count(self) -> u32 {
        self.0.iter().map(|word| word.count_ones()).sum()
    }

    #[inline(always)]
    fn zip(mut self, other: Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        for w in 0..W {
            self.0[w] = combine(self.0[w], other.0[w]);
        }
        self
    }

    #[inline(always)]
    fn map(self, change: impl Fn(u64) -> u64) -> Self {
        self.zip(self, |word, _| change(word))
    }
}

macro_rules! bitwise {
    ($($trait:ident $method:ident),+) => {$(
        impl<const W: usize> $trait for Bits<W> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, u64::$method)
            }
        }
    )+};
}
bitwise!(BitAnd bitand, BitOr bitor, BitXor bitxor);

impl<const W: usize> Not for Bits<W> {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        self.map(u64::not)
    }
}

/// `W` xoshiro256++ generators side by side.
pub struct WideGenerator<const W: usize>([Bits<W>; 4]);

impl<const W: usize> WideGenerator<W> {
    pub fn new(seeder: &mut Generator) -> Self {
        Self(std::array::from_fn(|_| Bits(std::array::from_fn(|_| seeder.next_u64()))))
    }

    #[inline(always)]
    pub fn next(&mut self) -> Bits<W> {
        let [a, b, c, d] = self.0;
        let output =
            a.zip(d, u64::wrapping_add).map(|sum| sum.rotate_left(23)).zip(a, u64::wrapping_add);
        let (ac, bd) = (a ^ c, b ^ d);
        self.0 =
            [a ^ bd, b ^ ac, ac ^ b.map(|word| word << 17), bd.map(|word| word.rotate_left(45))];
        output
    }
}

/// A probability as a fraction of `2^64`.
pub fn threshold(probability: f64) -> u64 {
    (probability * 2f64.powi(64)) as u64
}

/// 64 independent bits, each 1 with probability `chance`.
pub fn bernoulli_word(chance: f64, rng: &mut Generator) -> u64 {
    if chance >= 1.0 {
        return !0;
    }
    // Each lane takes the digit at which it first draws a 1: the k-th, with probability 2^-k.
    let (mut digits, mut undecided, mut word) = (threshold(chance), !0u64, 0);
    while undecided != 0 && digits != 0 {
        let takers = undecided & rng.next_u64();
        word |= if digits >> 63 == 1 { takers } else { 0 };
        undecided ^= takers;
        digits <<= 1;
    }
    word
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::random::stream;

    #[test]
    fn each_lane_of_the_wide_generator_is_xoshiro() {
        let mut wide = WideGenerator::<4>::new(&mut stream(&[1; 32], 0));
        let mut twins: [Generator; 4] = std::array::from_fn(|lane| {
            Generator::from_seed(bytemuck::cast(wide.0.map(|part| part.0[lane].to_le())))
        });
        for _ in 0..100 {
            assert_eq!(wide.next().0, twins.each_mut().map(|twin| twin.next_u64()));
        }
    }

    #[test]
    fn bernoulli_words_have_the_asked_density() {
        let rng = &mut stream(&[2; 32], 0);
        for chance in [0.0, 0.003, 0.3, 0.5, 0.97, 1.0] {
            let ones: u32 = (0..10_000).map(|_| bernoulli_word(chance, rng).count_ones()).sum();
            let spread = (640_000.0 * chance * (1.0 - chance)).sqrt();
            assert!((f64::from(ones) - 640_000.0 * chance).abs() <= 4.0 * spread);
        }
    }
}
