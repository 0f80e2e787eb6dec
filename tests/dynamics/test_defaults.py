"""The default tolerance, on systems large enough to get no more, against tight references."""

import cme_rs as cme
import networkx as nx
import numpy as np
import pytest
from helpers import PROCESSES, SYSTEMS, close, copies, start_at, system

CASES = {name: case for name, case in (SYSTEMS | PROCESSES).items() if "cme" in case["expected"]}


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, method) for name in CASES for method in CASES[name]["expected"] if method != "exact"],
)
def test_many_copies_of_a_reference_system(name, method):
    """They fill the wide blocks, several tasks, and the registers in single precision."""
    part, rule, times, rest = system(name)
    size = len(cme.solve(part, rule, [0], method, symmetry=False).state._arrays()["tables"])
    count = 101_000 // size + 1
    initial = start_at(rule, np.resize(CASES[name]["initial"], part.n * count))
    pinned = np.tile(np.isin(range(part.n), rest["pinned"] or []), count)
    found = cme.solve(
        *copies(part, rule, count), times, method, initial, pinned, True, symmetry=False
    )
    close(found.local, np.tile(CASES[name]["expected"][method]["local"], count), 1e-5)


@pytest.mark.parametrize("method", ["cme", "pair"])
@pytest.mark.parametrize("initial", [{"I": 1.0}, {"I": 0.1}])
def test_hubs_are_damped_within_the_tolerance(method, initial):
    graph = nx.barabasi_albert_graph(900, 3, seed=1)
    graph.add_edges_from((0, node) for node in range(1, 600))
    model, times = cme.from_networkx(graph), np.linspace(0, 10, 41)
    found, truth = (
        cme.solve(model, cme.SIS(0.3), times, method, initial, local=True, tol=tol)
        for tol in (1e-5, 1e-8)
    )
    close(found.local, truth.local, 1e-5)
    # Stability would hold an explicit method to over 1,500.
    assert found._details["evaluations"] < 800
