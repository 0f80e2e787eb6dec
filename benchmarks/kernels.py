"""The cost of the kernels on other models, and their distance from the memory's bandwidth."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import cme_rs as cme
import numpy as np
from timing import Row, timed

N = 99_996
RULE = cme.Glauber(1.5)


def _disordered(graph: cme.Model, gaussian: bool = False, field: float = 0.0) -> cme.Model:
    rng = np.random.default_rng(1)
    couplings = rng.normal(size=len(graph.terms))
    fields = field * rng.normal(size=graph.n)
    return cme.Model(graph.terms, couplings if gaussian else np.sign(couplings), fields)


def _models() -> dict[str, cme.Model]:
    regular = cme.random_regular(N, seed=1)
    return {
        "regular, p = 3": _disordered(regular),
        "Poisson degrees": _disordered(cme.random_poisson(N, seed=1)),
        "p = 2": _disordered(cme.random_regular(N, 2, 4, seed=1)),
        "p = 4": _disordered(cme.random_regular(N, 4, 4, seed=1)),
        "Gaussian fields": _disordered(regular, field=0.5),
        "Gaussian couplings": _disordered(regular, gaussian=True),
        "3-SAT at alpha = 2": cme.random_ksat(N, alpha=2, seed=1),
    }


def _per_evaluation(model: cme.Model, method: str, end: float) -> tuple[float, int]:
    """Seconds for one evaluation of the derivative, setting up included, and the values kept."""
    result, seconds = timed(cme.solve, model, RULE, [end], method, symmetry=False)
    stored = model.n * (method != "star") + len(result.state._arrays()["tables"])
    return seconds / result._details["evaluations"], stored


def generality() -> Iterator[Row]:
    models, regular = _models(), None
    for name, model in models.items():
        seconds, stored = min(_per_evaluation(model, "cme", 20) for _ in range(2))
        regular = regular or seconds / stored
        cost = (
            f"{1e9 * seconds / stored:.1f} ns, {seconds / stored / regular:.1f} times the regular"
        )
        yield f"CME, a stored probability: {name}", cost, "3" * ("SAT" not in name)
    pinned = {"a tenth pinned": (models["regular, p = 3"], range(0, N, 10))}
    for name, (model, held) in ({name: (m, None) for name, m in models.items()} | pinned).items():
        result, seconds = timed(cme.simulate, model, RULE, [5], 8192, 1, pinned=held)
        lanes = 8192 // result.state._record()["groups"]
        yield (
            f"KMC, an update: {name}",
            f"{1e9 * seconds / (5 * 8192 * N):.2f} ns, {lanes} to a group",
            "",
        )


def bandwidth() -> Iterator[Row]:
    halves = [np.ones(2**25), np.ones(2**25)]
    with ThreadPoolExecutor(2) as pool:
        sweeps = [
            timed(list, pool.map(lambda half: np.add(half, 1, out=half), halves)) for _ in range(9)
        ]
    peak = 2 * 2 * halves[0].nbytes / np.median([seconds for _, seconds in sweeps])
    yield "memory, read and written in order by two threads", f"{peak / 1e9:.0f} GB/s", ""

    def share(title: str, traffic: float, seconds: float) -> Row:
        rate = traffic / seconds
        return f"memory traffic of {title}", f"{rate / 1e9:.0f} GB/s, {rate / peak:.0%} of that", ""

    model = _disordered(cme.random_regular(999_999, seed=1))
    small = _disordered(cme.random_regular(30_000, seed=1))
    # docs/performance.md derives the bytes for each value and each cell.
    for method, instance, cells in (("cme", model, 18), ("pair", model, 18), ("star", small, 129)):
        seconds, stored = _per_evaluation(instance, method, 10)
        yield share(method, 30 * stored + 35 * cells * instance.n, seconds)
    for title, replicas, end, lines in (("packed KMC", 8192, 2, 11), ("single KMC", 2, 40, 1)):
        seconds = timed(cme.simulate, model, RULE, [end], replicas, 1)[1]
        yield share(title, 64 * lines * model.n * end * min(replicas, 32), seconds)
