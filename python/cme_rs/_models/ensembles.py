"""Random models. Each records its seed, which is drawn if none is given."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cme_rs import _core
from cme_rs._models.model import Model
from cme_rs._models.terms import require_room
from cme_rs._runtime import checks, seeds
from cme_rs._runtime.checks import Integers
from cme_rs._runtime.job import Job
from cme_rs._runtime.seeds import Seed

_MAX_P = 1000
DISORDER = ("signs", "gaussian")


def random_regular(n: int, p: int = 3, degree: int = 4, seed: Seed = None) -> Model:
    """Draw a ferromagnet with `p` spins in every term and every spin in `degree` terms.

    By default this is the paper's hypergraph, with terms of three spins. For an ordinary random
    regular graph, pass `p=2`.

    Args:
        n: The number of spins. `n * degree` must be a multiple of `p`.
        p: The number of spins in each term.
        degree: The number of terms that each spin is in. The paper's "k = 3" is `degree=4`.
        seed: A non-negative integer, or a numpy `Generator` from which one is drawn. By default a
            fresh one is drawn. An integer gives the same model in every release, and results on the
            model record it.

    Returns:
        A `Model` with J = 1. No term repeats a spin, and no two terms are equal.

    Raises:
        ValueError: If no such model exists, or it would not fit in memory.

    Examples:
        >>> import cme_rs as cme
        >>> cme.random_regular(100, p=2, degree=3, seed=1)
        <Model of 100 spins, 150 terms and 0 clauses>
    """
    seed = seeds.resolve(seed)
    model = Model(_regular_terms(n, p, degree, seed), n=n)
    return _recorded(model, "random_regular", seed, p=int(p), degree=int(degree))


def planted(n: int, p: int = 3, degree: int = 4, *, temperature: float, seed: Seed = None) -> Model:
    """Draw a regular model in which all spins up is an equilibrium configuration.

    One seed gives the same graph at every temperature, with more negative couplings the hotter it
    is.

    Args:
        n: The number of spins. `n * degree` must be a multiple of `p`.
        p: The number of spins in each term; 2 for an ordinary graph.
        degree: The number of terms that each spin is in.
        temperature: The temperature of that equilibrium, from 0 to infinity.
        seed: A non-negative integer, or a numpy `Generator` from which one is drawn. By default a
            fresh one is drawn. An integer gives the same model in every release, and results on the
            model record it.

    Returns:
        A `Model` in which each coupling is +1 with probability `(1 + tanh(1 / temperature)) / 2`,
        and else -1.

    Raises:
        ValueError: If the temperature is negative, no such model exists, or it would not fit in
            memory.

    Examples:
        >>> import cme_rs as cme
        >>> sorted(set(cme.planted(99, temperature=1.0, seed=1).couplings.tolist()))
        [-1.0, 1.0]
    """
    temperature = checks.number("temperature", temperature, 0, finite=False)
    seed = seeds.resolve(seed)
    terms = _regular_terms(n, p, degree, seed)
    positive = (1 + math.tanh(1 / temperature)) / 2 if temperature else 1.0
    draws = _core.uniforms(len(terms), seeds.key(seed, "model"))
    model = Model(terms, np.where(draws < positive, 1.0, -1.0), n=n)
    return _recorded(model, "planted", seed, p=int(p), degree=int(degree), temperature=temperature)


def random_poisson(n: int, p: int = 3, degree: float = 4.0, seed: Seed = None) -> Model:
    """Draw a ferromagnet on random terms, whose degrees are Poisson-distributed.

    Args:
        n: The number of spins.
        p: The number of spins in each term. With `p=2` this is an Erdős-Rényi graph.
        degree: The mean number of terms that a spin is in.
        seed: A non-negative integer, or a numpy `Generator` from which one is drawn. By default a
            fresh one is drawn. An integer gives the same model in every release, and results on the
            model record it.

    Returns:
        A `Model` of `round(n * degree / p)` distinct terms with J = 1.

    Raises:
        ValueError: If `n` spins do not have that many distinct terms, or the model would not fit in
            memory.

    Examples:
        >>> import cme_rs as cme
        >>> cme.random_poisson(100, p=2, degree=3.0, seed=1)
        <Model of 100 spins, 150 terms and 0 clauses>
    """
    n, p = checks.integer("n", n), checks.integer("p", p, 2, _MAX_P)
    degree, seed = checks.number("degree", degree, 0, 1e9), seeds.resolve(seed)
    require_room(n, 0)
    count = round(n * degree / p)
    if count > math.comb(n, p):
        raise ValueError(
            f"{n} spins have fewer than {count} distinct terms of {p}; raise n or lower degree"
        )
    model = Model(_independent_sets(n, p, count, seed, distinct=True), n=n)
    return _recorded(model, "random_poisson", seed, p=p, degree=degree)


def random_ksat(n: int, k: int = 3, alpha: float = 3.5, seed: Seed = None) -> Model:
    """Draw a formula of random K-SAT.

    Args:
        n: The number of variables. A spin of +1 is true.
        k: The number of distinct variables in each clause.
        alpha: The number of clauses for each variable.
        seed: A non-negative integer, or a numpy `Generator` from which one is drawn. By default a
            fresh one is drawn. An integer gives the same model in every release, and results on the
            model record it.

    Returns:
        A `Model` of `round(alpha * n)` independent clauses, whose energy counts the violated ones.

    Raises:
        ValueError: If `n` is less than `k`, `alpha` is negative, or the model would not fit in
            memory.

    Examples:
        >>> import cme_rs as cme
        >>> cme.random_ksat(100, alpha=4.2, seed=1)
        <Model of 100 spins, 0 terms and 420 clauses>
    """
    k = checks.integer("k", k, 1, _MAX_P)
    n, alpha = checks.integer("n", n, k), checks.number("alpha", alpha, 0, 1e9)
    seed = seeds.resolve(seed)
    require_room(n, 0)
    literals = _independent_sets(n, k, round(alpha * n), seed, distinct=False) + 1
    negated = _core.uniforms(literals.size, seeds.key(seed, "model")) < 0.5
    literals[negated.reshape(literals.shape)] *= -1
    return _recorded(Model(clauses=literals, n=n), "random_ksat", seed, k=k, alpha=alpha)


def random_xorsat(n: int, k: int = 3, alpha: float = 0.8, seed: Seed = None) -> Model:
    """Draw a formula of random K-XORSAT, in which each line fixes the parity of `k` variables.

    Args:
        n: The number of variables.
        k: The number of distinct variables in each line.
        alpha: The number of lines for each variable.
        seed: A non-negative integer, or a numpy `Generator` from which one is drawn. By default a
            fresh one is drawn. An integer gives the same model in every release, and results on the
            model record it.

    Returns:
        A `Model` of `round(alpha * n)` distinct lines of random parity. Each is a term with J =
        +1/2 or -1/2, and the energy counts the violated ones.

    Raises:
        ValueError: If `n` variables do not have that many distinct lines, or the model would not
            fit in memory.

    Examples:
        >>> import cme_rs as cme
        >>> cme.random_xorsat(100, alpha=0.8, seed=1)
        <Model of 100 spins, 80 terms and 0 clauses>
    """
    k = checks.integer("k", k, 2, _MAX_P)
    n, alpha = checks.integer("n", n, k), checks.number("alpha", alpha, 0, 1e9)
    seed = seeds.resolve(seed)
    require_room(n, 0)
    if (count := round(alpha * n)) > math.comb(n, k):
        raise ValueError(
            f"{n} variables have fewer than {count} distinct lines of {k}; raise n or lower alpha"
        )
    lines = _independent_sets(n, k, count, seed, distinct=True)
    couplings = np.where(_core.uniforms(count, seeds.key(seed, "model")) < 0.5, 0.5, -0.5)
    model = Model(lines, couplings, n=n, offset=count / 2)
    return _recorded(model, "random_xorsat", seed, k=k, alpha=alpha)


def disordered(model: Model, kind: str, seed: int) -> Model:
    """The model with independent couplings of mean 0 and variance 1."""
    count, key = len(model.couplings), seeds.key(seeds.resolve(seed), "couplings")
    first, second = _core.uniforms(2 * count, key).reshape(2, count)
    if checks.choice("kind", kind, DISORDER) == "signs":
        couplings = np.where(first < 0.5, 1.0, -1.0)
    else:
        # Box-Muller. Rounding hides the last bits of log and cos, which vary by processor.
        couplings = (np.sqrt(-2 * np.log1p(-first)) * np.cos(2 * np.pi * second)).round(7)
    glass = model.replace(couplings=couplings)
    glass._origin = model._origin | {"couplings": kind, "seed": seed}
    return glass


def _regular_terms(n: int, p: int, degree: int, seed: int) -> Integers:
    n, p = checks.integer("n", n), checks.integer("p", p, 2, _MAX_P)
    degree = checks.integer("degree", degree, 0, 10**9)
    require_room(n, n * degree)
    if n * degree % p:
        step = p // math.gcd(p, degree)
        raise ValueError(
            f"n * degree = {n * degree} must be a multiple of p = {p}; "
            f"try n = {max(step, n - n % step)}, or another multiple of {step}"
        )
    if n and degree > (most := math.comb(n - 1, p - 1)):
        raise ValueError(
            f"with n = {n} and p = {p} a spin can be in at most {most} distinct terms, "
            f"not degree = {degree}; raise n or lower degree"
        )
    spins = _core.regular_hypergraph(n, p, degree, seeds.key(seed, "model"), Job(threads=1))
    return spins.astype(np.int64).reshape(-1, p)


def _independent_sets(n: int, p: int, count: int, seed: int, *, distinct: bool) -> Integers:
    require_room(n, count * p)
    key = seeds.key(seed, "model")
    spins = _core.independent_hypergraph(n, p, count, distinct, key, Job(threads=1))
    return spins.astype(np.int64).reshape(-1, p)


def _recorded(model: Model, ensemble: str, seed: int, **parameters: Any) -> Model:
    model._origin = {"ensemble": ensemble, **parameters, "seed": seed}
    return model
