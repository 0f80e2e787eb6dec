//! Where the pair closure keeps the laws of nodes and terms.
//!
//! A tile holds nodes, or terms of one order, each in a *lane*. It has a row of values for each of
//! their states, in which the first member is the highest digit. Its cells come in *slots*, with a
//! cell for each induced transition. The first slot holds the time, and then there is one for each
//! member of each lane. A tile of nodes ends with each one's chance to be a carrier.

use std::ops::Range;

use cme_core::error::{Result, ensure};
use cme_core::limits::MAX_ORDER;
use cme_core::ode::Tile;

use crate::process::Process;

/// The most lanes in a tile.
pub const WIDTH: usize = 128;

/// A tile of large groups has fewer lanes, to stay near this many values, but enough for vectors.
const GROUP_VALUES: usize = 1 << 14;
const NARROWEST: usize = 16;

/// What a tile holds.
pub struct Block {
    /// The nodes, or the places of the terms once those are sorted by order.
    pub lanes: Range<usize>,
    /// The members of each lane, so 1 for nodes.
    pub order: usize,
    /// The place of its first member in [`Tiling::members`].
    first_member: usize,
}

/// The states for which a tile has values.
pub struct Digits {
    pub states: Vec<usize>,
    /// The place of each state among those.
    places: Vec<Option<usize>>,
}

impl Digits {
    fn without(left_out: Option<usize>, count: usize) -> Self {
        let states: Vec<_> = (0..count).filter(|&state| Some(state) != left_out).collect();
        let places = (0..count).map(|state| states.binary_search(&state).ok()).collect();
        Self { states, places }
    }

    /// The states of the members in a row, from the last member to the first.
    pub fn of_row(&self, row: usize, order: usize) -> impl Iterator<Item = usize> {
        let base = self.states.len();
        (0..order as u32).map(move |digit| self.states[row / base.pow(digit) % base])
    }
}

/// The rows of a tile, as one member of each lane sees them. Each choice of states for the other
/// members is one of its *surroundings*.
pub struct View<'a> {
    digits: &'a Digits,
    /// The numbers of states of the members before it, and of those after it.
    before: usize,
    after: usize,
    /// The surroundings in which all others have the digit 1.
    ones: usize,
}

impl View<'_> {
    #[inline(always)]
    pub fn for_each_surroundings(&self, mut visit: impl FnMut(usize)) {
        for high in 0..self.before {
            for low in 0..self.after {
                visit(high * self.digits.states.len() * self.after + low);
            }
        }
    }

    /// The surroundings in which all others have this state, which must have values.
    #[inline]
    pub fn all_in(&self, state: usize) -> usize {
        self.digits.places[state].expect("an inducing state has values") * self.ones
    }

    #[inline]
    pub fn row(&self, own: usize, surroundings: usize) -> Option<usize> {
        Some(surroundings + self.digits.places[own]? * self.after)
    }
}

pub struct Tiling<'a> {
    process: &'a Process,
    /// The tiles of nodes come first.
    pub blocks: Vec<Block>,
    pub node_tiles: usize,
    /// The slot of each of the model's `edges.items`, counted from the first tile of terms.
    pub slots: Vec<u32>,
    /// The number of values in the terms' full laws.
    pub joint_len: usize,
    /// Of the sorted terms: where each one's law starts among those, its weight, and its members.
    offsets: Vec<usize>,
    couplings: Vec<f64>,
    members: Vec<u32>,
    of_pairs: Digits,
    of_others: Digits,
}

impl<'a> Tiling<'a> {
    /// Pairs have no values for the `inert` state.
    pub fn new(process: &'a Process, inert: Option<usize>) -> Result<Self> {
        let (model, states) = (&*process.model, process.states);
        let order = |term: usize| model.factors.span(term).len();
        let mut terms: Vec<usize> = (0..model.factors.len()).collect();
        terms.sort_by_key(|&term| order(term));
        let largest = terms.last().map_or(2, |&term| order(term));
        let most = (1usize << MAX_ORDER).ilog(states).max(2) as usize;
        ensure!(
            largest <= most,
            "method \"pair\" holds terms of at most {most} nodes of {states} states, but this \
             model has one of {largest}; use simulate"
        );
        let size = |term: usize| states.pow(order(term) as u32);
        let mut offsets = vec![0];
        (0..terms.len()).for_each(|term| offsets.push(offsets[term] + size(term)));

        let nodes = |first: usize| first..model.spins().min(first + WIDTH);
        let mut blocks: Vec<_> = (0..model.spins())
            .step_by(WIDTH)
            .map(|first| Block { lanes: nodes(first), order: 1, first_member: 0 })
            .collect();
        let (node_tiles, edges) = (blocks.len(), model.factors.items.len());
        let (mut members, mut slot_of) = (Vec::with_capacity(edges), vec![0; edges]);
        let (mut place, mut slot) = (0, 0);
        for alike in terms.chunk_by(|&a, &b| order(a) == order(b)) {
            let order = order(alike[0]);
            let narrowed = (GROUP_VALUES / size(alike[0])).clamp(NARROWEST, WIDTH);
            for tile in alike.chunks(if order == 2 { WIDTH } else { narrowed }) {
                let lanes = place..place + tile.len();
                blocks.push(Block { lanes, order, first_member: members.len() });
                (place, slot) = (place + tile.len(), slot + 1);
                for edge in tile.iter().flat_map(|&term| model.factors.span(term)) {
                    members.push(model.factors.items[edge]);
                    slot_of[edge] = slot;
                    slot += 1;
                }
            }
        }
        Ok(Self {
            process,
            blocks,
            node_tiles,
            slots: model.edges.items.iter().map(|&edge| slot_of[edge as usize]).collect(),
            joint_len: offsets[terms.len()],
            offsets: terms.iter().map(|&term| offsets[term]).collect(),
            couplings: terms.iter().map(|&term| model.couplings[term]).collect(),
            members,
            of_pairs: Digits::without(inert, states),
            of_others: Digits::without(None, states),
        })
    }

    /// The cells of a tile's first slot, which is needed even if nothing is induced.
    #[inline]
    pub fn header(&self) -> usize {
        self.process.induced.max(1)
    }

    /// The cells of every tile of nodes.
    #[inline]
    pub fn node_cells(&self) -> usize {
        self.header() + WIDTH * (self.process.induced + 1)
    }

    pub fn tile(&self, block: &Block) -> Tile {
        let (len, order) = (block.lanes.len(), block.order);
        let of_terms = self.header() + len * order * self.process.induced;
        Tile {
            values: len * self.digits(block).states.len().pow(order as u32),
            cells: if order == 1 { self.node_cells() } else { of_terms },
        }
    }

    #[inline]
    pub fn digits(&self, block: &Block) -> &Digits {
        if block.order == 2 { &self.of_pairs } else { &self.of_others }
    }

    #[inline]
    pub fn view(&self, block: &Block, end: usize) -> View<'_> {
        let digits = self.digits(block);
        let power = |members: usize| digits.states.len().pow(members as u32);
        let after = power(block.order - 1 - end);
        let ones = (0..block.order).map(power).sum::<usize>() - after;
        View { digits, before: power(end), after, ones }
    }

    #[inline(always)]
    pub fn node(&self, block: &Block, lane: usize, end: usize) -> usize {
        match block.order {
            1 => block.lanes.start + lane,
            order => self.members[block.first_member + order * lane + end] as usize,
        }
    }

    /// The weights with which one member of each term of a tile feels the others.
    #[inline(always)]
    pub fn weights(&self, block: &Block, end: usize) -> impl Iterator<Item = f64> {
        // A directed model has only pairs, which sorting has left in their order.
        let (all, step) = match self.process.model.arc_couplings.get(block.first_member + end..) {
            Some(arcs) if !arcs.is_empty() => (arcs, 2),
            _ => (&self.couplings[block.lanes.start..], 1),
        };
        (0..block.lanes.len()).map(move |lane| all[step * lane])
    }

    /// Where the law of a term starts among the full laws, which lie in the model's order.
    pub fn offset(&self, block: &Block, lane: usize) -> usize {
        self.offsets[block.lanes.start + lane]
    }

    /// The place in a full law of each row of a tile.
    pub fn entries(&self, block: &Block) -> impl Iterator<Item = usize> {
        let (digits, states) = (self.digits(block), self.process.states);
        (0..digits.states.len().pow(block.order as u32)).map(move |row| {
            let from_last = digits.of_row(row, block.order).zip(0..);
            from_last.map(|(state, digit)| state * states.pow(digit)).sum()
        })
    }
}
