"""The command on named nodes, further ensembles, and sweeps of local search."""

import io
import json
import sys
from pathlib import Path

import cme_rs as cme
import numpy as np
import polars as pl
import pytest
from cme_rs._cli import flags
from cme_rs._runtime import seeds
from helpers import close

FRIENDS = "source,target\nAnn Lee,bo\nbo,李\n李,Nan\n"


@pytest.fixture(autouse=True)
def _friends(tmp_path):
    (tmp_path / "friends.csv").write_text(FRIENDS, "utf-8")


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr("cme_rs._output.plots.save", lambda *_: None)


def test_an_epidemic_is_seeded_and_read_out_by_name(cli):
    line = "run friends.csv --times 0,2 --methods exact,kmc --local-table --show bo,李 --out out"
    printed = cli(line, "--infected", "Ann Lee, Nan")
    model, start = cme.read("friends.csv"), {"I": ["Ann Lee", "Nan"]}
    table = cme.solve(model, cme.SIS(0.5), [0, 2], "exact", start, local=True).local_table()
    assert pl.read_parquet("out/exact-local.parquet").equals(table)
    assert ["李", "2", f"{table['infected'][6]:.4f}"] in [
        row.split()[:3] for row in printed.splitlines()
    ]
    cli("run friends.csv --times 0 --methods cme --out out --overwrite")
    assert not list(Path("out").glob("*-local.parquet"))


@pytest.mark.parametrize(
    ("given", "initial", "pinned"),
    [
        (["--initial", 'bo=1,"Ann Lee=-1",Nan=0.5,李=0'], [-1, 1, 0, 0.5], []),
        (["--initial", "0.5,bo=-1", "--pinned", "Nan"], [0.5, -1, 0.5, 0.5], [3]),
        (["--pinned", "李=-1"], [1, 1, -1, 1], [2]),
        (["--rule", "sis", "--initial", "李=I"], [-1, -1, 1, -1], []),
        (["--rule", "sis", "--initial", "I=0.25"], -0.5, []),
        (["--infected", "0.25", "--pinned", "Ann Lee,bo"], -0.5, [0, 1]),
    ],
)
def test_starts_and_pins_by_name(cli, given, initial, pinned):
    cli("sweep friends.csv --times 1 --methods cme --out swept", *given)
    cli("run friends.csv --times 1 --methods cme --out out", *given)
    result, settings = cme.load("out/cme.cme"), json.loads(Path("out/run.json").read_text())
    for record in (result.parameters, settings):
        assert (record["initial"], record["pinned"]) == (initial, pinned)
    assert pl.read_parquet("swept/sweep.parquet")["energy"][0] == result.table["energy"][0]


def test_a_number_is_a_name_everywhere(cli):
    Path("g.csv").write_text("source,target\n2,1\n1,7\n")
    model = cme.read("g.csv")
    cli("run g.csv --times 0 --methods cme --infected 7 --pinned 1=1 --out out")
    start = dict(zip(map(str, model.labels), cme.load("out/cme.cme").local[0], strict=True))
    assert start == {"1": 1, "2": -1, "7": 1}
    cli("run g.csv --times 0 --methods cme --pinned 2,7 --out pinned")
    pinned = cme.load("pinned/cme.cme").parameters["pinned"]
    assert {model.labels[position] for position in pinned} == {2, 7}
    assert "no spin is labelled '0'" in cli("run g.csv --pinned 0", status=1)
    assert "-1 for each 0" in cli("run g.csv --initial 0,1,1", status=1)


def test_a_name_with_leading_zeros_is_no_position(cli):
    Path("g.csv").write_text("source,target\n002,x\nx,I\n")
    cli("run g.csv --times 0,1 --methods cme --pinned 002 --initial=0.5,I=-1 --out out")
    result = cme.load("out/cme.cme")
    assert result.parameters["pinned"] == [result.model.index("002")] == [0]
    cli("sweep g.csv --times 1 --methods cme --pinned 002 --initial=0.5,I=-1 --out swept")
    close(pl.read_parquet("swept/sweep.parquet")["energy"][0], result.table["energy"][1], 1e-5)
    assert "both a state and a node" in cli("run g.csv --rule sis --initial I=1", status=1)


def test_a_name_that_the_console_lacks_is_escaped(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "ascii"))
    cli("info friends.csv")
    assert b"Ann Lee, bo, \\u674e, Nan" in console.buffer.getvalue()


def test_ranges_may_be_logarithmic():
    assert flags.numbers("0,log:0.1:1000:5") == [0, 0.1, 1, 10, 100, 1000]
    assert flags.numbers("0 : 1 : 3, 7") == [0, 0.5, 1, 7]


def test_lattices_xorsat_and_random_couplings(cli):
    def built(line):
        cli(f"run --times 0 --methods cme --out out --overwrite {line}")
        return cme.load("out/cme.cme").model

    assert built("--shape 3x4 --open") == cme.lattice((3, 4), periodic=False)
    assert built("--ensemble xorsat --n 50 --eta 0.3") == cme.random_xorsat(50, seed=1)
    signs = built("--shape 40,40 --couplings signs").couplings
    assert set(signs) == {1, -1}
    close(signs.mean(), 0, 0.06)
    assert (built("--shape 40,40 --couplings signs --model-seed 2").couplings != signs).any()
    normal = built("--n 6000 --couplings gaussian").couplings
    close([normal.mean(), normal.var(), (np.abs(normal) < 1).mean()], [0, 1, 0.683], 0.05)


def test_a_sweep_of_focused_search_reports_solutions(cli):
    line = (
        "sweep --n 40 --alpha 2,8 --eta 0.3,0.4 --seeds 2 --times 0,50 --methods kmc --replicas 5"
    )
    assert "median_solution_time" in cli(f"{line} --out out")
    found = pl.read_parquet("out/solutions.parquet")
    times = [
        cme.simulate(
            cme.random_ksat(40, 3, 2, seed),
            cme.FocusedMetropolis(0.3),
            [0, 50],
            5,
            seeds.derive(seed, [("alpha", 2.0), ("eta", 0.3)]),
            initial=0,
        ).solution_times
        for seed in range(2)
    ]
    assert found.rows()[:2] == [
        ("kmc", 0.3, 2, 10, 1, 1 / 6, np.median(times)),
        ("kmc", 0.3, 8, 10, 0, 1 / 6, None),
    ]
    curves = pl.read_parquet("out/sweep.parquet")
    assert (curves["time"].to_list(), "solution_time" in curves.columns) == ([0, 50] * 8, False)
    cli(f"{line} --out out")
    assert pl.read_parquet("out/solutions.parquet").equals(found)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("friends.csv --infected al", "no spin is labelled 'al'; the labels are 'Ann Lee'"),
        ("friends.csv --infected bo -T 1", "needs an epidemic"),
        ("friends.csv --infected bo --initial 1", "leave one out"),
        ("friends.csv --infected 1.5", "from 0 to 1"),
        ("friends.csv --initial bo=1", "lacks 3 of the 4"),
        ("friends.csv --initial bo", "give each name a number"),
        ("friends.csv --pinned bo=up", "give each name a number"),
        ("friends.csv --pinned bo=1,bo=-1", "two values"),
        ("friends.csv --show al", "--show: no spin"),
        ("friends.csv --show bo --no-local", "leave out --no-local"),
        ("friends.csv --couplings signs", "no meaning with a FILE"),
        ("--alpha 3 --couplings signs", "no meaning with --ensemble ksat"),
        ("--n 9 --directed", "--directed has no meaning"),
        ("--ensemble lattice", "--shape"),
    ],
)
def test_a_mistake_in_a_name_or_a_model_writes_nothing(cli, line, words):
    [message] = cli(f"run {line}", status=1).splitlines()
    assert words in message
    assert [path.name for path in Path().iterdir()] == ["friends.csv"]


def test_the_options_of_read_are_passed_on(cli):
    Path("log.txt").write_text("90 a b 2\n91 b a 3\n92 c a 1\n")
    printed = cli("info log.txt --format edges --columns _,source,target,weight --directed")
    assert "3 on 2 pairs, of which 1 go both ways" in printed
    assert "3 (0 isolated)" in printed
    assert "in-degree       0 to 2" in printed
    Path("q.txt").write_text("0 1 4\n")
    cli("run q.txt --format terms --vartype binary --times 0 --methods cme --out out")
    model = cme.load("out/cme.cme").model
    assert model == cme.read("q.txt", "terms", vartype="binary") != cme.read("q.txt", "terms")
