"""Prints the table of docs/methods.md: each closure's distance from KMC, and its run time.

Usage: accuracy.py [EDGE_LIST ...], where each list of edges is a network for SIS and the
majority vote.
"""

import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import cme_rs as cme
import networkx as nx
import numpy as np
from cme_rs._dynamics.methods import suited
from timing import print_table

CLOSURES = ("cme", "pair", "star", "ame", "kikuchi")


def _network(path: str) -> cme.Model:
    with warnings.catch_warnings(action="ignore"):
        return cme.read(path, "edges", directed=False)


def _epidemic(model: cme.Model) -> tuple[Any, ...]:
    """At three times the threshold that the degrees alone would give, from a tenth infected."""
    degrees = model.degrees
    infection = round(3 * degrees.mean() / (degrees**2).mean(), 2)
    return model, cme.SIS(infection), 20, {"I": 0.1}


def cases(edge_lists: Iterable[str], shrink: int = 1) -> Iterator[tuple[Any, ...]]:
    """A title, a model, a rule, the last time and the start; with `shrink` times fewer spins."""
    large, usual = (3 * (n // 3 // shrink) for n in (99_999, 9999))
    ferromagnet = cme.random_regular(large, seed=1)
    for temperature, end in ((1.5, 20), (1.8, 40), (2.0, 20), (3.0, 10)):
        title = f"ferromagnet, {large:,} spins, T = {temperature}"
        yield title, ferromagnet, cme.Glauber(temperature), end, 1
    planted = cme.planted(usual, temperature=0.9, seed=1)
    yield f"planted, {usual:,} spins, T = 0.9", planted, cme.Glauber(0.9), 200, 1
    glass = cme.random_regular(usual, seed=1)
    yield f"glassy quench, {usual:,} spins, T = 0.5", glass, cme.Glauber(0.5), 200, 0
    side = round(100 / shrink**0.5)
    lattice = cme.lattice((side, side), periodic=True)
    yield f"square lattice, {side} by {side}, T = 2.5", lattice, cme.Glauber(2.5), 100, 1
    formula = cme.random_ksat(5000 // shrink, alpha=3.5, seed=1)
    title = f"3-SAT, {formula.n:,} spins, alpha = 3.5, eta = 0.7"
    yield title, formula, cme.FocusedMetropolis(0.7), 5, 0
    yield "SIS, karate club", *_epidemic(cme.from_networkx(nx.karate_club_graph(), weight=None))
    for path in edge_lists:
        case = _epidemic(_network(path))
        yield f"SIS, {Path(path).name}, infection {case[1].infection}", *case


def _adoption(spin: int, field: float, degree: int) -> float:
    return float(spin < 0 and (field + degree) / 2 >= 0.3 * degree)


def _majority(spin: int, field: float) -> float:
    return float(0.5 - 0.4 * np.sign(spin * field))


def cases_of_pairs(edge_lists: Iterable[str]) -> Iterator[tuple[Any, ...]]:
    """More cases, in which `ame`, `kikuchi` or `cme` does better than `pair`, or does not."""
    rng, regular = np.random.default_rng(1), cme.random_regular(2000, 2, 10, seed=1)
    adoption = cme.CustomRate(_adoption, with_degree=True)
    yield "cascade: adoption at 30%, degree 10, 4% seeds", regular, adoption, 40, -0.92
    for title, model, temperature in (
        ("degree 8", cme.random_regular(2000, 2, 8, seed=1), 1.5),
        ("square lattice", cme.lattice((50, 50)), 1.2),
    ):
        glass = model.replace(couplings=rng.choice([-1, 1], len(model.terms)))
        yield f"±J, {title}, T = {temperature}", glass, cme.Glauber(temperature), 20, 1
    yield "cubic lattice, T = 4.8", cme.lattice((20, 20, 20)), cme.Glauber(4.8), 100, 1
    yield (
        "square lattice, from random to T = 1.5",
        cme.lattice((100, 100)),
        cme.Glauber(1.5),
        100,
        0,
    )
    arcs = np.array(nx.gnm_random_graph(2000, 8000, seed=1, directed=True).edges)
    couplings, fields = rng.normal(size=8000), rng.normal(0, 0.3, 2000)
    directed = cme.Model(arcs, couplings, fields, n=2000, directed=True)
    yield "directed, Gaussian couplings and fields, T = 0.3", directed, cme.Glauber(0.3), 20, 1
    for path in edge_lists:
        yield f"majority vote, {Path(path).name}", _network(path), cme.CustomRate(_majority), 20, 1


def _rounded(value: float) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-")


def _row(title: str, model: cme.Model, rule: Any, end: float, initial: Any) -> list[str]:
    methods = suited(model, rule)
    if model.degrees.max() > 10:
        methods.pop("star", None)
    times, chosen = np.linspace(0, end, 21), [*methods, "kmc"]
    table = cme.compare(model, rule, times, chosen, initial=initial, replicas=4096, seed=1).table
    cells = {}
    for row in table.iter_rows(named=True):
        if row["method"] == "kmc":
            errors = [table["noise_floor"][0]]
        else:
            errors = [row["magnetization_distance"], row["energy_distance"], row["local_error"]]
        cells[row["method"]] = f"{', '.join(map(_rounded, errors))}; {_rounded(row['seconds'])} s"
    return [title, *(cells.get(method, "") for method in (*CLOSURES, "kmc"))]


if __name__ == "__main__":
    rows = (_row(*case) for case in (*cases(sys.argv[1:]), *cases_of_pairs(sys.argv[1:])))
    print_table(("system", *CLOSURES, "KMC"), rows)
