"""Units of time and energy outside the solvers: in schedules, protocols, matrices and reports."""

import warnings
from pathlib import Path

import cme_rs as cme
import numpy as np
import pytest
from helpers import close

UNITS = [1e-90, 1e-9, 1.0, 1e9, 1e90]
TRIANGLE = [(0, 1), (1, 2), (0, 2)]


@pytest.mark.parametrize(("time", "value"), [(1e-250, 1e90), (1.0, 1.0), (1e170, 1e-170)])
def test_a_schedule_gives_its_values_in_any_units(time, value):
    schedule = cme.Schedule(time * np.array([0, 2, 2, 4]), value * np.array([0, 2, 5, 1]))
    close(schedule(time * np.array([-1, 1, 2, 3, 4, 9])) / value, [0, 1, 5, 3, 1, 1], 1e-14)


@pytest.mark.parametrize("unit", UNITS)
def test_belief_propagation_in_any_unit_of_energy(unit):
    found = cme.belief_propagation(cme.Model([(0, 1)], unit, [0.3 * unit, 0]), unit)
    close(found.local, [np.tanh(0.3), np.tanh(0.3) * np.tanh(1)], 1e-9)
    close(found.free_energy / unit, -np.log(4 * np.cosh(0.3) * np.cosh(1)) / 2, 1e-9)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(
    ("protocol", "limit"), [(cme.relax, "max_time"), (cme.anneal, "step_time")]
)
def test_a_fixed_point_in_any_units(protocol, limit, unit):
    settings = {"rule": lambda T: cme.Glauber(T, 1 / unit), limit: 100 * unit}
    with warnings.catch_warnings(action="error"):
        found = protocol(
            cme.Model(fields=[unit]), [2 * unit], "cme", threshold=1e-6 / unit, **settings
        )
    close(found.table["magnetization"], np.tanh(0.5), 1e-4)


@pytest.mark.parametrize("protocol", [cme.relax, cme.anneal])
def test_a_threshold_that_slow_rates_would_meet_at_once_gives_a_warning(protocol):
    with pytest.warns(UserWarning, match="fastest rate is 1e-09.*leave threshold out"):
        protocol(cme.Model(TRIANGLE), [2], "cme", rule=at_rate(1e-9), threshold=1e-6)


def at_rate(rate):
    return lambda temperature: cme.Glauber(temperature, rate)


def free_spins(temperature, seed):
    return cme.Model(fields=[0.5, 0.5])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", UNITS)
def test_default_thresholds_and_times_follow_the_unit_of_time(unit):
    """From +1, a free spin has |dp/dt| = (1 - m) exp(-t) / 2, where m is its final value."""
    model, rule, m = free_spins(1, 1), at_rate(1 / unit), np.tanh(0.5)
    settled = np.log((1 - m) / 2e-6)
    for found, time in (
        (cme.relax(model, 1, "pair", rule=rule).table, settled),
        (cme.anneal(model, 1, "pair", rule=rule).table, settled),
        (cme.anneal(model, 1, "pair", rule=rule, threshold=None).table, 1000),
        (cme.pinning(model, 0, 1, methods="pair", rule=rule).table, 100),
        (cme.planted_survival(free_spins, 1, methods="pair", graphs=1, rule=rule).curves, 1000),
    ):
        close(found["magnetization"], m, 2e-5)
        assert found["time"].item() / unit == pytest.approx(time, rel=0.02)


@pytest.mark.parametrize("unit", UNITS)
def test_the_steps_of_decimation_follow_the_unit_of_time(unit):
    rng, graph = np.random.default_rng(1), cme.random_regular(24, 2, 3, seed=1)
    model = graph.replace(couplings=rng.normal(size=36), fields=rng.normal(size=24))
    plain, scaled = (cme.decimate(model, cme.Glauber(0.8, 1 / each)) for each in (1, unit))
    assert scaled.parameters["step_time"] == pytest.approx(unit, rel=1e-12, abs=0)
    assert scaled.table["energy"].equals(plain.table["energy"])


@pytest.mark.parametrize("heavy", [1.0, 1e15, 1e90])
def test_a_heavy_entry_of_a_matrix_leaves_the_light_ones(heavy):
    J = np.zeros((4, 4))
    J[0, 1], J[1, 0], J[2, 3], J[3, 2] = heavy, heavy, 0.3, 0.1 + 0.2
    assert cme.from_matrix(J).couplings.tolist() == [heavy, 0.3]


@pytest.mark.parametrize("unit", [1e-90, 1e-9, 1.0])
def test_small_entries_do_not_make_a_square_table_pass_for_symmetric(unit, tmp_path):
    path, triangle = tmp_path / "J.csv", np.triu(np.full((4, 4), 0.5 * unit), 1)
    np.savetxt(path, triangle, delimiter=",", header="a,b,c,d", comments="")
    with pytest.raises(ValueError, match="does not say what its numbers mean"):
        cme.read(path)


@pytest.mark.parametrize(
    ("unit", "shown"), [(1e-9, "-1.0000e-09"), (1, "-1.0000"), (1e30, "-1.0000e+30")]
)
def test_the_command_prints_energies_in_any_unit(cli, monkeypatch, unit, shown):
    monkeypatch.setattr("cme_rs._output.plots.save", lambda *_: None)
    Path("a.edges").write_text(
        "source,target,weight\n" + "".join(f"{i},{j},{unit}\n" for i, j in TRIANGLE)
    )
    assert shown in cli("run a.edges --times 0 --methods exact --out o").split()
