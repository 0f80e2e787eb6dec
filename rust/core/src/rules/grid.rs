//! Numbers the values of a spin's local field, so that a rate becomes a table.
//!
//! Each of the spin's edges is an [`Arm`](super::Arm), which is either high or low. The table's
//! index is the sum of the *shifts* of the low arms. Equal couplings get shifts 1, 1, 1, ..., so
//! that the index counts them. Couplings on a grid get their multiples of its spacing, and
//! unrelated ones 1, 2, 4, ..., which is plain enumeration. An arc that leads away from the spin
//! has shift 0.

use super::{Profile, snap};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FieldGrid {
    pub shifts: Vec<u32>,
}

impl FieldGrid {
    /// The smallest numbering, if it has at most `limit` entries.
    pub fn new(profile: &Profile, limit: usize) -> Option<Self> {
        let gaps: Vec<f64> = profile.arms.iter().map(|arm| arm.gap()).collect();
        let (idle, gaps) = gaps.split_at(gaps.len() - profile.degree());
        let candidates = [Self::on_common_grid(gaps, limit), Self::by_counts(gaps, limit)];
        let grid = |Self { shifts }| Self { shifts: [vec![0; idle.len()], shifts].concat() };
        candidates.into_iter().flatten().map(grid).min_by_key(Self::size)
    }

    /// Mixed radix, with one digit for each group of equal gaps.
    pub fn by_counts<G: PartialEq>(gaps: &[G], limit: usize) -> Option<Self> {
        let (mut shifts, mut size) = (Vec::with_capacity(gaps.len()), 1usize);
        for group in gaps.chunk_by(|a, b| a == b) {
            shifts.extend(group.iter().map(|_| size as u32));
            size = Some(size * (group.len() + 1)).filter(|&size| size <= limit)?;
        }
        Some(Self { shifts })
    }

    /// The ascending gaps as multiples of one spacing, up to rounding.
    pub fn on_common_grid(gaps: &[f64], limit: usize) -> Option<Self> {
        let (smallest, total) = (*gaps.first()?, gaps.iter().sum::<f64>());
        let mut parts = 1.0;
        for gap in gaps {
            let room = (limit - 1) as f64 * smallest / (total * parts);
            parts *= denominator(gap / smallest * parts, room)?;
        }
        Some(Self {
            shifts: gaps.iter().map(|gap| (gap / smallest * parts).round() as u32).collect(),
        })
    }

    /// The numbering for a rate that ignores the field.
    pub fn constant(degree: usize) -> Self {
        Self { shifts: vec![0; degree] }
    }

    /// The number of table entries.
    pub fn size(&self) -> usize {
        1 + self.shifts.iter().map(|&shift| shift as usize).sum::<usize>()
    }

    /// The cost of a pass that takes in the edges one by one: for each edge, the number of indices
    /// that the edges before it span.
    pub fn work(&self) -> usize {
        let sizes = self
            .shifts
            .iter()
            .scan(1, |size, &shift| Some(std::mem::replace(size, *size + shift as usize)));
        sizes.sum()
    }

    /// For each index that the edges can reach, `start` plus what each edge `k` adds there:
    /// `parts(k)[0]` if it is high, and `parts(k)[1]` if it is low.
    pub fn sums(&self, start: f64, parts: impl Fn(usize) -> [f64; 2]) -> Vec<Option<f64>> {
        let mut sums = Vec::with_capacity(self.size());
        sums.push(Some(start));
        for (k, &shift) in self.shifts.iter().enumerate() {
            let (before, shift, [high, low]) = (sums.len(), shift as usize, parts(k));
            sums.resize(before + shift, None);
            for index in (0..before).rev() {
                let Some(sum) = sums[index] else { continue };
                sums[index] = Some(sum + high);
                sums[index + shift].get_or_insert(sum + low);
            }
        }
        sums
    }

    /// The local field at each index that the edges can reach.
    pub fn fields(&self, profile: &Profile) -> Vec<Option<f64>> {
        let sums = self.sums(profile.field, |k| profile.arms[k].biases);
        let field_bound = profile.field_bound();
        sums.into_iter().map(|sum| sum.map(|field| snap(field, field_bound))).collect()
    }
}

/// The least integer, up to `limit`, that makes `ratio` whole: by continued fractions.
fn denominator(ratio: f64, limit: f64) -> Option<f64> {
    let (mut previous, mut current, mut rest) = (0.0, 1.0, ratio.fract());
    while current <= limit {
        let multiple = current * ratio;
        if (multiple - multiple.round()).abs() <= 1e-14 * multiple {
            return Some(current);
        }
        (previous, current) = (current, rest.recip().floor() * current + previous);
        rest = rest.recip().fract();
    }
    None
}
