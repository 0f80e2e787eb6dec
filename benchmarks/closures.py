"""The time and the error of each closure on models where symmetry saves nothing."""

from collections.abc import Iterator

import cme_rs as cme
import numpy as np
from timing import Row, timed

Case = tuple[cme.Model, cme.Glauber, np.ndarray]


def _planted(n: int) -> Case:
    return cme.planted(n, temperature=0.85, seed=3), cme.Glauber(0.85), np.linspace(0, 50, 11)


def _poisson(n: int) -> Case:
    terms = cme.random_poisson(n, seed=3).terms
    signs = np.random.default_rng(3).choice([1.0, -1.0], len(terms), p=[0.9, 0.1])
    return cme.Model(terms, signs, n=n), cme.Glauber(0.85), np.linspace(0, 50, 11)


def _gaussian(n: int, temperature: float | cme.Schedule = 0.85) -> Case:
    terms = cme.random_regular(n, seed=3).terms
    couplings = np.random.default_rng(3).normal(1.0, 0.7, len(terms))
    return cme.Model(terms, couplings), cme.Glauber(temperature), np.linspace(0, 50, 11)


def _ramp(n: int) -> Case:
    return _gaussian(n, cme.Schedule([0, 50], [2.0, 0.85]))


def _signs(n: int) -> Case:
    model = cme.random_regular(n, 2, 4, seed=3)
    signs = np.random.default_rng(3).choice([1.0, -1.0], 2 * n)
    return model.replace(couplings=signs), cme.Glauber(1.5), np.linspace(0, 50, 11)


def _square(n: int) -> Case:
    model = cme.lattice([round(n**0.5)] * 2)
    couplings = np.random.default_rng(3).normal(1.0, 0.3, 2 * n)
    return model.replace(couplings=couplings), cme.Glauber(2.5), np.linspace(0, 50, 11)


CASES = [
    ("planted", _planted, 99_999, ("cme", "pair")),
    ("Poisson degrees", _poisson, 60_000, ("cme", "pair")),
    ("Gaussian couplings", _gaussian, 60_000, ("cme", "pair")),
    ("the same under a ramp", _ramp, 30_000, ("pair",)),
    ("planted", _planted, 3000, ("star",)),
    ("±J pairs", _signs, 20_000, ("pair", "ame")),
    ("Gaussian square lattice", _square, 40_000, ("pair", "kikuchi")),
]


def kinds(with_errors: bool = True) -> Iterator[Row]:
    for name, build, n, methods in CASES:
        for method in methods:
            case = build(n)
            runs = [timed(cme.solve, *case, method, local=True) for _ in range(2)]
            result, seconds = min(runs, key=lambda run: run[1])
            found = f"{seconds:.2f} s, {result._details['evaluations']} evaluations"
            if with_errors:
                tight = cme.solve(*case, method, local=True, tol=1e-7)
                found += f", error {np.abs(result.local - tight.local).max():.0e}"
            yield f"{method}, {name}, {n:,} spins", found, ""
