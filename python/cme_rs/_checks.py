"""Turns arguments into plain numbers and arrays, or raises a `ValueError` that names them."""

import math
import numbers
import reprlib
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
_T = TypeVar("_T")


def _reject(name: str, wanted: str, value: object) -> ValueError:
    return ValueError(f"{name} must be {wanted}, not {reprlib.repr(value)}")


def instance(name: str, value: object, kind: type[_T], example: str) -> _T:
    if not isinstance(value, kind):
        raise _reject(name, example, value)
    return value


def integer(name: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise _reject(name, f"an integer {span}", value)
    return int(value)


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, finite: bool = True
) -> float:
    try:
        real = float(value) if isinstance(value, numbers.Real) else math.nan
    except OverflowError:
        real = math.nan
    if not low <= real <= high or (finite and math.isinf(real)):
        if high < math.inf:
            raise _reject(name, f"a number from {low:g} to {high:g}", value)
        span = f" of at least {low:g}" if low > -math.inf else ""
        raise _reject(name, f"a {'finite ' * finite}number{span}", value)
    return real + 0.0  # -0.0 would turn the sign of a quotient


def _array(name: str, values: Any, wanted: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
        if array.dtype == object and array.ndim == 0:
            array = np.asarray(list(values))
        if array.dtype == object and all(isinstance(x, numbers.Real) for x in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise _reject(name, wanted, values) from None
    if array.dtype.kind not in "iuf":
        raise _reject(name, wanted, values)
    return array


def floats(name: str, values: Any) -> Floats:
    """Finite numbers, in any shape."""
    array = _array(name, values, "real numbers").astype(np.float64, copy=False)
    if not np.isfinite(array).all():
        raise _reject(name, "finite", float(array[~np.isfinite(array)][0]))
    return array


def integers(name: str, values: Any) -> Integers:
    """Whole numbers, in any shape."""
    array = _array(name, values, "integers")
    if array.dtype.kind != "i":
        whole = (array == np.floor(array)) & (np.abs(array) < 2.0**62)
        if not whole.all():
            raise _reject(name, "integers of ordinary size", array[~whole][0].item())
    return array.astype(np.int64, copy=False)


def one_or_each(name: str, values: Any, count: int, thing: str) -> Floats:
    """One finite number for each of `count` things, from that or from one for all."""
    array = floats(name, values)
    if array.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must be one number, or one for each {thing} ({count}), "
            f"but has shape {array.shape}"
        )
    return np.full(count, array) if array.ndim == 0 else np.ascontiguousarray(array)
