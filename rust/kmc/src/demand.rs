//! How many replicas a run asks for, and how they are dealt into groups.

/// The number of groups is the square root of the number of replicas, kept within these bounds, or
/// more if the groups would be too wide for the engine. The standard error comes from their
/// scatter, and is then itself uncertain by between a sixth and an eighth.
const FEWEST_GROUPS: usize = 16;
const ENOUGH_GROUPS: usize = 32;

/// A shared clock correlates a small system's replicas strongly, and small systems are cheap. So
/// groups are added until they hold this many spins between them.
const MIN_SPINS: usize = 1 << 14;

/// How the replicas are to be grouped.
#[derive(Clone, Copy)]
pub enum Grouping {
    /// Into just so many groups.
    Given(usize),
    /// Into at least so many groups, or by the usual rule.
    Free(Option<usize>),
}

/// What the caller of a run asks for.
#[derive(Clone, Copy)]
pub struct Demand {
    pub replicas: usize,
    pub grouping: Grouping,
    /// The last output time.
    pub end: f64,
}

impl Demand {
    /// The number of groups of at most `widest` replicas, of so many spins.
    pub fn groups(&self, spins: usize, widest: usize) -> usize {
        match self.grouping {
            Grouping::Given(groups) => groups,
            Grouping::Free(least) => {
                let root = self.replicas.isqrt().clamp(FEWEST_GROUPS, ENOUGH_GROUPS);
                let usual = root.max(MIN_SPINS / spins.max(1));
                least.unwrap_or(usual).max(self.replicas.div_ceil(widest)).min(self.replicas)
            }
        }
    }

    /// The part of an attempt's cost to charge to one replica, if there are `groups` groups and up
    /// to `width` replicas share each attempt. It is more than an equal part, because replicas that
    /// share a clock are correlated, and so each is worth less than an independent one.
    pub fn share(&self, groups: usize, width: usize) -> f64 {
        let lanes = width.min(self.replicas / groups) as f64;
        (1.0 + 0.25 * lanes.log2()) / lanes
    }
}
