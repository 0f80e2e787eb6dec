//! Belief propagation on an instance.
//!
//! Messages are log-odds. Where a factor is so strong that its Boltzmann weight would underflow, its
//! sums are taken in logarithms, so that the tails on which cold systems depend are not lost.

use std::ops::Range;

use crate::error::Result;
use crate::model::Model;
use crate::monitor::Monitor;
use crate::parallel;

/// The largest logarithm of the ratio of a factor's weights for which plain numbers will do. Whatever
/// underflows is then negligible beside the smaller weight.
const STRONGEST: f64 = 600.0;

/// A model with at least this many factors is updated in `BATCHES` batches, each on all threads. A
/// smaller one is updated factor by factor, which takes somewhat fewer iterations.
const MANY_FACTORS: usize = 1 << 15;
const BATCHES: usize = 8;
/// The factors that a thread takes at a time.
const PIECE: usize = 512;

pub struct Settings {
    /// The inverse temperature, positive and finite.
    pub beta: f64,
    /// The largest change of a message, in half its log-odds, that counts as converged.
    pub tolerance: f64,
    pub max_iterations: usize,
    /// The share of each old message that is kept.
    pub damping: f64,
}

pub struct Beliefs {
    pub magnetizations: Vec<f64>,
    /// Totals over the model.
    pub energy: f64,
    pub entropy: f64,
    pub iterations: usize,
    pub converged: bool,
}

/// `ln(e^a + e^b)`.
fn log_add(a: f64, b: f64) -> f64 {
    if a.is_infinite() || b.is_infinite() {
        a.max(b)
    } else {
        a.max(b) + (-(a - b).abs()).exp().ln_1p()
    }
}

/// A way to hold a probability or a Boltzmann weight.
trait Scale {
    const ZERO: f64;
    const ONE: f64;
    fn add(a: f64, b: f64) -> f64;
    fn multiply(a: f64, b: f64) -> f64;
    fn from_log(log: f64) -> f64;
    fn log_ratio(a: f64, b: f64) -> f64;
    /// The probabilities of 0 and 1, from the log-odds of 0.
    fn law(log_odds: f64) -> [f64; 2];
}

struct Plain;
struct Logarithmic;

impl Scale for Plain {
    const ZERO: f64 = 0.0;
    const ONE: f64 = 1.0;

    fn add(a: f64, b: f64) -> f64 {
        a + b
    }

    fn multiply(a: f64, b: f64) -> f64 {
        a * b
    }

    fn from_log(log: f64) -> f64 {
        if log == 0.0 { 1.0 } else { log.exp() }
    }

    fn log_ratio(a: f64, b: f64) -> f64 {
        // The larger goes on top, so that swapping the two changes exactly the sign.
        (a.max(b) / a.min(b)).ln().copysign(a - b)
    }

    fn law(log_odds: f64) -> [f64; 2] {
        let odds = (-log_odds.abs()).exp();
        let likelier = 1.0 / (1.0 + odds);
        if log_odds < 0.0 { [odds * likelier, likelier] } else { [likelier, odds * likelier] }
    }
}

impl Scale for Logarithmic {
    const ZERO: f64 = f64::NEG_INFINITY;
    const ONE: f64 = 0.0;

    fn add(a: f64, b: f64) -> f64 {
        log_add(a, b)
    }

    fn multiply(a: f64, b: f64) -> f64 {
        a + b
    }

    fn from_log(log: f64) -> f64 {
        log
    }

    fn log_ratio(a: f64, b: f64) -> f64 {
        a - b
    }

    fn law(log_odds: f64) -> [f64; 2] {
        let likelier = -(-log_odds.abs()).exp().ln_1p();
        [likelier + log_odds.min(0.0), likelier - log_odds.max(0.0)]
    }
}

/// `-sum p ln p`, with `cross` in place of the second `p`.
fn cross_entropy(law: [f64; 2], cross: [f64; 2]) -> f64 {
    (0..2).filter(|&bit| law[bit].exp() > 0.0).map(|bit| -law[bit].exp() * cross[bit]).sum()
}

/// The law of a parity or, for a clause, of a conjunction of two independent bits.
#[inline(always)]
fn combine<S: Scale>(is_clause: bool, [a0, a1]: [f64; 2], [b0, b1]: [f64; 2]) -> [f64; 2] {
    let times = S::multiply;
    if is_clause {
        [S::add(a0, times(a1, b0)), times(a1, b1)]
    } else {
        [S::add(times(a0, b0), times(a1, b1)), S::add(times(a0, b1), times(a1, b0))]
    }
}

/// For one factor, two laws of each edge: that of its spin's bit if the factor were absent, and that
/// of the bit which the factor sends it.
#[derive(Default)]
struct Laws {
    cavities: Vec<[f64; 2]>,
    received: Vec<[f64; 2]>,
}

struct Propagation<'a> {
    model: &'a Model,
    beta: f64,
    /// The cavity biases: what each edge adds to the log-odds of its spin being up.
    messages: Vec<f64>,
    /// Each spin's log-odds of being up.
    log_odds: Vec<f64>,
}

impl Propagation<'_> {
    fn sign(&self, edge: usize) -> f64 {
        if self.model.negated[edge] { -1.0 } else { 1.0 }
    }

    /// Fills `laws`, and returns the law of all the factor's bits combined.
    #[inline(always)]
    fn read_messages<S: Scale>(&self, factor: usize, laws: &mut Laws) -> [f64; 2] {
        let is_clause = self.model.is_clause(factor);
        let nothing = if is_clause { [S::ZERO, S::ONE] } else { [S::ONE, S::ZERO] };
        let (mut before, mut after) = (nothing, nothing);
        laws.cavities.clear();
        laws.received.clear();
        for edge in self.model.factors.span(factor) {
            let log_odds = self.log_odds[self.model.spin_of(edge)] - self.messages[edge];
            let cavity = S::law(self.sign(edge) * log_odds);
            laws.cavities.push(cavity);
            laws.received.push(before);
            before = combine::<S>(is_clause, before, cavity);
        }
        for (received, &cavity) in laws.received.iter_mut().zip(&laws.cavities).rev() {
            *received = combine::<S>(is_clause, *received, after);
            after = combine::<S>(is_clause, after, cavity);
        }
        before
    }

    /// The logarithm of the factor's Boltzmann weight, for each value of its combined bit. The larger
    /// is 0, or a very strong coupling would round away whatever is added to it.
    fn weights(&self, factor: usize) -> [f64; 2] {
        match self.model.couplings.get(factor) {
            Some(coupling) => [coupling.min(0.0), -coupling.max(0.0)].map(|x| 2.0 * self.beta * x),
            None => [0.0, -self.beta],
        }
    }

    /// Appends the new message of each edge of these factors.
    fn send(&self, factors: Range<usize>, laws: &mut Laws, sent: &mut Vec<f64>) {
        for factor in factors {
            match self.weights(factor) {
                [w0, w1] if w0.min(w1) > -STRONGEST => self.send_in::<Plain>(factor, laws, sent),
                _ => self.send_in::<Logarithmic>(factor, laws, sent),
            }
        }
    }

    #[inline(always)]
    fn send_in<S: Scale>(&self, factor: usize, laws: &mut Laws, sent: &mut Vec<f64>) {
        self.read_messages::<S>(factor, laws);
        let weights = self.weights(factor).map(S::from_log);
        for (edge, &received) in self.model.factors.span(factor).zip(&laws.received) {
            let [if_0, if_1] = combine::<S>(false, received, weights);
            let log_odds = if self.model.is_clause(factor) {
                S::log_ratio(S::ONE, if_0)
            } else {
                S::log_ratio(if_0, if_1)
            };
            sent.push(self.sign(edge) * log_odds);
        }
    }

    /// Takes new messages from the edge `first` on, keeping a share of the old. Returns the largest
    /// change. With `keep` as `None` they replace the old, and the spins do not hear of them yet.
    fn receive(&mut self, first: usize, sent: &[f64], keep: Option<f64>) -> f64 {
        let mut change = 0.0f64;
        for (edge, &new) in (first..).zip(sent) {
            let old = self.messages[edge];
            change = change.max((new - old).abs() / 2.0);
            self.messages[edge] = new + keep.unwrap_or(0.0) * (old - new);
            if keep.is_some() {
                self.log_odds[self.model.spin_of(edge)] += self.messages[edge] - old;
            }
        }
        change
    }

    /// Updates every factor once, and returns the largest change of a message.
    fn sweep(&mut self, keep: Option<f64>, monitor: &Monitor) -> Result<f64> {
        let (factors, mut change) = (&self.model.factors, 0.0f64);
        if factors.len() < MANY_FACTORS {
            let (laws, sent) = &mut <(Laws, Vec<f64>)>::default();
            for factor in 0..factors.len() {
                sent.clear();
                self.send(factor..factor + 1, laws, sent);
                change = change.max(self.receive(factors.span(factor).start, sent, keep));
            }
            return monitor.check().map(|()| change);
        }
        for batch in 0..BATCHES {
            let firsts = (batch * PIECE..factors.len()).step_by(BATCHES * PIECE);
            let pieces = parallel::map(firsts.clone(), 1, monitor, |first, _| {
                let (mut sent, end) = (Vec::new(), factors.len().min(first + PIECE));
                self.send(first..end, &mut Laws::default(), &mut sent);
                Ok(sent)
            })?;
            for (first, sent) in firsts.zip(pieces) {
                change = change.max(self.receive(factors.span(first).start, &sent, keep));
            }
        }
        Ok(change)
    }

    /// The energy and the Bethe entropy.
    fn thermodynamics(&self, monitor: &Monitor) -> Result<(f64, f64)> {
        let (model, mut entropy) = (self.model, 0.0);
        let (mut energy, laws, log_law) = (model.offset, &mut Laws::default(), Logarithmic::law);
        for (spin, &log_odds) in self.log_odds.iter().enumerate() {
            energy -= model.fields[spin] * (log_odds / 2.0).tanh();
            entropy += (1.0 - model.edges.span(spin).len() as f64)
                * cross_entropy(log_law(log_odds), log_law(log_odds));
        }
        for factor in 0..model.factors.len() {
            monitor.check()?;
            let ([c0, c1], weights) =
                (self.read_messages::<Logarithmic>(factor, laws), self.weights(factor));
            let log_norm = log_add(c0 + weights[0], c1 + weights[1]);
            let law = [c0 + weights[0] - log_norm, c1 + weights[1] - log_norm];
            entropy += log_norm + cross_entropy(law, weights);
            for (edge, &cavity) in model.factors.span(factor).zip(&laws.cavities) {
                entropy += cross_entropy(
                    log_law(self.sign(edge) * self.log_odds[model.spin_of(edge)]),
                    cavity,
                );
            }
            let is_negative = model.couplings.get(factor).is_some_and(|&coupling| coupling < 0.0);
            energy += model.factor_energy(factor, law[usize::from(!is_negative)].exp());
        }
        Ok((energy, entropy))
    }
}

/// Iterates from spins with the `initial` magnetizations, which `pinned` spins keep.
pub fn propagate(
    model: &Model,
    initial: &[f64],
    pinned: &[bool],
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Beliefs> {
    let (n, edges) = (model.spins(), model.negated.len());
    monitor.afford(8.0 * (edges + edges / 4 + 2 * n) as f64, "belief propagation on this model")?;
    let start = |spin: usize| 2.0 * initial[spin].atanh();
    let (messages, log_odds) = (vec![0.0; edges], (0..n).map(start).collect());
    let mut bp = Propagation { model, beta: settings.beta, messages, log_odds };
    let (mut iterations, mut converged) = (0, false);
    loop {
        // The first pass sends what the initial spins imply. Later ones act on each update at once.
        let is_first = iterations == 0;
        let change = bp.sweep((!is_first).then_some(settings.damping), monitor)?;
        // Summing afresh keeps the rounding of the updates from adding up.
        for spin in (0..n).filter(|&spin| !pinned[spin]) {
            bp.log_odds[spin] = 2.0 * settings.beta * model.fields[spin];
        }
        // A pinned spin's log-odds are infinite, and stay so.
        (0..edges).for_each(|edge| bp.log_odds[model.spin_of(edge)] += bp.messages[edge]);
        iterations += 1;
        converged |= !is_first && change <= settings.tolerance;
        if converged || iterations >= settings.max_iterations {
            break;
        }
    }
    let (energy, entropy) = bp.thermodynamics(monitor)?;
    let magnetizations = bp.log_odds.iter().map(|log_odds| (log_odds / 2.0).tanh()).collect();
    Ok(Beliefs { magnetizations, energy, entropy, iterations, converged })
}
