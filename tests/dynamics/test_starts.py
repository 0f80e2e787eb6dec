"""Starts, pins and local values, by label and by state."""

import json
import pickle

import cme_rs as cme
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from cme_rs._models import starts
from helpers import close

pytestmark = pytest.mark.filterwarnings("error")

MODEL = cme.Model({("b", "a"): 0.7, ("a", "c"): 0.4, ("c", "d"): 1.1})
# Integer labels, none of them at its own position.
SHUFFLED = cme.Model([[0, 1], [1, 2], [2, 3]], labels=[2, 0, 3, 1])
FROM_ONE = cme.Model(SHUFFLED.terms, labels=[1, 2, 3, 4])
GRID = cme.from_networkx(nx.grid_2d_graph(2, 2))
GLAUBER, SIS = cme.Glauber(1.3), cme.SIS(0.6)
BY_LABEL, IN_ORDER = {"a": -1, "d": 0.25, "c": 0.5, "b": 1}, [1, -1, 0.5, 0.25]


def run(model=MODEL, rule=GLAUBER, **arguments):
    return cme.solve(model, rule, [0, 1], "exact", local=True, **arguments)


@pytest.mark.parametrize(
    ("model", "rule", "initial", "expected"),
    [
        (MODEL, GLAUBER, BY_LABEL, IN_ORDER),
        (MODEL, GLAUBER, pd.Series(BY_LABEL), IN_ORDER),
        (MODEL, GLAUBER, pd.Series(IN_ORDER), IN_ORDER),
        (MODEL, GLAUBER, iter(IN_ORDER), IN_ORDER),
        (SHUFFLED, GLAUBER, pd.Series(IN_ORDER), [0.5, 1, 0.25, -1]),
        (cme.Model(n=2), GLAUBER, pd.Series([1, -1], index=[1, 0]), [-1, 1]),
        (MODEL, SIS, {"I": ["a", "d"]}, [-1, 1, -1, 1]),
        (MODEL, SIS, {"I": "a"}, [-1, 1, -1, -1]),
        (MODEL, SIS, {"I": []}, [-1, -1, -1, -1]),
        (MODEL, SIS, {"I": 0.01}, [-0.98] * 4),
        (MODEL, SIS, {"I": 0.5, "S": {"c"}}, [0, 0, -1, 0]),
        (MODEL, SIS, {"I": pd.Series({"a": 1, "b": 0.5, "c": 0, "d": 0})}, [0, 1, -1, -1]),
        (MODEL, SIS, {"I": np.array([True, False, False, True])}, [1, -1, -1, 1]),
        (MODEL, SIS, {"a": "I", "b": "S", "c": "S", "d": 1}, [-1, 1, -1, 1]),
        (MODEL, SIS, [-1, 1, -1, 1.0], [-1, 1, -1, 1]),
        (MODEL, SIS, iter("SISS"), [-1, 1, -1, -1]),
        (MODEL, SIS, None, [1] * 4),
        (SHUFFLED, SIS, {"I": 1.0}, [1] * 4),
        (SHUFFLED, SIS, {"I": [1]}, [-1, -1, -1, 1]),
        (SHUFFLED, SIS, {"I": SHUFFLED.index(3)}, [-1, -1, 1, -1]),
        (GRID, SIS, {"I": (0, 1)}, [-1, 1, -1, -1]),
        (MODEL, GLAUBER, [0.0, 1, 1, 0], [0, 1, 1, 0]),
        (MODEL, GLAUBER, iter([0.0, 1.0, 1.0, 0.0]), [0, 1, 1, 0]),
        (MODEL, GLAUBER, [0, 1, -1, 0], [0, 1, -1, 0]),
        (MODEL, SIS, np.array(list("SISS")), [-1, 1, -1, -1]),
        (SHUFFLED, SIS, {"I": np.array([0, 1])}, [-1, 1, -1, 1]),
        (FROM_ONE, SIS, {"I": pd.Series({4: 0, 3: 1, 2: 1, 1: 0})}, [-1, 1, 1, -1]),
        (FROM_ONE, SIS, {"I": pd.Series([4, 1], index=[2, 3])}, [1, -1, -1, 1]),
        (FROM_ONE, SIS, {"I": pd.Series([1])}, [1, -1, -1, -1]),
    ],
)
def test_a_start_is_read_by_label(model, rule, initial, expected):
    result = run(model, rule, initial=initial)
    close(result.local[0], expected, 1e-12)
    close(
        np.broadcast_to(json.loads(json.dumps(result.parameters))["initial"], model.n),
        expected,
        1e-12,
    )


@pytest.mark.parametrize(
    ("model", "pinned", "positions", "start"),
    [
        (MODEL, {"a": -1, "d": 1}, [1, 3], [0.5, -1, 0.5, 1]),
        (MODEL, pd.Series({"a": -1}), [1], [0.5, -1, 0.5, 0.5]),
        (SHUFFLED, {0: 1}, [1], [0.5, 1, 0.5, 0.5]),
        (SHUFFLED, pd.Series({3: -1}), [2], [0.5, 0.5, -1, 0.5]),
        (SHUFFLED, pd.Series({0: 1, 1: -1}), [1, 3], [0.5, 1, 0.5, -1]),
        (SHUFFLED, np.array(3), [2], 0.5),
        (MODEL, ["d", "a"], [1, 3], 0.5),
        (MODEL, iter(["c"]), [2], 0.5),
        (MODEL, "c", [2], 0.5),
        (MODEL, np.array(["c"]), [2], 0.5),
        (MODEL, pd.Series(["c"], index=[7]), [2], 0.5),
        (MODEL, pd.Series(BY_LABEL) < 0, [1], 0.5),
        (SHUFFLED, SHUFFLED.index([2]), [0], 0.5),
        (SHUFFLED, [SHUFFLED.index(3), SHUFFLED.index(1)], [2, 3], 0.5),
        (SHUFFLED, set(SHUFFLED.index([3])), [2], 0.5),
        (FROM_ONE, [1], [0], 0.5),
        (FROM_ONE, pl.Series([4, 2]), [1, 3], 0.5),
        (FROM_ONE, range(1, 3), [0, 1], 0.5),
        (GRID, [(1, 0), (0, 1)], [1, 2], 0.5),
        (GRID, (1, 0), [2], 0.5),
        (GRID, tuple(GRID.index([(0, 0), (0, 1)])), [0, 1], 0.5),
    ],
)
def test_pins_are_read_by_label(model, pinned, positions, start):
    result = run(model, initial=0.5, pinned=pinned)
    assert result.parameters["pinned"] == positions
    mask = np.isin(range(model.n), positions)
    assert np.array_equal(result.local, run(model, initial=start, pinned=mask).local)


# The ways to name the nodes labelled 1 and 3 of SHUFFLED, which are at the positions 3 and 2.
MARKED = SHUFFLED.index([0, 1, 3])
NAMINGS = {
    "list": lambda: [1, 3],
    "tuple": lambda: (1, 3),
    "generator": lambda: (label for label in (1, 3)),
    "array": lambda: np.uint8([1, 3]),
    "numpy integers": lambda: list(np.array([1, 3])),
    "pandas": lambda: pd.Series([1, 3]),
    "pandas index": lambda: pd.Index([1, 3]),
    "polars": lambda: pl.Series([1, 3]),
    "marked": lambda: SHUFFLED.index([1, 3]),
    "sliced": lambda: MARKED[1:],
    "indexed": lambda: [MARKED[1], MARKED[2]],
    "picked": lambda: MARKED[[1, 2]],
    "listed": lambda: MARKED.tolist()[1:],
    "joined": lambda: np.concatenate([MARKED[1:2], MARKED[2:]]),
    "what is left": lambda: np.setdiff1d(MARKED, MARKED[:1])[::-1],
    "pickled": lambda: pickle.loads(pickle.dumps(MARKED[1:])),
    "mixed": lambda: [1, SHUFFLED.index(3)],
}


@pytest.mark.parametrize("nodes", NAMINGS.values(), ids=NAMINGS)
def test_every_way_to_name_nodes_finds_the_same_ones(nodes):
    assert SHUFFLED.index(nodes()).tolist() == [3, 2]
    for rule in (SIS, cme.SIR(0.6)):
        result = run(SHUFFLED, rule, initial={"I": nodes()}, pinned=nodes())
        assert result.parameters["pinned"] == [2, 3]
        close(result.local_table()["infected" if rule is SIS else "I"][:4], [0, 0, 1, 1], 0)
        law = run(SHUFFLED, rule, initial={"I": [1]}).state.joint(nodes())
        plain = run(cme.Model(SHUFFLED.terms), rule, initial={"I": [3]}).state.joint([3, 2])
        close(law, plain, 0)


def with_pins(call, *arguments, **settings):
    return lambda model, pinned: call(model, *arguments, pinned=pinned, **settings)


CALLS = {
    "solve": with_pins(cme.solve, GLAUBER, [1]),
    "simulate": with_pins(cme.simulate, GLAUBER, [1], 8, 1),
    "predict": with_pins(cme.predict, GLAUBER, [1], seed=1),
    "compare": with_pins(cme.compare, GLAUBER, [1], replicas=8, seed=1),
    "quench": with_pins(cme.quench, [1], [1], replicas=8, seed=1),
    "relax": with_pins(cme.relax, [1], "pair"),
    "anneal": with_pins(cme.anneal, [2, 1], ["pair", "kmc"], step_time=1, replicas=8, seed=1),
    "minimize": with_pins(cme.minimize, seed=1),
    "decimate": with_pins(cme.decimate, GLAUBER),
    "belief_propagation": with_pins(cme.belief_propagation, 1.0),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_no_call_takes_a_label_for_a_position_or_its_own_positions_for_labels(call):
    """The fields pull every spin down, so the result shows which one was held up."""

    def outcome(labels, pinned):
        model = cme.Model(SHUFFLED.terms, 0.1, [-1, -2, -3, -4], labels=labels)
        found = call(model, pinned)
        if isinstance(found, cme.Beliefs):
            return found.local.tolist()
        return (found.curves if call is CALLS["compare"] else found.table)["energy"].to_list()

    assert outcome(SHUFFLED.labels, [2]) == outcome(None, [0]) != outcome(None, [2])


@pytest.mark.parametrize(
    "initial",
    [
        {"a": "I"},
        {"I": ["a"]},
        pd.Series(list("SISS")),
        np.eye(2)[[0, 1, 0, 0]],
        [[1, 0], [0, 1], [1, 0], [1, 0]],
        pl.DataFrame({"I": [0, 1, 0, 0]}),
        pd.DataFrame({"I": [1.0, 0, 0, 0], "S": [0.0, 1, 1, 1]}, index=list("abcd")),
    ],
)
def test_sis_starts_as_a_contagion_does(initial):
    twin = cme.Contagion(["S", "I"], {("I", "S"): 1.0}, {("S", "I", "I"): 0.6})
    spins, nodes = (run(rule=rule, initial=initial).local for rule in (SIS, twin))
    assert spins[0].tolist() == [-1, 1, -1, -1]
    close((1 + spins) / 2, nodes[..., 1], 1e-5)


@pytest.mark.parametrize(
    "form", [list, iter, np.int8, pd.Series, pl.Series, lambda x: dict(zip("bacd", x, strict=True))]
)
@pytest.mark.parametrize("bits", [[0, 1, 1, 0], [0, 0, 0, 0]])
def test_bits_are_refused(form, bits):
    with pytest.raises(ValueError, match=r"2 \* bits - 1.*0\.0"):
        run(initial=form(bits))


@pytest.mark.parametrize("rule", [SIS, cme.SIR(0.6)])
@pytest.mark.parametrize(
    ("old", "new"),
    [("abc", "bcz"), ("abc", "xyz"), ("abc", None), ([1, 2, 3], None), (None, [1, 2, 3])],
)
def test_a_state_is_not_carried_to_other_labels(rule, old, new):
    first, second = (cme.Model([(0, 1), (1, 2)], labels=x and list(x)) for x in (old, new))
    state = run(first, rule, initial=["I", "S", "S"]).state
    with pytest.raises(ValueError, match=r"other labels.*labels=state\.model\.labels"):
        run(second, rule, initial=state)
    relabelled = cme.Model(second.terms, labels=state.model.labels)
    close(run(relabelled, rule, initial=state).local, run(first, rule, initial=state).local, 0)


def test_the_state_of_a_contagion_simply_lacks_magnetizations():
    state = run(rule=cme.SIR(1), initial={}).state
    assert not hasattr(state, "magnetizations")
    with pytest.raises(ValueError, match="probabilities"):
        state.magnetizations  # noqa: B018


@pytest.mark.parametrize("starts", [{0: 1}, {0: 1, 1: 1}, {2: 1}, {3: 1.0}, {2: 1, 3: 0}])
def test_a_series_of_zeros_and_ones_for_pinned_is_refused(starts):
    with pytest.raises(ValueError, match=r"to_dict\(\).*astype\(bool\).*tolist\(\)"):
        run(SHUFFLED, pinned=pd.Series(starts))


def test_a_series_of_states_pins_by_label():
    result = run(FROM_ONE, SIS, initial=-1, pinned=pd.Series({2: "I"}))
    assert (result.parameters["pinned"], result.local[0].tolist()) == ([1], [-1, 1, -1, -1])


def test_the_columns_of_a_polars_start_go_by_name():
    spins = pl.DataFrame({"a": [1], "b": [-1], "c": [1], "d": [1]})
    assert cme.simulate(MODEL, GLAUBER, [0], 1, 1, spins).state.spins.tolist() == [[-1, 1, 1, 1]]
    chances = pl.DataFrame({"R": [0.1] * 4, "I": [0.2] * 4, "S": [0.7] * 4})
    state = cme.solve(MODEL, cme.SIR(0.3), [0], initial=chances).state
    close(state.probabilities[0], [0.7, 0.2, 0.1], 1e-12)


def test_a_state_does_not_carry_over_to_its_labels_in_another_order():
    for rule in (SIS, cme.SIR(0.3)):
        state = run(SHUFFLED, rule, initial={"I": [2]}).state
        with pytest.raises(ValueError, match="another order"):
            run(cme.Model(SHUFFLED.terms, labels=[0, 1, 2, 3]), rule, initial=state)
        with pytest.raises(ValueError, match="another order"):
            run(cme.Model(SHUFFLED.terms), rule, initial=state)


def test_pins_go_by_state_and_complete_a_start():
    for pinned in ({"I": ["a"]}, {"a": "I"}, {"a": 1}):
        result = run(rule=SIS, initial={"b": -1, "c": -1, "d": -1}, pinned=pinned)
        close(result.local[:, 1], [1, 1], 1e-12)
        assert result.local[1, 0] > -0.9


def test_a_state_carries_on_only_under_pins_that_it_agrees_with():
    state = run(pinned={"a": -1}).state
    close(run(initial=state, pinned={"a": -1}).local[1, 1], -1, 1e-12)
    with pytest.raises(ValueError, match="holds 'a' at 1, but the initial state has it at -1"):
        run(initial=state, pinned={"a": 1})


@pytest.mark.parametrize(
    "call",
    [
        lambda **given: cme.simulate(MODEL, GLAUBER, [1], 8, 1, **given).table,
        lambda **given: cme.compare(MODEL, GLAUBER, [1], replicas=8, seed=1, **given).curves,
        lambda **given: cme.quench(MODEL, [1, 2], [1], replicas=8, seed=1, **given).table,
        lambda **given: cme.relax(MODEL, [1, 2], "cme", **given).table,
        lambda **given: (
            cme.anneal(MODEL, [1, 2], ["pair", "kmc"], step_time=1, seed=1, **given).table
        ),
        lambda **given: pd.Series(cme.belief_propagation(MODEL, 1, **given).local),
    ],
)
def test_everything_that_runs_takes_labels(call):
    expected = call(initial=[1, -1, 0.5, -1], pinned=[False, False, False, True])
    assert call(initial=BY_LABEL, pinned={"d": -1}).equals(expected)
    assert call(initial=iter([1, -1, 0.5, -1]), pinned=iter("d")).equals(expected)
    assert not call(initial=BY_LABEL, pinned={"d": 1}).equals(expected)


def test_the_target_of_pinning_goes_by_label():
    found = cme.pinning(MODEL, 1, 1.0, 1, "cme", target=BY_LABEL, initial=pd.Series(BY_LABEL))
    close(found.results["cme"].state.magnetizations, IN_ORDER, 1e-12)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"initial": {"a": 1, "b": 1}}, "lacks 2 of the 4: 'c', 'd'"),
        ({"initial": BY_LABEL | {"e": 1}}, "no spin is labelled 'e'"),
        ({"initial": pd.Series(IN_ORDER, index=[1, 2, 3, 4])}, "to_numpy"),
        ({"initial": pd.Series([1] * 5, index=list("abcda"))}, "repeats 1 of the 4: 'a'"),
        ({"initial": iter([2, 0, 0, 0])}, "from -1 to 1"),
        ({"pinned": {"a": 2}}, "pinned must be magnetizations"),
        ({"pinned": {"a": [1, 1]}}, "one magnetization"),
        ({"pinned": ["e"]}, "pinned: no spin is labelled 'e'"),
        ({"pinned": [0]}, "no spin is labelled 0; the labels are 'b'"),
        ({"model": FROM_ONE, "pinned": np.array([0])}, "no spin is labelled 0"),
        ({"model": cme.Model(n=2), "pinned": np.array([-1])}, "numbered from 0"),
        ({"model": FROM_ONE, "pinned": [1, 1, 2, 2]}, "looks like a mask"),
        ({"rule": SIS, "initial": {"i": ["a"]}}, "among the states 'S', 'I'"),
        ({"rule": SIS, "initial": {"I": [0]}}, "no spin is labelled 0"),
        ({"rule": SIS, "initial": {"I": 5}}, "list of labels, or chances"),
        ({"rule": SIS, "initial": {"I": 0.6, "S": 0.6}}, "add up to 1.2"),
        ({"rule": SIS, "initial": {"I": 0.1, "S": 0.6}}, "add up to 0.7"),
        ({"rule": SIS, "initial": {"I": ["a"], "S": ["a"]}}, "under both"),
        ({"rule": SIS, "model": SHUFFLED, "initial": {"I": [1, 0, 0, 0]}}, "looks like a mask"),
        ({"rule": SIS, "model": SHUFFLED, "initial": {"I": [True, False]}}, "labelled True"),
        ({"rule": SIS, "model": FROM_ONE, "initial": {"I": pd.Series({2: 1, 3: 1})}}, "its index"),
        ({"rule": SIS, "model": FROM_ONE, "initial": {"I": pd.Series({3: 1.0})}}, "its index"),
        ({"rule": SIS, "model": FROM_ONE, "pinned": {"I": pd.Series({3: 1})}}, "its index"),
        ({"model": FROM_ONE, "pinned": pd.Series({1: 1, 2: 0, 3: 0, 4: 0})}, "astype"),
        ({"rule": SIS, "pinned": {"I": 0.5}}, "a list of labels"),
    ],
)
def test_a_start_that_could_be_misread_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        run(**arguments)


@pytest.mark.parametrize(
    "initial",
    [
        0,
        0.2,
        -0.8,
        [1, 0, 0, 0],
        [0.5, 0.5, 1, 1],
        pl.Series([0.01] * 4),
        {0: "I", 1: 0.5, 2: 1, 3: 1},
    ],
)
def test_an_epidemic_refuses_numbers_that_could_be_chances(initial):
    with pytest.raises(ValueError, match=r"\{'I': \[labels\]\}.*\{'I': 0\.2\}"):
        run(SHUFFLED, SIS, initial=initial)


@pytest.mark.parametrize("rule", [SIS, cme.SIR(0.6)])
@pytest.mark.parametrize("value", [0, 1, np.int32(1)])
def test_a_number_that_could_be_one_node_or_a_chance_is_refused(rule, value):
    with pytest.raises(ValueError, match=rf"\[{value}\] for that node.*1\.0"):
        run(SHUFFLED, rule, initial={"I": value})


def test_focused_search_starts_at_random():
    """A clause of three is then violated once in eight, where all true would satisfy it."""
    model, rule = cme.Model(clauses=[[1, 2, 3]]), cme.FocusedMetropolis(0.5)
    close(cme.solve(model, rule, [0]).table["energy"], 1 / 24, 1e-12)
    close(cme.simulate(model, rule, [0], 4000, 1).table["energy"], 1 / 24, 0.007)
    close(cme.compare(model, rule, [0], replicas=4000, seed=1).curves["energy"], 1 / 24, 0.007)


def test_chances_of_many_states():
    table = starts.chances({"E": ["c"], "I": 0.3, "R": 0.1}, MODEL._lookup, ("S", "E", "I", "R"))
    rest = [0.6, 0, 0.3, 0.1]
    close(table, [rest, rest, [0, 1, 0, 0], rest], 1e-15)


def test_a_joint_law_by_label():
    state = run(initial=BY_LABEL).state
    plain = run(cme.Model(MODEL.terms, MODEL.couplings), initial=IN_ORDER).state
    assert np.array_equal(state.joint(["d", "b", "a"]), plain.joint([3, 0, 1]))


def test_the_local_table():
    result = cme.simulate(MODEL, SIS, [0, 1], 64, 1, {"I": ["a"]}, local=True)
    table = result.local_table()
    m, error = result.local[1, 2], result.local_stderr[1, 2]
    assert table.row(6, named=True) == {
        "time": 1,
        "label": "c",
        "magnetization": m,
        "infected": (1 + m) / 2,
        "magnetization_stderr": error,
        "infected_stderr": error / 2,
    }
    assert table["infected"].to_list()[:4] == [0, 1, 0, 0]
    single = cme.simulate(MODEL, GLAUBER, [1], 1, 1, local=True).local_table()
    assert single["magnetization_stderr"].to_list() == [None] * 4
    with pytest.raises(ValueError, match="local=True"):
        cme.solve(MODEL, GLAUBER, [1]).local_table()


@pytest.mark.parametrize(
    ("labels", "column"),
    [([7, 3], [7, 3]), ([2, "2"], ["2", "'2'"]), ([(0, 1), "x"], ["(0, 1)", "x"]), ([], [])],
)
def test_labels_stay_distinct_in_the_local_table(labels, column):
    table = run(cme.Model(labels=labels)).local_table()
    assert table.columns == ["time", "label", "magnetization"]
    assert table["label"].to_list() == column * 2
