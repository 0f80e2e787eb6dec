"""What a sweep's function returns, as columns of plain Python values."""

import datetime
import decimal
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from cme_rs._models.by_label import is_default
from cme_rs._output import tables
from cme_rs._output.tables import Column
from cme_rs._runtime import checks
from cme_rs._runtime.libraries import is_a, package

_TIMES = (datetime.date, datetime.datetime, datetime.time, datetime.timedelta)
_CELLS = (bool, int, float, str, bytes, type(None), decimal.Decimal, *_TIMES)
_LISTS = (list, tuple, range, np.ndarray, pl.Series)
_ARRAYS = ("Series", "Index", "ExtensionArray")
_MISSING = ("NAType", "NaTType")


def columns(returned: Any) -> dict[str, Column]:
    """Each list is a column, and a single value is repeated beside them."""
    given = _by_name(returned)
    found = {str(name): _column(value, name) for name, value in given.items()}
    if len(found) < len(given):
        raise ValueError("function returns two columns of the same name; rename one")
    lengths = {name: len(x) for name, x in found.items() if isinstance(x, list | pl.Series)}
    if len(set(lengths.values())) > 1:
        raise ValueError(
            f"function returns lists of different lengths, {lengths}, but each is a column; to "
            "keep a list in one cell, put it in another list"
        )
    height = max(lengths.values(), default=1)
    if not height and len(lengths) < len(found):
        # The lists are empty. Keep one row, with nulls for them, so that the single values are not
        # lost.
        return {name: [None if name in lengths else value] for name, value in found.items()}
    if not found:
        return {"value": []}
    return {name: x if name in lengths else tables.repeated(x, height) for name, x in found.items()}


def _column(value: Any, name: Any) -> Any:
    if type(value) is np.ndarray and value.ndim == 1 and value.dtype in (np.float64, np.int64):
        value = pl.Series(value.copy())  # The function may fill the same array again.
    if isinstance(value, pl.Series) and isinstance(value := tables.compact(value), pl.Series):
        return value.clone()
    plain = _plain(value, name)
    return tables.compact(plain) if isinstance(plain, list) else plain


def _is_pandas(value: Any, *names: str) -> bool:
    return any(is_a(value, "pandas", name) for name in names)


def _numbers_rows(returned: Any) -> bool:
    """Whether the index of a pandas object holds no data. Other integers may be nodes."""
    index = returned.index
    if _is_pandas(returned, "DataFrame") and _is_pandas(index, "RangeIndex"):
        index = index.sort_values()  # The rows of `table[::-1]` are numbered backwards.
    return index.names == [None] and (index.empty or is_default(index))


def _by_name(returned: Any) -> Mapping[Any, Any]:
    if _is_pandas(returned, "Series", "DataFrame"):
        frame = returned
        if _is_pandas(returned, "Series"):
            if returned.index.name is None and returned.index.inferred_type == "string":
                return _by_name(returned.to_frame().T.reset_index(drop=True).infer_objects())
            frame = returned.to_frame("value" if returned.name is None else returned.name)
        frame = frame.reset_index(drop=_numbers_rows(returned))
        if not frame.columns.is_unique:
            raise ValueError("function returns two columns of the same name; rename one")
        return dict(frame.items())
    table = getattr(returned, "table", returned)
    if isinstance(table, pl.DataFrame):
        return {column.name: column for column in table.get_columns()}
    if isinstance(table, Mapping):
        return table
    if isinstance(table, list | tuple) and table and all(isinstance(x, Mapping) for x in table):
        names = dict.fromkeys(name for row in table for name in row)
        return {name: [row.get(name) for row in table] for name in names}
    if isinstance(table, (numbers.Real, np.generic, *_LISTS)) or _is_pandas(
        table, *_MISSING, *_ARRAYS
    ):
        return {"value": table}
    wanted = "a number, a list, a dict of them, a table or a result"
    raise checks.rejection("what function returns", wanted, returned)


def _plain(value: Any, name: Any) -> Any:
    if type(value) in _CELLS:
        return value
    if package(type(value)) == "pandas" or _is_pandas(value, "Series"):
        value = _from_pandas(value)
    if isinstance(value, np.ndarray | np.generic):
        # In nanoseconds, numpy would give a time as a bare integer.
        value = value.astype(f"{value.dtype.kind}8[us]") if value.dtype.kind in "mM" else value
        value = value.tolist()
    if isinstance(value, str):
        return str.__str__(value)  # A subclass may print as something other than its text.
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, _CELLS):
        return value
    if isinstance(value, _LISTS):
        return [_plain(part, name) for part in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(part, name) for key, part in value.items()}
    raise checks.rejection(f"column {name!r} of what function returns", "numbers or text", value)


def _from_pandas(value: Any) -> Any:
    if _is_pandas(value, *_MISSING):
        return None
    if _is_pandas(value, "Timedelta"):
        return value.to_pytimedelta()
    if _is_pandas(value, "Timestamp"):
        return value.to_pydatetime(warn=False)
    if _is_pandas(value, "Interval", "Period"):
        return str(value)
    if _is_pandas(value, *_ARRAYS):
        # pandas marks what is missing with NaN, which only floats can keep.
        keeps_nan = isinstance(value.dtype, np.dtype) and value.dtype.kind == "f"
        cells = zip(value.tolist(), value.isna(), strict=True)
        return [None if is_missing and not keeps_nan else x for x, is_missing in cells]
    return value
