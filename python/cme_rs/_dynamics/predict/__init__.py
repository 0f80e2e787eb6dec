"""`predict`: local values to a given error, by the cheapest way there."""

from __future__ import annotations

import math
import time

from numpy.typing import ArrayLike

from cme_rs._dynamics.predict import exact
from cme_rs._dynamics.predict.rounds import Rounds
from cme_rs._dynamics.result import Result
from cme_rs._dynamics.rules import Rule
from cme_rs._dynamics.run import Setup
from cme_rs._dynamics.start import Initial
from cme_rs._dynamics.state import KMC, State
from cme_rs._models.model import Model
from cme_rs._models.starts import Configurations, Pinned
from cme_rs._runtime import checks, seeds
from cme_rs._runtime.job import Job
from cme_rs._runtime.seeds import Seed
from cme_rs._runtime.warnings import warn

# `exact` runs with `tol = error / 100`, and `tol` may be no lower than 1e-12.
LEAST_ERROR = 1e-10
_FIXED_REPLICAS = (
    "predict chooses its own replicas, so initial cannot be a state or have a row for each; pass "
    "that to simulate, or start here from independent spins with its magnetizations"
)


def predict(
    model: Model,
    rule: Rule,
    times: ArrayLike,
    error: float = 0.01,
    initial: Initial = None,
    pinned: Pinned = None,
    seed: Seed = None,
    threads: int | None = None,
    *,
    max_seconds: float | None = None,
) -> Result:
    """Find every spin's magnetization to a given error, by the cheapest way there.

    A model of a few spins is solved exactly, unless that would take longer. Others are sampled by
    KMC until the error is met. Spins that the model and a closure show to be alike share
    their samples, which saves replicas.

    Args:
        model: The spins and their energy.
        rule: How they flip, such as `Glauber(1.7)`.
        times: Ascending output times, from 0 on.
        error: The root mean square error over the spins to allow in `local`, at every time. With
            colors or a `Contagion` it is that of the chances, over all nodes and states. A single
            spin can be further off.
        initial: The start, in any form that `solve` takes but the `state` of an earlier run.
        pinned: Spins that keep their initial value, in any form that `solve` takes.
        seed: A non-negative integer, or a numpy `Generator` from which one is drawn. By default a
            fresh one is drawn. It fixes the result, unless there is a `max_seconds`.
        threads: How many threads to use; by default, all cores. The result does not depend on it.
        max_seconds: When to stop short of `error`, with a warning and the bound that was reached.

    Returns:
        A `Result` with the magnetizations in `local`, and in `error` the bound that was reached at
        each time. In 19 runs of 20 or more, the true error is within 1.15 times that bound at all
        times. Its `table` holds plain means of the samples.

    Raises:
        ValueError: If an argument is invalid, `initial` fixes the replicas, or the error would take
            more replicas or memory than there can be.

    Examples:
        >>> import cme_rs as cme
        >>> model = cme.random_regular(999, seed=1)
        >>> best = cme.predict(model, cme.Glauber(3.0), [1, 5], error=0.02, seed=7)
        >>> best.local.shape, bool(best.error.max() <= 0.02)
        ((2, 999), True)
    """
    started = time.monotonic()
    if isinstance(initial, State):
        raise ValueError(_FIXED_REPLICAS)
    setup = Setup.of(model, rule, times, KMC, initial, pinned, threads)
    if isinstance(setup.start, Configurations):
        raise ValueError(_FIXED_REPLICAS)
    error, seed = checks.number("error", error, LEAST_ERROR, 1), seeds.resolve(seed)
    if max_seconds is not None:
        max_seconds = checks.number("max_seconds", max_seconds, 0, finite=False)
    seconds = math.inf if max_seconds is None else max_seconds
    asked = {"error": error, "max_seconds": seconds if seconds < math.inf else None}
    width = setup.states.width
    with Job("predict", setup.job.threads, model._labels or ()) as job:
        setup = setup._replace(job=job, parameters=setup.parameters | asked)
        result = exact.solve_if_cheaper(setup, max(width, 2), error, started + seconds / 2)
        result = result or Rounds(setup, width, error, seed, started + seconds).run()
    assert result.error is not None
    if (reached := result.error.max()) > error:
        warn(
            f"predict stopped at an error of {reached:.2g}, short of {error:g}, after "
            f"{result.parameters['replicas']:,} replicas; raise max_seconds to get further"
        )
    return result
