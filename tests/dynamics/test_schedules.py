"""Schedules and the uniform field, against a master equation of the tests' own."""

import itertools
import pickle

import cme_rs as cme
import numpy as np
import pytest
from helpers import (
    CLOSURES,
    METHODS,
    agrees,
    close,
    configurations,
    energies,
    engines,
    sample,
    start_at,
)
from scipy.integrate import solve_ivp

S = cme.Schedule
GLASS = cme.Model([[0, 1, 2], [2, 3], [3, 4], [4, 0]], [1.1, -0.7, 0.45, 0.9], [0.2, 0, -0.3, 0, 0])
HUB = cme.Model([[0, k] for k in range(1, 7)], [0.3, -1.2, 0.77, 0.51, -0.13, 0.95])
TIMES = [0, 0.4, 1, 1.7, 3]
RULES = {
    "cooled to 0": cme.Glauber(S([0, 1.5], [2, 0]), field=0.123),
    "heated from 0": cme.Metropolis(S([0.5, 2], [0, 2])),
    "quenched from inf": cme.Glauber(S([1, 1, 2, 2], [np.inf, 0.5, 0.5, 0])),
    "swept field": cme.Metropolis(0.6, field=S([-1, 1, 1, 2], [2, -1.5, 1, 0])),
    "field at T = 0": cme.Glauber(0, field=S([0, 3], [-2, 2])),
    "paused": cme.Glauber(1, S([0.2, 0.6, 1.2, 2], [1, 0, 0, 3]), field=S([0, 2], [0, -1])),
}


def at(number, time):
    return float(np.interp(time, number.times, number.values)) if isinstance(number, S) else number


def master_equation(model, rule, initial):
    """The law of all configurations at TIMES."""
    spins, energy = configurations(model.n), energies(model)
    flipped = np.arange(len(spins))[:, None] ^ (1 << np.arange(model.n)[::-1])

    def derivative(time, law):
        cost = energy[flipped] - energy[:, None] + 2 * spins * at(rule.field, time)
        ratio = np.clip(cost / max(at(rule.temperature, time), 1e-12), -600, 600)
        is_glauber = isinstance(rule, cme.Glauber)
        chance = 1 / (1 + np.exp(ratio)) if is_glauber else np.exp(-np.maximum(ratio, 0))
        flow = at(rule.rate, time) * chance * law[:, None]
        return (np.take_along_axis(flow, flipped, 0) - flow).sum(axis=1)

    start = np.prod((1 + initial * spins) / 2, axis=1)
    return solve_ivp(derivative, (0, 3), start, "RK23", TIMES, rtol=1e-7, atol=1e-9).y.T


def copies(model, count):
    """Unconnected copies have the means of one, and enough spins for replicas to share clocks."""
    terms = [np.add(term, k * model.n) for k in range(count) for term in model.terms]
    return cme.Model(terms, np.tile(model.couplings, count), np.tile(model.fields, count))


def sampled(model, rule, initial, engine, **wanted):
    replicas = 300 if engine in ("packed", "floats") else 16
    return sample(copies(model, 100), rule, TIMES, replicas, 1, initial, engine=engine, **wanted)


@pytest.mark.parametrize(
    ("name", "model", "forced"),
    [
        ("cooled to 0", GLASS, ["packed", "floats"]),
        ("heated from 0", HUB, ["floats", "cached"]),
        ("quenched from inf", GLASS, engines(GLASS, cme.Glauber(1))),
        ("cooled to 0", GLASS.replace(couplings=[1, -1, 1, 1]), ["counted"]),
        ("paused", HUB.replace(couplings=0.5), ["counted"]),
        ("swept field", HUB, ["floats"]),
        ("field at T = 0", GLASS, ["packed", "cached"]),
        ("paused", HUB, ["packed", "cached"]),
    ],
)
def test_exact_and_kmc_follow_the_master_equation(name, model, forced):
    laws = master_equation(model, RULES[name], 0.6)
    # At T = 0 a ramp of the field makes the rates jump between knots, which costs a few `tol`.
    exact = cme.solve(model, RULES[name], TIMES, "exact", 0.6, local=True, tol=1e-6)
    close(exact.local, laws @ configurations(model.n), 2e-5)
    close(exact.table["energy"], laws @ energies(model) / model.n, 2e-5)
    for engine in forced:
        found = sampled(model, RULES[name], 0.6, engine).table
        for column in ("magnetization", "energy"):
            agrees(found, column, exact.table[column])


def in_slices(model, rule_at, method, count):
    """Constant rules, one after another up to time 1."""
    state = start_at(rule_at(0), 0.5)
    for middle in (np.arange(count) + 0.5) / count:
        state = cme.solve(model, rule_at(middle), 1 / count, method, state, tol=1e-7).state
    return state.magnetizations


def spider(legs):
    rng = np.random.default_rng(1)
    terms = [[0, k] for k in range(1, legs + 1)] + [[k, k + legs] for k in range(1, legs + 1)]
    return cme.Model(terms, rng.normal(size=2 * legs), rng.normal(size=2 * legs + 1) / 3)


RAMPS = {
    "thermal": (GLASS, lambda x: cme.Glauber(x(2, 0.4), x(1, 2), field=x(-1, 0.5))),
    "hub": (spider(9), lambda x: cme.Metropolis(x(1, 2), field=x(0.2, -0.2))),
    "search": (cme.random_ksat(9, 3, 4.0, 1), lambda x: cme.FocusedMetropolis(x(1, 0))),
    "epidemic": (cme.lattice((2, 3), (False, True)), lambda x: cme.SIS(x(0, 2), x(1.5, 0))),
    "large hub": (spider(30), lambda x: cme.Glauber(x(3, 0.5), field=x(-2, 2))),
}


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *itertools.product(["thermal", "epidemic"], METHODS),
        *itertools.product(["hub"], CLOSURES),
        *itertools.product(["search", "large hub"], ["cme", "pair"]),
        ("search", "exact"),
    ],
)
def test_a_ramp_is_the_limit_of_constant_slices(name, method):
    model, make = RAMPS[name]
    coarse, fine = (
        in_slices(model, lambda t: make(lambda a, b: a + t * (b - a)), method, n) for n in (8, 16)
    )
    rule = make(lambda *ends: S([0, 1], ends))
    ramped = cme.solve(model, rule, 1, method, start_at(rule, 0.5))
    close(ramped.state.magnetizations, (4 * fine - coarse) / 3, 3e-4)


@pytest.mark.parametrize(
    ("name", "engine"),
    [
        *itertools.product(["search"], ["automatic", "focused", "rejection-free"]),
        *itertools.product(["epidemic"], ["packed", "harris", "spreading", "rejection-free"]),
    ],
)
def test_kmc_follows_ramps_of_the_other_rules(name, engine):
    model, make = RAMPS[name]
    rule, wanted = make(lambda *ends: S([0, 2], ends)), {"waiting_times": [0.7]}
    start = start_at(rule, 0.5)
    exact = cme.solve(model, rule, TIMES, "exact", start, **wanted)
    if name == "search":
        found = sample(model, rule, TIMES, 2000, 1, start, engine=engine, **wanted)
    else:
        found = sampled(model, rule, start, engine, **wanted)
    agrees(found.table, "energy", exact.table["energy"])
    agrees(found.correlations, "correlation", exact.correlations["correlation"])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", [cme.Glauber, cme.Metropolis])
@pytest.mark.parametrize("temperature", [0, 0.8])
def test_the_field_adds_to_every_h_but_not_to_the_energy(method, kind, temperature):
    for model, field in ((GLASS, -0.37), (cme.lattice((3, 3)), -2)):
        ours = cme.solve(model, kind(temperature, field=field), TIMES, method, 0.3).table
        added = model.replace(fields=model.fields + field)
        theirs = cme.solve(added, kind(temperature), TIMES, method, 0.3).table
        close(ours["magnetization"], theirs["magnetization"], 2e-5)
        close(ours["energy"], theirs["energy"] + field * theirs["magnetization"], 6e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_short_pulse_is_not_stepped_over(method):
    pulse = cme.Glauber(np.inf, S([500, 500, 500.001, 500.001], [0, 1000, 1000, 0]))
    close(cme.solve(GLASS, pulse, [1000], method).table["magnetization"], np.exp(-1), 2e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_fixed_point_is_sought_only_after_the_last_knot(method):
    """Until time 50 nothing moves."""

    def late(temperature):
        return cme.Glauber(temperature, field=S([50, 60], [0, 0.5]))

    free, expected = cme.Model([[0, 1]], 0.0), np.tanh([0.5, 0.25])
    for protocol in (cme.relax, cme.anneal):
        table = protocol(free, [1, 2], method, rule=late, initial=0).table
        close(table["magnetization"], expected, 2e-5)
        assert table["converged"].all()
        assert table["time"].min() > 60


def test_each_step_of_anneal_runs_its_own_schedule():
    def pulsed(temperature):
        return cme.Glauber(temperature, field=S([0, 1], [-temperature, 0.5]))

    steps = {"step_time": 1, "threshold": None, "rule": pulsed, "replicas": 400, "seed": 1}
    table = cme.anneal(GLASS, [2, 1, 0.5], ["exact", "kmc"], **steps).table
    joints = [0, 1, 1, 2, 2, 3]
    whole = cme.Glauber(
        S(joints, [2, 2, 1, 1, 0.5, 0.5]), field=S(joints, [-2, 0.5, -1, 0.5, -0.5, 0.5])
    )
    expected = cme.solve(GLASS, whole, [1, 2, 3], "exact").table["magnetization"]
    close(table["magnetization"][:3], expected, 3e-5)
    agrees(table[3:], "magnetization", expected)


def test_knots_that_rounding_merges_leave_a_schedule_that_can_be_shifted():
    rule = cme.Glauber(S([0, 1e-20, 2e-20, 3e-20], [5, 4, 3, 1]))
    found, plain = (
        cme.solve(GLASS, each, [2], "exact", waiting_times=[1]) for each in (rule, cme.Glauber(1))
    )
    close(found.correlations, plain.correlations, 2e-5)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: S([1, 0], [1, 2]), "sorted"),
        (lambda: S([0, 0, 0], [1, 2, 3]), "at most twice"),
        (lambda: S([0, np.nan], [1, 2]), "times"),
        (lambda: S([0, np.inf], [1, 2]), "times"),
        (lambda: S([0, 1], [1, np.nan]), "values"),
        (lambda: S([0, 1], [1]), "one of values for each"),
        (lambda: S([], []), "times"),
        (lambda: S([0, 1], "ab"), "values"),
        (lambda: S([0, 1], [np.inf, 1]), "jump"),
        (lambda: cme.Glauber(S([0, 1], [1, -0.1])), "Schedule for temperature"),
        (lambda: cme.Glauber(1, S([0], [np.inf])), "Schedule for rate"),
        (lambda: cme.Glauber(1, field=S([0], [np.inf])), "Schedule for field"),
        (lambda: cme.FocusedMetropolis(S([0, 1], [0, 2])), "Schedule for eta"),
        (lambda: cme.SIS([S([0], [1]), 1.0]), "not both"),
        (lambda: cme.Glauber(lambda t: 1 / t), r"Schedule\(times"),
        (lambda: cme.SIS(1, np.exp), r"Schedule\(times"),
        (lambda: cme.quench(GLASS, S([0, 1], [2, 1]), [1]), "temperatures"),
    ],
)
def test_bad_schedules_are_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_rules_with_schedules_pickle():
    rules = [*RULES.values(), cme.SIS(S([0], [1]), {"a": 1.0, 2: 0.5})]
    assert pickle.loads(pickle.dumps(rules)) == rules
