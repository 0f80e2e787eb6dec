"""Standard errors of any function of the replicas, found by leaving out one group at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from cme_rs._runtime import checks
from cme_rs._runtime.checks import Floats, Integers
from cme_rs._runtime.job import Job

# The user's function is called once with each block of groups left out. A block is normally one
# group. Blocks grow if there would be too many calls, or if all calls together would read more than
# this many rows. With the fewest blocks, the error is itself uncertain by an eighth.
_MOST_ROWS = 2**22
_FEWEST_BLOCKS, _MOST_BLOCKS = 32, 2048


def standard_error(whole: Floats, without_each: Floats, sizes: Integers) -> Floats:
    """The error of `whole`, from its value without each group, along the first axis.

    Groups may differ in size, so each is weighted as by Busing, Meijer and van der Leeden (1999).
    """
    shares = (sizes / sizes.sum()).reshape(-1, *[1] * whole.ndim)
    pseudovalues = (1 / shares - 1) * (whole - without_each)
    deviations = pseudovalues - (shares * pseudovalues).sum(axis=0)
    # Unlike a sum of squares, hypot does not overflow in extreme units.
    weighted = deviations * np.sqrt(shares / (1 - shares) / len(sizes))
    return np.asarray(np.hypot.reduce(weighted, axis=0))


def estimate(
    function: Callable[[pl.DataFrame], Any], table: pl.DataFrame, groups: Integers
) -> tuple[Any, Any]:
    """`Result.estimate`. `table` is sorted by replica, and `groups` ascends."""
    if not callable(function):
        example = "a function of a table, such as lambda rows: rows['energy'].mean()"
        raise checks.rejection("function", example, function)
    whole = _evaluate(function, table)
    if not np.allclose(_evaluate(function, table), whole, rtol=1e-9, atol=1e-9 * abs(whole).max()):
        raise ValueError(
            "function gave two different answers for the same table; if it calls group_by, pass "
            "maintain_order=True or sort the result"
        )
    affordable = np.clip(_MOST_ROWS // table.height, _FEWEST_BLOCKS, _MOST_BLOCKS)
    group_count = int(groups[-1]) + 1
    sizes = np.bincount(groups * min(group_count, affordable) // group_count)
    ends = np.cumsum(sizes) * (table.height // len(groups))
    without_each = []
    with Job("estimate") as job:
        for start, end in job.track(list(zip([0, *ends[:-1]], ends, strict=True))):
            rest = table.slice(0, start).vstack(table.slice(end))
            without_each.append(_evaluate(function, rest, whole.shape))
    error = standard_error(whole, np.array(without_each), sizes)
    return (float(whole), float(error)) if whole.ndim == 0 else (whole, error)


def _evaluate(
    function: Callable[[pl.DataFrame], Any],
    table: pl.DataFrame,
    whole_shape: tuple[int, ...] | None = None,
) -> Floats:
    """`whole_shape` is that of the whole table's value, if `table` is only a part."""
    returned = function(table)
    if isinstance(returned, pl.DataFrame) and returned.shape == (1, 1):
        returned = returned.item()
    try:
        values = np.asarray(returned, dtype=float)
    except (TypeError, ValueError):
        wanted = "a number or an array of numbers"
        raise checks.rejection("what function returns", wanted, returned) from None
    is_sound = values.size > 0 and np.isfinite(values).all()
    if whole_shape is None and not is_sound:
        raise checks.rejection("what function returns", "finite numbers", returned)
    if whole_shape is not None and not (is_sound and values.shape == whole_shape):
        raise ValueError(
            "function has no value once one group of replicas is left out, so it rests on too few "
            "of them to have an error; raise replicas"
        )
    return values
