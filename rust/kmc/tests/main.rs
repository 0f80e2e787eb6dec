//! The fast ways to a rate against its plain statement.

mod bits;

use std::sync::Arc;

use cme_core::history::Wanted;
use cme_core::model::ensembles;
use cme_core::monitor::Monitor;
use cme_core::random::{Generator, below, uniform};
use cme_core::records::Estimates;
use cme_core::rules::{Dynamics, Protocol};
use cme_core::schedule::Schedule;
use cme_core::simd::{on_every_level, vectorized};
use cme_core::testing;
use cme_kmc::bits::Bits;
use cme_kmc::clock::{SharedClock, Stretch, Ticks};
use cme_kmc::engines::counted::Counted;
use cme_kmc::engines::{SingleEngine, packed};
use cme_kmc::estimates::Moments;
use cme_kmc::field_cache::{Bound, FieldCache};
use cme_kmc::firing::{Firing, RateClasses};
use cme_kmc::slices::Slicer;
use cme_kmc::survey::{Layouts, Survey};
use cme_kmc::tables::{Sites, SplitRates};
use cme_kmc::{Initial, Request, Sampler};
use proptest::prelude::*;
use rand::Rng;

/// Lends a stretch of a constant protocol, from time 0 to 20.
fn in_stretch<T>(protocol: &Protocol, rng: &mut Generator, work: impl FnOnce(Stretch) -> T) -> T {
    let (mut slicer, clock) = (Slicer::new(protocol, 1.0, 1.0), &mut SharedClock::new(1));
    work(Stretch { slice: slicer.at(0.0), span: 0.0..20.0, clock, rng, events: None })
}

/// Checks the packed and the counted chance of every spin, in 128 random configurations.
fn check_chances(dynamics: &Dynamics, seed: u64) -> (Sites, SplitRates) {
    let (monitor, layouts, instant) =
        (Monitor::default(), Layouts::default(), dynamics.protocol.at(0.0));
    let survey = Survey::new(dynamics, &layouts, 0.0, &monitor);
    let sites = Sites::new(&survey, 1 << 20).unwrap().unwrap();
    let (n, rng, mut rates) =
        (survey.spins(), &mut testing::generator(seed), SplitRates::default());
    in_stretch(&dynamics.protocol, rng, |stretch| rates.update(&sites, stretch.slice));
    let words: Vec<[u64; 2]> = (0..n).map(|_| [rng.next_u64(), rng.next_u64()]).collect();
    let is_set = |words: [u64; 2], lane: usize| words[lane / 64] >> (lane % 64) & 1 == 1;
    let check = |threshold: u64, spin: usize, down: &[bool]| {
        let rate = threshold as f64 / 2f64.powi(64) * rates.attempt_rate();
        assert!((rate - dynamics.rate_in(&instant, spin, |other| down[other])).abs() < 1e-12);
    };
    on_every_level(|| {
        for (spin, regular) in
            (0..n).flat_map(|spin| [(spin, None), (spin, sites.neighbours.regular)])
        {
            let (table, mut words) = (&rates.tables[sites.neighbours.kind_of(spin)], words.clone());
            let classes: Vec<[u64; 2]> = vectorized!(S => {
                let mut room = vec![Bits::<S, 2>::NONE; sites.longest_table];
                sites.neighbours.visit(regular, bytemuck::cast_slice_mut(&mut words), |records, mut spins| {
                    let classes = packed::classify(records, spin, &mut spins, table.is_symmetric, &mut room);
                    bytemuck::cast_slice(classes).to_vec()
                })
            });
            for lane in 0..128 {
                let own: Vec<_> =
                    (0..classes.len()).filter(|&class| is_set(classes[class], lane)).collect();
                assert_eq!(own.len(), 1);
                check(
                    table.thresholds[own[0]],
                    spin,
                    &Vec::from_iter(words.iter().map(|&row| is_set(row, lane))),
                );
            }
        }
    });
    if dynamics.drive.is_none() && Counted::supports(&sites) {
        let mut down: Vec<bool> = words.iter().map(|&row| is_set(row, 0)).collect();
        let mut counted = Counted::new(&survey).unwrap();
        counted.load(&down).unwrap();
        in_stretch(&dynamics.protocol, rng, |stretch| counted.run(&mut down, &mut [], stretch))
            .unwrap();
        for spin in 0..n {
            check(counted.chances.thresholds[usize::from(counted.codes[spin])][0], spin, &down);
        }
        let energy = dynamics.model.energy(|spin| down[spin]);
        assert!(counted.energy(&down).is_none_or(|kept| (kept - energy).abs() < 1e-12));
    }
    (sites, rates)
}

proptest! {
    #![proptest_config(cme_core::seeded!(40))]

    #[test]
    fn tabulated_chances_are_the_rates(seed in any::<u64>().prop_filter("not focused", |seed| seed % 5 != 4)) {
        check_chances(&testing::dynamics(seed, 20, 24), seed);
    }

    #[test]
    fn the_cached_fields_follow_the_flips(seed: u64, is_dense: bool) {
        let (n, rng, monitor) = (18, &mut testing::generator(seed), Monitor::default());
        let dynamics = testing::dynamics(seed, n, if is_dense { 2000 } else { 30 });
        let (layouts, instant) = (Layouts::default(), dynamics.protocol.at(0.0));
        let survey = Survey::new(&dynamics, &layouts, 0.0, &monitor);
        let (mut cache, mut down) = (FieldCache::new(&survey).unwrap(), vec![false; n]);
        cache.recount(&down, &monitor).unwrap();
        prop_assert!(cache.margin() <= 1e-3 * survey.field_bound);
        let mut kept: Vec<f64> = (0..n).map(|spin| cache.rate_bound(&instant, spin, false, Bound::Upper)).collect();
        for _ in 0..50 {
            let mut touched = vec![below(rng, n)];
            cache.flip(touched[0], &mut down, |spin| touched.push(spin));
            touched.into_iter().for_each(|spin| kept[spin] = cache.rate_bound(&instant, spin, down[spin], Bound::Upper));
            prop_assert!(dynamics.pace.is_none() || cache.energy == dynamics.model.energy(|spin| down[spin]));
            for spin in 0..n {
                let rate = dynamics.rate_in(&instant, spin, |i| down[i]);
                let lowest = cache.rate_bound(&instant, spin, down[spin], Bound::Lower);
                prop_assert!((cache.rate(&instant, spin, &down) - rate).abs() <= 1e-9 * rate);
                prop_assert!(lowest <= (1.0 + 1e-9) * rate && rate <= (1.0 + 1e-9) * kept[spin]);
                // At a temperature of 0, any margin around a tie spans all rates.
                prop_assert!(cache.margin() > 0.0 || kept[spin] - lowest <= 1e-9 * rate);
            }
        }
    }

    #[test]
    fn the_violated_lines_follow_the_flips(seed: u32) {
        let dynamics = testing::dynamics(5 * u64::from(seed) + 4, 12, 150);
        let request = Request { wanted: Wanted { per_replica: true, ..Wanted::default() }, engine: Some("focused"), ..Request::new(&[1.0, 20.0, 200.0], 1, [seed as u8; 32]) };
        let initial = Initial::Independent(&[1.0; 12]);
        let sample = Sampler::default().simulate(&dynamics, initial, &request, &Monitor::default()).unwrap();
        // The first comes from the engine's list of lines, and the second from the model.
        prop_assert_eq!(&sample.column("energy").unwrap().mean, &sample.per_replica[1].1);
        prop_assert!(sample.engine == Some("focused") && sample.column("magnetization").unwrap().mean[2] < 1.0);
    }

    #[test]
    fn every_instruction_set_gives_the_portable_sample(seed: u64, replicas in 3..700usize) {
        let dynamics = testing::dynamics(seed, 20, 24);
        let has_formula = dynamics.drive.is_none() && dynamics.protocol.at(0.0).rule.boltzmann().is_some();
        let engines = [dynamics.pace.is_none().then_some("packed"), has_formula.then_some("floats")];
        for engine in engines {
            let request = Request { wanted: Wanted { local: true, per_replica: true, configurations: true, persistence: true, events: false }, engine, groups: Some(2), ..Request::new(&[0.5, 2.0], replicas, [seed as u8; 32]) };
            let runs = on_every_level(|| {
                let initial = Initial::Independent(&[0.2; 20]);
                let sample = Sampler::default().simulate(&dynamics, initial, &request, &Monitor::default()).unwrap();
                (sample.local, sample.columns, sample.per_replica, sample.configurations)
            });
            prop_assert!(runs.iter().all(|run| *run == runs[0]));
        }
    }

    #[test]
    fn every_rate_lies_within_the_bounds_of_its_slice(seed: u64, is_glauber: bool, length in 1e-3..1e1) {
        let rng = &mut testing::generator(seed);
        let mut ramps = |low: f64| Schedule::new(vec![1.0, 2.0, 2.0, 4.0], (0..4).map(|_| low + (3.0 * uniform(rng) - 1.0).max(0.0)).collect());
        let (numbers, field) = (vec![ramps(0.0), ramps(0.0)], ramps(-1.0));
        let protocol = Protocol::named(if is_glauber { "Glauber" } else { "Metropolis" }, numbers, field).unwrap();
        let mut slicer = Slicer::new(&protocol, 64.0 / length, 1.0);
        for step in 0..2000 {
            let (time, field) = (f64::from(step) / 400.0, 6.0 * uniform(rng) - 3.0);
            let (slice, rate) = (slicer.at(time), protocol.at(time).response(false, field, 0));
            let [low, high] = slice.range(|instant| instant.response(false, field, 0));
            prop_assert!((low..=high).contains(&rate));
            prop_assert_eq!(slice.at(time).response(false, field, 0), rate);
        }
    }
}

#[test]
fn the_times_of_ticks_are_sorted_uniform_numbers() {
    let (protocol, rng) = (testing::rule("Glauber", &[1.0, 1.0]), &mut testing::generator(0));
    let (mut gaps, rounds) = ([0.0; 2], 40_000);
    for _ in 0..rounds {
        in_stretch(&protocol, rng, |mut stretch| {
            let mut ticks = Ticks::new(&mut stretch, 2.0);
            let [third, eighth] = [2, 7].map(|tick| ticks.time(tick));
            gaps = [gaps[0] + third, gaps[1] + (eighth - third).powi(2)];
        });
    }
    // At a rate of 2, k gaps have the mean k / 2 and the mean square k (k + 1) / 4.
    let [mean, square] = gaps.map(|sum| sum / f64::from(rounds));
    assert!((mean - 1.5).abs() < 0.02 && (square - 7.5).abs() < 0.15, "{mean} {square}");
}

#[test]
fn the_unrolled_kernels_of_regular_models_give_the_rates() {
    for (p, degree) in [(2, 3), (2, 4), (2, 6), (3, 3), (3, 4), (3, 5), (4, 4)] {
        let spins = ensembles::regular(24, p, degree, &[0; 32], &Monitor::default()).unwrap();
        let term = |(a, spins): (usize, &[u32])| {
            (spins.iter().map(|&i| i.into()).collect(), [1.0, -1.0][a % 2])
        };
        let terms: Vec<_> = spins.chunks(p).enumerate().map(term).collect();
        for field in [0.0, 0.3] {
            let model = Arc::new(testing::model(&terms, &[], &[field; 24]));
            let dynamics =
                Dynamics::new(model, testing::rule("Glauber", &[1.3, 1.0]), Vec::new()).unwrap();
            let (sites, rates) = check_chances(&dynamics, 0);
            let is_symmetric = rates.tables[0].is_symmetric;
            assert_eq!(
                (sites.neighbours.regular, is_symmetric),
                (Some((degree, p - 1)), field == 0.0)
            );
        }
    }
}

#[test]
fn nodes_fire_at_their_rates() {
    let (rates, rounds) = ([0.0, 1.0, 1.7, 0.3, 40.0, 1e30, 3.9], 400_000);
    let (rng, mut fired) = (&mut testing::generator(0), [0.0; 7]);
    let mut firing = Firing::new(RateClasses::new(&rates));
    (0..7).for_each(|node| firing.insert(node));
    firing.remove(5);
    for _ in 0..rounds {
        let (node, mark) = firing.pick(rng);
        fired[node] += f64::from(mark < rates[node]);
    }
    for node in 0..7 {
        let expected = f64::from(node != 5) * f64::from(rounds) * rates[node] / firing.total();
        assert!((fired[node] - expected).abs() <= 4.0 * expected.sqrt());
    }
}

#[test]
fn merged_moments_give_the_textbook_error() {
    let (mut first, mut second) = (Moments::default(), Moments::default());
    [1.0, 2.0].into_iter().for_each(|mean| first.add(mean, 3));
    [4.0, 9.0].into_iter().for_each(|mean| second.add(mean, 3));
    first.merge(&second);
    let found: Estimates = [first].iter().collect();
    assert_eq!(found.mean, [4.0]);
    assert!((found.error[0] - (38.0f64 / 12.0).sqrt()).abs() < 1e-14);
}
