//! A rule whose numbers, and a uniform field, follow schedules.

use std::ops::Range;
use std::sync::Arc;

use super::{Rule, focused, glauber, metropolis, sis, snap};
use crate::schedule::{Schedule, knots};

/// Makes a rule from its numbers.
type Maker = fn(&[f64]) -> Arc<dyn Rule>;

const RULES: &[(&str, Maker)] = &[
    ("Glauber", glauber::glauber),
    ("Metropolis", metropolis::metropolis),
    ("FocusedMetropolis", focused::focused_metropolis),
    ("SIS", sis::sis),
];

/// The most numbers that a rule has.
const MAX_NUMBERS: usize = 4;

#[derive(Clone)]
enum Source {
    Fixed(Arc<dyn Rule>),
    Scheduled(Maker, Vec<Schedule>),
}

#[derive(Clone)]
pub struct Protocol {
    source: Source,
    field: Schedule,
    /// The times after 0 at which something bends or jumps.
    pub knots: Vec<f64>,
}

/// A protocol at one time.
#[derive(Clone)]
pub struct Instant {
    pub rule: Arc<dyn Rule>,
    /// Added to every local field.
    pub field: f64,
}

/// Where a protocol was last read. Reading it near there needs no search, and often no new rule.
#[derive(Default)]
pub struct Bookmark {
    /// For each of the rule's numbers, and for the field, the index of the next knot of its
    /// schedule.
    knots: [usize; MAX_NUMBERS],
    field_knot: usize,
    /// The rule and its numbers, if none of them changed within the last span.
    steady: Option<([f64; MAX_NUMBERS], Arc<dyn Rule>)>,
}

impl Instant {
    #[inline(always)]
    pub fn total_field(&self, field: f64) -> f64 {
        snap(field + self.field, self.field.abs())
    }

    #[inline]
    pub fn response(&self, down: bool, field: f64, degree: usize) -> f64 {
        self.rule.response(down, self.total_field(field), degree)
    }
}

impl Protocol {
    pub fn fixed(rule: Arc<dyn Rule>) -> Self {
        Self { source: Source::Fixed(rule), field: Schedule::constant(0.0), knots: Vec::new() }
    }

    /// One of `RULES`.
    pub fn named(name: &str, numbers: Vec<Schedule>, field: Schedule) -> Option<Self> {
        let &(_, make) = RULES.iter().find(|rule| rule.0 == name)?;
        Some(Self::scheduled(make, numbers, field))
    }

    fn scheduled(make: Maker, numbers: Vec<Schedule>, field: Schedule) -> Self {
        assert!(numbers.len() <= MAX_NUMBERS);
        let knots = knots(numbers.iter().chain([&field]));
        let mut protocol = Self { source: Source::Scheduled(make, numbers), field, knots };
        if protocol.is_constant() {
            protocol.source = Source::Fixed(protocol.at(0.0).rule);
        }
        protocol
    }

    /// The same from time 0 to `end`, and constant outside.
    pub fn until(&self, end: f64) -> Self {
        let Source::Scheduled(make, numbers) = &self.source else { return self.clone() };
        let numbers = numbers.iter().map(|number| number.until(end)).collect();
        Self::scheduled(*make, numbers, self.field.until(end))
    }

    pub fn is_constant(&self) -> bool {
        self.knots.is_empty()
    }

    pub fn at(&self, time: f64) -> Instant {
        let rule = match &self.source {
            Source::Fixed(rule) => rule.clone(),
            Source::Scheduled(make, numbers) => {
                let mut values = [0.0; MAX_NUMBERS];
                values.iter_mut().zip(numbers).for_each(|(value, number)| *value = number.at(time));
                make(&values)
            }
        };
        Instant { rule, field: self.field.at(time) }
    }

    /// A faster [`Protocol::at`]. `time` must lie in the span for which [`Protocol::corners`] last
    /// updated `bookmark`.
    #[inline]
    pub fn within(&self, bookmark: &Bookmark, time: f64) -> Instant {
        let rule = match (&self.source, &bookmark.steady) {
            (Source::Fixed(rule), _) | (_, Some((_, rule))) => rule.clone(),
            (Source::Scheduled(make, numbers), None) => {
                let mut values = [0.0; MAX_NUMBERS];
                for (k, number) in numbers.iter().enumerate() {
                    values[k] = number.near(time, bookmark.knots[k]);
                }
                make(&values)
            }
        };
        Instant { rule, field: self.field.near(time, bookmark.field_knot) }
    }

    /// Makes `corners` every combination of the lowest and the highest value that each number has
    /// within a span. A response is monotonic in each number, so these bound it throughout.
    pub fn corners(&self, span: &Range<f64>, bookmark: &mut Bookmark, corners: &mut Vec<Instant>) {
        corners.clear();
        let Source::Scheduled(make, numbers) = &self.source else {
            return corners.push(self.at(span.start));
        };
        let (mut ranges, mut steady) = ([[0.0; 2]; MAX_NUMBERS], 0);
        for (k, number) in numbers.iter().enumerate() {
            ranges[k] = number.range_near(span, &mut bookmark.knots[k]);
            steady |= usize::from(ranges[k][0] == ranges[k][1]) << k;
        }
        let [lowest, highest] = self.field.range_near(span, &mut bookmark.field_knot);
        let values = |choice: usize| std::array::from_fn(|k| ranges[k][choice >> k & 1]);
        let kept = bookmark.steady.take().filter(|(kept, _)| *kept == values(0));
        if steady + 1 == 1 << numbers.len() {
            bookmark.steady = kept.or_else(|| Some((values(0), make(&values(0)))));
        }
        for choice in (0..1 << numbers.len()).filter(|choice| choice & steady == 0) {
            let rule = match &bookmark.steady {
                Some((_, rule)) => rule.clone(),
                None => make(&values(choice)),
            };
            if lowest < highest {
                corners.push(Instant { rule: rule.clone(), field: lowest });
            }
            corners.push(Instant { rule, field: highest });
        }
    }

    /// The protocol at time 0, and just before and at each knot. Between two of these every number
    /// changes linearly, so they hold the extremes of each.
    pub fn extremes(&self) -> impl Iterator<Item = Instant> + '_ {
        let sides = self.knots.iter().flat_map(|&knot| [knot.next_down(), knot]);
        [0.0].into_iter().chain(sides).map(|time| self.at(time))
    }

    /// A bound at all times on the response of an up and of a down spin.
    pub fn max_response(&self) -> [f64; 2] {
        let bounds = self.extremes().map(|instant| instant.rule.max_response());
        bounds.fold([0.0; 2], |[up, down], [a, b]| [up.max(a), down.max(b)])
    }

    /// The largest size of the uniform field.
    pub fn max_field(&self) -> f64 {
        self.extremes().fold(0.0, |largest, instant| instant.field.abs().max(largest))
    }

    pub fn reads_field(&self) -> bool {
        self.extremes().any(|instant| instant.rule.reads_field())
    }
}
