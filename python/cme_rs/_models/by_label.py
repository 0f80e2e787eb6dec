"""Finding spins by their labels, and reading values that are given by label."""

import numbers
import reprlib
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cme_rs._runtime import checks
from cme_rs._runtime.checks import Floats, Integers

# One number for all spins, or one for each: in order, or by label in a mapping or a pandas Series.
PerSpin = ArrayLike | Mapping[Any, float]

_BOOLEANS = (bool, np.bool_)
_BYTES_PER_LABEL = 140


class Position(int):
    """An integer from `Model.index`. Its type shows that it is a position and not a label."""


class Positions(np.ndarray[Any, np.dtype[np.int64]]):
    """An array from `Model.index`. Its type shows that it holds positions and not labels."""

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    # Whatever is taken out of the array, or joined from several, must keep the mark. Without it the
    # same numbers would be read as labels.

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        return Position(part) if isinstance(part, np.integer) else part

    def tolist(self) -> Any:
        plain = np.asarray(self).tolist()
        return list(map(Position, plain)) if self.ndim == 1 and self.dtype.kind == "i" else plain

    def __iter__(self) -> Any:
        return iter(self.tolist())

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        result = super().__array_function__(function, types, args, kwargs)
        are_positions = function in (np.concatenate, np.setdiff1d) and set(types) == {Positions}
        return result.view(Positions) if are_positions else result


class Labels(list[Hashable]):
    """A model's labels. Every caller gets the same list, so none may change it."""

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise TypeError("a model's labels cannot be changed; take a copy, as list(model.labels)")

    append = clear = extend = insert = pop = remove = reverse = sort = _refuse
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


def distinct(labels: Iterable[Hashable]) -> tuple[Hashable, ...]:
    checks.listed("labels", labels)
    checks.listable("labels", labels, _BYTES_PER_LABEL)
    try:
        names = tuple(labels.tolist() if isinstance(labels, np.ndarray) else labels)
        unique = set(names)
    except TypeError:
        raise ValueError("labels must be a list of hashable names, one for each spin") from None
    if len(unique) < len(names):
        raise ValueError("labels must be distinct, but some spins share one")
    return names


def unmarked(value: Any) -> Any:
    """One of the types above as the plain value that it equals; all else as it is."""
    if isinstance(value, Positions):
        return np.asarray(value)
    if isinstance(value, Labels):
        return list(value)
    return int(value) if isinstance(value, Position) else value


class Lookup:
    """The position of each label. A model without labels has `range(n)`."""

    def __init__(self, labels: Sequence[Hashable]) -> None:
        self.labels, self.n = labels, len(labels)

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {label: position for position, label in enumerate(self.labels)}

    def find(self, label: Any) -> int | None:
        if isinstance(self.labels, range) or isinstance(label, Position):
            position = int(label) if _is_whole(label) and 0 <= label < self.n else None
        else:
            try:
                position = self._positions.get(label)
            except TypeError:
                return None
        # True equals 1, so without this a mask would be read as the labels 1 and 0.
        if position is not None and type(label) in _BOOLEANS:
            return position if type(self.labels[position]) in _BOOLEANS else None
        return position

    def positions(self, name: str, labels: Iterable[Any]) -> Integers:
        return np.array([self.position(name, label) for label in labels], np.int64)

    def listed(self, name: str, labels: Any) -> Integers:
        """The positions of a list of labels, or of one label that stands alone."""
        if self.is_one(labels):
            labels = [labels]
        elif isinstance(labels, np.ndarray):
            are_positions = isinstance(labels, Positions) or isinstance(self.labels, range)
            plain = np.atleast_1d(np.asarray(labels))
            is_list = plain.ndim == 1 and plain.dtype.kind == "i"
            if are_positions and is_list and ((plain >= 0) & (plain < self.n)).all():
                return plain.astype(np.int64)
            labels = plain.tolist()
        return self.positions(name, labels)

    def is_one(self, labels: Any) -> bool:
        """Whether this is a single label. A tuple may be one, as on networkx's grids."""
        if isinstance(labels, tuple) and any(isinstance(part, Position) for part in labels):
            return False  # It would equal the label with the same numbers.
        is_list = isinstance(labels, Iterable) and not isinstance(labels, str | bytes)
        return not is_list or self.find(labels) is not None

    def position(self, name: str, label: Any) -> int:
        if (position := self.find(label)) is None:
            known = (
                f"this model has no labels, and its {self.n} spins are numbered from 0"
                if isinstance(self.labels, range)
                else f"the labels are {_some(self.labels)}"
            )
            raise ValueError(f"{name}: no spin is labelled {reprlib.repr(label)}; {known}")
        return position


def _is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer) or (
        isinstance(value, numbers.Real) and float(value).is_integer()
    )


def _some(labels: Sequence[Hashable]) -> str:
    return ", ".join(map(reprlib.repr, labels[:4])) + (", ..." if len(labels) > 4 else "")


def is_pandas(value: object, kind: str = "Series") -> bool:
    # pandas is optional, and is already imported if `value` is one of its objects.
    return isinstance(value, getattr(sys.modules.get("pandas"), kind, ()))


def polars_names(value: object) -> list[str]:
    """The columns of a polars table, unless they have the default names."""
    frame: Any = value
    if not isinstance(value, getattr(sys.modules.get("polars"), "DataFrame", ())):
        return []
    is_named = any(name != f"column_{place}" for place, name in enumerate(frame.columns))
    return frame.columns if is_named else []


def is_default(index: Any) -> bool:
    """Whether a pandas index just counts from 0, and so may say nothing of labels."""
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def is_keyed(values: object) -> bool:
    return isinstance(values, Mapping) or is_pandas(values)


def ordering(name: str, keys: Sequence[Any], lookup: Lookup) -> Integers:
    """For each spin, the index of its label in `keys`, which must name every spin once."""
    positions = lookup.positions(name, keys)
    counts = np.bincount(positions, minlength=lookup.n)
    for problem, wrong in (("repeats", counts > 1), ("lacks", counts == 0)):
        if wrong.any():
            labels = [lookup.labels[spin] for spin in np.flatnonzero(wrong)[:5]]
            raise ValueError(
                f"{name} must name every spin once, but {problem} {wrong.sum()} of the "
                f"{lookup.n}: {_some(labels)}"
            )
    return positions.argsort()


def pandas_ordering(name: str, index: Any, lookup: Lookup) -> Integers:
    """`ordering` of a pandas index.

    The default index 0, 1, ... means the spins in order, unless those numbers are the labels.
    """
    try:
        return ordering(name, index.tolist(), lookup)
    except ValueError as error:
        if is_default(index):
            return np.arange(len(index))
        raise ValueError(
            f"{error}. pandas objects are read by label; to read one in order, pass its .to_numpy()"
        ) from None


def in_order(name: str, values: Any, lookup: Lookup) -> Any:
    """A mapping or a Series as its values in the order of the spins; anything else as it is."""
    if is_pandas(values):
        return values.to_numpy()[pandas_ordering(name, values.index, lookup)]
    if isinstance(values, Mapping):
        given = list(values.values())
        return [given[place] for place in ordering(name, list(values), lookup).tolist()]
    return values


def rows_in_order(name: str, values: Any, lookup: Lookup) -> Any:
    """`in_order`, where each spin may have a row of values, as in a pandas table."""
    if is_pandas(values, "DataFrame"):
        return values.to_numpy()[pandas_ordering(name, values.index, lookup)]
    return in_order(name, values, lookup)


def columns_in_order(name: str, table: Any, lookup: Lookup) -> Any:
    """A data frame as an array with its columns in the order of the spins; all else as it is."""
    if is_pandas(table, "DataFrame"):
        return table.to_numpy()[:, pandas_ordering(name, table.columns, lookup)]
    if not (names := polars_names(table)):
        return table
    # polars names its columns only by text, so "7" stands for the label 7.
    printed = {str(label): label for label in lookup.labels}
    try:
        order = ordering(name, [printed.get(text, text) for text in names], lookup)
    except ValueError as error:
        raise ValueError(
            f"{error}. Columns are read by label; to read them in order, pass the .to_numpy()"
        ) from None
    return table.to_numpy()[:, order]


def per_spin(name: str, values: Any, lookup: Lookup) -> Floats:
    """A finite number for each spin, from any form of `PerSpin`."""
    return checks.one_or_each(name, in_order(name, values, lookup), lookup.n, "spin")
