"""Rules that are written in Python, and tabulated so that they run at native speed."""

from __future__ import annotations

import abc
import dataclasses
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

from cme_rs import _core
from cme_rs._dynamics.rules.numbers import MAX_RATE
from cme_rs._dynamics.rules.rule import Native, Rule
from cme_rs._models.model import Model
from cme_rs._runtime import checks
from cme_rs._runtime.job import Job

_SUM_ROUNDING = 1e-12


class Tabulated(Rule):
    """A rule that gives its rate as a function of a spin, its local field and its degree."""

    _may_read_degree = True

    @abc.abstractmethod
    def _rate(self, spin: int, field: float, degree: int) -> Any: ...

    def _reads_degree(self) -> bool:
        return True

    def _native(self, model: Model, job: Job) -> Native:
        return Native(self._in_core(model, job))

    def _fastest_rate(self, model: Model, end: float, job: Job) -> float:
        return max(self._in_core(model, job).max_response)

    def _in_core(self, model: Model, job: Job) -> _core.Rule:
        """The rates at each degree and field that can occur, or a fit if those are too many."""
        arguments = _core.reachable_fields(model._core, self._reads_degree(), job)
        if arguments is None:
            return _core.Rule.fitted(model._core, self._reads_degree(), self._checked, job)
        up, down = ([self._checked(spin, *each) for each in arguments] for spin in (1, -1))
        return _core.Rule.tabulated(arguments, up, down)

    def _checked(self, spin: int, degree: int, field: float) -> float:
        try:
            rate = self._rate(spin, field, degree)
        except ZeroDivisionError:
            if not self._reads_degree() or degree:
                raise
            raise ValueError(
                f"function divides by zero for {self._where(spin, degree, field)}, as some spin "
                "has no neighbour that acts on it; return a rate of its own there, such as 0 for "
                "a voter"
            ) from None
        if not isinstance(rate, float) and getattr(rate, "shape", None) == ():
            rate = rate.item()
        if isinstance(rate, float | Real):
            if 0 <= float(rate) <= MAX_RATE:
                return float(rate)
            # Weights that add up to 1 can give a field of 1 + 2e-16, and a voter a rate below 0.
            if float(rate) < 0 <= self._rate(spin, field * (1 - _SUM_ROUNDING), degree):
                return 0.0
        raise ValueError(
            f"function must return a finite rate of at least 0, but gave {rate!r} for "
            + self._where(spin, degree, field)
        )

    def _where(self, spin: int, degree: int, field: float) -> str:
        where = f"spin {spin} and field {field!r}"
        return f"{where} at degree {degree}" if self._reads_degree() else where


@dataclass(frozen=True, eq=False)
class CustomRate(Tabulated):
    """A rule with your own rate of flipping.

    Each run calls the function once for every field that the model can produce, and then goes at
    native speed. Where real weights give too many fields for that, it finds the function's jumps to
    the last digit, and follows it between them to one part in 1e8. The examples are the
    majority-vote model with noise 0.1, and the voter model.

    Args:
        function: `function(spin, field)` returns the rate at which a spin flips. `spin` is +1 or
            -1, and `field` is its local field, such that the flip changes the energy by `2 * spin *
            field`.
        with_degree: Whether `function` takes a third argument: the number of terms and clauses that
            act on the spin.

    Raises:
        ValueError: If `function` is not callable. A run raises it if `function` takes other
            arguments, or returns a rate that is negative or not finite.

    Examples:
        >>> import cme_rs as cme
        >>> import numpy as np
        >>> majority = cme.CustomRate(lambda spin, field: (1 - 0.8 * spin * np.sign(field)) / 2)
        >>> voter = cme.CustomRate(lambda s, h, k: (k - s * h) / max(2 * k, 1), with_degree=True)
        >>> run = cme.solve(cme.lattice(10), voter, [0, 5], "pair", initial=0.4)
        >>> run.table["magnetization"].round(3).to_list()
        [0.4, 0.4]
    """

    function: Callable[..., float]
    with_degree: bool = dataclasses.field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError("function must be callable, as function(spin, field)")
        self._set(with_degree=checks.flag("with_degree", self.with_degree))

    def _reads_degree(self) -> bool:
        return self.with_degree

    def _rate(self, spin: int, field: float, degree: int) -> Any:
        if self.with_degree:
            return self.function(spin, field, degree)
        return self.function(spin, field)

    def _native(self, model: Model, job: Job) -> Native:
        arguments = ("spin", "field", "degree") if self.with_degree else ("spin", "field")
        try:
            inspect.signature(self.function, follow_wrapped=False).bind(*arguments)
        except TypeError:
            raise ValueError(
                "function must take (spin, field), or (spin, field, degree) under with_degree=True"
            ) from None
        except ValueError:
            pass  # Built-in functions may have no signature.
        return super()._native(model, job)

    def _record(self) -> dict[str, Any]:
        name = getattr(self.function, "__qualname__", type(self.function).__name__)
        return super()._record() | {"function": name}

    def __reduce__(self) -> tuple[Any, ...]:
        # Plain pickle cannot hold the lambdas of a notebook.
        import cloudpickle

        return unpickle_rate, (cloudpickle.dumps(self.function), self.with_degree)


def unpickle_rate(function: bytes, with_degree: bool = False) -> CustomRate:
    import cloudpickle

    return CustomRate(cloudpickle.loads(function), with_degree=with_degree)
