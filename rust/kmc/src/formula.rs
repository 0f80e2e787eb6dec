//! A model as lines, and the violated ones of a replica: the bookkeeping of focused search.
//!
//! A *line* is a clause, a term or a spin's field. The last two are XOR lines, and may stand for
//! several equal ones.

use std::ops::Range;

use cme_core::error::Result;
use cme_core::model::{Model, Rows};
use cme_core::monitor::Monitor;
use cme_core::random::{Generator, uniform};
use cme_core::simd::prefetch;
use rand::Rng;

use crate::tables::records::Attempt;

/// A literal's clauses are read this many at a time, so that the loop seldom goes round again.
const CHUNK: usize = 8;

/// A literal's list of clauses is filled up to whole chunks with dummy lines, which are the first
/// `CHUNK` lines. This is their count of true literals: so high that they never seem violated.
const PADDING: [u16; CHUNK] = [1 << 15; CHUNK];

/// How many draws ahead a line's spins, and then their clauses, are asked for.
const DRAWS_AHEAD: usize = 4;

/// A model as lines.
pub struct Formula {
    /// The literals of each line, each as `2 * spin`, plus 1 if it is negated.
    literals: Rows,
    /// For each literal, its clauses, in whole chunks.
    clauses: Rows,
    /// For each spin, its XOR lines.
    xors: Rows,
    /// XOR lines follow the clauses. Each has a cost, and the parity of down spins that it wants.
    first_xor: usize,
    xor_lines: Vec<(f64, bool)>,
    max_cost: f64,
    /// The length of every line, if they all have the same.
    width: Option<usize>,
}

impl Formula {
    /// Whether the true literals of each clause can be counted.
    pub fn supports(model: &Model) -> bool {
        (0..model.factors.len()).all(|factor| model.factors.span(factor).len() <= u16::MAX.into())
    }

    /// Roughly the memory that a formula of this model takes.
    pub fn bytes(model: &Model) -> usize {
        72 * model.spins() + 24 * model.negated.len()
    }

    pub fn new(model: &Model, monitor: &Monitor) -> Result<Self> {
        let (n, terms, mut literals) = (model.spins(), model.couplings.len(), Rows::default());
        (0..CHUNK).for_each(|_| literals.push([]));
        for factor in (terms..model.factors.len()).chain(0..terms) {
            let literal =
                |edge: usize| 2 * model.factors.items[edge] + u32::from(model.negated[edge]);
            literals.push(model.factors.span(factor).map(literal));
        }
        let first_xor = literals.len() - terms;
        let with_fields = || (0..n).filter(|&spin| model.fields[spin] != 0.0);
        with_fields().for_each(|spin| literals.push([2 * spin as u32]));
        let strengths =
            model.couplings.iter().copied().chain(with_fields().map(|spin| model.fields[spin]));
        let xor_lines: Vec<_> =
            strengths.map(|strength| (2.0 * strength.abs(), strength < 0.0)).collect();

        let (places, owners) =
            (Rows::positions(&literals.items, 2 * n, monitor)?, literals.owners());
        let (mut clauses, mut xors) = (Rows::default(), Rows::default());
        for literal in 0..2 * n {
            monitor.check()?;
            let lines = places.row(literal).iter().map(|&place| owners[place as usize]);
            let own = lines.clone().filter(|&line| (line as usize) < first_xor);
            let count = own.clone().count();
            clauses.push(own.chain(
                (count..count.next_multiple_of(CHUNK).max(CHUNK)).map(|k| (k % CHUNK) as u32),
            ));
            if literal % 2 == 0 {
                xors.push(lines.filter(|&line| line as usize >= first_xor));
            }
        }
        let lowest = f64::from(first_xor > CHUNK);
        let max_cost = xor_lines.iter().fold(lowest, |largest, line| line.0.max(largest));
        let mut lengths = (CHUNK..literals.len()).map(|line| literals.span(line).len());
        let width = lengths.next().filter(|&first| lengths.all(|length| length == first));
        Ok(Self { literals, clauses, xors, first_xor, xor_lines, max_cost, width })
    }

    /// Where the literals of a line are. A common width saves a look at a large table.
    #[inline(always)]
    fn span(&self, line: usize) -> Range<usize> {
        match self.width {
            Some(width) => (line - CHUNK) * width..(line - CHUNK + 1) * width,
            None => self.literals.span(line),
        }
    }

    #[inline(always)]
    fn cost(&self, line: usize) -> f64 {
        self.xor_lines.get(line.wrapping_sub(self.first_xor)).map_or(1.0, |line| line.0)
    }

    #[inline(always)]
    fn chunks(&self, literal: usize) -> &[[u32; CHUNK]] {
        self.clauses.row(literal).as_chunks().0
    }
}

/// Random numbers for picking violated lines, drawn a few turns early so that the lines which they
/// will pick can be prefetched.
///
/// That works only if a number still picks the same place when its turn comes. So they pick from a
/// `range` that is a little longer than the list of violated lines and seldom changes. A pick past
/// the end of the list is drawn again.
pub struct Draws {
    coming: [u64; 2 * DRAWS_AHEAD],
    count: usize,
    range: usize,
}

impl Draws {
    pub fn new(rng: &mut Generator) -> Self {
        Self { coming: std::array::from_fn(|_| rng.next_u64()), count: 0, range: 0 }
    }
}

/// Which lines of a formula hold in one replica.
pub struct Lines {
    /// For each clause, its true literals; for an XOR line, 1 if it holds.
    support: Vec<u16>,
    /// The violated lines, which are those with a support of 0, and where each stands in that list.
    violated: Vec<u32>,
    places: Vec<u32>,
}

impl Lines {
    pub fn new(formula: &Formula) -> Self {
        Self { support: Vec::new(), violated: Vec::new(), places: vec![0; formula.literals.len()] }
    }

    /// The number of violated lines.
    #[inline(always)]
    pub fn violations(&self) -> usize {
        self.violated.len()
    }

    pub fn energy(&self, formula: &Formula) -> f64 {
        self.violated.iter().fold(0.0, |energy, &line| energy + formula.cost(line as usize))
    }

    #[inline(always)]
    fn violate(&mut self, line: u32) {
        self.places[line as usize] = self.violated.len() as u32;
        self.violated.push(line);
    }

    #[inline(always)]
    fn satisfy(&mut self, line: u32) {
        let place = self.places[line as usize];
        self.places[self.violated[self.violated.len() - 1] as usize] = place;
        self.violated.swap_remove(place as usize);
    }

    /// A spin of a violated line, which is drawn by its cost.
    #[inline(always)]
    pub fn propose(
        &self,
        formula: &Formula,
        draws: &mut Draws,
        rng: &mut Generator,
        monitor: &Monitor,
    ) -> Result<usize> {
        let violated = &self.violated[..];
        if !(violated.len()..=violated.len() * 5 / 4).contains(&draws.range) {
            draws.range = violated.len() * 9 / 8;
        }
        let place = |random: u64, range: usize| Attempt::from_random(random, range);
        let spin_of = |line: usize, coin: u64| {
            let span = formula.span(line);
            let position = span.start + Attempt::from_random(coin, span.len()).spin;
            formula.literals.items[position] as usize / 2
        };
        loop {
            let (slot, fresh) = (draws.count % (2 * DRAWS_AHEAD), rng.next_u64());
            let now = place(std::mem::replace(&mut draws.coming[slot], fresh), draws.range);
            draws.count += 1;
            let likely = |draw: Attempt| violated[draw.spin.min(violated.len() - 1)] as usize;
            prefetch(
                &formula.literals.items,
                formula.span(likely(place(fresh, draws.range))).start,
            );
            let soon = place(draws.coming[slot ^ DRAWS_AHEAD], draws.range);
            prefetch(&self.places, likely(soon));
            let first = formula.clauses.starts[2 * spin_of(likely(soon), soon.coin)] as usize;
            (0..3).for_each(|line| prefetch(&formula.clauses.items, first + 12 * line));
            if let Some(&line) = violated.get(now.spin)
                && (formula.max_cost == 1.0
                    || uniform(rng) * formula.max_cost < formula.cost(line as usize))
            {
                return Ok(spin_of(line as usize, now.coin));
            }
            monitor.check()?;
        }
    }

    /// How many of these clauses have so many true literals.
    #[inline(always)]
    fn count(&self, chunks: &[[u32; CHUNK]], support: u16) -> i64 {
        let mut count = 0;
        for chunk in chunks {
            for &clause in chunk {
                count += i64::from(self.support[clause as usize] == support);
            }
        }
        count
    }

    /// Gives each of these clauses one true literal more, or one fewer.
    #[inline(always)]
    fn shift<const GAINS: bool>(&mut self, chunks: &[[u32; CHUNK]]) {
        // The clauses that change are marked in a word. In a list, where each is stored would depend
        // on all the loads before it, and some processors hold later loads back until that is known.
        for block in chunks.chunks(u64::BITS as usize / CHUNK) {
            let (support, mut changed) = (&mut self.support[..], 0u64);
            for (number, &chunk) in block.iter().enumerate() {
                let mut marks = 0;
                for (k, clause) in chunk.into_iter().enumerate() {
                    let held = support[clause as usize];
                    support[clause as usize] = held.wrapping_add_signed(if GAINS { 1 } else { -1 });
                    marks |= u64::from(held == u16::from(!GAINS)) << k;
                }
                changed |= marks << (number * CHUNK);
            }
            while changed != 0 {
                let clause = block.as_flattened()[changed.trailing_zeros() as usize];
                if GAINS {
                    self.satisfy(clause)
                } else {
                    self.violate(clause)
                }
                changed &= changed - 1;
            }
        }
    }

    /// Flips `spin` if `accepts` its change of energy.
    #[inline(always)]
    pub fn try_flip(
        &mut self,
        formula: &Formula,
        spin: usize,
        down: &mut [bool],
        accepts: impl FnOnce(i64) -> bool,
    ) -> bool {
        let gained = 2 * spin + usize::from(!down[spin]);
        let (gains, losses) = (formula.chunks(gained), formula.chunks(gained ^ 1));
        let mut change = self.count(losses, 1) - self.count(gains, 0);
        let mut xors: &[u32] = &[];
        if !formula.xor_lines.is_empty() {
            xors = formula.xors.row(spin);
            let toggled = |&line: &u32| {
                formula.cost(line as usize) * (2.0 * f64::from(self.support[line as usize]) - 1.0)
            };
            // Each cost is a count of equal lines, so their sum is whole.
            change = change.saturating_add(xors.iter().map(toggled).sum::<f64>() as i64);
        }
        if !accepts(change) {
            return false;
        }
        down[spin] ^= true;
        self.shift::<true>(gains);
        self.shift::<false>(losses);
        self.support[..CHUNK].copy_from_slice(&PADDING);
        for &line in xors {
            self.support[line as usize] ^= 1;
            if self.support[line as usize] == 0 { self.violate(line) } else { self.satisfy(line) }
        }
        true
    }

    pub fn load(&mut self, formula: &Formula, down: &[bool], monitor: &Monitor) -> Result<()> {
        self.violated.clear();
        self.support.clear();
        self.support.extend(PADDING);
        for line in CHUNK..formula.literals.len() {
            monitor.check()?;
            let literals = formula.literals.row(line);
            let holding = literals
                .iter()
                .filter(|&&literal| down[literal as usize / 2] == (literal % 2 == 1))
                .count();
            let support = match line.checked_sub(formula.first_xor) {
                Some(xor) => {
                    u16::from(((literals.len() - holding) % 2 == 1) == formula.xor_lines[xor].1)
                }
                None => holding as u16,
            };
            self.support.push(support);
            if support == 0 {
                self.violate(line as u32);
            }
        }
        Ok(())
    }
}
