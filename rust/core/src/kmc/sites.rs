//! Tabulates the rates of a model, and lays out a record for each spin.

use hashbrown::HashMap;
use rand::Rng;

use super::bits::threshold;
use super::decide::digits;
use super::records::{Arm, Attempt, Entry, Kind, LOOKAHEAD, OwnedKind, Records, Regular};
use crate::buffer::Buffer;
use crate::error::Result;
use crate::model::Model;
use crate::monitor::Monitor;
use crate::random::Generator;
use crate::rules::{Dynamics, FieldGrid, Profile};

/// Entries in one spin's table.
const MAX_SIZE: usize = 1 << 16;

/// Attempts whose sites are drawn together.
pub const BATCH: usize = 4096;

pub struct Sites {
    /// The entries of each spin's arms.
    entries: Buffer<Entry>,
    /// For each spin, where its entries start and end, and its kind.
    heads: Buffer<[u32; 4]>,
    kinds: Vec<OwnedKind>,
    /// The rate of attempts on each spin.
    pub attempt_rate: f64,
    pub regular: Regular,
    pub longest_table: usize,
    /// Rough mean costs of a packed and of a single attempt.
    pub costs: [f64; 2],
}

impl Sites {
    /// `None` if the tables would be too large. `reserved` bytes of the budget are spoken for.
    pub fn new(dynamics: &Dynamics, reserved: f64, monitor: &Monitor) -> Result<Option<Self>> {
        let (model, n) = (&*dynamics.model, dynamics.model.spins());
        let entries: usize = (0..model.negated.len()).map(|edge| arm_of(model, edge).entries).sum();
        if entries > 64 * (n + model.negated.len()) || entries > u32::MAX as usize / 2 {
            return Ok(None);
        }

        let (mut known, mut tables, mut table_entries) = (HashMap::new(), Vec::new(), 0);
        let (mut key, mut edges) = ((Profile::default(), Vec::new(), false), Vec::new());
        let afford = |table_entries: usize, kinds: usize| {
            let bytes = 16 * n + 4 * entries + 16 * table_entries + 400 * kinds;
            monitor.afford(reserved + bytes as f64, "simulating this model")
        };
        afford(0, 0)?;
        let (mut heads, mut entries) = (Buffer::zeroed(n)?, Buffer::zeroed(entries)?);
        let (mut own, mut start) = (Vec::new(), 0);
        for spin in 0..n {
            monitor.check()?;
            model.look_ahead(spin);
            key.0.read(model, spin, &mut edges);
            key.1.clear();
            key.1.extend(edges.iter().map(|&edge| arm_of(model, edge)));
            key.2 = dynamics.pinned[spin];
            let kind = match known.get(&key) {
                Some(&kind) => kind,
                None => {
                    let Some(grid) = FieldGrid::new(&key.0, MAX_SIZE) else { return Ok(None) };
                    table_entries += 2 * grid.size();
                    if table_entries > 128 * n + (1 << 20) {
                        return Ok(None);
                    }
                    afford(table_entries, tables.len())?;
                    let shifted =
                        |(arm, &shift): (&Arm, &u32)| Arm { shift: shift as usize, ..*arm };
                    let arms: Vec<Arm> = key.1.iter().zip(&grid.shifts).map(shifted).collect();
                    tables.push((arms, rates(dynamics, spin, &key.0, &edges, &grid), grid.work()));
                    known.insert(key.clone(), tables.len() as u32 - 1);
                    tables.len() as u32 - 1
                }
            };
            own.clear();
            edges.iter().for_each(|&edge| push_entries(model, edge, &mut own));
            entries[start..][..own.len()].copy_from_slice(bytemuck::cast_slice(&own));
            heads[spin] = [start as u32, (start + own.len()) as u32, kind, 0];
            start += own.len();
        }
        Ok(Some(Self::from_tables(heads, entries, tables)))
    }

    fn from_tables(
        heads: Buffer<[u32; 4]>,
        entries: Buffer<Entry>,
        tables: Vec<(Vec<Arm>, Vec<f64>, usize)>,
    ) -> Self {
        let attempt_rate = tables.iter().flat_map(|table| &table.1).copied().fold(0.0, f64::max);
        let mut costs = [0.0; 2];
        for &[start, end, kind, _] in heads.iter() {
            let ((_, rates, work), len) = (&tables[kind as usize], (end - start) as usize);
            costs[0] += (60 + 3 * len + 2 * work + 4 * rates.len()) as f64;
            costs[1] += (15 + 3 * len) as f64;
        }
        let kind = |(arms, rates, _): (Vec<Arm>, Vec<f64>, usize)| {
            let thresholds: Vec<u64> =
                rates.iter().map(|rate| threshold(rate / attempt_rate)).collect();
            let is_symmetric =
                rates.iter().zip(rates.iter().rev()).all(|(a, b)| (a - b).abs() <= 1e-13 * a);
            let digits = digits(&thresholds[..thresholds.len() >> usize::from(is_symmetric)]);
            OwnedKind { arms, thresholds, digits, is_symmetric }
        };
        let kinds: Vec<OwnedKind> = tables.into_iter().map(kind).collect();
        let regular =
            kinds.first().and_then(|kind| Some((kind.arms.len(), kind.arms.first()?.entries)));
        let regular = regular.filter(|&(degree, entries)| {
            let arms = vec![Arm { entries, is_clause: false, shift: 1 }; degree];
            kinds.len() == 1 && kinds[0].arms == arms
        });
        let longest_table = kinds.iter().map(|kind| kind.thresholds.len()).max().unwrap_or(0);
        Self { entries, heads, kinds, attempt_rate, regular, longest_table, costs }
    }

    pub fn kinds(&self) -> impl Iterator<Item = Kind<'_>> {
        self.kinds.iter().map(OwnedKind::view)
    }

    /// What the kernels read, as plain slices.
    #[inline(always)]
    pub fn records(&self, regular: Regular) -> Records<'_> {
        // SAFETY: `push_entries` takes every entry from the model, which has a head for each spin.
        unsafe { Records::new(&self.entries, &self.heads, &self.kinds, regular) }
    }

    /// Draws `count` attempts, and pads them so that looking ahead is safe.
    #[inline(always)]
    pub fn draw(&self, count: usize, rng: &mut Generator, batch: &mut Vec<Attempt>) {
        let (n, mut local) = (self.heads.len() as u128, rng.clone());
        batch.clear();
        // The two halves of one product are independent and uniform to within `n / 2^64`.
        batch.extend(
            (0..count)
                .map(|_| u128::from(local.next_u64()) * n)
                .map(|product| Attempt { spin: (product >> 64) as usize, coin: product as u64 }),
        );
        batch.resize(count + 3 * LOOKAHEAD, Attempt::default());
        *rng = local;
    }
}

fn arm_of(model: &Model, edge: usize) -> Arm {
    let entries = if model.order_at(edge) == 1 { 2 } else { model.order_at(edge) - 1 };
    Arm { entries, is_clause: model.is_clause(model.factor_of[edge] as usize), shift: 0 }
}

fn push_entries(model: &Model, edge: usize, entries: &mut Vec<u32>) {
    let (factor, first) = (model.factor_of[edge] as usize, entries.len());
    let entry = |edge: usize| 4 * model.spin_of(edge) as u32 + u32::from(model.negated[edge]);
    entries.extend(model.factors.span(factor).filter(|&other| other != edge).map(entry));
    if entries.len() == first {
        // A unit clause always sends 1, which is "not (x and not x)".
        entries.extend([entry(edge) ^ Entry::INVERTS_ARM, entry(edge) ^ Entry::INVERTS_SPIN]);
    }
    if Profile::is_inverted(model, edge) {
        entries[first] ^=
            if model.is_clause(factor) { Entry::INVERTS_ARM } else { Entry::INVERTS_SPIN };
    }
}

/// The rate at each index of the grid, for an up spin and then for a down one.
fn rates(
    dynamics: &Dynamics,
    spin: usize,
    profile: &Profile,
    edges: &[usize],
    grid: &FieldGrid,
) -> Vec<f64> {
    let (model, rule, fields) = (&*dynamics.model, &dynamics.rule, grid.fields(profile));
    let mut rates = Vec::with_capacity(2 * fields.len());
    for down in [false, true] {
        let free = fields.iter().map(|field| field.filter(|_| !dynamics.pinned[spin]));
        rates.extend(free.map(|field| field.map_or(0.0, |x| rule.response(down, x))));
        if let Some(drive) = rule.drive() {
            let along = |k: usize, low: bool| {
                drive.along(model, edges[k], down)
                    [usize::from(low != Profile::is_inverted(model, edges[k]))]
            };
            let highest = drive.own(model, spin, down)
                + (0..edges.len()).map(|k| along(k, false)).sum::<f64>();
            let drives = grid.sums(highest, |k| along(k, true) - along(k, false));
            for (rate, drive) in rates[usize::from(down) * fields.len()..].iter_mut().zip(drives) {
                *rate *= drive.map_or(0.0, |drive| crate::rules::snap(drive, highest));
            }
        }
    }
    rates
}
