"""Focused Metropolis Search, of Seitz, Alava and Orponen (arXiv cond-mat/0501707), with the
continuous-time rates of Aurell, Domínguez, Machado and Mulet (arXiv 1903.01510)."""

from __future__ import annotations

from dataclasses import dataclass

from cme_rs._dynamics.rules import numbers
from cme_rs._dynamics.rules.numbers import Number
from cme_rs._dynamics.rules.rule import Command, Native, Rule
from cme_rs._models.model import Model
from cme_rs._runtime.job import Job


@dataclass(frozen=True, eq=False)
class FocusedMetropolis(Rule):
    """Focused Metropolis Search, for models whose energy counts violated clauses and XOR lines.

    A unit of time is `n` proposals. Each picks a violated clause or line and one of its spins, and
    flips it with probability `min(1, eta^dE)`, where dE is the change of the energy. A run stays
    where it reaches zero energy, and by default it starts at random.

    Args:
        eta: The noise, from 0 to 1, or a `Schedule`. At 0 the energy never rises.

    Raises:
        ValueError: If `eta` is outside that range. A run raises it if the model's energy is not
            such a count.

    Examples:
        >>> import cme_rs as cme
        >>> formula = cme.random_ksat(50, alpha=2.0, seed=1)
        >>> run = cme.simulate(formula, cme.FocusedMetropolis(0.4), [100], 16, seed=1)
        >>> formula.energy(run.assignment)
        0.0
    """

    _command = Command("focused", {"eta": (0.5, "noise of focused search")}, end=5.0)
    _is_search, _usual_start = True, 0.0

    eta: Number

    def __post_init__(self) -> None:
        self._set(eta=numbers.number("eta", self.eta, 0, 1))

    def _native(self, model: Model, job: Job) -> Native:
        return Native.named("FocusedMetropolis", self.eta)
