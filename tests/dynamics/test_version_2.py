"""Files of format 2 open whole. Never write them again: they stand for what users have stored."""

import cme_rs as cme
import numpy as np
import pytest
from helpers import TESTS, close

ARCS = cme.Model(
    {("a", "b"): 1.5, ("b", "c"): -0.5, ("c", "a"): 1.0, ("b", "a"): 0.3}, directed=True
)
RAMP = cme.Glauber(cme.Schedule([0, 2], [2.0, 0.5]), rate={"a": 1, "b": 2, "c": 0.5}, field=0.2)
PATH = cme.Model({("a", "b"): 1.0, ("b", "c"): 2.0, ("c", "d"): 0.5})
SIR, SEED, TIMES = cme.SIR(1.2, 0.7), {"I": ["b"]}, [0, 1, 2]


def load(name):
    return cme.load(TESTS / "fixtures" / f"version-2-{name}.parquet")


@pytest.mark.parametrize(("method", "tolerance"), [("exact", 1e-5), ("kmc", 0.2)])
def test_correlations_and_overlaps_of_a_directed_model_under_a_ramp(method, tolerance):
    result = load(method)
    truth = cme.solve(ARCS, RAMP, TIMES, "exact", local=True, waiting_times=[0, 1], overlap=True)
    assert (result.model, result.method) == (ARCS, method)
    assert result.parameters["rule"] == truth.parameters["rule"]
    close(result.local, truth.local, tolerance)
    close(result.table["overlap"], truth.table["overlap"], tolerance)
    close(result.correlations[truth.correlations.columns], truth.correlations, tolerance)
    run = cme.simulate if method == "kmc" else lambda *a, **k: cme.solve(*a, "exact", **k)
    close(run(ARCS, RAMP, [0], initial=result.state, local=True).local[0], result.local[-1], 1e-12)


def test_single_replicas():
    result = load("kmc")
    close(result.per_replica.filter(time=2)["energy"], ARCS.energy(result.state.spins) / 3, 1e-12)
    close(ARCS.energy(result.best) / 3, result.per_replica["energy"].min(), 1e-12)


@pytest.mark.parametrize(("method", "tolerance"), [("pair", 1e-4), ("exact", 1e-4), ("kmc", 0.1)])
def test_an_epidemic_carries_on(method, tolerance):
    result = load(f"contagion-{method}")
    truth = cme.solve(PATH, SIR, [*TIMES, 3], "exact", SEED, local=True).local
    close(result.local, truth[:3], tolerance)
    how = {"seed": 1} if method == "kmc" else {"method": method}
    run = cme.simulate if method == "kmc" else cme.solve
    close(
        run(PATH, SIR, [1], initial=result.state, local=True, **how).local[0], truth[3], tolerance
    )


def test_a_prediction_keeps_its_bound():
    result = load("prediction")
    truth = cme.solve(cme.Model(n=40, fields=0.3), cme.Glauber(1), TIMES, "cme", local=True).local
    assert 0 < result.error.max() <= result.parameters["error"] == 0.05
    assert (np.sqrt(np.mean((result.local - truth) ** 2, axis=1)) <= 1.15 * result.error).all()


def test_an_experiment():
    stored, again = load("experiment"), cme.quench(PATH, [1.0, 2.0], TIMES, "pair")
    close(stored.table["magnetization"], again.table["magnetization"], 1e-5)
    assert stored.results["pair"].model == PATH
    assert len(stored.plot().lines) == len(again.plot().lines) > 0
