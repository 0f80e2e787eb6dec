"""Files as people have them."""

import bz2
import contextlib
import gzip
import json
import lzma
import random
import warnings

import cme_rs as cme
import networkx as nx
import numpy as np
import pytest
from cme_rs._models import formats
from cme_rs._runtime import limits
from helpers import REFERENCE, close, configurations, energies
from hypothesis import given
from hypothesis import strategies as st
from strategies import models

HIF = {
    "nodes": [{"node": "lone"}, {"node": 2}, {"node": "2"}],
    "edges": [{"edge": "a", "weight": 2.5}, {"edge": 1, "attrs": {"weight": -1}}],
    "incidences": [
        {"edge": edge, "node": node}
        for edge, nodes in {"a": [2, "2", 2], 1: ["2", 2, "x"], "1": ["2", 2], "one": ["x"]}.items()
        for node in nodes
    ],
}
# For each format, a clean file and the model that it means.
SAMPLES = {
    "dimacs": (
        "c note\np cnf 4 4\n1 -2\n3 0 -4 0\nx1 -2 0\nx 2 3 4 0\n%\n0\n",
        cme.Model([[0, 1], [1, 2, 3]], [0.5, 0.5], clauses=[[1, -2, 3], [-4]], offset=1),
    ),
    "terms": (
        "0 1 2 0.5\n1 2 -2\n2 1 0.001\n3 1.5\n",
        cme.Model([[0, 1, 2], [1, 2], [3]], [0.5, -1.999, 1.5]),
    ),
    "chook": ("0\t1\t2\n1\t2\t-0.5\n", cme.Model([[0, 1], [1, 2]], [-2, 0.5])),
    "gset": ("4 2\n1 2 1\n3 2 -2.5\n", cme.Model([[0, 1], [1, 2]], [-1, 2.5], n=4)),
    "hmetis": ("2 4 11\n4 1 3 3\n2 1 2 4\n5\n8\n2\n3\n", cme.Model([[0, 2], [0, 1, 3]], [4, 2])),
    "edges": ("7 5\n5 7\n5 9 9 11\n", cme.Model([[0, 1], [0, 2, 3]], labels=[5, 7, 9, 11])),
    "hif": (
        json.dumps(HIF, indent=1),
        cme.Model([[1, 2], [1, 2, 3], [3]], [3.5, -1, 1], labels=["lone", 2, "2", "x"]),
    ),
}
COMMENT = {"dimacs": "c", "hmetis": "%"}


def same(model, expected):
    close(energies(model), energies(expected), 1e-12)
    assert list(model.labels) == list(expected.labels)


SAVED_AS = {
    "clean": str.encode,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "indented": lambda text: text.replace("\n", " \n  ").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode("utf-16")),
    "bz2": lambda text: bz2.compress(text.encode()),
}


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize("format", SAMPLES)
def test_every_format_however_it_is_saved(read, format, saved_as):
    text, expected = SAMPLES[format]
    same(read(SAVED_AS[saved_as](text), format), expected)


@pytest.mark.parametrize("format", [name for name in SAMPLES if name != "hif"])
def test_comments_titles_and_separators(read, format):
    text, expected = SAMPLES[format]
    same(read(f"{COMMENT.get(format, '#')} café; 3,5\n{text}".encode("latin-1"), format), expected)
    same(read(f"My instance, run 3\n{text}", format), expected)
    spaced = text.replace("\t", " ")
    for separator in (",", ", ", "\t", ";"):
        same(read(spaced.replace(" ", separator), format), expected)
    same(
        read(spaced.replace(" ", ";").replace(".", ",").replace("\n", ";;\n;;;\n"), format),
        expected,
    )


@pytest.mark.parametrize(
    "text",
    [
        "i,j,k,J\n0,1,2,1e-3\n1,2,,2.\n",
        "I;J;K;COUPLING\n0;1;2;0,001\n1;2;;2\n",
        '"i","j","k","J"\n"0","1","2","0,001"\n"1","2","","2,0"\n',
        "sep=|\ni|j|k|J\n0|1|2|1E-03\n1|2||+2\n",
        ",i,j,k,J\n0,0,1,2.0,0.001\n1,1,2,,2\n",
        "J,i,j,k\n.001,0,1,2\n2,1,2,\n",
        "i j k J\n0 1 2 1d-3 # first\n1 2 2.0e0\n",
        "0 1 2 0,001\n1 2 2,0\n",
    ],
)
def test_terms_as_spreadsheets_write_them(read, text):
    same(read(text, "terms"), cme.Model([[0, 1, 2], [1, 2]], [0.001, 2]))


@pytest.mark.parametrize(
    ("format", "text"),
    [
        ("terms", "Weights for my model\n0 1 2\n"),
        ("terms", "Run 3 2024\n2024-05-01\ni,j,J\n0,1,2\n"),
        ("terms", "A small glass\n0 1 2\n"),
        ("terms", "id,i,j,J\n7,0,1,2\n"),
        ("terms", "first,second,J\n0,1,2\n"),
        ("terms", "spins J\n0 1 2\n"),
        ("terms", ",0,1,2\n0,0,1,2\n"),
        ("terms", "Unnamed: 0,i,j,J,distance\n0,0,1,2,3.5\n"),
        ("edges", "Source,Target,Type,Id,Label,timeset,Weight\n0,1,Undirected,7,,,2.0\n"),
        ("edges", "Run 3 2024\nsource,target,weight\n0,1.0,2\n"),
        ("edges", "Exported by,Ada\nOn,2024-05-01\n\nsource,target,weight\n0,1,2\n"),
        ("edges", "Links from A to B\n0 1 2.0\n"),
        ("edges", "My network 2024\n\n0 1 2.0\n"),
        ("edges", "# source target weight time\n0 1 2 1082040961\n"),
        ("edges", "gene_a,gene_b,weight\n0,1,2\n"),
        ("edges", ",0,1,2\n0,0,1,2.0\n"),
        ("edges", '"from" "to" "weight"\n"1" 0 1 2\n'),
    ],
)
def test_titles_headers_and_other_columns_are_not_data(read, format, text):
    assert read(text, format) == cme.Model([[0, 1]], 2)


def test_xor_lines_hold_when_an_odd_number_of_literals_do(read):
    for line in ([1], [-1], [1, -2], [1, 2, 3], [-1, -2, 3], [1, 1, 2], [1, -1], []):
        model = read(f"P CNF 3 1\nX{' '.join(map(str, line))} 0\n", name="A.CNF")
        holding = [sum(k * s[abs(k) - 1] > 0 for k in line) for s in configurations(3)]
        assert energies(model).tolist() == [1 - count % 2 for count in holding]


def test_chooks_json(read):
    problem = {"type": "ising", "terms": [{"w": 2, "ids": [0, 1]}, {"w": -0.5, "ids": [1, 2]}]}
    same(read(json.dumps({"problem": problem})), SAMPLES["chook"][1])
    with pytest.raises(ValueError, match="'hobo', but only 'ising'"):
        read(json.dumps({"problem": problem | {"type": "hobo"}}))


@pytest.mark.parametrize(
    ("text", "labels", "terms", "couplings"),
    [
        (
            "# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n0\t2\n2\t5\n",
            [0, 2, 5],
            [[0, 1], [1, 2]],
            1,
        ),
        ("% sym unweighted\n% 1 3 3\n3 1 1 99\n", [1, 2, 3], [[0, 2]], 1),
        ("% sym signed\n1 2 -1\n3 2 0.25 7\n", [1, 2, 3], [[0, 1], [1, 2]], [-1, 0.25]),
        ("# Nodes: 3 Edges: 1\n0 2\n", [0, 1, 2], [[0, 2]], 1),
        ("% bip unweighted\n1 1\n", [("left", 1), ("right", 1)], [[0, 1]], 1),
        ("a b {'weight': 2, 'c': 'x y'}\nb 007 {}\n", ["a", "b", "007"], [[0, 1], [1, 2]], [2, 1]),
        ('Source,Target,Weight\n"Doe, J",New York,0.5\n', ["Doe, J", "New York"], [[0, 1]], 0.5),
    ],
)
def test_edge_lists_that_declare_themselves(read, text, labels, terms, couplings):
    same(read(text), cme.Model(terms, couplings, labels=labels))


def test_edge_lists_from_networkx(tmp_path):
    graph = nx.les_miserables_graph()
    nx.write_edgelist(graph, tmp_path / "graph.gz")
    back = cme.to_networkx(cme.read(tmp_path / "graph.gz"))
    assert nx.utils.edges_equal(back.edges(data="weight"), graph.edges(data="weight"))


def test_self_loops_are_dropped_and_their_spins_kept(read):
    with pytest.warns(UserWarning, match="2 self-loops"):
        same(read("a b\nc c\na a\n", "edges"), cme.Model([[0, 1]], labels=["a", "b", "c"]))


@pytest.mark.parametrize("format", ["terms", "chook", "gset", "hmetis", "edges"])
def test_bare_rows_are_refused_with_the_formats(read, format):
    with pytest.raises(ValueError, match=f"--format: .*'{format}' \\(.*from_table") as raised:
        read(SAMPLES[format][0])
    assert "'dimacs'" not in str(raised.value)


def test_names_and_headers_that_leave_no_doubt(read):
    for format, name in [("dimacs", "x"), ("hif", "x"), ("hmetis", "X.HGR"), ("edges", "x.edges")]:
        same(read(SAMPLES[format][0], name=name), SAMPLES[format][1])
    same(read("i,j,J\n0,1,2\n"), cme.Model([[0, 1]], 2))


@pytest.mark.parametrize(
    ("format", "text", "words"),
    [
        ("dimacs", "p cnf 2 2\n1 0\n2 -1", "line 3: this clause has no closing 0"),
        ("dimacs", "p cnf 2 2\n1 0\n", "line 1: the header declares 2 .* has 1"),
        ("dimacs", "p cnf 2 1\n1 0\n2 0\n", "line 1: the header declares 1 .* has 2"),
        ("dimacs", "p cnf 2 1\n1 3 0\n", "line 2: a literal must be .* from -2 to 2, not 3"),
        (
            "dimacs",
            "p cnf 20 1\n1 1_0 0\n",
            "line 2: a literal must be a whole number .* not '1_0'",
        ),
        ("dimacs", "p cnf 2 2\n1\nx2 0\n", "line 2: this clause has no closing 0"),
        ("dimacs", "p wcnf 2 1\n5 1 0\n", "cannot hold weighted clauses"),
        ("dimacs", "1 2 0\n", "no header 'p cnf"),
        ("terms", "0 1 1\n0 two 1\n", "line 2: a spin must be a whole number .* not 'two'"),
        ("terms", "0 l 1\n0 2 1\n", "line 1: a spin must be a whole number"),
        ("terms", "0 1 nan\n", "line 1: the coupling must be a finite number"),
        ("terms", "0 1 1e999\n", "line 1: the coupling must be a finite number"),
        ("terms", "0 -1 1\n", "line 1: a spin must be .* from 0"),
        ("terms", "0 99999999999 1\n", "line 1: a spin must be .* from 0"),
        ("terms", "i,j,J\n0,1,\n", "line 2: this row has a cell too few"),
        ("terms", "0;1;1.234\n1;2;0,5\n", "line 2: .* thousands separator"),
        ("terms", "0\t1\t1,234\n", "line 1: .* thousands separator"),
        ("terms", "0 1 1\n1 2 1\n2 3 1\n3 4", "line 4: .* cut off"),
        ("terms", "", "is empty"),
        ("terms", "i j J\n0 5 6 0.5\n", "line 2: this row has a cell too few or too many"),
        ("terms", "0,1,1\n#N/A,2,0.7\n", "line 2: a spin .* not '#N/A'"),
        ("terms", "0;1;1\u00a0250,5\n", "line 1: the coupling must be"),
        ("terms", " \n", "no rows"),
        ("terms", "i,j,k\n0,1,2\n", "which its 'weight'"),
        ("terms", "i,j,third,J\n0,1,2,0.5\n", "which columns hold a term's spins"),
        ("terms", "0,1,2\n1,2,0.5\n2,3,1.5\n", "line 1: .* number the columns; header=True"),
        ("terms", "0 1 1e200\n", ": couplings must be finite and at most"),
        ("edges", "from to\n1 5 6\n", "line 2: this row has too many columns"),
        ("edges", "1 2 {}\n2 3 {'weight':", "line 2: .* attributes in braces"),
        ("edges", "Evelyn Jefferson E1 {}\n", "line 1: this row has too many columns"),
        ("edges", "(0, 1)\n(1, 2)\n", "line 1: the node '.0' looks like"),
        ("edges", "%%MatrixMarket matrix\n4 4 1\n2 1\n", "use format 'mtx'"),
        ("gset", "3 2\n1 2 1\n", "line 1: the header declares 2 edges"),
        ("gset", "3 1\n0 2 1\n", "line 2: a node must be .* from 1 to 3"),
        ("gset", "3 1\n1 2\n", "line 2: expected a row 'i j w'"),
        ("hmetis", "1 3 7\n1 2\n", "line 1: expected the header"),
        ("hmetis", "1 3\n1 2\n2 3\n", "line 1: the header declares 1 rows"),
        ("hmetis", "1 3 10\n1 2\n5\n", "line 1: the header declares 4 rows"),
        ("edges", "1 2\n1 3 0.5\n", "line 2: .* hold a weight.*columns"),
        ("edges", "% sym unweighted\n% 2 3 3\n1 2\n", "line 2: the header declares 2 edges"),
        ("edges", "# Nodes: 3 Edges: 5\n1 2\n", "line 1: the header declares 5 edges"),
        ("edges", "source,target,weight\na,b,\n", "line 2: the weight must be"),
        ("edges", "source,target\na,b\nc\n", "line 3: a node is missing"),
        ("hif", '{"incidences":\n[', "line 2: the JSON is cut off"),
        ("hif", '{"nodes": [{"node": 1}], "incidences": [{"edge": 0, "node": "1"}]}', "spelt much"),
        ("hif", "{}", "with the fields ..incidences"),
        ("hif", '{"incidences": [], "x": 1}', "unknown field 'x'"),
        ("hif", '{"incidences": [], "network-type": "x"}', "undirected or directed"),
        ("hif", '{"incidences": [], "metadata": []}', "dict as 'metadata'"),
        ("hif", '{"incidences": [{"edge": 1}]}', r"incidences\[0\] must be .* 'node'"),
        ("hif", '{"incidences": [{"edge": 1, "node": true}]}', "str or int"),
        ("hif", '{"incidences": [], "edges": [{"edge": 1, "weight": NaN}]}', "finite number"),
        ("hif", '{"incidences": [], "metadata": ' + "[" * 10**5, "damaged .maximum recursion"),
        ("terms", gzip.compress(b"0 1 1\n" * 99, mtime=0)[:-9], "cut off, damaged"),
        ("terms", "0 1 1\n".encode("utf-16")[:-1], "binary data"),
        ("terms", b"PK\x03\x04\x00 binary data", "this is binary data"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_faults_name_the_file_the_line_and_the_cause(read, format, text, words):
    with pytest.raises(ValueError, match=f"instance.*{words}"):
        read(text, format)


def test_a_missing_file_is_both_kinds_of_error(tmp_path):
    with pytest.raises(ValueError, match=r"cannot read .*nothing") as raised:
        cme.read(tmp_path / "nothing")
    assert isinstance(raised.value, FileNotFoundError)


def test_the_limits_on_size(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    monkeypatch.setattr(limits, "MAX_DECOMPRESSED_BYTES", 5000)
    with pytest.raises(ValueError, match="more than the limit of 1 kB"):
        read(b" " * 1001)
    with pytest.raises(ValueError, match="more than the limit of 5 kB"):
        read(gzip.compress(b" " * 5001, mtime=0))


LABELS = st.integers() | st.text(max_size=3)


@given(
    model=models(),
    name=st.sampled_from(["m.terms", "m.hif", "m.json.gz", "m.terms.xz"]),
    data=st.data(),
)
def test_writing_then_reading_keeps_terms(tmp_path_factory, model, name, data):
    labels = data.draw(
        st.none() | st.lists(LABELS, min_size=model.n, max_size=model.n, unique=True)
    )
    model = cme.Model(model.terms, model.couplings, model.fields, offset=-0.1, labels=labels)
    cme.write(model, path := tmp_path_factory.getbasetemp() / name)
    same(cme.read(path), model)


@given(model=models(), empty=st.integers(0, 2))
def test_writing_then_reading_keeps_formulas(tmp_path_factory, model, empty):
    couplings, fields = (np.round(2 * values) / 2 for values in (model.couplings, model.fields))
    offset = np.abs(couplings).sum() + np.abs(fields).sum() + empty
    labels = [(spin, "x") for spin in range(model.n)]
    model = cme.Model(model.terms, couplings, fields, model.clauses, offset=offset, labels=labels)
    cme.write(model, path := tmp_path_factory.getbasetemp() / "m.cnf.bz2")
    same(cme.read(path), model)


@pytest.mark.parametrize(
    ("model", "name", "words"),
    [
        (cme.Model([[0, 1]]), "m.cnf", "only clauses and XOR lines"),
        (cme.Model(clauses=[[1]]), "m.terms", "cannot hold this model's clauses"),
        (cme.Model(clauses=[[1]]), "m.hif", "cannot hold this model's clauses"),
        (cme.Model(labels=[(1, 2)]), "m.hif", "strings and integers"),
        (cme.Model(), "m.txt", "format in which to write m.txt must be one of"),
    ],
)
def test_a_refused_write_leaves_the_old_file(tmp_path, model, name, words):
    (tmp_path / name).write_text("precious")
    with pytest.raises(ValueError, match=words):
        cme.write(model, tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize("format", formats.FORMATS)
def test_random_damage_gives_a_model_or_a_value_error(read, format):
    rng, outcomes, clean = random.Random(format), set(), []
    for case in json.loads((REFERENCE / "files.json").read_text()).values():
        with contextlib.suppress(ValueError, UserWarning):
            read(case["text"], format)
            clean.append(case["text"])
    clean += [SAMPLES[format][0]] if format in SAMPLES else ["2 1\n1 2 1\n"]
    pieces = [
        *"0123 ,;\t\n\"'{}[]-.e%#x",
        "\0",
        "é",
        "²",
        "nan",
        "9" * 30,
        "1e400",
        "null",
        'sep="\n',
    ]
    for _ in range(150):
        data = bytearray(rng.choice(clean).encode())
        for _ in range(rng.randint(0, 3)):
            place = rng.randrange(len(data) + 1)
            data[place : place + rng.choice([0, 0, 1, 3, 999])] = rng.choice([*pieces, ""]).encode()
        try:
            with warnings.catch_warnings(action="ignore"):
                outcomes.add(type(read(bytes(data), rng.choice([format, format, None]))))
        except ValueError as error:
            outcomes.add(type(error))
            assert "instance" in str(error), data  # noqa: PT017
    assert outcomes == {cme.Model, ValueError}


def test_a_column_called_j_beside_names_is_a_weight(read):
    assert read("source,target,J\na,b,1\nb,c,-1\n").couplings.tolist() == [1, -1]


@pytest.mark.parametrize("line", [2, 41, 70_000])
@pytest.mark.parametrize("fault", ["0 x 1", "0 -1 1", "0 1 nan"])
def test_a_fault_deep_in_a_file_has_its_own_line(read, line, fault):
    rows = ["0 1 1.5"] * 70_000
    rows[line - 1] = fault
    with pytest.raises(ValueError, match=f"line {line}: "):
        read("\n".join(rows), "terms")


@pytest.mark.parametrize("text", ["1 2 0.5\n2 3 1.5\n", "0 9 0.5\n9 3 1.5\n"])
def test_spins_in_no_term_are_refused_until_a_comment_keeps_them(read, text):
    with pytest.raises(ValueError, match="spins count from 0") as raised:
        read(text, "terms")
    comment = str(raised.value).split("'")[-2]
    assert read(f"{comment}\n{text}").n == 1 + max(map(int, text.split()[1::3]))


def test_a_model_records_its_files_name_and_not_the_folder(read):
    origin = read("a b\n", name="ward.edges", weight=None)._origin
    assert origin == {"file": "ward.edges", "format": "edges", "weight": None}


def test_hif_has_each_coupling_where_the_standard_and_xgi_look(tmp_path):
    cme.write(cme.Model({("a", "b", "c"): 2.5}), tmp_path / "a.hif")
    [edge] = json.loads((tmp_path / "a.hif").read_text())["edges"]
    assert edge["weight"] == edge["attrs"]["weight"] == 2.5


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_names_in_the_encodings_of_excel(read, encoding):
    names = ["yew\u2019s", "génépi", "\u0153illet"]
    assert read("from,to\n{0},{1}\n{1},{2}\n".format(*names).encode(encoding)).labels == names
