//! The mean product of two replicas, from which the overlap follows.
//!
//! The square of a noisy mean is biased, but the product of two independent ones is not. So this is
//! the mean product over all pairs of different groups. For its error the groups are dealt at random
//! into a few *pools*, as keeping each apart would take too much memory.

use std::sync::Mutex;

use cme_core::error::{Result, ensure};
use cme_core::monitor::Monitor;
use cme_core::parallel;
use cme_core::random::{Key, below, stream};
use cme_core::records::Estimates;

/// Of replicas that are given as vectors of whole numbers, such as their spins.
pub struct Products {
    pool_of: Vec<u8>,
    /// For each time.
    sums: Vec<Mutex<Sums>>,
}

/// All are whole numbers, so the order of the groups does not matter.
#[derive(Clone)]
struct Sums {
    /// For each pool, its replicas, and the sum over them of each entry.
    pools: Vec<(usize, Vec<i32>)>,
    /// Sums over the groups of the squared size, and of the squared totals of the entries. Squaring
    /// the totals of all replicas also multiplies each group with itself, and these take that out
    /// again.
    own_pairs: u128,
    own_products: u128,
}

/// More pools give a steadier error, and take more memory.
fn pool_count(times: usize, len: usize, groups: usize) -> usize {
    match (times.saturating_mul(len) <= 1 << 23, groups) {
        (true, ..32) => groups,
        (true, _) => 16,
        (false, _) => groups.min(8),
    }
}

impl Products {
    pub fn bytes(times: usize, len: usize, groups: usize) -> f64 {
        groups as f64 + (pool_count(times, len, groups) * (4 * len + 48)) as f64 * times as f64
    }

    /// For vectors of `len` entries.
    pub fn new(times: usize, len: usize, groups: usize, key: &Key) -> Result<Self> {
        ensure!(
            groups > 1,
            "overlap=True multiplies independent replicas, so it needs at least 2; raise replicas"
        );
        let (count, rng) = (pool_count(times, len, groups), &mut stream(key, u64::MAX));
        let mut pool_of: Vec<u8> = (0..groups).map(|group| (group % count) as u8).collect();
        (1..groups).for_each(|group| pool_of.swap(group, below(rng, group + 1)));
        let sums = Sums { pools: vec![(0, vec![0; len]); count], own_pairs: 0, own_products: 0 };
        Ok(Self { pool_of, sums: (0..times).map(|_| Mutex::new(sums.clone())).collect() })
    }

    /// Takes in a group at a time, given the place and the sum over its lanes of each entry. Sums
    /// of 0 may be left out.
    #[inline]
    pub fn add(
        &self,
        (group, time): (usize, usize),
        lanes: usize,
        entries: impl Iterator<Item = (usize, i32)>,
    ) {
        let sums = &mut *self.sums[time].lock().expect("no holder panics");
        let ((replicas, totals), mut products) =
            (&mut sums.pools[usize::from(self.pool_of[group])], 0);
        for (place, own) in entries {
            totals[place] += own;
            products += (own * own) as u64;
        }
        *replicas += lanes;
        sums.own_pairs += (lanes * lanes) as u128;
        sums.own_products += u128::from(products);
    }

    /// The product at each time, divided by the number of spins.
    pub fn estimates(self, spins: usize, monitor: &Monitor) -> Result<Estimates> {
        let all = parallel::map(self.sums, 1, monitor, |sums, _| {
            Ok(sums.into_inner().expect("no holder panics").estimate(spins.max(1) as f64))
        })?;
        let (mean, errors): (_, Vec<_>) = all.into_iter().unzip();
        Ok(Estimates { mean, error: errors.into_iter().flatten().collect() })
    }
}

impl Sums {
    fn estimate(&self, spins: f64) -> (f64, Option<f64>) {
        let count = self.pools.len();
        let (mut overlaps, mut products) = (vec![vec![0.0; count]; count], 0);
        for (a, (first_size, first)) in self.pools.iter().enumerate() {
            for (b, (second_size, second)) in self.pools[..=a].iter().enumerate() {
                let terms = first.iter().zip(second).map(|(&x, &y)| i64::from(x) * i64::from(y));
                let product: i128 = terms.map(i128::from).sum();
                products += if a == b { product } else { 2 * product };
                let overlap = product as f64 / (*first_size as f64 * *second_size as f64 * spins);
                (overlaps[a][b], overlaps[b][a]) = (overlap, overlap);
            }
        }
        let replicas: u128 = self.pools.iter().map(|pool| pool.0 as u128).sum();
        let pairs = (replicas * replicas - self.own_pairs) as f64;
        let mean = (products - self.own_products as i128) as f64 / (pairs * spins);
        (mean, (count >= 4).then(|| error_of_mean_pair(&overlaps)))
    }
}

/// The standard error of the mean of a symmetric table, without its diagonal. Each entry is taken as
/// a part from its row, a part from its column, and a rest of its own (Hoeffding's decomposition).
fn error_of_mean_pair(table: &[Vec<f64>]) -> f64 {
    let (indices, size) = (0..table.len(), table.len() as f64);
    let others = |a: usize| indices.clone().filter(move |&b| b != a);
    // Measuring from one entry keeps equal ones at an error of exactly 0.
    let entry = |a: usize, b: usize| table[a][b] - table[0][1];
    let rows: Vec<f64> = indices.clone().map(|a| others(a).map(|b| entry(a, b)).sum()).collect();
    let mean = rows.iter().sum::<f64>() / (size * (size - 1.0));
    let parts: Vec<f64> =
        rows.iter().map(|row| (row - (size - 1.0) * mean) / (size - 2.0)).collect();
    let pairs = indices.clone().flat_map(|a| others(a).map(move |b| (a, b)));
    let rests = pairs.map(|(a, b)| (entry(a, b) - mean - parts[a] - parts[b]).powi(2));
    let of_rest = rests.sum::<f64>() / (size * (size - 3.0));
    let scatter = parts.iter().map(|part| part * part).sum::<f64>() / (size - 1.0);
    let of_part = (scatter - of_rest / (size - 2.0)).max(0.0);
    (4.0 * of_part / size + 2.0 * of_rest / (size * (size - 1.0))).sqrt()
}
