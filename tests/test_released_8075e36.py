"""The results, stores and folders that 8075e36 wrote still open. Never write them again."""

import json
import shutil
from pathlib import Path

import cme_rs as cme
import numpy as np
import polars as pl
import pytest
import released_8075e36 as release
from cme_rs._output import checksummed
from helpers import TESTS, close

FIXTURES = TESTS / "fixtures" / "8075e36"
TABLES = json.loads((FIXTURES / "tables.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore:.*(another version|before 0.4.0)")


@pytest.fixture(autouse=True)
def _input(cli, monkeypatch):
    Path("ring.csv").write_text(release.EDGES)
    monkeypatch.setattr("cme_rs._output.plots.save_panels", lambda *_: None)


def copy_of(name):
    return shutil.copytree(FIXTURES / name, Path(name))


def test_results_open():
    model, sample = release.network(), cme.load(FIXTURES / "kmc.parquet")
    assert (sample.model, sample.configurations.dtype) == (model, np.int32)
    close(sample.configurations.mean(axis=1), sample.local, 1e-12)
    close(model.energy(sample.best) / 4, sample.per_replica["energy"].min(), 1e-12)
    outbreak = cme.load(FIXTURES / "contagion.parquet")
    again = cme.solve(outbreak.model, cme.SIR(1), [0, 1], "pair", {"I": [7]})
    close(outbreak.table, again.table, 1e-5)
    relaxed = cme.load(FIXTURES / "experiment.parquet").table
    close(relaxed["energy"], cme.relax(model, [1, 2], "pair").table["energy"], 1e-4)
    found = cme.load(FIXTURES / "found.parquet")
    assert found.energy == model.energy(found.spins) == -3.5


@pytest.mark.parametrize("name", release.STORES)
def test_a_store_opens_without_its_function(name):
    assert cme.load(FIXTURES / f"store-{name}").to_dict(as_series=False) == TABLES[name]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("plain", None),
        ("results", None),
        ("averages", "susceptibility is from before 0.4.0"),
        ("file", "'ring.csv' was not recorded"),
    ],
)
def test_a_store_resumes_unless_it_cannot_be_trusted(name, cause):
    store = copy_of(f"store-{name}")
    before = {path: path.read_bytes() for path in store.iterdir()}
    if cause:
        with pytest.raises(ValueError, match=cause):
            release.sweep(name, FIXTURES, store)
    with pytest.warns(UserWarning, match="another version of cme_rs: 0.3.0"):
        table = release.sweep(name, FIXTURES, store, stale="keep" if cause else "refuse")
    assert table.to_dict(as_series=False) == TABLES[name]
    assert {path: path.read_bytes() for path in store.iterdir()} == before


@pytest.mark.parametrize("name", release.COMMAND_SWEEPS)
def test_a_sweep_of_the_command_gives_its_tables_again(cli, name):
    out = copy_of(f"sweep-{name}")
    tables = {path: pl.read_parquet(path) for path in out.glob("*.parquet")}
    line = f"{release.COMMAND_SWEEPS[name]} --out {out}"
    if name == "averages":
        assert "abs_susceptibility" in cli(line, status=1)
        line += " --stale keep"
    cli(line)
    for path, table in tables.items():
        assert pl.read_parquet(path).equals(table), path.name
        assert pl.read_parquet(path).schema == table.schema, path.name


@pytest.mark.parametrize("name", release.RUNS)
def test_a_stopped_run_resumes_on_its_own_model_and_loses_nothing(cli, name):
    out = copy_of(f"run-{name}")
    (out / "pair.parquet").chmod(0o600)
    pair, first = cme.load(out / "pair.parquet"), cme.load(out / "kmc.checkpoint")
    cli(f"{release.RUNS[name]} --out {out} --resume")
    kept, result = cme.load(out / "pair.cme"), cme.load(out / "kmc.cme")
    assert kept.model == result.model == pair.model
    assert np.array_equal(kept.local, pair.local)
    assert pl.read_parquet(out / "pair.parquet").equals(pair.table)
    assert not checksummed.has_payload(out / "pair.parquet")
    assert {path.stat().st_mode & 0o777 for path in out.glob("pair.*")} == {0o600}
    assert result.table.height == 5
    for part in ("table", "per_replica", "events"):
        if (stored := getattr(first, part)) is not None:
            assert set(stored.rows()) <= set(getattr(result, part).rows()), part
