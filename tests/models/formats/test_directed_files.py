"""Arcs keep their directions through every format that has them."""

import json

import cme_rs as cme
import networkx as nx
import pytest
import scipy.io

ARCS = {(0, 1): 0.5, (1, 0): -2, (2, 1): 3}
GRAPH = nx.DiGraph([(i, j, {"weight": weight}) for (i, j), weight in ARCS.items()])


def arcs(model):
    assert model.directed
    ends = ((model.labels[i], model.labels[j]) for i, j in model.terms)
    return dict(zip(ends, model.couplings, strict=True))


def hif(*incidences):
    fields = ("edge", "node", "direction")
    return json.dumps({"incidences": [dict(zip(fields, x, strict=False)) for x in incidences]})


@pytest.mark.parametrize(
    ("writer", "format"),
    [
        (nx.write_edgelist, None),
        (nx.write_weighted_edgelist, "edges"),
        (nx.write_weighted_edgelist, "terms"),
        (nx.write_gml, None),
        (nx.write_graphml_xml, None),
        (nx.write_pajek, None),
        (lambda graph, path: scipy.io.mmwrite(path, nx.to_scipy_sparse_array(graph)), None),
        (lambda graph, path: scipy.io.mmwrite(path, nx.to_numpy_array(graph)), None),
    ],
)
def test_arcs_as_other_programs_write_them(tmp_path, writer, format):
    with (tmp_path / "arcs").open("wb") as file:
        writer(GRAPH, file)
    assert arcs(cme.read(tmp_path / "arcs", format, directed=True)) == ARCS


@pytest.mark.parametrize(
    "writer", [nx.write_gml, nx.write_graphml_xml, nx.write_gexf, nx.write_pajek]
)
def test_a_file_that_says_directed_is_followed_unless_the_caller_says_not(tmp_path, writer):
    writer(GRAPH, tmp_path / "arcs")
    assert arcs(cme.read(tmp_path / "arcs")) == ARCS
    merged = cme.Model({(0, 1): -1.5, (1, 2): 3})
    assert cme.read(tmp_path / "arcs", directed=False) == merged
    assert cme.from_networkx(GRAPH, directed=False) == merged


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("% asym unweighted\n2 1\n2 1\n1 2\n3 1\n", {}, {(2, 1): 1, (1, 2): 1, (3, 1): 1}),
        ("% bip unweighted\n1 1\n", {}, {(("left", 1), ("right", 1)): 1}),
        ("target,source\na,b\n", {}, {("b", "a"): 1}),
        ("# to from\n1 2\n", {}, {(2, 1): 1}),
        ("1 2 7\n", {"columns": ["target", "source", "weight"]}, {(2, 1): 7}),
        (
            "Source,Target,Type\na,b,Directed\nb,c,Undirected\n",
            {"columns": ["source", "target", None]},
            {("a", "b"): 1, ("b", "c"): 1, ("c", "b"): 1},
        ),
        (",a,b\nb,3,0\na,0,2\n", {}, {("a", "b"): 2, ("b", "a"): 3}),
        ("%%MatrixMarket matrix array real skew-symmetric\n2 2\n4\n", {}, {(1, 0): 4, (0, 1): -4}),
        (
            "graph [ node [ id 0 ] node [ id 1 ] node [ id 2 ]\n"
            "edge [ source 1 target 0 directed 1 ] edge [ source 1 target 2 directed 0 ] ]",
            {},
            {(1, 0): 1, (1, 2): 1, (2, 1): 1},
        ),
        ("p sp 2 1\na 2 1 7\n", {}, {(1, 0): 7}),
        ("*Vertices 3\n*Arcs\n3 1\n*Edges\n1 2 5\n", {}, {(3, 1): 1, (1, 2): 5, (2, 1): 5}),
        (hif((0, "a", "head"), (0, "b", "tail")), {}, {("b", "a"): 1}),
    ],
)
def test_the_source_acts_on_the_target(read, text, options, expected):
    assert arcs(read(text, directed=True, **options)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "% sym unweighted\n0 1\n",
        "# Undirected graph\n# Nodes: 2 Edges: 1\n0 1\n",
        "# Undirected graph\n# Nodes: 2 Edges: 1\n0 1\n1 0\n",
        "p edge 2 1\ne 1 2\n",
        "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] ]",
        "# cme_rs terms: 2 spins, 1 rows\n0 1 1\n",
        hif((0, 0), (0, 1)),
    ],
)
def test_the_edges_of_an_undirected_file_act_both_ways(read, text):
    assert not read(text).directed
    assert arcs(read(text, directed=True)) == {(0, 1): 1, (1, 0): 1}


@pytest.mark.parametrize(
    ("text", "format", "words"),
    [
        ("head,tail\nann,bo\n", "edges", "in which order.*columns="),
        *(("1 2\n", name, "directed .* no meaning") for name in ("gset", "coo", "chook", "hmetis")),
        ("p cnf 1 0\n", None, "directed .* no meaning in format 'dimacs'"),
        ("1 2\n2 3 4\n", "edges", "is no arc, which joins two"),
        ("0 1 2 0.5\n", "terms", "is no arc, which joins two"),
        (
            hif((0, 1, "tail"), (0, 2, "head"), (0, 3, "head")),
            None,
            "is no arc, which has one tail.*False",
        ),
    ],
)
def test_what_has_no_arcs_is_refused(read, text, format, words):
    with pytest.raises(ValueError, match=words):
        read(text, format, directed=True)


@pytest.mark.parametrize("name", ["arcs.terms", "arcs.hif.gz"])
@pytest.mark.parametrize("directed", [None, True])
def test_writing_keeps_directions(tmp_path, name, directed):
    model = cme.Model(ARCS, fields=[0, 1.5, 0, 0], offset=2, directed=True)
    cme.write(model, tmp_path / name)
    assert cme.read(tmp_path / name, directed=directed) == model


def test_a_formula_cannot_hold_directions(tmp_path):
    with pytest.raises(ValueError, match="or directions use 'terms'"):
        cme.write(cme.Model([[0, 1]], 0.5, offset=0.5, directed=True), tmp_path / "arcs.cnf")
