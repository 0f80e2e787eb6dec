//! Attempts on one replica whose spins each keep count of their violated terms.
//!
//! A failed attempt then reads one small number, and only a flip reads the graph. This serves
//! models of terms alone, where all couplings at a spin have one size.

use super::records::{Attempt, Entry, LOOKAHEAD, Records, Spins, with_arms};
use super::sites::Sites;
use crate::random::Generator;
use crate::simd::unrolled;

pub struct Counted {
    /// The chance that an attempt succeeds, by *cell*: the start of the spin's kind, plus twice its
    /// violated terms, plus 1 if it is down.
    thresholds: Box<[u64; 1 << 16]>,
    starts: Vec<u16>,
}

impl Counted {
    /// `None` if the model is not of this sort, or has too many kinds of spin.
    pub fn new(sites: &Sites) -> Option<Self> {
        let (mut thresholds, mut starts) = (Vec::new(), Vec::new());
        for kind in sites.kinds() {
            if kind.arms.iter().any(|arm| arm.is_clause || arm.shift != 1) {
                return None;
            }
            starts.push(thresholds.len() as u16);
            // An up spin's violated terms are its low arms, and a down spin's are the others.
            let ends = kind.thresholds.iter().zip(kind.thresholds.iter().rev());
            thresholds.extend(ends.take(kind.arms.len() + 1).flat_map(|(&up, &down)| [up, down]));
            u16::try_from(thresholds.len()).ok()?;
        }
        thresholds.resize(1 << 16, 0);
        Some(Self { thresholds: thresholds.try_into().ok()?, starts })
    }

    /// Makes `cells` those of a configuration.
    pub fn count(&self, sites: &Sites, down: &[bool], cells: &mut Vec<u16>) {
        cells.clear();
        cells.extend(down.iter().map(|&down| u16::from(down)));
        with_arms!(sites, records => {
            let mut cells = records.spins(cells);
            for spin in 0..down.len() {
                let mut violated = 0;
                visit_terms(records, spin, &mut cells, #[inline(always)] |_, _, is_violated| {
                    violated += is_violated
                });
                *cells.own(spin) += self.starts[records.kind_number(spin)] + 2 * violated;
            }
        })
    }

    /// Makes `attempts` attempts, at most a batch. Returns how many succeeded.
    pub fn attempt(
        &self,
        sites: &Sites,
        (down, cells): (&mut [bool], &mut [u16]),
        attempts: usize,
        rng: &mut Generator,
        batch: &mut Vec<Attempt>,
    ) -> usize {
        sites.draw(attempts, rng, batch);
        let (mut flips, thresholds) = (0, &*self.thresholds);
        with_arms!(sites, records => {
            let mut cells = records.spins(cells);
            for coming in batch.windows(3 * LOOKAHEAD + 1) {
                let (now, soon) = (coming[0], coming[2 * LOOKAHEAD]);
                cells.look_at(coming[3 * LOOKAHEAD].spin);
                // Few attempts fare otherwise by the time that their turn comes.
                let is_likely = soon.coin < thresholds[usize::from(*cells.own(soon.spin))];
                records.look_at(soon.spin * usize::from(is_likely));
                if now.coin < thresholds[usize::from(*cells.own(now.spin))] {
                    flip(records, now.spin, &mut cells);
                    down[now.spin] ^= true;
                    flips += 1;
                }
            }
        });
        flips
    }

    #[cfg(test)]
    pub fn chance(&self, cell: u16) -> u64 {
        self.thresholds[usize::from(cell)]
    }
}

/// Calls `visit(cells, other spins, 1 if violated)` for each term of `spin`.
#[inline(always)]
fn visit_terms(
    records: Records,
    spin: usize,
    cells: &mut Spins<u16>,
    mut visit: impl FnMut(&mut Spins<u16>, &[Entry], u16),
) {
    let (kind, mut entries, own) = (records.kind(spin), records.entries(spin), *cells.own(spin));
    unrolled!(for k in kind.degree(records.regular), if records.regular.is_some() => {
        let others;
        (others, entries) = entries.split_at(kind.arm(k, records.regular).entries);
        let sign = own ^ u16::from(others[0].inverts_spin());
        let parity = others.iter().fold(sign, |parity, &entry| parity ^ cells.at(entry));
        visit(cells, others, parity & 1);
    });
}

#[inline(always)]
fn flip(records: Records, spin: usize, cells: &mut Spins<u16>) {
    let mut own = *cells.own(spin) ^ 1;
    visit_terms(
        records,
        spin,
        cells,
        #[inline(always)]
        |cells, others, was_violated| {
            let change = 2u16.wrapping_sub(4 * was_violated);
            own = own.wrapping_add(change);
            for &entry in others {
                cells.set(entry, cells.at(entry).wrapping_add(change));
            }
        },
    );
    *cells.own(spin) = own;
}
