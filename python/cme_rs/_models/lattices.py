"""Hypercubic lattices."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from cme_rs._models.model import Model
from cme_rs._models.terms import require_room
from cme_rs._runtime import checks


def lattice(shape: int | Sequence[int], periodic: bool | Sequence[bool] = True) -> Model:
    """Make the Ising ferromagnet between nearest neighbours on a chain, square, cube and so on.

    Args:
        shape: The length of a chain, or the length of each side.
        periodic: Whether the lattice wraps around: one flag for all axes, or one each. Along a
            periodic side of 2, the two bonds between a pair add up to J = 2. A side of 1 has none.

    Returns:
        A `Model` with J = 1, whose spins are numbered so that `values.reshape(shape)` lays them
        out.

    Raises:
        ValueError: If a side is less than 1, `periodic` does not fit `shape`, or the model would
            not fit in memory.

    Examples:
        >>> import cme_rs as cme
        >>> cme.lattice((4, 4))
        <Model of 16 spins, 32 terms and 0 clauses>
    """
    checks.listed("shape", shape)
    given = np.atleast_1d(checks.integers("shape", shape))
    if given.ndim > 1 or not len(given) or given.min() < 1:
        raise checks.rejection("shape", "a list of sides of at least 1, such as (24, 24)", shape)
    sides = given.tolist()
    flags = np.asarray(periodic)
    if flags.dtype != bool or flags.shape not in ((), (len(sides),)):
        raise checks.rejection("periodic", "True or False, for all axes or for each", periodic)
    n = math.prod(sides)
    require_room(n, 2 * n * sum(side > 1 for side in sides))
    bonds, before = [], 1
    for side, wraps in zip(sides, np.broadcast_to(flags, len(sides)), strict=True):
        sites = np.arange(n).reshape(before, side, -1)
        count = side if wraps and side > 1 else side - 1
        ends = sites[:, :count], np.roll(sites, -1, axis=1)[:, :count]
        bonds.append(np.stack(ends, axis=-1).reshape(-1, 2))
        before *= side
    terms = np.concatenate(bonds)
    # With a coupling for each, the two bonds of a ring of 2 do not pass for a matrix.
    model = Model(terms, np.ones(len(terms)), n=n)
    model._origin = {"ensemble": "lattice", "shape": sides, "periodic": flags.tolist()}
    return model
