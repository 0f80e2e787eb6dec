"""What is run at one point of a sweep, and the tables that come of it.

A store keeps one table for a point. So the point's tables are stacked, and told apart afterwards
by a column that only their rows fill.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from cme_rs._cli import flags, model_flags, records, rule_flags, spin_flags
from cme_rs._dynamics import devices, run
from cme_rs._dynamics.result import Result
from cme_rs._dynamics.run import Wanted
from cme_rs._dynamics.runner import Runner
from cme_rs._models.model import Model
from cme_rs._models.starts import Independent
from cme_rs._output import tables
from cme_rs._runtime import seeds

Columns = dict[str, Any]

# The table of the runs over time.
CURVES = "sweep"
# The other tables, by name. Each has a marking column, and then the columns that it begins with. A
# stacked row belongs to the first table whose marking column is not null in it.
_FURTHER = {
    "correlations": ("waiting_time", ["waiting_time", "time"]),
    "events": ("new", ["replica", "time", "label", "old", "new", "source"]),
    "configurations": ("configuration", ["replica", "time"]),
    "per-replica": ("replica", ["replica", "time"]),
    "averages": ("since", ["since", "settled"]),
    "solution times": ("solution_time", []),
}
_CONFIGURATION = pl.List(pl.Int8)


def _point(
    method: str, seed: int, model: Any, rule: str, course: Any, wanted: Any = None, **values: Any
) -> pl.DataFrame:
    """Run one point. Stores record the names of this function and its arguments, so keep them.

    Args:
        model: A model, or the flags of an ensemble. Where the size is swept, these include the
            flags of the start, which `course` then lacks.
        course: The times, the start, the pinned spins, the replicas, `tol` and `symmetry`.
        wanted: The flags that ask for further observables.
        values: The rule's numbers, and the ensemble's swept flags. Also `device`, if it is a GPU.
    """
    device = values.pop("device", devices.CPU)
    own_seed = seeds.derive(seed, sorted(values.items()))
    times, initial, pinned, replicas, tol, symmetry = course
    if not isinstance(model, Model):
        options = flags.Options(**model)
        options.model_seed = seed if options.model_seed is None else options.model_seed
        swept = {name: values.pop(name) for name in model_flags.SWEPT if name in values}
        model = model_flags.model_at(options, swept, rule_flags.planting_temperature(values))
    made = rule_flags.by_name()[rule](**values)
    if initial is None:
        start, pinned = spin_flags.start_of(options, model, made)
    else:
        start = Independent.from_record(initial, model.n, made._states_on(model))
        pinned = None if pinned is None else np.isin(np.arange(model.n), pinned)
    asked = dict(wanted or {})
    since = asked.pop("averages", None)
    kept = Wanted.of(times, **asked)
    needed = records.for_averages(kept, since).of_method(method)
    runner = Runner(model, own_seed, replicas, None, tol, symmetry, device)
    result = runner(method, made, times, start, pinned, needed)
    return tables.stack(_tables_of(result, kept, since))


def _tables_of(result: Result, kept: Wanted, since: float | None) -> Iterator[Columns]:
    yield result.table.to_dict()
    if result.solution_times is not None:
        yield {"solution_time": pl.Series(result.solution_times)}
    for name, table in records.kept_tables(result).items():
        # Averages need the single replicas, which is no request to keep them.
        if name != "per-replica" or kept.per_replica:
            yield table.to_dict()
    if result.configurations is not None:
        times, replicas, spins = result.configurations.shape
        keys = run.replica_times(replicas, result.table["time"].to_numpy())
        rows = result.configurations.astype(np.int8).swapaxes(0, 1).reshape(times * replicas, spins)
        lists = pl.Series(rows).cast(_CONFIGURATION)
        yield {name: pl.Series(key) for name, key in keys.items()} | {"configuration": lists}
    if since is not None and result.per_replica is not None:
        row, drift = result._averages(since)
        yield tables.columns(row, since=since, settled=drift is None)


def split(stacked: Columns) -> Iterator[tuple[str, Columns]]:
    """One point's tables by name, without the columns that belong to the others."""
    columns = {name: _as_series(name, values) for name, values in stacked.items()}
    is_left = np.ones(tables.height_of(columns), bool)
    for name, (mark, first) in _FURTHER.items():
        if mark in columns:
            # The rows of one table lie together.
            is_own = is_left & columns[mark].is_not_null().to_numpy()
            is_left &= ~is_own
            if is_own.any():
                yield name, _part(columns, is_own, first)
    yield CURVES, _part(columns, is_left, [])


def _as_series(name: str, values: Any) -> pl.Series:
    dtypes = {"configuration": _CONFIGURATION}
    return values if isinstance(values, pl.Series) else tables.stack([{name: values}], dtypes)[name]


def _part(columns: Columns, is_own: Any, first: list[str]) -> Columns:
    start, height = int(is_own.argmax()), int(is_own.sum())
    own = {name: column.slice(start, height) for name, column in columns.items()}
    filled = [name for name, column in own.items() if column.null_count() < height]
    # With one replica the errors are null, but their columns are expected.
    has_errors = not first or first[0] == "waiting_time"
    kept = [x for x in own if x in filled or (has_errors and x.removesuffix("_stderr") in filled)]
    return {name: tables.compact(own[name]) for name in [*first, *kept]}
