"""`predict` against closed forms and the full master equation."""

import _thread
import os
import subprocess
import sys
import threading
import warnings

import cme_rs as cme
import numpy as np
import polars as pl
import pytest
from cme_rs._dynamics.predict import closure, samples
from cme_rs._dynamics.run import Setup

TIMES = [0, 0.5, 1, 2]


def errors(result, truth):
    return np.sqrt(((result.local - truth) ** 2).reshape(len(truth), -1).mean(axis=1))


def is_covered(result, truth):
    return bool((errors(result, truth) <= 1.15 * result.error + 1e-12).all())


def ring(n=1500, temperature=2.0):
    """Glauber's chain, whose magnetizations obey a linear equation, from a random start."""
    start = np.random.default_rng(1).choice([-1.0, 1.0], n)
    rates = 1 - np.tanh(2 / temperature) * np.cos(2 * np.pi * np.fft.fftfreq(n))
    truth = np.fft.ifft(np.fft.fft(start) * np.exp(-np.outer(TIMES, rates))).real
    return (cme.lattice((n,), periodic=True), cme.Glauber(temperature), TIMES), start, truth


def cliques(rule, initial, count=40, size=5):
    """Separate cliques with real couplings. Their short loops defeat a closure, but not `exact`."""
    pairs, rng = np.transpose(np.triu_indices(size, 1)), np.random.default_rng(2)
    couplings = rng.uniform(0.1, 1.5, (count, len(pairs)))
    parts = [cme.Model(pairs, each) for each in couplings]
    truth = [cme.solve(part, rule, TIMES, "exact", initial, local=True).local for part in parts]
    terms = np.concatenate([pairs + size * k for k in range(count)])
    return cme.Model(terms, couplings.ravel()), np.concatenate(truth, axis=1)


def test_pooling_meets_the_error_with_fewer_replicas_than_plain_sampling():
    arguments, start, truth = ring()
    result = cme.predict(*arguments, 0.005, start, seed=1)
    assert is_covered(result, truth)
    assert result.error.max() <= 0.005
    assert result.parameters["methods"][1:] == ["kmc"]
    assert result.parameters["replicas"] < 0.7 * (1 - truth[-1] ** 2).mean() / 0.005**2
    assert np.array_equal(result.local[0], start)
    alone = cme.solve(*arguments, result.parameters["methods"][0], start, local=True)
    assert result.parameters["closure_error"] == pytest.approx(
        errors(alone, truth).max(), abs=0.006
    )


@pytest.mark.parametrize(
    ("model", "method"),
    [(cme.lattice((20, 20)), "kikuchi"), (cme.random_regular(400, 2, 3, seed=1), "ame")],
)
def test_a_closer_closure_guides_a_long_sampling_and_shortens_it(model, method, monkeypatch):
    glass = model.replace(couplings=np.random.default_rng(1).choice([-1, 1], len(model.terms)))
    guided = cme.predict(glass, cme.Glauber(0.9), [5, 10], 0.006, seed=1).parameters
    monkeypatch.setattr(closure.methods, "suited", lambda *_: {})
    plain = cme.predict(glass, cme.Glauber(0.9), [5, 10], 0.006, seed=1).parameters
    assert (guided["methods"][0], plain["methods"][0]) == (method, "pair")
    assert guided["replicas"] < plain["replicas"]


@pytest.mark.parametrize(
    ("rule", "initial"), [(cme.Metropolis(3.0), 1), (cme.SIS(0.8), {"I": 0.2})]
)
def test_the_bound_holds_where_the_closure_is_wrong(rule, initial):
    model, truth = cliques(rule, initial)
    results = [cme.predict(model, rule, TIMES, 0.02, initial, seed=seed) for seed in range(4)]
    assert all(is_covered(result, truth) for result in results)
    assert all(result.error.max() <= 0.02 for result in results)
    # Nor is the bound idly high.
    assert all(errors(result, truth).max() > 0.006 for result in results)


def test_the_bound_covers_noise_that_all_spins_share_and_the_means_are_honest():
    model, rule = cme.Model(np.transpose(np.triu_indices(11, 1))), cme.SIS(0.4)
    start, times = {"I": [0]}, [1, 3]
    truth = cme.solve(model, rule, times, "exact", start, local=True)
    results = [cme.predict(model, rule, times, 0.07, start, seed=s, threads=1) for s in range(60)]
    assert {result.method for result in results} == {"kmc"}
    # One run in twenty may miss. At that rate, over seven of these would once in a hundred times.
    assert sum(is_covered(result, truth.local) for result in results) >= 53
    for name in ("infected", "energy"):
        scores = [(r.table[name] - truth.table[name]) / r.table[f"{name}_stderr"] for r in results]
        assert abs(np.mean(scores)) < 0.7
        assert 0.6 < np.std(scores) < 1.5


def test_an_outcome_that_no_replica_saw_is_allowed_for():
    result = cme.predict(cme.Model(n=30), cme.SIS(1.0, 1e-9), [0, 1], 0.1, seed=1)
    assert (result.local == 1).all()
    assert result.error[0] == 0
    assert 1.15 * result.error[1] == pytest.approx(2 * 6 / result.parameters["replicas"])


@pytest.mark.parametrize("n", [20, 200])
@pytest.mark.parametrize(
    ("rule", "initial", "pinned", "free", "held"),
    [
        (cme.Glauber(2.0), 0.3, {3: -0.5}, 0.3, -0.5),
        (cme.SIS(1.0), {"I": 1e-4}, {3: "I"}, 2e-4 - 1, 1),
        (cme.SIR(1.0), {"I": 1e-4}, {3: "R"}, [1 - 1e-4, 1e-4, 0], [0, 0, 1]),
    ],
)
def test_at_time_0_the_values_are_those_of_the_start(n, rule, initial, pinned, free, held):
    model, start = cme.random_regular(n, 2, 3, seed=1), np.array([free] * n)
    start[3] = held
    result = cme.predict(model, rule, [0, 0, 1], 0.05, initial, pinned, seed=2)
    assert result.method == "kmc"
    assert result.local[:2] == pytest.approx(np.array([start, start]), abs=1e-15)
    assert not result.error[:2].any()
    assert not result.local_stderr[:2].any()
    assert 0 < result.error[2] <= 0.05


def test_time_0_takes_no_replicas_of_its_own():
    """The start is as noisy as can be, and later every spin is up."""
    model, rule = cme.Model(fields=np.ones(100)), cme.Glauber(0.0)
    later, both = (cme.predict(model, rule, times, 0.005, 0, seed=1) for times in ([30], [0, 30]))
    assert both.parameters["replicas"] == later.parameters["replicas"]
    alone = cme.predict(model, rule, [0], 1e-10, 0, seed=1)
    assert not alone.local.any()
    assert not alone.error.any()
    assert alone.parameters["rounds"] == 1


@pytest.mark.parametrize("unit", [1e-90, 1e90])
@pytest.mark.parametrize(
    "rule_in",
    [
        lambda unit: cme.Glauber(3.0, cme.Schedule([0, 900 * unit], [1 / unit, 2 / unit])),
        lambda unit: cme.SIS(0.1 / unit, [1 / unit] * 128),
        lambda unit: cme.SIRS(1 / unit, 1 / unit, 0.5 / unit),
        lambda unit: cme.CustomRate(lambda spin, field: (3 - spin * field) / unit),
    ],
)
def test_the_closure_goes_as_far_in_any_unit_of_time(rule_in, unit):
    def guide(unit):
        rule, times = rule_in(unit), unit * 10.0 ** np.arange(6)
        initial = {"I": 0.3} if rule._states else 0.3
        setup = Setup.of(cme.lattice((128,), periodic=True), rule, times, "kmc", initial, None, 1)
        return closure.solve(setup, "pair", 0.2, np.inf).local

    usual = guide(1.0)
    assert 2 <= len(usual) < 6
    assert guide(unit) == pytest.approx(usual, abs=0.01)


def test_few_spins_are_solved_exactly():
    fields = np.array([-1, 0.2, 0.5])
    result = cme.predict(cme.Model(fields=fields), cme.Glauber(1.0), TIMES, 1e-7)
    decay = np.exp(-np.array(TIMES))[:, None]
    assert result.method == "exact"
    assert is_covered(result, decay + (1 - decay) * np.tanh(fields))
    assert result.error.max() <= 1e-7
    assert not result.local_table()["magnetization_stderr"].to_numpy().any()


def test_a_contagion_on_a_tree_where_the_pair_closure_is_exact(tmp_path):
    tree = cme.Model([(k, (k - 1) // 2) for k in range(1, 500)])
    arguments, start = (tree, cme.SIR(1.5), TIMES), {"I": list(range(0, 500, 9))}
    result = cme.predict(*arguments, 0.01, start, seed=1)
    truth = cme.solve(*arguments, "pair", start, local=True).local
    assert is_covered(result, truth)
    assert result.parameters["blended"]
    # A seed only waits to recover, whatever the nodes that it is pooled with do.
    seeds = result.local[:, ::9, 1].mean(axis=1)
    assert seeds == pytest.approx(np.exp(-np.array(TIMES)), abs=0.01)
    result.save(tmp_path / "best.cme")
    state = cme.load(tmp_path / "best.cme").state
    assert len(state.spins) == result.parameters["replicas"]
    assert state.probabilities[:, 2].mean() == pytest.approx(result.table["R"][-1])
    few = cme.predict(cme.Model([[0, 1]]), cme.SIR(1.0), [50], initial={"I": [0]})
    assert few.local[0, 1] == pytest.approx([0.5, 0, 0.5], abs=few.error[0])


def test_the_command_does_what_the_library_does(cli, monkeypatch):
    monkeypatch.setattr("cme_rs._output.plots.save", lambda *_: None)
    line = "run --n 150 --times 0,1 --error 0.05 --seed 3 --out o"
    printed = cli(f"{line} --methods pair")
    found = cme.load("o/predict.cme")
    best = cme.predict(found.model, cme.Glauber(1.8), [0, 1], 0.05, seed=3)
    assert np.array_equal(found.local, best.local)
    assert f"error within {best.error.max():.2g}" in printed
    assert pl.read_parquet("o/summary.parquet")["noise_floor"][0] == best.error.max()
    assert "(error)" in cli(f"{line} --resume --error 0.04", status=1)
    for flag in ("--replicas 9", "--checkpoint 1", "--overlap", "--max-seconds -1", "--error 0"):
        assert flag.split()[0] in cli(f"{line} --overwrite {flag}", status=1)
    assert "no --error" in cli("run --max-seconds 1", status=1)


def test_the_command_prints_each_methods_own_errors(cli, monkeypatch):
    monkeypatch.setattr("cme_rs._output.plots.save", lambda *_: None)
    printed = cli(
        "run --n 150 --times 0,1 --error 0.02 --seed 3 --methods kmc --replicas 4 --out o --show 0"
    )
    tables = (cme.load(f"o/{method}.cme").table for method in ("kmc", "predict"))
    errors = [f"{table['magnetization_stderr'][1]:.1g}" for table in tables]
    assert errors[0] != errors[1]
    assert printed.splitlines()[4].split()[2:5:2] == errors


def test_a_refused_closure_leaves_sampling():
    model = cme.Model([range(20), *([k, k + 1] for k in range(199))])
    result = cme.predict(model, cme.Glauber(1.0), [0.1], 0.002, seed=1)
    assert result.parameters["methods"] == ["kmc"]
    assert result.parameters["closure_error"] is None
    assert result.error.max() <= 0.002


def test_pins_schedules_and_many_times():
    n, times = 200, np.linspace(0, 100, 81)
    rate = cme.Schedule([70, 70], [0.01, 0.05])
    model = cme.Model(fields=np.linspace(-1, 1, n), labels=[f"s{k}" for k in range(n)])
    result = cme.predict(model, cme.Glauber(1.0, rate), times, 0.015, pinned={"s3": -1}, seed=1)
    decay = np.exp(-0.01 * times - 0.04 * (times - 70).clip(0))[:, None]
    truth = decay + (1 - decay) * np.tanh(model.fields)
    truth[:, 3] = -1
    assert is_covered(result, truth)
    assert (result.local[:, 3] == -1).all()
    assert result.parameters["closure_until"] == 100
    assert result.parameters["closure_error"] < 0.02


def test_a_ramp_that_changes_the_engine_takes_no_more_replicas_than_it_needs():
    model, _ = cliques(cme.Glauber(1.0), 1, count=20, size=7)
    rule = cme.Glauber(cme.Schedule([0, 0.1, 1], [0, 0, 9]))
    one, three = (cme.predict(model, rule, [1], 0.02, seed=1, threads=count) for count in (1, 3))
    assert np.array_equal(one.local, three.local)
    assert one.parameters["replicas"] < 3 / 0.02**2
    assert one.local[0] == pytest.approx(one.state.magnetizations, abs=0.1)


def test_runs_add_up_as_their_replicas_would():
    model, rule = cme.random_ksat(30, alpha=3, seed=1), cme.FocusedMetropolis(0.4)
    result = cme.predict(model, rule, [0, 1], 0.1, initial=0, seed=1)
    spins = result.state.spins
    assert result.parameters["rounds"] > 1
    assert len(spins) == len(result.solution_times) == result.parameters["replicas"]
    assert result.local[-1] == pytest.approx(spins.mean(axis=0))
    assert result.local_stderr[-1] == pytest.approx(spins.std(axis=0, ddof=1) / len(spins) ** 0.5)
    energies = model.energy(spins) / model.n
    assert result.table["energy"][-1] == pytest.approx(energies.mean())
    assert result.table["energy_stderr"][-1] == pytest.approx(
        energies.std(ddof=1) / len(spins) ** 0.5
    )
    assert model.energy(result.assignment) == 0


def test_a_result_saves_plots_and_carries_on(tmp_path):
    arguments, start, _ = ring(300)
    result = cme.predict(*arguments, 0.03, start)
    result.save(tmp_path / "best.cme")
    loaded = cme.load(tmp_path / "best.cme")
    assert np.array_equal(loaded.error, result.error)
    assert loaded.parameters == result.parameters
    assert loaded.local_table().equals(result.local_table())
    assert loaded.plot().lines[0].get_ydata().tolist() == result.table[:, 1].to_list()
    later = cme.simulate(*arguments[:2], [0], initial=loaded.state)
    assert later.table["energy"][0] == pytest.approx(result.table["energy"][-1])
    again = cme.predict(*arguments, 0.03, start, seed=loaded.seed, threads=3)
    assert np.array_equal(again.local, result.local)
    assert again.table.equals(result.table)


def test_a_seed_gives_the_same_bits_whatever_the_threads_of_blas():
    program = (
        "import cme_rs as c, hashlib, numpy;"
        "m = c.planted(3000, temperature=1.5, seed=1);"
        "r = c.predict(m, c.Glauber(1.5), numpy.linspace(0, 1, 32), 0.025, seed=1);"
        "found = hashlib.sha256(r.local.data).hexdigest(), r.error.tolist()"
    )
    alone = subprocess.check_output(
        [sys.executable, "-c", f"{program}; print(found)"],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1"},
        text=True,
    )
    exec(program, here := {})
    assert alone == f"{here['found']}\n"
    assert here["r"].parameters["blended"]


def test_out_of_time_it_returns_what_it_has():
    arguments, start, truth = ring(300)
    for seconds in (0, 0.2):
        with pytest.warns(UserWarning, match="short of 1e-08"):
            result = cme.predict(*arguments, 1e-8, start, seed=1, max_seconds=seconds)
        assert is_covered(result, truth)
    with warnings.catch_warnings(action="error"):
        assert cme.predict(*arguments, 0.05, start, max_seconds=1e6).error.max() <= 0.05


def test_ctrl_c_stops_every_thread():
    before, timer = threading.active_count(), threading.Timer(0.2, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        cme.predict(cme.lattice((30, 30)), cme.Glauber(3.0), [1e9])
    timer.join()
    assert threading.active_count() == before


def test_an_error_out_of_reach_is_refused(monkeypatch):
    arguments, start, _ = ring(100)
    for error in (1e-9, 1e-5):
        with pytest.raises(ValueError, match=r"past the limit.*larger error"):
            cme.predict(*arguments, error, start)
    monkeypatch.setattr("cme_rs._runtime.memory.available", lambda: 2e7)
    with pytest.raises(ValueError, match=r"of memory.*larger error"):
        cme.predict(*arguments, 3e-4, start)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"error": 0}, "error must"),
        ({"error": float("nan")}, "error must"),
        ({"error": "0.1"}, "error must"),
        ({"max_seconds": -1}, "max_seconds must"),
        ({"seed": -1}, "seed must"),
        ({"initial": np.ones((2, 3))}, "its own replicas"),
        ({"rule": cme.FocusedMetropolis(0.5)}, "clauses"),
    ],
)
def test_bad_arguments_are_refused(settings, cause):
    usual = {"model": cme.Model([[0, 1], [1, 2]], 0.3), "rule": cme.Glauber(1.0), "times": [1]}
    with pytest.raises(ValueError, match=cause):
        cme.predict(**usual | settings)


def test_blended_chances_are_the_nearest_that_sum_to_one():
    found = samples._possible(np.array([[[0.7, 0.2], [0.5, 0.3], [-0.2, 0.5]]]))
    assert found == pytest.approx(np.array([[[0.6, 0.2], [0.4, 0.3], [0, 0.5]]]))
