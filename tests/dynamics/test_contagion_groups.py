"""A `Contagion` in terms of three or more nodes."""

import json

import cme_rs as cme
import numpy as np
import pytest
from helpers import REFERENCE, close
from hypothesis import given
from hypothesis import strategies as st
from test_contagion import SEEDS, TIMES, agrees, random_process


def with_groups(seed):
    """A random process on terms of mixed orders, which are in no order."""
    model, rule, rest = random_process(seed)
    rng = np.random.default_rng(seed)
    terms = [rng.permutation(model.n)[: rng.integers(2, 5)] for _ in range(model.n + 1)]
    return cme.Model(terms, rng.uniform(0.5, 3, len(terms)), n=model.n), rule, rest


@pytest.mark.parametrize("method", ["pair", "exact"])
def test_the_equations_match_the_reference(method):
    cases = json.loads((REFERENCE / "colours.json").read_text()).values()
    (case,) = (case for case in cases if case["rule"]["name"] == "Contagion")
    model, rule = cme.Model(case["terms"], case["couplings"]), cme.SIRS(1.2, 0.7, 0.4)
    result = cme.solve(model, rule, case["times"], method, case["initial"], local=True)
    close(result.local, case["expected"][method]["local"], 1e-5)


@given(SEEDS)
def test_kmc_matches_exact_on_any_process(seed):
    model, rule, rest = with_groups(seed)
    exact = cme.solve(model, rule, TIMES, "exact", **rest)
    agrees(cme.simulate(model, rule, TIMES, 4000, seed, **rest), exact)


def test_kmc_matches_exact_where_groups_span_its_tiles():
    rng = np.random.default_rng(0)
    model = cme.Model([rng.permutation(9)[: 2 + k % 3] for k in range(24)], rng.uniform(0, 2, 24))
    rumour = cme.Contagion(
        list("SIR"), {("R", "S"): 0.5}, {("S", "I", "I"): 1.5, ("I", "R", "I"): 0.4}
    )
    rest = {"initial": {"I": 0.6}, "local": True}
    exact = cme.solve(model, rumour, TIMES, "exact", **rest)
    agrees(cme.simulate(model, rumour, TIMES, 40_000, 1, **rest), exact)


@given(SEEDS)
def test_pair_is_exact_for_a_single_group(seed):
    model, rule, rest = random_process(seed)
    group = cme.Model([range(model.n)], 2.5)
    pair, exact = (cme.solve(group, rule, TIMES, m, **rest).local for m in ("pair", "exact"))
    close(pair, exact, 2e-5)


def test_pair_equals_that_of_sis_on_many_tiles():
    rng, n = np.random.default_rng(0), 400
    terms = [rng.permutation(n)[: rng.choice([2, 3, 3, 4, 8])] for _ in range(900)]
    model, recovery = cme.Model(terms, rng.uniform(0, 2, 900), n=n), rng.uniform(0, 2, n)
    rule = cme.Contagion(list("SI"), {("I", "S"): recovery}, {("S", "I", "I"): 0.8})
    rest = {"initial": {"I": rng.random(n)}, "local": True}
    spins = cme.solve(model, cme.SIS(0.8, recovery), TIMES, "pair", **rest)
    close(cme.solve(model, rule, TIMES, "pair", **rest).local[..., 1], (1 + spins.local) / 2, 2e-5)


@given(SEEDS, st.sampled_from([cme.SIR(1.5), cme.SIRS(1.5, 1, 0.5)]))
def test_pair_carries_on_from_its_state(seed, rule):
    model, start = with_groups(seed)[0], {"I": 0.6}
    half = cme.solve(model, rule, [1], "pair", start).state
    whole = cme.solve(model, rule, [2], "pair", start, local=True)
    close(cme.solve(model, rule, [1], "pair", half, local=True).local, whole.local, 2e-5)


def test_a_large_group_infects_its_last_member_until_another_recovers():
    size, start = 300, {"I": list(range(1, 300))}
    group = cme.Model([range(size)], 200.0)
    sample = cme.simulate(group, cme.SIR(1.0), [1e12], 10_000, 1, start, local=True)
    close(sample.local[0, 0, 2], 200 / (200 + size - 1), 0.02)
    with pytest.raises(ValueError, match=r"at most 8 nodes of 3 states.*use simulate"):
        cme.solve(group, cme.SIR(1.0), [1], "pair", start)


def test_events_are_refused_as_a_group_has_no_one_source():
    with pytest.raises(ValueError, match=r"model of pairs.*configurations"):
        cme.simulate(cme.Model([(0, 1, 2)]), cme.SIR(1), [1], initial={"I": 0.5}, events=True)
