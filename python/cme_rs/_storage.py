"""Saved results: the table as Parquet, with a line of JSON and raw arrays as its payload.

`docs/results.md` defines the format. Every version that has been released must keep opening.
"""

import itertools
import json
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cme_rs import _atomic, _core, _labels, _memory, _model, _sealed, _state
from cme_rs._atomic import PathLike
from cme_rs._result import Result

FORMAT_VERSION = 1

_DTYPES = ("<f8", "<i4", "<u4", "<u8")
_OPTIONAL = ("local", "local_stderr", "solution_times")


def save(result: Result, path: PathLike) -> None:
    model, table = result.model, result.table
    groups: dict[str, dict[str, NDArray[Any]]] = {
        "table": {name: table[name].to_numpy() for name in table.columns},
        "model": model._arrays(),
        "state": result.state._arrays(),
        "result": {name: x for name in _OPTIONAL if (x := getattr(result, name)) is not None},
    }
    arrays = [
        (group, name, np.ascontiguousarray(array, array.dtype.newbyteorder("<")))
        for group, members in groups.items()
        for name, array in members.items()
    ]
    header = {
        "package_version": _core.VERSION,
        "parameters": result.parameters,
        "labels": None if model._labels is None else _labels.encode(model._labels),
        "origin": model._origin,
        "state": result.state._record(),
        "arrays": [[group, name, array.dtype.str, array.shape] for group, name, array in arrays],
    }
    chunks = (chunk for _, _, array in arrays for chunk in _chunks(array))
    payload = itertools.chain([f"{json.dumps(header)}\n".encode()], chunks)
    _sealed.write(path, table, FORMAT_VERSION, payload)


def load(path: PathLike) -> Result:
    """Open a result that `Result.save` or `cme run` wrote. It runs no code from the file."""
    with _atomic.reading(path) as file:
        name = os.fspath(path)
        payload = _sealed.verify(file, name, FORMAT_VERSION)
        _memory.require(3 * len(payload), f"loading {name}")
        file.seek(payload.start)
        try:
            return _assemble(json.loads(file.readline()), file, payload.stop)
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise ValueError(f"{name} holds no valid result: {error}") from None


def _chunks(array: NDArray[Any]) -> Iterator[Any]:
    """The array's bytes, in pieces small enough for Ctrl-C to get in between."""
    data = array.reshape(-1).view(np.uint8)
    return (
        data[start : start + _sealed.CHUNK].data for start in range(0, len(data), _sealed.CHUNK)
    )


def _assemble(header: Any, file: Any, end: int) -> Result:
    groups: dict[str, dict[str, NDArray[Any]]] = {"result": {}}
    for group, name, dtype, shape in header["arrays"]:
        if dtype not in _DTYPES or math.prod(shape) * int(dtype[2]) > end - file.tell():
            raise ValueError(f"its array {name!r} does not fit")
        array = np.empty(shape, dtype)
        for chunk in _chunks(array):
            file.readinto(chunk)
        groups.setdefault(group, {})[name] = array
    if file.tell() != end:
        raise ValueError("it is damaged, for its arrays do not fill it")
    labels = None if header["labels"] is None else _labels.decode(header["labels"])
    model = _model.from_arrays(groups["model"], labels, header["origin"])
    return Result(
        table=pl.DataFrame(groups["table"], nan_to_null=True),
        state=_state.restore(model, header["state"], groups["state"]),
        parameters=header["parameters"],
        local=groups["result"].get("local"),
        local_stderr=groups["result"].get("local_stderr"),
        solution_times=groups["result"].get("solution_times"),
    )
