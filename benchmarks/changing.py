"""What schedules and hubs cost, against the plain cases."""

from collections.abc import Iterator
from functools import partial

import cme_rs as cme
import numpy as np
import panel
from timing import Row, median_ratio, timed


def ramps() -> Iterator[Row]:
    rng, end = np.random.default_rng(0), 20
    glass, lattice = (build(rng)[1][0] for build in (panel.gaussian, panel.lattice))
    planted, network = cme.planted(9999, temperature=1, seed=1), panel.hubs(rng, 10_000)[1][0]
    formula, small = (
        cme.random_ksat(10_000, alpha=4.2, seed=1),
        cme.planted(600, temperature=1, seed=1),
    )

    def kmc(replicas):
        return partial(cme.simulate, replicas=replicas, seed=1)

    def closure(method):
        return partial(cme.solve, method=method)

    def with_field(field):
        return cme.Glauber(1.1, field=field)

    for title, run, model, rule, values in (
        ("KMC, lattice", kmc(4096), lattice, cme.Glauber, (2.0, 0.5)),
        ("KMC, lattice, 32 replicas", kmc(32), lattice, cme.Glauber, (2.0, 0.5)),
        ("KMC, lattice, of the field", kmc(4096), lattice, with_field, (2.0, -2.0)),
        ("KMC, Gaussian", kmc(512), glass, cme.Glauber, (2.0, 0.5)),
        ("KMC, SIS at hubs", kmc(32), network, cme.SIS, (0.3, 0.1)),
        (
            "KMC, focused search",
            partial(kmc(32), initial=0),
            formula,
            cme.FocusedMetropolis,
            (0.7, 0.3),
        ),
        ("cme, planted", closure("cme"), planted, cme.Glauber, (2.0, 0.5)),
        ("pair, Gaussian", closure("pair"), glass, cme.Glauber, (2.0, 0.5)),
        ("star, planted", closure("star"), small, cme.Glauber, (2.0, 0.5)),
        (
            "exact, 15 spins",
            closure("exact"),
            cme.planted(15, temperature=1, seed=1),
            cme.Glauber,
            (2.0, 0.5),
        ),
    ):
        ramp = partial(run, model, rule(cme.Schedule([0, end], values)), [end])
        constants = [partial(run, model, rule(value), [end]) for value in values]
        dearest = max(constants, key=lambda constant: timed(constant)[1])
        yield f"a ramp: {title}", f"{median_ratio(ramp, dearest):.2f} times its dearer end", "1.5"


def periods() -> Iterator[Row]:
    field = cme.Schedule(np.arange(201) * 10.0, np.resize([1.5, -1.5], 201))
    gaussian = panel.gaussian(np.random.default_rng(0))[1][0]
    for title, model, replicas in (
        ("200 spins", cme.random_regular(200, 2, 4, seed=1), 16),
        ("a lattice of 1,024 spins", cme.lattice((32, 32)), 16),
        ("a lattice of 1,024 spins", cme.lattice((32, 32)), 1024),
        ("10,000 Gaussian spins", gaussian, 64),
    ):
        driven, steady = (
            partial(cme.simulate, model, cme.Glauber(2.0, field=each), [2000], replicas, 1)
            for each in (field, 0.1)
        )
        ratio = median_ratio(driven, steady)
        yield f"100 periods: {title}, {replicas} replicas", f"{ratio:.1f} times a steady field", "3"


def hubs() -> Iterator[Row]:
    network, regular = (
        panel.hubs(np.random.default_rng(0))[1][0],
        cme.random_regular(30_000, 2, 6, seed=1),
    )
    for title, initial in (("all", 1.0), ("a tenth", {"I": 0.1})):
        run = partial(
            cme.solve, rule=cme.SIS(0.3), times=[20], method="pair", initial=initial, symmetry=False
        )
        ratio = median_ratio(partial(run, network), partial(run, regular))
        yield f"pair, SIS at hubs, from {title} infected", f"{ratio:.1f} times a regular graph", "3"


def star() -> Iterator[Row]:
    model = cme.planted(9999, temperature=0.9, seed=1)
    seconds = timed(cme.solve, model, cme.Glauber(0.9), [200], "star")[1]
    yield "star, planted, 9,999 spins, to t = 200", f"{seconds:.0f} s", ""
