"""Prints the table of docs/predict.md: how often the bound of `predict` holds, and its speed.

The truth is `exact` where that is cheap. Otherwise it is the plain mean of all replicas that are
independent of the run in hand: those of `simulate`, and those that `predict` drew under other
seeds. The variance of that mean is taken off each squared error.

The speed is against `simulate` with the replicas at which its expected squared error is just
`error^2` at the worst time. Both run on one thread, and are timed by the processor's clock.

`held` counts the runs within 1.15 times their own bound at every time, and `worst` is the largest
true error over `error`. `plain` is the replicas of `simulate`, and `plain held` counts its runs
within 1.15 times `error`. `closure` is the distance of the closure alone.
"""

import argparse
import math
import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import accuracy
import cme_rs as cme
import networkx as nx
import numpy as np
from timing import print_table

SLACK = 1.15
HEADER = ("system", "error", "held", "worst", "replicas", "plain", "plain held", "closure", "speed")


def _cases(edge_lists: list[str], shrink: int) -> Iterator[tuple[Any, ...]]:
    """A title, a model, a rule, the times and the start."""
    for title, model, rule, end, initial in accuracy.cases(edge_lists, shrink):
        yield title, model, rule, np.linspace(0, end, 21), initial
    n, times = 3 * (3333 // shrink), np.linspace(0, 40, 21)
    yield f"quench, {n:,} spins, T = 1.8", cme.random_regular(n, seed=1), cme.Glauber(1.8), times, 1
    planted = cme.planted(n, temperature=1.5, seed=1)
    yield f"planted, {n:,} spins, T = 1.5", planted, cme.Glauber(1.5), times, 1

    rng, n, times = np.random.default_rng(1), 10_000 // shrink, [5, 10, 20, 40]
    pairs = np.array(nx.random_regular_graph(4, n, seed=1).edges)
    glass = cme.Model(pairs, rng.normal(size=len(pairs)), 0.3 * rng.normal(size=n))
    yield f"Gaussian spin glass, {n:,} spins, T = 1", glass, cme.Glauber(1.0), times, 1
    cube = cme.lattice([round(24 / shrink ** (1 / 3))] * 3, periodic=True)
    cube = cube.replace(couplings=rng.choice([-1.0, 1.0], len(cube.couplings)))
    yield f"cubic spin glass, {cube.n:,} spins, T = 1.1", cube, cme.Glauber(1.1), times, 1
    size = round(500 / shrink**0.5)
    pairs = np.transpose(np.triu_indices(size, 1))
    dense = cme.Model(pairs, rng.normal(size=len(pairs)) / size**0.5)
    yield f"dense spin glass, {size} spins, T = 0.5", dense, cme.Glauber(0.5), [10, 30, 100], 1
    hubs = cme.from_networkx(nx.barabasi_albert_graph(3 * n, 3, seed=1))
    yield f"SIS with hubs, {hubs.n:,} nodes", hubs, cme.SIS(0.2), [2, 5, 10], {"I": 0.1}
    formula, search = cme.random_ksat(n, alpha=4.1, seed=1), cme.FocusedMetropolis(0.37)
    yield f"3-SAT, {n:,} spins, alpha = 4.1, eta = 0.37", formula, search, [2, 5, 20], 0

    times, start = np.linspace(0, 10, 21), {"I": [0]}
    for kind, n in ((cme.SIS, 14), (cme.SIS, 1000 // shrink), (cme.SIR, 1000 // shrink)):
        graph = cme.from_networkx(nx.random_regular_graph(4, n, seed=1))
        yield f"{kind.__name__} from one seed, {n:,} nodes", graph, kind(0.9), times, start


def _clocked(function: Callable[..., Any], *arguments: Any, **settings: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments, **settings, threads=1), time.process_time() - start


def _by_time(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1).mean(axis=1)


def _variances(result: cme.Result) -> np.ndarray:
    return _by_time(result.local_stderr**2)


def _errors(results: list[cme.Result], exact: np.ndarray | None) -> Iterator[np.ndarray]:
    """Of each result at each time, against `exact` or else the replicas of all the others."""
    counts = [result.parameters["replicas"] for result in results]
    means = [result._details.get("unblended", result.local) for result in results]
    noises = [count**2 * _variances(result) for count, result in zip(counts, results, strict=True)]
    total = sum(count * mean for count, mean in zip(counts, means, strict=True))
    for result, count, mean, noise in zip(results, counts, means, noises, strict=True):
        others = sum(counts) - count
        truth, variance = (total - count * mean) / others, (sum(noises) - noise) / others**2
        if exact is not None:
            truth, variance = exact, 0
        yield np.sqrt((_by_time((result.local - truth) ** 2) - variance).clip(0))


def _row(options: argparse.Namespace, title: str, *case: Any) -> list[str]:
    (*arguments, initial), error, runs = case, options.error, options.runs
    best, seconds = zip(
        *(_clocked(cme.predict, *arguments, error, initial, seed=k) for k in range(runs)),
        strict=True,
    )
    guess = np.mean([_variances(x) * x.parameters["replicas"] for x in best], axis=0).max()
    replicas = max(2, min(math.ceil(guess / error**2), options.most_replicas))
    plain, plain_seconds = zip(
        *(
            _clocked(cme.simulate, *arguments, replicas, runs + k, initial, local=True)
            for k in range(options.plain_runs)
        ),
        strict=True,
    )
    # What is left between the guess and just enough is taken to cost in proportion.
    scale = np.mean([_variances(x) for x in plain], axis=0).max() / error**2
    speed = scale * statistics.median(plain_seconds) / statistics.median(seconds)

    exact = None
    if arguments[0].n <= 14:
        exact = cme.solve(*arguments, "exact", initial, local=True).local
    errors = np.array(list(_errors([*best, *plain], exact)))
    bounds = np.array([result.error for result in best])
    # At time 0 a prediction is the start itself, and only the sampled truth has noise.
    later = np.asarray(arguments[2]) > 0
    held = (errors[:runs] <= SLACK * bounds + 1e-9)[:, later].all(axis=1)
    plain_held = errors[runs:].max(axis=1) <= SLACK * error * scale**0.5
    closure = best[0].parameters["closure_error"]
    # Against a truth that is much noisier than the error, a run cannot be judged.
    others = sum(x.parameters["replicas"] for x in (*best[1:], *plain))
    is_judged = exact is not None or bool(scale * replicas < 3 * others)
    return [
        title,
        f"{error:g}",
        f"{held.sum()} of {runs}" * is_judged,
        f"{errors[:runs].max() / error:.2f}" * is_judged,
        f"{statistics.median(x.parameters['replicas'] for x in best):,.0f}",
        f"{scale * replicas:,.0f}",
        f"{plain_held.sum()} of {len(plain)}",
        "" if closure is None else f"{closure:.2g}",
        f"{speed:.2g} ({statistics.median(seconds):.2g} s)",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("edge_lists", nargs="*", help="more networks for SIS")
    add("--only", nargs="+", default=[""], help="the systems whose titles hold one of these")
    add("--error", type=float, default=0.01)
    add("--runs", type=int, default=20, help="of predict")
    add("--plain-runs", type=int, default=1, help="of simulate")
    add("--most-replicas", type=int, default=10**9, help="in those; the time is scaled up")
    add("--shrink", type=int, default=1, help="take so many times fewer spins")
    options = parser.parse_args()
    chosen = (
        case
        for case in _cases(options.edge_lists, options.shrink)
        if any(part in case[0] for part in options.only)
    )
    print_table(HEADER, (_row(options, *case) for case in chosen))
