"""Models from mappings, matrices and graphs, and their values by label."""

import pickle

import cme_rs as cme
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import close, configurations
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from strategies import STRENGTHS, models

pytestmark = pytest.mark.filterwarnings("error")

CHAIN = cme.Model({("b", "a"): 2.0, ("a", "c"): -1.0, ("b",): 0.5, (): 3})
KARATE = nx.karate_club_graph()
PATH = np.array([[0, 2, 0], [2, 0, 1], [0, 1, 0]])


def test_a_mapping_gives_terms_couplings_and_labels():
    assert cme.Model([[0, 1], [1, 2]], [2, -1], [0.5, 0, 0], offset=-3, labels="bac") == CHAIN
    assert cme.Model({(0, 2): -1.0}, n=3) == cme.Model([[0, 2]], -1, n=3)
    assert cme.Model({frozenset("ba"): 1, (5, "a"): 1}).labels == ["a", "b", 5]
    assert cme.Model({("a", "b"): 1}, labels="cba").terms.tolist() == [[1, 2]]
    assert cme.Model(pd.Series({("a", "b"): 2.0})) == cme.Model({("a", "b"): 2.0})


def test_fields_and_spins_go_by_label():
    for form in (dict, pd.Series):
        model = cme.Model({("b", "a"): 1}, fields=form({"a": 0.25, "b": 2}))
        assert model.fields.tolist() == [2, 0.25]
        assert model.energy(form({"a": -1, "b": 1})) == 1 - 2 + 0.25
        assert cme.Model(fields=form({1: 0.5, 0: 3})).fields.tolist() == [3, 0.5]
    table = pd.DataFrame({"a": [-1, 1], "b": [1, -1]})
    assert model.energy(table).tolist() == [-0.75, 2.75]


def test_the_columns_of_a_polars_table_go_by_label():
    spins = {"a": [1], "b": [-1], "c": [1]}
    assert CHAIN.energy(pl.DataFrame(spins)) == CHAIN.energy([-1, 1, 1])
    assert CHAIN.energy(pl.DataFrame(np.array([[1, -1, 1]]))) == CHAIN.energy([1, -1, 1])
    assert cme.Model(fields=[1, 2], labels=[7, 3]).energy(pl.DataFrame({"3": [1], "7": [-1]})) == -1


@pytest.mark.parametrize("whole", [int, np.int64, np.uint8])
def test_integer_keys_are_labels_and_ascend(whole):
    model = cme.Model({(whole(102), whole(101)): 1.0, (whole(102), whole(7)): 2.0})
    assert (model.labels, model.energy({101: 1, 102: 1, 7: -1})) == ([7, 101, 102], 1.0)
    assert cme.Model({(whole(1), whole(0)): 1}) == cme.Model([[0, 1]])
    assert cme.Model({(whole(1), whole(2)): 5}, labels=[2, 0, 1]).terms.tolist() == [[0, 2]]
    assert cme.Model({(whole(1), whole(3)): 5}, n=5) == cme.Model([[1, 3]], 5, n=5)


def test_other_keys_keep_their_order():
    assert cme.Model({(9, "a"): 1, ("a", 2): 1}).labels == [9, "a", 2]
    assert cme.Model({((1, 0), (0, 0)): 1}).labels == [(1, 0), (0, 0)]
    assert cme.Model({}) == cme.Model()


def test_index():
    assert (CHAIN.index(["c", "b"]).tolist(), CHAIN.index("a")) == ([2, 0], 1)
    grid = cme.from_networkx(nx.grid_2d_graph(2, 3))
    assert (grid.index((1, 0)), grid.index([(1, 0)]).tolist()) == (3, [3])
    assert cme.Model(labels=[5, 0]).index(np.array([0, 5])).tolist() == [1, 0]


@given(model=models(max_n=5))
def test_the_energies_of_many_configurations(model):
    spins = configurations(model.n)
    close(model.energy(spins.astype(np.int8)), [model.energy(row) for row in spins], 1e-12)
    assert model.energy(spins[:0]).shape == (0,)


def test_replace_keeps_the_rest():
    model = cme.Model({("a", "b"): 1, ("b", "c"): 2}, fields=1, clauses=[[1, -3]], offset=4)
    rest = {"clauses": [[1, -3]], "offset": 4, "labels": "abc"}
    assert model.replace() == model
    assert model.replace(couplings=[0, 5]) == cme.Model([[1, 2]], 5, 1, **rest)
    changed = model.replace(fields={"c": 1, "b": 2, "a": 3})
    assert pickle.loads(pickle.dumps(changed)) == cme.Model(model.terms, [1, 2], [3, 2, 1], **rest)
    assert model.fields.tolist() == [1, 1, 1]


@given(data=st.data(), n=st.integers(1, 4), form=st.sampled_from([np.array, sparse.coo_array]))
def test_a_matrix_counts_each_pair_once(data, n, form):
    entries = data.draw(st.lists(STRENGTHS | st.just(0.0), min_size=n * n, max_size=n * n))
    upper, spins = np.triu(np.reshape(entries, (n, n)), 1), configurations(n)
    model = cme.from_matrix(form(upper), 0.3)
    close(model.energy(spins), -((spins @ upper) * spins).sum(1) - 0.3 * spins.sum(1), 1e-12)
    assert (
        model == cme.from_matrix(form(upper.T), 0.3) == cme.from_matrix(form(upper + upper.T), 0.3)
    )


def test_matrices_of_other_programs():
    expected = cme.from_networkx(KARATE)
    for make in (nx.to_numpy_array, nx.to_scipy_sparse_array, nx.to_pandas_adjacency):
        assert cme.from_matrix(make(KARATE)).energy(np.ones(34)) == -231
        with pytest.raises(ValueError, match="from_matrix"):
            cme.Model(make(KARATE))
    assert cme.from_matrix(nx.to_numpy_array(KARATE) > 0).energy(np.ones(34)) == -78
    named = nx.to_pandas_adjacency(nx.relabel_nodes(KARATE, str)).iloc[:, ::-1]
    model = cme.from_matrix(named)
    assert (model.labels[:2], model.degrees.tolist()) == (["0", "1"], expected.degrees.tolist())
    repeated = sparse.coo_matrix(([100, 100], ([0, 0], [1, 1])), shape=(2, 2), dtype=np.int8)
    assert cme.from_matrix(repeated).couplings.tolist() == [200]
    with pytest.warns(UserWarning, match="2 self-loops on the diagonal"):
        assert cme.from_matrix(np.ones((2, 2))) == cme.Model([[0, 1]])


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_what_rounding_leaves_of_a_zero_is_no_coupling(scale):
    residue = np.array([[1e-16, 0, 1e-17], [0, 0, 0], [0, 0, 0]])
    for matrix in (PATH + residue, PATH + residue.T, np.tril(PATH) + residue):
        assert cme.from_matrix(scale * matrix) == cme.from_matrix(scale * PATH)
    assert cme.from_matrix(PATH + np.fliplr(np.diag([1e-17, 0, 1e-17]))).degrees.sum() == 6


def test_symmetry_tells_whether_a_default_axis_holds_labels():
    for axis in ("index", "columns"):
        table = pd.DataFrame(PATH, **{axis: [2, 0, 1]})
        assert cme.from_matrix(table) == cme.Model([[0, 1], [1, 2]], [2, 1], labels=[2, 0, 1])
    for table in (pd.DataFrame(PATH).loc[[2, 0, 1]], pd.DataFrame(PATH)[[2, 0, 1]]):
        assert cme.from_matrix(table).energy({0: -1, 1: 1, 2: 1}) == 1


def test_an_edge_list_with_its_weights_apart():
    edges = nx.to_pandas_edgelist(KARATE)
    assert cme.Model(edges[["source", "target"]], edges["weight"]).energy(np.ones(34)) == -231
    assert cme.Model(pd.DataFrame([[0, 1, 2]], columns=list("ijk"))) == cme.Model([[0, 1, 2]])
    for columns in (["source", "target", "year"], list("ijJ"), list("uvw")):
        table = pd.DataFrame([[0, 1, 2]], columns=columns)
        with pytest.raises(ValueError, match=f"column '{columns[2]}' of terms.*to_numpy"):
            cme.Model(table)
        assert cme.Model(table.to_numpy()) == cme.Model([[0, 1, 2]])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cme.Model(sparse.dok_array(PATH)), "from_matrix"),
        (lambda: cme.Model(pl.DataFrame(PATH)), "from_matrix"),
        (lambda: cme.Model(nx.to_pandas_edgelist(KARATE)), "column 'weight'"),
        (lambda: cme.Model(pl.DataFrame({"i": [0], "j": [1], "Weight": [3]}), [3]), "'weight'"),
        (lambda: cme.Model(KARATE.edges(data="weight")), "from_networkx"),
        (lambda: cme.Model(nx.MultiGraph(KARATE).edges), "from_networkx"),
        (lambda: cme.from_matrix(pd.DataFrame(np.triu(PATH), [2, 0, 1])), "different orders"),
        (lambda: cme.from_matrix(pd.DataFrame(PATH, [2, 0, 1]), directed=True), "different orders"),
        (lambda: cme.from_matrix([[0, 1e9, 1], [1e9, 0, 0], [0, 0, 0]]), "symmetric"),
        (lambda: CHAIN.energy(pl.DataFrame({"a": [1], "b": [1], "z": [1]})), "'z'.*to_numpy"),
        (lambda: cme.Model([[0, 1, 1], [1, 0, 0], [1, 0, 0]]), "from_matrix"),
        (lambda: cme.Model([[0, 1, 0], [0, 0, 1], [1, 0, 0]]), "from_matrix"),
        (lambda: cme.Model(np.array([[0, 0.5], [0.5, 0]])), "from_matrix"),
        (lambda: cme.Model([["a", "b"]]), "must be a mapping"),
        (lambda: cme.Model({("a", "b"): 1}, 2), "couplings must be left out"),
        (lambda: cme.Model({"ab": 1}), "a tuple"),
        (lambda: cme.Model({(0, 0): -1, (0, 1): 2}), r"field, write \(0,\).*from_dimod"),
        (lambda: cme.Model({("a", "b", "a"): 1}), "names a spin twice"),
        (lambda: cme.Model({(1, 2): 5}, labels="abc"), "no spin is labelled 1"),
        (lambda: cme.Model({(1, 5): 1}, clauses=[[1, 2]]), "pass n= .* or labels="),
        (lambda: cme.Model([(0, 1), (1, 1)], directed=True), "spin 1 to itself"),
        (lambda: cme.Model({("a", "b"): 1}, labels="ac"), "no spin is labelled 'b'"),
        (lambda: cme.Model({("a", "b"): 1}, fields={"a": 1}), "lacks 1 of the 2: 'b'"),
        (lambda: cme.from_matrix([[0, 1], [2, 0]]), "symmetric"),
        (lambda: cme.from_matrix([[0, 1, 0], [0, 0, 0], [1, 0, 0]]), "symmetric"),
        (lambda: cme.from_matrix([[0, 1, 2]]), "square"),
        (lambda: cme.from_matrix(sparse.csr_array([[0, np.nan], [0, 0]])), "finite"),
        (lambda: cme.from_matrix(pd.DataFrame(0, list("ab"), list("ac"))), "labelled 'c'"),
        (lambda: CHAIN.index(["z"]), "no spin is labelled 'z'"),
        (lambda: CHAIN.energy(np.zeros((2, 3), int)), r"\+1 or -1"),
        (lambda: CHAIN.replace(couplings=[1, 2, 3]), r"each term \(2\)"),
    ],
)
def test_what_could_be_misread_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_square_lists_of_terms_are_still_terms():
    assert len(cme.Model(np.array([[0, 1], [1, 2]])).terms) == 2
    assert len(cme.Model([[0, 1, 2], [1, 2, 3], [2, 3, 4]]).terms) == 3
    assert cme.Model([[0, 1], [1, 0]]).couplings.tolist() == [2]


def test_the_attributes_of_ordinary_graphs():
    graph = nx.Graph([("a", "b", {"weight": True}), ("b", "c", {"weight": np.False_})])
    graph.nodes["a"]["field"] = "physics"
    assert cme.from_networkx(graph) == cme.Model({("a", "b"): 1}, labels="abc")


@pytest.mark.parametrize("form", [list, iter, np.array, pd.DataFrame])
@pytest.mark.parametrize("rows", [[(1, 2), (2, 3), (3, 1)], [(0, 1), (1, 3), (0, 3)], [(0, 900)]])
def test_rows_that_leave_spins_out_need_their_number(rows, form):
    n = 1 + max(map(max, rows))
    with pytest.raises(ValueError, match=f"pass n={n}; if the numbers are labels"):
        cme.Model(form(rows))
    assert cme.Model(form(rows), n=n).n == cme.Model(form(rows), fields=np.zeros(n)).n == n


def test_a_factor_graph_outlasts_new_labels_and_graphml(tmp_path):
    model = cme.Model([(0, 1, 2), (1, 3)], [2, -1], 0.5, [(1, -3, 4)], offset=3)
    graph = cme.to_networkx(model)
    assert cme.from_networkx(nx.convert_node_labels_to_integers(graph)) == model
    nx.write_graphml(graph, tmp_path / "a.graphml")
    found = cme.from_networkx(nx.read_graphml(tmp_path / "a.graphml"))
    assert found._fingerprint == model._fingerprint
