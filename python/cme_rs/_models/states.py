"""The states of a node: the two of a spin, colors, or the compartments of a contagion.

Outside the kernels, all code that treats these differently asks one of these classes.
"""

import abc
import math
import numbers
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from cme_rs._runtime import checks, memory
from cme_rs._runtime.checks import Floats

# Chances in single precision miss a sum of 1 by less than this.
_ROUNDING = 1e-6


class NotStates(ValueError):
    """Numbers where an epidemic needs states. The command words the remedy in its own flags."""


class States(tuple[str, ...], abc.ABC):
    """The names of the states, if they have any.

    A node's law over them is held as its *local values*, which are what `Result.local` shows.
    """

    # What to call the variables, and the attribute of a `State` that has their local values.
    noun: ClassVar[str]
    summary: ClassVar[str]
    # Whether one number can stand for a node's law.
    takes_numbers: ClassVar[bool]

    @property
    @abc.abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The states that have a column each in tables."""

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self) or 2

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a node's local values."""
        return (self.size,)

    @property
    def width(self) -> int:
        """The number of local values of a node."""
        return math.prod(self.shape)

    @property
    def local_names(self) -> tuple[str, ...]:
        """A name for each local value."""
        return self.columns

    @property
    def in_words(self) -> str:
        return f"the states {list(self)}"

    @property
    def choices(self) -> str:
        """The values of a node in a configuration, in words."""
        return f"an integer from 0 to {self.size - 1}"

    def include(self, values: NDArray[Any]) -> bool:
        """Whether a configuration may hold all these values."""
        is_whole = values.dtype.kind in "iu" or (values == values.round()).all()
        return bool(is_whole and 0 <= values.min(initial=0) <= values.max(initial=0) < self.size)

    def from_chances(self, chances: Floats) -> Floats:
        """The local values, given each node's chance of each state."""
        return chances

    def to_values(self, local: Floats) -> NDArray[Any]:
        """The values of nodes whose local values are certain."""
        return np.asarray(local.reshape(-1, self.size).argmax(axis=1))

    @abc.abstractmethod
    def from_nodes(self, name: str, given: Any) -> Floats:
        """The local values, given each node's state, or one for all. `name` is the argument's."""

    @abc.abstractmethod
    def record(self, values: Floats, is_short: bool) -> Any:
        """Local values as plain JSON. `is_short` says that the user did not give one for each."""

    def indices(self, name: str, given: Sequence[Any]) -> list[int]:
        return [self.index(checks.choice(f"a state in {name}", state, self)) for state in given]


class Spins(States):
    """The states -1 and +1, in that order if they are named.

    The local value is the magnetization, as two chances would lose the digits of a small one.
    """

    noun, summary, takes_numbers = "spins", "magnetizations", True

    @property
    def columns(self) -> tuple[str, ...]:
        return ()

    @property
    def shape(self) -> tuple[int, ...]:
        return ()

    @property
    def local_names(self) -> tuple[str, ...]:
        return ("magnetization",)

    @property
    def in_words(self) -> str:
        return "spins"

    @property
    def choices(self) -> str:
        return "+1 or -1"

    def include(self, values: NDArray[Any]) -> bool:
        return bool((np.abs(values) == 1).all())

    def to_values(self, local: Floats) -> NDArray[Any]:
        return local

    def from_chances(self, chances: Floats) -> Floats:
        return 2 * chances[:, 1] - 1

    def from_nodes(self, name: str, given: Any) -> Floats:
        may_be_text = isinstance(given, np.ndarray) and given.ndim and given.dtype.kind in "OU"
        if self and (may_be_text or isinstance(given, list | tuple)):
            given = [
                2 * self.index(checks.choice(name, value, self)) - 1
                if isinstance(value, str)
                else value
                for value in given
            ]
        values = checks.floats(name, given)
        if self and (np.abs(values) != 1).any():
            raise NotStates(
                f"{name} takes the states {self[0]!r} and {self[1]!r}, or -1 and +1 for them, as "
                f"another number could be a chance or a magnetization. Write {{{self[1]!r}: "
                f"[labels]}}, or a chance for all nodes or for each, as {{{self[1]!r}: 0.2}}"
            )
        if len(outside := values[np.abs(values) > 1]):
            raise checks.rejection(name, "magnetizations from -1 to 1", float(outside[0]))
        may_be_bits = values.ndim > 0 and values.min(initial=1) == 0
        if may_be_bits and all(isinstance(value, numbers.Integral) for value in given):
            raise ValueError(
                f"{name} has only the integers 0 and 1, but holds magnetizations. For bits, write "
                "-1 for each 0, as 2 * bits - 1 does; for a random spin, write 0.0"
            )
        return values

    def record(self, values: Floats, is_short: bool) -> Any:
        is_uniform = is_short and len(values) and values.min() == values.max()
        return (values[0] if is_uniform else values).tolist()


class Colors(States):
    """States that are numbered from 0, and have no names. The local values are their chances."""

    noun, summary, takes_numbers = "nodes", "probabilities", True
    _size: int

    def __new__(cls, size: int) -> "Colors":
        colors = super().__new__(cls)
        colors._size = size
        return colors

    def __reduce__(self) -> tuple[Any, ...]:
        return Colors, (self._size,)

    @property
    def size(self) -> int:
        return self._size

    @property
    def columns(self) -> tuple[str, ...]:
        return ()

    @property
    def local_names(self) -> tuple[str, ...]:
        return tuple(f"color_{color}" for color in range(self.size))

    @property
    def in_words(self) -> str:
        return f"{self.size} colors"

    def from_nodes(self, name: str, given: Any) -> Floats:
        """From one magnetization, from each node's color, or from each node's chances."""
        values, q = checks.floats(name, given), self.size
        if values.ndim == 0:
            if not -1 / (q - 1) <= values <= 1:
                raise ValueError(
                    f"{name}, as a number, is a magnetization from -1/{q - 1} to 1, not "
                    f"{values:g}. To give all nodes one color, list it for each, as [1] * model.n"
                )
            m = float(values)
            return np.array([max(1 + (q - 1) * m, 0) / q, *[(1 - m) / q] * (q - 1)])
        if values.ndim == 1 and (not len(values) or np.asarray(list(given)).dtype.kind in "iu"):
            if not self.include(values):
                wrong = int(values[(values < 0) | (values >= q)][0])
                raise checks.rejection(f"each color in {name}", self.choices, wrong)
            memory.require(8 * q * len(values), "each node's chance of each color")
            return np.eye(q)[values.astype(np.intp)]
        if values.shape[1:] != (q,):
            raise ValueError(
                f"{name} has floats in the shape {values.shape}. Colors are integers, as from "
                f".astype(int); chances are floats, with a row of {q} for each node"
            )
        totals = values.sum(axis=1, keepdims=True)
        if (values < 0).any() or (np.abs(totals - 1) > _ROUNDING).any():
            raise ValueError(
                f"{name} has floats, which are chances, so each node's must be at least 0 and add "
                "up to 1. For a row of colors for each replica, pass integers"
            )
        return np.asarray(values / totals)

    def record(self, values: Floats, is_short: bool) -> Any:
        """One magnetization, each node's color, or all chances."""
        if is_short and len(values) and (values == values[0]).all() and not np.ptp(values[0, 1:]):
            return round(float(values[0, 0] - values[0, 1]), 15)
        is_certain = ((values == 0) | (values == 1)).all()
        kept = self.to_values(values) if is_certain else values
        memory.require(40 * kept.size, "the record of this start")
        return kept.tolist()


class Compartments(States):
    """Two or more named states. The local values are the chances of all."""

    noun, summary, takes_numbers = "nodes", "probabilities", False

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self)

    def from_nodes(self, name: str, given: Any) -> Floats:
        is_listed = isinstance(given, list | tuple) or len(getattr(given, "shape", ())) == 1
        if is_listed:
            return np.eye(len(self))[self.indices(name, given)]
        seeded = "I" if "I" in self[1:] else self[1]
        raise NotStates(
            f"a Contagion needs an {name} that says which nodes start in which state: their "
            f"labels, as {name}={{{seeded!r}: [labels]}}, or each node's chance, as "
            f"{{{seeded!r}: 0.01}}. The rest start in {self[0]!r}"
        )

    def record(self, values: Floats, is_short: bool) -> Any:
        """For each state but the first: one chance, the positions of its nodes, or all chances."""

        def shortest(column: Floats) -> Any:
            if len(column) and column.min() == column.max():
                return float(column[0])
            is_certain = ((column == 0) | (column == 1)).all()
            return (np.flatnonzero(column) if is_certain else column).tolist()

        return dict(zip(self[1:], map(shortest, values.T[1:]), strict=True))
