"""The files that 3c66fb1 wrote still open. Never write them again."""

import json
import shutil

import cme_rs as cme
import numpy as np
import polars as pl
import pytest
from helpers import TESTS, close

FIXTURES = TESTS / "fixtures"
pytestmark = pytest.mark.filterwarnings("ignore:.*another version")


def test_a_seed_gives_the_same_model():
    for call, fingerprint in json.loads((FIXTURES / "ensembles-3c66fb1.json").read_text()).items():
        assert eval(call, vars(cme).copy())._fingerprint == fingerprint, call


STORES = {
    "store": [(3, 0.5, 3.5), (3, 2, 5.0)],
    "store-rule": [(0, 0.25), (1, 1.25)],
    "store-class": [(0, 0.25), (1, 1.25)],
    "store-plain": [(1, 3, "a"), (2, 6, "b")],
    **{f"store-{name}": [(1, 3), (2, 6)] for name in ("graph", "sparse", "function")},
}


@pytest.mark.parametrize("name", STORES)
def test_a_store_opens_without_its_function(name):
    assert cme.load(FIXTURES / f"version-1-{name}").drop("failure").rows() == STORES[name]


def test_a_store_is_stale_until_it_is_kept_or_computed_again(tmp_path):
    def sweep(store, grid=(1, 2), **stale):
        return cme.sweep(lambda x: {"y": 10 * x}, {"x": grid}, store=store, **stale)["y"].to_list()

    for stale, expected in {"keep": [3, 6], "recompute": [10, 20]}.items():
        store = shutil.copytree(FIXTURES / "version-1-store-graph", tmp_path / stale)
        with pytest.raises(ValueError, match="format 1, whose points cannot be checked"):
            sweep(store)
        assert sweep(store, [1], stale=stale) == sweep(store, [1]) == expected[:1]
        with pytest.raises(ValueError, match="format 1"):
            sweep(store)
        assert sweep(store, stale=stale) == sweep(store) == expected
        assert cme.load(store)["y"].to_list() == expected


def test_a_store_of_planted_survival_resumes(tmp_path, monkeypatch):
    store = shutil.copytree(FIXTURES / "version-1-store-survival", tmp_path / "store")
    monkeypatch.setattr("cme_rs._experiments.survival.Runner", None)  # No point may run again.
    more = {"graphs": 1, "seed": 1, "store": store, "stale": "keep"}
    found = cme.planted_survival(30, [0.3, 3], [1, 9], ["cme", "kmc"], **more)
    assert found.table["lost"].to_list() == [0, 1, 0, 1]


def test_a_sweep_of_the_command_resumes(cli):
    before = pl.read_parquet(
        f"{shutil.copytree(FIXTURES / 'version-1-command-sweep', 'out')}/sweep.parquet"
    )
    line = "sweep --n 30 -T 1,2 --times 0,1 --methods pair,kmc --replicas 8 --out out"
    assert "--stale keep" in cli(line, status=1)
    for more in ("--stale keep", ""):
        cli(f"{line} {more}")
        assert pl.read_parquet("out/sweep.parquet").equals(before)


def test_a_checkpoint_of_the_command_resumes(cli):
    shutil.copytree(FIXTURES / "version-1-command-run", "out")
    first = cme.load("out/kmc.checkpoint")
    line = "run --n 30 --times 0:4:5 --methods kmc --replicas 64 --seed 1 --checkpoint 2 --resume"
    cli(f"{line} --out out")
    table = cme.load("out/kmc.cme").table
    assert (table.height, first.table.height) == (5, 3)
    assert table[:3].equals(first.table)


def test_packed_replicas_carry_on():
    """Of 4,096 free spins, in 32 groups of 9 or 10 replicas, at m = exp(-1)."""
    result = cme.load(FIXTURES / "version-1-packed.parquet")
    assert result.state._record()["groups"] == 32
    later = cme.simulate(result.model, cme.Glauber(1), [0, 0.5], seed=1, initial=result.state).table
    assert later["magnetization"][0] == pytest.approx(result.table["magnetization"][0], abs=1e-14)
    close(later["magnetization"][1], np.exp(-1.5), 4 * later["magnetization_stderr"][1])
