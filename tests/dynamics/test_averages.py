"""`estimate` and `averages`: their values against enumeration, and their errors against seeds."""

import warnings

import cme_rs as cme
import numpy as np
import polars as pl
import pytest
from helpers import agrees, close, configurations, energies, sample, with_each_engine

GLASS = cme.Model(
    [[0, 1], [1, 2], [2, 3], [3, 4], [4, 0], [0, 2, 5]], [1, 0.6, -0.8, 1.2, 0.5, 0.7], offset=3
)
RING = cme.lattice(5).terms
LATE = np.arange(0, 400, 4)


def equilibrium(model, temperature, field):
    m, e = configurations(model.n).mean(axis=1), energies(model) / model.n
    weights = np.exp(-model.n * (e - field * m) / temperature)

    def mean(values):
        return np.average(values, weights=weights)

    whole = e - field * m
    return {
        "abs_magnetization": mean(abs(m)),
        "energy": mean(e),
        "susceptibility": model.n * (mean(m**2) - mean(m) ** 2) / temperature,
        "abs_susceptibility": model.n * (mean(m**2) - mean(abs(m)) ** 2) / temperature,
        "specific_heat": model.n * (mean(whole**2) - mean(whole) ** 2) / temperature**2,
        "binder": 1 - mean(m**4) / (3 * mean(m**2) ** 2),
    }


SYSTEMS = {
    "torus": (cme.lattice((3, 3)), cme.Glauber(2.8)),
    "glass": (GLASS, cme.Metropolis(1.3, field=0.4)),
    "mutual arcs": (cme.Model([*RING, *RING[:, ::-1]], 0.8, directed=True), cme.Glauber(1.5)),
}
# These have no Boltzmann law, but come to a steady state.
DRIVEN = {
    "epidemic": (cme.Model(RING), cme.SIS(1.0, [0, 1, 2, 1, 0.5])),
    "search": (cme.random_ksat(6, 3, 9, seed=1), cme.FocusedMetropolis(0.6)),
}
CASES = with_each_engine(SYSTEMS | DRIVEN)


def settled(model, rule, engine):
    """Averages from about 34,000 rows, of which `packed` needs many replicas and so few times."""
    replicas, times = (4000, LATE[15:25]) if engine == "packed" else (400, LATE)
    return sample(model, rule, times, replicas, 1, engine=engine, per_replica=True).averages(60)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "engine"), [case for case in CASES if case[0] in DRIVEN])
def test_averages_match_the_steady_state(name, engine):
    found, exact = settled(*DRIVEN[name], engine), cme.solve(*DRIVEN[name], [60], "exact").table
    for column in {"energy", "infected"} & set(exact.columns):
        agrees(found, column, exact[column])
        assert found[f"{column}_stderr"].item() < 0.005


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "engine"), [case for case in CASES if case[0] in SYSTEMS])
def test_averages_match_enumeration(name, engine):
    model, rule = SYSTEMS[name]
    found = settled(model, rule, engine)
    truth = equilibrium(model, rule.temperature, rule.field)
    assert found.columns == [*truth, *(f"{name}_stderr" for name in truth)]
    for name, value in truth.items():
        agrees(found, name, value, 0)
        assert found[f"{name}_stderr"].item() < 0.04 * abs(value)


@pytest.mark.parametrize(("side", "replicas"), [(16, 1030), (6, 10)])
def test_errors_match_the_scatter_over_seeds(side, replicas):
    """The larger run shares clocks, in unequal groups. In both, close times are correlated."""
    model, rule, times = cme.lattice((side, side)), cme.Glauber(2.9), np.arange(0, 40, 0.5)
    rows, moments = [], []
    for seed in range(150):
        found = cme.simulate(model, rule, times, replicas, seed, per_replica=True)
        rows.append(found._averages(20)[0])
        if seed < 100:
            moments.append(found.estimate(lambda t: t["magnetization"].to_numpy()[5::80].std()))
    assert (found.groups[-1] + 1 < replicas) == (side == 16)
    table = pl.concat(rows)
    for name in table.columns[:6]:
        close(np.sqrt((table[f"{name}_stderr"] ** 2).mean()) / table[name].std(), 1, 0.22)
    values, errors = np.transpose(moments)
    close(np.sqrt(np.mean(errors**2)) / values.std(ddof=1), 1, 0.25)


@pytest.mark.parametrize("replicas", [2, 50, 1024, 5000])
def test_the_estimate_of_a_mean_is_the_tables(replicas):
    found = cme.simulate(GLASS, cme.Glauber(1), [1, 2], replicas, 3, per_replica=True)
    assert len(found.groups) == replicas
    value, error = found.estimate(
        lambda rows: rows.group_by("time", maintain_order=True).mean()["energy"]
    )
    close(value, found.table["energy"], 1e-12)
    close(error / found.table["energy_stderr"], 1, 0.08 if replicas > 2048 else 1e-9)
    value, error = found.estimate(lambda rows: rows.select(pl.col("energy").mean()))
    assert (type(value), type(error)) == (float, float)


@pytest.mark.parametrize("unit", [1e-90, 1e90])
def test_averages_do_not_depend_on_the_unit_or_the_offset(unit):
    def run(unit, offset):
        model = cme.Model(GLASS.terms, GLASS.couplings * unit, offset=offset * unit)
        rule = cme.Glauber(1.3 * unit, field=0.2 * unit)
        return cme.simulate(model, rule, LATE, 16, 1, per_replica=True).averages(100)

    plain, scaled = run(1, 0), run(unit, 1e7)
    for name, power in (("specific_heat", 0), ("susceptibility", -1), ("binder", 0)):
        for column in (name, f"{name}_stderr"):
            assert scaled[column].item() == pytest.approx(plain[column].item() * unit**power, 1e-6)


@pytest.mark.parametrize(
    ("rule", "has_temperature"),
    [
        (cme.Glauber(0), False),
        (cme.Glauber(cme.Schedule([0, 5], [2, 1])), False),
        (cme.Glauber(cme.Schedule([0, 4, 8], [2, 1, 2])), False),
        (cme.Glauber(cme.Schedule([0, 10, 20], [2, 2, 1])), True),
        (cme.Glauber(np.inf), True),
        (cme.SIS(1), False),
    ],
)
def test_the_columns_with_a_temperature_need_one(rule, has_temperature):
    found = cme.simulate(cme.lattice(8), rule, [9, 10], 16, 1, per_replica=True)._averages(9)[0]
    assert ("susceptibility" in found) == ("specific_heat_stderr" in found) == has_temperature
    assert ("infected" in found) == isinstance(rule, cme.SIS)
    assert np.isfinite(found.to_numpy()).all()


RESPONSES = ["susceptibility", "abs_susceptibility", "specific_heat"]


def test_the_default_window_leaves_out_the_start_and_meets_the_chains_closed_forms():
    found = cme.simulate(
        cme.lattice(100), cme.Glauber(2), range(0, 200, 5), 256, 1, per_replica=True
    )
    row, chi = found.averages(), np.exp(2 / 2) / 2
    assert row.equals(found.averages(100))
    agrees(row, "susceptibility", chi)
    agrees(row, "specific_heat", (0.5 / np.cosh(0.5)) ** 2)
    # The magnetization is nearly Gaussian, to a few parts in n.
    agrees(row, "abs_susceptibility", chi * (1 - 2 / np.pi), 0.01)
    assert row.select(pl.max_horizontal(f"{name}_stderr" for name in RESPONSES)).item() < 0.04


@pytest.mark.parametrize(
    ("model", "field"),
    [
        (cme.Model(RING, directed=True), 0),
        (cme.Model([*RING, *RING[:, ::-1]], [1] * 9 + [0.9], directed=True), 0),
        (cme.Model(RING), cme.Schedule([0, 250, 260, 270], [0, 0, 0.01, 0])),
    ],
)
def test_responses_are_null_without_detailed_balance(model, field):
    row = cme.simulate(model, cme.Glauber(2, field=field), LATE, 32, 1, per_replica=True).averages()
    nulls = [name for name in row.columns if row[name].item() is None]
    assert nulls == [*RESPONSES, *(f"{name}_stderr" for name in RESPONSES)]


def test_a_field_that_has_come_to_rest_counts_as_constant():
    rule = cme.Metropolis(1.3, field=cme.Schedule([0, 10], [-1, 0.4]))
    row = cme.simulate(GLASS, rule, LATE, 400, 1, per_replica=True).averages()
    for name in RESPONSES:
        agrees(row, name, equilibrium(GLASS, 1.3, 0.4)[name])


def test_a_sign_that_still_drifts_gives_no_susceptibility():
    """This torus turns over once in hundreds of units of time, and all else settles in a few."""
    model = cme.lattice((3, 3))
    found = cme.simulate(model, cme.Glauber(1.7), LATE, 1000, 1, per_replica=True)
    row = found.averages()
    assert row["susceptibility"].item() is None
    agrees(row, "abs_susceptibility", equilibrium(model, 1.7, 0)["abs_susceptibility"])


def test_a_contagion_averages_its_states():
    rule = cme.Contagion(["a", "b"], {("a", "b"): 1.0, ("b", "a"): 3.0})
    found = cme.simulate(cme.lattice(9), rule, LATE, 64, 1, {"b": 1.0}, per_replica=True)
    assert found.groups.tolist() == list(range(64))
    row = found.averages(20)
    assert row.columns == ["a", "b", "a_stderr", "b_stderr"]
    agrees(row, "b", 0.25, 0)


def test_a_frozen_run_has_no_error_and_no_nan():
    model = cme.lattice(4)
    found = cme.simulate(model, cme.Glauber(1, 0), [1, 2], 7, 1, [1, -1, 1, -1], per_replica=True)
    row = found.averages(1).row(0, named=True)
    assert (row["energy"], row["energy_stderr"], row["specific_heat"]) == (1, 0, 0)
    assert (row["binder"], row["binder_stderr"]) == (None, None)


def test_a_run_that_has_not_settled_is_refused_or_warned_of_and_a_settled_one_rarely_is():
    model, rule = cme.lattice((32, 32)), cme.Glauber(2.0)
    found = cme.simulate(model, rule, range(100), 64, 1, 0.0, per_replica=True)
    with pytest.warns(UserWarning, match="not settled: .* first half.*later time"):
        found.averages(10)
    with pytest.raises(ValueError, match=r"not settled: .* from 50 on.*since"):
        found.averages()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(300):
            replicas = (2, 3, 16)[seed % 3]
            cme.simulate(GLASS, rule, LATE, replicas, seed, per_replica=True).averages(50)
    assert len(caught) <= 2


def test_what_is_missing_is_named():
    model, rule = cme.lattice(8), cme.Glauber(1)
    for found, words in (
        (cme.solve(model, rule, [1]), "simulate with per_replica=True"),
        (cme.simulate(model, rule, [1], 8), "simulate with per_replica=True"),
        (cme.simulate(model, rule, [1], 1, per_replica=True), "replicas=16"),
    ):
        with pytest.raises(ValueError, match=words):
            found.averages()
        with pytest.raises(ValueError, match=words):
            found.estimate(len)
    assert cme.solve(model, rule, [1]).groups is None
    found = cme.simulate(model, rule, [1, 2], 8, 1, per_replica=True)
    calls = iter(range(99))
    for function, words in (
        ("energy", "a function of a table"),
        (lambda rows: "text", "a number or an array"),
        (lambda rows: None, "finite"),
        (lambda rows: next(calls), "maintain_order"),
        (lambda rows: rows.filter(replica=3)["energy"].mean(), "raise replicas"),
    ):
        with pytest.raises(ValueError, match=words):
            found.estimate(function)
    for since, words in (
        (3, "past the last output time"),
        (np.nan, "since must be"),
    ):
        with pytest.raises(ValueError, match=words):
            found.averages(since)


def test_two_times_must_agree():
    sample = cme.simulate(cme.lattice(100), cme.Glauber(3), [0, 1], 64, 1, per_replica=True)
    with pytest.raises(ValueError, match=r"not settled.*since"):
        sample.averages()
