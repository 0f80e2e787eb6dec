//! Attempts on one replica, each of which reads the neighbours and looks up the rate.

use super::records::{Attempt, Entry, LOOKAHEAD, Records, Spins};
use super::sites::Sites;
use crate::random::Generator;

/// Makes `attempts` attempts, at most a batch. Returns how many succeeded.
pub fn attempt(
    sites: &Sites,
    down: &mut [bool],
    attempts: usize,
    rng: &mut Generator,
    batch: &mut Vec<Attempt>,
) -> usize {
    sites.draw(attempts, rng, batch);
    let (mut flips, exceeds_cache) = (0, down.len() > 1 << 17);
    let records = sites.records(None);
    let mut down = records.spins(down);
    for coming in batch.windows(3 * LOOKAHEAD + 1) {
        records.look_ahead(coming);
        if exceeds_cache {
            down.look_ahead(records, coming[LOOKAHEAD].spin);
        }
        let Attempt { spin, coin } = coming[0];
        let succeeds = coin < chance(records, spin, &mut down);
        *down.own(spin) ^= succeeds;
        flips += usize::from(succeeds);
    }
    flips
}

/// The chance that an attempt on `spin` succeeds, as a fraction of `2^64`.
#[inline(always)]
pub fn chance(records: Records, spin: usize, down: &mut Spins<bool>) -> u64 {
    let (kind, mut entries) = (records.kind(spin), records.entries(spin));
    let mut index = usize::from(*down.own(spin)) * (kind.thresholds.len() / 2);
    for arm in kind.arms {
        let own;
        (own, entries) = entries.split_at(arm.entries);
        let is_low = if arm.is_clause {
            let holds = |&entry: &Entry| down.at(entry) ^ entry.inverts_spin();
            own.iter().fold(true, |all, entry| all & holds(entry)) ^ own[0].inverts_arm()
        } else {
            own.iter().fold(own[0].inverts_spin(), |odd, &entry| odd ^ down.at(entry))
        };
        index += usize::from(is_low) * arm.shift;
    }
    kind.thresholds[index]
}
