//! Schedules, profiles and tables of rates against the plain statement of a rate.

use cme_core::monitor::Monitor;
use cme_core::random::uniform;
use cme_core::rules::{FieldGrid, Fitted, Instant, Kinds, Probes, RateTable, Rule};
use cme_core::schedule::{Schedule, knots};
use cme_core::simd::on_every_level;
use cme_core::testing;
use proptest::prelude::*;

#[test]
fn a_schedule_is_linear_between_its_knots_and_takes_the_later_value_at_a_jump() {
    let schedule = Schedule::new(vec![-1.0, 1.0, 3.0, 3.0], vec![0.0, 2.0, 1.0, f64::INFINITY]);
    let values = [-5.0, 0.0, 1.0, 2.5, 3.0, 9.0].map(|time| schedule.at(time));
    assert_eq!(values, [0.0, 1.0, 2.0, 1.25, f64::INFINITY, f64::INFINITY]);
    assert_eq!(knots([&schedule, &Schedule::new(vec![2.0, 5.0], vec![1.0; 2])]), [1.0, 3.0]);
}

#[test]
fn a_fitted_rate_keeps_its_jumps_and_its_digits() {
    let model = testing::model(&[(vec![0, 1], 40.0), (vec![2, 3], 0.3)], &[], &[0.0; 4]);
    let probes = Probes::new(&model, false, &Monitor::default()).unwrap();
    // Each is given in the spin times its field, with the size of its rounding errors.
    type Rate = fn(f64) -> f64;
    let rates: [(Rate, f64); 6] = [
        (|x| (-30.0 - 2.0 * x).exp(), 1e-26),
        (|x| 0.3 * (1.0 - x.tanh()), 1e-14),
        (|x| x.abs().sqrt(), 1e-14),
        (|x| f64::from(x >= 0.7) + 0.01 * (x * 3.0).floor().rem_euclid(5.0), 0.0),
        (|x| f64::from(x.abs() == 0.3), 0.0),
        (|x| (1.0 - 0.8 * f64::from(i8::from(x > 0.0) - i8::from(x < 0.0))) / 2.0, 0.0),
    ];
    let rng = &mut testing::generator(0);
    for (rate, rounding) in rates {
        let of_spin = |down: bool, field: f64| rate(if down { -field } else { field });
        let fitted = Fitted::new(&probes, &mut |down, field, _| Ok(of_spin(down, field))).unwrap();
        let ties = [0.0, 0.3, 0.3f64.next_up(), 0.7, 0.7f64.next_down(), 1e-11, 40.0];
        let random = (0..20_000).map(|_| 40.0 * uniform(rng).powi(3));
        for field in random.chain(ties).flat_map(|field| [field, -field]) {
            for down in [false, true] {
                let (found, expected) = (fitted.response(down, field, 7), of_spin(down, field));
                assert!((found - expected).abs() <= 1.5e-8 * expected + rounding, "at {field}");
                assert!(found <= fitted.max_response()[usize::from(down)]);
            }
        }
        assert!(fitted.is_even());
    }
    let biased = Fitted::new(&probes, &mut |_, field, _| Ok(f64::from(field > 0.0))).unwrap();
    assert!(!biased.is_even());
}

proptest! {
    #![proptest_config(cme_core::seeded!(60))]

    #[test]
    fn a_table_holds_the_weighted_responses(seed: u64, width in 0..8usize, is_weighted: bool) {
        let (rng, width) = (&mut testing::generator(seed), 1 << width);
        let temperature = [0.0, 1e-3, 0.7, f64::INFINITY][seed as usize % 4];
        let name = ["Glauber", "Metropolis", "SIS"][seed as usize / 4 % 3];
        let rule = testing::rule(name, &[temperature.min(if name == "SIS" { 9.0 } else { f64::INFINITY }), 0.6]);
        let instant = Instant { field: 0.1 + 0.2, ..rule.at(0.0) };
        let fields: Vec<f64> = (0..5 * width).map(|k| if k % 3 == 0 { -0.3 } else { 4.0 * uniform(rng) - 2.0 }).collect();
        let weights = (0..if is_weighted { 10 * width } else { 2 * width }).map(|_| uniform(rng)).collect();
        let table = RateTable { degrees: vec![0; width], fields, weights };
        let all = on_every_level(|| table.filled::<f64>(&instant, 1.0));
        prop_assert!(all.iter().all(|rates| *rates == all[0]));
        for (index, rate) in all[0].iter().enumerate() {
            let field = table.fields[index / (2 * width) * width + index % width];
            let weight = table.weights[index % table.weights.len()];
            let expected = weight * instant.response(index / width % 2 == 1, field, 0);
            prop_assert!((rate - expected).abs() <= 1e-12 * expected + 1e-300, "{rate} for {expected}");
        }
    }

    #[test]
    fn a_profile_and_its_grid_give_the_field_of_every_spin_of_its_kind(seed: u64) {
        let (dynamics, mut kinds) = (testing::dynamics(seed, 40, 30), Kinds::default());
        for spin in 0..40 {
            let (kind, _) = kinds.of(&dynamics, spin, &Monitor::default()).unwrap();
            let (profile, edges) = (&kinds.profiles[kind], kinds.edges().collect::<Vec<_>>());
            let grid = FieldGrid::new(profile, 1 << 20).unwrap();
            prop_assert_eq!(profile.traits, dynamics.traits(spin));
            let bit = |edge: usize| seed >> (edge % 64) & 1 == 1;
            let is_low = |edge| bit(edge) != cme_core::rules::Arm::is_inverted(&dynamics.model, edge);
            let index: u32 = edges.iter().zip(&grid.shifts).map(|(&edge, shift)| u32::from(is_low(edge)) * shift).sum();
            let expected = dynamics.surroundings(spin, |_, edge| bit(edge)).0;
            prop_assert!((grid.fields(profile)[index as usize].unwrap() - expected).abs() < 1e-12);
        }
    }
}
