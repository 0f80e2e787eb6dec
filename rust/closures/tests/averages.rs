//! Every route against the enumeration of a spin's bits.

use std::sync::Arc;

use proptest::prelude::*;

use cme_closures::Problem;
use cme_closures::averages::{Averages, ExchangeLayout};
use cme_core::buffer::Scattered;
use cme_core::monitor::Monitor;
use cme_core::random::uniform;
use cme_core::rules::{Dynamics, Traits};
use cme_core::simd::on_every_level;
use cme_core::symmetry::Quotient;
use cme_core::testing;

/// Answers random messages, checks them, and returns how many spins took the Fourier route.
fn check(dynamics: Dynamics, seed: u64) -> usize {
    let (model, rng) = (dynamics.model.clone(), &mut testing::generator(seed));
    let (quotient, monitor) = (Quotient::trivial(model.clone()), Monitor::default());
    let problem = Problem::new(Arc::new(quotient), &dynamics, false);
    let first = 4 * model.spins();
    let of_edges: Vec<u32> =
        (0..model.negated.len()).map(|edge| (first + 4 * edge) as u32).collect();
    let layout =
        ExchangeLayout { count: first + 4 * of_edges.len(), of_edges, covered: Vec::new() };
    let averages = Averages::<f64>::new(&problem, &layout, 0.0, &monitor).unwrap();
    let mut messages: Vec<f64> =
        (0..layout.count / 2).map(|_| uniform(rng)).flat_map(|q| [1.0 - q, q]).collect();
    messages.extend([1.0, 0.0].repeat(averages.padding / 2));
    let results = on_every_level(|| {
        let mut exchange = messages.clone();
        averages
            .average(&problem.dynamics.protocol, 0.0, Scattered::new(&mut exchange), &monitor)
            .unwrap();
        exchange
    });
    assert!(results.iter().all(|average| *average == results[0]));

    let instant = problem.dynamics.protocol.at(0.0);
    for (spin, down) in (0..model.spins()).flat_map(|spin| [(spin, false), (spin, true)]) {
        let edges: Vec<usize> = model.edges_at(spin).collect();
        let cell = |k: usize, bits: usize| {
            first
                + 4 * edges[k]
                + 2 * usize::from(down != model.negated[edges[k]])
                + (bits >> k & 1)
        };
        let mut expected = std::collections::BTreeMap::<usize, f64>::new();
        for bits in 0..1 << edges.len() {
            let chance: f64 = (0..edges.len()).map(|k| messages[cell(k, bits)]).product();
            let flow =
                chance * problem.dynamics.rate(&instant, (spin, down), |k, _| bits >> k & 1 == 1);
            *expected.entry(2 * spin + usize::from(down)).or_default() += flow;
            for k in 0..edges.len() {
                *expected.entry(cell(k, bits)).or_default() += flow / messages[cell(k, bits)];
            }
        }
        for (cell, mean) in expected {
            assert!((results[0][cell] - mean).abs() < 1e-11, "{} for {mean}", results[0][cell]);
        }
    }
    averages.series.len()
}

proptest! {
    #![proptest_config(cme_core::seeded!(60))]

    #[test]
    fn tables_give_the_enumerated_averages(seed: u64, factors in 0..40usize) {
        check(testing::dynamics(seed, 24, factors), seed);
    }

    #[test]
    fn series_give_the_enumerated_averages(seed: u64, temperature in 0.5..5.0) {
        let rng = &mut testing::generator(seed);
        let terms: Vec<_> = (1..12).map(|leaf| (vec![0, leaf], 2.0 * uniform(rng) - 1.0)).collect();
        let model = Arc::new(testing::model(&terms, &[vec![-1, 2]], &[0.3; 12]));
        let rule = testing::rule("Glauber", &[temperature, 0.8]);
        prop_assert_eq!(check(Dynamics::new(model, rule, vec![Traits { speeds: [0.7, 0.7] }; 12]).unwrap(), seed), 1);
    }
}
