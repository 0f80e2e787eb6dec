"""Rates for each node, directions and groups under every method, and what a new rule takes."""

import dataclasses
import math

import cme_rs as cme
import numpy as np
import pandas as pd
import pytest
from cme_rs._dynamics.rules.custom import Tabulated
from helpers import CLOSURES, METHODS, close, energies

RING = cme.Model([[i, (i + 1) % 12] for i in range(12)])


def run(method, model, rule, times, **more):
    if method == "kmc":
        return cme.simulate(model, rule, times, 40_000, 1, local=True, **more)
    return cme.solve(model, rule, times, method, local=True, **more)


def tolerance(method):
    return 0.025 if method == "kmc" else 1e-5


@pytest.mark.parametrize("method", [*METHODS, "kmc"])
def test_a_new_rule_is_one_class(method):
    @dataclasses.dataclass(frozen=True)
    class NoisyVoter(Tabulated):
        noise: float

        def _rate(self, spin, field, degree):
            return self.noise + (1 - spin * field / degree) / 2

    found = run(method, RING, NoisyVoter(0.2), [1.5])
    assert found.parameters["rule"] == {"name": "NoisyVoter", "noise": 0.2}
    # The rate is linear, so only the CME, whose factors need not agree, misses the closed form.
    close(
        found.local,
        np.full((1, 12), math.exp(-0.6)),
        0.06 if method == "cme" else tolerance(method),
    )


@pytest.mark.parametrize("method", [*METHODS, "kmc"])
def test_each_node_has_its_own_rates_by_label(method):
    """On a ring, symmetry would else merge them all. Then node d is immune."""
    names = list("abcdefghijkl")
    model, recovery = cme.Model(RING.terms, labels=names), np.arange(12) / 10
    rule = cme.SIS(0, pd.Series(recovery, names)[::-1])
    close(run(method, model, rule, [2]).local, [2 * np.exp(-2 * recovery) - 1], tolerance(method))
    rule = cme.SIS({name: 50.0 * (name != "d") for name in reversed(names)}, 0)
    found = run(method, model, rule, [5], initial={"I": ["a"]})
    close(found.local, [[1, 1, 1, -1, *[1] * 8]], 1e-4)


@pytest.mark.parametrize("method", [*METHODS, "kmc"])
def test_an_arc_acts_one_way(method):
    """The follower's mean obeys m' = tanh(J / T) exp(-t) - m, and the leader feels nothing."""
    model = cme.Model([(1, 0)], 0.8, directed=True)
    found = run(method, model, cme.Glauber(1.0), [1.0], initial=[0.0, 1.0])
    close(found.local[0, 1], math.exp(-1), tolerance(method))
    close(found.local[0, 0], math.tanh(0.8) / math.e, tolerance(method))


@pytest.mark.parametrize("method", CLOSURES)
def test_mutual_arcs_equal_one_edge(method):
    couplings = np.linspace(-1, 1, 12)
    arcs = cme.Model(
        [*RING.terms, *RING.terms[:, ::-1]], [*couplings, *couplings], 0.2, directed=True
    )
    both = [
        run(method, model, cme.Metropolis(0.8), [1, 3])
        for model in (arcs, RING.replace(couplings=couplings, fields=0.2))
    ]
    close(both[0].local, both[1].local, 1e-9)
    close(both[0].table["energy"], both[1].table["energy"], 1e-9)


@pytest.mark.parametrize("method", ["pair", "star"])
def test_one_group_is_solved_exactly_with_the_energy_of_its_term(method):
    model, rule, start = cme.Model([range(4)], 3.0), cme.SIS(0.9, 0.4), {"I": [0.95, 0.4, 0.75, 1]}
    found, exact = (run(name, model, rule, [2], initial=start) for name in (method, "exact"))
    close(found.local, exact.local, 1e-5)
    close(found.table["energy"], [exact.state.joint(range(4)).ravel() @ energies(model) / 4], 1e-5)


@pytest.mark.parametrize("method", [*METHODS, "kmc"])
def test_annealing_lays_its_equations_out_once(method):
    model, temperatures = cme.planted(12, temperature=1, seed=1), [2.0, 1.2, 0.7, 0.0]
    settings = {"step_time": 0.5, "threshold": None, "replicas": 40_000, "seed": 1}
    found = cme.anneal(model, temperatures, method, **settings).results[method]
    assert found._details["layouts"] == 1
    jumps = cme.Schedule(np.repeat([0.5, 1, 1.5], 2), np.repeat(temperatures, 2)[1:-1])
    truth = run("exact" if method == "kmc" else method, model, cme.Glauber(jumps), [2])
    close(found.state.magnetizations, truth.local[0], tolerance(method))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: cme.SIS([1, -2, 3]), "infection must be a rate from 0"),
        (lambda: cme.SIS(1, [[1, 2]]), "recovery must be a rate"),
        (lambda: cme.SIS(1, [1, math.nan]), "recovery must be finite"),
        (lambda: cme.SIS([cme.Schedule([0], [1])] * 12), "but not both"),
        (lambda: cme.Glauber([1, 2]), "temperature must be a number"),
        (lambda: cme.solve(RING, cme.SIS([1, 2]), [1]), r"infection .* one for each spin \(12\)"),
        (lambda: cme.simulate(RING, cme.Glauber(1, {0: 1.0}), [1]), "rate must name every spin"),
        (lambda: cme.solve(RING, cme.CustomRate(lambda s, h, k: 1), [1]), "with_degree=True"),
        (
            lambda: cme.solve(
                cme.Model(n=2), cme.CustomRate(lambda s, h, k: h / k, with_degree=True), [1]
            ),
            "no neighbour.*a rate of its own",
        ),
        (
            lambda: cme.solve(cme.Model([(0, 1)], directed=True), cme.FocusedMetropolis(0.5), [1]),
            "no direction",
        ),
    ],
)
def test_a_bad_rate_is_refused_with_its_remedy(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_equal_rules_have_equal_hashes_and_others_differ():
    def function(spin, field):
        return 1.0

    def rules(order):
        by_label, ramp = dict([("a", 1.0), ((0, 1), 2.0)][::order]), cme.Schedule([0, 1], [1, 0.5])
        jumps = dict([(("S", "I"), by_label), (("I", "S"), ramp)][::order])
        return [
            *(kind(1.0, rate) for kind in (cme.Glauber, cme.Metropolis) for rate in (1, by_label)),
            *(kind(rate) for kind in (cme.SIS, cme.SIR) for rate in (1, [1, 2], by_label, ramp)),
            *(kind(1, pd.Series(by_label), np.ones(2)) for kind in (cme.SIRS, cme.SEIR)),
            cme.Glauber(1.0, field=ramp),
            cme.FocusedMetropolis(ramp),
            cme.CustomRate(function),
            cme.CustomRate(function, with_degree=True),
            cme.Contagion(["S", "I"], jumps),
            cme.Contagion(["S", "I"], jumps, {("S", "I", "I"): [1, 2]}),
        ]

    places = {rule: place for place, rule in enumerate(rules(1))}
    assert [places[rule] for rule in rules(-1)] == list(range(len(rules(1))))


def test_a_voter_without_neighbours_keeps_its_opinion():
    voter = cme.CustomRate(lambda s, h, k: (k - s * h) / max(2 * k, 1), with_degree=True)
    found = cme.solve(cme.Model([(0, 1)], n=3), voter, [1], initial=[1, -1, 1], local=True)
    close(found.local[0], [math.exp(-2), -math.exp(-2), 1], 1e-5)
