"""What must hold for every model, rule and start."""

import cme_rs as cme
import numpy as np
import pytest
from helpers import CLOSURES, METHODS, close, configurations, energies, gibbs, python
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from strategies import MAGNETIZATIONS, covers, setups, transformed, trees


def orders(model):
    return [len(factor) for factor in (*model.terms, *model.clauses)]


@given(setup=setups())
def test_cavity_laws_stay_within_the_simplex(setup):
    """The state of each law that is not stored is 1 less the rest, so this is normalization too."""
    tables = iter(setup.solve("cme", symmetry=False).state._arrays()["tables"])
    for order in orders(setup.model):
        for _ in range(2 * order):
            kept = [next(tables) for _ in range(2 ** (order - 1) - 1)]
            assert min([*kept, 1 - sum(kept)]) >= -1e-6
    assert next(tables, None) is None


@pytest.mark.parametrize("method", METHODS)
@given(setup=setups())
def test_laws_stay_normalized_and_non_negative(method, setup):
    state = setup.solve(method, symmetry=False).state
    laws = [state._native.factor_law(factor) for factor in range(len(orders(setup.model)))]
    for law in laws:
        assert law.sum() == pytest.approx(1, abs=1e-9)
        assert law.min() >= -1e-6
    assert method == "cme" or state._arrays()["tables"].min(initial=0) >= -1e-6
    assert np.abs(state._arrays()["magnetizations"]).max() <= 1 + 1e-6


@given(setup=setups())
def test_pair_factors_agree_on_each_marginal(setup):
    state = setup.solve("pair", symmetry=False).state
    # `joint` and `magnetizations` clip and normalize, so these are the core's own numbers.
    for spin, expected in enumerate(state._native.magnetizations()):
        for factor, members, negated in setup.model._core.factors_at(spin):
            law, place = state._native.factor_law(factor), members.index(spin)
            is_down = (np.arange(len(law)) >> place & 1) != negated[place]
            close(law[~is_down].sum() - law[is_down].sum(), expected, 1e-6)


@pytest.mark.parametrize("method", METHODS)
@given(setup=setups(), data=st.data())
def test_relabelling_and_gauge_flips_change_nothing(method, setup, data):
    n = setup.model.n
    places = data.draw(st.permutations(range(n)))
    signs = np.array(data.draw(st.lists(st.sampled_from([1, -1]), min_size=n, max_size=n)))
    if isinstance(setup.rule, cme.SIS):
        signs[:] = 1
    before, after = setup.solve(method), transformed(setup, places, signs).solve(method)
    close(after.local[:, places] * signs, before.local, 1e-6)
    close(after.table["energy"], before.table["energy"], 1e-6)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=20)
@given(model=trees(), kind=st.sampled_from([cme.Glauber, cme.Metropolis]), initial=MAGNETIZATIONS)
def test_trees_relax_to_gibbs(method, model, kind, initial):
    law = gibbs(model, 2.0)
    result = cme.solve(model, kind(2.0), [2000], method, initial, local=True)
    close(result.local[0], law.ravel() @ configurations(model.n), 1e-5)
    close(result.table["energy"], [law.ravel() @ energies(model) / model.n], 1e-5)
    close(result.state.joint(range(model.n)), law, 1e-5)


@pytest.mark.parametrize("method", CLOSURES)
@given(setup=covers(max_n=5))
def test_symmetry_reduction_changes_nothing(method, setup):
    reduced, full = setup.solve(method), setup.solve(method, symmetry=False)
    assert reduced._details["classes"] <= setup.model.n / 2
    assert full._details["classes"] == setup.model.n
    close(reduced.local, full.local, 1e-5)
    close(reduced.table["energy"], full.table["energy"], 1e-5)
    for term in setup.model.terms:
        close(reduced.state.joint(term), full.state.joint(term), 1e-5)


@pytest.mark.parametrize("method", CLOSURES)
@given(setup=covers(max_n=5), symmetry=st.booleans())
def test_a_reduced_state_carries_on_when_pinning_breaks_its_symmetry(method, setup, symmetry):
    def carried_on(first, second):
        state = setup.solve(method, [0.4], symmetry=first).state
        pinned = {*setup.pinned, 0}
        return cme.solve(
            setup.model, setup.rule, [0.6], method, state, pinned, True, symmetry=second
        )

    close(carried_on(True, symmetry).local, carried_on(False, False).local, 1e-5)


@pytest.mark.parametrize("method", METHODS)
@given(setup=setups())
def test_carrying_on_equals_an_unbroken_run(method, setup):
    second = setup._replace(initial=setup.solve(method, [0.4]).state).solve(method, [0, 1.1])
    close(second.local, setup.solve(method, [0.4, 1.5]).local, 1e-5)


@given(setup=setups(), seed=st.integers(0, 2**70), method=st.sampled_from([*METHODS, "kmc"]))
def test_threads_change_nothing(setup, seed, method):
    def run(threads):
        if method != "kmc":
            return setup.solve(method, threads=threads)
        model, rule, _, pinned = setup
        return cme.simulate(model, rule, [0.3, 2], 70, seed, setup.start, pinned, True, threads)

    one, three = run(1), run(3)
    assert one.table.equals(three.table)
    assert np.array_equal(one.local, three.local)


def test_large_runs_have_the_same_bits_on_any_threads_and_vectors():
    code = """
        import hashlib, cme_rs as cme
        planted, sat = cme.planted(6000, temperature=0.9, seed=1), cme.random_ksat(2000, seed=1)
        rule, focused = cme.Glauber(0.9), cme.FocusedMetropolis(0.5)
        runs = [
            cme.solve(planted, rule, [3], "cme", local=True),
            cme.solve(sat, focused, [0.3], "pair", 0, local=True),
            cme.solve(cme.planted(300, temperature=0.9, seed=1), rule, [1], "star", local=True),
            ]
        for replicas in (3, 1000, 3000, 8000):
            runs.append(cme.simulate(planted, rule, [1], replicas, 5, 0.2, local=True))
        for run in runs:
            print(hashlib.sha256(run.local.tobytes() + run.table.to_numpy().tobytes()).hexdigest())
        print(cme._core.instruction_set())
    """
    *best, _ = python(code, RAYON_NUM_THREADS="3").split()
    *portable, name = python(code, RAYON_NUM_THREADS="1", CME_RS_SIMD="portable").split()
    assert name == "portable"
    assert best == portable


@given(setup=setups())
def test_pinned_spins_keep_their_start(setup):
    assume(setup.pinned)
    for method in METHODS:
        local = setup.solve(method).local[:, setup.pinned]
        close(local, np.tile(setup.initial[setup.pinned], (3, 1)), 1e-9)
