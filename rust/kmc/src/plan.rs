//! Chooses the engine for a run, and with it the number of groups.

use cme_core::error::{Error, Result};

use crate::demand::Demand;
use crate::engines::{Design, Offer, Takeover};
use crate::engines::{cached, counted, floats, focused, harris, packed, rejection_free, spreading};
use crate::survey::Survey;

/// All engines. Those that can estimate their cost without building a layout come first. A later
/// one can then decline, and skip its layout, if it cannot beat the best offer so far.
pub static DESIGNS: [&dyn Design; 8] = [
    &rejection_free::RejectionFreeDesign,
    &focused::FocusedDesign,
    &spreading::SpreadingDesign,
    &harris::HarrisDesign,
    &cached::CachedDesign,
    &floats::FloatsDesign,
    &counted::CountedDesign,
    &packed::PackedDesign,
];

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
    /// A `forced` engine runs alone, so that tests and benchmarks can reach each. One that does not
    /// apply is an error.
    pub fn new(
        survey: Survey<'a>,
        demand: &Demand,
        forced: Option<&'static dyn Design>,
    ) -> Result<Self> {
        let ask = |design: &'static dyn Design, to_beat| -> Result<Option<Choice>> {
            Ok(design.offer(&survey, demand, to_beat)?.map(|offer| Choice { design, offer }))
        };
        if let Some(design) = forced {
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
