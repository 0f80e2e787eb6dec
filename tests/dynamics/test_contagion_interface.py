"""A `Contagion` through starts, states, files, tables and experiments, and what it refuses."""

import pickle

import cme_rs as cme
import numpy as np
import pandas as pd
import pytest
from helpers import close

FRIENDS = cme.Model({("a", "b"): 1.0, ("b", "c"): 2.0, ("c", "a"): 0.5, ("c", "d"): 1.0})
RING = cme.Model(cme.lattice(4).terms, labels=FRIENDS.labels)
RULE, SEEDED = cme.SIRS(1.5, 1.0, 0.3), {"I": ["a"]}
METHODS = ("pair", "exact", "kmc")


def run(method, times=(0, 1), initial=SEEDED, rule=RULE, model=FRIENDS, **more):
    if method == "kmc":
        return cme.simulate(model, rule, times, seed=1, initial=initial, local=True, **more)
    return cme.solve(model, rule, times, method, initial, local=True, **more)


@pytest.mark.parametrize(
    "initial",
    [
        {"I": ["a"], "R": "d"},
        {"a": "I", "d": "R"},
        ["I", "S", "S", "R"],
        pd.Series({"d": "R", "c": "S", "b": "S", "a": "I"}),
        pd.DataFrame({"R": [1.0, 0, 0, 0], "I": [0, 0, 0, 1.0]}, index=list("dcba")),
        np.eye(3)[[1, 0, 0, 2]],
    ],
)
def test_every_form_of_start(initial):
    result = run("pair", initial=initial)
    close(result.local[0], np.eye(3)[[1, 0, 0, 2]], 0)
    assert result.parameters["initial"] == {"I": [0], "R": [3]}


@pytest.mark.parametrize("method", METHODS)
def test_pinned_nodes_stay_and_still_infect(method):
    local = run(method, [3], {}, pinned={"a": "I", "c": "S"}).local[0]
    close(local[[0, 2, 3]], np.eye(3)[[1, 0, 0]], 1e-12)
    assert local[1, 0] < 0.3


@pytest.mark.parametrize("method", METHODS)
def test_a_state_carries_on_and_survives_files_and_pickles(method, tmp_path):
    more = {"replicas": 20_000, "per_replica": True} if method == "kmc" else {}
    first = run(method, **more)
    close(first.state.probabilities, first.local[-1], 1e-12)
    first.save(tmp_path / "run.parquet")
    loaded = cme.load(tmp_path / "run.parquet")
    assert loaded.local_table().equals(first.local_table())
    assert loaded.parameters == first.parameters
    assert method != "kmc" or loaded.per_replica.equals(first.per_replica)
    later = run(method, initial=first.state)
    close(later.local[1], run(method, [2], **more).local[0], 0.02 if more else 1e-5)
    for state in (loaded.state, pickle.loads(pickle.dumps(first.state))):
        assert np.array_equal(run(method, initial=state).local, later.local)


def test_joint_laws_agree_on_a_tree():
    tree, rule = cme.Model([(0, 1), (1, 2), (1, 3)], [1.0, 2.0, 0.5]), cme.SIR(1.5)
    pair, exact = (run(m, [1], {"I": [0]}, rule, tree).state for m in ("pair", "exact"))
    kmc = run("kmc", [1], {"I": [0]}, rule, tree, replicas=20_000).state
    for nodes in ([2], [1, 2], [2, 1]):
        close(pair.joint(nodes), exact.joint(nodes), 1e-5)
    close(exact.joint([2, 1]).sum(axis=1), exact.probabilities[2], 1e-9)
    close(kmc.joint([3, 0, 2]), exact.joint([3, 0, 2]), 0.015)
    close((kmc.spins == 2).mean(axis=0), kmc.probabilities[:, 2], 1e-12)
    with pytest.raises(ValueError, match="neighbours within one term"):
        pair.joint([0, 2])


def test_state_names_stay_text_in_tables(tmp_path):
    names = ["^.*$", "infected", "$x_1 é$"]
    rule = cme.Contagion(names, {(names[1], names[2]): 1.0}, {(names[0], names[1], names[1]): 1.0})
    run("kmc", initial={"infected": ["a"]}, rule=rule).save(tmp_path / "run.parquet")
    result = cme.load(tmp_path / "run.parquet")
    table = result.local_table()
    assert table.columns == ["time", "label", *names, *(f"{name}_stderr" for name in names)]
    close(table["infected"], result.local[..., 1].ravel(), 0)


def test_one_replica_has_no_errors():
    result = run("kmc", replicas=1)
    assert result.local_stderr is None
    assert result.table["I_stderr"].null_count() == 2


def test_compare_measures_each_state():
    found = cme.compare(FRIENDS, RULE, [0, 1, 2], initial=SEEDED, seed=1)
    assert found.table["method"].to_list() == ["pair", "kmc"]
    pair, kmc = found.results.values()
    close(found.table["R_distance"][0], (pair.table["R"] - kmc.table["R"]).abs().max(), 1e-15)
    errors = np.sqrt(((pair.local - kmc.local) ** 2).mean(axis=(1, 2)))
    close(found.table["local_error"][0], errors.max(), 1e-15)


def test_a_sweep_stores_a_function_that_reads_a_contagion(tmp_path):
    rule = cme.Contagion(["S", "I"], induced={("S", "I", "I"): cme.Schedule([0, 1], [1, 2])})

    def spread(chance):
        return cme.solve(FRIENDS, rule, [0], initial={"I": chance})

    for _ in range(2):
        table = cme.sweep(spread, {"chance": [0.1, 0.2]}, store=tmp_path)
        close(table["I"], [0.1, 0.2], 1e-15)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cme.Contagion(["S", "I"], {("I", "s"): 1}), "one of 'S', 'I', not 's'"),
        (lambda: cme.Contagion(["S", "I"], {("I", "S"): -1}), r"rate of \('I', 'S'\)"),
        (lambda: cme.Contagion(["S", "I"], {("I", "I"): 1}), "to itself"),
        (lambda: cme.Contagion(["S", "I"], induced={("S", "I"): 1}), "neighbour's state"),
        (lambda: cme.Contagion(["S", "I"], [("S", "I", 1)]), "a dict"),
        (lambda: cme.Contagion(["S", "time"]), "rename"),
        (lambda: cme.Contagion(["S", "S_stderr"]), "rename"),
        (lambda: cme.Contagion(["S", "S"]), "different names"),
        (lambda: cme.Contagion({"S", "I"}), "in order"),
        (lambda: cme.SEIR(1, -1, 1), "onset"),
        (lambda: run("pair", rule=cme.SIR(1, [1, 2])), "recovery must be"),
        (lambda: cme.solve(FRIENDS, RULE, [1]), r"initial=\{'I': \[labels\]\}"),
        (lambda: cme.simulate(FRIENDS, RULE, [1]), "needs an initial"),
        (lambda: run("pair", initial={"i": ["a"]}), "'S', 'I', 'R'; no spin is labelled 'i'"),
        (lambda: run("pair", initial={"a": "X"}), "not 'X'"),
        (lambda: run("pair", initial={"I": ["z"]}), "labelled 'z'"),
        (lambda: run("pair", initial={"I": 0.7, "R": 0.6}), "add up to 1.3"),
        (lambda: run("pair", pinned={"a": 1}), "a state in pinned"),
        (lambda: run("cme"), "has 'pair', 'exact'"),
        (lambda: cme.pinning(FRIENDS, [0.5], 1, 1, "pair", rule=cme.SIR), "call solve"),
        (lambda: run("star"), "has 'pair', 'exact'"),
        (lambda: cme.compare(FRIENDS, RULE, [1], ["kmc", "cme"]), "has 'pair', 'exact'"),
        (lambda: run("exact", initial={}, model=cme.lattice((16,))), "at most 15 nodes"),
        (lambda: run("kmc", initial={}, model=cme.Model(clauses=[(1, 2)])), "has clauses"),
        (lambda: run("pair", initial={}, model=cme.Model([(0, 1)], -1)), "positive couplings"),
        (lambda: run("pair", model=FRIENDS.replace(fields=1)), "no use for fields"),
        (lambda: run("pair", initial=run("exact").state), r"initial=state\.probabilities"),
        (lambda: run("pair", initial=run("pair").state, rule=cme.SIS(1)), "has spins"),
        (lambda: run("kmc", initial=run("kmc").state, rule=cme.SEIR(1, 1, 1)), "same order"),
        (lambda: run("kmc", initial=run("kmc", rule=cme.SIS(1)).state), "state with spins"),
        (lambda: run("kmc", initial=run("kmc").state, replicas=3), "leave replicas out"),
        (lambda: run("pair", initial=run("pair").state, pinned={"a": "I"}), "as they are"),
        (lambda: run("pair", initial=run("pair").state, model=RING), "other pairs"),
        (lambda: run("kmc", np.arange(10**5), replicas=10**9, per_replica=True), "memory"),
    ],
)
def test_refusals_name_the_remedy(call, words):
    with pytest.raises(ValueError, match=words):
        call()
