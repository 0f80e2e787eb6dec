"""SIR and its kin from the command, and the plots of a contagion."""

from pathlib import Path

import cme_rs as cme
import polars as pl
import pytest
from cme_rs._cli import main
from helpers import close

NETWORK = "friends.csv --times 0,1,2"


@pytest.fixture
def friends(cli):
    Path("friends.csv").write_text("source,target\nann,bo\nbo,cy\ncy,di\ndi,bo\n")
    return cme.read("friends.csv")


def test_the_flags_do_what_the_library_does(cli, friends):
    start = "--infected ann --pinned cy=R --show di"
    printed = cli(f"run {NETWORK} --infection 2 --onset 3 {start} --seed 1 --per-replica --out o")
    rule, rest = cme.SEIR(2, 3, 1), {"initial": {"I": ["ann"]}, "pinned": {"cy": "R"}}
    theory = cme.solve(friends, rule, [0, 1, 2], "pair", **rest, local=True)
    sample = cme.simulate(friends, rule, [0, 1, 2], seed=1, **rest, per_replica=True)
    assert cme.load("o/pair.cme").table.equals(theory.table)
    assert pl.read_parquet("o/kmc-per-replica.parquet").equals(sample.per_replica)
    assert f"{theory.local[2, friends.index('di'), 3]:.4f}" in printed


def test_legs_carry_on_in_a_ramp(cli, friends):
    flags = "--infection 3@0,0@2 --waning 0.5 --initial ann=I,bo=R --per-replica --seed 1"
    cli(f"run {NETWORK} {flags} --methods exact,kmc --checkpoint 0.7 --out o")
    rule = cme.SIRS(cme.Schedule([0, 2], [3, 0]), 1, 0.5)
    whole = cme.solve(friends, rule, [0, 1, 2], "exact", {"ann": "I", "bo": "R"}, local=True)
    close(cme.load("o/exact.cme").local, whole.local, 1e-5)
    close(cme.load("o/kmc.cme").local, whole.local, 0.06)


def test_a_sweep_varies_the_infection(cli, friends):
    start = "--initial I=0.2,R=0.1 --pinned bo=I"
    cli(f"sweep {NETWORK} --rule sir --infection 1,2 {start} --methods pair --out o")
    theory = cme.solve(friends, cme.SIR(2), [0, 1, 2], "pair", {"I": 0.2, "R": 0.1}, {"bo": "I"})
    close(pl.read_parquet("o/sweep.parquet")["R"][3:], theory.table["R"], 1e-12)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--initial 0.5", "I=0.01"),
        ("--initial i=0.5", "I=0.01"),
        ("--initial ann=X", "one of the states S, I, R"),
        ("--pinned ann=1", "one of the states S, I, R"),
        ("--methods cme", "has 'pair'"),
        ("--waning 1", "no meaning"),
    ],
)
def test_refusals_name_the_remedy(friends, capsys, flags, words):
    assert main(f"run {NETWORK} --rule sir {flags}".split()) != 0
    assert words in capsys.readouterr().err


def test_plots_draw_each_state_under_its_own_name(friends):
    names = ["_S", r"$\oops$", "correlation"]
    rule = cme.Contagion(names, {(names[1], names[2]): 1.0})
    found = cme.compare(friends, rule, [0, 1], initial={names[1]: 0.5}, seed=1)
    ax = found.plot()
    ax.figure.canvas.draw()
    texts = {text.get_text().strip() for text in ax.get_legend().get_texts()}
    assert texts == {"_S", r"\$\oops\$", "correlation", "pair", "KMC"}
    [line] = found.results["pair"].plot(observable="correlation").lines
    close(line.get_ydata(), found.results["pair"].table["correlation"], 0)
