"""Models, ensembles, and conversions."""

import collections
import itertools
import math

import cme_rs as cme
import dimod
import networkx as nx
import numpy as np
import pytest
from helpers import METHODS, close, configurations, energies, python
from hypothesis import given
from hypothesis import strategies as st
from strategies import STRENGTHS, models


@given(
    terms=st.lists(st.tuples(st.lists(st.integers(0, 3), max_size=5), STRENGTHS), max_size=6),
    clauses=st.lists(st.lists(st.sampled_from([1, -1, 2, -2, 3, -4]), max_size=4), max_size=4),
    field=STRENGTHS,
)
def test_the_canonical_form_keeps_the_energy(terms, clauses, field):
    model = cme.Model([t for t, _ in terms], [J for _, J in terms], field, clauses, 4, offset=2)
    for s in configurations(4):
        violated = sum(all(k * s[abs(k) - 1] < 0 for k in clause) for clause in clauses)
        expected = 2 - sum(J * s[term].prod() for term, J in terms) - field * s.sum() + violated
        assert model.energy(s) == pytest.approx(expected)


def test_the_canonical_form():
    terms, couplings = [[2, 0, 1, 1], [0, 2], [1], [], [3, 4], [4, 3]], [1, 2, 3, 4, 5, -5]
    model = cme.Model(terms, couplings, clauses=[[2, -1, 2], [-1, 2], [1, -1], []])
    assert (model.n, model.offset) == (5, -3)
    assert (model.terms.tolist(), model.couplings.tolist()) == ([[0, 2]], [3])
    assert model.fields.tolist() == [0, 3, 0, 0, 0]
    assert model.clauses.tolist() == [[-1, 2], [-1, 2]]
    assert model.degrees.tolist() == [3, 2, 1, 0, 0]
    assert cme.Model([[1, 0], [0, 1, 2]]).terms == [(0, 1), (0, 1, 2)]
    with pytest.raises(ValueError, match="read-only"):
        model.couplings[0] = 1


@pytest.mark.parametrize("method", [*METHODS, "kmc"])
def test_empty_models_fields_alone_and_isolated_spins(method):
    def run(model):
        rule, times = cme.Glauber(2), [0, 1]
        if method == "kmc":
            return cme.simulate(model, rule, times, 20_000, 1, local=True)
        return cme.solve(model, rule, times, method, local=True)

    empty = run(cme.Model([]))
    assert empty.local.shape == (2, 0)
    assert empty.table["energy"].to_list() == empty.table["magnetization"].to_list() == [0, 0]
    rest = np.tanh(np.array([1.0, 0, -3]) / 2)
    free = run(cme.Model([], fields=[1, 0, -3]))
    close(free.local[1], rest + (1 - rest) / math.e, 0.03 if method == "kmc" else 1e-5)


# Complete, and then short of it by a little. Swaps alone find few of these.
NEARLY_COMPLETE = [(60, 2, 59), (60, 2, 58), (61, 2, 58), (15, 3, 91), (15, 3, 90), (15, 3, 88)]


@pytest.mark.parametrize(
    ("n", "p", "degree"),
    [
        (999, 3, 4),
        (100, 2, 3),
        (4, 3, 3),
        (9, 3, 28),
        (12, 2, 10),
        (40, 5, 2),
        (7, 3, 0),
        *NEARLY_COMPLETE,
    ],
)
def test_regular_models_are_simple_and_regular(n, p, degree):
    model = cme.random_regular(n, p, degree, seed=1)
    assert (model.degrees == degree).all()
    assert [len(term) for term in model.terms] == [p] * (n * degree // p)
    assert (model.couplings == 1).all()


def test_seeds_decide_the_ensembles():
    for make in (cme.random_regular, cme.random_poisson, cme.random_ksat, cme.random_xorsat):
        assert make(99, seed=5) == make(99, seed=5) != make(99, seed=6)
        drawn = make(99)
        assert make(99, seed=drawn._origin["seed"]) == drawn


def test_impossible_ensembles_say_what_to_change():
    with pytest.raises(ValueError, match=r"multiple of p = 3; try n = 99\b"):
        cme.random_regular(100, 3, 4)
    with pytest.raises(ValueError, match="at most 1 distinct terms"):
        cme.random_regular(3, 3, 4)
    with pytest.raises(ValueError, match="lower degree"):
        cme.random_poisson(4, 3, 30)


def test_the_ensembles_have_the_right_statistics():
    degrees = cme.random_poisson(30_000, 3, 4.0, seed=1).degrees
    close([degrees.mean(), degrees.var()], [4, 4], 0.12)
    close(cme.planted(30_000, temperature=0.8, seed=1).couplings.mean(), math.tanh(1 / 0.8), 0.01)
    clauses = cme.random_ksat(10_000, 4, 2.5, seed=1).clauses
    assert clauses.shape == (25_000, 4)
    close([(clauses > 0).mean(), np.abs(clauses).mean() / 10_000], [0.5, 0.5], 0.006)


def test_networkx_keeps_labels_weights_and_isolated_nodes():
    graph = nx.Graph([(2, "2", {"weight": -0.5}), ("2", (0, 1)), (2, 2)])
    graph.add_node("alone", field=0.25)
    with pytest.warns(UserWarning, match="1 self-loops"):
        model = cme.from_networkx(graph)
    assert cme.solve(model, cme.Glauber(1), [1]).labels == [2, "2", (0, 1), "alone"]
    assert model.energy([1, -1, 1, 1]) == -0.5 + 1 - 0.25
    assert cme.to_networkx(model).edges[2, "2"] == {"weight": -0.5}


@given(model=models())
def test_a_round_trip_through_networkx_keeps_the_energies(model):
    close(energies(cme.from_networkx(cme.to_networkx(model))), energies(model), 1e-12)


@pytest.mark.parametrize(("kind", "down"), [("SPIN", -1), ("BINARY", 0)])
def test_dimod_models_keep_their_energies(kind, down):
    quadratic = dimod.BQM({"a": 0.5, 2: -1, "lone": 0}, {("a", 2): 2, (2, "2"): -0.3}, 1.5, kind)
    polynomial = dimod.BinaryPolynomial(
        {("a", 2, "2"): -2, (2,): 0.7, (): 3, ("a", (1, 2)): 1}, kind
    )
    for problem in (quadratic, polynomial):
        model = cme.from_dimod(problem)
        for spins in itertools.product([1, -1], repeat=4):
            values = {label: max(s, down) for label, s in zip(model.labels, spins, strict=True)}
            assert model.energy(spins) == pytest.approx(problem.energy(values))


def test_the_order_of_labels_does_not_depend_on_hashing():
    code = """
        import dimod, cme_rs as cme
        terms = {("x", "y", "z"): 1, ("w", 3, "x"): 2}
        model = cme.from_dimod(dimod.BinaryPolynomial(terms, "BINARY"))
        print(model.labels, model._fingerprint)
    """
    assert python(code, PYTHONHASHSEED="1") == python(code, PYTHONHASHSEED="2")


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("terms", lambda model, rule: cme.Model(dimod.BinaryPolynomial({(0, 1): 2}, "SPIN"))),
        ("clauses", lambda model, rule: cme.Model(clauses={(1, 2): 3})),
        ("couplings", lambda model, rule: cme.Model([[0, 1]], {0: 0.5})),
        ("fields", lambda model, rule: cme.Model([[0, 1]], fields={0.5, 0.1})),
        ("labels", lambda model, rule: cme.Model([[0, 1]], labels={0: "a", 1: "b"})),
        ("labels", lambda model, rule: cme.Model([[0, 1]], labels={"a", "b"})),
        ("spins", lambda model, rule: cme.solve(model, rule, [0]).state.joint({1, 0})),
    ],
)
def test_a_dict_never_loses_its_values_nor_a_set_gains_an_order(name, call):
    with pytest.raises(ValueError, match=f"{name} must be .*(mapping|set)"):
        call(cme.Model([[0, 1]]), cme.Glauber(1))


def test_views_of_a_graph_and_a_set_of_pinned_spins_are_lists():
    graph = nx.path_graph(3)
    model = cme.Model(graph.edges, labels=graph.nodes)
    assert model == cme.from_networkx(graph)
    for pinned in ({0, 2}, graph[1]):
        assert cme.solve(model, cme.Glauber(1), [0], pinned=pinned).parameters["pinned"] == [0, 2]


@pytest.mark.parametrize("shape", [(5,), (1,), (2,), (3, 4), (2, 2), (1, 5), (3, 2, 4)])
@pytest.mark.parametrize("periodic", [True, False])
def test_a_lattice_joins_each_site_to_the_next_one_along_each_axis(shape, periodic):
    """Along a periodic side of 2 that joins a pair twice."""
    places, bonds = np.arange(math.prod(shape)).reshape(shape), collections.Counter()
    for site, (axis, side) in itertools.product(np.ndindex(shape), enumerate(shape)):
        if site[axis] + 1 < side or (periodic and side > 1):
            bonds[frozenset((places[site], np.roll(places, -1, axis)[site]))] += 1
    model = cme.lattice(shape, periodic=periodic)
    assert dict(zip(map(frozenset, model.terms), model.couplings, strict=True)) == bonds
    assert model.n == places.size


def test_a_cylinder_and_impossible_lattices():
    assert cme.lattice((3, 4), periodic=(True, False)).degrees.tolist() == [3, 4, 4, 3] * 3
    for shape in [(), (0, 3), (2.5,), "ab", [[2, 2]], [[2], [2, 2]], (10**6,) * 3]:
        with pytest.raises(ValueError, match=r"shape|limit"):
            cme.lattice(shape)


def test_xorsat_counts_violated_lines_and_focused_search_solves_it():
    model = cme.random_xorsat(200, 3, 0.4, seed=1)
    assert model.terms.shape == (80, 3)
    assert 25 < (model.couplings > 0).sum() < 55
    found = cme.simulate(model, cme.FocusedMetropolis(0.3), [1e4], 2, 1, initial=0).assignment
    assert np.array_equal(found[model.terms].prod(axis=1), np.sign(model.couplings))
    assert model.energy([found, -found]).tolist() == [0, 80]
    assert len(cme.random_xorsat(4, 3, 1, seed=1).terms) == 4
    with pytest.raises(ValueError, match="lower alpha"):
        cme.random_xorsat(4, 3, 2)


def test_many_energies_are_those_of_each_configuration_to_the_last_bit():
    rng = np.random.default_rng(1)
    terms, clauses = [[0, 1], [1, 2, 3], [0, 2, 4, 5]], [[1, -3], [-2, 4, 6]]
    model = cme.Model(terms, rng.normal(size=3), rng.normal(size=6), clauses, offset=0.1)
    spins = rng.choice([-1, 1], (77, 6))
    assert model.energy(spins).tolist() == [model.energy(row) for row in spins]


def test_the_labels_and_degrees_that_callers_share_cannot_be_changed():
    model = cme.Model({("b", "a"): 1.0})
    with pytest.raises(TypeError, match="take a copy"):
        model.labels.sort()
    with pytest.raises(ValueError, match="read-only"):
        model.degrees[0] = 5
    assert (model.labels, model.degrees.tolist()) == (["b", "a"], [1, 1])
