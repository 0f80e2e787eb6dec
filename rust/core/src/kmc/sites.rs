//! For each spin, one record of all that an attempt on it needs, with its rates tabulated.

use hashbrown::HashMap;
use rand::Rng;

use super::bits::threshold;
use crate::error::Result;
use crate::model::{Model, Rows};
use crate::monitor::Monitor;
use crate::random::{Generator, below};
use crate::rules::{Dynamics, FieldGrid, Profile};
use crate::simd::prefetch;

/// Entries in one spin's table.
const MAX_SIZE: usize = 1 << 16;

/// Attempts whose sites are drawn together, and how many ahead each level of memory is asked for.
pub const BATCH: usize = 2048;
pub const LOOKAHEAD: usize = 8;

/// The flag of an entry whose spin is read inverted.
pub const INVERTS_SPIN: u32 = 1;
/// The flag, on the first entry of a clause, that the arm is low unless all its entries hold.
pub const INVERTS_ARM: u32 = 2;

/// An edge as its spin sees it. It is low by the parity of its entries or, for a clause, by all
/// of them holding.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Arm {
    pub entries: usize,
    pub is_clause: bool,
    pub shift: usize,
}

/// What spins with the same arms and rates share.
pub struct Kind {
    pub arms: Vec<Arm>,
    /// The chance that an attempt succeeds, at each index for an up spin and then for a down one.
    pub thresholds: Vec<u64>,
    /// Whether the second half of `thresholds` is the first reversed.
    pub is_symmetric: bool,
}

pub struct Sites {
    /// For each spin, its kind and then its arms' entries: a spin times 4, plus flags.
    pub records: Rows,
    pub kinds: Vec<Kind>,
    /// The rate of attempts on each spin.
    pub attempt_rate: f64,
    /// The number of arms and of entries in each, if all are terms with shift 1 and these sizes.
    pub regular: Option<(usize, usize)>,
    pub longest_table: usize,
    /// Rough mean costs of a packed and of a single attempt.
    pub costs: [f64; 2],
}

/// Evaluates an expression with `$arms` a function from a kind to its arms. On regular models of
/// low degree these are constants, and the loops over them unroll.
macro_rules! with_arms {
    ($sites:expr, $arms:ident => $body:expr) => {
        match $sites.regular {
            Some((degree @ 3..=6, entries @ 1..=2)) => {
                $crate::simd::specialized!(degree in [3, 4, 5, 6] => $crate::simd::specialized!(entries in [1, 2] => {
                    let $arms = Some((degree, entries));
                    $body
                }))
            }
            _ => {
                let $arms = None;
                $body
            }
        }
    };
}
pub(crate) use with_arms;

impl Kind {
    #[inline(always)]
    pub fn degree(&self, regular: Option<(usize, usize)>) -> usize {
        regular.map_or(self.arms.len(), |(degree, _)| degree)
    }

    #[inline(always)]
    pub fn arm(&self, k: usize, regular: Option<(usize, usize)>) -> Arm {
        match regular {
            Some((_, entries)) => Arm { entries, is_clause: false, shift: 1 },
            None => self.arms[k],
        }
    }
}

impl Sites {
    /// `None` if the tables would be too large. `reserved` bytes of the budget are spoken for.
    pub fn new(dynamics: &Dynamics, reserved: f64, monitor: &Monitor) -> Result<Option<Self>> {
        let (model, n) = (&*dynamics.model, dynamics.model.spins());
        let entries = |a| model.factors.span(a).len().pow(2);
        let entries = 2 * n + (0..model.factors.len()).map(entries).sum::<usize>();
        if entries > 64 * (n + model.negated.len()) || entries > u32::MAX as usize / 2 {
            return Ok(None);
        }
        let mut records = Rows { starts: vec![0], items: Vec::new() };
        let (mut known, mut tables, mut table_entries) = (HashMap::new(), Vec::new(), 0);
        let (mut key, mut edges) = ((Profile::default(), Vec::new(), false), Vec::new());
        let afford = |table_entries: usize, kinds: usize| {
            let bytes = 4 * entries + 16 * table_entries + 400 * kinds;
            monitor.afford(reserved + bytes as f64, "simulating this model")
        };
        afford(0, 0)?;
        records.items.reserve(entries - model.negated.len());
        for spin in 0..n {
            monitor.check()?;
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
            records.items.push(kind);
            edges.iter().for_each(|&edge| push_entries(model, edge, &mut records.items));
            records.push([]);
        }
        Ok(Some(Self::from_tables(records, tables)))
    }

    fn from_tables(records: Rows, tables: Vec<(Vec<Arm>, Vec<f64>, usize)>) -> Self {
        let attempt_rate = tables.iter().flat_map(|table| &table.1).copied().fold(0.0, f64::max);
        let mut costs = [0.0; 2];
        for record in (0..records.len()).map(|spin| records.row(spin)) {
            let (_, rates, work) = &tables[record[0] as usize];
            costs[0] += (60 + 3 * record.len() + 2 * work + 4 * rates.len()) as f64;
            costs[1] += (15 + 3 * record.len()) as f64;
        }
        let kind = |(arms, rates, _): (Vec<Arm>, Vec<f64>, usize)| Kind {
            is_symmetric: rates
                .iter()
                .zip(rates.iter().rev())
                .all(|(a, b)| (a - b).abs() <= 1e-13 * a),
            thresholds: rates.iter().map(|rate| threshold(rate / attempt_rate)).collect(),
            arms,
        };
        let kinds: Vec<Kind> = tables.into_iter().map(kind).collect();
        let regular =
            kinds.first().and_then(|kind| Some((kind.arms.len(), kind.arms.first()?.entries)));
        let regular = regular.filter(|&(degree, entries)| {
            let arms = vec![Arm { entries, is_clause: false, shift: 1 }; degree];
            kinds.iter().all(|kind| kind.arms == arms)
        });
        let longest_table = kinds.iter().map(|kind| kind.thresholds.len()).max().unwrap_or(0);
        Self { records, kinds, attempt_rate, regular, longest_table, costs }
    }

    /// A spin's kind, and its entries.
    #[inline(always)]
    pub fn record(&self, spin: usize, regular: Option<(usize, usize)>) -> (u32, &[u32]) {
        let record = match regular {
            Some((degree, entries)) => {
                &self.records.items[spin * (1 + degree * entries)..][..1 + degree * entries]
            }
            None => self.records.row(spin),
        };
        (record[0], &record[1..])
    }

    /// Draws `count` sites, at most [`BATCH`], and pads them so that looking ahead is safe.
    #[inline(always)]
    pub fn draw(&self, count: usize, rng: &mut Generator, batch: &mut Vec<u32>) {
        batch.clear();
        batch.extend((0..count).map(|_| below(rng, self.records.len()) as u32));
        batch.resize(count + 3 * LOOKAHEAD, 0);
    }

    /// Asks for the records of the sites that follow the first of `coming`.
    #[inline(always)]
    pub fn look_ahead(&self, coming: &[u32], regular: Option<(usize, usize)>) {
        let spin = coming[2 * LOOKAHEAD] as usize;
        let span = match regular {
            Some((degree, entries)) => {
                spin * (1 + degree * entries)..(spin + 1) * (1 + degree * entries)
            }
            None => {
                prefetch(&self.records.starts, coming[3 * LOOKAHEAD] as usize);
                self.records.span(spin)
            }
        };
        prefetch(&self.records.items, span.start);
        prefetch(&self.records.items, span.end - 1);
    }

    /// Makes `attempts` attempts, at most [`BATCH`], on one replica. Returns how many succeeded.
    pub fn attempt(
        &self,
        down: &mut [bool],
        attempts: usize,
        rng: &mut Generator,
        batch: &mut Vec<u32>,
    ) -> usize {
        self.draw(attempts, rng, batch);
        let (mut flips, exceeds_cache) = (0, down.len() > 1 << 18);
        with_arms!(self, regular => for coming in batch.windows(3 * LOOKAHEAD + 1) {
            self.look_ahead(coming, regular);
            if exceeds_cache {
                let (_, entries) = self.record(coming[LOOKAHEAD] as usize, regular);
                entries.iter().for_each(|&entry| prefetch(down, entry as usize / 4));
            }
            let spin = coming[0] as usize;
            let succeeds = rng.next_u64() < self.chance(spin, down, regular);
            down[spin] ^= succeeds;
            flips += usize::from(succeeds);
        });
        flips
    }

    /// The chance that an attempt on `spin` succeeds, as a fraction of `2^64`.
    #[inline(always)]
    pub fn chance(&self, spin: usize, down: &[bool], regular: Option<(usize, usize)>) -> u64 {
        let (kind, mut entries) = self.record(spin, regular);
        let kind = &self.kinds[kind as usize];
        let mut index = usize::from(down[spin]) * (kind.thresholds.len() / 2);
        for k in 0..kind.degree(regular) {
            let (arm, own);
            arm = kind.arm(k, regular);
            (own, entries) = entries.split_at(arm.entries);
            let values =
                own.iter().map(|&entry| down[entry as usize / 4] ^ (entry & INVERTS_SPIN != 0));
            let is_low = if arm.is_clause {
                values.fold(true, |all, value| all & value) ^ (own[0] & INVERTS_ARM != 0)
            } else {
                values.fold(false, |odd, value| odd ^ value)
            };
            index += usize::from(is_low) * arm.shift;
        }
        kind.thresholds[index]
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
        entries.extend([entry(edge) ^ INVERTS_ARM, entry(edge) ^ INVERTS_SPIN]);
    }
    if Profile::is_inverted(model, edge) {
        entries[first] ^= if model.is_clause(factor) { INVERTS_ARM } else { INVERTS_SPIN };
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
