"""Joint laws of a few spins, as arrays with an axis for each: index 0 is +1, and 1 is -1."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cme_rs import _core
from cme_rs._runtime.checks import Floats

MAX_SPINS = 20


def from_samples(digits: NDArray[Any], states: int) -> Floats:
    """From each replica's indices on those axes."""
    shape = (states,) * digits.shape[1]
    cells = np.ravel_multi_index(tuple(digits.T), shape)
    return np.bincount(cells, minlength=states ** len(shape)).reshape(shape) / len(cells)


def from_factors(model: _core.Model, state: _core.State, spins: list[int]) -> Floats:
    """The first factor's law, times each further factor's conditioned on the spin they share."""
    factors = {found[0]: found[1:] for spin in spins for found in model.factors_at(spin)}
    shared = {factor: set(members) & set(spins) for factor, (members, _) in factors.items()}
    # Skip a factor whose chosen spins all lie in another. On a tie, the smaller factor is kept.
    branches: list[int] = []
    for factor in sorted(factors, key=lambda a: (-len(shared[a]), len(factors[a][0]), a)):
        if len(shared[factor]) > 1 and not any(shared[factor] <= shared[b] for b in branches):
            branches.append(factor)

    joint, reached = np.ones((1,) * len(spins)), set[int]()
    while branches:
        touching = [a for a in branches if shared[a] & reached or not reached]
        if not touching or len(shared[factor := touching[0]] & reached) > 1:
            break
        members, negated = factors[factor]
        flips = sum(1 << k for k, is_negated in enumerate(negated) if is_negated)
        table = state.factor_law(factor)[np.arange(2 ** len(members)) ^ flips]
        law = marginal(table, members, [spin for spin in spins if spin in shared[factor]])
        law = law.reshape([2 if spin in shared[factor] else 1 for spin in spins])
        new = tuple(axis for axis, spin in enumerate(spins) if spin in shared[factor] - reached)
        joint = joint * law / np.maximum(law.sum(axis=new, keepdims=True), np.finfo(float).tiny)
        reached |= shared[factor]
        branches.remove(factor)
    if branches or len(reached) < len(spins):
        raise ValueError(
            "spins must be connected by factors as a tree, but these have a loop or fall apart; "
            "add the spins that link them and sum over those, or use method 'exact' or simulate"
        )
    return np.asarray(joint / joint.sum())


def marginal(table: Floats, variables: list[int], kept: list[int], states: int = 2) -> Floats:
    """The law of `kept`, from a table whose index has digit k for `variables[k]`."""
    axes = [variables.index(variable) for variable in kept]
    law = np.moveaxis(table.reshape((states,) * len(variables)).T, axes, range(len(axes)))
    law = law.sum(axis=tuple(range(len(axes), len(variables))))
    # Integration can leave an impossible state a little below 0.
    law = np.maximum(law, 0)
    return np.asarray(law / law.sum())
