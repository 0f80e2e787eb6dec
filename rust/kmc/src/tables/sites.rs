//! Lays out a record for each spin, and lists the local fields of each kind.

use std::ops::Range;
use std::sync::Arc;

use cme_core::buffer::Buffer;
use cme_core::error::Result;
use cme_core::model::Gate;
use cme_core::random::Generator;
use cme_core::rules::{Arm, Drive, Dynamics, FieldGrid, Instant, Kinds, Profile};
use rand::Rng;

use super::records::{Attempt, INVERTS_ARM, INVERTS_SPIN, LOOKAHEAD, Neighbours, Wiring};
use crate::survey::{Survey, entries_of};

/// Entries in one spin's table.
const MAX_SIZE: usize = 1 << 16;

/// Entries in the tables of all kinds. Where the rates can be found without a table, tables are
/// worth having only while they stay in the cache.
const MAX_TOTAL: usize = 1 << 24;
const MAX_CACHED_TOTAL: usize = 1 << 16;

/// The layout of the engines that look rates up in tables: each spin's neighbours, and the local
/// fields of each kind of spin. It holds no rates, so it serves any values of the rule's numbers.
pub struct Sites {
    pub neighbours: Neighbours,
    pub profiles: Vec<Profile>,
    /// Where the entries of each kind start among the `fields`.
    starts: Vec<usize>,
    /// For each entry: the local field, the degree, and what multiplies the response of an up and
    /// of a down spin.
    fields: Vec<f64>,
    degrees: Vec<u32>,
    weights: Vec<[f64; 2]>,
    /// The rates in the longest table.
    pub longest_table: usize,
    /// The rough mean cost of a packed attempt, in nanoseconds.
    pub cost: f64,
}

impl Sites {
    /// The layout that the engines with tables share. It is `None` if those would be too long.
    pub fn of(survey: &Survey) -> Result<Option<Arc<Self>>> {
        let most = match survey.may_round {
            true => MAX_CACHED_TOTAL,
            false => MAX_TOTAL.min(128 * survey.spins() + (1 << 20)),
        };
        let sites = survey.layout(most, || Ok(Self::new(survey, most)?.map(Arc::new)))?;
        Ok(Option::clone(&sites))
    }

    /// The memory of these, which the threads share.
    pub fn bytes(&self, survey: &Survey) -> usize {
        16 * survey.spins() + 4 * survey.entries + 14 * self.size()
    }

    /// `None` if the tables would have more than `most` rates, or the records be too long.
    pub fn new(survey: &Survey, most: usize) -> Result<Option<Self>> {
        let Survey { dynamics, monitor, entries: count, .. } = *survey;
        let n = survey.spins();
        if n == 0 || dynamics.pace.is_some() || !survey.can_list() {
            return Ok(None);
        }
        let mut bytes = survey.reserved + (16 * n + 4 * count) as f64;
        monitor.afford(bytes, "simulating this model")?;
        let (mut heads, mut entries) = (Buffer::zeroed(n)?, Buffer::zeroed(count)?);
        let (mut kinds, mut arms, mut costs) = (Kinds::default(), vec![], vec![]);
        let (mut starts, mut fields, mut degrees, mut weights) = (vec![0], vec![], vec![], vec![]);
        let (mut own, mut start, mut cost) = (Vec::new(), 0, 0.0);
        for spin in 0..n {
            let (kind, is_new) = kinds.of(dynamics, spin, monitor)?;
            if is_new {
                let profile = &kinds.profiles[kind];
                let Some(grid) = FieldGrid::new(profile, MAX_SIZE) else { return Ok(None) };
                if 2 * (fields.len() + grid.size()) > most {
                    return Ok(None);
                }
                bytes += (48 * grid.size() + 2 * Kinds::bytes(profile.arms.len()) + 200) as f64;
                monitor.afford(bytes, "simulating this model")?;
                let arm = |(arm, &shift): (&Arm, &u32)| Wiring {
                    entries: entries_of(arm.order as usize),
                    is_conjunction: arm.gate != Gate::Odd,
                    shift: shift as usize,
                };
                arms.push(profile.arms.iter().zip(&grid.shifts).map(arm).collect());
                for (field, own_weights) in entries_of_table(profile, &grid, dynamics.drive) {
                    fields.push(field);
                    weights.push(own_weights);
                }
                degrees.resize(fields.len(), profile.degree() as u32);
                starts.push(fields.len());
                costs.push((grid.work() + 3 * grid.size()) as f64);
            }
            own.clear();
            kinds.edges().for_each(|edge| push_entries(dynamics, edge, &mut own));
            entries[start..][..own.len()].copy_from_slice(&own);
            heads[spin] = [start as u32, (start + own.len()) as u32, kind as u32, 0];
            start += own.len();
            cost += (14.0 + 1.5 * own.len() as f64 + costs[kind]) / n as f64;
        }
        let longest_table = 2 * starts.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or(0);
        let neighbours = Neighbours::new(entries, heads, arms);
        let cost = if neighbours.is_unrolled() { cost / 3.0 } else { cost };
        let profiles = kinds.profiles;
        Ok(Some(Self {
            neighbours,
            profiles,
            starts,
            fields,
            degrees,
            weights,
            longest_table,
            cost,
        }))
    }

    /// The number of rates in the tables of all kinds.
    pub fn size(&self) -> usize {
        2 * self.fields.len()
    }

    /// The entries of a kind.
    #[inline]
    pub fn span(&self, kind: usize) -> Range<usize> {
        self.starts[kind]..self.starts[kind + 1]
    }

    /// Makes `rates` those of an up and of a down spin at these entries.
    pub fn rates(&self, instant: &Instant, entries: Range<usize>, rates: &mut [Vec<f64>; 2]) {
        rates.iter_mut().for_each(|side| side.resize(entries.len(), 0.0));
        let ([ups, downs], degrees) = (rates, &self.degrees[entries.clone()]);
        instant.responses(&self.fields[entries.clone()], |k| degrees[k] as usize, [ups, downs]);
        for ((up, down), weights) in ups.iter_mut().zip(downs).zip(&self.weights[entries]) {
            (*up, *down) = (*up * weights[0], *down * weights[1]);
        }
    }

    /// The rate of an up or of a down spin at one entry.
    pub fn rate(&self, instant: &Instant, entry: usize, down: bool) -> f64 {
        let response = instant.response(down, self.fields[entry], self.degrees[entry] as usize);
        self.weights[entry][usize::from(down)] * response
    }

    /// Draws `count` attempts, and pads them so that looking ahead is safe.
    #[inline(always)]
    pub fn draw(&self, count: usize, rng: &mut Generator, batch: &mut Vec<Attempt>) {
        let (n, mut local) = (self.neighbours.spins(), rng.clone());
        batch.clear();
        batch.extend((0..count).map(|_| Attempt::from_random(local.next_u64(), n)));
        batch.resize(count + 3 * LOOKAHEAD, Attempt::default());
        *rng = local;
    }
}

fn push_entries(dynamics: &Dynamics, edge: usize, entries: &mut Vec<u32>) {
    let model = &*dynamics.model;
    let (factor, first) = (model.factor_of[edge] as usize, entries.len());
    // Some neighbour is down just when not all are up.
    let gate = dynamics.gate(factor);
    let is_any = gate == Gate::Any;
    let entry =
        |edge: usize| 4 * model.spin_of(edge) as u32 + u32::from(model.negated[edge] != is_any);
    entries.extend(model.factors.span(factor).filter(|&other| other != edge).map(entry));
    if entries.len() == first {
        // A unit clause always sends 1, which is "not (x and not x)".
        entries.extend([entry(edge) ^ INVERTS_ARM, entry(edge) ^ INVERTS_SPIN]);
    }
    if Arm::is_inverted(model, edge) != is_any {
        entries[first] ^= if gate == Gate::Odd { INVERTS_SPIN } else { INVERTS_ARM };
    }
}

/// The local field and the weights at each index. The drive must be a function of the index, as
/// that of contacts is.
fn entries_of_table(
    profile: &Profile,
    grid: &FieldGrid,
    drive: Option<Drive>,
) -> Vec<(f64, [f64; 2])> {
    let weights = |field: Option<f64>| field.map_or([0.0; 2], |_| profile.traits.speeds);
    let mut entries: Vec<_> =
        grid.fields(profile).into_iter().map(|x| (x.unwrap_or(0.0), weights(x))).collect();
    for (drive, down) in drive.into_iter().flat_map(|drive| [(drive, false), (drive, true)]) {
        let along = |arm: &Arm| arm.biases.map(|x| drive.along(x, arm.order as usize, down));
        let sums = grid.sums(drive.own(profile.field, down), |k| along(&profile.arms[k]));
        for (entry, sum) in entries.iter_mut().zip(sums) {
            entry.1[usize::from(down)] *= sum.unwrap_or(0.0);
        }
    }
    entries
}
