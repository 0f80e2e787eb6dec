"""Configurations, persistence and events, from every engine, against enumeration."""

import itertools
import pickle

import cme_rs as cme
import numpy as np
import polars as pl
import pytest
from algorithms import Literal
from helpers import (
    agrees,
    close,
    configurations,
    copies,
    engines,
    sample,
    start_at,
    with_each_engine,
)
from scipy.linalg import expm

STAR = [[0, leaf] for leaf in range(1, 5)]
WEIGHTS = [0.3, 1.0, 2.0, 0.7, 1.5]
SYSTEMS = {
    "ring": (cme.lattice(6), cme.Glauber(1.5)),
    "ring at zero": (cme.lattice(6), cme.Metropolis(0)),
    "glass": (
        cme.Model([*STAR, [1, 2, 3]], [0.4, -1.1, 0.8, -0.3, 0.9], 0.2, [[1, -3, 5]]),
        cme.Glauber(0.8),
    ),
    "epidemic": (cme.Model([*STAR, [1, 2]]), cme.SIS(0.8)),
    "weighted epidemic": (cme.Model([*STAR, [1, 2]], WEIGHTS), cme.SIS(0.8)),
    "search": (
        cme.Model(
            clauses=[np.multiply(s, [1, 2, 3]) for s in configurations(3)] + [[1, 4, -5], [-4, 2]]
        ),
        cme.FocusedMetropolis(0.4),
    ),
}
TIMES, START = [0, 0.4, 2.0], -0.2
NAMED = cme.Model({("hub", leaf): weight for leaf, weight in zip("abcde", WEIGHTS, strict=True)})


def never_changed(states, rate, start, times):
    """The mean chance that a node has not jumped: the law survives only jumps of the others.

    `rate(state, node)` gives each state that the node can jump to, with its rate.
    """
    index, size, total = {state: k for k, state in enumerate(states)}, len(states[0]), 0
    for watched in range(size):
        generator = np.zeros((len(states), len(states)))
        for state, node in itertools.product(states, range(size)):
            for value, speed in rate(state, node):
                generator[index[state], index[state]] -= speed
                if node != watched:
                    later = (*state[:node], value, *state[node + 1 :])
                    generator[index[state], index[later]] += speed
        total += np.array([(start @ expm(generator * time)).sum() for time in times])
    return total / size


def spin_persistence(model, rule):
    literal, states = Literal(model, rule, START, ()), list(map(tuple, configurations(model.n)))

    def rate(state, spin):
        seen = [tuple(state[i] for i in literal.factors[a][0]) for a, _ in literal.around[spin]]
        pace = model.n / model.energy(state) if isinstance(rule, cme.FocusedMetropolis) else 1
        return [(-state[spin], pace * literal.rate(spin, state[spin], seen))]

    start = np.array([literal.chance(range(model.n), state) for state in states])
    return never_changed(states, rate, start, TIMES)


@pytest.mark.parametrize("name", SYSTEMS)
def test_persistence_matches_enumeration_under_every_engine(name):
    part, rule = SYSTEMS[name]
    truth, start = spin_persistence(part, rule), start_at(rule, START)
    # A search is paced by the energy of the whole, so its copies would not be independent.
    count, replicas = (1, 20_000) if name == "search" else (200, 330)
    model = copies(part, rule, count)[0]
    for engine in engines(part, rule):
        wanted = {"persistence": True, "per_replica": True, "configurations": True}
        found = sample(model, rule, TIMES, replicas, 1, start, engine=engine, **wanted)
        agrees(found.table, "persistence", truth)
        assert found.table["persistence_stderr"].max() < 0.004
        each = found.per_replica["persistence"].to_numpy().reshape(replicas, -1)
        close(each.mean(axis=0), found.table["persistence"], 1e-12)
        unmoved = (found.configurations == found.configurations[0]).all(axis=0).mean(axis=1)
        assert (each[:, -1] <= unmoved + 1e-12).all()


@pytest.mark.parametrize(("name", "engine"), with_each_engine(SYSTEMS))
def test_configurations_are_those_of_the_run_and_asking_changes_nothing(name, engine):
    model, rule = copies(*SYSTEMS[name], 300)
    arguments = model, rule, [0, 0.3, 0.3, 1], 70, 2, start_at(rule, START), None, True
    plain = sample(*arguments, engine=engine)
    wanted = {"persistence": True, "per_replica": True, "configurations": True}
    found = sample(*arguments, engine=engine, **wanted)
    assert found.table[plain.table.columns].equals(plain.table)
    assert (plain.configurations, plain.events) == (None, None)
    assert (found.configurations.shape, found.configurations.dtype) == ((4, 70, model.n), np.int32)
    assert (found.configurations[-1] == found.state.spins).all()
    close(found.configurations.mean(axis=1), found.local, 1e-12)
    energies = np.array([model.energy(spins) for spins in found.configurations]).T / model.n
    close(found.per_replica["energy"], energies.ravel(), 1e-12)


def test_persistence_survives_the_changes_of_engine_in_a_long_cold_run():
    """Flips are so rare here that the rejection-free engine takes over."""
    rare = 1 / (1 + np.exp(8.0))
    model = cme.Model(fields=np.full(4000, 4.0))
    found = cme.simulate(model, cme.Glauber(1.0), [300, 3000], 64, 1, persistence=True)
    agrees(found.table, "persistence", np.exp(-rare * np.array([300, 3000])))


def test_persistence_of_a_contagion_counts_nodes_that_come_back():
    model, rule = cme.Model(STAR[:3], WEIGHTS[:3]), cme.SIRS(1.3, 2.0, 3.0)
    weights = np.zeros((4, 4))
    weights[0, 1:] = weights[1:, 0] = WEIGHTS[:3]

    def rate(state, node):
        pressure = 1.3 * weights[node] @ (np.array(state) == 1)
        return [((state[node] + 1) % 3, (pressure, 2.0, 3.0)[state[node]])]

    states = list(itertools.product(range(3), repeat=4))
    start = np.array([np.prod(np.take([0.6, 0.4, 0], state)) for state in states])
    found = cme.simulate(model, rule, TIMES, 30_000, 1, {"I": 0.4}, persistence=True)
    agrees(found.table, "persistence", never_changed(states, rate, start, TIMES))


RAMP = cme.Schedule([0, 2], [1.5, 0.2])
EPIDEMICS = {
    "SIS": cme.SIS(0.9),
    "SIS on a ramp": cme.SIS(RAMP, recovery=np.linspace(0.2, 2, 40)),
    "SIR": cme.SIR(0.9),
    "SIRS": cme.SIRS(RAMP, 1.0, 0.7),
    "SEIR": cme.SEIR(1.5, 2.0, 0.5),
}


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("name", EPIDEMICS)
def test_events_replay_to_the_configurations(name, directed):
    rule, graph = EPIDEMICS[name], cme.random_regular(40, 2, 4, seed=1)
    labels = [f"node {k}" for k in range(40)]
    weights = np.random.default_rng(1).uniform(0.2, 2, 80)
    model = cme.Model(graph.terms, weights, labels=labels, directed=directed)
    arcs = {(labels[i], labels[j]) for i, j in model.terms}
    arcs |= set() if directed else {arc[::-1] for arc in arcs}
    states, times = list(rule._states), [0, 0.5, 1.5, 4]
    wanted = {"configurations": True, "events": True, "persistence": True, "per_replica": True}
    found = cme.simulate(model, rule, times, 37, 3, {"I": 0.2}, ["node 7"], **wanted)
    assert found.events.columns == ["replica", "time", "label", "old", "new", "source"]
    assert found.events.equals(found.events.sort("replica", "time", maintain_order=True))
    assert "node 7" not in found.events["label"]
    assert found.events.height > 300
    indices = (found.configurations + 1) // 2 if name.startswith("SIS") else found.configurations
    for replica in range(37):
        now, changed = dict(zip(labels, np.take(states, indices[0, replica]), strict=True)), set()
        for row, (start, end) in enumerate(itertools.pairwise(times), 1):
            span = found.events.filter(pl.col("time").is_between(start, end), replica=replica)
            for *_, label, old, new, source in span.iter_rows():
                assert now[label] == old != new
                assert (source is None) == (old != "S")
                assert source is None or ((source, label) in arcs and now[source] == "I")
                now[label] = new
                changed.add(label)
            assert list(now.values()) == np.take(states, indices[row, replica]).tolist()
            persistence = found.per_replica.filter(replica=replica, time=end)["persistence"]
            assert persistence.item() == pytest.approx(1 - len(changed) / 40)
    other = cme.simulate(model, rule, times, 37, 3, {"I": 0.2}, ["node 7"], threads=1, **wanted)
    assert other.events.equals(found.events)


@pytest.mark.parametrize("rule", [cme.SIS(0.4, 3.0), cme.SIRS(0.4, 3.0, 5.0)], ids=["SIS", "SIRS"])
def test_a_source_is_drawn_by_its_share_of_the_rate(rule):
    held = dict.fromkeys("abcde", "I")
    events = cme.simulate(NAMED, rule, [300], 64, 1, {"S": ["hub"]}, held, events=True).events
    sources = events["source"].drop_nulls()
    shares = [(sources == leaf).mean() for leaf in "abcde"]
    close(shares, np.array(WEIGHTS) / sum(WEIGHTS), 2.5 / np.sqrt(len(sources)))


def test_a_run_with_events_follows_the_master_equation():
    rule, start = cme.SIS(RAMP), {"I": ["a"]}
    found = cme.simulate(NAMED, rule, TIMES, 20_000, 1, start, events=True)
    agrees(found.table, "infected", cme.solve(NAMED, rule, TIMES, "exact", start).table["infected"])


def test_a_log_without_events_keeps_its_columns():
    for model, dtype in ((NAMED, pl.String), (cme.lattice(4), pl.Int64)):
        events = cme.simulate(model, cme.SIR(1), [0], 2, 1, {"I": 0.5}, events=True).events
        assert events.height == 0
        assert events.dtypes == [pl.Int64, pl.Float64, dtype, pl.String, pl.String, dtype]


@pytest.mark.parametrize("rule", [cme.SIS(0.9), cme.SEIR(1.5, 2.0, 0.5)], ids=["SIS", "SEIR"])
def test_all_of_it_is_saved_and_pickled(rule, tmp_path):
    wanted = {"configurations": True, "events": True, "persistence": True, "per_replica": True}
    found = cme.simulate(NAMED, rule, TIMES, 9, 1, {"I": ["hub"]}, **wanted)
    found.save(tmp_path / "result")
    for copy in (cme.load(tmp_path / "result"), pickle.loads(pickle.dumps(found))):
        for name in ("table", "per_replica", "events"):
            assert getattr(copy, name).equals(getattr(found, name))
        np.testing.assert_array_equal(copy.configurations, found.configurations, strict=True)
        np.testing.assert_array_equal(copy.groups, found.groups)


@pytest.mark.parametrize("name", ["per_replica", "configurations", "persistence", "events"])
def test_only_simulate_follows_single_replicas(name):
    with pytest.raises(TypeError, match=name):
        cme.solve(NAMED, cme.SIS(1), [1], "pair", **{name: True})
    with pytest.raises(ValueError, match=f"{name} must be True or False"):
        cme.simulate(NAMED, cme.SIS(1), [1], **{name: "yes"})


def test_what_cannot_be_logged_is_refused():
    with pytest.raises(ValueError, match="SIS and every Contagion, not for Glauber"):
        cme.simulate(NAMED, cme.Glauber(1), [1], events=True)
    with pytest.raises(ValueError, match="model of pairs"):
        cme.simulate(cme.Model([[0, 1, 2]]), cme.SIS(1), [1], events=True)
    rule = cme.Contagion(["a", "persistence"])
    with pytest.raises(ValueError, match="rename"):
        cme.simulate(NAMED, rule, [1], initial={"a": 1.0}, persistence=True)


@pytest.mark.parametrize("rule", [cme.SIS(2), cme.SIRS(2, 1, 5)], ids=["SIS", "SIRS"])
def test_too_much_is_refused_with_its_size(rule, monkeypatch):
    model, start = cme.lattice((30, 30)), {"I": 0.5}
    monkeypatch.setattr("cme_rs._runtime.job.available", lambda: 5e7)
    with pytest.raises(ValueError, match=r"configurations=True.* 9\d\d MB.*smaller"):
        cme.simulate(model, rule, range(1000), 1000, 1, start, configurations=True)
    with pytest.raises(ValueError, match=r"events=True.*last time.* [GT]B.*smaller"):
        cme.simulate(model, rule, [1000], 1000, 1, start, events=True)
