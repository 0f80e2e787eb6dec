"""An experiment's arguments as plain JSON values, from which it can be repeated."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cme_rs._dynamics.rules import Rule
from cme_rs._dynamics.start import Checked
from cme_rs._dynamics.state import State
from cme_rs._models.starts import Configurations
from cme_rs._models.states import States
from cme_rs._runtime.checks import Floats


def of_start(start: Checked, mask: NDArray[np.bool_]) -> dict[str, Any]:
    """`initial` and `pinned`, by position. An earlier run's state is only named."""
    if isinstance(start, Configurations):
        initial = start.values.tolist()
    else:
        initial = (
            "state" if isinstance(start, State) else _in_its_terms(start.record(), start.states)
        )
    return {"initial": initial, "pinned": np.flatnonzero(mask).tolist()}


def of_spins(values: Floats, states: States) -> Any:
    """Local values: one number if it stands for every spin, and else a list."""
    return _in_its_terms(states.record(values, is_short=True), states)


def _in_its_terms(record: Any, states: States) -> Any:
    """Under SIS a start is given as chances, and not as the magnetizations that it is kept as."""
    if not (states and states.takes_numbers):
        return record
    return {states[1]: ((1 + np.array(record)) / 2).tolist()}


def of_rules(steps: Sequence[tuple[float, Rule]]) -> dict[str, Any]:
    """The temperatures, the rule's name, and the whole rule at each temperature."""
    rules = [rule._record() for _, rule in steps]
    temperatures = [temperature for temperature, _ in steps]
    return {"temperatures": temperatures, "rule": rules[0]["name"], "rules": rules}


def of_function(function: Callable[..., Any]) -> dict[str, Any]:
    """A function's name, and the arguments that `functools.partial` has bound to it."""
    if not isinstance(function, functools.partial):
        return {"function": getattr(function, "__qualname__", type(function).__name__)}
    return of_function(function.func) | {
        "arguments": [_plain(value) for value in function.args],
        "keywords": {name: _plain(value) for name, value in function.keywords.items()},
    }


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return value if isinstance(value, int | float | str | None) else repr(value)
