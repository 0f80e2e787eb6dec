"""Ramps, correlations, overlaps and single replicas from the command, and through checkpoints."""

import dataclasses
from pathlib import Path
from unittest import mock

import cme_rs as cme
import numpy as np
import polars as pl
import pytest
from cme_rs._dynamics import rules
from helpers import close

MODEL = "--shape 2x3 --couplings gaussian"
RAMPS = "-T 3@0,1@2,0.5@2 --field -1@0.5,1@3 --times 0,0.3,1,1,1.1,2.9,4"
WANTED = "--waiting-times 0,0.7,1,2.5 --overlap --per-replica"
TIMES, WAITS = [0, 0.3, 1, 1, 1.1, 2.9, 4], [0, 0.7, 1, 2.5]
RULE = cme.Glauber(cme.Schedule([0, 2, 2], [3, 1, 0.5]), field=cme.Schedule([0.5, 3], [-1, 1]))


@pytest.fixture
def undrawn():
    """Drawing takes most of a small run's time."""
    with mock.patch("cme_rs._cli.report.plots"), mock.patch("cme_rs.Experiment.plot"):
        yield


def test_the_flags_do_what_the_library_does(cli):
    printed = cli(f"run {MODEL} {RAMPS} {WANTED} --methods pair,kmc --replicas 9 --seed 2 --out o")
    found = cme.load("o/kmc.cme")
    wanted = {"waiting_times": WAITS, "overlap": True, "per_replica": True}
    sample = cme.simulate(found.model, RULE, TIMES, 9, 2, **wanted)
    assert found.table.equals(sample.table)
    assert pl.read_parquet("o/kmc-correlations.parquet").equals(sample.correlations)
    assert pl.read_parquet("o/kmc-per-replica.parquet").equals(sample.per_replica)
    assert pl.read_parquet("o/kmc-best.parquet")["spin"].to_list() == sample.best.tolist()
    theory = cme.solve(found.model, RULE, TIMES, "pair", overlap=True)
    assert pl.read_parquet("o/pair.parquet").equals(theory.table)
    assert "temperature 3@0,1@2,0.5@2, field -1@0.5,1@3" in printed
    assert f"{sample.correlations['correlation'][-1]:.4f}" in printed
    assert f"lowest energy {found.model.energy(sample.best):.10g}" in printed


@pytest.mark.usefixtures("undrawn")
def test_legs_carry_on_in_the_schedule_and_keep_their_correlations(cli):
    methods = "--methods exact,kmc --replicas 600 --seed 1"
    cli(f"run {MODEL} {RAMPS} {WANTED} {methods} --checkpoint 0.7 --out o")
    exact, sample = cme.load("o/exact.cme"), cme.load("o/kmc.cme")
    plain = cme.solve(exact.model, RULE, TIMES, "exact", waiting_times=WAITS, overlap=True)
    for part, name in (("table", "energy"), ("table", "overlap"), ("correlations", "correlation")):
        truth, drawn = getattr(plain, part), getattr(sample, part)
        close(getattr(exact, part), truth, 3e-5)
        assert drawn.select("^.*time$").equals(truth.select("^.*time$"))
        assert ((drawn[name] - truth[name]).abs() <= 4.5 * drawn[f"{name}_stderr"] + 1e-5).all()
    assert sample.per_replica["time"].to_list() == TIMES * 600
    each = sample.per_replica["energy"].to_numpy().reshape(600, -1)
    close(each.mean(axis=0), sample.table["energy"], 1e-12)
    close(each[:, -1], sample.model.energy(sample.state.spins) / 6, 1e-12)


@pytest.mark.usefixtures("undrawn")
def test_best_is_of_the_rows_and_not_of_the_ends_of_legs(cli):
    """The spins are cold between the times that are asked for."""
    line = "run --shape 30 -T inf@1,0@1,0@5,inf@5 --times 0.5,0.9,9 --initial 0 --per-replica"
    cli(f"{line} --methods kmc --replicas 5 --seed 1 --checkpoint 2 --out o")
    found = cme.load("o/kmc.cme")
    assert found.model.energy(found.best) / 30 == pytest.approx(found.per_replica["energy"].min())


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize(("method", "saves"), [("kmc", 1), ("kmc", 3), ("exact", 2)])
def test_a_resumed_run_equals_the_unbroken_one(cli, method, saves):
    wanted = WANTED if method == "kmc" else "--waiting-times 0.7,2.5"
    line = f"run {MODEL} {RAMPS} {wanted} --methods {method} --replicas 7 --seed 1 --checkpoint 1"
    save, saved = cme.Result.save, []

    def save_and_stop(result, path):
        saved.append(save(result, path))
        if len(saved) == saves:
            raise KeyboardInterrupt

    with mock.patch("cme_rs.Result.save", save_and_stop):
        cli(f"{line} --out broken", status=130)
    fewer = line.replace(wanted, "")
    assert "waiting_times" in cli(f"{fewer} --out broken --resume", status=1)
    cli(f"{line} --out broken --resume")
    cli(f"{line} --out whole")
    resumed, whole = (cme.load(f"{out}/{method}.cme") for out in ("broken", "whole"))
    for name in ("table", "correlations", "per_replica", "best", "local"):
        np.testing.assert_array_equal(getattr(resumed, name), getattr(whole, name))
    assert resumed.parameters == whole.parameters


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize(
    "rates", ['node,rate\nc,3\n"a b",1\nd,0\n', "# made up\nc\t3\na b\t1\nd\t0"]
)
def test_rates_for_each_node_come_from_a_file(cli, rates):
    Path("g.csv").write_text("source,target\na b,c\nc,d\n")
    Path("rates.txt").write_text(rates)
    line = "run g.csv --infection 0 --recovery rates.txt --initial 1 --times 1 --methods pair"
    assert "recovery by node" in cli(f"{line} --checkpoint 0.6 --out o")
    close(cme.load("o/pair.cme").local[0], 2 * np.exp([-1, -3, 0]) - 1, 2e-5)
    assert "Resuming" in cli(f"{line} --checkpoint 0.6 --out o --resume")
    assert "temperature must be" in cli("run g.csv -T rates.txt", status=1)
    Path("rates.txt").write_text("c,3\nd,1\n")
    assert "lacks 1 of the 3" in cli(line, status=1)
    Path("rates.txt").write_text("c,3\nd,fast\n")
    assert "line 2" in cli(line, status=2)


def test_a_sweep_takes_ramps_and_keeps_further_tables(cli):
    line = f"sweep --n 6 -T 2@0,1@1 --field -1,1 --times 0,1,3 {WANTED} --replicas 4 --seeds 2"
    for _ in range(2):
        cli(f"{line} --methods pair,exact,kmc --out o")
    names = ("sweep", "correlations", "per-replica")
    table, pairs, each = (pl.read_parquet(f"o/{name}.parquet") for name in names)
    assert table.height == 3 * 2 * 2 * 3
    assert table["overlap"].null_count() == 0
    assert not {"waiting_time", "correlation", "replica"} & set(table.columns)
    assert each.columns == ["method", "field", "seed", "replica", "time", "magnetization", "energy"]
    assert each.height == 2 * 2 * 4 * 3
    model, rule = cme.random_regular(6, seed=1), cme.Glauber(cme.Schedule([0, 1], [2, 1]), field=-1)
    truth = cme.solve(model, rule, [0, 1, 3], "exact", waiting_times=WAITS).correlations
    assert pairs.filter(method="exact", field=-1, seed=1)[truth.columns].equals(truth)


@pytest.mark.usefixtures("undrawn")
def test_a_rule_brings_its_own_flags(cli):
    @dataclasses.dataclass(frozen=True)
    class Masked(cme.SIS):
        _command = rules.Command("masked", cme.SIS._command.flags | {"mask_use": (0.0, "0 to 1")})
        mask_use: float = 0.0

    with mock.patch.object(rules, "RULES", (*rules.RULES, Masked)):
        cli("run --shape 4 --infection 0.2 --mask-use 0.5 --methods pair --out o")
    record = cme.load("o/pair.cme").parameters["rule"]
    assert record == {"name": "Masked", "infection": 0.2, "recovery": 1, "mask_use": 0.5}


@pytest.mark.parametrize("start", ["--initial 0.01", "--initial 1,0,0,0", "--pinned 1=0.5"])
def test_a_number_under_sis_is_refused_with_the_flag_to_use(cli, start):
    message = cli(f"run --shape 4 --rule sis {start} --methods pair", status=1)
    assert "--infected 0.01" in message


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("run -T 2@5,1@0", 2, "sorted"),
        ("run -T 2@0,1", 2, "VALUE@TIME"),
        ("run -T 1,2", 2, "VALUE@TIME"),
        ("run -T nan@0,1@1", 2, "values"),
        ("run -T inf@0,1@1", 2, "infinity"),
        ("run -T 1@0,-1@1", 1, "Schedule for temperature"),
        ("run --eta 0.3 --field 1", 1, "has no meaning"),
        ("run --waiting-times 1 --methods pair", 1, "kmc or exact"),
        ("run --waiting-times 1,41", 1, "later --times"),
        ("run --waiting-times -1", 1, "--waiting-times"),
        ("run --per-replica --methods exact", 1, "only kmc"),
        ("run --per-replica --replicas 999999999 --times 0:1:9999", 1, "of memory"),
        ("run --overlap --replicas 1", 1, "--replicas 2"),
        ("sweep -T 1,-1", 1, "temperature"),
    ],
)
def test_mistakes_are_named_before_any_work(cli, line, status, words):
    assert words in cli(line, status=status)
    assert not list(Path().iterdir())
