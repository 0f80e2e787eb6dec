"""Decimation guided by a closure, after Machado, González-García and Mulet (arXiv 2504.06757)."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np
import polars as pl

from cme_rs._dynamics import kernels, rules, run
from cme_rs._dynamics.rules import Rule
from cme_rs._dynamics.solve import solve
from cme_rs._dynamics.state import KMC
from cme_rs._models.model import Model, from_arrays, of_spins
from cme_rs._models.starts import Pinned
from cme_rs._runtime import checks
from cme_rs._runtime.checks import Floats
from cme_rs._runtime.job import Job
from cme_rs._search import fixing
from cme_rs._search.fixing import Fixed
from cme_rs._search.found import Found, Interrupted, recorded

# Only the signs and the order of the largest magnetizations matter.
_TOLERANCE = 1e-2
# A magnetization below this is rounding, and says nothing.
_UNPOLARIZED = 1e-6


def decimate(
    model: Model,
    rule: Rule,
    method: str = "pair",
    *,
    step_time: float | None = None,
    fraction: float = 0.01,
    pinned: Pinned = None,
    threads: int | None = None,
) -> Found:
    """Find a low energy by fixing, step by step, the spins that a closure polarizes most.

    Each step solves the closure for `step_time`, from independent spins with the magnetizations
    that the last step reached, and then fixes some spins at the sign of theirs. This is for
    studying the closures as guides: `minimize` is the faster way to a low energy.

    Args:
        model: Any undirected model.
        rule: A rule that lowers the energy, such as `FocusedMetropolis(0.37)` or `Glauber(1.0)`.
            A `Schedule` in it runs on from step to step.
        method: The closure, as in `solve`: `"pair"`, `"star"`, or `"cme"`, which follows the
            dynamics least closely.
        step_time: The time for which each step follows the dynamics; by default, 1 divided by the
            rule's fastest rate.
        fraction: The share of all spins that each step fixes; at least one spin.
        pinned: Spins that are held from the start, as in `minimize`.
        threads: By default, all cores. The result does not depend on it.

    Returns:
        The best configuration that the signs of the magnetizations gave at any step.

    Raises:
        ValueError: If the model is directed or has colors, the rule is an epidemic, or the closure
            cannot take the model.
        KeyboardInterrupt: On Ctrl-C. Its attribute `found` holds the best so far, if there is any.

    Examples:
        >>> import cme_rs as cme
        >>> formula = cme.random_ksat(100, alpha=3.0, seed=1)
        >>> cme.decimate(formula, cme.FocusedMetropolis(0.37)).energy
        0.0
    """
    started = time.perf_counter()
    held = fixing.Held.of(of_spins(model, "decimate", "use minimize"), pinned, "decimate").values
    if rules.checked(rule)._states:
        raise ValueError(
            f"decimate needs a rule that lowers an energy, and {type(rule).__name__} spreads a "
            "state instead; use Glauber, Metropolis or FocusedMetropolis"
        )
    method = checks.choice("method", method, run.METHODS)
    step_time = 1 / rule._pace(model, Job()) if step_time is None else step_time
    step_time = checks.number("step_time", step_time, 1e-300)
    fraction = checks.number("fraction", fraction, 0, 1)
    settings = {"rule": rule._record(), "step_time": step_time, "fraction": fraction}
    parameters = recorded(model, f"decimation with {method}", held, settings)
    # For each step, the spins fixed, the seconds and the lowest energy so far.
    rows: list[tuple[int, float, float]] = []
    best, lowest = held, np.inf

    def outcome() -> Found:
        table = pl.DataFrame(rows, ["fixed", "seconds", "energy"], orient="row")
        return Found._of(model, best, table, parameters)

    try:
        with Job("decimate", threads) as job:
            kernels.of(model, rule, job).check(KMC, job)
            each_step = max(1, round(fraction * model.n))
            for count, spins in _steps(model, rule, method, step_time, each_step, held):
                energy = model.energy(spins)
                if energy < lowest:
                    best, lowest = spins, energy
                rows.append((count, time.perf_counter() - started, lowest))
                job.report(count / max(model.n, 1))
    except KeyboardInterrupt:
        raise Interrupted(outcome() if rows else None) from None
    return outcome()


def _steps(
    model: Model, rule: Rule, method: str, step_time: float, each_step: int, held: Fixed
) -> Iterator[tuple[int, Fixed]]:
    """Before each step and after the last: how many spins are fixed, and a guess for all."""
    fixed, local, rest = held.copy(), held.astype(float), fixing.substituted(model, held)
    # Unpolarized spins take these signs, in this order. With +1 for all, a ferromagnet's ground
    # state would be given away.
    hints = np.random.default_rng(0).uniform(-1, 1, model.n) * _UNPOLARIZED
    leaning = hints
    while True:
        # A spin that no factor acts on any more simply follows its field.
        is_alone = (rest.degrees == 0) & (fixed == 0)
        fixed[is_alone] = np.where(rest.fields[is_alone] < 0, -1, 1)
        guess = np.where(fixed, fixed, np.where(leaning < 0, -1, 1)).astype(np.int8)
        yield int(np.count_nonzero(fixed)), guess
        if rest._core.is_satisfied(guess < 0):
            return
        start = np.where(fixed, fixed, local)
        local = _advanced(model, rest, rule, method, step_time, start, fixed)
        rule = rule._shifted(step_time)

        leaning = np.where(np.abs(local) > _UNPOLARIZED, local, hints)
        free = np.flatnonzero(fixed == 0)
        # One spin is enough to break the symmetry between up and down. More might frustrate.
        is_symmetric = np.abs(local).max() <= _UNPOLARIZED
        order = np.argsort(-np.abs(leaning[free]), kind="stable")
        chosen = free[order[: 1 if is_symmetric else each_step]]
        fixed[chosen] = np.where(leaning[chosen] < 0, -1, 1)
        rest = fixing.substituted(rest, fixed)


def _advanced(
    model: Model,
    rest: Model,
    rule: Rule,
    method: str,
    step_time: float,
    local: Floats,
    fixed: Fixed,
) -> Floats:
    """The magnetizations a step later. `rest` is what remains of `model`."""
    if rule._may_read_degree:
        # A spin's degree counts the fixed neighbours too.
        rest = model
    elif rule._is_search:
        # Focused search divides its rates by the energy, so that must count only the XOR lines that
        # free spins can still satisfy. Resetting the offset drops the others.
        lines = np.abs(rest.couplings).sum() + np.abs(rest.fields).sum()
        if rest.offset != lines:
            rest = from_arrays(rest._arrays() | {"offset": np.array([lines])}, rest._labels, {})
    found = solve(rest, rule, [step_time], method, local, fixed != 0, True, tol=_TOLERANCE).local
    assert found is not None
    return np.asarray(found[0].clip(-1, 1))
