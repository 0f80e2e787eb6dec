"""Runs to times that steps could never reach stop once nothing can change, or are refused."""

from unittest import mock

import cme_rs as cme
import networkx as nx
import numpy as np
import pytest
from helpers import agrees, close

CHAIN = cme.Model([(i, i + 1) for i in range(6)])
SEED = {"I": [0]}
# Each link passes the infection on with chance 1/2.
REACHED = 0.5 ** np.arange(7)


@pytest.mark.parametrize("method", ["pair", "exact"])
@pytest.mark.parametrize(("rate", "end"), [(1, 1e9), (1e100, 1), (1e100, 1e100)])
def test_an_outbreak_stops_once_it_is_over(method, rate, end):
    found = cme.solve(CHAIN, cme.SIR(rate, rate), [end], method, SEED, local=True)
    close(found.local[0, :, 2], REACHED, 1e-5)
    assert found._details["evaluations"] < 1500


@pytest.mark.parametrize("rule", [cme.SIR(0.6), cme.SEIR(0.6, 2, 1), cme.SIRS(0.05, 1, 0.5)])
def test_carriers_are_not_followed_far_below_the_tolerance(rule):
    model = cme.from_networkx(nx.barabasi_albert_graph(300, 2, seed=1))
    early, late = (cme.solve(model, rule, [end], "pair", SEED, local=True) for end in (40, 1e12))
    close(late.local, early.local, 1e-5)
    assert late._details["evaluations"] < 1.2 * early._details["evaluations"]
    assert late.table["I"][0] > 1e-13


def test_an_outbreak_that_can_come_back_is_followed():
    """A lockdown takes the carriers down to 1e-11, and then ends."""
    rule = cme.SIR(cme.Schedule([20, 20], [0, 2.0]))
    found = cme.solve(cme.random_regular(50, 2, 4, 1), rule, [1e6], "pair", {"I": 0.01})
    assert found.table["R"][0] > 0.9


def test_a_weak_contact_acts_long_after_the_outbreak():
    model = cme.Model([(0, 1), (2, 3)], [1e-9, 1.0])
    rule = cme.SIR(1.0, [0, 0, 1.0, 1.0])
    found = cme.solve(model, rule, [1e9], "pair", {"I": [0, 2]}, local=True)
    close(found.local[0, 1, 0], np.exp(-1), 1e-4)


def test_the_master_equation_of_spins_stops_in_an_absorbing_state():
    found = cme.solve(CHAIN, cme.SIS(0.5), [1e30], "exact")
    close(found.table["infected"], 0, 1e-5)


@pytest.mark.parametrize(
    ("rule", "method", "initial"),
    [
        (cme.Glauber(1, 1e100), "cme", 0.3),
        (cme.Glauber(1, 1e100), "exact", 0.3),
        (cme.SIS(1e100, 1e99), "star", {"I": 0.65}),
        (cme.SIR(1e100), "exact", SEED),
    ],
)
def test_rates_that_no_steps_could_follow_are_refused_with_the_reason(rule, method, initial):
    with pytest.raises(ValueError, match="fastest rates keep the steps short"):
        cme.solve(CHAIN, rule, [1], method, initial)


@pytest.mark.parametrize("fast", [1e3, 1e20, 1e100])
def test_fast_jumps_race_each_other_after_a_long_wait(fast):
    for rule, end in (
        (cme.SEIR(fast, 1, fast), 200),
        (cme.SIR(*[cme.Schedule([1, 1], [0, fast])] * 2), 2),
    ):
        found = cme.simulate(CHAIN, rule, [end], 4000, 1, SEED)
        agrees(found.table, "R", REACHED.mean())


def test_predict_samples_what_exact_would_take_too_long_over():
    """A cold magnet stays as it is, which KMC sees at once and `exact` does not."""
    ring = cme.lattice((7,))
    found = cme.predict(ring, cme.Glauber(0.05), [1e9], error=0.03, seed=1)
    assert found.parameters["methods"][-1] == "kmc"
    close(found.local, 1, 0.03)
    assert cme.predict(ring, cme.Glauber(2.0), [1e4]).parameters["methods"] == ["exact"]


def test_the_queues_of_a_contagion_count_towards_its_memory():
    """Each node queues a jump for each of nine transitions along each contact."""
    states = ["S", "I", *"abcdefghi"]
    induced = {("S", state, "I"): 1.0 for state in states[2:]}
    rule = cme.Contagion(states, induced=induced | {("I", "S", "a"): 1e-9})
    model = cme.from_networkx(nx.complete_graph(300))
    with mock.patch("cme_rs._runtime.job.available", return_value=4e6):
        cme.simulate(model, rule, [1], 1, 1, {"I": [0]})
        with pytest.raises(ValueError, match=r"queueing the jumps .* needs about"):
            cme.simulate(model, rule, [1], 1, 1, {"I": 0.5})
