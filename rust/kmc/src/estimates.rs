//! Means over the replicas, with standard errors from the scatter of the independent groups.

use std::sync::Mutex;

use cme_core::records::Estimates;

/// The standard error of a mean over `count` replicas in groups of any sizes. `squares` is the sum
/// over the groups of `(group's total - its size * overall mean)^2`, and `squared_sizes` that of
/// their squared sizes. With equal groups the divisor gives the usual factor `G / (G - 1)`. With
/// unequal ones it keeps the variance unbiased, if the replicas are independent.
fn standard_error(squares: f64, count: f64, squared_sizes: f64) -> f64 {
    (squares.max(0.0) / (count * count - squared_sizes)).sqrt()
}

/// Sums over groups of one observable, each weighted by its size.
#[derive(Debug, Clone, Copy, Default)]
pub struct Moments {
    /// The first group's mean. The others are measured from it, so that equal replicas give an
    /// error of exactly 0.
    origin: f64,
    count: f64,
    /// The sum over the groups of `size * (mean - origin)`.
    excess: f64,
    /// The sums over the groups of `size^2 * (mean - origin)^k`, for `k` = 0, 1 and 2.
    powers: [f64; 3],
}

impl Moments {
    /// Takes in a group of `size` replicas with this mean.
    pub fn add(&mut self, mean: f64, size: usize) {
        let size = size as f64;
        self.merge(&Self {
            origin: mean,
            count: size,
            excess: 0.0,
            powers: [size * size, 0.0, 0.0],
        });
    }

    pub fn merge(&mut self, other: &Self) {
        if self.count == 0.0 {
            self.origin = other.origin;
        }
        let (shift, [a, b, c]) = (other.origin - self.origin, other.powers);
        self.count += other.count;
        self.excess += other.excess + shift * other.count;
        let powers = [a, b + shift * a, c + shift * (2.0 * b + shift * a)];
        self.powers = [0, 1, 2].map(|k| self.powers[k] + powers[k]);
    }
}

impl<'a> FromIterator<&'a Moments> for Estimates {
    fn from_iter<I: IntoIterator<Item = &'a Moments>>(all: I) -> Self {
        let mut estimates = Self::default();
        for &Moments { origin, count, excess, powers: [a, b, c] } in all {
            let shift = excess / count;
            estimates.mean.push(origin + shift);
            let squares = c - shift * (2.0 * b - shift * a);
            estimates.error.extend((count * count > a).then(|| standard_error(squares, count, a)));
        }
        estimates
    }
}

/// Sums over the groups of the number of lanes in which a spin is down, for each time and spin.
/// `larger` sums it over only those groups that have one replica more than the rest, which the
/// error needs. All are whole numbers, so the order in which threads add them does not matter.
pub struct CountSums {
    sums: Vec<f64>,
    squares: Vec<f64>,
    larger: Vec<u32>,
    replicas: usize,
    groups: usize,
}

/// The sums of one row of counts.
pub type Row<'a> = Mutex<(&'a mut [f64], &'a mut [f64], &'a mut [u32])>;

impl CountSums {
    pub fn new(len: usize, replicas: usize, groups: usize) -> Self {
        let larger = vec![0; if replicas.is_multiple_of(groups) { 0 } else { len }];
        Self { sums: vec![0.0; len], squares: vec![0.0; len], larger, replicas, groups }
    }

    /// Rows of this width, which threads can add to.
    pub fn rows(&mut self, width: usize) -> Vec<Row<'_>> {
        let mut larger = self.larger.chunks_mut(width.max(1));
        let rows = self.sums.chunks_mut(width.max(1)).zip(self.squares.chunks_mut(width.max(1)));
        rows.map(|(sums, squares)| Mutex::new((sums, squares, larger.next().unwrap_or_default())))
            .collect()
    }

    pub fn add(row: &Row, counts: &[u16], is_larger: bool) {
        let (sums, squares, larger) = &mut *row.lock().expect("no holder panics");
        for ((sum, square), &count) in sums.iter_mut().zip(squares.iter_mut()).zip(counts) {
            *sum += f64::from(count);
            *square += f64::from(count).powi(2);
        }
        if is_larger {
            larger.iter_mut().zip(counts).for_each(|(sum, &count)| *sum += u32::from(count));
        }
    }

    /// The mean and the error of each spin's value, given that the counts were of down spins.
    pub fn magnetizations(self) -> Estimates {
        let mut estimates = self.shares();
        estimates.mean.iter_mut().for_each(|down| *down = 1.0 - 2.0 * *down);
        estimates.error.iter_mut().for_each(|error| *error *= 2.0);
        estimates
    }

    /// The share of the replicas that each count is, and its error.
    pub fn shares(mut self) -> Estimates {
        let (count, small) = (self.replicas as f64, (self.replicas / self.groups) as f64);
        let large = (self.replicas % self.groups) as f64;
        let sizes = self.groups as f64 * small * small + large * (2.0 * small + 1.0);
        for (index, (sum, square)) in self.sums.iter_mut().zip(&mut self.squares).enumerate() {
            let (share, mixed) = (
                *sum / count,
                small * *sum + self.larger.get(index).map_or(0.0, |&sum| sum.into()),
            );
            *square = standard_error(*square - share * (2.0 * mixed - share * sizes), count, sizes);
            *sum = share;
        }
        Estimates {
            mean: self.sums,
            error: if self.groups > 1 { self.squares } else { Vec::new() },
        }
    }
}
