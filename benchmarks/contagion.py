"""SIR against EoN: speed, memory and agreement.

`CME_POWER_GRID` and `CME_EMAIL` may name KONECT's US power grid and SNAP's email-Eu-core. Without
the first, the speed is measured on a random graph of its size.
"""

import os
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import cme_rs as cme
import networkx as nx
import numpy as np
from scaling import _peak
from timing import Row, median_ratio, print_table, timed

TIMES = np.linspace(0, 20, 41)
FOREVER = 1e9
# Of EoN and of KMC, where they are compared.
RUNS, REPLICAS = 200, 10_000


def _network(variable: str) -> cme.Model | None:
    with warnings.catch_warnings(action="ignore"):
        return cme.read(os.environ[variable], "edges") if variable in os.environ else None


def _graph(model: cme.Model) -> nx.Graph:
    graph = nx.empty_graph(model.n)
    graph.add_edges_from(model.terms.tolist())
    return graph


def _start(model: cme.Model, seeds: list[int]) -> dict[str, list]:
    return {"I": [model.labels[node] for node in seeds]}


def _random_seeds(model: cme.Model, count: int) -> list[int]:
    return np.random.default_rng(1).choice(model.n, count, replace=False).tolist()


def _sampling() -> Iterator[Row]:
    import EoN

    grid = _network("CME_POWER_GRID")
    model = grid or cme.from_networkx(nx.gnm_random_graph(4941, 6594, seed=1))
    graph, name = _graph(model), "the power grid" if grid else "a random graph of 4,941 nodes"
    for title, seeds in (
        ("1% infected", _random_seeds(model, model.n // 100)),
        ("its largest hub infected", [int(model.degrees.argmax())]),
    ):
        start, rng = _start(model, seeds), np.random.default_rng(1)

        def theirs(seeds=seeds, rng=rng):
            for _ in range(20):
                EoN.fast_SIR(graph, 1.5, 1.0, initial_infecteds=seeds, rng=rng)

        # Both draw independent replicas of one process, so each replica is worth the same.
        ours = partial(cme.simulate, model, cme.SIR(1.5), [FOREVER], 5000, 1, start)
        ratio, alone = (
            250 * median_ratio(theirs, partial(ours, threads=threads)) for threads in (None, 1)
        )
        yield (
            f"KMC, final size of SIR on {name}, {title}",
            f"{ratio:.0f} times EoN's `fast_SIR` ({alone:.0f} on one thread)",
            "100",
        )


def _closure() -> Iterator[Row]:
    import EoN

    # Past t = 5 EoN slows down by far more than the time grows.
    model = cme.from_networkx(nx.gnm_random_graph(40, 120, seed=1))
    theirs = partial(EoN.SIR_pair_based, _graph(model), 0.5, 1.0, rho=0.05, tmax=5, tcount=11)
    ours = partial(cme.solve, model, cme.SIR(0.5), TIMES[:11], "pair", initial={"I": 0.05})
    with warnings.catch_warnings(action="ignore"):
        apart = np.abs(theirs()[3] / model.n - ours().table["R"].to_numpy()).max()
        ratio = median_ratio(theirs, ours)
    yield (
        "pair, SIR, 40 nodes of mean degree 6, to t = 5",
        f"{ratio:.0f} times EoN's `SIR_pair_based` (differ by {apart:.0e})",
        "30",
    )


def _million() -> tuple[float, float]:
    model = cme.random_poisson(10**6, 2, 6.0, seed=1)
    seconds = timed(cme.solve, model, cme.SIR(0.5), TIMES, "pair", initial={"I": 0.01})[1]
    return seconds, _peak()


def epidemics() -> Iterator[Row]:
    yield from _sampling()
    yield from _closure()
    with ProcessPoolExecutor(1, get_context("forkserver")) as fresh:
        seconds, peak = fresh.submit(_million).result()
    yield (
        "pair, SIR, a million nodes of mean degree 6, to t = 20",
        f"{peak / 1e9:.1f} GB with the model, {seconds:.0f} s",
        "3 GB",
    )


def _agreement(title: str, model: cme.Model, infection: float, count: int) -> list[str]:
    import EoN

    seeds, graph, rng = _random_seeds(model, count), _graph(model), np.random.default_rng(1)
    times, curves = [*TIMES, 60], []
    for _ in range(RUNS):
        when, *counts = EoN.fast_SIR(graph, infection, 1.0, initial_infecteds=seeds, rng=rng)
        curves.append(np.array(counts).T[when.searchsorted(times, "right") - 1] / model.n)
    theirs, noise = np.mean(curves, axis=0), np.std(curves, axis=0, ddof=1) / np.sqrt(len(curves))
    found = cme.compare(
        model, cme.SIR(infection), times, initial=_start(model, seeds), replicas=REPLICAS, seed=1
    )
    pair, kmc = (result.table.to_numpy()[:, 1:] for result in found.results.values())
    # Where few of EoN's replicas still have an infected node, its scatter says little.
    noise = np.hypot(np.maximum(noise, kmc[:, 3:] * np.sqrt(REPLICAS / RUNS)), kmc[:, 3:])
    scores = np.abs(kmc[:, :3] - theirs) / np.maximum(noise, 1e-12)
    row = found.table.row(0, named=True)
    return [
        f"{title}, infection {infection:g}, {count} infected",
        f"{theirs[-1, 2]:.4f} ± {noise[-1, 2]:.4f}",
        f"{kmc[-1, 2]:.4f} ± {kmc[-1, 5]:.4f}",
        f"{scores.max():.1f}",
        f"{pair[-1, 2]:.4f}",
        *(f"{row[name]:.2g}" for name in ("I_distance", "R_distance", "local_error")),
    ]


def agreement() -> Iterator[list[str]]:
    for title, variable, infections in (
        ("email-Eu-core", "CME_EMAIL", (0.04,)),
        ("US power grid", "CME_POWER_GRID", (0.77,)),
    ):
        if model := _network(variable):
            for infection in infections:
                for count in (model.n // 100, model.n // 10):
                    yield _agreement(title, model, infection, count)


if __name__ == "__main__":
    header = ["SIR", "R at t = 60, EoN", "KMC", "most standard errors apart", "pair"]
    print_table([*header, "pair from KMC: I", "R", "local"], agreement())
