//! The stored rows of replicas, and the cost of hubs. The Python tests check the dynamics.

use std::sync::Arc;

use cme_contagion::kmc::{Initial, Replicas};
use cme_contagion::potts::{Colours, Potts, Update, simulate_colours};
use cme_contagion::{Laws, Process, Transition, solve};
use cme_core::course::Integration;
use cme_core::monitor::Monitor;
use cme_core::random::below;
use cme_core::records;
use cme_core::schedule::Schedule;
use cme_core::simd::on_every_level;
use cme_core::testing::{generator, model};

#[test]
fn rows_give_back_their_differences_at_every_width_and_density() {
    let rng = &mut generator(1);
    for states in [2, 3, 4, 5, 16, 17, 256] {
        for gap in [1, 3, 50, 1000] {
            let base: Vec<u8> = (0..203).map(|_| below(rng, states) as u8).collect();
            let other = |node: usize| ((usize::from(base[node]) + 1) % states) as u8;
            let given: Vec<_> = (0..203).step_by(gap).map(|i| (i as u32, other(i))).collect();
            let row = Replicas::around(base.clone(), states).row(&given);
            assert!(row.len() <= (5 * given.len()).min(base.len()));
            let restored = Replicas::restore(&base, states, &[row.len() as u64], &row).unwrap();
            let mut found = Vec::new();
            restored.differences(&row, |node, state| found.push((node as u32, state)));
            assert_eq!(found, given);
        }
    }
}

#[test]
fn damaged_rows_are_refused() {
    let restore = |row: &[u8], size| Replicas::restore(&[0; 100], 3, &[size], row);
    assert!(restore(&[99, 0, 0, 0, 2], 5).is_ok());
    assert!(restore(&[100, 0, 0, 0, 2], 5).is_err());
    assert!(restore(&[99, 0, 0, 0, 3], 5).is_err());
    assert!(restore(&[99, 0, 0, 0, 2], 10).is_err());
    assert!(restore(&[255; 25], 25).is_err());
}

#[test]
fn a_fast_hub_costs_few_steps() {
    let leaves = 2000;
    let terms: Vec<_> = (1..=leaves as i64).map(|leaf| (vec![0, leaf], 1.0)).collect();
    let jump =
        |from, to, by| Transition { from, to, by, rate: Schedule::constant(1.0), speeds: vec![] };
    let star = Arc::new(model(&terms, &[], &vec![0.0; leaves + 1]));
    let sirs = vec![jump(0, 1, Some(1)), jump(1, 2, None), jump(2, 0, None)];
    let process = Process::new(star, 3, sirs).unwrap();
    let initial = Laws { nodes: &[0.5, 0.5, 0.0].repeat(leaves + 1), joint: &[] };
    let request = Integration::new(&[20.0], 1e-5);
    let found = solve(&process, false, initial, &request, &Monitor::default()).unwrap();
    // An explicit method would need thousands.
    assert!(found.effort.steps < 500, "{:?}", found.effort);
}

#[test]
fn colours_are_sampled_alike_by_every_instruction_set() {
    let terms = [(vec![0, 1], 0.7), (vec![1, 2, 3], -1.3), (vec![3, 4], 1.0), (vec![0, 4], 0.2)];
    let graph = Arc::new(model(&terms, &[], &[0.0; 5]));
    for (count, update) in [(4, Update::HeatBath), (40, Update::HeatBath), (5, Update::Metropolis)]
    {
        let colours = Arc::new(Colours::new(graph.clone(), count, &[]).unwrap());
        let numbers = [0.8, 1.0, 0.3].map(Schedule::constant);
        let potts = Potts::new(colours, update, numbers, vec![]).unwrap();
        let chances = vec![1.0 / count as f64; 5 * count];
        // Groups of one to four swatches each take their own path.
        for replicas in [20, 50, 90, 128] {
            let request = records::Request::new(&[30.0], replicas, [1; 32]);
            let request = records::Request { groups: Some(2), ..request };
            let found = on_every_level(|| {
                let (initial, monitor) = (Initial::Independent(&chances), &Monitor::default());
                let sample = simulate_colours(&potts, initial, &request, monitor).unwrap();
                (sample.replicas.rows, sample.columns)
            });
            assert!(found.iter().all(|other| *other == found[0]));
        }
    }
}
