"""Hubs, accuracy, long runs, focused search and joint laws."""

import math
from types import SimpleNamespace

import cme_rs as cme
import networkx as nx
import numpy as np
import pytest
from helpers import CLOSURES, METHODS, close, configurations, energies


def hub(couplings, fields=0.0):
    return cme.Model([[0, leaf + 1] for leaf in range(len(couplings))], couplings, fields)


@pytest.mark.parametrize("method", ["cme", "pair"])
@pytest.mark.parametrize(
    ("kind", "couplings"),
    [
        (cme.Glauber, np.random.default_rng(0).normal(size=150) / 8),
        (cme.Metropolis, np.random.default_rng(0).integers(-3, 4, size=150) / 10),
        (cme.Metropolis, np.resize([math.pi / 20, -math.e / 20], 60)),
    ],
    ids=["real", "on a grid", "two sizes"],
)
def test_a_hub_relaxes_to_its_closed_form(method, kind, couplings):
    fields = np.random.default_rng(1).normal(size=len(couplings) + 1) / 3
    result = cme.solve(hub(couplings, fields), kind(1.0), [400], method, 0.0, local=True)
    cavity = fields[0] + np.arctanh(np.tanh(couplings) * np.tanh(fields[1:])).sum()
    close(result.local[0, 0], np.tanh(cavity), 1e-5)


def test_the_fourier_route_equals_enumeration():
    model = hub(np.random.default_rng(2).normal(size=16), 0.2)
    enumerated = cme.CustomRate(lambda spin, field: (1 - spin * math.tanh(field / 0.8)) / 2)
    runs = [
        cme.solve(model, rule, [0.5, 2], "cme", 0.3, local=True)
        for rule in (cme.Glauber(0.8), enumerated)
    ]
    close(runs[0].local, runs[1].local, 1e-9)


@pytest.mark.parametrize("rule", [cme.Metropolis(1.0), cme.Glauber(0)])
def test_a_hub_without_an_exact_route_is_refused_by_name(rule):
    graph = nx.star_graph(["centre", *range(60)])
    weights = np.random.default_rng(0).normal(size=60)
    nx.set_edge_attributes(graph, dict(zip(graph.edges, weights, strict=True)), "weight")
    with pytest.raises(ValueError, match=r"spin 0 \(labelled 'centre'\).*common grid.*simulate"):
        cme.solve(cme.from_networkx(graph), rule, [1], "cme")


def test_a_weighted_hub_is_no_obstacle_to_sis():
    weights = np.random.default_rng(0).random(3000)
    initial = {"I": np.append(0.0, np.full(3000, 0.5))}
    result = cme.solve(hub(weights), cme.SIS(0.001, 0), [1], "cme", initial, range(1, 3001), True)
    close(result.local[0, 0], 1 - 2 * math.exp(-0.001 * weights.sum() / 2), 1e-5)


def test_limits_are_refused_with_a_remedy():
    with pytest.raises(ValueError, match=r"spin 0 has a star of 2\^41 states.*pair"):
        cme.solve(hub(np.ones(40)), cme.Glauber(1), [1], "star")
    with pytest.raises(ValueError, match=r"factor of 15 spins.*order 14.*simulate"):
        cme.solve(cme.Model([range(15)]), cme.Glauber(1), [1], "cme")
    with pytest.raises(ValueError, match="at most 24 spins"):
        cme.solve(cme.Model(n=25), cme.Glauber(1), [1], "exact")


def test_ties_at_zero_temperature_survive_rounding():
    """0.1 + 0.2 - 0.3 is not 0 in floating point."""
    model, rule, held = hub([0.1, 0.2, -0.3]), cme.Glauber(0), {"pinned": [1, 2, 3], "local": True}
    for method in METHODS:
        close(cme.solve(model, rule, [1], method, **held).local[0, 0], math.exp(-1), 1e-5)
    close(cme.simulate(model, rule, [1], 20_000, 1, **held).local[0, 0], math.exp(-1), 0.03)


@pytest.mark.parametrize("method", ["cme", "pair"])
@pytest.mark.parametrize("rule", [cme.Glauber(0.85), cme.Metropolis(0.7)])
def test_every_spin_is_within_the_tolerance(method, rule):
    model, times = (
        cme.planted(1500, temperature=rule.temperature, seed=3),
        np.geomspace(0.01, 80, 40),
    )
    truth = cme.solve(model, rule, times, method, local=True, tol=1e-9).local
    for tol in (1e-3, 1e-5):
        close(cme.solve(model, rule, times, method, local=True, tol=tol).local, truth, tol)


def test_output_times_are_interpolated():
    model, rule = cme.planted(300, temperature=1.0, seed=1), cme.Glauber(1.0)
    few, many = (cme.solve(model, rule, np.linspace(0, 20, count), "cme") for count in (3, 2001))
    assert few._details["evaluations"] == many._details["evaluations"]
    assert many.table[[0, 1000, 2000]].equals(few.table)


def test_long_runs_switch_to_the_stabilized_method():
    model, rule, times = cme.planted(501, temperature=0.6, seed=1), cme.Glauber(0.6), [10, 1e3, 1e5]
    result = cme.solve(model, rule, times, "cme", local=True)
    # Stability alone would hold the other method to over 300,000.
    assert result._details["evaluations"] < 70_000
    close(result.local[-1], cme.belief_propagation(model, 0.6).local, 1e-5)


@pytest.mark.parametrize("rate", [1e-60, 1e60])
def test_the_unit_of_time_does_not_matter(rate):
    model = cme.planted(6000, temperature=1.0, seed=1)
    scaled = cme.solve(model, cme.Glauber(1.0, rate), [2 / rate], "cme", local=True)
    close(scaled.local, cme.solve(model, cme.Glauber(1.0), [2], "cme", local=True).local, 1e-6)


@pytest.mark.parametrize("method", CLOSURES)
def test_an_easy_formula_ends_at_zero_energy(method):
    model, times = (
        cme.random_ksat(200, alpha=0.6 if method == "star" else 1.5, seed=1),
        [0, 0.01, 50, 100],
    )
    result = cme.solve(model, cme.FocusedMetropolis(0.3), times, method, 0.0, local=True)
    assert 0.01 < result.solved_at < 1
    assert result.table["energy"].to_list()[2:] == [0, 0]
    assert np.array_equal(result.local[2], result.local[3])
    assert np.isfinite(result.local).all()
    assert result._details["evaluations"] < 2000
    again = cme.solve(model, cme.FocusedMetropolis(0.3), [1], method, result.state)
    assert again.solved_at == 0


@pytest.mark.parametrize("method", CLOSURES)
def test_lone_clauses_are_solved_at_one_for_each_proposal(method):
    """Each proposal satisfies a unit clause for good, so e = 1/2 - t."""
    model = cme.Model(clauses=[[1], [-2], [3]])
    result = cme.solve(model, cme.FocusedMetropolis(0.5), [0.2, 0.7], method, 0.0)
    close(result.table["energy"], [0.3, 0], 1e-6)
    assert result.solved_at == pytest.approx(0.5, abs=1e-5)


def test_a_hard_formula_is_not_reported_solved():
    model = cme.random_ksat(100, alpha=6, seed=1)
    assert cme.solve(model, cme.FocusedMetropolis(0.5), [3], "cme").solved_at is None


@pytest.mark.parametrize(
    ("model", "rule", "words"),
    [
        (cme.Model(clauses=[[1, 2]]), cme.SIS(1, 1), "needs a graph"),
        (cme.Model([[0, 1]], -1), cme.SIS(1, 1), "positive couplings"),
        (cme.Model([[0, 1]], fields=1), cme.SIS(1, 1), "fields"),
        (cme.Model([[0, 1]]), cme.FocusedMetropolis(0.5), "counts violated"),
        (cme.Model([[0, 1]], 0.3), cme.FocusedMetropolis(0.5), "other couplings"),
        (cme.Model([[0, 1]]), cme.CustomRate(lambda spin, field: field), "gave -1.0 for spin 1"),
        (cme.Model([[0, 1]]), cme.CustomRate(lambda spin, field: math.nan), "finite rate"),
    ],
)
@pytest.mark.parametrize("run", [cme.solve, cme.simulate])
def test_a_rule_that_does_not_fit_is_refused(model, rule, words, run):
    with pytest.raises(ValueError, match=words):
        run(model, rule, [1])


def test_a_custom_rate_is_called_once_for_each_spin_and_field():
    calls = []
    rule = cme.CustomRate(lambda spin, field: calls.append((spin, field)) or 0.5)
    result = cme.solve(cme.random_regular(999, seed=1), rule, [1], "cme", symmetry=False)
    assert sorted(calls) == [(spin, field) for spin in (-1, 1) for field in (-4, -2, 0, 2, 4)]
    close(result.table["magnetization"], [math.exp(-1)], 1e-5)


def test_sis_reports_and_plots_the_infected_fraction():
    model = cme.from_networkx(nx.karate_club_graph(), weight=None)
    result = cme.solve(model, cme.SIS(0, 0.5), [0, 2], "pair")
    close(result.table["infected"], [1, math.exp(-1)], 1e-5)
    ax = result.plot()
    assert ax.get_ylabel() == "infected fraction"
    close(ax.lines[0].get_ydata(), result.table["infected"], 0)


@pytest.mark.parametrize("method", CLOSURES)
def test_a_front_of_infection_runs_equally_fast_both_ways(method):
    """Its speed is set by probabilities far below the rounding of 1."""
    chain, start = cme.Model([[i, i + 1] for i in range(299)]), np.append(1.0, -np.ones(299))
    runs = [
        cme.solve(chain, cme.SIS(3), [40], method, seed, local=True, tol=tol).local[0]
        for seed, tol in ((start, 1e-5), (start[::-1], 1e-5), (start, 1e-10))
    ]
    close(runs[0], runs[1][::-1], 1e-6)
    close(runs[0].mean(), runs[2].mean(), 1e-3)


@pytest.mark.parametrize("method", ["cme", "pair"])
def test_an_epidemic_from_almost_nothing_keeps_its_timing(method):
    model, times = cme.from_networkx(nx.barabasi_albert_graph(300, 3, seed=1)), np.arange(20)
    runs = [
        cme.solve(model, cme.SIS(0.3), times, method, {"I": 1e-6}, local=True, tol=tol)
        for tol in (1e-5, 1e-10)
    ]
    close(runs[0].local, runs[1].local, 3e-5)


def test_joint_laws_of_the_master_equation_and_of_samples():
    model = cme.Model([[0, 1, 2], [2, 3]], [1, -0.7], clauses=[[1, -4]])
    rule, start = cme.Glauber(0.8), [0.9, -0.5, 0.1, 0.4]
    exact = cme.solve(model, rule, [0.7], "exact", start, local=True)
    law = exact.state.joint(range(4)).ravel()
    close(law @ configurations(4), exact.local[0], 1e-9)
    close(law @ energies(model) / 4, exact.table["energy"][0], 1e-9)
    close(exact.state.joint([3, 0]), law.reshape(2, 2, 2, 2).sum(axis=(1, 2)).T, 1e-12)
    sample = cme.simulate(model, rule, [0.7], 30_000, 1, start)
    close(sample.state.joint([3, 0, 1]), exact.state.joint([3, 0, 1]), 0.012)


@pytest.mark.parametrize("spins", [[0, 1, 2], [0, 3], [0, 0], [], [9]])
def test_joint_laws_need_a_tree(spins):
    state = cme.solve(cme.Model([[0, 1], [1, 2], [2, 0], [2, 3]]), cme.Glauber(1), [1], "cme").state
    with pytest.raises(ValueError, match="spins"):
        state.joint(spins)


def test_colour_refinement_finds_the_mirror_of_a_long_chain():
    chain = cme.Model(np.arange(20_000).repeat(2)[1:-1].reshape(-1, 2))
    assert cme.solve(chain, cme.Glauber(1), [0], "cme")._details["classes"] == 10_000
    assert cme.solve(chain, cme.Glauber(1), [0], "cme", pinned=[0])._details["classes"] == 20_000


def test_compare_measures_each_method_against_the_best(monkeypatch):
    clock = SimpleNamespace(perf_counter=iter([0, 1, 3, 6, 10, 15]).__next__)
    monkeypatch.setattr("cme_rs._experiments.compare.time", clock)
    model, rule, times = cme.random_regular(12, seed=1), cme.Glauber(2), [0, 1, 3]
    found = cme.compare(model, rule, times, ["cme", "exact", "kmc"], replicas=4000, seed=1)
    rows = {row["method"]: row for row in found.table.iter_rows(named=True)}
    apart = [
        cme.solve(model, rule, times, method).table["magnetization"] for method in ("cme", "exact")
    ]
    assert rows["cme"]["magnetization_distance"] == (apart[0] - apart[1]).abs().max()
    assert rows["kmc"]["local_error"] < 0.03
    assert rows["exact"]["reference"] == "exact"
    assert found.table["seconds"].to_list() == [1, 3, 5]
    assert [text.get_text() for text in found.plot().get_legend().texts] == ["CME", "exact", "KMC"]
