"""A closure keeps to `tol`, or refuses, where something grows from almost nothing.

At infinite temperature, or without infection, independent nodes stay independent and relax in
closed form. So what follows such a phase can also be solved from that known start.
"""

import pickle

import cme_rs as cme
import numpy as np
import pytest
from helpers import CLOSURES, close


def uneven(model, low, high):
    return model.replace(couplings=np.random.default_rng(1).uniform(low, high, len(model.terms)))


FERROMAGNET = uneven(cme.random_regular(24, 2, 4, seed=1), 0.8, 1.2)
NETWORK = cme.random_poisson(40, 2, 6, seed=1)


def local(*arguments, **options):
    return cme.solve(*arguments, local=True, threads=1, **options).local


def melt_and_quench(duration):
    return cme.Glauber(cme.Schedule([duration, duration], [np.inf, 1.5]))


@pytest.mark.parametrize(("side", "method"), [(76, "pair"), (20, "cme")])
def test_an_antiferromagnet_orders_from_all_up(side, method):
    arguments = uneven(cme.lattice((side, side)), -1.1, -0.9), cme.Glauber(1.5), [50, 80], method
    truth = local(*arguments, tol=1e-9)
    assert np.abs(truth[-1]).max() > 0.3
    close(local(*arguments), truth, 1e-5)


@pytest.mark.parametrize("method", CLOSURES)
def test_order_returns_after_a_melt(method):
    times = np.linspace(40, 200, 9)
    truth = local(FERROMAGNET, cme.Glauber(1.5), times, method, np.exp(-16), tol=1e-10)
    assert truth[0].max() < 0.5 < truth[-1].min()
    close(local(FERROMAGNET, melt_and_quench(16), 16 + times, method), truth, 1e-5)


@pytest.mark.parametrize("method", CLOSURES)
@pytest.mark.parametrize("model", [FERROMAGNET, FERROMAGNET.replace(couplings=1)])
def test_order_that_rounding_would_decide_is_refused(model, method):
    with pytest.raises(ValueError, match=r"no tol can be kept.*rounding.*simulate"):
        local(model, melt_and_quench(45), np.linspace(0, 500, 21), method)


@pytest.mark.parametrize("duration", [42, 44, 46, 48])
@pytest.mark.parametrize("sign", [1, -1])
def test_rounding_never_picks_the_sign_of_the_order(duration, sign):
    try:
        outcome = np.sign(local(FERROMAGNET, melt_and_quench(duration), [600], "pair", sign)).mean()
    except ValueError as error:
        outcome = str(error).partition(":")[0]
    assert outcome in (sign, "no tol can be kept here")


@pytest.mark.parametrize("method", CLOSURES)
@pytest.mark.parametrize(
    "rule", [cme.Glauber(1.0), cme.CustomRate(lambda s, h: 0.5 - 0.47 * np.sign(s * h))]
)
def test_a_start_without_magnetization_never_gains_one(method, rule):
    model = FERROMAGNET.replace(couplings=np.where(FERROMAGNET.couplings > 1, 0.7, 0.3))
    half = cme.solve(model, rule, [60, 500], method, 0.0)
    rest = cme.solve(model, rule, [500], method, half.state)
    assert not rest.state.magnetizations.any()
    # Order would lower the energy.
    close(rest.table["energy"], half.table["energy"][0], 1e-4)


@pytest.mark.parametrize("method", CLOSURES)
@pytest.mark.parametrize("duration", [20, 45])
def test_a_state_that_has_lost_its_mode_is_refused(method, duration, tmp_path):
    melted = cme.solve(FERROMAGNET, cme.Glauber(np.inf), [duration], method)
    melted.save(tmp_path / "melted.cme")
    states = melted.state, cme.load(tmp_path / "melted.cme").state
    for state in (*states, pickle.loads(pickle.dumps(melted.state))):
        with pytest.raises(ValueError, match=r"lower tol, or both parts in one run|rounding"):
            local(FERROMAGNET, cme.Glauber(1.5), np.linspace(0, 600, 31), method, state)


def test_an_epidemic_without_seeds_carries_on():
    first = cme.solve(NETWORK, cme.SIS(1.0), [50], "pair", {"I": 0.0})
    assert cme.solve(NETWORK, cme.SIS(1.0), [50], "pair", first.state).table["infected"][0] == 0


def test_a_lower_tol_for_the_earlier_part_is_a_remedy():
    melted = cme.solve(FERROMAGNET, cme.Glauber(np.inf), [16], "pair", tol=1e-12).state
    later = FERROMAGNET, cme.Glauber(1.5), [100], "pair"
    close(local(*later, melted), local(*later, np.exp(-16)), 1e-5)


def in_steps(model, rule, step, count, start):
    for _ in range(count):
        start = cme.solve(model, rule, [step], "pair", start, threads=1).state
    return start


def test_short_steps_add_up_the_growth_that_none_of_them_sees():
    melted = in_steps(FERROMAGNET, cme.Glauber(np.inf), 20, 1, 1.0)
    with pytest.raises(ValueError, match="grows to"):
        in_steps(FERROMAGNET, cme.Glauber(1.5), 3, 60, melted)
    grown = in_steps(FERROMAGNET, cme.Glauber(1.5), 3, 25, 1e-5).magnetizations
    close(grown, local(FERROMAGNET, cme.Glauber(1.5), [75], "pair", 1e-5, tol=1e-10)[0], 3e-5)


def test_a_state_at_rest_may_be_set_moving():
    ramp = cme.Schedule([0, 200, 230], [0, 0, -1.5])
    resting = cme.solve(FERROMAGNET, cme.Glauber(1.5), [200], "pair").state
    found = local(
        FERROMAGNET, cme.Glauber(1.5, field=ramp)._shifted(200), [20, 30], "pair", resting
    )
    truth = local(FERROMAGNET, cme.Glauber(1.5, field=ramp), [220, 230], "pair", tol=1e-9)
    close(found, truth, 1e-5)


@pytest.mark.parametrize(("duration", "late"), [(25, 14), (55, 30)])
def test_a_contagion_returns_after_a_lockdown(duration, late):
    def rule(infection):
        return cme.Contagion(["S", "I"], {("I", "S"): 1}, {("S", "I", "I"): infection})

    times, left = np.linspace(0.6, 1.1, 6) * late, {"I": np.exp(-duration) / 2}
    truth = local(NETWORK, rule(0.6), times, "pair", left, tol=1e-8)
    assert truth[0, :, 1].mean() < 0.1 < 0.5 < truth[-1, :, 1].mean()
    lockdown = rule(cme.Schedule([duration, duration], [0, 0.6]))
    close(local(NETWORK, lockdown, duration + times, "pair", {"I": 0.5}), truth, 1e-5)


@pytest.mark.parametrize("method", CLOSURES)
def test_an_epidemic_of_spins_returns_after_a_lockdown(method):
    model, times = cme.random_regular(24, 2, 4, seed=1), np.linspace(10, 30, 11)
    same = cme.SIS(1.0), times, method
    # Magnetizations near -1 hold a power of 2 exactly.
    truth = local(model, *same, {"I": 2.0**-40}, tol=1e-7)
    assert truth[0].max() < -0.9 < 0 < truth[-1].min()
    duration = 39 * np.log(2)
    lockdown = cme.SIS(cme.Schedule([duration, duration], [0, 1.0]))
    close(local(model, lockdown, duration + times, method, {"I": 0.5}), truth, 1e-5)


@pytest.mark.parametrize("seeds", [1e-12, 1e-30, 1e-60])
def test_an_outbreak_from_any_seed_has_the_known_size(seeds):
    """On a regular graph, an edge is spared with the chance u = 1 - T + T u^(degree - 1)."""
    model, spared = cme.random_regular(10_000 if seeds < 1e-50 else 24, 2, 3, seed=1), 1 / 3
    found = cme.solve(model, cme.SIR(3.0), [120], "pair", {"I": seeds}, tol=1e-3)
    close(found.table["S"], spared**3, 1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_noise_at_a_fixed_point_is_not_taken_for_growth(seed):
    model = cme.planted(501, temperature=0.6, seed=seed)
    assert cme.solve(model, cme.Glauber(0.6), [1000], "cme")._details["evaluations"] < 2000


def test_an_ordinary_quench_is_solved_once():
    model, rule = cme.planted(2001, temperature=0.85, seed=1), cme.Glauber(0.85)
    assert cme.solve(model, rule, [50], "cme")._details["evaluations"] < 600
