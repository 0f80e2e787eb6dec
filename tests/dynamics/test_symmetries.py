"""Changes to a system that no method may notice, under every rule and every engine of KMC.

Each equation is held to its own solution of the original system. KMC runs on many copies of it,
and is held to `exact`.
"""

from functools import partial

import cme_rs as cme
import numpy as np
import pytest
import symmetries
from helpers import ENGINES, METHODS, close, engines, sample
from hypothesis import example, given
from symmetries import (
    EPIDEMICS,
    RATES,
    RULES,
    SEEDS,
    THERMAL,
    beside_a_pair,
    examples,
    powers_of_ten,
    random_system,
)

# Focused search fixes its own units of time and energy, and its rates depend on the energy of the
# whole system. A `CustomRate` has no schedules, and no rates for single nodes.
WITH_UNITS = [kind for kind in RULES if kind != "FocusedMetropolis"]
WITH_SCHEDULES = [kind for kind in RULES if kind != "CustomRate"]
WITH_NODE_RATES = [*THERMAL, *EPIDEMICS]
# The others attempt flips at the fastest rate there is, even where none can succeed.
SKIP_IDLE_TIME = ("automatic", "rejection-free")


def solved(system, method):
    return cme.solve(*system.arguments(), method, **system.keywords(), local=True, tol=1e-6)


def check_equations(system, change, methods=METHODS):
    image = change(system)
    for method in methods if system.has_spins else ("pair", "exact"):
        expected, found = solved(system, method), solved(image, method)
        difference = np.abs(found.local[:, image.places[0]] - expected.local).max()
        assert difference < 5e-5, method
        if system.has_spins and not np.isnan(image.energy_factor):
            close(found.table["energy"] / image.energy_factor, expected.table["energy"], 1e-4)


def check_kmc(system, change, seed, among=ENGINES, copies=128, replicas=128):
    """Each comparison allows 7 standard errors, so that none of thousands fails by chance."""
    if system.kind == "FocusedMetropolis":
        copies, replicas = 1, copies * replicas
    exact, image = solved(system, "exact"), change(symmetries.repeated(system, copies))
    arguments = image.arguments()
    takers = [engine for engine in engines(*system.arguments()[:2]) if engine in among]
    if "counted" in among and "cached" in takers and "counted" not in takers:
        # Few random systems have couplings of one size.
        check_kmc(symmetries.evened(system), change, seed, ["counted"], copies, replicas)
    assert takers
    for engine in takers:
        count = max(replicas, 2**15 // image.n) if engine == "packed" else replicas
        found = sample(*arguments, count, seed, **image.keywords(), local=True, engine=engine)
        # Copies are independent, even where replicas share a clock.
        local = found.local[:, image.places]
        error = local.std(axis=1, ddof=1) / copies**0.5 if copies > 1 else replicas**-0.5
        # An outcome that few replicas had does not show in their scatter.
        allowed = 7 * error + 40 / (copies * replicas)
        assert (np.abs(local.mean(axis=1) - exact.local) < allowed).all(), engine
        if system.has_spins and not np.isnan(image.energy_factor):
            energy, error = (
                found.table[x] / image.energy_factor for x in ("energy", "energy_stderr")
            )
            assert ((energy - exact.table["energy"]).abs() < 7 * error + 0.01).all(), engine
            assert error.max() < 0.03, engine


def check_all(system, change, seed):
    check_equations(system, change)
    check_kmc(system, change, seed)


@pytest.mark.parametrize("kind", WITH_SCHEDULES)
@examples(5)
@given(SEEDS, powers_of_ten(-9, 3), powers_of_ten(-90, 90))
def test_a_schedule_after_the_last_output_time(kind, seed, delay, size):
    change = partial(symmetries.with_another_future, delay=delay, size=size)
    check_all(random_system(kind, seed), change, seed)


@pytest.mark.parametrize("kind", THERMAL)
@examples(2)
@given(SEEDS, powers_of_ten(1, 6))
def test_rare_flips_under_a_ramp_that_outlasts_the_run(kind, seed, length):
    """However far the ramp goes on, a spin flips against the field once in thousands of runs."""
    field = cme.Schedule([0, length], [3.5, 3.5 + 0.35 * length])
    rule, n, replicas = getattr(cme, kind)(1.0, field=field), 2000, 512
    exact = cme.solve(cme.Model(n=1), rule, [2], "exact", tol=1e-9).table["magnetization"][0]
    for engine in engines(cme.Model(n=n), rule):
        found = sample(cme.Model(n=n), rule, [2], replicas, seed, local=True, engine=engine)
        assert abs(found.local.mean() - exact) < 7 * found.local.std() / n**0.5, engine
        assert found.local.mean() < 1, engine


@pytest.mark.parametrize("kind", WITH_UNITS)
@examples(5)
@given(SEEDS, powers_of_ten(-90, 200))
def test_the_unit_of_time(kind, seed, unit):
    """Rates have no lower limit, and below 1e-160 the slopes of their ramps underflow."""
    check_all(random_system(kind, seed), partial(symmetries.in_other_units, time=unit), seed)


@pytest.mark.parametrize("kind", WITH_UNITS)
@examples(5)
@given(SEEDS, powers_of_ten(-90, 90))
def test_the_unit_of_energy_or_weight(kind, seed, unit):
    check_all(random_system(kind, seed), partial(symmetries.in_other_units, energy=unit), seed)


@pytest.mark.parametrize("kind", RULES)
@examples(3)
@given(SEEDS)
def test_the_order_of_the_nodes(kind, seed):
    check_all(random_system(kind, seed), partial(symmetries.permuted, seed=seed), seed)


@pytest.mark.parametrize("kind", WITH_UNITS)
@examples(3)
@given(SEEDS, powers_of_ten(0, 90))
# Under Glauber this seed ramps the temperature up from 0, which a strong pair does not feel.
@example(seed=2007, coupling=1e20)
def test_a_strongly_coupled_component(kind, seed, coupling):
    # In an epidemic a strong coupling is a fast rate, so there nobody in the pair is infected.
    is_thermal, system = kind not in EPIDEMICS, random_system(kind, seed)
    change = partial(beside_a_pair, coupling=coupling, active=is_thermal)
    # `cme` follows each node given that its neighbour is infected, so it meets that rate even so.
    check_equations(system, change, [name for name in METHODS if is_thermal or name != "cme"])
    check_kmc(system, change, seed, ENGINES if is_thermal else SKIP_IDLE_TIME)


@pytest.mark.parametrize("kind", EPIDEMICS)
@examples(4)
@given(SEEDS, powers_of_ten(0, 90))
def test_a_heavy_contact_that_infects_nobody(kind, seed, weight):
    """The light contacts of the same node must survive being added to its weight."""
    system = symmetries.without_schedules(random_system(kind, seed))
    for active in (False, True):
        change = partial(symmetries.with_a_harmless_contact, weight=weight, active=active)
        check_kmc(system, change, seed, SKIP_IDLE_TIME)


@pytest.mark.parametrize("kind", WITH_NODE_RATES)
@examples(2)
@given(SEEDS, powers_of_ten(0, 5))
def test_a_fast_component_in_the_equations(kind, seed, rate):
    system = random_system(kind, seed)
    if not system.has_spins:
        # Its `exact` is slower for each step.
        rate **= 0.6
    change = partial(beside_a_pair, coupling=1.0, active=True, **dict.fromkeys(RATES, rate))
    check_equations(system, change)


@pytest.mark.parametrize("kind", WITH_NODE_RATES)
@examples(2)
@given(SEEDS, powers_of_ten(0, 3))
def test_a_fast_component_under_every_engine(kind, seed, rate):
    change = partial(beside_a_pair, coupling=1.0, active=True, **dict.fromkeys(RATES, rate))
    check_kmc(random_system(kind, seed), change, seed, copies=32, replicas=32)


@pytest.mark.parametrize("kind", WITH_NODE_RATES)
@examples(4)
@given(SEEDS, powers_of_ten(3, 90))
def test_a_very_fast_component_that_comes_to_rest(kind, seed, rate):
    """Two spins align for good, or an outbreak between two nodes ends."""
    coupling = 1e4 if kind in THERMAL else 1.0
    change = partial(beside_a_pair, coupling=coupling, active=True, **dict.fromkeys(RATES, rate))
    check_kmc(random_system(kind, seed), change, seed, SKIP_IDLE_TIME)


@pytest.mark.parametrize(
    ("rule", "method"),
    [(cme.SIS, "cme"), (cme.SIS, "pair"), (cme.SIS, "star"), (cme.SIR, "pair")],
)
@examples(2)
@given(powers_of_ten(-90, -1))
def test_a_rare_seed_beside_a_slow_component(rule, method, slow):
    """The many infected nodes elsewhere must not hide the few from which the epidemic grows."""
    graph, times = cme.random_regular(10, 2, 3, seed=1), np.linspace(0, 12, 25)
    alone = cme.solve(graph, rule(3.0), times, method, {"I": 1e-7}, local=True, tol=1e-8)
    assert np.ptp(alone.local, axis=0).max() > 0.5
    for recovery in (0, slow):
        rates, start = [1.0] * 10 + [recovery] * 10, {"I": [1e-7] * 10 + [0.9] * 10}
        model = cme.Model(graph.terms, n=20)
        found = cme.solve(model, rule(3.0, rates), times, method, start, local=True)
        close(found.local[:, :10], alone.local, 1e-4)
