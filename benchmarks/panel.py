"""`simulate` against plain C (general.c) and two peers, on the models that users bring.

A ratio compares variance times run time in the local magnetisations, so it is taken at equal error.
"""

import ctypes
import functools
from collections.abc import Iterator

import cme_rs as cme
import networkx as nx
import numpy as np
from baseline import address, compiled
from timing import Row, timed

library = functools.partial(compiled, "general.c")


def grouped(keys, count):
    """Where each key's entries start, and the order that groups them."""
    start = np.r_[0, np.cumsum(np.bincount(keys, minlength=count))]
    return address(start, np.int32), np.argsort(keys, kind="stable")


def repeated(n, times, call):
    """A function of (replicas, seed) that averages `call(attempts, seed, local)`."""

    def sample(replicas, seed):
        rng, local = np.random.default_rng(seed), np.zeros((len(times), n))
        for _ in range(replicas):
            attempts = address(rng.poisson(n * np.diff(times, prepend=0)), np.int64)
            call(attempts, ctypes.c_uint64(int(rng.integers(2**63))), address(local, float))
        return local / replicas

    return sample


def thermal(pairs, couplings, fields, temperature, times):
    n = len(fields)
    start, order = grouped(pairs.ravel(), n)
    graph = (
        start,
        address(pairs[:, ::-1].ravel()[order], np.int32),
        address(np.repeat(couplings, 2)[order], float),
        address(fields, float),
    )
    plain = repeated(
        n,
        times,
        lambda *rest: library().glauber(n, *graph, ctypes.c_double(temperature), len(times), *rest),
    )
    return plain, (cme.Model(pairs, couplings, fields), cme.Glauber(temperature), times), 1.0


def edges(graph):
    return np.array(nx.convert_node_labels_to_integers(graph).edges)


def gaussian(rng):
    pairs = edges(nx.random_regular_graph(4, 10_000, seed=int(rng.integers(2**31))))
    return thermal(
        pairs, rng.normal(size=len(pairs)), 0.3 * rng.normal(size=10_000), 1.0, [5.0, 10, 20, 40]
    )


def lattice(rng):
    pairs = edges(nx.grid_graph([24] * 3, periodic=True))
    return thermal(
        pairs, rng.choice([-1.0, 1.0], len(pairs)), np.zeros(24**3), 1.1, [5.0, 10, 20, 40]
    )


def dense(rng):
    pairs = np.transpose(np.triu_indices(500, 1))
    return thermal(
        pairs, rng.normal(size=len(pairs)) / 500**0.5, np.zeros(500), 0.5, [10.0, 30, 100]
    )


def potts(rng, n=10_000):
    pairs = edges(nx.random_regular_graph(4, n, seed=int(rng.integers(2**31))))
    colors, temperature, times = 3, 1.2, [5.0, 10, 20, 40]
    start, order = grouped(pairs.ravel(), n)
    others = address(pairs[:, ::-1].ravel()[order], np.int32)
    fixed = (n, start, others, colors, ctypes.c_double(temperature), len(times))
    return (
        repeated(n, times, lambda *rest: library().potts(*fixed, *rest)),
        (cme.Model(pairs, colors=colors), cme.Glauber(temperature), times),
        1.0,
    )


def hubs(rng, n=30_000):
    pairs, times = (
        edges(nx.barabasi_albert_graph(n, 3, seed=int(rng.integers(2**31)))),
        [2.0, 5, 10],
    )
    start, order = grouped(pairs.ravel(), n)
    fixed = (
        n,
        start,
        address(pairs[:, ::-1].ravel()[order], np.int32),
        ctypes.c_double(0.2),
        ctypes.c_double(0.1),
        len(times),
        address(times, float),
    )
    return (
        repeated(n, times, lambda _, *rest: library().sis(*fixed, *rest)),
        (cme.Model(pairs), cme.SIS(0.2), times),
        {"I": 0.1},
    )


def focused(rng, n=10_000):
    spins, times = (
        np.array([rng.choice(n, 3, replace=False) for _ in range(int(4.1 * n))]),
        [2.0, 5, 20],
    )
    up = rng.integers(2, size=spins.shape)
    start, order = grouped((2 * spins + up).ravel(), 2 * n)
    fixed = (
        n,
        len(spins),
        address(2 * spins + up, np.int32),
        start,
        address(order // 3, np.int32),
        ctypes.c_double(0.37),
        len(times),
    )
    model = cme.Model([], clauses=((spins + 1) * (2 * up - 1)).tolist(), n=n)
    return (
        repeated(n, times, lambda *rest: library().focused(*fixed, *rest)),
        (model, cme.FocusedMetropolis(0.37), times),
        0.0,
    )


# name: the model, replicas of plain C, replicas of ours, and the target
PANEL = {
    "gaussian": (gaussian, 128, 4096, 6),
    "lattice": (lattice, 96, 4096, 15),
    "few": (lattice, 32, 32, 7),
    "dense": (dense, 512, 256, 3),
    "potts": (potts, 128, 4096, 10),
    "hubs": (hubs, 48, 32, 3),
    "focused": (focused, 48, 96, 2),
}


def cost(sample):
    """Variance times seconds, the mean of two samples, and that mean's variance."""
    (a, first), (b, second) = timed(sample, 1), timed(sample, 2)
    variance = np.mean((a - b) ** 2) / 4
    return variance * (first + second), (a + b) / 2, variance


def ours(arguments, initial, replicas):
    def sample(seed):
        local = cme.simulate(*arguments, replicas, seed, initial, local=True).local
        return local[..., 0] if local.ndim == 3 else local  # plain C counts colour 0 alone

    return sample


def panel() -> Iterator[Row]:
    for name, (build, plain_replicas, replicas, target) in PANEL.items():
        plain, arguments, initial = build(np.random.default_rng(0))
        slow, expected, noise = cost(functools.partial(plain, plain_replicas))
        fast, found, more = cost(ours(arguments, initial, replicas))
        apart = np.sqrt(np.mean((found - expected) ** 2) / (noise + more))
        yield (
            f"KMC, {name}",
            f"{slow / fast:.1f} times plain C, {apart:.2f} errors apart",
            f"{target}",
        )


def replicas() -> Iterator[Row]:
    for build in (gaussian, lattice):
        model, rule, _ = build(np.random.default_rng(0))[1]
        for count in (32, 256, 2048, 16_384):
            sample = ours((model, rule, [1, 10]), 1.0, count)
            (a, first), (b, second) = timed(sample, 1), timed(sample, 2)
            early, late = np.mean(1 - a * b, axis=1) / np.mean((a - b) ** 2 / 2, axis=1)
            worth = f"worth {early:.0f} at t = 1 and {late:.0f} at t = 10"
            yield (
                f"{count} replicas, {build.__name__}",
                f"{worth}, in {(first + second) / 2:.2f} s",
                "",
            )


def peers() -> Iterator[Row]:
    import dimod
    import EoN
    from dwave.samplers import SimulatedAnnealingSampler

    for build in (gaussian, lattice):
        model, rule, _ = build(np.random.default_rng(0))[1]
        problem = dimod.BQM.from_numpy_vectors(
            -model.fields, (*model.terms.T, -model.couplings), 0, "SPIN"
        )
        anneal = functools.partial(
            SimulatedAnnealingSampler().sample,
            problem,
            beta_range=[1 / rule.temperature] * 2,
            seed=1,
        )
        # The difference between two lengths leaves out the building of its model.
        short, long = (timed(anneal, num_sweeps=sweeps)[1] for sweeps in (10, 5010))
        metropolis = cme.Metropolis(rule.temperature)
        seconds = timed(cme.simulate, model, metropolis, [100], 1024, 1, 0.0, threads=1)[1]
        ratio = 100 * 1024 / seconds / (5000 / (long - short))
        yield (
            f"updates a second on one thread, {build.__name__}",
            f"{ratio:.1f} times dwave-samplers",
            "",
        )

    model, rule, times = hubs(np.random.default_rng(0))[1]
    graph = nx.Graph(model.terms.tolist())
    theirs = timed(EoN.fast_SIS, graph, rule.infection, rule.recovery, rho=0.1, tmax=times[-1])[1]
    seconds = timed(cme.simulate, model, rule, times, 16, 1, {"I": 0.1}, threads=1)[1]
    yield (
        "SIS replicas a second on one thread, hubs",
        f"{16 * theirs / seconds:.0f} times EoN's fast_SIS",
        "",
    )
