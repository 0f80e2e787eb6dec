//! One replica, by the next-reaction method.
//!
//! When a node enters a state, each jump that this makes possible, its own or a neighbour's, draws
//! its time and joins a queue. A jump is dropped if either of its nodes has changed by then. So the
//! cost follows the nodes that change, and the run ends when the queue is empty.
//!
//! A group is the source of its jumps as a neighbour is. It counts as changed when any member has.

use cme_core::error::Result;
use cme_core::history::{Event, NO_SOURCE};
use cme_core::monitor::Ledger;
use cme_core::random::Generator;
use cme_core::simd::prefetch;

use super::draws::{Draws, LONGEST_SKIPPED_REACH};
use super::moment::Moment;
use super::network::{Channel, Network, Role};
use super::queue::Queue;

/// The shortest queue that is ever cleared of dropped jumps.
const SHORTEST_PURGED_QUEUE: usize = 1 << 12;

/// So many contacts of a node are picked out before any is followed.
const BATCH: usize = u64::BITS as usize;

#[derive(Clone, Copy)]
struct Node<T> {
    /// A time by which it is sure to have left its state. No later jump needs queueing.
    due: T,
    /// How often it has entered a state, so that a queued jump can tell whether the node has
    /// changed. The start counts as an entry only for nodes that are placed, which draw their own
    /// jumps then.
    entries: u32,
    is_touched: bool,
}

impl<T: Moment> Node<T> {
    fn resting() -> Self {
        Self { due: T::never(), entries: 0, is_touched: false }
    }
}

#[derive(Clone, Copy)]
struct Jump {
    node: u32,
    /// The neighbour or the group that induces it, or else the node itself.
    source: u32,
    /// The sum of the `entries` of the two nodes when the jump was drawn. If that sum has changed
    /// since, so has one of the nodes, and the jump is dropped.
    stamp: u32,
    to: u8,
}

impl Jump {
    #[inline(always)]
    fn new<T>(nodes: &[Node<T>], channel: &Channel, source: usize, node: usize) -> Self {
        let (stamp, to) = (Self::stamp(nodes, node, source), channel.to);
        Self { node: node as u32, source: source as u32, stamp, to }
    }

    #[inline(always)]
    fn stamp<T>(nodes: &[Node<T>], node: usize, source: usize) -> u32 {
        nodes[node].entries.wrapping_add(nodes[source].entries)
    }

    #[inline(always)]
    fn holds<T>(&self, nodes: &[Node<T>]) -> bool {
        self.stamp == Self::stamp(nodes, self.node as usize, self.source as usize)
    }
}

/// A jump that nothing can prevent and that leads to no other, such as a recovery under SIR. Other
/// jumps need only know its time, which is in [`Node::due`]. So it skips the queue, and is made at
/// the end of the run.
struct Final {
    node: u32,
    time: f64,
    to: u8,
}

/// A contact that may pass on a jump.
#[derive(Clone, Copy, Default)]
struct Candidate {
    /// Its place in the network, and the neighbour there.
    place: u32,
    other: u32,
    hazard: f64,
}

/// Serves one replica after another. Between them all nodes rest in the base configuration.
pub struct Outbreak<'a, T> {
    network: &'a Network<'a>,
    times: &'a [f64],
    end: T,
    /// The states are apart from the rest, as they are all that is read of most neighbours.
    states: Vec<u8>,
    /// If there are groups, the nodes are followed by one for each term, to count its `entries`.
    nodes: Vec<Node<T>>,
    touched: Vec<u32>,
    queue: Queue<'a, T, Jump>,
    finals: Vec<Final>,
    candidates: [Candidate; BATCH],
}

impl<'a, T: Moment> Outbreak<'a, T> {
    /// For runs from time 0 to the last of the output `times`.
    pub fn new(network: &'a Network<'a>, ledger: &'a Ledger, times: &'a [f64]) -> Self {
        let terms = network.groups.as_ref().map_or(0, |_| network.model.factors.len());
        Self {
            network,
            times,
            end: T::at(times[times.len() - 1]),
            states: network.base.to_vec(),
            nodes: vec![Node::resting(); network.base.len() + terms],
            touched: Vec::new(),
            queue: Queue::new(ledger),
            finals: Vec::new(),
            candidates: [Candidate::default(); BATCH],
        }
    }

    /// Sets the state in which a node starts. A node that is *placed* so draws its first jumps when
    /// the run begins.
    #[inline]
    pub fn place(&mut self, node: usize, state: u8) {
        self.touch(node);
        (self.states[node], self.nodes[node].entries) = (state, 1);
    }

    /// Once all nodes are placed, makes the jumps of the queue, and then the final ones in any
    /// order. Tells `note` each jump, and the first output time after it.
    #[inline(always)]
    pub fn run(
        &mut self,
        replica: u32,
        rng: Generator,
        mut note: impl FnMut(Event, usize) -> Result<()>,
    ) -> Result<()> {
        let (draws, mut output) = (&mut Draws::new(rng), 0);
        self.begin(draws)?;
        // The length at which the queue is next cleared of dropped jumps.
        let mut room = SHORTEST_PURGED_QUEUE;
        while let Some((now, jump)) = self.queue.pop() {
            if let Some(next) = self.queue.peek() {
                prefetch(&self.nodes, next.node as usize);
                prefetch(&self.nodes, next.source as usize);
                self.network.prefetch_contacts(next.node as usize);
            }
            if !jump.holds(&self.nodes) {
                continue;
            }
            let node = jump.node as usize;
            let from = std::mem::replace(&mut self.states[node], jump.to);
            self.nodes[node].entries = self.nodes[node].entries.wrapping_add(1);
            let role = &self.network.roles[usize::from(jump.to)];
            self.draw_spontaneous(node, role, now, draws)?;
            self.draw_induced(node, role, now, false, draws)?;
            // The first step needs no branch, and there is seldom a second.
            output += usize::from(self.times[output] <= now.time());
            while self.times[output] <= now.time() {
                output += 1;
            }
            let Jump { node, source, to, .. } = jump;
            let source = if source == node { NO_SOURCE } else { source };
            note(Event { time: now.time(), replica, node, source, jump: [from, to] }, output)?;
            if self.queue.len() > room {
                self.queue.retain(|jump| jump.holds(&self.nodes));
                room = room.max(2 * self.queue.len());
            }
        }
        for Final { node, time, to } in self.finals.drain(..) {
            let jump = [std::mem::replace(&mut self.states[node as usize], to), to];
            let output = self.times.partition_point(|&output| output <= time);
            note(Event { time, replica, node, source: NO_SOURCE, jump }, output)?;
        }
        Ok(())
    }

    /// Lists the nodes that have ended away from the base, and puts all back there.
    pub fn finish(&mut self, differences: &mut Vec<(u32, u8)>) {
        differences.clear();
        for node in self.touched.drain(..) {
            let usual = self.network.base[node as usize];
            let last = std::mem::replace(&mut self.states[node as usize], usual);
            self.nodes[node as usize] = Node::resting();
            if last != usual {
                differences.push((node, last));
            }
        }
        self.queue.reset();
    }

    /// Draws the first jumps.
    fn begin(&mut self, draws: &mut Draws) -> Result<()> {
        for &node in &self.network.restless {
            self.place(node as usize, self.states[node as usize]);
        }
        let (placed, start) = (self.touched.len(), T::at(0.0));
        for k in 0..placed {
            let node = self.touched[k] as usize;
            self.draw_spontaneous(node, self.role(node), start, draws)?;
        }
        for k in 0..placed {
            let node = self.touched[k] as usize;
            self.draw_induced(node, self.role(node), start, true, draws)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn touch(&mut self, node: usize) {
        if !self.nodes[node].is_touched {
            self.nodes[node].is_touched = true;
            self.touched.push(node as u32);
        }
    }

    #[inline(always)]
    fn role(&self, node: usize) -> &'a Role<'a> {
        &self.network.roles[usize::from(self.states[node])]
    }

    #[inline(always)]
    fn draw_spontaneous(
        &mut self,
        node: usize,
        role: &Role,
        now: T,
        draws: &mut Draws,
    ) -> Result<()> {
        let (mut limit, mut first) = (self.end, None);
        for channel in &role.spontaneous {
            if let Some(time) = channel.arrival(node, || 1.0, draws.hazard(), now, limit) {
                (limit, first) = (time, Some(channel));
            }
        }
        let Some(channel) = first else {
            self.nodes[node].due = T::never();
            return Ok(());
        };
        self.nodes[node].due = limit;
        if channel.is_final {
            self.finals.push(Final { node: node as u32, time: limit.time(), to: channel.to });
            return Ok(());
        }
        self.queue.push(limit, Jump::new(&self.nodes, channel, node, node))
    }

    #[inline(always)]
    fn draw_induced(
        &mut self,
        node: usize,
        role: &Role,
        now: T,
        is_start: bool,
        draws: &mut Draws,
    ) -> Result<()> {
        let longest = now.longest_wait(self.end.min(self.nodes[node].due));
        for channel in &role.gives {
            self.draw_contacts::<true>(node, channel, longest, now, is_start, draws)?;
        }
        for channel in &role.takes {
            self.draw_contacts::<false>(node, channel, longest, now, is_start, draws)?;
        }
        if let Some(groups) = &self.network.groups {
            // Drawing from a copy lets the generator of a run without groups stay in registers.
            let mut copy = draws.clone();
            self.draw_groups(node, groups.row(node), now, is_start, &mut copy)?;
            *draws = copy;
        }
        Ok(())
    }

    /// Draws anew the jumps of the groups of a node that has just entered its state.
    #[inline(never)]
    fn draw_groups(
        &mut self,
        node: usize,
        groups: &[u32],
        now: T,
        is_start: bool,
        draws: &mut Draws,
    ) -> Result<()> {
        let model = self.network.model;
        for group in groups.iter().map(|&group| group as usize) {
            let (source, members) = (model.spins() + group, model.factors.row(group));
            // At the start, it is enough that the last member that was placed draws them.
            let later = || &members[members.partition_point(|&member| member as usize <= node)..];
            if is_start && later().iter().any(|&member| self.nodes[member as usize].entries > 0) {
                continue;
            }
            self.nodes[source].entries = self.nodes[source].entries.wrapping_add(1);
            for channel in self.role(node).induced() {
                let targets = channel.targets(members, &self.states);
                if targets.is_empty() {
                    continue;
                }
                let dues = members.iter().map(|&member| self.nodes[member as usize].due);
                let (limit, weight) = (dues.fold(self.end, T::min), || model.couplings[group]);
                for target in targets.iter().map(|&target| target as usize) {
                    if let Some(time) = channel.arrival(target, weight, draws.hazard(), now, limit)
                    {
                        self.queue_induced(channel, source, target, time)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Draws one transition along each contact of a node that keeps its state for at most `longest`.
    /// The node either `GIVES` the jump to its neighbour, or takes it.
    #[inline(always)]
    fn draw_contacts<const GIVES: bool>(
        &mut self,
        node: usize,
        channel: &Channel,
        longest: f64,
        now: T,
        is_start: bool,
        draws: &mut Draws,
    ) -> Result<()> {
        let (first, neighbours) = self.network.contacts(node);
        let degree = neighbours.len() as u32;
        let partner = if GIVES { channel.from } else { channel.source };
        let reach = channel.ceiling * longest;
        if reach < LONGEST_SKIPPED_REACH {
            // A batch is picked before any is followed, so that its nodes are fetched together.
            let mut next = 0;
            loop {
                let mut count = 0;
                while count < BATCH
                    && let Some((position, hazard)) = draws.skip(next, degree, reach)
                {
                    let other = neighbours[position as usize];
                    prefetch(&self.states, other as usize);
                    prefetch(&self.nodes, other as usize);
                    self.candidates[count] = Candidate { place: first + position, other, hazard };
                    (count, next) = (count + 1, position + 1);
                }
                for k in 0..count {
                    let candidate = self.candidates[k];
                    if self.states[candidate.other as usize] == partner {
                        self.induce::<GIVES>(node, channel, candidate, now, is_start)?;
                    }
                }
                if count < BATCH {
                    return Ok(());
                }
            }
        }
        for (number, batch) in neighbours.chunks(BATCH).enumerate() {
            // Marking the neighbours in the right state saves a branch on each.
            let mut partners = 0u64;
            for &other in batch.iter().rev() {
                partners = 2 * partners + u64::from(self.states[other as usize] == partner);
            }
            while partners != 0 {
                let k = partners.trailing_zeros() as usize;
                let place = first + (number * BATCH + k) as u32;
                let candidate = Candidate { place, other: batch[k], hazard: draws.hazard() };
                self.induce::<GIVES>(node, channel, candidate, now, is_start)?;
                partners &= partners - 1;
            }
        }
        Ok(())
    }

    /// Queues a jump, unless it would come after the end or after either of its nodes is due.
    #[inline(always)]
    fn induce<const GIVES: bool>(
        &mut self,
        node: usize,
        channel: &Channel,
        Candidate { place, other, hazard }: Candidate,
        now: T,
        is_start: bool,
    ) -> Result<()> {
        let [source, node] = if GIVES { [node, other as usize] } else { [other as usize, node] };
        // At the start, a source that was placed draws its jumps itself.
        if !GIVES && is_start && self.nodes[source].entries > 0 {
            return Ok(());
        }
        let weight = || self.network.weights(place as usize)[usize::from(!GIVES)];
        let limit = self.end.min(self.nodes[node].due).min(self.nodes[source].due);
        match channel.arrival(node, weight, hazard, now, limit) {
            Some(time) => self.queue_induced(channel, source, node, time),
            None => Ok(()),
        }
    }

    #[inline(always)]
    fn queue_induced(
        &mut self,
        channel: &Channel,
        source: usize,
        node: usize,
        time: T,
    ) -> Result<()> {
        self.touch(node);
        if channel.is_sure {
            self.nodes[node].due = time;
        }
        self.queue.push(time, Jump::new(&self.nodes, channel, source, node))
    }
}
