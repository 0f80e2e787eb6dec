"""Schedules, directions, groups and rates for each node, against a second program's values."""

import cme_rs as cme
import numpy as np
import pytest
from helpers import PROCESSES, close, engines, sample, system

BINARY = {name: case for name, case in PROCESSES.items() if case["rule"]["name"] != "Contagion"}


@pytest.mark.parametrize(
    ("name", "method"), [(name, method) for name in BINARY for method in BINARY[name]["expected"]]
)
def test_the_equations_match_the_reference(name, method):
    model, rule, times, rest = system(name)
    expected = BINARY[name]["expected"][method]
    waits = BINARY[name]["waiting_times"] if "correlations" in expected else None
    result = cme.solve(model, rule, times, method, **rest, waiting_times=waits, overlap=True)
    close(result.local, expected["local"], 1e-5)
    close(result.table["overlap"], np.mean(np.square(expected["local"]), axis=1), 2e-5)
    if waits:
        close(result.correlations.to_numpy(), expected["correlations"], 1e-5)


@pytest.mark.parametrize(
    ("name", "engine"), [(name, each) for name in BINARY for each in engines(*system(name)[:2])]
)
def test_every_engine_matches_exact(name, engine):
    model, rule, times, rest = system(name)
    wanted = {"waiting_times": [0.2, 1], "overlap": True}
    exact = cme.solve(model, rule, times, "exact", **rest, **wanted)
    replicas = {"packed": 80_000, "floats": 80_000, "rejection-free": 3000}.get(engine, 8000)
    found = sample(model, rule, times, replicas, 1, **rest, **wanted, engine=engine)
    assert found.local_stderr.max() < 0.02
    assert (np.abs(found.local - exact.local) <= 4.5 * found.local_stderr + 1e-6).all()
    for part, column in (
        ("table", "energy"),
        ("table", "overlap"),
        ("correlations", "correlation"),
    ):
        ours, theirs = getattr(found, part), getattr(exact, part)
        assert ours["time"].equals(theirs["time"])
        assert ours[f"{column}_stderr"].max() < 0.02
        assert (
            (ours[column] - theirs[column]).abs() <= 4.5 * ours[f"{column}_stderr"] + 1e-5
        ).all()
