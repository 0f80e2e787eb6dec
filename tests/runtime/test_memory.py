"""What a run says that it needs, against the peak that the kernel measures in a fresh process."""

import json
import sys
from pathlib import Path
from unittest import mock

import cme_rs as cme
import numpy as np
import pytest
from helpers import python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads the kernel's own files")

# The field leaves no spin free to flip, so the rejection-free engine takes over.
FREEZING = cme.Glauber(0.05, field=0.5)
# Spins, method, further arguments, and how many times its peak a run may ask for.
CASES = {
    "cme": (30_000, "cme", {}, 1.5),
    "pair": (30_000, "pair", {}, 1.5),
    "pair, tight": (30_000, "pair", {"tol": 1e-9}, 1.5),
    "pair, local": (9_000, "pair", {"local": True, "times": np.linspace(0, 0.01, 400)}, 1.5),
    "star": (1_500, "star", {}, 1.5),
    "exact": (18, "exact", {}, 1.5),
    "kmc": (30_000, "kmc", {"replicas": 8192}, 1.5),
    "kmc, local": (9_000, "kmc", {"replicas": 64, "local": True, "times": [0.01] * 100}, 1.5),
    "kmc, few": (150_000, "kmc", {"replicas": 64}, 1.5),
    "kmc, cold": (90_000, "kmc", {"replicas": 2, "times": [100], "rule": FREEZING}, 1.7),
}


def prepared(n, method, arguments):
    model = cme.random_regular(n, seed=1)
    # A start of its own for each spin leaves no symmetry, which would save memory.
    initial = np.random.default_rng(1).uniform(-1, 1, n)
    shared = {"rule": cme.Glauber(2.0), "times": [0.01], "initial": initial, "threads": 2}
    shared |= arguments
    if method == "kmc":
        return lambda: cme.simulate(model, seed=1, **shared)
    return lambda: cme.solve(model, method=method, **shared)


def resident(entry):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(entry))


def print_peaks():
    peaks = {}
    for name, (n, method, arguments, _) in CASES.items():
        prepared(9, method, arguments)()  # Loads the method's code.
        run = prepared(n, method, arguments)
        Path("/proc/self/clear_refs").write_text("5")  # Forgets the peak so far.
        before = resident("VmRSS")
        run()
        peaks[name] = resident("VmHWM") - before
    print(json.dumps(peaks))


@pytest.fixture(scope="module")
def peaks():
    code = f"import sys; sys.path[:0] = {sys.path}; import test_memory; test_memory.print_peaks()"
    # These make glibc give freed memory back, so that no run's needs hide in an earlier one's.
    return json.loads(python(code, MALLOC_MMAP_THRESHOLD_="16384", MALLOC_TRIM_THRESHOLD_="0"))


@pytest.mark.parametrize("name", CASES)
def test_a_run_is_refused_below_its_peak_and_allowed_a_little_above(peaks, name):
    *case, slack = CASES[name]
    run = prepared(*case)
    with mock.patch("cme_rs._runtime.job.available", return_value=0.9 * peaks[name]) as room:
        with pytest.raises(ValueError, match="needs about"):
            run()
        room.return_value = slack * peaks[name]
        run()
