"""The dynamics of a `Contagion`, against the reference, closed forms, SIS, and each other."""

import itertools

import cme_rs as cme
import numpy as np
import pytest
from helpers import PROCESSES, close, system
from hypothesis import given
from hypothesis import strategies as st

CASES = [name for name, case in PROCESSES.items() if case["rule"]["name"] == "Contagion"]
TIMES = [0, 0.3, 1, 2.5]
SEEDS = st.integers(0, 2**32)


def agrees(sample, truth):
    """Within 5 standard errors, with room for the few counts of a rare state."""
    count = sample.parameters["replicas"]
    noise = np.sqrt(truth.local * (1 - truth.local) / count)
    assert (np.abs(sample.local - truth.local) <= 5 * noise + 3 / count).all()
    for state in truth.table.columns[1:]:
        distance = (sample.table[state] - truth.table[state]).abs()
        assert (distance <= 5 * sample.table[f"{state}_stderr"] + 3 / count).all()


def random_process(seed):
    """Any jumps between 2 to 4 states, with every kind of rate, coupling and start."""
    rng = np.random.default_rng(seed)
    states = list("ABCD"[: rng.integers(2, 5)])
    n = rng.integers(2, 9 - len(states))
    pairs = [pair for pair in itertools.permutations(range(n), 2) if rng.random() < 0.35]
    model = cme.Model(pairs, rng.uniform(0.1, 1.5, len(pairs)), n=n, directed=bool(seed % 2))

    def rate():
        schedule = cme.Schedule([0.2, 0.8, 0.8, 2], rng.choice([0, 0.5, 2], 4))
        return [rng.uniform(0, 2), rng.choice([0, 0.4, 3], n), schedule][rng.integers(3)]

    jumps = list(itertools.permutations(states, 2))
    rule = cme.Contagion(
        states,
        {jump: rate() for jump in jumps if rng.random() < 0.25},
        {(*jump, by): rate() for jump in jumps for by in states if rng.random() < 1 / len(states)},
    )
    initial = rng.dirichlet([0.5] * len(states), n)
    initial[::2] = np.eye(len(states))[rng.integers(len(states), size=n)][::2]
    return model, rule, {"initial": initial, "pinned": rng.random(n) < 0.15, "local": True}


@pytest.mark.parametrize("method", ["pair", "exact"])
@pytest.mark.parametrize("name", CASES)
def test_the_equations_match_the_reference(name, method):
    model, rule, times, rest = system(name)
    expected = np.array(PROCESSES[name]["expected"][method]["local"])
    result = cme.solve(model, rule, times, method, **rest)
    close(result.local, expected, 1e-5)
    assert result.table.columns == ["time", *rule.states]
    close(result.table.to_numpy()[:, 1:], expected.mean(axis=1), 1e-5)


@pytest.mark.parametrize("name", CASES)
def test_kmc_matches_exact_on_the_reference(name):
    model, rule, times, rest = system(name)
    exact = cme.solve(model, rule, times, "exact", **rest)
    agrees(cme.simulate(model, rule, times, 50_000, 1, **rest), exact)


@given(SEEDS)
def test_kmc_matches_exact_on_any_process(seed):
    model, rule, rest = random_process(seed)
    exact = cme.solve(model, rule, TIMES, "exact", **rest)
    agrees(cme.simulate(model, rule, TIMES, 4000, seed, **rest), exact)


@given(SEEDS, st.sampled_from(["pair", "exact"]), st.sampled_from(TIMES[1:]))
def test_probabilities_lie_between_0_and_1_and_add_up(seed, method, end):
    model, rule, rest = random_process(seed)
    result = cme.solve(model, rule, [end], method, **rest)
    # `local` is clipped and normalized. The joint laws are as the integrator left them.
    laws = result.state._arrays()["joint"]
    laws = laws.reshape(-1, len(rule.states) ** (2 if method == "pair" else model.n))
    assert (laws > -1e-5).all()
    close(laws.sum(axis=1), 1, 1e-10)


@given(SEEDS)
def test_pair_is_exact_for_sir_on_trees(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 8)
    tree = cme.Model([(rng.integers(i), i) for i in range(1, n)], rng.uniform(0.1, 3, n - 1))
    rule = cme.SIR(rng.uniform(0, 2, n), rng.choice([0, 0.5, 2], n))
    rest = {"initial": {"I": rng.integers(n, size=2).tolist()[: n - 1]}, "local": True}
    pair, exact = (cme.solve(tree, rule, TIMES, m, **rest).local for m in ("pair", "exact"))
    close(pair, exact, 1e-5)


@given(SEEDS, st.sampled_from(["pair", "exact"]))
def test_sis_as_a_contagion_equals_sis(seed, method):
    model, _, rest = random_process(seed)
    rng = np.random.default_rng(seed)
    infection, recovery = cme.Schedule([0, 2], [2.0, 0.5]), rng.uniform(0, 2, model.n)
    rule = cme.Contagion(["S", "I"], {("I", "S"): recovery}, {("S", "I", "I"): infection})
    rest["initial"] = {"I": rest["initial"][:, 0]}
    spins = cme.solve(model, cme.SIS(infection, recovery), TIMES, method, **rest)
    close(cme.solve(model, rule, TIMES, method, **rest).local[..., 1], (1 + spins.local) / 2, 2e-5)


def test_the_short_forms_are_these_contagions():
    assert cme.SIR(0.3).spontaneous == {("I", "R"): 1.0}
    assert cme.SIR(0.3).induced == {("S", "I", "I"): 0.3}
    assert cme.SIRS(1, 2, 3).spontaneous == {("I", "R"): 2.0, ("R", "S"): 3.0}
    seir = cme.SEIR(1, 2, 3)
    assert isinstance(seir, cme.Contagion)
    assert (seir.states, seir.induced) == (("S", "E", "I", "R"), {("S", "E", "I"): 1.0})
    assert seir.spontaneous == {("E", "I"): 2.0, ("I", "R"): 3.0}


def test_a_hub_meets_the_closed_form():
    """Each leaf of a star is infected only if the centre is, by some other leaf."""
    leaves, chance = 3000, 0.2
    star = cme.Model([(0, leaf) for leaf in range(1, leaves + 1)])
    initial = {"I": np.r_[0.0, np.full(leaves, chance)]}
    result = cme.solve(star, cme.SIR(1.0), [40], "pair", initial, local=True)
    close(result.local[0, 1:, 2], chance + (1 - chance) / 2, 1e-5)


def test_damping_a_hub_keeps_the_accuracy():
    star, rest = cme.Model([(0, k) for k in range(1, 301)]), {"initial": {"I": 0.2}, "local": True}
    damped, tight = (
        cme.solve(star, cme.SIRS(1, 1, 1), [1, 5, 20], "pair", **rest, tol=tol)
        for tol in (1e-5, 1e-8)
    )
    assert damped._details["stabilized_steps"] > 0
    close(damped.local, tight.local, 1e-5)


def test_an_outbreak_from_almost_nothing_keeps_its_timing():
    model, times = cme.random_regular(300, 2, 4, seed=1), np.linspace(0, 25, 26)
    loose, tight = (
        cme.solve(model, cme.SIR(1.2), times, "pair", {"I": 1e-12}, tol=tol).table["R"]
        for tol in (1e-5, 1e-10)
    )
    assert tight[-1] > 0.5
    close(loose, tight, 1e-5)


def test_outbreak_sizes_on_a_chain_are_geometric():
    chain, count = cme.Model([(i, i + 1) for i in range(200_000)]), 20_000
    sample = cme.simulate(chain, cme.SIR(3.0), [1e9], count, 1, {"I": [0]}, per_replica=True)
    sizes = np.rint(sample.per_replica["R"].to_numpy() * chain.n).astype(int)
    close(np.bincount(sizes)[1:8] / count, 0.25 * 0.75 ** np.arange(7), 0.012)
    close(sample.table["R_stderr"] * chain.n, sizes.std(ddof=1) / np.sqrt(count), 1e-9)
    # The state keeps what the outbreaks touched, and one configuration.
    assert sum(array.nbytes for array in sample.state._arrays().values()) < 40 * count + chain.n


@pytest.mark.parametrize(
    "rule",
    [
        cme.SIR(1.0, 0.0),
        cme.SIR(cme.Schedule([0, 50], [9, 0]), 0.0),
        cme.Contagion(["S", "I"], induced={("S", "I", "I"): 1.0, ("I", "S", "S"): 1.0}),
    ],
)
def test_kmc_stops_when_nothing_more_can_happen(rule):
    sample = cme.simulate(cme.lattice((4, 4)), rule, [1e15], 50, 1, {"I": 0.5}, per_replica=True)
    assert set(sample.per_replica["I"]) <= {0.0, 1.0}


def test_slow_jumps_survive_the_clearing_of_a_crowded_queue():
    """A flickering centre queues a jump for each leaf whenever it is on, and most are dropped."""
    star, on = cme.Model([(0, leaf) for leaf in range(1, 501)]), np.r_[50.0, np.zeros(500)]
    flicker = {("off", "on"): on, ("on", "off"): on}
    rule = cme.Contagion(["S", "I", "off", "on"], flicker, {("S", "I", "on"): 0.1})
    table = cme.simulate(star, rule, [10], 40, 1, {"on": [0]}).table
    close(table["I"], 1 - np.exp(-0.5), 0.02)


@pytest.mark.parametrize("rate", [0.02, 0.6, 5.0])
@pytest.mark.parametrize("is_uniform", [True, False])
def test_each_contact_of_a_hub_acts_at_its_own_rate(rate, is_uniform):
    """Most contacts are skipped at the lowest rate and none at the highest, in several batches."""
    leaves, count, times = 300, 20_000, np.array([[0.3], [1.0]])
    weights = np.ones(leaves) if is_uniform else np.linspace(0.1, 1.2, leaves)
    star = cme.Model([(0, leaf) for leaf in range(1, leaves + 1)], weights)
    infection = rate if is_uniform else cme.Schedule([0, 1], [0, rate])
    rule = cme.SIR(infection, 0.0)
    sample = cme.simulate(star, rule, times.ravel(), count, 1, {"I": [0]}, local=True)
    spared = np.exp(-rate * weights * (times if is_uniform else times**2 / 2))
    noise = np.sqrt(spared * (1 - spared) / count)
    assert (np.abs(sample.local[:, 1:, 0] - spared) <= 5 * noise + 3 / count).all()
    # The leaves are independent, so their variances add up.
    error = np.linalg.norm(noise, axis=1) / star.n
    assert np.allclose(sample.table["S_stderr"], error, rtol=0.05)
    assert (np.abs(sample.table["S"].to_numpy() - spared.sum(axis=1) / star.n) < 5 * error).all()


def test_threads_change_nothing():
    model, rule = cme.random_poisson(5000, 2, 4.0, seed=1), cme.SIRS(0.6, 1.0, 0.2)
    rest = {"initial": {"I": 0.001}, "local": True}
    a, b = (cme.solve(model, rule, TIMES, "pair", **rest, threads=k) for k in (1, 3))
    assert np.array_equal(a.local, b.local)
    a, b = (
        cme.simulate(model, rule, TIMES, 50, 7, **rest, threads=k, per_replica=True) for k in (1, 3)
    )
    assert a.table.equals(b.table)
    assert a.per_replica.equals(b.per_replica)
    assert np.array_equal(a.local, b.local)
    assert np.array_equal(a.state.spins, b.state.spins)


@pytest.mark.parametrize(("states", "n"), [(3, 8), (5, 6), (40, 2)])
def test_exact_does_not_depend_on_which_nodes_span_its_tiles(states, n):
    """With the nodes reversed, those within a tile of configurations lie across the tiles."""
    rng, names = np.random.default_rng(states), [f"s{k}" for k in range(states)]
    arcs = {(i, j): rng.random() for i in range(n) for j in range(n) if i != j}
    rule = cme.Contagion(
        names,
        {(names[-1], "s0"): dict(enumerate(rng.random(n))), ("s1", names[-1]): 0.7},
        {("s0", "s1", "s1"): 0.9, (names[-1], "s1", "s0"): 0.3},
    )
    found = []
    for labels in (range(n), range(n)[::-1]):
        model = cme.Model(arcs, labels=labels, directed=True)
        found.append(cme.solve(model, rule, [1.5], "exact", {"s1": [0]}, local=True).local[0])
    close(found[0], found[1][::-1], 1e-9)
    sample = cme.simulate(model, rule, [1.5], 20_000, 1, {"s1": [0]}, local=True)
    close(found[1], sample.local[0], 0.015)
