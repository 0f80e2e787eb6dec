//! The full master equation of colours.
//!
//! The configurations that differ only in one node form a *line*. That node's gains are the same
//! all along it, so its rates are found at most once for each line.

use cme_core::buffer::{Scattered, Scratch};
use cme_core::error::Result;
use cme_core::monitor::Monitor;
use cme_core::ode::{At, Norms, Point, Summary, System, Tile};
use cme_core::parallel;
use cme_core::records::Named;

use super::rule::{Bath, Potts, Update};
use crate::laws::{Equations, Laws, total_size};
use crate::numbering::Numbering;

/// The configurations in a tile. Its cells hold so many probabilities, and then their slopes.
const TILE: usize = 1024;

pub struct ColourMaster<'a> {
    potts: &'a Potts,
    numbering: Numbering,
}

impl<'a> ColourMaster<'a> {
    pub fn new(potts: &'a Potts) -> Self {
        let (states, nodes) = (potts.colours.count, potts.colours.nodes());
        Self { potts, numbering: Numbering { states, nodes, width: TILE } }
    }

    /// The configurations of all nodes but one, which number its lines. Within a tile of these, only
    /// the first few digits vary.
    fn lines(&self) -> Numbering {
        let Numbering { states, nodes, .. } = self.numbering;
        Numbering { states, nodes: nodes - 1, width: states.pow(TILE.ilog(states)) }
    }

    /// The chances in an attempt of `node` on the line with these digits: of each colour under the
    /// heat bath, and of each change from one to another under Metropolis.
    fn chances(&self, node: usize, digits: &[usize], bath: Bath) -> Vec<f64> {
        let (colours, count) = (&self.potts.colours, self.numbering.states);
        let (mut gains, bound) = (vec![0.0; count], colours.bounds[node]);
        colours.gains(node, |other| digits[other - usize::from(other > node)] as u8, &mut gains);
        if bath.update == Update::HeatBath {
            bath.equilibrate(&mut gains, bound);
            return gains;
        }
        let changes = (0..count).flat_map(|old| (0..count).map(move |new| [old, new]));
        let taken =
            |[old, new]: [usize; 2]| bath.acceptance([old, new], gains[old] - gains[new], bound);
        changes.map(|change| taken(change) / (count - 1) as f64).collect()
    }

    /// Adds to the slopes what a node's attempts at this `rate` do in one tile of its lines.
    fn flow(&self, node: usize, tile: usize, bath: Bath, rate: f64, exchange: Scattered) {
        let (colours, lines, count) = (&self.potts.colours, self.lines(), self.numbering.states);
        // Lines on which the node's neighbours agree share their chances.
        let neighbours = colours.model.edges_at(node).flat_map(|edge| colours.fellows(edge));
        let places = neighbours.map(|other| other - usize::from(other > node));
        let mut varying: Vec<_> =
            places.filter(|&place| count.pow(place as u32) < lines.width).collect();
        varying.sort_unstable();
        varying.dedup();
        let (mut known, mut net) = (vec![None; count.pow(varying.len() as u32)], vec![0.0; count]);
        // A line's number is made of the digits above the node's and those below it.
        let (first, stride) = (lines.span(tile).start, count.pow(node as u32));
        let (mut high, mut low) = (first / stride, first % stride);
        lines.walk(tile, |_, digits| {
            let seen = varying.iter().fold(0, |number, &place| number * count + digits[place]);
            let chances = known[seen].get_or_insert_with(|| self.chances(node, digits, bath));
            let cell = |colour: usize| {
                let number = (high * count + colour) * stride + low;
                number + number / TILE * TILE
            };
            let law = |colour: usize| exchange.get(cell(colour));
            if bath.update == Update::HeatBath {
                let total: f64 = (0..count).map(law).sum();
                (0..count).for_each(|colour| net[colour] = chances[colour] * total - law(colour));
            } else {
                net.fill(0.0);
                for (a, b) in (0..count).flat_map(|a| (0..a).map(move |b| (a, b))) {
                    let flow = law(a) * chances[a * count + b] - law(b) * chances[b * count + a];
                    net[a] -= flow;
                    net[b] += flow;
                }
            }
            for (colour, net) in net.iter().enumerate() {
                let slope = cell(colour) + TILE;
                exchange.set(slope, exchange.get(slope) + rate * net);
            }
            (high, low) = if low + 1 == stride { (high + 1, 0) } else { (high, low + 1) };
        });
    }
}

impl System for ColourMaster<'_> {
    fn tiles(&self) -> Vec<Tile> {
        let tile = |tile| Tile { values: self.numbering.span(tile).len(), cells: 2 * TILE };
        self.numbering.tiles().map(tile).collect()
    }

    fn publish(&self, _: At, values: &[f64], cells: &mut [f64], _: &mut Scratch) {
        cells[..values.len()].copy_from_slice(values);
        cells[TILE..][..values.len()].fill(0.0);
    }

    fn couple(&self, time: f64, exchange: &mut [f64], monitor: &Monitor) -> Result<Summary> {
        let (bath, exchange) = (self.potts.bath(time), Scattered::new(exchange));
        // One node's lines share no configuration, so its tiles may run at once.
        for node in (0..self.numbering.nodes).filter(|&node| self.potts.speed(node) > 0.0) {
            let rate = self.potts.rate.at(time) * self.potts.speed(node);
            parallel::for_each(self.lines().tiles().len(), 1, monitor, &|tile, _| {
                self.flow(node, tile, bath, rate, exchange);
                Ok(())
            })?;
        }
        Ok(Summary::default())
    }

    fn slope(&self, _: At, values: &[f64], cells: &[f64], out: &mut [f64], _: &mut Scratch) {
        out.copy_from_slice(&cells[TILE..][..values.len()]);
    }

    fn knots(&self) -> &[f64] {
        &self.potts.knots
    }

    fn time_scale(&self) -> f64 {
        self.potts.time_scale()
    }

    /// The summed size bounds the change in the probability of any event.
    fn norms(&self, _tile: usize, change: &[f64]) -> Norms {
        let error = total_size(change.iter().copied());
        Norms { error, observed: error, largest: error, ..Norms::default() }
    }

    fn join(&self, first: Norms, second: Norms) -> Norms {
        let error = first.error + second.error;
        Norms { error, observed: error, largest: error, ..Norms::default() }
    }
}

impl Equations for ColourMaster<'_> {
    fn joint_len(&self) -> usize {
        self.numbering.configurations()
    }

    fn start(&self, tile: usize, laws: Laws, values: &mut [f64]) {
        self.numbering.start(tile, laws, values);
    }

    fn node_laws(&self, point: &Point, monitor: &Monitor) -> Result<Vec<f64>> {
        self.numbering.node_laws(point, monitor)
    }

    fn observables(&self, point: &Point, nodes: &[f64], monitor: &Monitor) -> Result<Named<f64>> {
        let parts = point.map(self.numbering.tiles(), monitor, |tile, values| {
            let (mut colours, mut energy) = (Vec::new(), 0.0);
            self.numbering.walk(tile, |place, digits| {
                colours.clear();
                colours.extend(digits.iter().map(|&digit| digit as u8));
                energy += values[place] * self.potts.colours.term_energy(&colours);
            });
            energy
        })?;
        Ok(self.potts.colours.observables(nodes, parts.iter().sum()))
    }

    fn export(&self, _tile: usize, values: &[f64], _nodes: &[f64], joint: &mut Vec<f64>) {
        joint.extend(values);
    }
}
