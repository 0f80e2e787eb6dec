"""Kinetic Monte Carlo against the master equation, and the honesty of its errors."""

import math

import cme_rs as cme
import numpy as np
import pytest
from helpers import ENGINES, SYSTEMS, close, sample, system, with_each_engine
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from strategies import setups

# The kinds of random system that each engine takes.
KINDS = {
    "packed": ("thermal", "custom", "sis"),
    "floats": ("thermal",),
    "counted": ("signs",),
    "harris": ("sis",),
    "spreading": ("sis",),
    "cached": ("thermal", "custom"),
    "focused": ("focused",),
    "rejection-free": ("thermal", "custom", "focused", "sis"),
}


def ring(n):
    return cme.Model([[i, (i + 1) % n] for i in range(n)])


def enough(replicas, engine):
    """The errors of so few spins are Gaussian only over thousands of groups, each of up to 256."""
    return 6 * replicas if engine in ("packed", "floats") else replicas


def within_errors(result, local, energy, slack=1e-6):
    assert (np.abs(result.local - local) <= 4.5 * result.local_stderr + slack).all()
    assert (
        (result.table["energy"] - energy).abs() <= 4.5 * result.table["energy_stderr"] + slack
    ).all()


@pytest.mark.parametrize(("name", "engine"), with_each_engine({x: system(x) for x in SYSTEMS}))
def test_every_engine_matches_the_reference(name, engine):
    model, rule, times, rest = system(name)
    result = sample(model, rule, times, enough(20_000, engine), 1, engine=engine, **rest)
    expected = SYSTEMS[name]["expected"]["exact"]
    within_errors(result, expected["local"], np.array(expected["energy"]))
    assert result.local_stderr.max() < 0.02


@pytest.mark.parametrize("engine", ENGINES[1:])
@settings(max_examples=20)
@given(data=st.data())
def test_every_engine_matches_exact_on_random_systems(engine, data):
    model, rule, _, pinned = setup = data.draw(setups(KINDS[engine]))
    exact = setup.solve("exact")
    times, replicas = exact.table["time"], enough(12_000, engine)
    result = sample(model, rule, times, replicas, 1, setup.start, pinned, True, engine=engine)
    assert result.local_stderr.max() < 0.02
    # An event too rare to have been seen leaves no scatter.
    within_errors(result, exact.local, exact.table["energy"], slack=2e-3)


def test_focused_search_weighs_repeated_and_one_spin_xor_lines():
    model = cme.Model([[0, 1], [1, 2, 3]], [1, -0.5], [0, 0, -1.5, 0.5], [[1, -4], [2]], offset=3.5)
    rule, times = cme.FocusedMetropolis(0.4), [0.2, 1, 3]
    exact = cme.solve(model, rule, times, "exact", 0.0, local=True)
    result = cme.simulate(model, rule, times, 20_000, 1, 0.0, local=True)
    within_errors(result, exact.local, exact.table["energy"])


@pytest.mark.parametrize("replicas", [40, 1000, 4000, 8192])
def test_glaubers_chain(replicas):
    times = np.array([0.5, 3, 10])
    table = cme.simulate(ring(5000), cme.Glauber(1.5), times, replicas, seed=replicas).table
    expected = np.exp(-(1 - math.tanh(2 / 1.5)) * times)
    assert ((table["magnetization"] - expected).abs() < 4 * table["magnetization_stderr"]).all()
    assert table["magnetization_stderr"].max() < 0.07 / math.sqrt(replicas)


@pytest.mark.parametrize(
    ("n", "replicas"), [(50, 2), (50, 7), (4096, 33), (4096, 250), (1024, 5000)]
)
def test_the_scatter_over_seeds_equals_the_reported_error(n, replicas):
    """At this early time a shared clock makes packed replicas worth fewer independent ones."""
    model, seeds = ring(n), 400 if n < 100 else 150
    runs = [
        cme.simulate(model, cme.Glauber(4), [0.3], replicas, seed, local=True)
        for seed in range(seeds)
    ]
    truth = math.exp(-(1 - math.tanh(0.5)) * 0.3)
    rows = np.array([run.table.row(0) for run in runs])
    assert np.mean((rows[:, 1] - truth) ** 2) / np.mean(rows[:, 3] ** 2) == pytest.approx(
        1, abs=0.35
    )
    assert np.var(rows[:, 2]) / np.mean(rows[:, 4] ** 2) == pytest.approx(1, abs=0.35)
    scatter = np.mean([(run.local - truth) ** 2 for run in runs])
    assert scatter / np.mean([run.local_stderr**2 for run in runs]) == pytest.approx(1, abs=0.05)


def test_attempts_are_poisson_in_time():
    """A lone spin that always flips has m = exp(-2 t); sweeps in order would oscillate."""
    table = cme.simulate(cme.Model(n=1), cme.Metropolis(1), [0.5, 1, 2], 50_000, 1).table
    close(table["magnetization"], np.exp(-2 * table["time"]), 0.015)


@pytest.mark.parametrize("replicas", [1, 100])
def test_rare_flips_reach_long_times(replicas):
    """Pairs turn over once in 1e8 units of time, which would take 1e12 attempts or more."""
    model, escape = cme.Model(np.arange(10_000).reshape(-1, 2)), 1 / (1 + math.exp(2 / 0.11))
    result = cme.simulate(model, cme.Glauber(0.11), [0.5 / escape], replicas, 1)
    close(result.table["magnetization"], [math.exp(-1)], 4 / math.sqrt(5000 * replicas))


def test_changing_engines_keeps_rare_rates_exact():
    """One spin falls at once and sets the clock. The rest flip once in ten million ticks."""
    model = cme.Model(fields=np.append(-np.ones(4095), 1.0))
    freezing = cme.CustomRate(lambda spin, field: 1e-7 if field < 0 else float(spin > 0))
    table = cme.simulate(model, freezing, [2e6, 5e6], 320, 1).table
    expected = (4095 * np.exp(-2e-7 * table["time"]) - 1) / 4096
    assert ((table["magnetization"] - expected).abs() < 4 * table["magnetization_stderr"]).all()


def test_an_epidemic_that_dies_out_stays_dead():
    model = cme.Model([[0, 1], [1, 2], [0, 2]], [0.1, 0.2, 0.7])
    table = cme.simulate(model, cme.SIS(0.9, 1.1), [1e15], 200, 1).table
    assert table.select("infected", "infected_stderr").row(0) == (0, 0)


def test_seeds_are_recorded_and_decide_the_result():
    model, rule = ring(30), cme.Glauber(2)
    drawn = cme.simulate(model, rule, [1, 2])
    assert cme.simulate(model, rule, [1, 2], seed=drawn.seed).table.equals(drawn.table)
    assert cme.simulate(model, rule, [1, 2]).seed != drawn.seed
    huge = [cme.simulate(model, rule, [1], seed=seed).table for seed in (0, 2**64, 2**300)]
    assert len({table.row(0) for table in huge}) == 3


def test_one_replica_has_no_error_and_no_nan():
    result = cme.simulate(ring(9), cme.Glauber(2), [0, 1], 1, 1, local=True)
    assert result.table["magnetization_stderr"].to_list() == [None, None]
    assert result.local_stderr is None
    assert np.array_equal(result.local[-1], result.state.spins[0])


@pytest.mark.parametrize("replicas", [5, 700, 3000, 9001])
def test_the_table_describes_the_replicas_of_the_state(replicas):
    model = cme.Model(ring(4096).terms, -0.7, 0.2, [[1, -5, 9], [-2]], offset=3)
    result = cme.simulate(model, cme.Glauber(2), [0.5], replicas, 1, initial=0.3, local=True)
    spins = result.state.spins
    assert spins.shape == (replicas, 4096)
    close(result.local[0], spins.mean(axis=0), 1e-12)
    close(result.table["energy"][0], np.mean([model.energy(row) for row in spins]) / 4096, 1e-12)


def test_carrying_on_with_the_same_seed_draws_new_numbers():
    """Repeated numbers would flip every free spin back."""
    model, rule = cme.Model(n=5000), cme.Metropolis(1)
    first = cme.simulate(model, rule, [0.5], 300, seed=1)
    second = cme.simulate(model, rule, [0, 0.5], seed=1, initial=first.state).table
    assert second["magnetization"][0] == first.table["magnetization"][0]
    assert abs(second["magnetization"][1] - math.exp(-2)) < 4 * second["magnetization_stderr"][1]


def test_packed_replicas_carry_on_under_a_rule_that_cannot_be_packed():
    model = cme.Model(clauses=np.arange(1, 4097)[:, None])
    mixed = cme.simulate(model, cme.Glauber(math.inf), [0], 400, 1, initial=0.0)
    assert mixed.state._record()["groups"] < 400
    result = cme.simulate(model, cme.FocusedMetropolis(0.5), [0.2, 9], seed=1, initial=mixed.state)
    close(result.table["energy"], [0.3, 0], 0.003)


def test_focused_search_hands_back_a_solution():
    model = cme.random_ksat(300, alpha=3.5, seed=1)
    result = cme.simulate(model, cme.FocusedMetropolis(0.35), [1, 1e4], 8, 1, initial=0.0)
    assert model.energy(result.assignment) == 0
    assert result.solved_at == result.solution_times.min() > 0
    assert result.solution_times.max() < 1e4
    assert result.table["energy"][-1] == 0


def test_solution_times_have_the_right_law():
    """Three violated unit clauses take three proposals, which come at rate 3."""
    model = cme.Model(clauses=[[-1], [-2], [-3]])
    times = cme.simulate(model, cme.FocusedMetropolis(0), [0.5, 100], 4000, 1, 1.0).solution_times
    assert stats.kstest(times, stats.gamma(3, scale=1 / 3).cdf).pvalue > 1e-3


def test_a_start_that_is_a_solution_and_a_formula_that_has_none():
    rule = cme.FocusedMetropolis(0.5)
    assert cme.simulate(cme.Model(clauses=[[1, 2]]), rule, [0], 2, 1, 1.0).solved_at == 0
    stuck = cme.simulate(cme.Model(clauses=[[1], [-1]]), rule, [50], 2, 1)
    assert stuck.solved_at is None
    assert stuck.assignment is None
