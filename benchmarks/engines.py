"""Forces each engine of KMC over a grid, and shows where the automatic choice falls behind.

Engines are compared at equal error: by the variance of the local values, times the seconds.
Usage: engines.py [PART ...], which prints every case. The parts are sparse, dense and epidemics.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import cme_rs as cme
import networkx as nx
import numpy as np
from cme_rs._dynamics.engines import sample
from cme_rs._dynamics.run import Setup, Wanted
from timing import Row, print_table, timed

SHARING = ("packed", "floats")
ENGINES = (*SHARING, "counted", "cached", "harris", "spreading", "rejection-free")
REPLICAS = (32, 128, 1024)
ALLOWED = 1.5


@dataclass
class Case:
    name: str
    model: cme.Model
    rule: cme.Glauber | cme.SIS
    end: float
    initial: dict[str, float] | None = None

    def run(self, engine: str, replicas: int, share: float = 1.0) -> cme.Result:
        times = np.array([0.5, 1.0]) * share * self.end
        setup = Setup.of(self.model, self.rule, times, "kmc", self.initial, None, None)
        return sample(setup, Wanted.of(times, True), replicas, 1, engine=engine)

    def is_worth_trying(self, engine: str, replicas: int) -> bool:
        """Whether it applies, and would take less than about a second."""
        try:
            setup = timed(self.run, engine, replicas, share=1e-9)[1]
        except ValueError as error:
            if "cannot run this system" not in str(error):
                raise
            return False
        return timed(self.run, engine, replicas, share=0.02)[1] - setup < 0.02

    def cost(self, engine: str, replicas: int) -> tuple[float, str]:
        """The variance times the seconds, and the engine that began the run."""
        result, seconds = timed(self.run, engine, replicas)
        # A short run is at the mercy of whatever else the machine does, so its best time counts.
        for _ in range(min(8, int(0.08 / seconds))):
            seconds = min(seconds, timed(self.run, engine, replicas)[1])
        return float(np.mean(result.local_stderr**2)) * seconds, result._details["engine"]


def glass(pairs: np.ndarray, couplings: str, degree: int) -> cme.Model:
    values = np.random.default_rng(0).normal(size=len(pairs))
    return cme.Model(pairs, (np.sign(values) if couplings == "±J" else values) / degree**0.5)


def sparse() -> Iterator[Case]:
    for degree, couplings in product((3, 10, 40), ("±J", "Gaussian")):
        pairs = np.array(nx.random_regular_graph(degree, 2000, seed=1).edges)
        model = glass(pairs, couplings, degree)
        for temperature, end in ((1.5, 20), (0.5, 20), (0.1, 60)):
            name = f"degree {degree}, {couplings}, T = {temperature}"
            yield Case(name, model, cme.Glauber(temperature), end)


def dense() -> Iterator[Case]:
    for n, couplings in product((100, 400), ("±J", "Gaussian")):
        model = glass(np.transpose(np.triu_indices(n, 1)), couplings, n)
        for temperature, end in ((1.5, 10), (0.3, 30), (0.02, 60)):
            name = f"complete on {n}, {couplings}, T = {temperature}"
            yield Case(name, model, cme.Glauber(temperature), end)


def epidemics() -> Iterator[Case]:
    n = 2000
    for name, graph, threshold in (
        ("ring", nx.cycle_graph(n), 1.65),
        ("degree 8", nx.random_regular_graph(8, n, seed=1), 0.145),
        ("hubs", nx.barabasi_albert_graph(n, 3, seed=1), 0.08),
    ):
        model = cme.Model(np.array(graph.edges))
        for strength, infected in ((0.8, 0.3), (1.1, 0.02), (2, 0.5), (2, 0.001), (10, 0.5)):
            title = f"SIS, {name}, {strength} of the threshold, from {infected:.1%}"
            rule, end = cme.SIS(strength * threshold), 3 if strength == 10 else 20
            yield Case(title, model, rule, end, {"I": infected})


PARTS = {part.__name__: part for part in (sparse, dense, epidemics)}


def compare(case: Case) -> Iterator[tuple[int, str, dict[str, float]]]:
    """For each number of replicas, the engine chosen, and each one's cost over the automatic's."""
    rivals = list(ENGINES)
    for replicas in REPLICAS:
        automatic, chosen = case.cost("automatic", replicas)
        tried = [engine for engine in rivals if case.is_worth_trying(engine, replicas)]
        costs = {engine: case.cost(engine, replicas)[0] / automatic for engine in tried}
        yield replicas, chosen, costs or {chosen: 1.0}
        # More replicas can help only an engine that runs many at once, and only so much.
        hopeless = {name: 500 / replicas if name in SHARING else 1.3 for name in costs}
        rivals = [name for name in rivals if name not in costs or costs[name] < hopeless[name]]


def engines() -> Iterator[Row]:
    for name, part in PARTS.items():
        lags = [1 / min(costs.values()) for case in part() for _, _, costs in compare(case)]
        behind = f"{sum(lag > ALLOWED for lag in lags)} of {len(lags)}, at worst {max(lags):.1f}"
        yield f"KMC, {name}: choices over {ALLOWED} times behind the best engine", behind, "none"


def every_case(names: list[str]) -> Iterator[tuple[str, ...]]:
    for case in (case for name in names for case in PARTS[name]()):
        for replicas, chosen, costs in compare(case):
            ranked = sorted(costs, key=costs.__getitem__)
            others = ", ".join(f"{engine} {costs[engine]:.2g}" for engine in ranked)
            lag = 1 / costs[ranked[0]]
            yield case.name, str(replicas), chosen, others, f"{lag:.1f}" if lag > ALLOWED else ""


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    header = ("case", "replicas", "chosen", "cost of each, over the automatic", "behind by")
    print_table(header, every_case(sys.argv[1:] or list(PARTS)))
