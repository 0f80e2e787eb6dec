"""The line in which `cme run` says which method to use, when a closure is far from the truth."""

from typing import NamedTuple

import numpy as np

from cme_rs._dynamics import methods, run
from cme_rs._dynamics.result import Result
from cme_rs._dynamics.state import KMC

# A closure is far off if, at some time, it misses by this share of an observable's scale, on top
# of this many standard errors of KMC.
_LARGE, _STANDARD_ERRORS = 0.05, 4
# With fewer replicas, the standard errors are themselves too noisy to judge by.
_FEWEST_REPLICAS = 16
_CLOSURES = [method for method in run.METHODS if method != "exact"]


class _Miss(NamedTuple):
    """How far a closure is from the truth in one observable. Worse misses sort later."""

    is_far: bool
    share_of_scale: float
    distance: float
    observable: str


def on_methods(results: dict[str, Result]) -> str | None:
    """The advice, or None if no closure is far off or there is nothing to judge them by."""
    truth = results.get("exact") or results.get(KMC)
    if truth is None or (truth.method == KMC and truth.parameters["replicas"] < _FEWEST_REPLICAS):
        return None
    misses = {name: _worst_miss(results[name], truth) for name in _CLOSURES if name in results}
    if not any(miss.is_far for miss in misses.values()):
        return None
    ranked = sorted(misses, key=lambda name: misses[name])
    closest, furthest = ranked[0], ranked[-1]
    if not misses[closest].is_far:
        return f"{_in_words(furthest, misses[furthest], truth)}; use {closest}, which is closest."
    even = "even " if len(misses) > 1 else ""
    return f"{even}{_in_words(closest, misses[closest], truth)}; {_remedy(list(misses), truth)}."


def _in_words(method: str, miss: _Miss, truth: Result) -> str:
    return f"{method} is far from {truth.method} here, by {miss.distance:.2g} in {miss.observable}"


def _remedy(tried: list[str], truth: Result) -> str:
    """What to do when every closure that ran is far off."""
    suited = {} if truth.state._states.columns else methods.suited(truth.model)
    # Without directions `cme` is no closer than `pair`, nor is that closer than any of the rest.
    others = [name for name in suited if name != "cme" or truth.model.directed]
    if set(tried) - {"cme"} and "pair" in others:
        others.remove("pair")
    untried = ",".join(name for name in others if name not in tried)
    return f"use {truth.method}" + (
        f", or try --methods {untried},{truth.method}" if untried else ""
    )


def _worst_miss(closure: Result, truth: Result) -> _Miss:
    misses = []
    for name, scale in _scales(truth).items():
        distances = np.abs(closure.table[name].to_numpy() - truth.table[name].to_numpy())
        noise = np.zeros(len(distances))
        if truth.method == KMC:
            errors = truth.table[f"{name}_stderr"].to_numpy()
            # Replicas that all agree have no scatter, yet may have missed a rare outcome.
            unseen = 2 * scale / truth.parameters["replicas"]
            noise = _STANDARD_ERRORS * np.where(errors > 0, errors, unseen)
        is_far = bool((distances > _LARGE * scale + noise).any())
        misses.append(_Miss(is_far, distances.max() / scale, distances.max(), name))
    return max(misses)


def _scales(truth: Result) -> dict[str, float]:
    """The observables to judge by, each with the size against which a miss is measured."""
    if states := truth.state._states.columns:
        return dict.fromkeys(states, 1.0)
    if "infected" in truth.table.columns:
        return {"infected": 1.0}
    # Energies are in the user's unit. The couplings give it even where the energy stays near 0.
    model = truth.model
    per_spin = (np.abs(model.couplings).sum() + np.abs(model.fields).sum()) / max(model.n, 1)
    energy = float(max(per_spin, np.abs(truth.table["energy"].to_numpy()).max()))
    return {"magnetization": 1.0, "energy": energy} if energy > 0 else {"magnetization": 1.0}
