"""The two closures for models of pairs: their equations, their limits, and what they gain."""

import itertools

import cme_rs as cme
import networkx as nx
import numpy as np
import pytest
from algorithms_of_pairs import Ame, Kikuchi
from helpers import close, copies, start_at

METHODS = ("ame", "kikuchi")
RNG = np.random.default_rng(0)
# Four spins all joined, whose corners form loops; two squares that share a corner; a leaf; and a
# spin alone.
PAIRS = [*itertools.combinations(range(4), 2), (0, 4), (4, 5), (5, 1), (4, 6), (6, 1), (3, 7)]
SIGNS = RNG.choice([-1, 1], len(PAIRS))
FIELDS = RNG.normal(0, 0.3, 9)
# Under `ame`, spin 1 has a grid on which several sets of arms give one count.
WEIGHTS = np.array([1, 1, 1, 2, 3, 1, 1, 2, 1, 1, 2, 1]) / 2
CLAUSES = [[1, -2], [-1, -2], [2, 3], [-3, 1], [3, 4], [-4, 5], [-5, -3], [3, -4]]
SYSTEMS = {
    "signs": (cme.Model(PAIRS, SIGNS, FIELDS), cme.Glauber(0.8, rate=2)),
    "multiples": (cme.Model(PAIRS, SIGNS * WEIGHTS, FIELDS), cme.Metropolis(1.2)),
    "zero temperature": (cme.Model(PAIRS, n=9), cme.Glauber(0, rate=2)),
    "epidemic": (cme.Model(PAIRS, WEIGHTS, n=9), cme.SIS(1.5, 0.6)),
    "threshold": (cme.Model(PAIRS, n=9), cme.CustomRate(lambda s, h: 0.1 + 2.0 * (s < 0 <= h))),
    "search": (cme.Model([(0, 3)], 0.5, clauses=CLAUSES, offset=0.5), cme.FocusedMetropolis(0.4)),
}


def local(*arguments, **options):
    return cme.solve(*arguments, local=True, **options).local


def signs(model):
    return model.replace(couplings=np.random.default_rng(1).choice([-1, 1], len(model.terms)))


def adoption(share):
    def rate(spin, field, degree):
        return float(spin < 0 and (field + degree) / 2 >= share * degree > 0)

    return cme.CustomRate(rate, with_degree=True)


@pytest.mark.parametrize(("method", "literal"), [("ame", Ame), ("kikuchi", Kikuchi)])
@pytest.mark.parametrize("name", SYSTEMS)
def test_they_follow_the_literal_equations(method, literal, name):
    (model, rule), times = SYSTEMS[name], [0, 0.2, 0.5]
    initial = np.linspace(-0.9, 0.8, model.n)
    truth, energy = literal(model, rule, initial, [2]).solve(method, times, tolerance=1e-6)
    found = cme.solve(model, rule, times, method, start_at(rule, initial), [2], local=True)
    close(found.local, truth, 1e-5)
    close(found.table["energy"], energy, 1e-5)
    assert (
        np.abs(local(model, rule, times, "pair", start_at(rule, initial), [2]) - truth).max() > 1e-4
    )


@pytest.mark.parametrize("rule", [cme.Glauber(2.0), cme.Metropolis(3.0), adoption(0.4)])
@pytest.mark.parametrize("degree", [3, 6])
def test_ame_equals_star_on_a_regular_graph(rule, degree):
    setup = cme.random_regular(50, 2, degree, seed=1), rule, [1, 5, 20]
    ame = cme.solve(*setup, "ame", -0.7, local=True)
    close(ame.local, local(*setup, "star", -0.7), 1e-5)
    assert ame._details["classes"] == 1


def test_kikuchi_equals_pair_without_short_cycles():
    model = cme.from_networkx(nx.petersen_graph()).replace(couplings=RNG.normal(size=15))
    found = cme.solve(model, cme.Glauber(0.7), [1, 5], "kikuchi", local=True)
    close(found.local, local(model, cme.Glauber(0.7), [1, 5], "pair"), 1e-9)
    assert found.parameters["cycles"] == 0


ARCS = [(0, 1), (1, 2), (2, 1), (2, 0)]
RAMP = cme.Schedule([0, 1, 1], [2.0, 0.5, 1.0])


@pytest.mark.parametrize(
    ("method", "model"),
    [
        ("kikuchi", cme.Model(ARCS, [0.9, -1.3, 0.4, 0.7], [0.2, 0, -0.4], directed=True)),
        ("kikuchi", cme.Model([(0, 1), (1, 2), (0, 2)], [0.3, -1.1, 0.8], [0.2, 0, -0.4])),
        ("ame", cme.Model(ARCS[:3], [1, -2, 1], [0.2, 0, -0.4], directed=True)),
        ("ame", cme.Model(ARCS[:2], [1, -2], [0.2, 0, -0.4])),
    ],
)
def test_three_spins_are_solved_exactly(method, model):
    """Under `kikuchi` one law holds them all. Under `ame` that of the middle spin does."""
    setup = model, cme.Glauber(RAMP, rate=[1, 0.3, 2], field=RAMP), [0.5, 1, 3]
    close(local(*setup, method, [0.9, -1, 0.2]), local(*setup, "exact", [0.9, -1, 0.2]), 1e-5)


def test_ame_sees_that_no_cascade_starts():
    setup = cme.random_regular(4000, 2, 10, seed=1), adoption(0.3), [30]
    truth = cme.simulate(*setup, 64, 1, -0.92).table["magnetization"][0]
    close(cme.solve(*setup, "ame", -0.92).table["magnetization"], truth, 0.01)
    assert cme.solve(*setup, "pair", -0.92).table["magnetization"][0] > truth + 1


def cliques(count, size):
    """Each spin is in one clique, and has one more neighbour."""
    groups = np.arange(count * size).reshape(count, size)
    pairs = [pair for group in groups for pair in itertools.combinations(group, 2)]
    return cme.Model([*pairs, *RNG.permutation(count * size).reshape(-1, 2)]).replace(couplings=1)


@pytest.mark.parametrize(
    ("method", "model", "temperature", "initial", "gain"),
    [
        ("ame", signs(cme.random_regular(300, 2, 3, seed=1)), 0.8, 1, 2.5),
        ("kikuchi", cme.lattice((30, 30)), 2.7, 1, 5),
        ("kikuchi", signs(cme.lattice((12, 12))), 0.8, 1, 1.7),
        # Without the cap on the corners' ratios, these two would be far worse than under `pair`.
        ("kikuchi", cme.lattice((5, 5, 5)), 1.5, RNG.choice([-1, 1], 125), 1.2),
        ("kikuchi", cliques(10, 6), 3.5, 1, 1.2),
    ],
)
def test_they_are_closer_to_kmc_than_pair_is(method, model, temperature, initial, gain):
    setup = model, cme.Glauber(temperature), [5, 10, 20]
    truth = cme.simulate(*setup, 4096, 1, initial, local=True).local
    ours, pair = (
        ((local(*setup, m, initial) - truth) ** 2).mean(1).max() for m in (method, "pair")
    )
    assert gain**2 * ours < pair


@pytest.mark.parametrize("shape", [(8, 8), (5, 5, 5)])
@pytest.mark.parametrize("temperature", [0, 1])
def test_a_cold_quench_stays_normalised(shape, temperature):
    model = cme.lattice(shape)
    for initial in (0.0, np.random.default_rng(1).choice([-1, 1], model.n)):
        found = cme.solve(model, cme.Glauber(temperature), [50], "kikuchi", initial)
        pairs, cycles = np.split(found.state._arrays()["tables"], [4 * len(model.terms)])
        for laws in (pairs.reshape(-1, 4), cycles.reshape(-1, 16)):
            close(laws.sum(axis=1), 1, 1e-9)
            assert laws.min() > -1e-5
        assert found.table["energy"][0] < -0.7 * len(shape)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rule", [cme.Glauber(1.1), cme.Glauber(RAMP), cme.SIS(0.5)])
def test_many_copies_keep_to_the_tolerance_on_any_threads(method, rule):
    """They fill all lanes and several tasks, and under Glauber are solved in single precision."""
    small = cme.lattice((4, 5), periodic=False)
    small = small.replace(couplings=np.random.default_rng(1).choice([1, 1, 1, 1, 2], 31))
    large, times, start = copies(small, rule, 130)[0], [0.5, 2, 6], start_at(rule, 0.5)
    one, three = (
        local(large, rule, times, method, start, threads=k, symmetry=False) for k in (1, 3)
    )
    np.testing.assert_array_equal(one, three)
    close(one, np.tile(local(small, rule, times, method, start, tol=1e-9), 130), 1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_state_carries_on_where_symmetry_is_broken(method, tmp_path):
    model = cme.lattice((4, 4), periodic=False)
    model = model.replace(couplings=[1 + (j - i > 1) for i, j in model.terms])
    half = cme.solve(model, cme.Glauber(2.0), [1], method)
    half.save(tmp_path / "half.cme")
    state = cme.load(tmp_path / "half.cme").state
    whole = local(model, cme.Glauber(2.0), [3], method, symmetry=False)
    close(local(model, cme.Glauber(2.0), [2], initial=state), whole, 1e-5)
    later = (
        model.replace(couplings=2 * model.couplings, fields=np.arange(16) / 9),
        cme.Glauber(1),
        [2],
    )
    unreduced = cme.solve(model, cme.Glauber(2.0), [1], method, symmetry=False).state
    close(local(*later, initial=state), local(*later, initial=unreduced), 1e-5)
    close(state.joint([0, 1]).sum(axis=1)[0], (1 + state.magnetizations[0]) / 2, 1e-3)


def test_ame_does_not_carry_counts_over_to_other_signs():
    model = cme.lattice(5)
    state = cme.solve(model, cme.Glauber(1), [1], "ame").state
    with pytest.raises(ValueError, match=r"other signs or ratios.*state.magnetizations"):
        cme.solve(model.replace(couplings=[1, 1, -1, 1, 1]), cme.Glauber(1), [1], initial=state)


def test_a_hub_keeps_the_laws_of_pair_under_ame():
    for leaves, hubs in (32, 0), (33, 2):
        model = copies(cme.Model([(0, k + 1) for k in range(leaves)]), cme.Glauber(1), 2)[0]
        ame, pair = (
            cme.solve(model, cme.Glauber(3), [2], m, 0.1, local=True) for m in ("ame", "pair")
        )
        assert ame.parameters["hubs"] == hubs
        assert (np.abs(ame.local - pair.local).max() < 1e-5) == bool(hubs)


@pytest.mark.parametrize("seed", range(3))
def test_the_cycles_through_hubs_are_left_out_and_counted(seed):
    graph = nx.powerlaw_cluster_graph(60, 3, 0.5, seed)
    cycles = list(nx.chordless_cycles(graph, 4))
    kept = sum(max(graph.degree[spin] for spin in cycle) <= 12 for cycle in cycles)
    found = cme.solve(cme.from_networkx(graph), cme.Glauber(2), [0.1], "kikuchi").parameters
    assert 0 < found["cycles"] == kept < len(cycles) == kept + found["cycles_left_out"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [0, 3])
def test_spins_without_neighbours_relax_freely(method, n):
    close(local(cme.Model(n=n), cme.Glauber(1), [1], method), np.full((1, n), np.exp(-1)), 1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_terms_of_higher_order_are_refused(method):
    with pytest.raises(ValueError, match=r"'b'\) is in a factor of order 3.*star"):
        cme.solve(cme.Model({("a", "b"): 1, ("b", "c", "d"): 1}), cme.Glauber(1), [1], method)


def test_the_refusal_of_solve_names_the_closures_that_suit():
    def named(model):
        with pytest.raises(ValueError, match="needs a method") as refusal:
            cme.solve(model, cme.Glauber(1), [1])
        return {method for method in METHODS if repr(method) in str(refusal.value)}

    square = cme.lattice((5, 5))
    gaussian = square.replace(couplings=RNG.normal(size=50))
    assert named(square) == {"ame", "kikuchi"}
    assert named(gaussian) == {"kikuchi"}
    assert named(cme.lattice(50)) == {"ame"}
    assert named(cme.random_regular(30, seed=1)) == set()
    with pytest.raises(ValueError, match=r"fit no grid.*Round them.*kikuchi"):
        cme.solve(gaussian, cme.Glauber(1), [1], "ame")
