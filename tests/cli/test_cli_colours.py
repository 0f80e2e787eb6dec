"""`--colors`."""

from pathlib import Path

import cme_rs as cme
import numpy as np
import polars as pl
import pytest
from cme_rs._dynamics import checkpoints
from helpers import agrees, close

RING = "--shape 5 --colors 3 -T 0.8 --times 0,1,2,3"


def test_run_does_what_the_library_does(cli):
    Path("g.edges").write_text("a b\nb c\nc a\nc d\n")
    flags = "--initial a=2,b=0,c=0 --pinned d=1 --methods pair,exact,kmc --show a --local-table"
    printed = cli(f"run g.edges --colors 3 --couplings -1 -T 0.5 --times 0,2 {flags} --out o")
    assert "3 colors" in printed
    assert "color_0 pair" in printed
    model = cme.read("g.edges").replace(couplings=-1, colors=3)
    expected = cme.solve(model, cme.Glauber(0.5), [0, 2], "pair", [2, 0, 0, 0], {"d": 1})
    assert cme.load("o/pair.cme").table.equals(expected.table)


@pytest.mark.parametrize("model", [RING, "--shape 5 --rule sir --times 0,1,2,3"])
def test_checkpoints_keep_what_many_states_have_measured(cli, monkeypatch, model):
    flags = "--waiting-times 0.5,2 --persistence --overlap --per-replica --replicas 4000 --seed 1"
    line, after = f"run {model} --methods exact,kmc {flags}", checkpoints.Legs.after

    def interrupted(legs, pieces):
        if legs.method == "kmc" and pieces and pieces[-1].parameters["unfinished"]["legs"] == 3:
            raise KeyboardInterrupt
        return after(legs, pieces)

    with monkeypatch.context() as patch:
        patch.setattr(checkpoints.Legs, "after", interrupted)
        cli(f"{line} --checkpoint 0.7 --out broken", status=130)
    cli(f"{line} --checkpoint 0.7 --out broken --resume")
    cli(f"{line} --checkpoint 0.7 --out whole")
    broken, whole = cme.load("broken/kmc.cme"), cme.load("whole/kmc.cme")
    for name in ("table", "correlations", "per_replica"):
        assert getattr(broken, name).equals(getattr(whole, name))
    exact = cme.load("whole/exact.cme")
    agrees(broken.correlations, "correlation", exact.correlations["correlation"])
    assert (np.diff(broken.table["persistence"]) < 0).all()


def test_a_run_does_not_resume_with_other_colours(cli):
    cli(f"run {RING} --methods pair --out o")
    assert "other settings" in cli(
        f"run {RING} --methods pair --colors 4 --out o --resume", status=1
    )


@pytest.mark.parametrize("sizes", ["5x", "5x,6x"])
def test_sweep(cli, sizes):
    cli(f"sweep --shape {sizes} --colors 4 -T 0.5,1 --initial 0.3 --times 2 --methods pair --out o")
    ring = cme.lattice(5).replace(colors=4)
    expected = cme.quench(ring, [0.5, 1], [2], "pair", initial=0.3).table["magnetization"]
    found = pl.read_parquet("o/sweep.parquet")["magnetization"].to_numpy().reshape(2, -1)
    close(found - expected.to_numpy()[:, None], 0, 1e-4)


def test_the_default_methods_and_refusals(cli):
    assert "m pair" in cli(f"run {RING}")
    assert "has 'pair', 'exact'" in cli(f"run {RING} --methods cme", status=1)
    assert "cannot have clauses" in cli("run --alpha 3 --colors 3", status=1)
    assert "from 0 to 2" in cli(f"run {RING} --pinned 0=3", status=1)
    assert "could be a color" in cli(f"run {RING} --initial 0,1=2", status=1)
