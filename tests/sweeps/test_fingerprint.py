"""Code is known by its syntax tree, a module by all that it holds, and both in every Python."""

import ast
import importlib
import linecache
import shutil
import sys
import types

import cme_rs as cme
import pytest
import stored_sweeps
from cme_rs._sweeps import code, fingerprint
from helpers import TESTS, python

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*another version of cme_rs")
FIXTURES = TESTS / "fixtures"


def files_in(store):
    return {path: path.stat().st_mtime_ns for path in store.iterdir()}


def test_a_version_2_store_resumes_without_a_word_in_every_python(tmp_path):
    store = shutil.copytree(FIXTURES / "version-2-store", tmp_path / "store")
    before = files_in(store)
    assert stored_sweeps.everything(store)["value"].to_list() == [9, 21]
    assert files_in(store) == before


def cell(source, monkeypatch):
    """What a notebook's cell defines: linecache has its source, and each statement runs alone."""
    name, namespace = f"<cell {fingerprint.digest(source)}>", {"__name__": "__main__"}
    monkeypatch.setitem(linecache.cache, name, (len(source), None, source.splitlines(True), name))
    for statement in ast.parse(source).body:
        exec(compile(ast.Module([statement], []), name, "exec"), namespace)
    return namespace["f"]


@pytest.mark.parametrize(
    "source",
    [
        "def f(x): return scale_of(lab) * x",
        "def f(x): return getattr(lab, 'sc' + 'ale') * x",
        "def f(x, module=lab): return scale_of(module) * x",
        "modules = {'a': lab}\ndef f(x): return scale_of(modules['a']) * x",
        "class C:\n module = lab\ndef f(x): return scale_of(C.module) * x",
        "import functools\nf = functools.partial(lambda m, x: scale_of(m) * x, lab)",
    ],
)
def test_a_module_is_watched_however_it_is_reached(tmp_path, monkeypatch, source):
    monkeypatch.setitem(sys.modules, "lab", lab := types.ModuleType("lab"))
    lab.scale = 2
    f = cell(f"import lab\ndef scale_of(module): return module.scale\n{source}", monkeypatch)
    for _ in range(2):
        assert cme.sweep(f, {"x": [1]}, store=tmp_path)["value"].to_list() == [2]
    lab.scale = 3
    with pytest.raises(ValueError, match="differs"):
        cme.sweep(f, {"x": [1]}, store=tmp_path)


def test_a_notebook_has_source_and_its_layout_is_no_change(monkeypatch):
    first = cell("import math\ndef f(x): return math.sin(x)", monkeypatch)
    second = cell(
        'import math\n\ndef f(x: int):\n "Why."\n return (math.sin(x))  # So.', monkeypatch
    )
    assert code.syntax(first) == code.syntax(second) is not None


def timed_cell(source):
    """What a cell defines under `%%time`, which compiles it whole and keeps no source."""
    exec(compile(source, "<timed exec>", "exec"), namespace := {"__name__": "__main__"})
    return namespace["f"]


TIMED = """
import math
def g(x, a=1, b=0): return a * x + b
def f(x):
    try:
        return sum(math.floor(k) for k in range(x)) if math.sqrt(x) > 1 else g(x, a=2)
    except ValueError:
        return 0
"""


@pytest.mark.parametrize(
    "edit", [("a=2", "b=2"), ("> 1", ">= 1"), ("floor", "ceil"), ("n 0", "n 0.0")]
)
def test_timing_a_cell_is_no_change_but_editing_it_is(tmp_path, monkeypatch, edit):
    plain, timed = cell(TIMED, monkeypatch), timed_cell(TIMED)
    for name, functions in {"a": (plain, timed), "b": (timed, plain)}.items():
        for function in functions:
            assert cme.sweep(function, {"x": [1]}, store=tmp_path / name)["value"][0] == 2
        with pytest.raises(ValueError, match="code differs"):
            cme.sweep(timed_cell(TIMED.replace(*edit)), {"x": [1]}, store=tmp_path / name)


@pytest.mark.parametrize(
    "source",
    [
        "def f():\n import pack.scale\n return pack.scale.K",
        "def f():\n from pack.scale import K\n return K",
        "def g():\n from pack import scale\n return scale.K\ndef f(): return g()",
        "def f():\n import math, pack.user\n return pack.user.k()",
    ],
)
def test_a_module_that_the_body_imports_is_watched(tmp_path, source):
    (tmp_path / "pack").mkdir()
    (tmp_path / "pack" / "user.py").write_text("def k():\n from .scale import K\n return K")
    (tmp_path / "job.py").write_text(source)
    script = f"""
        import sys, cme_rs as cme
        sys.path.insert(0, {str(tmp_path)!r})
        sys.dont_write_bytecode = True
        import job
        for k in (2, 2, 3):
            open(sys.path[0] + "/pack/scale.py", "w").write(f"K = {{k}}")
            for name in [name for name in sys.modules if name.startswith("pack")]:
                del sys.modules[name]
            for _ in range(2):
                try:
                    print(cme.sweep(job.f, {{}}, store=sys.path[0] + "/store")["value"][0])
                except ValueError as error:
                    print("stale" if "differs" in str(error) else error)
    """
    assert python(script).split() == ["2"] * 4 + ["stale"] * 2


def test_the_lambdas_of_one_line_are_told_apart():
    line = [lambda x: 2 * x + 1, lambda x: 2 * x + 5, lambda: lambda: 1, lambda: 2, lambda: 2.0]
    trees = [code.syntax(function) for function in [*line, line[2]()]]
    assert len(set(trees) - {None}) == 6


def test_code_without_source_is_told_apart():
    script = """
        from cme_rs._sweeps.fingerprint import of_value
        line = "lambda x: 2 * x + 1, lambda x: 2 * x + 5, lambda x: 2.0 * x + 1"
        typed = lambda x: 2 * x + 1, lambda x: 2 * x + 5
        print(len(set(map(of_value, eval(line)))), len(set(map(of_value, typed))))
    """
    assert python(script).split() == ["3", "2"]


def test_a_file_edited_after_its_import_is_not_taken_for_the_code(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (path := tmp_path / "edited_job.py").write_text("def f(x): return x\n")
    job = importlib.import_module("edited_job")
    path.write_text("def f(x): return 10 * x\n")
    cme.sweep(job.f, {"x": [1]}, store=tmp_path / "store")
    assert code.syntax(importlib.reload(job).f) is not None
    with pytest.raises(ValueError, match="code differs"):
        cme.sweep(job.f, {"x": [1]}, store=tmp_path / "store")


def test_our_own_functions_are_known_by_name_alone(monkeypatch):
    from cme_rs._cli.sweep.point import _point

    before = fingerprint.of_function(_point)
    monkeypatch.setattr(_point, "__code__", (lambda method, more=None: None).__code__)
    assert fingerprint.of_function(_point) == before
