"""Runs a sweep's points: here, on any executor, or on Dask's."""

import functools
import itertools
import queue
import secrets
import sys
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any

from cme_rs._output.tables import Column
from cme_rs._runtime.job import Job
from cme_rs._sweeps import returned

Point = dict[str, Any]
Columns = dict[str, Column]
Outcome = Columns | BaseException

_TICK_SECONDS = 0.5


def outcomes(
    function: Callable[..., Any],
    points: dict[int, Point],
    settings: dict[str, Any],
    executor: futures.Executor | None,
    job: Job,
) -> Iterator[tuple[int, Outcome]]:
    """The outcome of each point, as it comes."""
    job.report(0.0)
    if executor is None:
        for index, point in job.track(list(points.items())):
            yield index, _attempt(_evaluate, function, settings, job.threads, point)
        return
    pending: dict[futures.Future[Any], int] = {}
    finished: queue.SimpleQueue[futures.Future[Any]] = queue.SimpleQueue()
    submit = _attempt(_submitter, executor, function, settings, job.threads) if points else None
    try:
        for index, point in points.items():
            future = submit if isinstance(submit, Exception) else _attempt(submit, point)
            if isinstance(future, Exception):
                yield index, future
            else:
                pending[future] = index
                future.add_done_callback(finished.put)
        while pending:
            job.report(1 - len(pending) / len(points))
            try:
                future = finished.get(timeout=_TICK_SECONDS)
            except queue.Empty:
                continue
            outcome = _cancellation(executor) if future.cancelled() else _attempt(future.result)
            yield pending.pop(future), outcome
    finally:
        for future in pending:
            future.cancel()


def _attempt(call: Any, *arguments: Any) -> Any:
    """What the call returns, or the error that it raises."""
    try:
        return call(*arguments)
    except Exception as error:
        return error


def _is_dask(executor: futures.Executor) -> bool:
    dask = sys.modules.get("distributed.cfexecutor")
    return dask is not None and isinstance(executor, dask.ClientExecutor)


def _cancellation(executor: Any) -> Exception:
    """Why a point was cancelled, which its future does not say."""
    if _is_dask(executor) and executor._client.status != "running":
        return ConnectionError(
            "the connection to Dask's scheduler was lost; start it again and repeat the sweep, "
            "which skips the points in its store"
        )
    return futures.CancelledError("the executor cancelled the point, or was shut down")


def _submitter(
    executor: Any, function: Callable[..., Any], settings: dict[str, Any], threads: int
) -> Callable[[Point], Any]:
    if not _is_dask(executor):
        return functools.partial(executor.submit, _evaluate_away, function, settings, threads)
    # Dask caches pure tasks, failures included, so a failed point would never run again.
    options = executor._kwargs | {"pure": False}
    # The scheduler keeps a task, and so can make it again when a worker is lost. Scattered data
    # would be lost with the worker.
    parcel = executor._client.submit(_Parcel, function, settings, **options)
    # Dask learns how long tasks take by the start of their key, and leaves quick ones on the
    # parcel's worker. So each sweep has its own, or a quick sweep would make a slow one serial.
    name, numbers = f"sweep_{secrets.token_hex(8)}", itertools.count()
    return lambda point: executor.submit(
        _evaluate_parcel, parcel, threads, point, key=f"{name}-{next(numbers)}", pure=False
    )


class _Parcel:
    """The function and its settings, which reach each of Dask's workers once.

    They stay pickled, so that a point that changes its settings changes no other's. Dask takes an
    object of an unknown class to be small, and so spreads the points over all the workers.
    """

    def __init__(self, function: Callable[..., Any], settings: dict[str, Any]) -> None:
        import cloudpickle

        self.pickled: bytes = cloudpickle.dumps((function, settings))


def _evaluate_parcel(parcel: _Parcel, threads: int, point: Point) -> Columns:
    import cloudpickle

    function, settings = cloudpickle.loads(parcel.pickled)
    return _evaluate_away(function, settings, threads, point)


def _evaluate_away(*arguments: Any) -> Columns:
    """To pickle a Series of several chunks polars needs its threads, which forked workers lack."""
    columns = _evaluate(*arguments).items()
    return {name: x if isinstance(x, list) else x.rechunk() for name, x in columns}


def _evaluate(
    function: Callable[..., Any], settings: dict[str, Any], threads: int, point: Point
) -> Columns:
    with Job(threads=threads, quiet=True):
        columns = returned.columns(function(**point, **settings))
    for name in columns.keys() & {*point, "failure"}:
        if any(value != point.get(name) for value in columns.pop(name)):
            raise ValueError(f"function returns a column {name!r}, which the sweep uses; rename it")
    return columns
