"""Averages, configurations, persistence and events from the command, and sweeps over sizes."""

from pathlib import Path
from unittest import mock

import cme_rs as cme
import numpy as np
import polars as pl
import pytest
from cme_rs._dynamics import kernels
from cme_rs._runtime import progress
from helpers import agrees, close

ALL = "--persistence --configurations --events --averages 1 --times 0,0.4,1,2.5,3"


def test_a_run_writes_what_the_library_gives(cli):
    printed = cli(f"run --shape 4x4 --rule sis --infected 0.3 {ALL} --replicas 9 --seed 2 --out o")
    wanted = dict.fromkeys(["persistence", "configurations", "events", "per_replica"], True)
    model, times = cme.lattice((4, 4)), [0, 0.4, 1, 2.5, 3]
    sample = cme.simulate(model, cme.SIS(0.5), times, 9, 2, {"I": 0.3}, **wanted)
    assert cme.load("o/kmc.cme").table.equals(sample.table)
    assert pl.read_parquet("o/kmc-events.parquet").equals(sample.events)
    assert pl.read_parquet("o/kmc-averages.parquet").equals(sample._averages(1)[0])
    assert (np.load("o/kmc-configurations.npy") == sample.configurations).all()
    assert "persistence kmc" in printed
    assert "Averages of kmc from t = 1 on" in printed


@pytest.mark.parametrize("rule", ["sis", "sirs"])
def test_all_of_it_survives_checkpoints_and_resuming(cli, rule):
    line = (
        f"run --shape 3x4 --rule {rule} --infected 0.3 {ALL} --methods kmc --replicas 40 --seed 1"
    )
    save, saved = cme.Result.save, []

    def save_and_stop(result, path):
        saved.append(save(result, path))
        if len(saved) == 2:
            raise KeyboardInterrupt

    with mock.patch("cme_rs.Result.save", save_and_stop):
        cli(f"{line} --checkpoint 0.7 --out broken", status=130)
    cli(f"{line} --checkpoint 0.7 --out broken --resume")
    cli(f"{line} --checkpoint 0.7 --out whole")
    resumed, whole = (cme.load(f"{out}/kmc.cme") for out in ("broken", "whole"))
    for name in ("table", "per_replica", "events"):
        assert getattr(resumed, name).equals(getattr(whole, name))
    assert (resumed.configurations == whole.configurations).all()
    indices = (whole.configurations + 1) // 2 if rule == "sis" else whole.configurations
    now, changed = indices[0].copy(), np.zeros((40, 12), bool)
    for row, end in enumerate(whole.table["time"]):
        for replica, _, node, _, new, _ in whole.events.filter(pl.col("time") <= end).iter_rows():
            now[replica, node], changed[replica, node] = "SIR".index(new), True
        assert (now == indices[row]).all()
        close(whole.per_replica.filter(time=end)["persistence"], 1 - changed.mean(axis=1), 1e-12)


def test_persistence_of_packed_spins_carries_across_legs(cli):
    line = "run --shape 999 -T inf --persistence --times 1,3 --methods kmc --seed 1 --out o"
    cli(f"{line} --checkpoint 0.4")
    agrees(cme.load("o/kmc.cme").table, "persistence", np.exp([-0.5, -1.5]))


def test_binder_cumulants_of_three_lattices_cross_at_onsagers_temperature(cli):
    line = "sweep --shape 6x6,10x10,16x16 -T 2.1,2.269,2.45 --times 0:3000:151 --averages 1000"
    printed = cli(f"{line} --replicas 256 --out o")
    assert "lattice, 16 x 16, 256 spins" in printed
    assert "Glauber, temperature 2.1 to 2.45" in printed
    table = pl.read_parquet("o/averages.parquet")
    assert table.columns[:5] == ["method", "temperature", "shape", "n", "seed"]
    cold, critical, hot = table["binder"].to_numpy().reshape(3, 3)
    assert (np.diff(cold) > 0).all() and (np.diff(hot) < 0).all()  # noqa: PT018
    close(critical, 0.611, 0.008)
    assert 0 < table["binder_stderr"].max() < 0.01
    files = {"points", "sweep.parquet", "sweep.png", "averages.parquet", "averages.png"}
    assert {path.name for path in Path("o").iterdir()} == files
    assert "since" not in pl.read_parquet("o/sweep.parquet")


def test_each_size_gets_its_own_start_and_more_sizes_add_to_a_store(cli):
    line = "sweep --p 2 --degree 3 --rule sir --infected 0,1 --pinned 5 --times 0,1 --out o"
    cli(f"{line} --n 10,20")
    before = {path: path.stat().st_mtime_ns for path in Path("o/points").iterdir()}
    cli(f"{line} --n 10:40:4")
    assert all(path.stat().st_mtime_ns == time for path, time in before.items())
    table = pl.read_parquet("o/sweep.parquet").filter(time=0)
    assert table["n"].to_list() == [10, 20, 30, 40]
    close(table["I"], 2 / table["n"], 1e-12)


def test_a_sweep_keeps_events_and_configurations(cli):
    cli(f"sweep --shape 5x,7x --infection 0.5,2 --infected 0.5 {ALL} --replicas 3 --out o")
    events, rows = (pl.read_parquet(f"o/{name}.parquet") for name in ("events", "configurations"))
    assert events.columns[5:] == ["replica", "time", "label", "old", "new", "source"]
    assert rows.height == 2 * 2 * 3 * 5
    assert rows["configuration"].list.len().equals(rows["n"])
    point = {"shape": "7x", "infection": 2}
    means = rows.filter(**point, time=3)["configuration"].list.mean()
    curves = pl.read_parquet("o/sweep.parquet").filter(**point, time=3)
    close(curves["magnetization"], means.mean(), 1e-12)
    assert curves["persistence"].null_count() == 0
    assert not Path("o/per-replica.parquet").exists()


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    ("line", "words", "warning"),
    [
        ("sweep --shape 3,4", "3 x 4, 12 spins", None),
        ("run --shape 3,4", "3 x 4, 12 spins", None),
        ("sweep --shape 20x20 --initial 0 --averages 1 --methods kmc", "400 spins", "not settled"),
    ],
)
def test_the_command_says_what_it_ran(cli, line, words, warning):
    with mock.patch("cme_rs._cli._show_warning") as show, mock.patch("cme_rs._output.plots.save"):
        assert words in cli(f"{line} --replicas 32")
    assert [warning in str(call.args[0]) for call in show.call_args_list] == [True] * bool(warning)


def test_a_sweep_reports_its_progress_in_a_log(cli, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_SECONDS", (0, 0))
    with mock.patch("cme_rs._runtime.progress.print", create=True) as log:
        cli("sweep --shape 4 -T 1,2")
        assert any("sweep 50% done" in call.args[0] for call in log.call_args_list)
        log.reset_mock()
        cme.sweep(lambda x: x, {"x": [1, 2]})
    assert not log.called


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run --persistence --methods pair", "only kmc"),
        ("sweep --averages 1 --methods pair", "only kmc"),
        ("run --averages 41", "later --times"),
        ("run --averages 1 --replicas 1", "--replicas"),
        ("run --shape 4 --events", "not for Glauber"),
        ("sweep --n 9 --rule sis --events", "model of pairs"),
        ("run --configurations --replicas 999999", "of memory"),
        ("sweep --configurations --replicas 999999", "of memory"),
        ("sweep --n 9,10", "multiple"),
        ("sweep --n 9,10.5", "integer"),
        ("sweep --shape 4x4,2x2 --pinned 9", "pinned"),
    ],
)
def test_mistakes_are_named_before_any_work(cli, line, words):
    assert words in cli(line, status=1)
    assert not list(Path().iterdir())


def test_a_column_that_the_kernels_name_reaches_every_file(cli, monkeypatch):
    simulate = kernels._OfSpins.simulate

    def with_another(*arguments):
        found = simulate(*arguments)
        (_, (mean, error)), (_, each) = found["columns"][0], found["per_replica"][0]
        found["columns"].append(("doubled", (2 * mean, 2 * error)))
        found["per_replica"].append(("doubled", 2 * each))
        return found

    monkeypatch.setattr(kernels._OfSpins, "simulate", with_another)
    flags = "--shape 6 --methods kmc --times 0,1,2 --replicas 4 --per-replica"
    cli(f"run {flags} --checkpoint 0.7 --out run")
    cli(f"sweep {flags} --out sweep")
    paths = ("run/kmc", "run/kmc-per-replica", "sweep/sweep", "sweep/per-replica")
    tables = [pl.read_parquet(f"{path}.parquet") for path in paths]
    for table in (*tables, cme.load("run/kmc.cme").table):
        assert table["doubled"].equals(2 * table["magnetization"])
