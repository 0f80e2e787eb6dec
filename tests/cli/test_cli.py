"""The `cme` command."""

import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import cme_rs as cme
import numpy as np
import polars as pl
import pytest
from helpers import close, wait_for

COMMAND = [sys.executable, "-m", "cme_rs"]
FORMULA = "p cnf 4 3\n-1 2 0\n-2 -3 4 0\nx1 4 0\n"


def test_run_does_what_the_library_does(cli):
    printed = cli("run --n 99 -T 2 --times 0:4:5 --initial 0.5 --pinned 1,2 --replicas 50 --seed 3")
    model, rest = cme.random_regular(99, seed=3), {"initial": 0.5, "pinned": [1, 2]}
    theory = cme.solve(model, cme.Glauber(2), range(5), "cme", **rest).table
    sample = cme.simulate(model, cme.Glauber(2), range(5), 50, 3, **rest).table
    assert pl.read_parquet("cme-run/cme.parquet").equals(theory)
    assert cme.load("cme-run/kmc.cme").table.equals(sample)
    distance = (theory["magnetization"] - sample["magnetization"]).abs().max()
    assert pl.read_parquet("cme-run/summary.parquet")["magnetization_distance"][0] == distance
    assert f"{distance:.4g}" in printed
    assert Path("cme-run/plot.png").read_bytes().startswith(b"\x89PNG")


def test_focused_search_on_a_file_with_an_awkward_name(cli):
    Path(name := "a$\\frac{$_\x1b[2J.cnf").write_text(FORMULA)
    printed = cli("compare --eta 0.3 --times 0,50 --out out", name)
    assert "\x1b" not in printed
    times = cme.load("out/kmc.cme").solution_times
    assert (
        f"kmc: 1024 of 1024 replicas reached zero energy: the first at t = {times.min():.6g}"
        in printed
    )
    assert f"half by t = {np.median(times):.6g}" in printed
    literals = np.array(Path("out/assignment.txt").read_text().split()[3:-1], int)
    assert cme.read(name).energy(np.sign(literals)) == 0


def test_spins_are_pinned_either_way(cli):
    Path("formula.cnf").write_text(FORMULA)
    line = "run formula.cnf --initial=-1,0,0,1 --pinned 0,3 --replicas 8 --resume --out out"
    assert "4 spins, 2 pinned" in cli(line)
    assert cme.load("out/kmc.cme").local[-1, [0, 3]].tolist() == [-1, 1]
    assert "Resuming" in cli(line)
    assert "one for each spin (4)" in cli("run formula.cnf --initial 1,-1", status=1)
    assert "--eta has no meaning with --temperature" in cli("run --eta 0.4 -T 1", status=1)


def test_an_epidemic_on_an_ensemble(cli):
    printed = cli("run --ensemble poisson --p 2 --n 50 --infection 0.4 --method pair --times 0,2")
    model, tenth = cme.random_poisson(50, 2, seed=1), {"I": 0.1}
    table = cme.solve(model, cme.SIS(0.4), [0, 2], "pair", initial=tenth).table
    assert cme.load("cme-run/pair.cme").table.equals(table)
    assert "infected pair" in printed


def test_nothing_is_overwritten_unasked(cli):
    small = "run --n 9 --times 1 --methods"
    cli(f"{small} cme,pair --out out")
    before = Path("out/cme.parquet").read_bytes()
    assert "--overwrite" in cli(f"{small} cme -T 3 --out out", status=1)
    assert "other settings (rule)" in cli(f"{small} cme -T 3 --out out --resume", status=1)
    assert "at most 24" in cli(f"{small} exact --n 30 --out out --overwrite", status=1)
    assert "of memory" in cli(
        f"{small} kmc --n 99999 --replicas 999999999 --out out --overwrite", status=1
    )
    assert Path("out/cme.parquet").read_bytes() == before
    cli(f"{small} cme -T 3 --out out --overwrite")
    assert cme.load("out/cme.cme").parameters["rule"]["temperature"] == 3
    assert not Path("out/pair.parquet").exists()
    Path("cme-run").mkdir()
    assert "to cme-run-2" in cli(f"{small} cme")


def test_a_killed_run_resumes_to_the_unbroken_one(cli):
    line = "run --ensemble planted --n 3000 -T 1 --times 0:60:8 --replicas 64 --checkpoint 2 --out"
    with subprocess.Popen(
        [*COMMAND, *line.split(), "killed"], stdout=subprocess.DEVNULL
    ) as process:
        wait_for(Path("killed/kmc.checkpoint").exists)
        process.kill()
    assert not Path("killed/kmc.parquet").exists()
    assert "unfinished" in cme.load("killed/kmc.checkpoint").parameters
    assert "with --model-seed 1" in cli(f"{line} killed --resume")
    resumed = cme.load("killed/kmc.cme")
    cli(f"{line} whole --seed {resumed.seed} --model-seed 1")
    assert resumed.table.equals(cme.load("whole/kmc.cme").table)
    assert "unfinished" not in resumed.parameters
    plain = cme.solve(resumed.model, cme.Glauber(1), resumed.table["time"], "cme", local=True)
    close(cme.load("killed/cme.cme").local, plain.local, 2e-5)


def test_progress_shows_on_a_terminal_and_ctrl_c_leaves_no_result(tmp_path):
    ours, theirs = pty.openpty()
    line = ["run", "--n", "999", "--times", "1e9", "--methods", "kmc", "--out", tmp_path]
    environment = os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    with subprocess.Popen(
        [*COMMAND, *line], stderr=theirs, stdout=subprocess.DEVNULL, env=environment
    ) as process:
        os.close(theirs)
        shown = b""
        while b"%|" not in shown:
            shown += os.read(ours, 1000)
        process.send_signal(signal.SIGINT)
        while b"interrupted" not in shown:
            shown += os.read(ours, 1000)
    os.close(ours)
    assert process.returncode == 130
    assert b"Traceback" not in shown
    assert not list(tmp_path.glob("*.parquet"))


def test_info(cli):
    Path("f.cnf").write_text(FORMULA)
    lines = dict((line[:15].strip(), line[16:]) for line in cli("info f.cnf").splitlines())  # noqa: C402
    assert lines["spins"] == "4 (0 isolated)"
    assert lines["clauses"].startswith("2, of order 2 to 3")
    assert lines["energy, all up"] == "1"


def test_info_gives_the_memory_that_a_run_asks_for(cli, monkeypatch):
    cme.write(cme.random_ksat(3000, seed=1), "f.cnf")
    (line,) = (line for line in cli("info f.cnf").splitlines() if line.startswith("memory, cme"))
    monkeypatch.setattr("cme_rs._runtime.job.available", lambda: 2**21)
    # `info` counts a long run, in double precision. A run also keeps each spin's magnetization.
    refusal = cli("run f.cnf --methods cme --times 0,1000", status=1)
    needed = refusal.split("needs about ")[1].split(" MB")[0]
    assert float(line[16:].removesuffix(" MB")) == pytest.approx(float(needed), rel=0.05)


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("", 2, "COMMAND"),
        ("run --times soon", 2, "START:STOP:COUNT"),
        ("run missing.cnf", 1, "cannot read missing.cnf"),
        ("info .", 1, "cannot read"),
        ("run --n 100", 1, "multiple of p"),
        ("run -T -1", 1, "temperature"),
        ("run --times 2,1", 1, "sorted"),
        ("run --methods magic", 1, "methods must be one of"),
        ("run --rule sis -T 2", 1, "--temperature has no meaning"),
        ("run --ensemble ksat --n 9 --rule sis", 1, "needs a graph"),
        ("run f.cnf --n 9", 1, "--n has no meaning"),
        ("run --resume", 1, "--out"),
        ("reproduce 7", 1, "no figure '7'"),
    ],
)
def test_mistakes_get_one_line_and_write_nothing(cli, line, status, words):
    [message] = cli(line, status=status).splitlines()
    assert words in message
    assert not list(Path().iterdir())


@pytest.mark.parametrize("command", ["", "run", "compare", "sweep", "info", "reproduce"])
def test_help(cli, command):
    assert cli(f"{command} --help").startswith(f"usage: cme {command}")
