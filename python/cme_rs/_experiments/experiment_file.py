"""Saved experiments: the table as Parquet, with a payload of one line of JSON and then the payload
of each result. `docs/results.md` defines the format.
"""

import itertools
import json
from numbers import Integral, Real
from typing import Any

import polars as pl

from cme_rs import _core
from cme_rs._dynamics import result_file
from cme_rs._dynamics.result import Result
from cme_rs._output import checksummed, tables
from cme_rs._output.atomic import PathLike


def write(path: PathLike, fields: dict[str, Any]) -> None:
    """Store the fields of an experiment."""
    payloads = {name: list(result_file.payload(vars(x))) for name, x in fields["results"].items()}
    header = {
        "package_version": _core.VERSION,
        "parameters": fields["parameters"],
        "axes": fields["_axes"],
        "table": tables.columns(fields["table"]),
        "curves": None if fields["curves"] is None else tables.columns(fields["curves"]),
        "results": {method: sum(map(len, chunks)) for method, chunks in payloads.items()},
    }
    line = f"{json.dumps(header, default=_plain)}\n".encode()
    payload = itertools.chain([line], *payloads.values())
    checksummed.write(path, fields["table"], result_file.FORMAT_VERSION, payload)


def _plain(value: Any) -> Any:
    """Settings are recorded as they were given, which may be as numpy's numbers."""
    if isinstance(value, Integral):
        return int(value)
    return float(value) if isinstance(value, Real) else repr(value)


def _table(columns: Any) -> pl.DataFrame:
    return tables.stack([dict(columns)])


def assemble(header: Any, file: Any, end: int) -> dict[str, Any]:
    """The fields of a stored experiment."""
    sizes, results = dict(header["results"]), {}
    if min(sizes.values(), default=0) < 0 or file.tell() + sum(sizes.values()) != end:
        raise ValueError("it is damaged, for its results do not fill it")
    for method, size in sizes.items():
        stop = file.tell() + size
        results[method] = Result(**result_file.assemble(json.loads(file.readline()), file, stop))
    return {
        "table": _table(header["table"]),
        "curves": None if header["curves"] is None else _table(header["curves"]),
        "parameters": header["parameters"],
        "results": results,
        "_axes": tuple(header["axes"]),
    }
