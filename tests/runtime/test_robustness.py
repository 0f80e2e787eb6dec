"""Bad arguments, Ctrl-C, threads, forks and caps on memory."""

import math
import sys
from concurrent.futures import ThreadPoolExecutor

import cme_rs as cme
import numpy as np
import pytest
from helpers import python

MODEL, RULE = cme.Model([[0, 1, 2]]), cme.Glauber(1)
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads the kernel's own files")


def cases(function, good, bad):
    return [(function, good, name, value) for name, values in bad.items() for value in values]


RUN = {
    "model": [None, [[0, 1]]],
    "rule": [1.5, cme.Glauber],
    "times": [[2, 1], [-1], [], [math.nan], [math.inf], [[1]], "soon", None],
    "initial": [1.5, math.nan, [1, 1], "up", np.ones((3, 1))],
    "pinned": [[3], [-1], [0.5], [[0]], [True], [0, 1, 0], "a", [[0], [1, 2]]],
    "threads": [0, 1.5, 10**6, True],
}
BAD = [
    *cases(
        cme.Model,
        {"terms": [[0, 1]], "n": 2},
        {
            "terms": [
                [[0, 2]],
                [[-1, 0]],
                [[0.5, 1]],
                [0, 1],
                [["a", "b"]],
                3,
                [[[0]]],
                [[2**70]],
                np.zeros((1, 1, 1)),
            ],
            "couplings": [math.nan, math.inf, [1, 2], "1", None, 1j, 1e200],
            "fields": [math.nan, [1, 2, 3], [[1, 2]]],
            "clauses": [[[0]], [[3]], [[-(2**63)]], [1]],
            "n": [-1, 2.5, 10**10, "2"],
            "offset": [math.inf],
            "labels": [["a"], ["a", "a"], [[], []]],
        },
    ),
    *cases(MODEL.energy, {}, {"spins": [[1, 1], [1, 0, 1], None]}),
    *cases(
        cme.Glauber,
        {"temperature": 1},
        {"temperature": [-1, math.nan, "hot", None, 10**400], "rate": [-1, math.inf]},
    ),
    *cases(cme.FocusedMetropolis, {}, {"eta": [-0.1, 1.1]}),
    *cases(cme.SIS, {"infection": 1}, {"infection": [-1], "recovery": [math.nan]}),
    *cases(cme.CustomRate, {}, {"function": [3]}),
    *cases(
        cme.solve,
        {"model": MODEL, "rule": RULE, "times": [1]},
        RUN | {"method": ["kmc", "CME", 1], "tol": [0, 1, math.nan]},
    ),
    *cases(
        cme.simulate,
        {"model": MODEL, "rule": RULE, "times": [1]},
        RUN | {"replicas": [0, 2.5, 10**12], "seed": [-1, 0.5, "1"]},
    ),
    *cases(
        cme.random_regular,
        {"n": 9},
        {"n": [-3, 10**12], "p": [1, 2.5], "degree": [-1], "seed": [-1]},
    ),
    *cases(
        cme.quench,
        {"model": MODEL, "temperatures": 1, "times": 1},
        {"temperatures": [[], [-1]], "methods": [[], "x"], "rule": [RULE]},
    ),
    *cases(
        cme.relax,
        {"model": MODEL, "temperatures": 1, "methods": "cme"},
        {"methods": ["kmc"], "threshold": [-1], "max_time": [math.inf]},
    ),
    *cases(
        cme.pinning,
        {"model": MODEL, "fractions": 0, "temperature": 1},
        {"fractions": [1.5], "target": [2]},
    ),
    *cases(
        cme.belief_propagation,
        {"model": MODEL, "temperature": 1},
        {"temperature": [0], "damping": [1]},
    ),
    *cases(cme.transitions, {}, {"p": [1], "degree": [2.5], "population": [1]}),
    *cases(
        cme.sweep,
        {"function": dict, "grid": {}},
        {"function": [1], "grid": [[1], {"a": 1}], "seeds": [0, []], "executor": [4]},
    ),
    *cases(cme.read, {"path": __file__}, {"path": [None, 0], "format": ["csv"]}),
]


@pytest.mark.parametrize(
    ("function", "good", "name", "value"), BAD, ids=lambda x: getattr(x, "__name__", repr(x)[:24])
)
def test_a_bad_argument_is_named(function, good, name, value):
    with pytest.raises(ValueError, match=rf"\b{name}\b"):
        function(**good | {name: value})


def test_ctrl_c_ends_every_long_call():
    """Each would run for minutes or more, so a lost signal shows as a time-out."""
    printed = python("""
        import os, signal, threading, cme_rs as cme
        planted, rule = cme.planted(30_000, temperature=0.8, seed=1), cme.Glauber(0.8)
        hard, focused = cme.random_ksat(500, alpha=6, seed=1), cme.FocusedMetropolis(0.5)
        calls = [
            lambda: cme.solve(planted, rule, [1e9], "cme"),
            lambda: cme.solve(cme.planted(3000, temperature=0.8, seed=1), rule, [1e9], "star"),
            lambda: cme.solve(cme.random_regular(21, seed=1), rule, [1e9], "exact"),
            lambda: cme.simulate(planted, cme.Glauber(2), [1e9]),
            lambda: cme.simulate(planted, cme.Glauber(2), [1e9], 1),
            lambda: cme.simulate(cme.random_regular(999, seed=1), cme.Glauber(0.5), [1e18], 1),
            lambda: cme.simulate(hard, focused, [1e12], 1),
            lambda: cme.relax(planted, 0.8, "cme", threshold=0, max_time=1e12),
            lambda: cme.belief_propagation(hard, 0.1, tol=0, max_iterations=10**12),
            lambda: cme.transitions(population=10**6),
            lambda: cme.sweep(lambda x: cme.solve(planted, rule, [1e9], "cme"), {"x": range(99)}),
        ]
        for call in calls:
            threading.Timer(0.25, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                print(call())
            except KeyboardInterrupt:
                print("interrupted")
    """)
    assert printed.split() == ["interrupted"] * 11


def test_calls_work_from_several_threads_at_once():
    model = cme.planted(900, temperature=1, seed=1)
    start = cme.solve(model, RULE, [1], "cme").state

    def work(seed):
        theory = cme.solve(model, RULE, [1 + seed], initial=start)
        return theory.table.row(0), cme.simulate(model, RULE, [1], 50, seed).table.row(0)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(8))) == list(map(work, range(8)))


@linux_only
def test_calls_work_in_a_forked_child(tmp_path):
    printed = python(f"""
        import multiprocessing, os, polars as pl, cme_rs as cme
        from concurrent.futures import ProcessPoolExecutor

        def work(name):
            path = os.path.join({str(tmp_path)!r}, name)
            cme.write(cme.planted(900, temperature=1, seed=1), path + ".terms")
            model = cme.read(path + ".terms")
            cme.solve(model, cme.Glauber(1), [1], "cme").save(path)
            quench = lambda t: cme.quench(model, t, range(40), replicas=9, seed=1)
            start = {{"I": [0]}}
            cme.simulate(cme.lattice(9), cme.SIR(2), [5], initial=start, events=True).events
            tables = [cme.sweep(quench, {{"t": [1, 2]}}, store=path + "s") for _ in range(2)]
            assert cme.load(path + "s").height == tables[1].height
            return cme.load(path), tables[1]

        def long(x):
            return {{"rows": list(range(70_000)), "word": "a"}}

        result, table = work("parent")
        pl.read_parquet(os.path.join({str(tmp_path)!r}, "parent")).group_by("time").len()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            theirs = pool.apply_async(work, ["child"]).get(60)
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            assert cme.sweep(long, {{"x": [1]}}, executor=pool).height == 70_000
        print(theirs[0].table.equals(result.table), theirs[1].equals(table))
    """)
    assert printed.split() == ["True", "True"]


@linux_only
@pytest.mark.parametrize(("cap", "used"), [("RLIMIT_AS", "VmSize"), ("RLIMIT_DATA", "VmData")])
def test_what_cannot_fit_under_ulimit_is_refused_with_its_size(tmp_path, cap, used):
    (tmp_path / "huge.cnf").write_text("p cnf 900000000 0\n")
    printed = python(f"""
        import gzip, resource, numpy as np, cme_rs as cme
        model, rule = cme.planted(99_999, temperature=1, seed=1), cme.Glauber(1)
        bomb = {str(tmp_path / "bomb.gz")!r}
        open(bomb, "wb").write(gzip.compress(b" " * 2**24) * 200)
        status = dict(line.split(":") for line in open("/proc/self/status"))
        limit = 1024 * int(status[{used!r}].split()[0]) + 700 * 2**20
        resource.setrlimit(resource.{cap}, (limit, limit))
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
        for call in [
            lambda: cme.solve(model, rule, [1], "star", threads=2),
            lambda: cme.solve(model, rule, np.arange(2000), "cme", local=True, threads=2),
            lambda: cme.solve(cme.Model(n=24), rule, [1], "exact", threads=2),
            lambda: cme.simulate(model, rule, [1], 10**6, threads=2),
            lambda: cme.random_regular(30_000_000),
            lambda: cme.Model([[0, 10**8]]),
            lambda: cme.read({str(tmp_path / "huge.cnf")!r}),
            lambda: cme.read(bomb),
        ]:
            try:
                print(call())
            except ValueError as error:
                print(error)
        print(cme.solve(model, rule, [0], "cme", threads=2).table["magnetization"][0])
    """)
    *refusals, fitting = printed.splitlines()
    assert len(refusals) == 8
    assert all("needs about" in line and "B is available" in line for line in refusals)
    assert fitting == "1.0"


def test_importing_loads_nothing_heavy():
    loaded = python("import sys, cme_rs, cme_rs._cli; print(*sys.modules)").split()
    heavy = {"matplotlib", "networkx", "distributed", "tqdm", "arro3", "scipy", "pandas", "pyarrow"}
    assert heavy & set(loaded) == set()
