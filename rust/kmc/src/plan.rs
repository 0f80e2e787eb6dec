//! Chooses the engine for a run, and with it the number of groups.

use cme_core::error::{Error, Result};

use crate::engines::{DESIGNS, Design, Offer, Takeover};
use crate::survey::Survey;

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
    /// The engine to run alone, so that tests and benchmarks can reach each. One that does not
    /// apply is an error.
    pub forced: Option<&'static dyn Design>,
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

#[derive(Clone, Copy)]
pub struct Choice {
    pub design: &'static dyn Design,
    pub offer: Offer,
}

pub struct Plan<'a> {
    pub survey: Survey<'a>,
    pub main: Choice,
    /// The engines that may take over while nearly all attempts fail.
    pub reserves: Vec<(Choice, Takeover)>,
    /// The last output time.
    pub end: f64,
}

impl<'a> Plan<'a> {
    pub fn new(survey: Survey<'a>, demand: &Demand) -> Result<Self> {
        let ask = |design: &'static dyn Design, to_beat| -> Result<Option<Choice>> {
            Ok(design.offer(&survey, demand, to_beat)?.map(|offer| Choice { design, offer }))
        };
        if let Some(design) = demand.forced {
            let refusal = || format!("the engine {:?} cannot run this system", design.name());
            let main = ask(design, f64::INFINITY)?.ok_or_else(|| Error::Invalid(refusal()))?;
            return Ok(Self { survey, main, reserves: Vec::new(), end: demand.end });
        }
        let mut best: Option<Choice> = None;
        for design in DESIGNS {
            let to_beat = best.map_or(f64::INFINITY, |best| best.offer.cost);
            best = ask(design, to_beat)?.filter(|new| new.offer.cost <= to_beat).or(best);
        }
        let main = best.expect("the rejection-free engine always applies");
        let mut reserves = Vec::new();
        for design in DESIGNS.into_iter().filter(|design| design.name() != main.design.name()) {
            let may_pay = |costs: &Takeover| main.offer.cost * demand.end >= 2.0 * costs.setup_cost;
            if let Some(costs) = design.takeover(&survey).filter(may_pay) {
                reserves.extend(ask(design, f64::INFINITY)?.map(|choice| (choice, costs)));
            }
        }
        Ok(Self { survey, main, reserves, end: demand.end })
    }

    pub fn groups(&self) -> usize {
        self.main.offer.groups
    }

    /// The main engine, and then the reserves.
    pub fn choices(&self) -> impl Iterator<Item = Choice> {
        [self.main].into_iter().chain(self.reserves.iter().map(|reserve| reserve.0))
    }

    /// The memory that the engines take.
    pub fn bytes(&self) -> f64 {
        let threads = rayon::current_num_threads().min(self.groups());
        let offers = self.choices().map(|choice| choice.offer);
        offers.map(|offer| (offer.shared_bytes + threads * offer.own_bytes) as f64).sum()
    }
}
