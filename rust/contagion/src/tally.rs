//! Means and errors of numbers of nodes, over independent replicas.

use cme_core::records::Estimates;

/// The sums over replicas of a count and of its square. They are whole numbers, so the order of the
/// replicas does not matter.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    sum: u128,
    squares: u128,
}

impl Tally {
    #[inline]
    pub fn add(&mut self, count: u32) {
        self.sum += u128::from(count);
        self.squares += u128::from(u64::from(count).pow(2));
    }

    pub fn merged(self, other: Self) -> Self {
        Self { sum: self.sum + other.sum, squares: self.squares + other.squares }
    }
}

/// The shares of the nodes that these tallies have counted. A single replica gives no errors.
pub fn shares(tallies: impl Iterator<Item = Tally>, replicas: usize, nodes: usize) -> Estimates {
    let (mut shares, scale) = (Estimates::default(), replicas as f64 * nodes.max(1) as f64);
    for Tally { sum, squares } in tallies {
        let scatter = (replicas as u128 * squares - sum * sum) as f64;
        shares.mean.push(sum as f64 / scale);
        if replicas > 1 {
            shares.error.push((scatter / (replicas - 1) as f64).sqrt() / scale);
        }
    }
    shares
}
