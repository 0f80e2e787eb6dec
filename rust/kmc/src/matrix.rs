//! The couplings of a dense model, in full and as short whole numbers.
//!
//! A flip adds a row to the local fields, and reading that row bounds the speed. So it has 16 bits
//! for a coupling. Sums of whole numbers never drift, so a field is off by at most a known margin.
//! That leaves a few attempts in a thousand open, and those sum their field in double precision.

use cme_core::buffer::Buffer;
use cme_core::error::Result;
use cme_core::model::Model;
use cme_core::monitor::Monitor;
use cme_core::simd::vectorized;

/// The largest coupling, in steps. It is a power of two, so that couplings of one size are exact.
const LARGEST: f64 = 16384.0;

/// With no more spins than this, no sum can overflow.
const MAX_SPINS: usize = 1 << 16;

/// A coupling of fewer steps than this is *coarse* if it has to be rounded: it loses too much.
const FINE: f64 = 4.0;

/// Rows are padded to a multiple of this, so that they start on a line of the cache and fill vectors.
const ROW_MULTIPLE: usize = 32;

pub struct Matrix {
    /// The length of a row.
    pub width: usize,
    /// Row `i` has the couplings with which the others feel spin `i`, rounded to multiples of
    /// `step`.
    rows: Buffer<i16>,
    /// Row `i` has the couplings that spin `i` feels, in double precision.
    felt: Buffer<f64>,
    is_directed: bool,
    /// While all spins are up: the sum of the rows, and that of the `energy_row`s.
    pub sums_if_up: Vec<i32>,
    energies_if_up: Vec<f64>,
    /// The coupling that 1 in a rounded row stands for.
    pub step: f64,
    /// A bound on the error in any local field. It is 0 where all couplings are whole steps.
    pub margin: f64,
}

impl Matrix {
    pub fn bytes(spins: usize) -> usize {
        (10 * spins + 32) * spins.next_multiple_of(ROW_MULTIPLE)
    }

    /// `None` if a few couplings are so large that most of the others would be coarse.
    pub fn new(model: &Model, monitor: &Monitor) -> Result<Option<Self>> {
        let (n, width) = (model.spins(), model.spins().next_multiple_of(ROW_MULTIPLE));
        let couplings = model.couplings.iter().chain(&model.arc_couplings);
        let step = couplings.fold(0.0, |largest: f64, x| largest.max(x.abs())) / LARGEST;
        if !step.is_normal() || n > MAX_SPINS {
            return Ok(None);
        }
        let (mut rows, mut felt) = (Buffer::zeroed(n * width)?, Buffer::zeroed(n * width)?);
        let (all_rows, all_felt) = (&mut rows[..], &mut felt[..]);
        let (mut errors, mut count, mut coarse) = (vec![0.0; n], 0, 0);
        for term in 0..model.couplings.len() {
            monitor.check()?;
            let &[i, j] = model.factors.row(term) else { continue };
            let (first, i, j) = (model.factors.span(term).start, i as usize, j as usize);
            for (edge, spin, other) in [(first, i, j), (first + 1, j, i)] {
                let coupling = model.bias(edge)[0];
                let exact = coupling / step;
                let rounded = (exact + 0.5f64.copysign(exact)) as i16;
                (all_rows[other * width + spin], all_felt[spin * width + other]) =
                    (rounded, coupling);
                errors[spin] += (exact - f64::from(rounded)).abs();
                count += usize::from(coupling != 0.0);
                coarse += usize::from(exact != f64::from(rounded) && exact.abs() < FINE);
            }
        }
        if 2 * coarse > count {
            return Ok(None);
        }
        let (margin, is_directed) =
            (step * errors.into_iter().fold(0.0, f64::max), model.is_directed());
        let (sums_if_up, energies_if_up) = Default::default();
        let mut matrix =
            Self { width, rows, felt, is_directed, sums_if_up, energies_if_up, step, margin };
        let mut sums = vec![0; width];
        (0..n).for_each(|spin| matrix.add_row(spin, 1, &mut sums));
        (matrix.sums_if_up, matrix.energies_if_up) = (sums, matrix.sum_energy_rows(0..n));
        Ok(Some(matrix))
    }

    /// Adds `times` the couplings of `spin` to the `sums` of those that feel them.
    #[inline]
    pub fn add_row(&self, spin: usize, times: i16, sums: &mut [i32]) {
        let row = &self.rows[spin * self.width..][..self.width];
        vectorized!({
            let times = i32::from(times);
            sums.iter_mut()
                .zip(row)
                .for_each(|(sum, &coupling)| *sum += times * i32::from(coupling));
        })
    }

    /// The local field of `spin` from its pairs, in full.
    pub fn field(&self, spin: usize, down: &[bool]) -> f64 {
        let (row, down) =
            (&self.felt[spin * self.width..][..down.len()], bytemuck::cast_slice(down));
        vectorized!(sum_along_spins(row, down))
    }

    /// The couplings that the energy counts at `spin`. An undirected pair counts at its later spin.
    #[inline(always)]
    fn energy_row(&self, spin: usize) -> &[f64] {
        &self.felt[spin * self.width..][..if self.is_directed { self.width } else { spin }]
    }

    fn sum_energy_rows(&self, spins: impl Iterator<Item = usize>) -> Vec<f64> {
        let mut sums = vec![0.0; self.width];
        vectorized!(for spin in spins {
            sums.iter_mut().zip(self.energy_row(spin)).for_each(|(sum, coupling)| *sum += coupling);
        });
        sums
    }

    /// `sum J s s` over the pairs, where a directed pair has the mean of its two couplings.
    pub fn alignment(&self, down: &[bool]) -> f64 {
        // Flipping all spins changes nothing, so the rows of the rarer side are enough.
        let rare = 2 * down.iter().filter(|&&down| down).count() <= down.len();
        let mut sums = self.sum_energy_rows((0..down.len()).filter(|&spin| down[spin] == rare));
        sums.iter_mut().zip(&self.energies_if_up).for_each(|(sum, all)| *sum = all - 2.0 * *sum);
        let total = sum_along_spins(&sums[..down.len()], bytemuck::cast_slice(down));
        total * if rare { 1.0 } else { -1.0 } * if self.is_directed { 0.5 } else { 1.0 }
    }
}

/// The sum of `values`, each negated where `down` has a 1.
#[inline(always)]
fn sum_along_spins(values: &[f64], down: &[u8]) -> f64 {
    let signed = |value: f64, down: u8| f64::from_bits(value.to_bits() ^ u64::from(down) << 63);
    let ((values, last_values), (down, last_down)) =
        (values.as_chunks::<16>(), down.as_chunks::<16>());
    let mut sums = [0.0; 16];
    for (values, down) in values.iter().zip(down) {
        for k in 0..16 {
            sums[k] += signed(values[k], down[k]);
        }
    }
    for (sum, (&value, &down)) in sums.iter_mut().zip(last_values.iter().zip(last_down)) {
        *sum += signed(value, down);
    }
    sums.iter().sum()
}
