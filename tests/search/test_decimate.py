"""`decimate` against a plain loop over `solve`, and on models whose answer is known."""

import cme_rs as cme
import numpy as np
import pytest
from helpers import configurations, noisy_voter

FOCUSED = cme.FocusedMetropolis(0.37)
RAMP = cme.Glauber(cme.Schedule([0, 10], [2.0, 0.3]))


def plain_decimation(model, rule, method, count):
    """The lowest energy that the signs give, with fixed spins pinned in the whole model."""
    local, fixed, best = np.zeros(model.n), np.zeros(model.n, bool), np.inf
    while not fixed.all():
        local = cme.solve(model, rule, [1], method, local, fixed, True, tol=1e-4).local[0]
        chosen = np.argsort(np.where(fixed, 1, -np.abs(local)))[:count]
        local[chosen], fixed[chosen] = np.sign(local[chosen]), True
        best, rule = min(best, model.energy(np.sign(local))), rule._shifted(1)
    return best


@pytest.mark.parametrize("method", ["cme", "pair", "star"])
@pytest.mark.parametrize("rule", [cme.Glauber(0.8), cme.Metropolis(0.8), RAMP], ids=repr)
def test_leaving_fixed_spins_out_changes_nothing(rule, method):
    rng, graph = np.random.default_rng(1), cme.random_regular(24, p=2, degree=3, seed=1)
    model = graph.replace(couplings=rng.normal(size=36), fields=rng.normal(size=24))
    found = cme.decimate(model, rule, method, fraction=1 / 12)
    assert found.energy == pytest.approx(plain_decimation(model, rule, method, 2))


@pytest.mark.parametrize(("method", "alpha"), [("pair", 3.8), ("cme", 3.0), ("star", 0.8)])
def test_each_closure_solves_a_formula(method, alpha):
    model = cme.random_ksat(200, alpha=alpha, seed=1)
    found = cme.decimate(model, FOCUSED, method)
    assert (found.spins[np.abs(model.clauses) - 1] == np.sign(model.clauses)).any(axis=1).all()
    assert found.optimal


def test_xor_lines_that_come_to_contradict_each_other():
    model = cme.random_xorsat(14, alpha=2.0, seed=1)
    found = cme.decimate(model, FOCUSED)
    assert 14 > found.energy >= model.energy(configurations(14)).min() > 0


def test_a_tree_without_fields_is_solved_from_one_spin():
    couplings = np.random.default_rng(0).choice([-1.0, 1.0], 62)
    tree = cme.Model([[k, (k - 1) // 2] for k in range(1, 63)], couplings)
    assert cme.decimate(tree, cme.Glauber(0.5), fraction=0.03).energy == -62


def test_the_ferromagnet_is_not_given_away():
    model = cme.random_regular(300, seed=1)
    assert -380 < cme.decimate(model, cme.Glauber(0.6)).energy < -300
    assert cme.decimate(model, cme.Glauber(0.6), pinned=range(90)).energy == -400


def test_pins_labels_rates_by_node_and_a_custom_rate(tmp_path):
    model = cme.Model({("a", "b"): 1, ("b", "c"): 1, ("c", "d"): 1})
    by_node = cme.Glauber(1.0, {"a": 1, "b": 2, "c": 1, "d": 3})
    for rule in (by_node, noisy_voter(0.1)):
        cme.decimate(model, rule, pinned={"d": -1}).save(tmp_path / "found")
        found = cme.load(tmp_path / "found")
        assert found.by_label() == dict.fromkeys("abcd", -1)
        assert found.plot().get_xlabel() == "spins fixed"


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        ((cme.Model([[0, 1]], directed=True), RAMP), {}, "directed model has none"),
        ((cme.lattice(4), cme.SIR(1.0)), {}, "SIR spreads a state"),
        ((cme.lattice(4), cme.SIS(1.0)), {}, "SIS spreads a state"),
        ((cme.lattice(4), FOCUSED), {}, "FocusedMetropolis needs"),
        ((cme.lattice(4), RAMP, "kmc"), {}, "method must be one of"),
        ((cme.lattice(4), RAMP), {"step_time": 0}, "step_time must be"),
        ((cme.lattice(4), RAMP), {"fraction": 2}, "fraction must be"),
    ],
)
def test_bad_input(arguments, settings, message):
    with pytest.raises(ValueError, match=message):
        cme.decimate(*arguments, **settings)
