"""One function over a grid of parameters and seeds, here or on any executor."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from cme_rs._models.labels import sort_key
from cme_rs._output import tables
from cme_rs._output.atomic import PathLike
from cme_rs._runtime import checks, memory
from cme_rs._runtime.job import Job
from cme_rs._runtime.seeds import resolve
from cme_rs._runtime.warnings import warn
from cme_rs._sweeps import execution, point_file, point_store
from cme_rs._sweeps.execution import Columns, Outcome, Point
from cme_rs._sweeps.point_store import STALE, Store

Seeds = int | np.random.Generator | Iterable[int | np.random.Generator] | None

_POINT_BYTES = 1000
_CELLS_BETWEEN_CHECKS = 2**21


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Iterable[Any]],
    seeds: Seeds = None,
    *,
    settings: Mapping[str, Any] | None = None,
    store: PathLike | None = None,
    stale: str = "refuse",
    executor: Executor | None = None,
    threads: int | None = None,
) -> pl.DataFrame:
    """Call `function(**point, seed=seed, **settings)` on a grid, and stack what it returns.

    Args:
        function: Returns a number, a list, a dict of them, a polars or pandas table, or anything
            that has a `.table`.
        grid: The values of each parameter. All combinations are run.
        seeds: A list of seeds to run at every point, or a count for `range(seeds)`. A numpy
            `Generator`, alone or in the list, stands for one integer that is drawn from it. With
            None, `function` gets no seed.
        settings: Further keyword arguments of `function`, the same at all points.
        store: A folder that keeps each point as it finishes. The same call then resumes, and a
            wider grid or more seeds adds to it. `load(store)` gives its table without the function.
        stale: What to do if stored points came from other code or data, or cannot be checked:
            `"refuse"`, `"recompute"` them, or `"keep"` them.
        executor: Where to run, such as Dask's `Client.get_executor()`; by default, in this process.
        threads: The default threads within a point: all cores here, and one on an executor.

    Returns:
        A polars table with the parameters, `seed`, the function's columns, and `failure`. That is
        null, or the error of a point that raised. Such a point does not stop the others, gives a
        warning, and is tried again by the next call.

    Raises:
        ValueError: If an argument is invalid, `grid` and `settings` share a name, or `store` is
            stale.

    Examples:
        >>> import cme_rs as cme
        >>> def cool(temperature, seed, n):
        ...     return cme.simulate(cme.lattice(n), cme.Glauber(temperature), [5], seed=seed)
        >>> table = cme.sweep(cool, {"temperature": [1.0, 2.0]}, seeds=3, settings={"n": 10})
        >>> table.height, table.columns[:4]
        (6, ['temperature', 'seed', 'time', 'magnetization'])
    """
    table, errors = _table(
        outcomes(function, grid, seeds, settings, store, stale, executor, threads)
    )
    if errors:
        warn(f"{len(errors)} points failed, the first with {_error_text(errors[0])}; see 'failure'")
    return table


def sweep_all(*arguments: Any) -> pl.DataFrame:
    """`sweep` for callers that need every point. They get the first error once all have run."""
    table, errors = _table(outcomes(*arguments))
    if errors:
        raise errors[0]
    return pl.DataFrame([column for column in table if column.name != "failure"])


def table_of(store: Path) -> pl.DataFrame:
    """All the points in a store, in the order of their parameters."""

    def order(point: point_file.Stored) -> list[Any]:
        return list(map(sort_key, point.values.values()))

    points = enumerate(sorted(point_store.points_in(store), key=order))
    return _table([(index, point.values, point.columns) for index, point in points])[0]


def outcomes(
    function: Callable[..., Any],
    grid: Mapping[str, Iterable[Any]],
    seeds: Seeds,
    settings: Mapping[str, Any] | None,
    folder: PathLike | None,
    stale: str,
    executor: Executor | None,
    threads: int | None,
) -> Iterator[tuple[int, Point, Outcome]]:
    """Each point with its place in the grid and its outcome: the stored ones, and then the rest."""
    if not callable(function):
        raise checks.rejection("function", "callable", function)
    if executor is not None and not isinstance(executor, Executor):
        raise checks.rejection("executor", "an Executor, such as Client.get_executor()", executor)
    if not isinstance(settings := {} if settings is None else settings, Mapping):
        raise checks.rejection("settings", "a dict of arguments", settings)
    axes, stale = _axes(grid, seeds, settings), checks.choice("stale", stale, STALE)
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    store = None if folder is None else Store(folder, stale, function, axes, settings)
    left = dict(enumerate(points))
    for index, columns in store.finished(points) if store else ():
        yield index, left.pop(index), columns
    with Job("sweep", 1 if executor and threads is None else threads) as job:
        for index, outcome in execution.outcomes(function, left, dict(settings), executor, job):
            if store and not isinstance(outcome, BaseException):
                store.put(points[index], outcome)
            yield index, points[index], outcome


def _table(found: Iterable[tuple[int, Point, Outcome]]) -> tuple[pl.DataFrame, list[BaseException]]:
    """The table of `outcomes`, and the errors of the points that failed."""
    parts, cells, checked = {}, 0, 0
    errors: dict[int, BaseException] = {}
    for index, point, outcome in found:
        parts[index] = rows(point, outcome)
        if isinstance(outcome, BaseException):
            errors[index] = outcome
        # Stop while there is still room for the table to grow, and to be put together.
        cells += tables.height_of(parts[index]) * len(parts[index])
        if cells > checked + _CELLS_BETWEEN_CHECKS:
            memory.require(4 * (checked := cells), "the rest of this sweep's table")
    # Join the chunks column by column, so that each column's are freed before the next is copied.
    columns = stacked(parts).get_columns()
    parts.clear()
    for place, column in enumerate(columns):
        columns[place] = column.rechunk()
    return pl.DataFrame(columns), [errors[index] for index in sorted(errors)]


def rows(point: Point, outcome: Outcome) -> Columns:
    columns = {"failure": [_error_text(outcome)]} if isinstance(outcome, BaseException) else outcome
    height = tables.height_of(columns)
    cells = point_file.shown(point).items()
    return {name: tables.repeated(value, height) for name, value in cells} | columns


def stacked(parts: dict[int, Columns], has_failures: bool = True) -> pl.DataFrame:
    """The `rows` of points in the order of their places, with `failure` last."""
    # Points without rows name the columns only if no point has any.
    places = sorted([index for index in parts if tables.height_of(parts[index])] or parts)
    failures: list[Columns] = [{"failure": []}] if has_failures else []
    table = tables.stack([*(parts[index] for index in places), *failures], {"failure": pl.String})
    return pl.DataFrame(sorted(table, key=lambda column: column.name == "failure"))


def _axes(
    grid: Mapping[str, Iterable[Any]], seeds: Any, settings: Mapping[str, Any]
) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping) or not all(isinstance(name, str) for name in grid):
        raise checks.rejection("grid", "a dict such as {'temperature': [1.5, 2.0]}", grid)
    axes = {}
    for name, values in grid.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str)
        checks.listable(f"grid[{name!r}]", values, _POINT_BYTES)
        axes[name] = [_plain(value) for value in values] if is_list else []
        if not axes[name]:
            raise checks.rejection(f"grid[{name!r}]", "a list of at least one value", values)
    names = [*axes, *settings, "failure"]
    if seeds is not None:
        names.append("seed")
    if clash := next((name for name in names if names.count(name) > 1), None):
        raise ValueError(f"grid and settings cannot use the name {clash!r}, which is taken")
    count = math.prod(map(len, axes.values()))
    if seeds is not None:
        axes["seed"] = _seed_list(seeds)
        count *= len(axes["seed"])
    if not count:
        raise checks.rejection("seeds", "a count, or a list of at least one seed", seeds)
    memory.require(_POINT_BYTES * count, f"a sweep of {count:,} points")
    return axes


def _seed_list(seeds: Any) -> list[int]:
    if isinstance(seeds, np.random.Generator):
        seeds = [seeds]
    elif not isinstance(seeds, Iterable):
        seeds = range(checks.integer("seeds", seeds, 1, 10**8))
    checks.listable("seeds", seeds, _POINT_BYTES)
    drawn = (resolve(seed) if isinstance(seed, np.random.Generator) else seed for seed in seeds)
    return [checks.integer("seeds", seed, 0, 2**63 - 1) for seed in drawn]


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _error_text(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"
