"""Saved results: a Parquet file of the table, with all else in a gap that its footer skips.

    table's pages | header (JSON) | arrays (raw) | trailer | table's footer

`docs/results.md` defines the format. Every version that has been released must keep opening.
"""

import hashlib
import json
import math
import os
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cme_rs import _atomic, _core, _labels, _memory, _model, _state, _tables
from cme_rs._atomic import PathLike
from cme_rs._result import Result

FORMAT_VERSION = 1

_MAGIC = b"cme_rs\r\n"
# The header's offset and length, the SHA-256 of all before and after the trailer, the version.
_TRAILER = struct.Struct("<QQ32sI8s")
_DTYPES = ("<f8", "<i4", "<u4", "<u8")
_OPTIONAL = ("local", "local_stderr", "solution_times")
_CHUNK = 2**24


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
    text = json.dumps(header).encode()
    about = {"cme_rs.format_version": str(FORMAT_VERSION), "cme_rs.version": _core.VERSION}
    parquet = _tables.to_parquet(table, about)
    split = len(parquet) - 8 - int.from_bytes(parquet[-8:-4], "little")
    digest = hashlib.sha256()
    with _atomic.replacing(path) as file:
        for chunk in (
            parquet[:split],
            text,
            *(c for _, _, array in arrays for c in _chunks(array)),
        ):
            digest.update(chunk)
            file.write(chunk)
        digest.update(parquet[split:])
        file.write(_TRAILER.pack(split, len(text), digest.digest(), FORMAT_VERSION, _MAGIC))
        file.write(parquet[split:])


def load(path: PathLike) -> Result:
    """Open a result that `Result.save` or `cme run` wrote. No code in the file is ever run."""
    with _atomic.reading(path) as file:
        name = os.fspath(path)
        start, length, end = _verify(file, name)
        _memory.require(3 * (end - start), f"loading {name}")
        file.seek(start)
        try:
            return _assemble(json.loads(file.read(length)), file, end)
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise ValueError(f"{name} holds no valid result: {error}") from None


def _chunks(array: NDArray[Any]) -> Iterator[Any]:
    """The array's bytes, in pieces small enough for Ctrl-C to get in between."""
    data = array.reshape(-1).view(np.uint8)
    return (data[start : start + _CHUNK].data for start in range(0, len(data), _CHUNK))


def _verify(file: BinaryIO, name: str) -> tuple[int, int, int]:
    """The header's offset and length, and where the arrays end, if the file is sound."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - 8, 0))
    end = size - 8 - int.from_bytes(file.read(4), "little") - _TRAILER.size
    file.seek(max(end, 0))
    trailer = file.read(_TRAILER.size)
    if end < 0 or not trailer.endswith(_MAGIC):
        raise ValueError(
            f"{name} is not a saved result, or it is cut off or damaged; load opens the files "
            "that Result.save writes"
        )
    start, length, checksum, version, _ = _TRAILER.unpack(trailer)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{name} has format version {version}, newer than the {FORMAT_VERSION} that cme_rs "
            f"{_core.VERSION} reads; upgrade cme_rs"
        )
    footer, digest = file.read(), hashlib.sha256()
    file.seek(0)
    for done in range(0, end, _CHUNK):
        digest.update(file.read(min(_CHUNK, end - done)))
    digest.update(footer)
    sound = digest.digest() == checksum and version == FORMAT_VERSION and start + length <= end
    if not sound:
        raise ValueError(f"{name} is damaged: its checksum is wrong; copy it or run it again")
    return start, length, end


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
