"""The command's files hold what they show, stay as private as they were, and are not lost."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import cme_rs as cme
import numpy as np
import psutil
import pytest
from cme_rs._cli import output
from cme_rs._dynamics import checkpoints
from helpers import wait_for

SMALL = "--n 12 --p 2 --couplings gaussian"
COMMANDS = {
    "run": f"run {SMALL} --times 0,1 --replicas 4 --configurations",
    "minimize": f"minimize {SMALL} --max-seconds 0.01",
    "sweep": f"sweep {SMALL} --times 0,1 --replicas 4",
}


@pytest.fixture(autouse=True)
def _undrawn(monkeypatch):
    monkeypatch.setattr("cme_rs._output.plots.save_panels", lambda *_: None)


def test_a_table_holds_no_names_that_it_does_not_show(cli):
    Path("cases.csv").write_text("source,target\ncase-ivy,case-rue\n")
    cli("run cases.csv --rule sir --infected case-ivy --times 0,1 --replicas 4 --out run")
    cli("minimize cases.csv --out search")
    named = {path.name for path in Path().glob("*/*") if b"case-rue" in path.read_bytes()}
    assert named == {"pair.cme", "kmc.cme", "found.cme", "spins.parquet"}


@pytest.mark.parametrize("name", COMMANDS)
def test_files_that_are_replaced_keep_their_modes(cli, name):
    cli(f"{COMMANDS[name]} --out out")
    files = [path for path in Path("out").iterdir() if path.is_file()]
    modes = {path: (0o600, 0o640, 0o666)[k % 3] for k, path in enumerate(files)}
    for path, mode in modes.items():
        path.chmod(mode)
    cli(f"{COMMANDS[name]} --out out {'' if name == 'sweep' else '--overwrite'}")
    assert {path: path.stat().st_mode & 0o777 for path in files} == modes


@pytest.mark.parametrize("name", COMMANDS)
def test_two_commands_never_share_a_folder(cli, name):
    with output.folder(None, f"cme-{name}") as first:
        assert f"cme-{name}-2" in cli(COMMANDS[name])
        assert "another command is writing" in cli(f"{COMMANDS[name]} --out {first}", status=1)
        assert os.listdir(first) == [".lock"]
    assert os.listdir() == [f"cme-{name}-2"]


def test_a_killed_commands_lock_and_partial_files_are_cleared(cli):
    Path("out").mkdir()
    for name in (".lock", ".kmc.cme.0123456789ab.partial", ".notes.partial"):
        Path("out", name).touch()
    cli(f"{COMMANDS['run']} --out out")
    assert [path.name for path in Path("out").glob(".*")] == [".notes.partial"]


def test_sigterm_keeps_the_best_so_far(cli):
    line = "-m cme_rs minimize --shape 8x8x8 --couplings gaussian --max-seconds 60 --out out"
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, *line.split()], **pipes) as search:
        wait_for(lambda: is_searching(psutil.Process(search.pid)))
        search.terminate()
        assert search.wait() == 128 + signal.SIGTERM
    assert cme.load("out/found.cme").parameters["interrupted"]


def is_searching(process):
    workers = (thread for thread in process.threads() if thread.id != process.pid)
    return Path("out/.lock").exists() and any(thread.user_time > 0.3 for thread in workers)


@pytest.mark.parametrize("name", ["run", "minimize"])
def test_a_random_model_follows_the_seed(cli, name):
    def model(flags):
        cli(f"{COMMANDS[name]} {flags} --out out --overwrite")
        return cme.load(min(Path("out").glob("*.cme"))).model

    first, second = model("--seed 1"), model("--seed 2")
    assert first != second
    assert (model(""), model("--seed 1 --model-seed 2")) == (first, second)


@pytest.mark.parametrize(
    "line", ["run --shape 3x3,4x4", "minimize --shape 3x,4x", "run --shape 3x3,4"]
)
def test_several_lattices_are_refused_outside_a_sweep(cli, line):
    assert "--shape" in cli(line, status=2 if line.endswith(",4") else 1)


LONG = (
    "run --shape 100 --rule sis --infection 3 --times 0:40:41 --methods kmc --replicas 4 --seed 1 "
    "--events --configurations --per-replica --checkpoint 0.5"
)


def test_checkpoints_write_in_proportion_to_the_record(cli, monkeypatch):
    sizes, save = [], cme.Result.save

    def measured(result, path):
        save(result, path)
        sizes.append(Path(path).stat().st_size)

    monkeypatch.setattr(cme.Result, "save", measured)
    cli(f"{LONG} --out out")
    # Writing all of it after each of the 80 legs would take 40 times its size.
    assert len(sizes) == 80
    assert sum(sizes) < 6 * sizes[-1]
    assert not list(Path("out").glob("*checkpoint*"))


def test_a_checkpoint_in_several_files_resumes_to_the_unbroken_run(cli, monkeypatch):
    after = checkpoints.Legs.after

    def interrupted(legs, pieces):
        if len(pieces) > 5:
            raise KeyboardInterrupt
        return after(legs, pieces)

    with monkeypatch.context() as patch:
        patch.setattr(checkpoints.Legs, "after", interrupted)
        cli(f"{LONG} --out broken", status=130)
    assert len(list(Path("broken").glob("kmc.checkpoint*"))) == 6
    cli(f"{LONG} --out broken --resume")
    cli(f"{LONG} --out whole")
    broken, whole = cme.load("broken/kmc.cme"), cme.load("whole/kmc.cme")
    for name in ("table", "events", "per_replica"):
        assert getattr(broken, name).equals(getattr(whole, name))
    for name in ("local", "configurations", "best"):
        assert np.array_equal(getattr(broken, name), getattr(whole, name))
