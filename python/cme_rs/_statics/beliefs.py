"""Belief propagation on an instance."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from cme_rs import _core
from cme_rs._models import starts
from cme_rs._models.by_label import PerSpin
from cme_rs._models.model import Model, of_spins
from cme_rs._models.starts import Pinned
from cme_rs._models.states import Spins
from cme_rs._runtime import checks
from cme_rs._runtime.checks import Floats
from cme_rs._runtime.job import Job
from cme_rs._runtime.warnings import warn


@dataclass(frozen=True, eq=False)
class Beliefs:
    """A fixed point of belief propagation, as `belief_propagation` returns it.

    Attributes:
        local: Each spin's magnetization; its probability of being +1 is `(1 + local) / 2`.
        magnetization: The mean of `local`.
        energy: The mean energy per spin.
        entropy: The Bethe entropy per spin.
        free_energy: The Bethe free energy per spin, `energy - T * entropy`.
        converged: Whether the messages settled within `max_iterations`.
        iterations: How many iterations were run.

    Examples:
        >>> import cme_rs as cme
        >>> beliefs = cme.belief_propagation(cme.Model(n=2), temperature=1.0)
        >>> beliefs.converged, round(beliefs.entropy, 3)  # free spins have ln 2 each
        (True, 0.693)
    """

    local: Floats = field(repr=False)
    magnetization: float
    energy: float
    entropy: float
    free_energy: float
    converged: bool
    iterations: int


def belief_propagation(
    model: Model,
    temperature: float,
    initial: PerSpin = 1.0,
    pinned: Pinned = None,
    *,
    tol: float = 1e-10,
    max_iterations: int | None = None,
    damping: float = 0.2,
    threads: int | None = None,
) -> Beliefs:
    """Find the equilibrium in the Bethe approximation, which is exact on a tree.

    Args:
        model: Any undirected model.
        temperature: Above 0, and up to infinity.
        initial: The magnetizations to start from, which choose between fixed points: one for all
            spins, or one each, in order or by label.
        pinned: Spins that are held at their initial value, which must be +1 or -1. It takes the
            forms that it does in `solve`.
        tol: The largest change of a cavity field, divided by the temperature, that counts as
            converged.
        max_iterations: When to stop. If you give it, messages that have not settled by then are
            returned with a warning. By default, they are refused after 10,000.
        damping: The share of each old message that is kept, from 0 to 0.99. More of it can make an
            oscillating iteration converge.
        threads: How many threads to use; by default, all cores. The result does not depend on it.

    Returns:
        The `Beliefs`, with each spin's magnetization, the energy and the entropy.

    Raises:
        ValueError: If the model is directed, a pinned spin is not at +1 or -1, a number is out of
            its range, or the messages do not settle.

    Examples:
        >>> import cme_rs as cme
        >>> beliefs = cme.belief_propagation(cme.Model([(0, 1)]), temperature=1.0)
        >>> round(beliefs.energy, 4)  # -tanh(1) / 2
        -0.3808
    """
    n = of_spins(model, "belief_propagation", "use relax with 'pair', or simulate").n
    if model.directed:
        raise ValueError(
            "model is directed, so it has no Boltzmann equilibrium; use relax for its steady state"
        )
    temperature = checks.number("temperature", temperature, 1e-100, finite=False)
    held = starts.pins(pinned, model._lookup, Spins())
    start, mask = starts.independent(initial, model._lookup, Spins(), held), held.mask
    if (np.abs(start[mask]) != 1).any():
        raise ValueError("pinned spins must be held at +1 or -1; set that in initial or in pinned")
    most = 10_000 if max_iterations is None else max_iterations
    settings = (
        1 / temperature,
        checks.number("tol", tol, 0),
        checks.integer("max_iterations", most, 1, 2**62),
        checks.number("damping", damping, 0, 0.99),
    )
    found = _core.propagate(model._core, start, mask, settings, Job(threads=threads))
    local, energy, entropy, iterations, converged = found
    if not converged:
        problem = f"belief propagation did not converge in {iterations} iterations"
        if max_iterations is None:
            raise ValueError(f"{problem}; try more damping, or give max_iterations to see its end")
        warn(f"{problem}; try more damping")
    magnetization, energy, entropy = (x / max(n, 1) for x in (float(local.sum()), energy, entropy))
    free_energy = energy - (temperature * entropy if entropy else 0)
    return Beliefs(local, magnetization, energy, entropy, free_energy, converged, iterations)
