"""Changes that the overlap, the standard errors and `predict` may not notice."""

import time
from dataclasses import replace

import cme_rs as cme
import numpy as np
import pytest
import symmetries
from helpers import close, engines, sample
from hypothesis import given
from symmetries import RATES, SEEDS, examples, powers_of_ten, random_system

COPIES, REPLICAS = 32, 1024


def with_every_engine(kind, seed):
    """A random system with each engine that takes it, and with `counted` once it is evened.

    Replicas with different starts are never packed.
    """
    system = random_system(kind, seed)
    takers = engines(*system.arguments()[:2])
    evened = [(symmetries.evened(system), "counted")] if "cached" in takers else []
    return [(system, engine) for engine in takers if engine not in ("counted", "packed")] + evened


def in_blocks_and_shuffled(system, seed, engine):
    """Runs from rows that hold a few starts, in blocks and in no order, and their true means."""
    rng = np.random.default_rng(seed)
    system = replace(system, times=np.array([0, 0.1, 0.4]), pinned=np.zeros(system.n, bool))
    starts = np.r_[np.ones((1, system.n)), rng.choice([-1, 1], (3, system.n))]
    starts[1, :3] = -1
    exact = [cme.solve(*system.arguments(), "exact", row, local=True).local for row in starts]
    copies = 1 if system.kind == "FocusedMetropolis" else COPIES
    arguments = symmetries.repeated(system, copies).arguments()
    rows = np.tile(starts, copies).repeat(REPLICAS // len(starts), axis=0)
    runs = [
        sample(*arguments, None, seed, each, local=True, overlap=True, engine=engine)
        for each in (rows, rng.permutation(rows))
    ]
    return runs, np.mean(exact, axis=0)


@pytest.mark.parametrize(
    "kind", ["Glauber", "Metropolis", "CustomRate", "FocusedMetropolis", "SIS"]
)
@examples(2)
@given(SEEDS)
def test_the_overlap_and_the_order_of_the_starts(kind, seed):
    # Leaving out each group's product with itself may move the overlap by one part in 32.
    allowed = 0.12 if kind == "FocusedMetropolis" else 0.05
    for system, engine in with_every_engine(kind, seed):
        runs, exact = in_blocks_and_shuffled(system, seed, engine)
        for run in runs:
            close(run.table["overlap"], (exact**2).mean(axis=1), allowed)
            close(run.table["magnetization"], exact.mean(axis=1), allowed)


@pytest.mark.parametrize(
    "kind", ["Glauber", "Metropolis", "CustomRate", "FocusedMetropolis", "SIS"]
)
@examples(2)
@given(SEEDS)
def test_standard_errors_and_the_order_of_the_starts(kind, seed):
    """Two errors from 32 groups each differ threefold less than once in ten million times."""
    for system, engine in with_every_engine(kind, seed):
        runs, _ = in_blocks_and_shuffled(system, seed, engine)
        errors = np.array(
            [
                [
                    np.sqrt(np.mean(run.local_stderr[-1] ** 2)),
                    *(
                        run.table[f"{name}_stderr"][-1]
                        for name in ("magnetization", "energy", "overlap")
                    ),
                ]
                for run in runs
            ]
        )
        assert (errors.max(axis=0) <= 3 * errors.min(axis=0)).all(), (engine, errors)


def check_prediction(system, image, seed, error=0.05):
    """The bound is passed in one run of twenty, but not twofold."""
    exact = cme.solve(*system.arguments(), "exact", **system.keywords(), local=True, tol=1e-7)
    found = cme.predict(*image.arguments(), error, **image.keywords(), seed=seed, threads=1)
    squares = (found.local[:, image.places] - exact.local[:, None]) ** 2
    assert found.error.max() <= error
    assert (np.sqrt(squares.reshape(len(squares), -1).mean(axis=1)) < 2 * found.error).all()
    return found


@pytest.mark.parametrize("copies", [1, 40])
@pytest.mark.parametrize("kind", ["Glauber", "SIS", "SIR"])
@examples(3)
@given(SEEDS, powers_of_ten(-45, 45), powers_of_ten(-45, 45), powers_of_ten(0, 6))
def test_a_prediction_under_all_changes_at_once(kind, copies, seed, time_unit, energy_unit, size):
    """One copy is solved exactly, and many are sampled and pooled."""
    system = random_system(kind, seed)
    image = symmetries.with_another_future(symmetries.repeated(system, copies), 0.1, size)
    image = symmetries.permuted(symmetries.in_other_units(image, time_unit, energy_unit), seed)
    check_prediction(system, image, seed)


@examples(2)
@given(powers_of_ten(9, 90))
def test_a_prediction_beside_a_very_fast_component(rate):
    """Six nodes are few enough for `exact`, which would have to follow the fastest rate."""
    system = replace(random_system("SIR", 1), numbers={"infection": 1.0, "recovery": 0.5})
    image = symmetries.beside_a_pair(system, 1.0, active=True, **dict.fromkeys(RATES, rate))
    exact = cme.solve(*system.arguments(), "exact", **system.keywords(), local=True)
    started = time.process_time()
    # The deadline only keeps a failure from lasting for ever.
    found = cme.predict(*image.arguments(), 0.02, **image.keywords(), seed=1, max_seconds=6)
    assert time.process_time() - started < 2
    close(found.local[:, : system.n], exact.local, 0.08)
