//! The full master equation.

use cme_core::buffer::Scratch;
use cme_core::error::Result;
use cme_core::monitor::Monitor;
use cme_core::ode::{At, Norms, Point, Summary, System, Tile};
use cme_core::parallel;
use cme_core::simd::vectorized;

use crate::laws::{Equations, total_size};
use crate::numbering::{Numbering, check_exact};
use crate::{Laws, Process, Transition};

/// The most configurations in a tile. Its cells hold their probabilities, and then their slopes.
const WIDEST: usize = 1024;

/// A term as one member feels it. The sets of the other members have a bit for each node.
struct Contact {
    inner: u32,
    outer: u32,
    weight: f64,
}

/// The set of the nodes that have `state`.
fn holding(states: impl Iterator<Item = usize>, state: usize) -> u32 {
    states.enumerate().map(|(node, own)| u32::from(own == state) << node).sum()
}

/// A tile has all configurations of the first few nodes, which are *inner*. The others have one state
/// throughout the tile. So what differs within a tile is the same in all of them, and is tabulated.
pub struct MasterEquation<'a> {
    process: &'a Process,
    numbering: Numbering,
    /// The number of inner nodes, and that of their configurations.
    inner: usize,
    width: usize,
    /// For each node, those of its terms in which an outer node acts on it.
    contacts: Vec<Vec<Contact>>,
    /// For each state, the set of the inner nodes that have it.
    holders: Vec<Vec<u32>>,
    /// For each inner node and state, 1 where it has that state, and else 0.
    masks: Vec<Vec<f64>>,
    /// For each node and state, the summed weights of its terms whose other members are all inner
    /// and have that state.
    felt: Vec<Vec<f64>>,
}

impl<'a> MasterEquation<'a> {
    pub fn new(process: &'a Process) -> Result<Self> {
        let (model, states, nodes) = (&process.model, process.states, process.nodes());
        check_exact(states, nodes)?;
        let inner = nodes.min(WIDEST.ilog(states) as usize);
        let width = states.pow(inner as u32);
        let contact = |edge: usize| {
            let members = model.factors.row(model.factor_of[edge] as usize);
            let others = members.iter().fold(1 << model.spin_of(edge), |set, node| set ^ 1 << node);
            let outer = others >> inner << inner;
            Contact { inner: others ^ outer, outer, weight: process.weight(edge) }
        };
        let (within, contacts): (Vec<Vec<_>>, _) = (0..nodes)
            .map(|node| model.edges_at(node).map(contact).partition(|each| each.outer == 0))
            .unzip();
        let digits = |place| (0..inner).map(move |node| place / states.pow(node as u32) % states);
        let holders: Vec<Vec<u32>> = (0..states)
            .map(|state| (0..width).map(|place| holding(digits(place), state)).collect())
            .collect();
        let tabulated = |count: usize, value: &dyn Fn(usize, usize, usize) -> f64| {
            let table = |k: usize| (0..width).map(|at| value(at, k / states, k % states)).collect();
            (0..count * states).map(table).collect()
        };
        let masks =
            tabulated(inner, &|place, node, state| (holders[state][place] >> node & 1).into());
        let felt = tabulated(nodes, &|place, node, state| {
            let acts = |contact: &&Contact| contact.inner & !holders[state][place] == 0;
            within[node].iter().filter(acts).map(|contact| contact.weight).sum()
        });
        let numbering = Numbering { states, nodes, width };
        Ok(Self { process, numbering, inner, width, contacts, holders, masks, felt })
    }

    /// Sets `rates` to those at which `node` makes a transition, in each configuration of the tile with
    /// these `digits`, if it is in the state that the transition leaves. Its own state plays no part.
    #[inline(always)]
    fn rates(
        &self,
        each: &Transition,
        rate: f64,
        node: usize,
        digits: &[usize],
        rates: &mut [f64],
    ) {
        let rate = rate * each.speed(node);
        let Some(by) = each.by else { return rates.fill(rate) };
        let inducing = holding(digits.iter().copied(), by);
        let acting = self.contacts[node].iter().filter(|contact| contact.outer & !inducing == 0);
        let outer: f64 =
            acting.clone().filter(|contact| contact.inner == 0).map(|contact| contact.weight).sum();
        let felt = &self.felt[node * self.process.states + by];
        rates.iter_mut().zip(felt).for_each(|(own, inner)| *own = rate * (inner + outer));
        for group in acting.filter(|contact| contact.inner != 0) {
            for (own, holders) in rates.iter_mut().zip(&self.holders[by]) {
                *own += if group.inner & !holders == 0 { rate * group.weight } else { 0.0 };
            }
        }
    }

    #[inline(always)]
    fn net_flow(&self, tile: usize, time: f64, laws: &[&[f64]], net: &mut [f64]) {
        let Process { transitions, states, .. } = self.process;
        let (digits, flows) = (self.numbering.digits(tile), &mut [0.0; WIDEST][..self.width]);
        net.fill(0.0);
        for each in transitions {
            let rate = each.rate.at(time);
            for (node, &state) in digits.iter().enumerate() {
                let stride = states.pow(node as u32);
                if node < self.inner {
                    self.rates(each, rate, node, &digits, flows);
                    let chances = laws[tile].iter().zip(&self.masks[node * states + each.from]);
                    for ((flow, net), (chance, mask)) in
                        flows.iter_mut().zip(&mut *net).zip(chances)
                    {
                        *flow *= chance * mask;
                        *net -= *flow;
                    }
                    let arriving =
                        net[each.to * stride..].iter_mut().zip(&flows[each.from * stride..]);
                    arriving.for_each(|(net, flow)| *net += flow);
                } else if state == each.from || state == each.to {
                    let signed = if state == each.to { rate } else { -rate };
                    self.rates(each, signed, node, &digits, flows);
                    let tiles = stride / self.width;
                    let source = laws[tile - state * tiles + each.from * tiles];
                    for (net, (rate, chance)) in net.iter_mut().zip(flows.iter().zip(source)) {
                        *net += rate * chance;
                    }
                }
            }
        }
    }
}

impl System for MasterEquation<'_> {
    fn tiles(&self) -> Vec<Tile> {
        let tile = |_| Tile { values: self.width, cells: 2 * self.width };
        self.numbering.tiles().map(tile).collect()
    }

    fn publish(&self, _: At, values: &[f64], cells: &mut [f64], _: &mut Scratch) {
        cells[..values.len()].copy_from_slice(values);
    }

    fn couple(&self, time: f64, exchange: &mut [f64], monitor: &Monitor) -> Result<Summary> {
        let (mut laws, mut slopes) = (Vec::new(), Vec::new());
        for cells in exchange.chunks_exact_mut(2 * self.width) {
            let (law, slope) = cells.split_at_mut(self.width);
            laws.push(&*law);
            slopes.push(slope);
        }
        parallel::map(slopes.into_iter().enumerate(), 1, monitor, |(tile, out), _| {
            vectorized!(_S => self.net_flow(tile, time, &laws, out));
            Ok(())
        })?;
        Ok(Summary::default())
    }

    fn slope(&self, _: At, values: &[f64], cells: &[f64], out: &mut [f64], _: &mut Scratch) {
        out.copy_from_slice(&cells[values.len()..]);
    }

    fn knots(&self) -> &[f64] {
        &self.process.knots
    }

    fn time_scale(&self) -> f64 {
        self.process.time_scale()
    }

    fn can_rest(&self) -> bool {
        true
    }

    /// Only the configurations that can be left will ever change.
    fn unrest(&self, at: At, values: &[f64], _cells: &[f64], margin: f64) -> f64 {
        let (digits, rates) = (self.numbering.digits(at.tile), &mut [0.0; WIDEST][..self.width]);
        let mut can_jump = vec![false; self.width];
        for each in &self.process.transitions {
            let is_running = f64::from(each.rate.at(at.time) > 0.0);
            for (node, &state) in digits.iter().enumerate() {
                let mask = self.masks.get(node * self.process.states + each.from);
                if mask.is_some() || state == each.from {
                    self.rates(each, is_running, node, &digits, rates);
                    for (place, can) in can_jump.iter_mut().enumerate() {
                        *can |= rates[place] > 0.0 && mask.is_none_or(|mask| mask[place] > 0.0);
                    }
                }
            }
        }
        let restless: f64 =
            values.iter().zip(can_jump).map(|(p, can)| f64::from(can) * p.abs()).sum();
        restless / margin
    }

    /// The summed size bounds the change in the probability of any event.
    fn norms(&self, _tile: usize, change: &[f64]) -> Norms {
        Norms { error: total_size(change.iter().copied()), ..Norms::default() }
    }

    fn join(&self, first: Norms, second: Norms) -> Norms {
        Norms { error: first.error + second.error, ..first.join(second) }
    }
}

impl Equations for MasterEquation<'_> {
    fn joint_len(&self) -> usize {
        self.numbering.configurations()
    }

    fn start(&self, tile: usize, laws: Laws, values: &mut [f64]) {
        self.numbering.start(tile, laws, values);
    }

    fn node_laws(&self, point: &Point, monitor: &Monitor) -> Result<Vec<f64>> {
        self.numbering.node_laws(point, monitor)
    }

    fn export(&self, _tile: usize, values: &[f64], _nodes: &[f64], joint: &mut Vec<f64>) {
        joint.extend(values);
    }
}
