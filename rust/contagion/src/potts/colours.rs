//! The energy of nodes that each have one of several colours.
//!
//! A term *shows* a member a colour if all its other members have that one. A colour's *gain* is the
//! node's field for it, plus the couplings of the terms that show it. A change of colour lowers the
//! energy by the difference of the two gains.

use std::sync::Arc;

use cme_core::error::{Result, ensure};
use cme_core::model::Model;
use cme_core::records::Named;

use crate::agreement::rescaled;

pub const MAX_COLOURS: usize = 100;

/// `H = offset - sum_a J_a [the members of a are alike] - sum_i h_i(colour of i)`.
pub struct Colours {
    /// The terms and the offset.
    pub model: Arc<Model>,
    pub count: usize,
    /// Nodes by colours, or nothing if all are 0.
    pub fields: Vec<f64>,
    /// For each node, a bound on the size of its gains.
    pub bounds: Vec<f64>,
}

impl Colours {
    pub fn new(model: Arc<Model>, count: usize, fields: &[f64]) -> Result<Self> {
        ensure!(
            (2..=MAX_COLOURS).contains(&count),
            "colors must be from 2 to {MAX_COLOURS}, not {count}"
        );
        ensure!(
            model.factors.len() == model.couplings.len(),
            "clauses are true or false, so they cannot have colors; leave out one or the other"
        );
        ensure!(
            [0, model.spins() * count].contains(&fields.len())
                && model.fields.iter().all(|&field| field == 0.0),
            "the fields do not fit the nodes and colours"
        );
        ensure!(
            fields.iter().all(|field| field.abs() <= 1e100),
            "fields must be finite and at most 1e100 in size"
        );
        let mut bounds = model.field_bounds();
        for (bound, own) in bounds.iter_mut().zip(fields.chunks(count)) {
            *bound += own.iter().fold(0.0, |largest, field| field.abs().max(largest));
        }
        let fields = if fields.iter().any(|&field| field != 0.0) { fields.into() } else { vec![] };
        Ok(Self { model, count, fields, bounds })
    }

    #[inline]
    pub fn nodes(&self) -> usize {
        self.model.spins()
    }

    /// A node's field for each colour, or nothing if the model has none.
    #[inline]
    pub fn fields_at(&self, node: usize) -> &[f64] {
        self.fields.get(node * self.count..(node + 1) * self.count).unwrap_or_default()
    }

    #[inline]
    pub fn field(&self, node: usize, colour: u8) -> f64 {
        self.fields_at(node).get(usize::from(colour)).map_or(0.0, |&field| field)
    }

    /// The coupling that the node of `edge` feels there.
    #[inline]
    pub fn coupling(&self, edge: usize) -> f64 {
        self.model.bias(edge)[0]
    }

    /// The other members of the term of `edge`.
    #[inline]
    pub fn fellows(&self, edge: usize) -> impl Iterator<Item = usize> + Clone + '_ {
        let edges = self.model.factors.span(self.model.factor_of[edge] as usize);
        edges.filter(move |&other| other != edge).map(|other| self.model.spin_of(other))
    }

    /// Sets `gains` to a node's, in the configuration that `colour` gives.
    #[inline]
    pub fn gains(&self, node: usize, colour: impl Fn(usize) -> u8, gains: &mut [f64]) {
        match self.fields_at(node) {
            [] => gains.fill(0.0),
            fields => gains.copy_from_slice(fields),
        }
        for edge in self.model.edges_at(node) {
            if let Some(shown) = common(self.fellows(edge).map(&colour)) {
                gains[usize::from(shown)] += self.coupling(edge);
            }
        }
    }

    /// Whether all members of a term have the same colour.
    #[inline]
    pub fn is_alike(&self, term: usize, values: &[u8]) -> bool {
        common(self.model.factors.row(term).iter().map(|&node| values[node as usize])).is_some()
    }

    /// The energy of the terms alone.
    pub fn term_energy(&self, values: &[u8]) -> f64 {
        let terms = self.model.couplings.iter().enumerate();
        let terms = terms.map(|(term, coupling)| coupling * f64::from(self.is_alike(term, values)));
        -terms.sum::<f64>()
    }

    pub fn energy(&self, values: &[u8]) -> f64 {
        let fields = values.iter().enumerate().map(|(node, &colour)| self.field(node, colour));
        self.model.offset + self.term_energy(values) - fields.sum::<f64>()
    }

    /// Whether every term and field has the lowest energy that the nodes which are `held` allow it,
    /// so that no configuration has less. An empty mask holds none.
    pub fn is_satisfied(&self, values: &[u8], held: &[bool]) -> bool {
        let is_held = |node: usize| held.get(node) == Some(&true);
        let is_lowest = |(term, &coupling): (usize, &f64)| {
            let members = self.model.factors.row(term).iter().map(|&node| node as usize);
            let fixed = members.clone().filter(|&node| is_held(node)).map(|node| values[node]);
            self.is_alike(term, values) == (coupling > 0.0)
                || fixed.clone().count() == members.len()
                || (fixed.clone().count() > 1 && common(fixed).is_none())
        };
        let follows = |(node, &colour): (usize, &u8)| {
            let own = self.field(node, colour);
            is_held(node) || self.fields_at(node).iter().all(|&field| field <= own)
        };
        self.model.couplings.iter().enumerate().all(is_lowest)
            && values.iter().enumerate().all(follows)
    }

    /// The magnetization or the correlation, if so many nodes have the colour that it asks for.
    pub(super) fn order(&self, alike: f64) -> f64 {
        if self.nodes() == 0 { 0.0 } else { rescaled(alike / self.nodes() as f64, self.count) }
    }

    /// The table's columns per node, from each node's law and the terms' mean energy.
    pub(super) fn observables(&self, laws: &[f64], of_terms: f64) -> Named<f64> {
        let nodes = self.nodes().max(1) as f64;
        let first = laws.iter().step_by(self.count).sum();
        let of_fields: f64 = self.fields.iter().zip(laws).map(|(field, p)| -field * p).sum();
        let energy = (self.model.offset + of_terms + of_fields) / nodes;
        vec![("magnetization", self.order(first)), ("energy", energy)]
    }

    /// Refuses anything but whole configurations, end to end.
    pub fn check(&self, values: &[u8]) -> Result<()> {
        ensure!(
            values.len().is_multiple_of(self.nodes())
                && values.iter().all(|&colour| usize::from(colour) < self.count),
            "each node needs a colour from 0 to {}",
            self.count - 1
        );
        Ok(())
    }
}

/// The colour that all of these have, if they are alike.
#[inline]
pub fn common(mut colours: impl Iterator<Item = u8>) -> Option<u8> {
    let first = colours.next()?;
    colours.all(|colour| colour == first).then_some(first)
}
