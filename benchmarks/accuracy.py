"""Prints the table of docs/methods.md: each closure's distance from KMC, and its run time.

Usage: accuracy.py [EDGE_LIST ...], where each list of edges is a network for SIS.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cme_rs as cme
import networkx as nx
import numpy as np
from timing import print_table


def _epidemic(model: cme.Model) -> tuple[Any, ...]:
    """At three times the threshold that the degrees alone would give, from a tenth infected."""
    degrees = model.degrees
    infection = round(3 * degrees.mean() / (degrees**2).mean(), 2)
    return model, cme.SIS(infection), 20, -0.8


def _cases() -> Iterator[tuple[Any, ...]]:
    ferromagnet = cme.random_regular(99_999, seed=1)
    for temperature, end in ((1.5, 20), (1.8, 40), (2.0, 20), (3.0, 10)):
        yield (
            f"ferromagnet, 99,999 spins, T = {temperature}",
            ferromagnet,
            cme.Glauber(temperature),
            end,
            1,
        )
    planted = cme.planted(9999, temperature=0.9, seed=1)
    yield "planted, 9,999 spins, T = 0.9", planted, cme.Glauber(0.9), 200, 1
    yield (
        "glassy quench, 9,999 spins, T = 0.5",
        cme.random_regular(9999, seed=1),
        cme.Glauber(0.5),
        200,
        0,
    )
    lattice = cme.from_networkx(nx.grid_2d_graph(100, 100, periodic=True))
    yield "square lattice, 100 by 100, T = 2.5", lattice, cme.Glauber(2.5), 100, 1
    formula = cme.random_ksat(5000, alpha=3.5, seed=1)
    yield "3-SAT, 5,000 spins, alpha = 3.5, eta = 0.7", formula, cme.FocusedMetropolis(0.7), 5, 0
    yield "SIS, karate club", *_epidemic(cme.from_networkx(nx.karate_club_graph(), weight=None))
    for path in sys.argv[1:]:
        with warnings.catch_warnings(action="ignore"):
            case = _epidemic(cme.read(path, "edges"))
        yield f"SIS, {Path(path).name}, infection {case[1].infection}", *case


def _rounded(value: float) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-")


def _row(title: str, model: cme.Model, rule: Any, end: float, initial: float) -> list[str]:
    has_stars = model.degrees.max() <= 8
    methods = ["cme", "pair", *["star"] * int(has_stars), "kmc"]
    times = np.linspace(0, end, 21)
    table = cme.compare(model, rule, times, methods, initial=initial, replicas=4096, seed=1).table
    cells = {}
    for row in table.iter_rows(named=True):
        if row["method"] == "kmc":
            errors = [table["noise_floor"][0]]
        else:
            errors = [row["magnetization_distance"], row["energy_distance"], row["local_error"]]
        cells[row["method"]] = f"{', '.join(map(_rounded, errors))}; {_rounded(row['seconds'])} s"
    return [title, *(cells.get(method, "too large") for method in ("cme", "pair", "star", "kmc"))]


if __name__ == "__main__":
    print_table(("system", "cme", "pair", "star", "KMC"), (_row(*case) for case in _cases()))
