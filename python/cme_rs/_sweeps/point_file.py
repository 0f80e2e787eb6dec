"""A stored point: its table as Parquet, with a payload of JSON that says what gave it."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from cme_rs._earlier import store as earlier
from cme_rs._models.model import Model
from cme_rs._output import checksummed, tables
from cme_rs._output.tables import Column
from cme_rs._sweeps import exact_columns

FORMAT_VERSION = 2


class Stored(NamedTuple):
    # The parameters, as the sweep's table shows them.
    values: dict[str, Any]
    record: dict[str, Any]
    columns: dict[str, Column]

    @property
    def has_old_susceptibility(self) -> bool:
        """Before 0.4.0, that column held what is now `abs_susceptibility`."""
        release = self.record.get("package_version", "0.1").split(".")[:2]
        return tuple(map(int, release)) < (0, 4) and any(
            "susceptibility" in name for name in self.columns
        )


def shown(point: Mapping[str, Any]) -> dict[str, Any]:
    """A point's parameters as cells of a table."""

    def cell(value: Any) -> Any:
        if isinstance(value, Model):
            return f"{value!r} {value._fingerprint[:8]}"
        return value if isinstance(value, int | float | str | None) else repr(value)

    return {name: cell(value) for name, value in point.items()}


def write(path: Path, point: Stored) -> None:
    table = tables.stack([point.columns])
    record = point.record | {"cells": exact_columns.to_json(point.columns, table)}
    payload = [json.dumps(record).encode()]
    checksummed.write(path, table, FORMAT_VERSION, payload, point=json.dumps(point.values))


def read(path: Path) -> Stored:
    """A point of any version. Raises `ValueError` if its file is not whole."""
    data = path.read_bytes()
    payload = checksummed.verify(io.BytesIO(data), str(path), FORMAT_VERSION)
    record = json.loads(data[payload.start : payload.stop] or "{}")
    about = pl.read_parquet_metadata(io.BytesIO(data))
    values = json.loads(about["cme_rs.point"])
    columns = {part.name: tables.compact(part) for part in tables.from_parquet(data)}
    if about["cme_rs.format_version"] == "1":
        values, columns = earlier.values(values), earlier.restored(record, columns)
    return Stored(values, record, columns | exact_columns.from_json(record.get("cells", {})))
