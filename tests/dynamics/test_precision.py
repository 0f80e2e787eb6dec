"""Large systems, which may be solved in single precision, against small ones in double.

A large system here is many copies of a small one. Without the search for symmetry, the solver
cannot know that.
"""

import cme_rs as cme
import numpy as np
import pytest
from helpers import CLOSURES, close, copies

TIMES = np.linspace(0, 30, 16)
RNG = np.random.default_rng(0)
TERMS = cme.random_regular(30, seed=1).terms
GLASS = cme.Model(TERMS, RNG.normal(0.6, 0.6, len(TERMS)), RNG.normal(0, 0.2, 30))
FERROMAGNET = cme.Model(TERMS)


def large_and_small(model, rule, times, method, initial=1.0, tol=1e-5):
    whole, same_rule = copies(model, rule, 4 if method == "star" else 5400 // model.n)
    large = cme.solve(whole, same_rule, times, method, initial, local=True, symmetry=False, tol=tol)
    small = cme.solve(model, rule, times, method, initial, local=True, tol=1e-11)
    return large.local[:, -model.n :], small.local


def is_single(values):
    return np.array_equal(values.astype(np.float32), values)


@pytest.mark.parametrize("method", CLOSURES)
@pytest.mark.parametrize(
    ("model", "rule"),
    [
        (GLASS, cme.Glauber(0.9)),
        (GLASS, cme.Metropolis(0.3)),
        (GLASS, cme.Glauber(cme.Schedule([0, 9, 20], [3.0, 0.5, 1.0]), field=-0.2)),
        (FERROMAGNET, cme.Glauber(1.8)),
    ],
    ids=["warm", "cold", "ramp", "near the spinodal"],
)
def test_the_error_is_within_the_default_tolerance(method, model, rule):
    close(*large_and_small(model, rule, TIMES, method), 1e-5)


@pytest.mark.parametrize("method", CLOSURES)
def test_a_tight_tolerance_is_kept_too(method):
    close(*large_and_small(GLASS, cme.Glauber(0.9), TIMES[:4], method, tol=1e-9), 1e-9)


@pytest.mark.parametrize("end", [100, 290, 2000])
def test_rounding_does_not_add_up_over_a_long_cold_run(end):
    found, truth = large_and_small(GLASS, cme.Glauber(0.25), [end / 10, end], "pair")
    close(found, truth, 1e-5)
    assert is_single(found) == (end <= 100)


def test_order_grows_from_a_magnetization_that_singles_would_lose():
    model = cme.random_regular(30, 2, 4, seed=1)
    found, truth = large_and_small(model, cme.Glauber(1.5), [20, 80], "pair", 1e-8)
    assert truth[-1].min() > 1e-4
    close(found, truth, 1e-5)


@pytest.mark.parametrize("method", ["cme", "pair"])
def test_a_rare_infection_keeps_its_digits(method):
    model = cme.random_regular(30, 2, 6, seed=1)
    found, truth = large_and_small(model, cme.SIS(0.5), TIMES[:6], method, {"I": 1e-8})
    np.testing.assert_allclose(found + 1, truth + 1, rtol=1e-3)


def test_focused_search_keeps_its_small_energies():
    model, rule = cme.random_ksat(30, alpha=2, seed=1), cme.FocusedMetropolis(0.3)
    close(*large_and_small(model, rule, [0.1, 0.3, 0.5], "pair", 0.0), 1e-5)


@pytest.mark.parametrize("method", CLOSURES)
def test_singles_carry_on_from_a_file_and_ignore_the_threads(method, tmp_path):
    model = cme.planted(120 if method == "star" else 5400, temperature=0.9, seed=1)
    rule = cme.Glauber(0.9)
    one, three = (cme.solve(model, rule, [2], method, local=True, threads=k) for k in (1, 3))
    np.testing.assert_array_equal(one.local, three.local)
    assert is_single(one.state._arrays()["tables"])
    one.save(tmp_path / "half.npz")
    later = cme.solve(model, rule, [3], method, cme.load(tmp_path / "half.npz").state, local=True)
    close(later.local, cme.solve(model, rule, [5], method, local=True, tol=1e-7).local, 1e-5)
