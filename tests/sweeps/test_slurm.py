"""The manual's SLURM job, on this machine and with a stand-in for `srun`."""

import os
import re
import subprocess
import sys
from pathlib import Path

import cme_rs as cme
import polars as pl
import pytest
from distributed import Client
from helpers import TESTS, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="SLURM runs on Linux")


@pytest.fixture
def job(tmp_path):
    """Runs the script on a small sweep, with this command in place of `srun`."""
    [script] = re.findall(r"```bash\n(.*?)```", (TESTS.parent / "docs/sweeps.md").read_text(), re.S)
    script = script.replace("--n 99999", "--n 30").replace("--seeds 100", "--seeds 1")

    def run(srun):
        python = f'exec "{sys.executable}" -m'
        commands = {
            "srun": srun,
            "hostname": "echo 127.0.0.1",
            "cme": f'{python} cme_rs "$@"',
            "dask": f'{python} dask "$@"',
        }
        for name, body in commands.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
            (tmp_path / name).chmod(0o755)
        env = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
        settings = {"capture_output": True, "text": True, "timeout": 120}
        return subprocess.run(["bash", "-c", script], cwd=tmp_path, env=env, **settings)

    return run


# A client of the job's own scheduler, without the job's key.
KEYLESS = """
import ssl, sys
from distributed import Client, Security
anything = ssl.create_default_context()
anything.check_hostname, anything.verify_mode = False, ssl.CERT_NONE
Security.get_connection_args = lambda self, role: {"ssl_context": anything}
for address in (sys.argv[1], sys.argv[1].replace("tls:", "tcp:")):
    try:
        Client(address, timeout=1).close()
        print("connected")
    except OSError:
        print("refused")
"""


def test_the_job_finishes_its_sweep_and_admits_nobody_without_its_key(job, tmp_path):
    (tmp_path / "keyless.py").write_text(KEYLESS)
    keyless = f'env -i "{sys.executable}" keyless.py "$3" > keyless.txt'
    done = job(f'{keyless}\nexec "$@" --host 127.0.0.1')
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "keyless.txt").read_text().split() == ["refused"] * 2, done.stderr
    assert not list(tmp_path.glob(".dask.*"))
    assert pl.read_parquet(tmp_path / "planted" / "sweep.parquet")["temperature"].n_unique() == 11


def test_the_job_ends_with_a_message_when_its_workers_are_gone(job):
    done = job("sleep 1; exit 1")
    assert done.returncode == 1
    assert "no worker is left" in done.stderr


def test_a_sweep_names_a_lost_scheduler(tmp_path, monkeypatch):
    file = Path(tmp_path, "scheduler.json")
    flags = "--host 127.0.0.1 --port 0 --no-dashboard --dashboard-address 127.0.0.1:0"
    command = [sys.executable, "-m", "dask", "scheduler", *flags.split(), "--scheduler-file", file]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as scheduler:
        try:
            wait_for(file.exists)
            with Client(scheduler_file=str(file), set_as_default=False, timeout=2) as client:
                submit = (executor := client.get_executor()).submit
                # The scheduler dies while the point waits for a worker.
                monkeypatch.setattr(
                    executor, "submit", lambda *a, **k: (submit(*a, **k), scheduler.kill())[0]
                )
                with pytest.warns(UserWarning, match="connection to Dask's scheduler was lost"):
                    cme.sweep(lambda x: x, {"x": [1]}, executor=executor)
        finally:
            scheduler.kill()
