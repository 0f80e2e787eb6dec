//! The integrators on equations whose solutions are known.

use cme_core::buffer::Scratch;
use cme_core::error::Result;
use cme_core::monitor::Monitor;
use cme_core::ode::chebyshev::Chebyshev;
use cme_core::ode::mix::{Mix, REGISTERS, Slab};
use cme_core::ode::recurrence::LowStorage;
use cme_core::ode::rosenbrock::Rosenbrock;
use cme_core::ode::stepper::{Origin, Stepper};
use cme_core::ode::store::Store;
use cme_core::ode::tsitouras::Tsitouras;
use cme_core::ode::*;
use cme_core::simd::on_every_level;

/// One tile with `dy/dt = slope(t, y)`.
struct Toy<F> {
    size: usize,
    slope: F,
    knots: Vec<f64>,
    /// The rates of decay that it owns up to, if any.
    decay: Vec<f64>,
}

fn toy<F: Fn(f64, &[f64], &mut [f64])>(size: usize, slope: F) -> Toy<F> {
    Toy { size, slope, knots: Vec::new(), decay: Vec::new() }
}

impl<F: Fn(f64, &[f64], &mut [f64]) + Send + Sync> System for Toy<F> {
    fn tiles(&self) -> Vec<Tile> {
        vec![Tile { values: self.size, cells: self.size + 1 }]
    }

    fn publish(&self, at: At, values: &[f64], cells: &mut [f64], _: &mut Scratch) {
        cells.copy_from_slice(&[values, &[at.time]].concat());
    }

    fn couple(&self, time: f64, cells: &mut [f64], _: &Monitor) -> Result<Summary> {
        assert_eq!(time, cells[self.size]);
        Ok(Summary::default())
    }

    fn slope(&self, at: At, values: &[f64], cells: &[f64], out: &mut [f64], _: &mut Scratch) {
        assert_eq!(
            (values, at.time),
            (&cells[..self.size], cells[self.size]),
            "the slope is taken where the point was published"
        );
        (self.slope)(at.time, values, out);
    }

    fn knots(&self) -> &[f64] {
        &self.knots
    }

    fn has_fast_decay(&self) -> bool {
        !self.decay.is_empty()
    }

    fn damp(&self, _: usize, step: f64, _: &[f64], change: &mut [f64]) {
        change.iter_mut().zip(&self.decay).for_each(|(change, rate)| *change /= 1.0 + step * rate);
    }

    fn time_scale(&self) -> f64 {
        1.0
    }

    fn norms(&self, _: usize, change: &[f64]) -> Norms {
        let largest = change.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
        Norms { error: largest, observed: largest, shared: 0.0, largest }
    }
}

/// The solution at each of `times`, and what it cost.
fn trace(
    system: &dyn System,
    start: &[f64],
    times: &[f64],
    tolerance: f64,
) -> (Vec<Vec<f64>>, Effort) {
    let (mut found, monitor) = (Vec::new(), Monitor::default());
    let mut keep = |point: &Point| {
        found.push(point.tile(0, &monitor)?);
        Ok(())
    };
    let start = |_, y: &mut [f64]| y.copy_from_slice(start);
    let accuracy = Accuracy::usual(tolerance);
    let effort = solve(system.into(), &start, Goal::Times(times), accuracy, &monitor, &mut keep)
        .unwrap()
        .effort;
    assert_eq!(found.len(), times.len());
    (found, effort)
}

/// Ready for a step from `start` at `time`.
fn origin<'a>(
    system: &'a dyn System,
    start: &[f64],
    time: f64,
    monitor: &'a Monitor,
) -> Origin<'a> {
    let start = |_, y: &mut [f64]| y.copy_from_slice(start);
    let registers = Store::<f64, f64>::new(system, REGISTERS, &start, monitor).unwrap();
    let mut origin = Origin::new(Box::new(registers), 1.0, monitor);
    origin.time = time;
    origin.find_slope().unwrap();
    origin
}

/// A rotation that speeds up as it is drawn to the unit circle. It is nonlinear in both variables,
/// and takes its speed from the time.
fn spiral(time: f64, y: &[f64], out: &mut [f64]) {
    let (square, speed) = (y[0] * y[0] + y[1] * y[1], (1.0 + 3.0 * (-2.0 * time).exp()).recip());
    out.copy_from_slice(&[
        y[0] * (1.0 - square) - speed * y[1],
        y[1] * (1.0 - square) + speed * y[0],
    ]);
}

/// Its solution from (1/2, 0).
fn spiral_at(time: f64) -> [f64; 2] {
    let radius = (1.0 + 3.0 * (-2.0 * time).exp()).sqrt().recip();
    let angle = ((3.0 + (2.0 * time).exp()) / 4.0).ln() / 2.0;
    [radius * angle.cos(), radius * angle.sin()]
}

/// The errors of one step: at its end, part of the way, and as estimated.
fn errors_of_one_step(stepper: &dyn Stepper, step: f64) -> [f64; 3] {
    // The damping has nothing to do with the true Jacobian, and must not cost any order.
    let (system, monitor) = (Toy { decay: vec![0.5, 2.0], ..toy(2, spiral) }, &Monitor::default());
    let mut origin = origin(&system, &spiral_at(0.3), 0.3, monitor);
    origin.on_host().freeze().unwrap();
    let trial = stepper.attempt(&mut origin, step).unwrap();
    let error = |mix: &Mix, fraction: f64| {
        let found = origin.point(mix.clone()).tile(0, monitor).unwrap();
        let truth = spiral_at(0.3 + fraction * step);
        (found[0] - truth[0]).hypot(found[1] - truth[1])
    };
    [
        error(&trial.change, 1.0),
        error(&stepper.interpolate(&origin, step, &trial.change, 0.4), 0.4),
        trial.error.error,
    ]
}

#[test]
fn the_local_errors_have_their_orders() {
    let (few, many) = (Chebyshev::new(1.0, 0.0), Chebyshev::new(1e6, 0.0));
    let methods: [(&dyn Stepper, _); 5] = [
        (&LowStorage, [5.0, 4.0, 4.0]),
        (&Tsitouras, [6.0, 5.0, 5.0]),
        (&few, [3.0; 3]),
        (&many, [3.0; 3]),
        (&Rosenbrock, [4.0, 4.0, 3.0]),
    ];
    for (stepper, orders) in methods {
        let (long, short) = (errors_of_one_step(stepper, 0.06), errors_of_one_step(stepper, 0.03));
        for kind in 0..3 {
            let order = (long[kind] / short[kind]).log2();
            // The leading term of Tsitouras's error is so small that the next one shows.
            assert!(
                (-0.35..0.95).contains(&(order - orders[kind])),
                "order {order} for {orders:?}[{kind}]"
            );
        }
    }
}

#[test]
fn the_low_storage_method_is_stable_for_long_steps() {
    let monitor = &Monitor::default();
    for decay in (1..=100).map(|k| f64::from(k) / 10.0) {
        let shares: &[f64] = if decay <= 8.0 { &[0.0, 0.125, 0.25] } else { &[0.0] };
        for turn in shares.iter().map(|share| share * decay) {
            let slope = |_, y: &[f64], out: &mut [f64]| {
                out.copy_from_slice(&[-decay * y[0] - turn * y[1], turn * y[0] - decay * y[1]])
            };
            let system = toy(2, slope);
            let mut origin = origin(&system, &[1.0, 0.0], 0.0, monitor);
            let change = LowStorage.attempt(&mut origin, 1.0).unwrap().change;
            let end = origin.point(change).tile(0, monitor).unwrap();
            assert!(end[0].hypot(end[1]) < 1.0, "{end:?} at {decay}, {turn}");
        }
    }
}

#[test]
fn a_whole_run_is_within_its_tolerance() {
    let times: Vec<f64> = (0..=200).map(|k| f64::from(k) / 25.0).collect();
    for tolerance in [1e-3, 1e-6, 1e-10] {
        let (found, effort) = trace(&toy(2, spiral), &spiral_at(0.0), &times, tolerance);
        for (found, truth) in found.iter().zip(times.iter().map(|&time| spiral_at(time))) {
            assert!((found[0] - truth[0]).hypot(found[1] - truth[1]) < tolerance);
        }
        assert_eq!(effort.stabilized_steps, 0);
    }
}

#[test]
fn a_stiff_system_gets_the_stabilized_method() {
    let rate = |x: usize| 10f64.powi(-(x as i32 % 6));
    // The larger one has registers in single precision.
    for (size, end) in [(2000, 2e4), (100_003, 2e3)] {
        let rates: Vec<f64> = (0..size).map(rate).collect();
        let decay =
            |_, y: &[f64], out: &mut [f64]| (0..size).for_each(|x| out[x] = -rates[x] * y[x]);
        let (found, effort) = trace(&toy(size, decay), &vec![0.1; size], &[end], 1e-5);
        for (found, rate) in found[0].iter().zip(&rates) {
            assert!((found - 0.1 * (-rate * end).exp()).abs() < 1e-5);
        }
        // Explicit steps would take 1.7 evaluations for each unit of time.
        assert!((effort.evaluations as f64) < end.min(5000.0), "{effort:?}");
    }
}

#[test]
fn a_fast_decay_is_damped_in_few_steps() {
    // The second variable follows the first, 10,000 times as fast.
    let slope = |_, y: &[f64], out: &mut [f64]| out.copy_from_slice(&[-y[0], 1e4 * (y[0] - y[1])]);
    let system = Toy { decay: vec![0.0, 1e4], ..toy(2, slope) };
    let (found, effort) = trace(&system, &[1e-2, 0.0], &[3.0], 1e-3);
    assert!((found[0][1] - 1e-2 * (-3f64).exp()).abs() < 1e-4);
    assert!(effort.evaluations < 1000, "{effort:?}");
}

#[test]
fn no_step_straddles_a_jump() {
    let slope =
        |time, _: &[f64], out: &mut [f64]| out[0] = if time < 0.7 { 1.0 } else { -2.0 * time };
    let (found, _) =
        trace(&Toy { knots: vec![0.7], ..toy(1, slope) }, &[0.0], &[0.69, 0.7, 2.0], 1e-2);
    for (found, truth) in found.iter().zip([0.69, 0.7, 0.7 + 0.49 - 4.0]) {
        assert!((found[0] - truth).abs() < 1e-13, "{found:?} for {truth}");
    }
}

#[test]
fn mixes_equal_their_scalar_sums() {
    let registers: Vec<f32> = (0..7 * 21).map(|x| (x as f32).sin()).collect();
    let start: Vec<f64> = (0..19).map(|x| f64::from(x).cos()).collect();
    for terms in 0..=7 {
        let mix: Mix = (0..terms).map(|r| (6 - r, 0.3 * r as f64 - 1.0)).collect();
        let sum = |x: usize| {
            mix.iter().map(|&(r, weight)| registers[21 * r + x] * weight as f32).sum::<f32>()
        };
        let expected: Vec<f64> = (0..19).map(|x| start[x] + f64::from(sum(x))).collect();
        for found in on_every_level(|| {
            let mut out = vec![0.0; 19];
            Slab(&registers, 21).add(&mix, (1.0, &start), &mut out);
            out
        }) {
            assert_eq!(found, expected);
        }
    }
}
