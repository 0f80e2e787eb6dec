"""The stores and checkpoints that 3fef22c wrote still open. Never write them again."""

import json
import shutil
from pathlib import Path

import cme_rs as cme
import numpy as np
import polars as pl
import pytest
import released_3fef22c as release
from helpers import TESTS, agrees, close

FIXTURES = TESTS / "fixtures" / "3fef22c"
TABLES, ENSEMBLES, DEFAULTS = (
    json.loads((FIXTURES / f"{name}.json").read_text())
    for name in ("tables", "ensembles", "defaults")
)

pytestmark = pytest.mark.filterwarnings("ignore:.*another version of cme_rs")


@pytest.fixture(autouse=True)
def _folder_with_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    release.write_inputs()


def copy_of(name):
    return shutil.copytree(FIXTURES / name, Path(name))


def as_recorded(table):
    return json.loads(json.dumps(table.to_dict(as_series=False), default=str))


def test_a_seed_gives_the_same_model():
    for call, fingerprint in ENSEMBLES.items():
        assert eval(call, vars(cme).copy())._fingerprint == fingerprint, call


@pytest.mark.parametrize("line", DEFAULTS)
def test_flags_that_are_left_out_mean_the_same(line):
    assert release.settings_of(line) == DEFAULTS[line]


@pytest.mark.parametrize("name", TABLES)
def test_a_store_opens_whole(name):
    def rows(columns):
        # A store has only an outline of a rule in its grid.
        names = sorted(columns.keys() - {"failure", "rule"})
        return sorted(json.dumps(row) for row in zip(*map(columns.get, names), strict=True))

    assert rows(as_recorded(cme.load(FIXTURES / f"store-{name}"))) == rows(TABLES[name])


@pytest.mark.parametrize("name", ["lambdas", "lambdas-3.15", "comprehensions", "module"])
def test_a_store_of_lambdas_opens_whole(name):
    table = cme.load(FIXTURES.parent / "3fef22c-stores" / name)
    assert sorted(table["value"]) == ([3] if name == "module" else [9, 21])


@pytest.mark.parametrize("name", release.COMMAND_SWEEPS)
def test_a_sweep_of_the_command_gives_its_tables_again(name):
    out = copy_of(f"sweep-{name}")
    tables = {path: pl.read_parquet(path) for path in out.glob("*.parquet")}
    for path in tables:
        path.unlink()
    assert release.command(release.COMMAND_SWEEPS[name], out, "--stale", "keep") == 0
    for path, table in tables.items():
        assert pl.read_parquet(path).equals(table), path.name


def resumed(name):
    """A stopped run's result once it is finished, which must keep all that the checkpoint held."""
    out, method = copy_of(f"run-{name}"), name.partition("-")[2]
    first = cme.load(out / f"{method}.checkpoint")
    assert first.table["time"].to_list() == [0, 1, release.STOP]
    assert release.command(release.RUNS[name], out, "--resume") == 0
    result = cme.load(out / f"{method}.cme")
    assert result.table["time"].to_list() == release.TIMES
    np.testing.assert_array_equal(result.local[:3], first.local)
    for part in ("table", "correlations", "per_replica"):
        if (stored := getattr(first, part)) is not None:
            assert set(stored.rows()) <= set(getattr(result, part).rows()), part
    return result


def solved(process, method):
    """What the runs of "spins" or of the "epidemic" should give, by one uninterrupted solution."""
    if process == "spins":
        temperature, field = cme.Schedule([0, 4], [3, 1.5]), cme.Schedule([0, 3, 3], [0, 0, -1])
        rule = cme.Glauber(temperature, release.RATES, field=field)
        more = {"overlap": True, "waiting_times": [1, 3] if method == "exact" else None}
    else:
        rule = cme.SIRS(cme.Schedule([0, 4], [2, 0.5]), release.RATES, 0.3)
        more = {"initial": {"I": ["a"]}}
    return cme.solve(release.network(), rule, release.TIMES, method, local=True, **more)


@pytest.mark.parametrize("name", ["spins-pair", "spins-exact", "epidemic-pair"])
def test_a_checkpoint_of_equations_resumes(name):
    result, expected = resumed(name), solved(*name.split("-"))
    close(result.local, expected.local, 1e-4)
    close(result.table, expected.table.select(result.table.columns), 1e-4)
    if expected.correlations is not None:
        close(result.correlations, expected.correlations, 1e-4)


@pytest.mark.parametrize(
    ("process", "columns"),
    [("spins", ["magnetization", "energy", "overlap"]), ("epidemic", ["S", "I", "R"])],
)
def test_a_checkpoint_of_kmc_resumes(process, columns):
    """The new rows depend on the random streams, so they are held only to the exact solution."""
    result, exact = resumed(f"{process}-kmc"), solved(process, "exact")
    for column in columns:
        agrees(result.table, column, exact.table[column])
    if exact.correlations is not None:
        agrees(result.correlations, "correlation", exact.correlations["correlation"])
    # Each replica carries on from its own stored configuration.
    stored, just_after = (
        result.per_replica.filter(pl.col("time") == time).drop("time")
        for time in release.TIMES[2:4]
    )
    assert stored.height == 64
    close(just_after, stored, 1e-12)
