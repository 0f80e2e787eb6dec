"""Data frames, Parquet, archives, graphs and their attributes, and files of rates."""

import gzip
import io
import json
import tarfile
import zipfile
from pathlib import Path
from unittest import mock

import cme_rs as cme
import networkx as nx
import numpy as np
import polars as pl
import pytest
from cme_rs._models.formats.rates import read_rates
from cme_rs._runtime import limits, memory
from scipy import sparse

COLUMNS = {"source": ["a", "b"], "target": ["b", "c"], "weight": [2.0, 3.0]}
TEXT = "source,target,weight\na,b,2\nb,c,3\n"
MODEL = cme.Model([[0, 1], [1, 2]], [2, 3], labels="abc")


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def parquet(columns):
    pl.DataFrame(columns).write_parquet(stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize("library", ["polars", "pandas"])
def test_data_frames(library):
    frame = pytest.importorskip(library).DataFrame
    assert cme.from_table(frame(COLUMNS)) == MODEL
    log = frame({"day": [1, 1], "ego": [9, 7], "alter": [12, 9]})
    model = cme.from_table(log, columns=[None, "target", "source"], directed=True)
    assert (model.labels, sorted(model.terms.tolist())) == ([7, 9, 12], [[1, 0], [2, 1]])
    groups = cme.Model([[0, 1, 2], [1, 2]], labels=[1, 2, 3])
    assert cme.from_table(frame({"i": [1, 2], "j": [2, 3], "k": [3, None]})) == groups
    assert cme.from_table(frame({"x": [[1, 2, 3], [2, 3]]}), columns=["node"]) == groups
    for columns, words in [
        (COLUMNS | {"target": ["b", None]}, "row 1: a node is missing"),
        (COLUMNS | {"weight": [1, None]}, "row 1: the weight"),
        ({"size": [1], "ego": [1], "alter": [2]}, "columns="),
        (COLUMNS | {"target": ["b", "NA"]}, "row 1: the node 'NA'.*labels='exact'"),
        ({"source": [1, 2], "target": ["2", "3"]}, "another spelling"),
        ({"source": [1], "target": [2], "count": [3]}, "weight='count'"),
        ({"source": [1, 2, 2], "target": [2, 1, 3]}, "row 0: .* both ways.*directed="),
        ({"source": [1, 1], "target": [2, 2], "time": [0, 20]}, "row 1: .* recurs.*timed=False"),
        ({"edges": [0, 0, 1], "nodes": [1, 2, 2]}, "each incidence"),
    ]:
        with pytest.raises(ValueError, match=words):
            cme.from_table(frame(columns))


def test_parquet_and_archives(read):
    with tarfile.open(fileobj=(tar := io.BytesIO()), mode="w:gz") as archive:
        (member := tarfile.TarInfo("data/a.csv")).size = len(TEXT)
        archive.addfile(member, io.BytesIO(TEXT.encode()))
    assert read(tar.getvalue()) == read(parquet(COLUMNS)) == MODEL
    assert read(zipped({"a.csv": TEXT, "__MACOSX/._a.csv": "x"})) == MODEL
    assert read(zipped({"a.edges.gz": gzip.compress(b"a b\n")})).n == 2
    assert read(parquet({"i": [0], "j": [1], "J": [0.5]}), "terms") == cme.Model([[0, 1]], 0.5)


def test_refused_containers(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_DECOMPRESSED_BYTES", 5000)
    for content, words in [
        (zipped({"a": TEXT, "b": TEXT}), "one file, but has 2"),
        (zipped({"a": TEXT})[:-30], "cut off"),
        (zipped({"xl/workbook.xml": ""}), "workbook.*from_table"),
        (zipped({"a": " " * 5001}), "more than the limit"),
        (parquet({"u": range(999), "v": range(999)}), "more than the limit"),
        (parquet(COLUMNS)[:-30], "cut off"),
    ]:
        with pytest.raises(ValueError, match=words):
            read(content)


def test_gexf_node_link_and_factor_graphs(read):
    graph = cme.to_networkx(MODEL)
    assert read("\n".join(nx.generate_gexf(graph))) == MODEL
    links = [{"source": 0, "target": 1, "value": 2}, {"source": 1, "target": 2, "value": 3}]
    assert read(json.dumps({"nodes": [{"name": x} for x in "abc"], "links": links})) == MODEL
    with pytest.raises(ValueError, match="lack or share the attribute 'name'"):
        read("\n".join(nx.generate_graphml(graph)), labels="name")
    model = cme.Model([[0, 1, 2]], 2, [0, 1, 0], clauses=[[1, -2]], offset=3, labels="abc")
    assert read("\n".join(nx.generate_graphml(cme.to_networkx(model)))) == model


def test_metis(read):
    assert read("% lone\n3 1 11\n5 3 2\n1\n7 1 2\n", "metis") == cme.Model([[0, 2]], 2, n=3)
    assert read("4 1\n3\n\n1\n\n", name="a.graph") == cme.Model([[0, 2]], n=4)
    with pytest.raises(ValueError, match="must list each other"):
        read("3 1\n2\n3\n\n", "metis")


@pytest.mark.parametrize(
    "content",
    [
        b"name;rate;\r\nann;0,5;\r\n7;2;\r\n;;\r\n",
        b"rate,name\n0.5,ann\n2,7\n",
        b",0\nann,0.5\n7,2\n",
        b",node,age,rate\n0,ann,30,0.5\n1,7,40,2\n",
        gzip.compress("ann 0.5\n7 2\n".encode("utf-16"), mtime=0),
        parquet({"name": ["ann", "7"], "rate": [0.5, 2]}),
    ],
    ids=range(6),
)
def test_rates_are_a_table(tmp_path, content):
    (tmp_path / "rates").write_bytes(content)
    assert read_rates(tmp_path / "rates") == {"ann": 0.5, "7": 2}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,rate\nann,NaN\nbo,2\n", "line 2: the rate must be"),
        ("ann,NA\nbo,2\ncy,1\n", "line 1: the rate must be"),
        ("ann,1\nbo,fast\n", "line 2: the rate must be"),
        ("ann,1\nbo,2\nann,3\n", "line 3: 'ann' has a rate already"),
        ("ann,1,30\nbo,2,40\n", "line 1: expected rows NAME,RATE"),
    ],
)
def test_faults_in_rates(tmp_path, text, words):
    (tmp_path / "rates").write_text(text)
    with pytest.raises(ValueError, match=words):
        read_rates(tmp_path / "rates")


def through_graphml(read):
    return lambda graph, **options: read("\n".join(nx.generate_graphml(graph)), **options)


@pytest.mark.parametrize("route", [lambda read: cme.from_networkx, through_graphml])
def test_graphs_follow_the_rules_of_tables(read, route):
    convert = route(read)
    mixed = nx.Graph([(0, 1, {"Weight": 2.5}), (1, 2, {"weight": 2}), (2, 3, {"size": 9})])
    assert convert(mixed).couplings.tolist() == [2.5, 2, 1]
    counted = nx.Graph([(0, 1, {"count": 3, "id": 7, "kind": "kin"})])
    assert cme.from_networkx(nx.Graph([(0, 1, {"path": (np.zeros(2), [{}])})])).n == 2
    assert [convert(counted, weight=x).couplings[0] for x in ("count", None)] == [3, 1]
    log = nx.MultiGraph([(0, 1, {"time": 0}), (0, 1, {"time": 20})])
    assert convert(log, timed=False).couplings.tolist() == [2]
    fields, topics = nx.path_graph(2), nx.path_graph(2)
    nx.set_node_attributes(fields, {0: "0.5", 1: "-1"}, "field")
    nx.set_node_attributes(topics, {0: "physics"}, "field")
    assert (convert(fields).fields.tolist(), convert(topics).fields.any()) == ([0.5, -1], False)
    topics.nodes[1]["field"] = "0.5"
    for graph, options, words in [
        (counted, {}, "weight='count'"),
        (counted, {"weight": "typo"}, "no 'typo'.*'count'"),
        (log, {}, "recurs.*timed=False"),
        (topics, {}, "node 0: the field must be a finite number, not 'physics'"),
    ]:
        with pytest.raises(ValueError, match=words):
            convert(graph, **options)


def test_the_diagonal_of_a_matrix_holds_loops_or_is_refused():
    with pytest.warns(UserWarning, match="2 self-loops"):
        assert cme.from_matrix([[1, 2], [2, 1]]) == cme.Model([[0, 1]], 2)
    with pytest.raises(ValueError, match="may hold fields"):
        cme.from_matrix([[-1, 2], [0, -3]])


def test_what_cannot_fit_is_refused_with_its_size(read, monkeypatch):
    ring, graph = cme.lattice(20_000), nx.path_graph(9000)
    table = pl.DataFrame({"source": range(90_000), "target": range(1, 90_001)})
    monkeypatch.setattr(memory, "available", lambda: 5e6)
    for call in [
        lambda: cme.from_matrix(1 - np.eye(300)),
        lambda: cme.from_matrix(np.zeros((600, 600), bool)),
        lambda: cme.from_matrix(sparse.coo_array((10**8, 10**8))),
        lambda: cme.to_networkx(ring),
        lambda: cme.from_networkx(graph),
        lambda: cme.from_table(table),
        lambda: read("1 2\n" * 90_000),
        lambda: read("".join(f"v{k} v{k + 1}\n" for k in range(9000))),
        lambda: read("*Vertices 90000000\n"),
    ]:
        with pytest.raises(ValueError, match=r"needs about .* 5 MB is available"):
            call()


def test_memory_that_runs_out_all_the_same_is_a_value_error(read):
    failing = mock.patch("cme_rs._core.first_equal", side_effect=MemoryError)
    with failing, pytest.raises(ValueError, match="instance: the memory ran out"):
        read(TEXT)


def test_the_commands_flags(cli):
    Path("log.csv").write_text("who,whom,day,calls\nann,bo,1,2\nbo,ann,2,3\n")
    assert "--no-timed" in cli("info log.csv --weight calls", status=1)
    assert "couplings       5\n" in cli("info log.csv --weight calls --no-timed")
    assert "2 on 1 pairs" in cli("info log.csv --weight calls --no-timed --directed")
    Path("pets.csv").write_text("owner,pet\nivy,rue\nrue,sage\n")
    assert "3 (0 isolated)" in cli("info pets.csv --header --weight _ --no-directed")
    assert "5 (0 isolated)" in cli("info pets.csv --no-header")
