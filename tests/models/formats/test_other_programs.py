"""Files that networkx, dimod, scipy, numpy and pandas write, held to what they were given."""

import io

import cme_rs as cme
import dimod
import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from dimod.serialization import coo
from helpers import close, configurations, energies

KARATE = nx.karate_club_graph()
COLUMNS = ["source", "target", "weight"]


def named_graph():
    graph = nx.Graph()
    graph.add_nodes_from(["O'Neil", "#tag", "New York", "café", "J", "lone"])
    edges = [("O'Neil", "#tag", 2), ("#tag", "New York", -0.5), ("café", "J", 1e-5)]
    graph.add_weighted_edges_from([*edges, ("J", "O'Neil", 3)])
    return graph


def couplings(model):
    pairs = (frozenset(model.labels[spin] for spin in term) for term in model.terms)
    return dict(zip(pairs, model.couplings, strict=True))


def weights(graph):
    return {frozenset(edge): weight for *edge, weight in graph.edges(data="weight", default=1)}


def written(writer, *arguments, **settings):
    writer(*arguments, stream := io.BytesIO(), **settings)
    return stream.getvalue()


def savetxt(table, **settings):
    np.savetxt(stream := io.StringIO(), table, **settings)
    return stream.getvalue()


@pytest.mark.parametrize(
    "writer", [nx.write_gml, nx.write_graphml_xml, nx.write_gexf, nx.write_pajek]
)
@pytest.mark.parametrize("graph", [KARATE, named_graph(), nx.path_graph(3), nx.empty_graph(2)])
def test_graph_files_from_networkx(read, writer, graph):
    model = read(written(writer, graph))
    assert (list(model.labels), couplings(model)) == (list(graph), weights(graph))


@pytest.mark.parametrize("writer", [nx.write_gml, nx.write_graphml_xml, nx.write_pajek])
def test_parallel_edges_add_up_but_opposite_arcs_merge(read, writer):
    assert read(written(writer, nx.MultiGraph([(0, 1), (1, 0)]))).couplings.tolist() == [2]
    mutual = written(
        writer,
        nx.DiGraph([(0, 1), (1, 0)]),
    )
    # Pajek's writer gives every arc a weight.
    assert read(mutual, directed=False).couplings.tolist() == [1 + (writer is nx.write_pajek)]


@pytest.mark.parametrize("writer", [nx.write_gml, nx.write_graphml_xml])
def test_a_model_survives_networkx_and_its_files(read, writer):
    model = cme.Model([[0, 1], [1, 2]], [0.5, -2], [0, 1.5, 0], offset=3, labels="abc")
    assert read(written(writer, cme.to_networkx(model))) == model


def test_the_karate_club_needs_its_columns_named(read):
    text = written(nx.write_weighted_edgelist, KARATE)
    model = read(text, columns=COLUMNS)
    assert (len(model.couplings), model.energy(np.ones(34))) == (78, -231)
    for format in ("edges", None):
        with pytest.raises(ValueError, match="columns="):
            read(text, format)
    with pytest.raises(ValueError, match="columns="):
        read(written(nx.write_weighted_edgelist, nx.les_miserables_graph()), "edges")


@pytest.mark.parametrize("cells", ["%.18e", "%g", "%.3f", "%d %d %.2f", "%d,%d,%s", "%d %d\t%s"])
def test_weighted_edges_from_numpy(read, cells):
    rows = np.array([(u, v, w / 4) for u, v, w in KARATE.edges(data="weight")])
    expected = {edge: weight / 4 for edge, weight in weights(KARATE).items()}
    assert couplings(read(savetxt(rows, fmt=cells), "edges")) == expected
    assert couplings(read(savetxt(rows, fmt=cells, header="u v weight"), "edges")) == expected


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("separator", [",", "\t", ";", " "])
def test_tables_from_pandas(read, index, separator):
    pytest.importorskip("pandas")
    graph, how = named_graph(), {"sep": separator, "index": index}
    edges = nx.to_pandas_edgelist(graph)
    if separator != " " or not index:
        assert couplings(read(edges.to_csv(**how))) == weights(graph)
    edges.columns = ["who", "whom", "often"]
    for options in ({"columns": COLUMNS}, {"weight": "often"}):
        model = read(edges.to_csv(sep=separator, index=False), **options)
        assert couplings(model) == weights(graph)
    for source in (graph, KARATE):
        model = read(nx.to_pandas_adjacency(source).to_csv(sep=separator))
        assert (list(model.labels), couplings(model)) == (list(source), weights(source))


@pytest.mark.parametrize("how", [{}, {"fmt": "%d", "delimiter": ","}])
def test_a_bare_matrix_is_no_list_of_edges(read, how):
    text = savetxt(nx.to_numpy_array(KARATE), **how)
    assert couplings(read(text, "adjacency")) == weights(KARATE)
    with pytest.raises(ValueError, match=r"--format: .*'adjacency'"):
        read(text)
    with pytest.raises(ValueError, match="columns="):
        read(text, "edges")


@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
@pytest.mark.parametrize("kind", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize("dtype", [int, float])
def test_matrix_market_from_scipy(read, symmetry, kind, dtype):
    matrix = kind(nx.to_numpy_array(KARATE, dtype=dtype))
    scipy.io.mmwrite(stream := io.BytesIO(), matrix, comment="a club", symmetry=symmetry)
    assert couplings(read(stream.getvalue())) == weights(KARATE)


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
@pytest.mark.parametrize("has_header", [True, False])
def test_coo_from_dimod(read, vartype, has_header):
    problem = dimod.BQM({7: 0.5, 2: -1, 40: 2}, {(7, 2): 1.25, (11, 7): -3}, 0, vartype)
    options = {} if has_header else {"format": "coo", "vartype": problem.vartype}
    model = read(coo.dumps(problem, vartype_header=has_header), **options)
    assert model.labels == [2, 7, 11, 40]
    states = configurations(4) if vartype == "SPIN" else (configurations(4) + 1) // 2
    close(energies(model), problem.energies((states, model.labels)), 1e-12)


@pytest.mark.parametrize(("format", "sign"), [("chook", 1), ("terms", -1)])
def test_products_of_binary_variables(read, format, sign):
    rows = [([0, 1, 2, 3], 2), ([1, 1], -1.5), ([2, 0, 2], 0.25), ([3], 4), ([], 7)]
    text = "".join(f"{' '.join(map(str, row))} {weight}\n" for row, weight in rows)
    values = (configurations(4) + 1) // 2
    expected = sign * sum(weight * values[:, row].prod(axis=1) for row, weight in rows)
    close(energies(read(text, format, vartype="binary")), expected, 1e-12)
    close(energies(read(f"# vartype=BINARY\n{text}", format)), expected, 1e-12)
