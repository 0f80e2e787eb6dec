"""Belief propagation and the transition temperatures."""

import math

import cme_rs as cme
import numpy as np
import pytest
from cme_rs._runtime.job import Job
from cme_rs._statics.transitions import _PlantedBranch, ferromagnetic
from helpers import close, configurations, copies, energies, gibbs
from hypothesis import given
from hypothesis import strategies as st
from strategies import MAGNETIZATIONS, trees


@given(model=trees(), temperature=st.sampled_from([0.01, 0.5, 3]), initial=MAGNETIZATIONS)
def test_belief_propagation_is_exact_on_trees(model, temperature, initial):
    found, law = (
        cme.belief_propagation(model, temperature, initial),
        gibbs(model, temperature).ravel(),
    )
    log_z = np.logaddexp.reduce(-energies(model) / temperature)
    assert found.converged
    close(found.local, law @ configurations(model.n), 1e-8)
    close(found.energy, law @ energies(model) / model.n, 1e-8)
    close(found.free_energy, -temperature * log_z / model.n, 1e-8)


@pytest.mark.parametrize("strong", [1e3, 5e16, 1e90])
def test_a_very_strong_coupling_passes_on_a_weak_field(strong):
    chain = cme.Model([(0, 1), (1, 2)], [strong, 1], [0.3, 0, 0])
    found = cme.belief_propagation(chain, 1.0, initial=0).local
    close(found, np.tanh(0.3) * np.array([1, 1, np.tanh(1)]), 1e-8)


def test_pinned_spins_condition_the_rest():
    found = cme.belief_propagation(cme.Model([[0, 1], [1, 2]]), 2.0, [-1, 0, 0], pinned=[0])
    close(found.local, [-1, -math.tanh(0.5), -(math.tanh(0.5) ** 2)], 1e-9)
    close(found.free_energy, -2 * 2 * math.log(2 * math.cosh(0.5)) / 3, 1e-9)


def test_a_failure_to_converge_is_reported():
    with pytest.warns(UserWarning, match="did not converge"):
        assert not cme.belief_propagation(
            cme.random_regular(30, seed=1), 1.5, max_iterations=3
        ).converged


def test_messages_that_never_settle_are_refused():
    """Without damping, those of a cold and frustrated model go round for ever."""
    model = cme.Model(np.transpose(np.triu_indices(4, 1)), -1, [0.1, 0.2, 0.3, 0.4])
    with pytest.raises(ValueError, match=r"in 10000 iterations.*damping.*max_iterations"):
        cme.belief_propagation(model, 0.2, damping=0)


@pytest.mark.parametrize("method", ["cme", "pair"])
@pytest.mark.parametrize("kind", [cme.Glauber, cme.Metropolis])
def test_fixed_points_equal_belief_propagation_on_loopy_disordered_models(method, kind):
    rng, graph = np.random.default_rng(1), cme.random_poisson(200, 3, 3.0, seed=1)
    couplings, fields = rng.normal(size=len(graph.terms)), rng.normal(size=200) / 2
    mixed = cme.Model(graph.terms, couplings, fields, cme.random_ksat(200, alpha=1, seed=1).clauses)
    for model, temperature in ((mixed, 1.4), (cme.planted(600, temperature=0.65, seed=2), 0.65)):
        beliefs = cme.belief_propagation(model, temperature)
        found = cme.relax(model, temperature, method, rule=kind, threshold=1e-11, max_time=1e6)
        assert found.table["converged"][0]
        close(found.results[method].local[0], beliefs.local, 1e-6)
        close(found.table["energy"][0], beliefs.energy, 1e-7)


@pytest.mark.parametrize(
    ("p", "degree", "expected"),
    [
        (3, 4, (1.630035, 1.206561)),
        (3, 3, (0.980548, None)),
        (3, 5, (2.243305, 1.768987)),
        (4, 5, (1.896961, 1.049663)),
    ],
)
def test_the_spinodal_and_the_ferromagnetic_transition(p, degree, expected):
    assert ferromagnetic(p, degree) == pytest.approx(expected, abs=1e-6)


def test_the_free_energies_cross_at_the_ferromagnetic_transition():
    model = cme.random_regular(300, seed=1)
    ordered, disordered = (cme.belief_propagation(model, 1.206561, start) for start in (1, 0))
    assert ordered.magnetization > 0.9
    assert ordered.free_energy == pytest.approx(disordered.free_energy, abs=1e-6)


def test_population_dynamics():
    found = cme.transitions(3, 4)
    assert found.spinodal == pytest.approx(1.630035, abs=1e-6)
    assert 0.750 < found.dynamical < 0.754
    assert abs(found.kauzmann - 0.6545) < 3 * found.kauzmann_stderr + 5e-5
    assert 0 < max(found.dynamical_stderr, found.kauzmann_stderr) < 1e-3


def test_absent_and_continuous_transitions():
    found = cme.transitions(3, 3, population=4000)
    assert found.dynamical == pytest.approx(0.51, abs=0.005)
    assert (found.ferromagnetic, found.kauzmann) == (None, None)
    assert cme.transitions(3, 2).spinodal is None
    assert cme.transitions(2, 3).ferromagnetic == pytest.approx(2 / math.log(3))


def test_the_dynamical_temperature_has_no_bias_at_high_degree():
    """The values are from density evolution on a grid, which has no sampling error."""
    found = cme.transitions(3, 20, population=1000)
    assert abs(found.dynamical - 2.349) < 4 * found.dynamical_stderr < 0.02
    # The whole search takes long at degree 100, so this only crosses the top of the branch.
    signal, _ = _PlantedBranch(3, 100, 1000, 0, Job())._solve(np.arange(0, 0.7, 0.15), 1000)
    close(1 / np.arctanh(np.sqrt(signal.min())), 5.504, 0.04)


@pytest.mark.parametrize("temperature", [1.0, 1e-3])
def test_a_model_large_enough_for_threads_has_the_beliefs_of_its_parts(temperature):
    """At the lower temperature, the weights of some factors would underflow."""
    part = cme.Model([[0, 1, 2], [2, 3]], [0.9, -0.2], [0.3, -0.1, 0.05, 0.4, 0.2], [[-4, 5]])
    whole, _ = copies(part, cme.Glauber(1), 11_000)
    found = [cme.belief_propagation(whole, temperature, 0.0, threads=k) for k in (1, 2)]
    law = gibbs(part, temperature).ravel()
    close(found[0].local.reshape(-1, 5) - law @ configurations(5), 0, 1e-9)
    assert np.array_equal(found[0].local, found[1].local)
