"""Sweeps: stores, failures, kills and executors."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cme_rs as cme
import numpy as np
import polars as pl
import pytest
from cme_rs._runtime.job import default_threads

GRID = {"temperature": np.array([1.0, 2.0, 3.0])}


def point(temperature, seed, n=30):
    # The first process to come here after a test has left the file dies, as a lost node would.
    fuse = Path(os.environ.get("CME_TEST_FUSE", "no such file"))
    if (temperature, seed) == (2.0, 1) and fuse.exists():
        fuse.unlink()
        os.kill(os.getpid(), signal.SIGKILL)
    return cme.simulate(cme.random_regular(n, seed=seed), cme.Glauber(temperature), [1, 2], 8, seed)


def test_the_table_is_tidy():
    table = cme.sweep(point, GRID, seeds=[5, 7], settings={"n": 60})
    assert table.columns[:3] == ["temperature", "seed", "time"]
    assert table["failure"].null_count() == table.height == 12
    rows = table.filter(temperature=2.0, seed=7).drop("temperature", "seed", "failure")
    assert rows.equals(point(2.0, 7, 60).table)
    plain = cme.sweep(lambda a, b: {"sum": a + len(b)}, {"a": range(2), "b": ["x", "yy"]})
    assert plain.rows() == [
        (0, "x", 1, None),
        (0, "yy", 2, None),
        (1, "x", 2, None),
        (1, "yy", 3, None),
    ]


def test_a_failing_point_costs_no_other_and_is_tried_again(tmp_path):
    calls, broken = [], [2]

    def fragile(x):
        calls.append(x)
        return {"inverse": 1 / (x not in broken) / x}

    with pytest.warns(UserWarning, match="1 points failed"):
        table = cme.sweep(fragile, {"x": [1, 2, 4]}, store=tmp_path)
    assert table["inverse"].to_list() == [1, None, 0.25]
    assert table["failure"][1].startswith("ZeroDivisionError")
    broken.clear()
    mended = cme.sweep(fragile, {"x": [1, 2, 4, 5]}, store=tmp_path, stale="keep")
    assert mended["inverse"].to_list() == [1, 0.5, 0.25, 0.2]
    assert calls == [1, 2, 4, 2, 5]


def test_a_store_with_other_settings_is_refused(tmp_path):
    def energy_of(model):
        return lambda x, scale: {"y": x * scale * model.energy([1, 1])}

    first, other = energy_of(cme.Model([[0, 1]])), energy_of(cme.Model([[0, 1]], 2))
    cme.sweep(first, {"x": [1]}, settings={"scale": 1}, store=tmp_path)
    with pytest.raises(ValueError, match=r"stale.*'scale'"):
        cme.sweep(first, {"x": [1]}, settings={"scale": 2}, store=tmp_path)
    with pytest.raises(ValueError, match=r"stale.*function"):
        cme.sweep(other, {"x": [1]}, settings={"scale": 1}, store=tmp_path)
    with pytest.raises(ValueError, match=r"stale.*parameters"):
        cme.sweep(first, {"x": [1]}, 2, settings={"scale": 1}, store=tmp_path)


def test_a_store_tells_lambdas_apart_and_notices_changed_lists(tmp_path):
    offsets = [0]

    def value(rule):
        return {"y": rule(2, 1) + offsets[0]}

    grid = {"rule": [lambda a, b: a - b, lambda a, b: a + b]}
    for _ in range(2):
        assert cme.sweep(value, grid, store=tmp_path)["y"].to_list() == [1, 3]
    swapped = {"rule": [lambda a, b: a - b, lambda a, b: b - a]}
    assert cme.sweep(value, swapped, store=tmp_path)["y"].to_list() == [1, -1]
    offsets[0] = 5
    with pytest.raises(ValueError, match=r"'offsets' \(a list or dict"):
        cme.sweep(value, grid, store=tmp_path)


def test_a_damaged_point_is_run_again(tmp_path):
    table = cme.sweep(point, GRID, 1, store=tmp_path)
    damaged = next(tmp_path.glob("*.parquet"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    with pytest.warns(UserWarning, match="run again"):
        assert cme.sweep(point, GRID, 1, store=tmp_path).equals(table)


@pytest.mark.parametrize("height", [3, 200])
def test_long_and_short_columns_join_alike(tmp_path, height):
    """Long columns are held as arrays, and short ones as lists."""

    def point(x):
        rows = np.arange(height if x < 3 else 2)
        mixed = rows if x == 1 else rows + 0.5
        some = {"text": ["a"] * len(rows), "narrow": pl.Series(rows, dtype=pl.Int8, strict=False)}
        return {"mixed": mixed, "flag": x > 1, "long": [2**70] * len(rows)} | (
            some if x > 1 else {}
        )

    expected = [
        (x, k + 0.5 * (x > 1), x > 1, 2**70, *(("a", k if k < 128 else None), (None, None))[x < 2])
        for x in (1, 2, 3.5)
        for k in range(height if x < 3 else 2)
    ]
    tables = [cme.sweep(point, {"x": [1, 2, 3.5]}, store=tmp_path) for _ in range(2)]
    for table in (*tables, cme.load(tmp_path)):
        assert table.drop("failure").rows() == expected
        assert table.dtypes[:3] + table.dtypes[4:6] == [
            *(pl.Float64, pl.Float64, pl.Boolean, pl.String, pl.Int64)
        ]


def test_an_array_that_the_function_fills_again_is_copied():
    values = np.zeros(100)

    def point(x):
        values[:] = x
        return values

    assert cme.sweep(point, {"x": [1, 2]})["value"].sum() == 300


@pytest.mark.parametrize(
    "arguments", [({"x": range(10**10)},), ({"x": range(10**30)},), ({}, range(10**10))]
)
def test_a_grid_too_large_to_list_is_refused(arguments):
    with pytest.raises(ValueError, match="of memory"):
        cme.sweep(point, *arguments)


def test_a_killed_sweep_resumes_without_redoing_or_losing_a_point(tmp_path):
    (fuse := tmp_path / "fuse").touch()
    code = (
        f"import cme_rs, test_sweep as t; cme_rs.sweep(t.point, t.GRID, 2, store={str(tmp_path)!r})"
    )
    environment = os.environ | {"CME_TEST_FUSE": str(fuse), "PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.run([sys.executable, "-c", code], env=environment).returncode == -9
    finished = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.parquet")}
    assert len(finished) == 3
    assert cme.sweep(point, GRID, 2, store=tmp_path).equals(cme.sweep(point, GRID, 2))
    assert finished == {path: path.stat().st_mtime_ns for path in finished}


def test_points_on_an_executor_get_one_thread(monkeypatch):
    monkeypatch.setenv("RAYON_NUM_THREADS", "3")
    with ThreadPoolExecutor(2) as pool:
        assert cme.sweep(point, GRID, 2, executor=pool).equals(cme.sweep(point, GRID, 2))
        threads = cme.sweep(lambda: {"threads": default_threads()}, {}, executor=pool)
    assert threads["threads"].to_list() == [1]
