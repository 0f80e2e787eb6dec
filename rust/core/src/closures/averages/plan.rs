//! Chooses a route for each spin, groups alike spins into blocks, and fills their tables.

use hashbrown::HashMap;
use rayon::prelude::*;

use super::{ABREAST, Averages, BUCKET, Block, Cells, Links, Route, Series};
use crate::buffer::Buffer;
use crate::closures::Problem;
use crate::error::{Error, Result, ensure};
use crate::limits::{MAX_AVERAGE_WORK, MAX_TABLE_SIZE};
use crate::monitor::Monitor;
use crate::rules::{Drive, FieldGrid, Profile, Rule};
use crate::simd::WIDE;

/// Table entries in one task.
const TASK_WORK: usize = 1 << 13;

/// With more work than this, a full block's scratch would fall out of the cache.
const WIDE_WORK: usize = 1 << 14;

/// Marks a link of an idle lane until it is given cells of its own.
const IDLE: u32 = u32::MAX;

#[derive(Clone, Copy)]
enum Way<T, F> {
    Table(T),
    Fourier(F),
}

/// Spins with the same profile, all pinned or none.
struct Kind {
    profile: Profile,
    is_pinned: bool,
    /// An index into the grids or the series.
    route: Way<usize, usize>,
}

struct Planner<'a> {
    problem: &'a Problem<'a>,
    monitor: &'a Monitor,
    /// The memory that is spoken for, which grows with the plan.
    bytes: f64,
    kinds: Vec<Kind>,
    grids: Vec<FieldGrid>,
    series: Vec<Series>,
    /// The links of each spin's edges, in the order of its profile.
    edge_links: Vec<u32>,
}

impl Averages {
    pub fn new(problem: &Problem, cells: &Cells, reserved: f64, monitor: &Monitor) -> Result<Self> {
        let (kinds, grids, series) = Default::default();
        let edge_links = Vec::with_capacity(problem.dynamics.model.edges.items.len());
        let mut planner =
            Planner { problem, monitor, bytes: reserved, kinds, grids, series, edge_links };
        let kind_of = planner.classify(cells)?;
        let spins = planner.sort(&kind_of);
        planner.assemble(&spins, &kind_of, cells)
    }
}

/// A grid for the profile or, where that is much the larger, a series.
fn choose(rule: &dyn Rule, profile: &Profile) -> Option<Way<FieldGrid, Series>> {
    let degree = profile.drops.len();
    let grid =
        FieldGrid::new(profile, MAX_TABLE_SIZE).filter(|grid| grid.work() <= MAX_AVERAGE_WORK);
    // A term costs about six table entries, but a table that is long for its degree costs memory.
    let worth = match &grid {
        Some(grid) if grid.size() > 32 * (degree + 1) => 4 * grid.work(),
        Some(grid) => grid.work() / 6,
        None => MAX_AVERAGE_WORK,
    };
    match rule.sine_series(profile.reach, worth.min(MAX_AVERAGE_WORK) / degree.max(1)) {
        Some(series) => Some(Way::Fourier(Series::new(series, profile))),
        None => grid.map(Way::Table),
    }
}

impl Planner<'_> {
    fn spend(&mut self, bytes: usize) -> Result<()> {
        self.bytes += bytes as f64;
        self.monitor.afford(self.bytes, "this method, with its tables of rates,")
    }

    /// Finds the kinds, their routes and the links of the edges. Returns the kind of each spin.
    fn classify(&mut self, cells: &Cells) -> Result<Vec<u32>> {
        let dynamics = &self.problem.dynamics;
        let (graph, rule) = (&dynamics.model, &*dynamics.rule);
        let (mut known, mut known_grids) = (HashMap::new(), HashMap::new());
        let (mut key, mut edges) = ((Profile::default(), false), Vec::new());
        let mut kind_of = Vec::with_capacity(graph.spins());
        for spin in 0..graph.spins() {
            self.monitor.check()?;
            graph.look_ahead(spin);
            key.0.read(graph, spin, &mut edges);
            self.edge_links.extend(edges.iter().map(|&edge| {
                let flags = 2 * u32::from(graph.negated[edge])
                    + u32::from(Profile::is_inverted(graph, edge));
                cells.of_edges[edge] | flags
            }));
            key.1 = dynamics.pinned[spin];
            let is_constant = key.1 || !rule.reads_field();
            if is_constant {
                key.0.drops.fill(0.0);
                (key.0.highest, key.0.reach) = (0.0, 0.0);
            }
            if let Some(&kind) = known.get(&key) {
                kind_of.push(kind);
                continue;
            }
            let (profile, degree) = (key.0.clone(), edges.len());
            let choice = if is_constant {
                Some(Way::Table(FieldGrid::constant(degree)))
            } else {
                choose(rule, &profile)
            };
            self.spend(2 * size_of::<Kind>() + 16 * degree + 64)?;
            let route = match choice.ok_or_else(|| self.refusal(spin, degree))? {
                Way::Table(grid) => {
                    Way::Table(*known_grids.entry(grid).or_insert_with_key(|grid| {
                        self.grids.push(grid.clone());
                        self.grids.len() - 1
                    }))
                }
                Way::Fourier(series) => {
                    self.spend(series.bytes())?;
                    self.series.push(series);
                    Way::Fourier(self.series.len() - 1)
                }
            };
            kind_of.push(self.kinds.len() as u32);
            known.insert(key.clone(), self.kinds.len() as u32);
            self.kinds.push(Kind { profile, is_pinned: key.1, route });
        }
        Ok(kind_of)
    }

    fn refusal(&self, class: usize, degree: usize) -> Error {
        let problem = format!(
            "is in {degree} factors, and no exact average of its rate over them fits the budget of \
             {MAX_AVERAGE_WORK} operations. Round the couplings to a coarser common grid, use \
             Glauber at a higher temperature, or use simulate (kmc)"
        );
        Error::AtSpin { spin: self.problem.quotient.spins.first_of(class), problem }
    }

    fn grid_of(&self, kind: usize) -> Option<&FieldGrid> {
        match self.kinds[kind].route {
            Way::Table(grid) => Some(&self.grids[grid]),
            Way::Fourier(_) => None,
        }
    }

    /// Each bucket by descending grid, so that each grid is followed by its own beginnings.
    fn sort(&self, kind_of: &[u32]) -> Vec<u32> {
        let mut order: Vec<usize> = (0..self.kinds.len()).collect();
        order.par_sort_by_key(|&kind| std::cmp::Reverse(self.grid_of(kind)));
        let mut rank = vec![0; order.len()];
        order.iter().enumerate().for_each(|(place, &kind)| rank[kind] = place as u32);
        let mut spins: Vec<u32> = (0..kind_of.len() as u32).collect();
        spins
            .par_chunks_mut(BUCKET)
            .for_each(|bucket| bucket.sort_by_key(|&spin| rank[kind_of[spin as usize] as usize]));
        spins
    }

    /// How many of the next spins, of these kinds, share a block on `grid`.
    fn companions(&self, grid: &FieldGrid, kinds: impl Iterator<Item = u32>) -> usize {
        let fits = |&kind: &u32| {
            self.grid_of(kind as usize).is_some_and(|own| grid.shifts.starts_with(&own.shifts))
        };
        let count = kinds.take(ABREAST).take_while(fits).count();
        if count > 1 && grid.work() <= WIDE_WORK { count } else { 1 }
    }

    fn assemble(mut self, mut spins: &[u32], kind_of: &[u32], cells: &Cells) -> Result<Averages> {
        let drive = self.problem.dynamics.rule.drive();
        let (mut blocks, mut tasks, mut links) = (Vec::new(), Vec::new(), Vec::new());
        // What to write into `numbers`, end to end: a length, a width, and a table or drives.
        let mut fills = Vec::<(usize, usize, &[u32], bool)>::new();
        let mut known_tables = HashMap::<[u32; ABREAST], usize>::new();
        let (mut numbers, mut work, mut task_start, mut most_work) = (0, 0, 0, 0);
        while let Some(&first) = spins.first() {
            self.monitor.check()?;
            let kinds = || spins.iter().map(|&spin| kind_of[spin as usize]);
            let (route, count, width) = match self.kinds[kind_of[first as usize] as usize].route {
                Way::Fourier(series) => {
                    work += self.series[series].work();
                    (Route::Fourier(series), 1, 1)
                }
                Way::Table(index) => {
                    let grid = &self.grids[index];
                    let count = self.companions(grid, kinds());
                    let width = if count > 1 { ABREAST } else { 1 };
                    let mut reserve = |rows: usize, is_table| {
                        let len = (2 * width * rows).next_multiple_of(WIDE);
                        fills.push((len, width, &spins[..count], is_table));
                        numbers += len;
                        numbers - len
                    };
                    let mut key = [u32::MAX; ABREAST];
                    key.iter_mut().zip(kinds().take(count)).for_each(|(slot, kind)| *slot = kind);
                    let table =
                        *known_tables.entry(key).or_insert_with(|| reserve(grid.size(), true));
                    let drives = drive.map_or(0, |_| reserve(2 + 2 * grid.shifts.len(), false));
                    work += width * (grid.work() + 2 * grid.shifts.len() + 1);
                    most_work = most_work.max(width * (grid.work() + grid.size()));
                    (Route::Table { width, grid: index, table, drives }, count, width)
                }
            };
            blocks.push(Block { route, links: links.len() });
            self.link(&spins[..count], width, &mut links);
            spins = &spins[count..];
            if work >= TASK_WORK || spins.is_empty() {
                tasks.push(std::mem::replace(&mut task_start, blocks.len())..blocks.len());
                work = 0;
            }
        }
        self.spend(8 * numbers + 32 * most_work * rayon::current_num_threads())?;

        let mut numbers = Buffer::zeroed(numbers)?;
        let mut rest = &mut numbers[..];
        let rooms: Vec<_> = fills.iter().map(|fill| rest.split_off_mut(..fill.0)).collect();
        rooms.into_par_iter().zip(fills).try_for_each(|(room, (_, width, spins, is_table))| {
            let room = room.expect("the fills add up to the buffer");
            for (lane, &spin) in spins.iter().enumerate() {
                self.monitor.check()?;
                let put = |row: usize, down: bool, value| {
                    room[(2 * row + usize::from(down)) * width + lane] = value
                };
                match drive.filter(|_| !is_table) {
                    Some(drive) => self.fill_drives(drive, spin as usize, put),
                    None => self.fill_table(&self.kinds[kind_of[spin as usize] as usize], put),
                }
            }
            Ok(())
        })?;
        let mut end = cells.count;
        for link in links.iter_mut().filter(|link| **link == IDLE) {
            (*link, end) = (end as u32, end + 4);
        }
        ensure!(
            end < IDLE as usize,
            "this model has too many spins and factors for solve; use simulate"
        );
        let (grids, series, links, padding) =
            (self.grids, self.series, Links::new(links), end - cells.count);
        Ok(Averages {
            blocks,
            tasks,
            grids,
            series,
            links,
            padding,
            numbers,
            is_driven: drive.is_some(),
        })
    }

    /// Appends the links of a block. Its first spin has the most edges.
    fn link(&self, spins: &[u32], width: usize, links: &mut Vec<u32>) {
        let (graph, start) = (&self.problem.dynamics.model, links.len());
        links.resize(start + width * (1 + graph.edges.span(spins[0] as usize).len()), IDLE);
        for (lane, &spin) in spins.iter().enumerate() {
            links[start + lane] = 2 * spin;
            for (k, &link) in self.edge_links[graph.edges.span(spin as usize)].iter().enumerate() {
                links[start + (k + 1) * width + lane] = link;
            }
        }
    }

    fn fill_table(&self, kind: &Kind, mut put: impl FnMut(usize, bool, f64)) {
        let (Way::Table(grid), false) = (kind.route, kind.is_pinned) else { return };
        for (index, field) in self.grids[grid].fields(&kind.profile).into_iter().enumerate() {
            for down in [false, true] {
                put(
                    index,
                    down,
                    field.map_or(0.0, |x| self.problem.dynamics.rule.response(down, x)),
                );
            }
        }
    }

    fn fill_drives(&self, drive: &dyn Drive, spin: usize, mut put: impl FnMut(usize, bool, f64)) {
        let (quotient, graph, mut edges) =
            (self.problem.quotient, &self.problem.dynamics.model, Vec::new());
        Profile::order_edges(graph, spin, &mut edges);
        for down in [false, true] {
            put(0, down, quotient.spins.size_of(spin) / quotient.model.spins() as f64);
            put(1, down, drive.own(graph, spin, down));
            for (k, &edge) in edges.iter().enumerate() {
                let inverted = usize::from(Profile::is_inverted(graph, edge));
                for (bit, value) in drive.along(graph, edge, down).into_iter().enumerate() {
                    put(2 + 2 * k + (bit ^ inverted), down, value);
                }
            }
        }
    }
}
