//! The closures' vector kernels against their scalar twins.

mod averages;

use std::sync::Arc;

use proptest::prelude::*;

use cme_closures::{Initial, METHODS, Settings, Solver};
use cme_core::course::Integration;
use cme_core::monitor::Monitor;
use cme_core::random::{below, uniform};
use cme_core::rules::{Dynamics, Traits};
use cme_core::simd::on_every_level;
use cme_core::simd::{Lanes, Quadruples, Real, WIDE, vectorized};
use cme_core::testing;

/// Pairs with triangles and squares, of degrees up to 6 and with couplings of two sizes.
fn on_a_strip(seed: u64, n: usize) -> Dynamics {
    let (rng, mut terms) = (&mut testing::generator(seed), Vec::new());
    for (spin, step) in (0..n).flat_map(|spin| [(spin, 1), (spin, 2), (spin, 7)]) {
        let coupling =
            [0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0, -1.0, -1.0, -1.0, 1.0, 2.0][below(rng, 12)];
        terms.push((vec![spin as i64, ((spin + step) % n) as i64], coupling));
    }
    let model = Arc::new(testing::model(&terms, &[], &vec![0.1; n]));
    Dynamics::new(model, testing::rule("Glauber", &[1.0, 1.0]), Vec::new()).unwrap()
}

proptest! {
    #![proptest_config(cme_core::seeded!(20))]

    #[test]
    fn every_instruction_set_gives_the_portable_bits(seed: u64) {
        for method in METHODS {
            let dynamics = match method.name() {
                "star" => testing::dynamics(seed, 120, 25),
                "exact" => testing::dynamics(seed, 7, 9),
                "ame" | "kikuchi" => on_a_strip(seed, 40),
                _ => testing::dynamics(seed, 40, 60),
            };
            let n = dynamics.model.spins();
            let (rng, monitor) = (&mut testing::generator(seed), Monitor::default());
            let start: Vec<f64> = (0..n).map(|_| 2.0 * uniform(rng) - 1.0).collect();
            let settings = Settings { method, symmetry: false, on_gpu: false };
            let runs = on_every_level(|| {
                let (initial, request) = (Initial::Independent(&start), Integration { local: true, ..Integration::new(&[0.01, 0.05], 1e-3) });
                let found = Solver::default().solve(&dynamics, initial, &request, &settings, &monitor).unwrap();
                (found.local, found.columns, found.state.tables.to_vec())
            });
            prop_assert!(runs.iter().all(|run| *run == runs[0]), "{}", method.name());
        }
    }
}

/// Such large and magnetized systems are solved in single precision.
#[test]
fn every_instruction_set_gives_the_portable_bits_in_single_precision() {
    for (method, n) in METHODS.into_iter().zip([4000, 6001, 121, 1200, 4000]) {
        let rng = &mut testing::generator(1);
        let term = |k: usize| [0, 1 + k % 2, 7].map(|step| ((3 * k + step) % n) as i64).to_vec();
        let terms: Vec<_> = (0..4 * n / 3).map(|k| (term(k), 2.0 * uniform(rng) - 1.0)).collect();
        let model = Arc::new(testing::model(&terms, &[], &vec![0.1; n]));
        let rule = testing::rule("Glauber", &[1.0, 1.0]);
        let dynamics = Dynamics::new(model, rule, vec![Traits::default(); n]).unwrap();
        let dynamics =
            if method.check(&dynamics.model).is_ok() { dynamics } else { on_a_strip(1, n) };
        let settings = Settings { method, symmetry: false, on_gpu: false };
        let (start, monitor) = (vec![0.5; n], Monitor::default());
        let runs = on_every_level(|| {
            let (initial, request) = (
                Initial::Independent(&start),
                Integration { local: true, ..Integration::new(&[0.3, 0.5], 1e-3) },
            );
            let found =
                Solver::default().solve(&dynamics, initial, &request, &settings, &monitor).unwrap();
            (found.local, found.columns, found.state.tables.to_vec())
        });
        assert!(runs[0].2.iter().all(|&p| f64::from(p as f32) == p), "{}", method.name());
        assert!(runs.iter().all(|run| *run == runs[0]), "{}", method.name());
    }
}

fn check_zipping<T: Real>() {
    let quadruples: Quadruples<T> =
        std::array::from_fn(|l| std::array::from_fn(|c| T::of((10 * l + c) as f64)));
    on_every_level(|| {
        vectorized!(S => {
            let (vectors, mut back) = (Lanes::<S, T, WIDE>::unzip(&quadruples), [[T::ZERO; 4]; WIDE]);
            (0..4).for_each(|c| assert!(vectors[c].0 == quadruples.map(|cells| cells[c])));
            Lanes::zip(vectors, &mut back);
            assert!(back == quadruples);
        })
    });
}

#[test]
fn unzipping_transposes_and_zipping_undoes_it() {
    check_zipping::<f32>();
    check_zipping::<f64>();
}
