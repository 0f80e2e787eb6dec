"""KMC under hard schedules: no bias that millions of samples can show, and no growth in memory."""

import sys

import cme_rs as cme
import numpy as np
import pytest
from helpers import copies, engines, python, sample, start_at

S = cme.Schedule
PAIR = cme.Model([(0, 1), (1, 2)], [1.0, 1.0], [0.3, -0.2, 0.3])
CONTACTS = cme.Model([(0, 1), (1, 2)], [1.0, 0.4])
SAW = np.linspace(0, 3, 3001)
CASES = {
    "a pulse between ramps": (
        PAIR,
        cme.Glauber(1.5, S([0, 1, 1, 1.001, 1.001, 3], [0, 2, 1e3, 1e3, 0, 1])),
    ),
    "a narrow peak at T = 0": (PAIR, cme.Metropolis(0, field=S([0, 1, 2], [0, -2.2, 0]))),
    "all at once": (
        PAIR,
        cme.Glauber(S([0, 3], [3, 0]), S([0, 2], [3, 0.1]), field=S([0, 3], [-2, 1])),
    ),
    "a fine saw": (PAIR, cme.Metropolis(0.5, field=S(SAW, np.resize([-3.0, 2.0], len(SAW))))),
    "an epidemic": (CONTACTS, cme.SIS(S([0, 1, 1.01, 1.02], [0, 2, 100, 0.5]), S([0, 3], [2, 0]))),
}


@pytest.mark.parametrize(
    ("name", "engine"), [(name, each) for name in CASES for each in engines(*CASES[name])[1:]]
)
def test_local_magnetizations_have_no_bias(name, engine):
    (part, rule), times, count = CASES[name], [0.5, 1.005, 3], 500
    start = start_at(rule, 0.5)
    exact = cme.solve(part, rule, times, "exact", start, local=True).local
    replicas = {"packed": 8192, "floats": 2048}.get(engine, 512)
    found = sample(*copies(part, rule, count), times, replicas, 1, start, local=True, engine=engine)
    local, errors = (x.reshape(3, count, 3) for x in (found.local, found.local_stderr))
    error = np.sqrt(np.mean(errors**2, axis=1) / count)
    assert error.max() < 0.0025
    np.testing.assert_array_less(np.abs(local.mean(axis=1) - exact), 4.5 * error + 2e-5)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the kernel's own files")
def test_memory_does_not_grow_with_the_slices():
    code = """
        import resource, numpy as np, cme_rs as cme
        def peak(knots):
            saw = cme.Schedule(np.arange(knots), np.resize([0.5, 3], knots))
            cme.simulate(cme.lattice((6, 6)), cme.Glauber(saw), [knots], 2, 1, threads=1)
            return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(-peak(10) + peak(20_000))
    """
    assert int(python(code)) < 10_000  # In kB.
