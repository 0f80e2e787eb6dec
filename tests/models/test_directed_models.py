"""Models whose terms are arcs."""

import pickle

import cme_rs as cme
import networkx as nx
import numpy as np
import pytest
from helpers import close, configurations
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

pytestmark = pytest.mark.filterwarnings("error")

ARCS = {("b", "a"): 2.0, ("a", "b"): -2.0, ("c", "a"): 0.5}


def arcs(model):
    labels = model.labels
    return {
        (labels[i], labels[j]): J for (i, j), J in zip(model.terms, model.couplings, strict=True)
    }


@given(entries=st.lists(st.sampled_from([0, 0, 1, -1, 0.3]), min_size=16, max_size=16))
def test_a_directed_model_keeps_every_arc(entries):
    J, spins = np.reshape(entries, (4, 4)) * (1 - np.eye(4)), configurations(4)
    model = cme.from_matrix(J, 0.2, directed=True)
    assert arcs(model) == {(i, j): J[i, j] for i, j in np.argwhere(J)}
    assert model.degrees.tolist() == np.count_nonzero(J, axis=0).tolist()
    close(model.energy(spins), -((spins @ J) * spins).sum(1) / 2 - 0.2 * spins.sum(1), 1e-12)
    assert model == pickle.loads(pickle.dumps(model)) == model.replace(couplings=model.couplings)
    assert model == cme.from_matrix(sparse.csc_array(J), 0.2, directed=True)
    graph = cme.to_networkx(model)
    assert graph.is_directed()
    assert np.array_equal(nx.to_numpy_array(graph), J)
    assert arcs(cme.from_networkx(graph)) == arcs(model)


def test_arcs_by_label_from_graphs_and_replaced():
    model = cme.Model(ARCS, directed=True)
    assert (model.directed, arcs(model)) == (True, ARCS)
    assert repr(model) == "<Directed model of 3 spins and 3 arcs>"
    assert arcs(model.replace(couplings=2 * model.couplings)) == {k: 2 * J for k, J in ARCS.items()}
    parallel = nx.MultiDiGraph([("a", "b"), ("a", "b"), ("b", "a")])
    assert arcs(cme.from_networkx(parallel)) == {("a", "b"): 2, ("b", "a"): 1}
    assert cme.Model(np.array([[0, 1], [1, 0]]), directed=True).degrees.tolist() == [1, 1]


def test_directions_tell_models_apart():
    ways = [cme.Model([[0, 1]], directed=True), cme.Model([[1, 0]], directed=True)]
    assert len({model._fingerprint for model in [*ways, cme.Model([[0, 1]])]}) == 3


def test_a_saved_result_keeps_its_directions(tmp_path):
    model = cme.Model(ARCS, directed=True)
    cme.solve(model, cme.Glauber(1), [0], "exact").save(tmp_path / "result")
    assert cme.load(tmp_path / "result").model == model


def test_what_has_no_direction_is_refused():
    with pytest.raises(ValueError, match="only pairs"):
        cme.Model([[0, 1, 2]], directed=True)
    with pytest.raises(ValueError, match="directed must be True or False"):
        cme.Model([[0, 1]], directed="no")
    with pytest.raises(ValueError, match="directed, so it has no Boltzmann"):
        cme.belief_propagation(cme.Model(ARCS, directed=True), 1.0)
    with pytest.raises(ValueError, match="directed=True"):
        cme.from_matrix([[0, 1], [2, 0]])
    with pytest.raises(ValueError, match="from spin 1 to itself"):
        cme.Model([[0, 1], [1, 1]], directed=True)
