"""How often and how soon focused search succeeds, at each point of a sweep."""

import math
from typing import Any

import numpy as np

from cme_rs._cli.sweep.point import Columns


def by_point(times: Columns, keys: list[str]) -> Columns:
    """A row for each value of `keys`, from each search's `solution_time`."""
    searches: dict[tuple[Any, ...], dict[int, list[float]]] = {}
    for row, time in enumerate(times["solution_time"]):
        point = searches.setdefault(tuple(times[key][row] for key in keys), {})
        point.setdefault(times["seed"][row], []).append(time)
    columns: Columns = {}
    for values, point in searches.items():
        runs = list(map(np.array, point.values()))
        for name, value in (dict(zip(keys, values, strict=True)) | _summary(runs)).items():
            columns.setdefault(name, []).append(value)
    return columns


def _summary(runs: list[Any]) -> dict[str, Any]:
    """Replicas share their model, so the standard error comes from the scatter between seeds."""
    times, fractions = np.concatenate(runs), [np.isfinite(run).mean() for run in runs]
    error = None
    if (seeds := len(runs)) > 1:
        # Even if all seeds agree, the error is at least that of Wilson's interval at 0.
        error = max(float(np.std(fractions, ddof=1)) / math.sqrt(seeds), 0.5 / (seeds + 1))
    median = float(np.median(times))
    return {
        "searches": len(times),
        "fraction_solved": float(np.isfinite(times).mean()),
        "fraction_solved_stderr": error,
        "median_solution_time": median if median < math.inf else None,
    }
