"""An exact copy in JSON of a stored point's columns, where Parquet would give them back altered."""

import datetime
import decimal
import zoneinfo
from collections.abc import Callable
from typing import Any

import polars as pl

from cme_rs._output import tables


def to_json(columns: tables.Columns, table: pl.DataFrame) -> dict[str, Any]:
    """The copies that are needed beside `table`, which was built from `columns`."""
    lists = {name: column for name, column in columns.items() if isinstance(column, list)}
    altered = (name for name, column in lists.items() if _is_altered(column, table.schema[name]))
    return {name: tables.map_cells(lists[name], _encode) for name in altered}


def from_json(copies: dict[str, Any]) -> dict[str, list[Any]]:
    return {name: tables.map_cells(column, _decode) for name, column in copies.items()}


def _is_altered(column: list[Any], dtype: pl.DataType) -> bool:
    if not column or (dtype == pl.String and any(isinstance(cell, list) for cell in column)):
        return True
    cells: list[Any] = []
    tables.map_cells(column, cells.append)
    kinds = set(map(type, cells))
    if kinds == {int}:
        return bool(max(map(abs, cells)) >= 2**63)
    return kinds not in (set(), {bool}, {float}, {str})


def _encode(cell: Any) -> Any:
    """A cell as it is, or as a dict whose one key names its type."""
    match cell:
        case int() if abs(cell) >= 2**63:
            return {"integer": hex(cell)}
        case dict():
            return {"dict": {name: tables.map_cells(x, _encode) for name, x in cell.items()}}
        case bytes():
            return {"bytes": cell.hex()}
        case decimal.Decimal():
            return {"decimal": str(cell)}
        case datetime.timedelta():
            return {"duration": cell // datetime.timedelta(microseconds=1)}
        case datetime.datetime():
            return {"datetime": [cell.isoformat(), getattr(cell.tzinfo, "key", None)]}
        case datetime.date():
            return {"date": cell.isoformat()}
        case datetime.time():
            return {"time": cell.isoformat()}
    return cell


def _decode(cell: Any) -> Any:
    if not isinstance(cell, dict):
        return cell
    [(kind, stored)] = cell.items()
    return _DECODERS[kind](stored)


def _datetime(text: str, zone: str | None) -> datetime.datetime:
    moment = datetime.datetime.fromisoformat(text)
    return moment.astimezone(zoneinfo.ZoneInfo(zone)) if zone else moment


_DECODERS: dict[str, Callable[[Any], Any]] = {
    "integer": lambda stored: int(stored, 16),
    "dict": from_json,
    "bytes": bytes.fromhex,
    "decimal": decimal.Decimal,
    "duration": lambda stored: datetime.timedelta(microseconds=stored),
    "datetime": lambda stored: _datetime(*stored),
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
}
