//! Kinetic Monte Carlo, driven by events.
//!
//! Each replica has its own random stream, and all sums over replicas are of whole numbers. So the
//! result does not depend on which thread runs which.

mod draws;
mod hazard;
mod journal;
mod moment;
mod network;
mod outbreak;
mod queue;
mod replicas;
mod start;

use std::sync::atomic::{AtomicI32, AtomicUsize, Ordering::Relaxed};

use cme_core::error::{Result, ensure};
use cme_core::history::{Configurations, Event, Wanted};
use cme_core::monitor::{Ledger, Monitor};
use cme_core::parallel;
use cme_core::random::{Key, stream};

use crate::Process;
use journal::Journal;
use moment::{Fine, Moment, PLAIN_RANGE, Plain};
use network::Network;
use outbreak::Outbreak;
pub use replicas::Replicas;
use start::Independent;

/// Jumps between two looks at the monitor.
const JUMPS_PER_CHECK: u32 = 1 << 8;

/// The cost of a jump, and that of a replica without any, in rough nanoseconds.
const JUMP_COST: f64 = 60.0;
const REPLICA_COST: f64 = 500.0;

#[derive(Clone, Copy)]
pub enum Initial<'a> {
    /// Each node's chance of each state.
    Independent(&'a [f64]),
    Replicas(&'a Replicas),
}

pub struct Request<'a> {
    /// Ascending.
    pub times: &'a [f64],
    pub replicas: usize,
    pub key: Key,
    pub wanted: Wanted,
    /// For the persistence of a run that carries on, the last one's [`Sample::changed`].
    pub changed: Option<&'a Replicas>,
}

pub struct Sample {
    /// Times by columns: each state, and then the persistence if it is asked for. A single replica
    /// gives no errors.
    pub fractions: Vec<f64>,
    pub errors: Vec<f64>,
    /// Times by nodes by states, if asked for.
    pub local: Vec<f64>,
    /// The nodes in each column, as replicas by times by columns, if asked for.
    pub per_replica: Vec<u32>,
    /// Times by replicas by nodes, if asked for.
    pub configurations: Vec<i8>,
    /// By replica, and then by time.
    pub events: Vec<Event>,
    pub replicas: Replicas,
    /// If the persistence is wanted, the nodes that have ever jumped. They are stored as replicas
    /// in which just those nodes have the state 1.
    pub changed: Option<Replicas>,
}

/// What the threads share.
struct Run<'a> {
    request: &'a Request<'a>,
    network: Network<'a>,
    independent: Option<&'a Independent<'a>>,
    /// Holds the *base* configuration, from which each replica is stored as its differences. If the
    /// run carries on from earlier replicas, it holds their rows too.
    earlier: &'a Replicas,
    /// The nodes in each column, in the base configuration.
    census: Vec<u32>,
    /// With the persistence, the base of [`Sample::changed`].
    unchanged: Option<&'a Replicas>,
    configurations: Configurations<'a>,
    /// If `local` is asked for: for each time, node and state, the change since the time before in
    /// the number of replicas in which that node has that state.
    changes: Vec<AtomicI32>,
    next: AtomicUsize,
    ledger: Ledger<'a>,
    monitor: &'a Monitor,
}

/// What one thread has found.
struct Partial {
    /// The sums of the counts and of their squares, as times by columns.
    moments: Vec<[u128; 2]>,
    replicas: Vec<Finished>,
    /// Its replicas' events, if they are kept, with each replica's in order.
    events: Vec<Event>,
}

/// What is kept of one replica. What was not asked for is empty.
struct Finished {
    number: usize,
    /// Its rows in [`Sample::replicas`] and [`Sample::changed`].
    row: Vec<u8>,
    changed: Box<[u8]>,
    counts: Box<[u32]>,
}

pub fn simulate(
    process: &Process,
    initial: Initial,
    request: &Request,
    monitor: &Monitor,
) -> Result<Sample> {
    let (nodes, states, count) = (process.nodes(), process.states, request.replicas);
    let fits = match initial {
        Initial::Independent(chances) => chances.len() == nodes * states,
        Initial::Replicas(r) => (r.base.len(), r.states, r.rows.len()) == (nodes, states, count),
    };
    let fits =
        fits && request.changed.is_none_or(|r| (r.base.len(), r.rows.len()) == (nodes, count));
    ensure!(fits && count > 0 && !request.times.is_empty(), "the start does not fit its model");
    ensure!(
        !(request.wanted.events && process.has_groups),
        "events name the one neighbour behind each jump, so they need a model of pairs, and this \
         one has larger groups; ask for configurations at close times"
    );
    let end = request.times[request.times.len() - 1];
    let process = &process.until(end);
    let (threads, wanted) = (rayon::current_num_threads().min(count), request.wanted);
    let (times, columns) = (request.times.len(), states + usize::from(wanted.persistence));
    let (table_size, reserved) = (times * columns, memory(process, request, threads));
    monitor.afford(reserved, &wanted.describe(count))?;

    let (independent, base) = match initial {
        Initial::Independent(chances) => {
            let independent = Independent::new(chances, states);
            let base = independent.base.clone();
            (Some(independent), base)
        }
        Initial::Replicas(earlier) => (None, earlier.base.clone()),
    };
    let mut replicas = Replicas::around(base, states);
    let mut census = vec![0; states];
    replicas.base.iter().for_each(|&state| census[usize::from(state)] += 1);
    census.extend(wanted.persistence.then_some(nodes as u32));
    let mut changed = wanted.persistence.then(|| Replicas::around(vec![0; nodes], 2));
    let mut configurations = vec![0; usize::from(wanted.configurations) * times * count * nodes];
    let run = Run {
        request,
        network: Network::new(process, &replicas.base),
        independent: independent.as_ref(),
        earlier: if let Initial::Replicas(earlier) = initial { earlier } else { &replicas },
        census,
        unchanged: changed.as_ref(),
        configurations: Configurations::new(&mut configurations, times),
        changes: (0..usize::from(wanted.local) * times * states * nodes)
            .map(|_| 0.into())
            .collect(),
        next: 0.into(),
        ledger: Ledger::new(reserved, monitor),
        monitor,
    };
    let work = if end <= PLAIN_RANGE * process.time_scale() {
        Run::work::<Plain>
    } else {
        Run::work::<Fine>
    };
    let shares = parallel::map(0..threads, 1, monitor, |_, _| work(&run))?;

    let (mut fractions, mut errors) = (Vec::new(), Vec::new());
    let scale = count as f64 * nodes.max(1) as f64;
    for entry in 0..table_size {
        let [sum, squares] =
            [0, 1].map(|k| shares.iter().map(|s| s.moments[entry][k]).sum::<u128>());
        let scatter = (count as u128 * squares - sum * sum) as f64;
        fractions.push(sum as f64 / scale);
        errors.extend((count > 1).then(|| (scatter / (count - 1) as f64).sqrt() / scale));
    }
    let local = run.local()?;
    drop(run);
    let (mut found, mut events) = (Vec::new(), Vec::new());
    for share in shares {
        found.extend(share.replicas);
        events.extend(share.events);
    }
    found.sort_unstable_by_key(|replica| replica.number);
    events.sort_by_key(|event| event.replica);
    let mut per_replica = Vec::with_capacity(usize::from(wanted.per_replica) * count * table_size);
    for replica in found {
        replicas.rows.push(replica.row);
        per_replica.extend(replica.counts);
        if let Some(changed) = &mut changed {
            changed.rows.push(replica.changed.into());
        }
    }
    Ok(Sample { fractions, errors, local, per_replica, configurations, events, replicas, changed })
}

/// The bytes of a run and of its caller's tables, but for the queues, the events and the replicas'
/// rows.
fn memory(process: &Process, request: &Request, threads: usize) -> f64 {
    let Wanted { local, per_replica, configurations, persistence, .. } = request.wanted;
    let (nodes, times) = (process.nodes() as f64, request.times.len() as f64);
    let table_size = times * (process.states as f64 + f64::from(persistence));
    let terms = f64::from(process.has_groups) * process.model.factors.len() as f64;
    let network = 16.0 * nodes + 20.0 * process.model.edges.items.len() as f64;
    let snapshots = f64::from(configurations) * times * nodes;
    let each_thread = (77.0 + 10.0 * f64::from(persistence)) * nodes
        + 24.0 * terms
        + 36.0 * table_size
        + snapshots;
    let each_replica = 192.0 + 32.0 * f64::from(per_replica) * table_size + snapshots;
    network
        + threads as f64 * each_thread
        + request.replicas as f64 * each_replica
        + 20.0 * f64::from(local) * table_size * nodes
}

impl Run<'_> {
    /// Runs replicas until none is left.
    fn work<T: Moment>(&self) -> Result<Partial> {
        let Request { times, replicas, wanted, .. } = *self.request;
        let mut outbreak = Outbreak::<T>::new(&self.network, &self.ledger, times);
        let mut journal = Journal::new(wanted, &self.earlier.base, times.len(), &self.ledger);
        let (mut moments, mut finished) =
            (vec![[0; 2]; times.len() * self.census.len()], Vec::new());
        let (mut counts, mut differences) = (Vec::new(), Vec::new());
        loop {
            let replica = self.next.fetch_add(1, Relaxed);
            if replica >= replicas {
                return Ok(Partial { moments, replicas: finished, events: journal.events });
            }
            self.follow(replica, &mut outbreak, &mut journal, &mut counts)?;
            for ([sum, squares], &count) in moments.iter_mut().zip(&counts) {
                *sum += u128::from(count);
                *squares += u128::from(u64::from(count).pow(2));
            }
            outbreak.finish(&mut differences);
            let row = self.earlier.row(&differences);
            let changed = self.unchanged.map(|unchanged| unchanged.row(journal.changed()));
            let changed = changed.unwrap_or_default().into_boxed_slice();
            self.ledger.add(row.len() + changed.len(), "keeping these outbreaks")?;
            journal.finish(replica, &self.configurations);
            let counts = if wanted.per_replica { counts[..].into() } else { Box::default() };
            finished.push(Finished { number: replica, row, changed, counts });
        }
    }

    /// Runs one replica, and fills `counts` with its nodes in each column at each time.
    fn follow<T: Moment>(
        &self,
        replica: usize,
        outbreak: &mut Outbreak<T>,
        journal: &mut Journal,
        counts: &mut Vec<u32>,
    ) -> Result<()> {
        let Request { times, replicas, key, wanted, changed } = self.request;
        let (base, states, columns) = (&self.earlier.base, self.earlier.states, self.census.len());
        // Until the end, each row of `counts` but the first holds the change from the one before.
        let note = |counts: &mut [u32], row: usize, node: usize, jump: [u8; 2]| {
            for (state, change) in jump.map(usize::from).into_iter().zip([-1, 1]) {
                let count = &mut counts[row * columns + state];
                *count = count.wrapping_add_signed(change);
                if wanted.local {
                    let entry = (row * base.len() + node) * states + state;
                    self.changes[entry].fetch_add(change, Relaxed);
                }
            }
        };
        counts.clone_from(&self.census);
        counts.resize(times.len() * columns, 0);
        if let Some(earlier) = changed.filter(|_| wanted.persistence) {
            earlier.differences(&earlier.rows[replica], |node, _| {
                counts[states] -= u32::from(journal.mark(node));
            });
        }
        let mut rng = stream(key, replica as u64);
        let place = |node: usize, state: u8| {
            outbreak.place(node, state);
            journal.show(0, node, state);
            note(counts, 0, node, [base[node], state]);
        };
        match self.independent {
            Some(independent) => independent.draw(&mut rng, place),
            None => self.earlier.differences(&self.earlier.rows[replica], place),
        }

        let (mut jumps, mut reported) = (0u32, 0.0);
        let mut report = |done: f64, cost: f64| {
            self.monitor.advance((done - reported).max(0.0) / *replicas as f64);
            reported = done.max(reported);
            self.monitor.spend(cost)
        };
        outbreak.run(
            replica as u32,
            rng,
            #[inline(always)]
            |event, row| {
                note(counts, row, event.node as usize, event.jump);
                if journal.note(event, row)? {
                    let persistent = &mut counts[row * columns + states];
                    *persistent = persistent.wrapping_sub(1);
                }
                jumps = jumps.wrapping_add(1);
                if jumps.is_multiple_of(JUMPS_PER_CHECK) {
                    report(
                        event.time / times[times.len() - 1],
                        JUMP_COST * f64::from(JUMPS_PER_CHECK),
                    )?;
                }
                Ok(())
            },
        )?;
        for entry in columns..counts.len() {
            counts[entry] = counts[entry].wrapping_add(counts[entry - columns]);
        }
        report(1.0, REPLICA_COST + JUMP_COST * f64::from(jumps % JUMPS_PER_CHECK))
    }

    /// The share of the replicas in which each node has each state, at each time.
    fn local(&self) -> Result<Vec<f64>> {
        let mut local = Vec::with_capacity(self.changes.len());
        if self.changes.is_empty() {
            return Ok(local);
        }
        let (base, states, total) =
            (&self.earlier.base, self.earlier.states, self.request.replicas);
        let mut counts = vec![0; base.len() * states];
        for (node, &state) in base.iter().enumerate() {
            counts[node * states + usize::from(state)] = total as i32;
        }
        for changes in self.changes.chunks(counts.len()) {
            self.monitor.check()?;
            for (count, change) in counts.iter_mut().zip(changes) {
                *count += change.load(Relaxed);
                local.push(f64::from(*count) / total as f64);
            }
        }
        Ok(local)
    }
}
