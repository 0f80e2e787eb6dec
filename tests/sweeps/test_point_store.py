"""A store never hands back a stale point unasked, and never cries wolf."""

import dataclasses
import functools
import json
import random
import sys
import threading
import types
from pathlib import Path

import cme_rs as cme
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
import scipy.stats
from cme_rs._output import atomic
from cme_rs._sweeps import fingerprint
from helpers import python

pytestmark = pytest.mark.filterwarnings("error")
GRID = {"x": [1, 2]}


def defined(code, name="f"):
    """What a notebook's cell defines."""
    exec(code, namespace := {"__name__": "__main__", "nx": nx, "np": np})
    return namespace[name]


def echo(x, thing=None):
    return {"y": x}


@dataclasses.dataclass(frozen=True)
class Ramp:
    times: tuple
    values: tuple


# Each makes data that differs with k, in a way that its size and its repr do not show.
DATA = {
    "sparse array": lambda k: scipy.sparse.csr_array([[0, k], [k, 0]]),
    "sparse places": lambda k: scipy.sparse.coo_matrix(([1.0], ([0], [k])), (3, 3)),
    "sparse in a dict": lambda k: {"J": [scipy.sparse.lil_array([[0, k]])]},
    "directions": lambda k: (nx.Graph, nx.DiGraph)[k - 1]([(0, 1)]),
    "weights": lambda k: nx.MultiGraph([(0, 1, {"weight": k})]),
    "labels": lambda k: cme.Model([[0, 1]], labels=["a", "bc"[k - 1]]),
    "index": lambda k: pd.Series([0.5, 1.0], index=["a", "bc"[k - 1]]),
    "pandas' columns": lambda k: pd.DataFrame({"ab"[k - 1]: [1.0]}),
    "polars' columns": lambda k: pl.DataFrame({"ab"[k - 1]: [1.0]}),
    "mask": lambda k: np.ma.array([1.0, 1.0], mask=[k == 1, k == 2]),
    "dataclass": lambda k: Ramp((0, 1), (2.0, k)),
}


@pytest.mark.parametrize("make", DATA.values(), ids=DATA)
def test_other_data_in_settings_is_refused(tmp_path, make):
    for _ in range(2):
        cme.sweep(echo, GRID, settings={"thing": make(1)}, store=tmp_path)
    with pytest.raises(ValueError, match=r"stale.*'thing'"):
        cme.sweep(echo, {"x": [3]}, settings={"thing": make(2)}, store=tmp_path)


@pytest.mark.parametrize("make", DATA.values(), ids=DATA)
def test_other_data_that_the_function_reads_is_refused(tmp_path, make):
    def reading(thing):
        return lambda x: echo(x, thing)

    def through_a_helper(k):
        helper = reading(make(k))
        return lambda x: helper(x)

    for _ in range(2):
        cme.sweep(through_a_helper(1), GRID, store=tmp_path)
    with pytest.raises(ValueError, match=r"'helper'.* differs"):
        cme.sweep(through_a_helper(2), GRID, store=tmp_path)


def test_other_data_in_the_grid_is_another_point(tmp_path):
    make = DATA["sparse array"]
    for ks in ([1], [2], [1, 2]):
        grid = {"thing": [make(k) for k in ks]}
        table = cme.sweep(lambda thing: thing.max(), grid, store=tmp_path)
        assert table["value"].to_list() == ks


def test_grid_values_that_would_share_a_file_are_refused(tmp_path):
    twins = [defined(f"def f(): return {k}") for k in (1, 2)]
    with pytest.raises(ValueError, match="cannot tell apart"):
        cme.sweep(echo, {"x": [1], "thing": twins}, store=tmp_path)


def test_a_global_graph_is_known_by_its_edges_and_not_by_its_caches(tmp_path):
    f = defined("G = nx.path_graph(4)\ndef f(x): return {'y': x * len(G.edges) + G.degree[0]}")
    for _ in range(2):
        assert cme.sweep(f, GRID, store=tmp_path)["y"].to_list() == [4, 7]
    f.__globals__["G"].add_edge(1, 3)
    with pytest.raises(ValueError, match=r"'G'.* differs"):
        cme.sweep(f, {"x": [1, 2, 3]}, store=tmp_path)
    assert cme.sweep(f, {"x": [1, 2, 3]}, store=tmp_path, stale="keep")["y"].to_list() == [4, 7, 13]
    # The third point is of the new graph.
    assert cme.sweep(f, {"x": [3]}, store=tmp_path)["y"].to_list() == [13]


@pytest.mark.parametrize(
    "code",
    [
        "def f(x): return x + K",
        "def f(x): return sum(K * y for y in range(x))",
        "def g(x): return K if x < 1 else f(x - 1)\ndef f(x): return g(x)",
        "import functools\n@functools.cache\ndef f(x): return K",
        "import functools\ndef g(x): return K\n@functools.wraps(g)\ndef f(x): return g(x)",
        "class F:\n def __call__(self, x): return K\nf = F()",
        "class F:\n @property\n def k(self): return K\n def g(self): return self.k\nf = F().g",
        "class f:\n k = K",
        "f = np.vectorize(lambda x: x + K)",
        "f = np.random.default_rng(K)",
    ],
)
@pytest.mark.parametrize("wrap", [lambda f: f, lambda f: [cme.CustomRate(f) if callable(f) else f]])
def test_edited_code_in_settings_is_refused(tmp_path, code, wrap):
    def sweep(k, comment=""):
        thing = wrap(defined(comment + code.replace("K", str(k))))
        cme.sweep(echo, GRID, settings={"thing": thing}, store=tmp_path)

    sweep(2)
    sweep(2, "# A comment changes nothing.\n")
    with pytest.raises(ValueError, match="setting 'thing'"):
        sweep(3)


DATACLASS = "import dataclasses as d\n@d.dataclass\nclass C:\n "
# Each defines an X that differs with K, though not in its items, fields or bytecode.
DETAILS = {
    "InitVar": DATACLASS + "a: d.InitVar[int]\n def __post_init__(s, a): s.b = a\nX = C(K)",
    "attribute": DATACLASS + "a: int\nX = C(1)\nX.b = K",
    "special method": DATACLASS + "def __len__(s): return K\nX = C()",
    "vartype": "import dimod\nX = dimod.BinaryPolynomial({'ab': 2}, ['SPIN', 'BINARY'][K])",
    "factory": "import collections\nX = collections.defaultdict([int, list][K])",
    "namedtuple": "import collections\nX = collections.namedtuple('P', ['a b', 'b a'][K])(1, 2)",
    "list's attribute": "class L(list): pass\nX = L([1])\nX.unit, X.own = K, X",
    "float's attribute": "class F(float): pass\nX = F(1)\nX.unit = K",
    "mapping's type": "import collections\nX = [dict, collections.Counter][K](a=1)",
    "fields": "X = np.zeros(2, [(name, float) for name in ['ab', 'ba'][K]])",
    "order": "X = [dict.fromkeys(['ab', 'ba'][K], 1.0)]",
    "function's attribute": "def X(): return X.a\nX.a = K",
    "cached function's": "import functools\n@functools.cache\ndef X(): return X.a\nX.a = K",
    "arguments": "def f(a, b): return a - b\ndef g(b, a): return b - a\n"
    "X = [f, g][K]\nX.__qualname__ = 'X'",
    "keys": "X = nx.MultiGraph([(0, 1, 'ab'[K], {})])",
    "distribution": "import scipy.stats\nX = scipy.stats.norm(K, 1)",
}


@pytest.mark.parametrize("code", DETAILS.values(), ids=DETAILS)
@pytest.mark.parametrize("is_setting", [True, False])
def test_a_change_of_order_type_or_attribute_is_refused(tmp_path, code, is_setting):
    if "dimod" in code:
        pytest.importorskip("dimod")

    def sweep(k):
        f = defined(f"{code.replace('K', str(k))}\ndef f(x): return [x, X][0]")
        settings = {"thing": f.__globals__["X"]} if is_setting else {}
        cme.sweep(echo if is_setting else f, GRID, settings=settings, store=tmp_path)

    sweep(0)
    sweep(0)
    with pytest.raises(ValueError, match=r"('thing'|'X').* differs"):
        sweep(1)


@pytest.mark.parametrize("edit", ["def f(y, x): return y - x", "f.scale = 2"])
def test_the_functions_own_arguments_and_attributes_are_watched(tmp_path, edit):
    code, grid = "def f(x, y): return x - y\n", {"x": [1], "y": [2]}
    cme.sweep(defined(code), grid, store=tmp_path)
    with pytest.raises(ValueError, match=r"code differs"):
        cme.sweep(defined(code + edit), grid, store=tmp_path)


def test_what_an_object_caches_is_no_change(tmp_path):
    @dataclasses.dataclass
    class Lattice:
        side: int

        @functools.cached_property
        def n(self):
            return self.side**2

    def f(x, noise, lattice, graph):
        return noise.cdf(x) + lattice.n + graph.degree[0]

    settings = {"noise": scipy.stats.norm(0, 1), "lattice": Lattice(2)}
    settings["graph"] = nx.path_graph(2, nx.MultiDiGraph)
    for _ in range(2):
        cme.sweep(f, GRID, settings=settings, store=tmp_path)


@pytest.mark.parametrize("is_setting", [True, False])
def test_a_model_of_dimod_is_known_however_it_has_been_used(tmp_path, is_setting):
    dimod = pytest.importorskip("dimod")
    f = defined("def f(x, bqm=None): return (bqm or BQM).linear['a'] + len((bqm or BQM).adj)")

    def sweep(bqm):
        f.__globals__["BQM"] = None if is_setting else bqm
        cme.sweep(f, GRID, settings={"bqm": bqm} if is_setting else {}, store=tmp_path)

    used, new, other = (dimod.BQM({"a": 1}, {"ab": k}, 0, "SPIN") for k in (2, 2, 3))
    for bqm in (used, used, new):
        sweep(bqm)
    with pytest.raises(ValueError, match="differs"):
        sweep(other)


def test_an_objects_state_is_watched(tmp_path):
    for _ in range(2):
        cme.sweep(echo, GRID, settings={"thing": random.Random(1).random}, store=tmp_path)
    with pytest.raises(ValueError, match=r"'thing' differs"):
        cme.sweep(echo, GRID, settings={"thing": random.Random(2).random}, store=tmp_path)


def test_what_the_function_takes_from_the_users_module_is_watched(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "lab", lab := types.ModuleType("lab"))
    lab.scale, lab.unused = 2, threading.Lock()
    f = defined("import lab\ndef f(x): return {'y': lab.scale * x}")
    for _ in range(2):
        cme.sweep(f, GRID, store=tmp_path)
    lab.scale = 3
    with pytest.raises(ValueError, match=r"'lab'.* differs"):
        cme.sweep(f, GRID, store=tmp_path)


def test_what_has_no_content_is_refused(tmp_path):
    settings = {"thing": (x for x in range(3))}
    cme.sweep(echo, GRID, settings=settings, store=tmp_path)
    with pytest.raises(ValueError, match="setting 'thing' cannot be read"):
        cme.sweep(echo, GRID, settings=settings, store=tmp_path)


def test_digests_are_the_same_in_every_process():
    code = """
        import fractions, logging, pathlib, random, numpy as np, cme_rs as cme
        from cme_rs._sweeps import fingerprint
        class Lab:
            def __init__(self): self.names, self.own = {"a", "b", "c", "d"}, self
        def f(x): return x in {"u", "v", "w"} and Lab()
        things = [f, Lab(), random.shuffle, np.random.rand, np.tanh, cme.solve]
        things += [logging.getLogger("a")]
        things += [pathlib.Path("a"), fractions.Fraction(1, 3), cme.SIS(1), np.longdouble(2)]
        for found in map(fingerprint.of_value, things):
            print(found.whole if found.is_complete else "unknown")
    """
    first, second = (python(code, PYTHONHASHSEED=seed).split() for seed in "12")
    assert first == second
    assert len(set(first) - {"unknown"}) == 11


def test_equal_data_in_another_form_is_the_same():
    matrix = scipy.sparse.coo_array(([1.0, 2.0, 1.0], ([0, 1, 0], [1, 0, 1])))
    first = [matrix, {"a": 1, "b": (2.0, np.int8(3))}]
    second = (scipy.sparse.csc_array([[0, 2.0], [2.0, 0]]), {"a": np.float64(1), "b": [2, 3]})
    assert fingerprint.of_value(first) == fingerprint.of_value(second)


def test_points_of_another_version_are_warned_of(tmp_path, monkeypatch):
    cme.sweep(echo, {"x": [1]}, store=tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("cme_rs._core.VERSION", "9.9")
        with pytest.warns(UserWarning, match=rf"another version of cme_rs: {cme.__version__}"):
            cme.sweep(echo, GRID, store=tmp_path)
    cme.sweep(echo, {"x": [1]}, store=tmp_path)
    with pytest.warns(UserWarning, match=r"another version of cme_rs: 9\.9"):
        cme.sweep(echo, GRID, store=tmp_path)


def test_stale_points_are_refused_kept_or_computed_again(tmp_path):
    old, new = defined("def f(x): return x"), defined("def f(x): return 100 * x")

    def values(function, grid, **stale):
        return cme.sweep(function, {"x": grid}, store=tmp_path, **stale)["value"].to_list()

    values(old, [1, 2])
    with pytest.raises(ValueError, match=r"code differs.*stale='recompute'"):
        values(new, [1, 2, 3])
    assert cme.load(tmp_path).height == 2
    assert values(new, [1, 2, 3], stale="keep") == [1, 2, 300]
    # Keeping a point does not make it fresh.
    with pytest.raises(ValueError, match="code differs"):
        values(new, [1, 2, 3])
    assert values(new, [1, 2, 3], stale="recompute") == values(new, [1, 2, 3]) == [100, 200, 300]
    assert cme.load(tmp_path).rows() == [(1, 100, None), (2, 200, None), (3, 300, None)]
    with pytest.raises(ValueError, match="stale must be one of"):
        values(new, [1], stale="ignore")


def test_other_settings_can_take_over_a_store(tmp_path):
    f = defined("def f(x, k): return k * x")
    cme.sweep(f, GRID, settings={"k": 1}, store=tmp_path)
    for stale in ("recompute", "refuse"):
        table = cme.sweep(f, GRID, settings={"k": 3}, store=tmp_path, stale=stale)
        assert table["value"].to_list() == [3, 6]


@pytest.mark.parametrize(
    ("code", "grid", "settings"),
    [
        ("def f(x): return float(np.loadtxt(x))", {"x": ["ward/k.txt"]}, {}),
        ("def f(x): return int(x.read_text())", {}, {"x": Path("ward/k.txt")}),
        ("def f(x): return float(np.loadtxt(x['a'][0]))", {}, {"x": {"a": ["ward/k.txt"]}}),
        ("NAME = 'ward/k.txt'\ndef f(): return float(np.loadtxt(NAME))", {}, {}),
        ("def g(): return float(np.loadtxt('ward/k.txt'))\ndef f(): return g()", {}, {}),
    ],
)
def test_a_file_that_is_named_is_watched(tmp_path, monkeypatch, code, grid, settings):
    monkeypatch.chdir(tmp_path)
    Path("ward").mkdir()

    def value(content, **stale):
        Path("ward/k.txt").write_text(content)
        return cme.sweep(defined(code), grid, settings=settings, store="s", **stale)["value"][0]

    assert value("2") == value("2") == 2
    with pytest.raises(ValueError, match=r"the file 'k\.txt' differs"):
        value("3")
    assert value("3", stale="recompute") == 3
    assert "ward" not in Path("s/sweep.json").read_text()


def test_a_file_that_the_function_creates_is_no_change(tmp_path):
    def logged(x, log):
        return log.write_text(str(x))

    for _ in range(2):
        table = cme.sweep(logged, GRID, settings={"log": tmp_path / "log"}, store=tmp_path / "s")
    assert table.height == 2


def test_a_killed_sweeps_partial_file_is_cleared_and_a_live_one_is_not(tmp_path):
    (dead := tmp_path / ".point-1.parquet.0123456789ab.partial").write_text("half")
    with atomic.replacing(tmp_path / "live") as file:
        cme.sweep(echo, GRID, store=tmp_path)
        file.write(b"whole")
    assert (tmp_path / "live").read_text() == "whole"
    assert not dead.exists()


@pytest.mark.parametrize("damage", [3, {"a": 1}, {"a": ["b", 9]}])
def test_a_damaged_manifest_is_named(tmp_path, damage):
    cme.sweep(echo, GRID, store=tmp_path)
    path = tmp_path / "sweep.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"contents": damage}))
    with pytest.raises(ValueError, match=r"sweep\.json is damaged"):
        cme.sweep(echo, GRID, store=tmp_path)
