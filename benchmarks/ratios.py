"""Speed against the baseline, OpenJij and one thread."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import cme_rs as cme
import numpy as np
from baseline import Baseline
from timing import Row, median_ratio, timed

N = 99_999


def closures() -> Iterator[Row]:
    for title, n, temperature, times, target in (
        ("CME, planted, 99,999 spins, to t = 50", N, 0.85, np.linspace(0, 50, 11), 6),
        ("CME, planted, 2,001 spins, to t = 8,000", 2001, 0.6, [0, 10, 100, 1000, 8000], 20),
    ):
        model = cme.planted(n, temperature=temperature, seed=1)
        theirs = partial(Baseline(model, temperature).cme, times)
        ours = partial(cme.solve, model, cme.Glauber(temperature), times, "cme", local=True)
        result, seconds = timed(ours)
        apart = np.abs(result.local - theirs()).max()
        ratio = median_ratio(theirs, ours)
        yield (
            title,
            f"{ratio:.1f} times the baseline ({seconds:.2f} s; differ by {apart:.0e})",
            f"{target}",
        )
    model, rule = cme.planted(N, temperature=0.85, seed=1), cme.Glauber(0.85)
    cavity, pair = (partial(cme.solve, model, rule, [50], method) for method in ("cme", "pair"))
    yield (
        "pair, planted, 99,999 spins",
        f"{median_ratio(cavity, pair):.2f} times the CME's speed",
        "1",
    )


def sampling() -> Iterator[Row]:
    model, rule, times = cme.random_regular(N, seed=1), cme.Glauber(1.8), [5.0, 10, 15, 20]
    baseline = Baseline(model, 1.8)

    def cost(sample):
        """Variance times time, which does not depend on the number of replicas."""
        (first, early), (second, late) = timed(sample, 1), timed(sample, 2)
        return np.mean((first - second) ** 2) * (early + late)

    ratio = cost(partial(baseline.kmc, times, 48)) / cost(
        lambda seed: cme.simulate(model, rule, times, 4096, seed, local=True).local
    )
    yield "KMC, same error in each spin", f"{ratio:.0f} times the baseline", "80"
    long = 20 * np.array(times)
    ours = partial(cme.simulate, model, rule, long, 1, 1, threads=1)
    ratio = median_ratio(partial(baseline.kmc, long, 1, 1), ours, 5)
    yield "KMC, one replica, one thread", f"{ratio:.2f} times the baseline", "1.5"
    cold = cme.random_regular(9999, seed=1)
    seconds = timed(cme.simulate, cold, cme.Glauber(0.5), [1e8], 1, 1)[1]
    yield "KMC, one replica, 9,999 spins, T = 0.5, to t = 1e8", f"{seconds:.2f} s", "1 s"


def openjij() -> Iterator[Row]:
    from openjij import SASampler

    model = cme.random_regular(N, seed=1)
    terms = dict.fromkeys(map(tuple, model.terms.tolist()), -1.0)
    settings = {"beta_min": 1 / 1.8, "beta_max": 1 / 1.8, "updater": "HEAT_BATH", "seed": 1}
    theirs = partial(SASampler().sample_hubo, terms, "SPIN", num_reads=2, num_threads=2, **settings)
    # The difference between two lengths leaves out the building of its model.
    short, long = (timed(theirs, num_sweeps=sweeps)[1] for sweeps in (10, 1010))
    seconds = timed(cme.simulate, model, cme.Glauber(1.8), [30], 8192, 1, 0.0, threads=2)[1]
    ours = 30 * 8192 * N / seconds
    ratio = ours / (1000 * 2 * N / (long - short))
    yield "KMC updates a second, 8,192 replicas", f"{ratio:.0f} times OpenJij ({ours:.1e})", "200"


def threads() -> Iterator[Row]:
    model, rule = cme.planted(999_999, temperature=0.85, seed=1), cme.Glauber(0.85)
    for title, run in (
        ("CME", partial(cme.solve, model, rule, [20], "cme")),
        ("KMC", partial(cme.simulate, model, rule, [5], 1024, 1)),
    ):
        ratio = median_ratio(partial(run, threads=1), partial(run, threads=2))
        yield f"{title}, 999,999 spins, two threads", f"{ratio:.2f} times one thread", "1.7"


def overheads() -> Iterator[Row]:
    def seconds(*arguments: str) -> float:
        command = [sys.executable, *arguments]
        return min(timed(subprocess.run, command, stdout=subprocess.DEVNULL)[1] for _ in range(7))

    floor = seconds("-c", "import numpy, polars")
    for title, arguments in (
        ("import cme_rs", ("-c", "import cme_rs")),
        ("cme --help", ("-m", "cme_rs", "--help")),
    ):
        yield (
            f"`{title}`",
            f"{seconds(*arguments):.2f} s, against {floor:.2f} s for numpy and polars",
            "",
        )
    yield (
        "a regular model of 999,999 spins",
        f"{timed(cme.random_regular, 999_999)[1]:.1f} s",
        "1 s",
    )
