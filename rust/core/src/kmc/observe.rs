//! Means over the replicas, with standard errors from the scatter of the independent groups.

use rayon::prelude::*;

use super::bits::Bits;
use super::replicas::{GroupMut, Replicas};
use crate::error::Result;
use crate::model::Model;
use crate::monitor::Monitor;
use crate::simd::{Simd, specialized, vectorized};

/// Spins in one task.
const CHUNK: usize = 256;

#[derive(Debug, Default, PartialEq)]
pub struct Estimates {
    pub mean: Vec<f64>,
    /// Empty where a single replica gives none.
    pub error: Vec<f64>,
}

/// The standard error of a mean over replicas, given the summed squares of each group's total
/// less its expected share.
fn standard_error(replicas: &Replicas, squares: f64) -> f64 {
    // With unequal groups this, rather than G / (G - 1), makes the variance unbiased where the
    // replicas are independent.
    let (count, small) = (replicas.count as f64, (replicas.count / replicas.groups) as f64);
    let large = (replicas.count % replicas.groups) as f64;
    let sizes = replicas.groups as f64 * small * small + large * (2.0 * small + 1.0);
    (squares / (count * count - sizes)).sqrt()
}

impl Estimates {
    pub fn with_capacity(len: usize) -> Self {
        Self { mean: Vec::with_capacity(len), error: Vec::with_capacity(len) }
    }

    /// Appends the estimate from each group's total over its lanes.
    pub fn push_mean(&mut self, replicas: &Replicas, total: impl Fn(usize) -> f64) {
        // Measuring from the first group keeps equal replicas at an error of exactly 0.
        let of_group = |group| total(group) / replicas.lanes(group) as f64;
        let excess = |group, mean: f64| (of_group(group) - mean) * replicas.lanes(group) as f64;
        let first = of_group(0);
        let mean = first
            + (0..replicas.groups).map(|g| excess(g, first)).sum::<f64>() / replicas.count as f64;
        let squares = (0..replicas.groups).map(|group| excess(group, mean).powi(2)).sum();
        self.mean.push(mean);
        self.error.extend((replicas.groups > 1).then(|| standard_error(replicas, squares)));
    }

    /// Appends the magnetization of every spin.
    pub fn push_local(&mut self, replicas: &Replicas, monitor: &Monitor) -> Result<()> {
        let start = self.mean.len();
        self.mean.resize(start + replicas.spins, 0.0);
        self.error.resize(start + replicas.spins, 0.0);
        let chunks =
            self.mean[start..].par_chunks_mut(CHUNK).zip(self.error[start..].par_chunks_mut(CHUNK));
        chunks.enumerate().try_for_each(|(chunk, (means, errors))| {
            let (mut sums, mut sizes) = ([[0u64; 3]; CHUNK], 0.0);
            for group in replicas.all_groups() {
                monitor.check()?;
                sizes += (group.lanes * group.lanes) as f64;
                vectorized!(for (offset, sums) in sums[..means.len()].iter_mut().enumerate() {
                    let down = u64::from(group.count_down(chunk * CHUNK + offset));
                    *sums = [
                        sums[0] + down,
                        sums[1] + down * down,
                        sums[2] + down * group.lanes as u64,
                    ];
                });
            }
            for ((mean, error), sums) in means.iter_mut().zip(errors).zip(sums) {
                let [total, squares, mixed] = sums.map(|sum| sum as f64);
                let down = total / replicas.count as f64;
                *mean = 1.0 - 2.0 * down;
                *error = 2.0
                    * standard_error(
                        replicas,
                        (squares - down * (2.0 * mixed - down * sizes)).max(0.0),
                    );
            }
            Ok(())
        })?;
        if replicas.groups == 1 {
            self.error.clear();
        }
        Ok(())
    }
}

/// The magnetization and the energy, summed over a group's spins and lanes.
pub fn totals(model: &Model, group: &GroupMut, monitor: &Monitor) -> Result<[f64; 2]> {
    monitor.check()?;
    Ok(vectorized!(S => match group.stride {
        1 => totals_of::<S, 1>(model, 1, |spin| Bits::all_if(group.is_down(spin, 0))),
        64 => packed_totals::<S, 1>(model, group),
        128 => packed_totals::<S, 2>(model, group),
        _ => packed_totals::<S, 4>(model, group),
    }))
}

#[inline(always)]
fn packed_totals<S: Simd, const W: usize>(model: &Model, group: &GroupMut) -> [f64; 2] {
    let spins = bytemuck::cast_slice(group.words);
    totals_of::<S, W>(
        model,
        group.lanes,
        #[inline(always)]
        |spin| spins[spin],
    )
}

#[inline(always)]
fn totals_of<S: Simd, const W: usize>(
    model: &Model,
    lanes: usize,
    down: impl Fn(usize) -> Bits<S, W>,
) -> [f64; 2] {
    let used = Bits::first(lanes);
    let signed = |bits: Bits<S, W>| f64::from(lanes as i32 - 2 * (bits & used).count() as i32);
    let (mut magnetization, mut energy) = (0.0, lanes as f64 * model.offset);
    for (spin, field) in model.fields.iter().enumerate() {
        let sum = signed(down(spin));
        magnetization += sum;
        energy -= field * sum;
    }
    for (term, coupling) in model.couplings.iter().enumerate() {
        let (mut odd, spins) = (Bits::NONE, model.factors.row(term));
        let order = spins.len();
        specialized!(order in [2, 3] => for &spin in &spins[..order] {
            odd = odd ^ down(spin as usize);
        });
        energy -= coupling * signed(odd);
    }
    for clause in model.couplings.len()..model.factors.len() {
        let mut violated = used;
        for edge in model.factors.span(clause) {
            violated = violated & (down(model.spin_of(edge)) ^ Bits::all_if(model.negated[edge]));
        }
        energy += f64::from(violated.count());
    }
    [magnetization, energy]
}
