"""Each engine of KMC on a system large enough for its tuned path, against `exact` on its parts."""

import math

import cme_rs as cme
import numpy as np
import pytest
from helpers import ENGINES, close, copies, engines, sample, start_at, with_each_engine

RNG = np.random.default_rng(1)
PAIRS = np.transpose(np.triu_indices(6, 1))
STAR = [[0, leaf] for leaf in range(1, 9)]
RAMP = cme.Schedule([0, 1, 1, 2], [2.0, 0.6, 1.5, 0.0])
PARTS = {
    "real couplings": (
        cme.Model(
            [*PAIRS[:9].tolist(), [0, 3, 5]], RNG.normal(size=10), RNG.normal(size=6), [[1, -4, 6]]
        ),
        cme.Glauber(0.7, rate=[1, 2, 0.5, 0, 1, 3]),
    ),
    "regular, cooled to zero": (
        cme.Model(cme.random_regular(8, 2, 3, seed=1).terms, RNG.choice([-1, 1], 12)),
        cme.Metropolis(RAMP, field=cme.Schedule([0, 1], [1.0, -0.4])),
    ),
    "real arcs, cooled to zero": (
        cme.Model([*PAIRS, *PAIRS[:5, ::-1]], RNG.normal(size=20), directed=True),
        cme.Glauber(RAMP),
    ),
    "groups at a hub": (
        cme.Model([*STAR, [0, 1, 2], [2, 3, 4, 5]], RNG.uniform(0.2, 2, 10)),
        cme.SIS(RAMP, recovery=RNG.uniform(0, 2, 9).round(1)),
    ),
    "contacts of very unequal weights": (
        cme.Model([*STAR, [1, 2]], [*RNG.uniform(0.1, 0.5, 8), 20]),
        cme.SIS(0.8, recovery=[9, *[0.5] * 8]),
    ),
    "equal contacts": (cme.Model([*STAR, [1, 2]]), cme.SIS(0.8)),
    "contacts one way": (cme.Model([*STAR, [1, 2], [2, 1], [3, 0]], directed=True), cme.SIS(0.8)),
    "voters": (
        cme.Model([*STAR, [1, 2]]),
        cme.CustomRate(
            lambda spin, field, degree: 0.55 - spin * field / degree / 2, with_degree=True
        ),
    ),
}


SEARCH = cme.random_ksat(9, 3, 4.0, seed=1), cme.FocusedMetropolis(0.4)
SYSTEMS = PARTS | {"search": SEARCH, "clauses": (SEARCH[0], cme.Glauber(1))}


@pytest.mark.parametrize("name", SYSTEMS)
def test_an_engine_runs_the_systems_that_it_takes_and_refuses_the_others(name):
    model, rule = SYSTEMS[name]
    for engine in ENGINES:
        if engine in engines(model, rule):
            assert sample(model, rule, [0], 4000, 1, engine=engine).table["time"].to_list() == [0]
        else:
            with pytest.raises(ValueError, match=f'"{engine}" cannot run this system'):
                sample(model, rule, [0], 4000, 1, engine=engine)


def test_packing_needs_replicas_that_share_a_clock_and_tables_that_fit():
    hub = cme.Model([[0, leaf] for leaf in range(1, 41)], np.sqrt(np.arange(2, 42)))
    long, starts = cme.lattice(2000), np.resize([1, 1, -1], (64, 2000))
    for model, replicas, initial in (
        (long, 16, 1),
        (cme.lattice(8), 2048, 1),
        (long, 64, starts),
        (hub, 4000, 1),
    ):
        with pytest.raises(ValueError, match="cannot run this system"):
            sample(model, cme.Glauber(1), [0], replicas, 1, initial, engine="packed")


# A search is paced by the energy of the whole, so its copies would not be independent. The next
# test takes it instead. The rejection-free engine has no tuned path.
@pytest.mark.parametrize(
    ("name", "engine"),
    [
        case
        for case in with_each_engine(SYSTEMS)
        if case[0] in PARTS and case[1] != "rejection-free"
    ],
)
def test_many_copies_of_a_system_follow_its_master_equation(name, engine):
    (part, rule), times, count = PARTS[name], [0.3, 1.5, 3], 300
    start = start_at(rule, -0.4)
    exact = cme.solve(part, rule, times, "exact", start, local=True)
    found = sample(*copies(part, rule, count), times, 330, 1, start, local=True, engine=engine)
    local, errors = (x.reshape(3, count, part.n) for x in (found.local, found.local_stderr))
    assert errors.mean() < 0.09
    close(np.mean((local - exact.local[:, None]) ** 2) / np.mean(errors**2), 1, 0.12)
    bound = 4.5 * np.sqrt(np.mean(errors**2, axis=1) / count)
    assert (np.abs(local.mean(axis=1) - exact.local) < bound).all()
    assert (
        (found.table["energy"] - exact.table["energy"]).abs() < 5 * found.table["energy_stderr"]
    ).all()


def test_the_two_engines_of_a_large_search_agree():
    model, rule = cme.random_ksat(1000, 3, 4.0, seed=1), cme.FocusedMetropolis(0.4)
    found, plain = (
        sample(model, rule, [0.1, 0.5], 64, seed, engine=engine).table
        for seed, engine in enumerate(("focused", "rejection-free"))
    )
    error = np.hypot(found["energy_stderr"], plain["energy_stderr"])
    assert error.max() < 0.004
    assert ((found["energy"] - plain["energy"]).abs() < 4.5 * error).all()


@pytest.mark.parametrize("temperature", [0, 0.6])
@pytest.mark.parametrize("directed", [False, True])
def test_a_dense_model_follows_the_master_equation(directed, temperature):
    pairs = np.transpose(np.triu_indices(17, 1))
    rng, times = np.random.default_rng(2), [0, 0.7]
    model = cme.Model(
        pairs, rng.normal(size=len(pairs)) / 4, rng.normal(size=17) / 4, directed=directed
    )
    exact = cme.solve(model, cme.Glauber(temperature), times, "exact", local=True, tol=1e-3)
    found = sample(model, cme.Glauber(temperature), times, 20_000, 1, local=True, engine="cached")
    close(found.local, exact.local, 4 / math.sqrt(20_000))
    close(found.table["energy"][1], exact.table["energy"][1], 4 * found.table["energy_stderr"][1])
    close(found.table["energy"][1], model.energy(found.state.spins).mean() / 17, 1e-13)


@pytest.mark.parametrize("engine", ["cached", "rejection-free"])
def test_a_dense_model_heeds_a_field_that_its_short_couplings_lose(engine):
    """Spin 0 feels couplings that round to a sum of 0, and flips only by what they lose."""
    pairs = np.transpose(np.triu_indices(21, 1))
    couplings = np.ones(len(pairs))
    for excess, expected in ((1e-7, 1), (-1e-7, -1)):
        couplings[:20] = np.resize([0.5, -0.5], 20) + excess
        model = cme.Model(pairs, couplings)
        found = sample(model, cme.Glauber(0), [50], 64, 1, local=True, engine=engine)
        assert found.local[0, 0] == expected


@pytest.mark.parametrize("replicas", [16, 2048])
def test_an_outbreak_from_few_nodes_survives_the_changes_of_engine(replicas):
    model, rule, times = cme.random_regular(4000, 2, 4, seed=1), cme.SIS(0.5), [4, 16, 30]
    found, plain = (
        sample(model, rule, times, count, 1, {"I": 0.005}, engine=engine).table
        for count, engine in ((replicas, "automatic"), (256, "harris"))
    )
    error = np.hypot(found["magnetization_stderr"], plain["magnetization_stderr"])
    assert ((found["magnetization"] - plain["magnetization"]).abs() < 4.5 * error).all()


def test_a_stuck_search_reaches_long_times():
    """Each spin has one clause against two, so it leaves the better side once in 1e9 proposals."""
    clauses = [[sign * spin] for spin in range(1, 501) for sign in (1, 1, -1)]
    model = cme.Model([], clauses=clauses)
    found = cme.simulate(model, cme.FocusedMetropolis(1e-9), [1e9], 2, 1, 1.0)
    close(found.table["energy"], 1, 0.005)


@pytest.mark.parametrize("couplings", ["signs", "real"])
def test_eight_times_the_replicas_cut_the_variance_at_every_time(couplings):
    graph, rng = cme.random_regular(1500, 2, 4, seed=1), np.random.default_rng(3)
    values = rng.normal(size=3000)
    model = graph.replace(couplings=np.sign(values) if couplings == "signs" else values)

    def variance(replicas):
        first, second = (
            cme.simulate(model, cme.Glauber(1), [0.2, 1, 6], replicas, seed, local=True).local
            for seed in (1, 2)
        )
        return np.mean((first - second) ** 2, axis=1)

    variances = np.array([variance(replicas) for replicas in (32, 256, 2048)])
    assert (variances[1:] < variances[:-1] / 3.5).all()


def test_wider_groups_help_where_a_quench_is_never_forgotten():
    graph = cme.random_regular(1000, 2, 4, seed=1)
    model = graph.replace(couplings=np.random.default_rng(3).choice([-1, 1], 2000))

    def variance(replicas):
        first, second = (
            cme.simulate(model, cme.Glauber(0.2), [8], replicas, seed, local=True).local
            for seed in (1, 2)
        )
        return np.mean((first - second) ** 2)

    # Both have 32 groups, so all of the gain comes from thinning their clocks.
    assert variance(8192) < variance(1024) / 2
