"""The kernels for colours when hard pressed: by ties, extreme numbers, hubs and many colours."""

import itertools
import math

import cme_rs as cme
import numpy as np
import pytest

RULES = [cme.Glauber, cme.Metropolis]
TIMES = [0.4, 2.0]
TRIANGLE = [[0, 1], [1, 2], [0, 2]]
STAR = [[0, 1], [0, 2], [0, 3]]


def glass(n, colors, unit=1.0):
    rng = np.random.default_rng(n)
    terms = [rng.choice(n, min(n, 2 + k % 2), replace=False).tolist() for k in range(2 * n)]
    fields = 0.5 * unit * rng.normal(size=(n, colors))
    return cme.Model(terms, unit * rng.normal(size=2 * n), fields, n=n, colors=colors)


# The model, the temperature, the rule's other arguments, and the start.
CASES = {
    "several tiles": (glass(7, 3), 0.8, {"rate": [0.2, 1, 3, 0, 1, 0.7, 1]}, [0, 1, 2, 0, 1, 2, 2]),
    "a tie that rounding spoils": (
        cme.Model(STAR, [0.1, 0.2, 0.3], colors=3),
        0.0,
        {"rate": [1, 0, 0, 0]},
        [0, 1, 1, 2],
    ),
    "a near tie": (
        cme.Model(STAR, [0.1, 0.2, 0.3 + 1e-9], colors=3),
        0.0,
        {"rate": [1, 0, 0, 0]},
        [0, 1, 1, 2],
    ),
    "a tie with the field": (cme.Model(TRIANGLE, -0.3, colors=4), 0.0, {"field": 0.3}, [0, 0, 1]),
    "a field that dwarfs the rest": (
        cme.Model(TRIANGLE, [1, -0.6, 0.4], [[1e8, 1e8, 0], [0, 0, 0], [0, 0.3, 0]], colors=3),
        0.7,
        {},
        [2, 0, 1],
    ),
    "tiny units": (glass(4, 4, 1e-60), 1e-60, {"field": -4e-61}, [3, 3, 0, 1]),
    "no temperature": (glass(4, 3), math.inf, {}, [0, 1, 2, 0]),
    "a hundred colours": (cme.Model([[0, 1]], 4.0, colors=100), 1.0, {"field": 2.0}, [99, 5]),
    "groups of many colours": (cme.Model([[0, 1, 2], [0, 1]], 3.0, colors=26), 1.0, {}, [7, 7, 25]),
}


def by_definition(model, rule, start, times):
    """Each node's law, from all energies and the series of the exponential."""
    n, q = model.n, model.colors
    values = np.array(list(itertools.product(range(q), repeat=n)))
    energies = (model.energy(values) - rule.field * (values == 0).sum(axis=1)).reshape((q,) * n)
    speeds, flows = np.broadcast_to(rule.rate, n), []
    for node in range(n):
        line = np.moveaxis(energies, node, -1)
        if isinstance(rule, cme.Glauber):
            rises = line - line.min(axis=-1, keepdims=True)
        else:
            rises = line[..., None, :] - line[..., None]
        is_free = rises <= 1e-13 * np.abs(model.couplings).max()
        with np.errstate(all="ignore"):
            weights = np.where(is_free, 1.0, np.exp(-rises / rule.temperature))
        if isinstance(rule, cme.Glauber):
            flows.append((weights / weights.sum(axis=-1, keepdims=True))[..., None, :])
        else:
            flows.append(weights / (q - 1))

    def slope(law):
        total = np.zeros_like(law)
        for node, rates in enumerate(flows):
            own = np.moveaxis(law, node, -1)
            arriving = (own[..., None] * rates).sum(axis=-2)
            total += speeds[node] * np.moveaxis(arriving - own * rates.sum(axis=-1), -1, node)
        return total

    law, found = np.zeros((q,) * n), []
    law[tuple(start)] = 1
    for span in np.diff(times, prepend=0):
        term, order = law, 0
        while np.abs(term).max() > 1e-12:
            order += 1
            term = slope(term) * span / order
            law = law + term
        found.append([np.moveaxis(law, node, 0).reshape(q, -1).sum(axis=1) for node in range(n)])
    return np.array(found)


def assert_within_errors(found, errors, expected, replicas):
    # A chance that no replica has seen has no error, so a few counts are allowed besides.
    assert (np.abs(found - expected) <= 5 * errors + 8 / replicas).all()


@pytest.mark.parametrize("kind", RULES)
@pytest.mark.parametrize("name", CASES)
def test_exact_and_kmc_follow_the_definition(name, kind):
    model, temperature, options, start = CASES[name]
    rule = kind(temperature, **options)
    expected = by_definition(model, rule, start, TIMES)
    solved = cme.solve(model, rule, TIMES, "exact", start, local=True, tol=1e-7)
    assert np.abs(solved.local - expected).max() < 1e-6
    sample = cme.simulate(model, rule, TIMES, 12_000, 1, np.array(start), local=True)
    assert sample.local_stderr.max() < 0.008
    assert_within_errors(sample.local, sample.local_stderr, expected, 12_000)


@pytest.mark.parametrize("kind", RULES)
def test_kmc_follows_schedules_of_all_three_numbers(kind):
    rule = kind(
        cme.Schedule([0, 1, 1, 2], [2, 0, 1, 0.3]),
        cme.Schedule([0.2, 0.9, 1.5], [0, 3, 0.5]),
        field=cme.Schedule([0, 2], [-2, 2]),
    )
    options = {"waiting_times": [0.7], "overlap": True, "local": True}
    solved = cme.solve(glass(5, 3), rule, [0.5, 1, 2], "exact", 0.3, **options)
    sample = cme.simulate(glass(5, 3), rule, [0.5, 1, 2], 20_000, 1, 0.3, **options)
    assert_within_errors(sample.local, sample.local_stderr, solved.local, 20_000)
    columns = [(sample.table, solved.table, n) for n in ("magnetization", "energy", "overlap")]
    for found, expected, name in [
        *columns,
        (sample.correlations, solved.correlations, "correlation"),
    ]:
        assert ((found[name] - expected[name]).abs() < 4.5 * found[f"{name}_stderr"]).all()


def test_a_change_far_rarer_than_a_coin_can_tell_does_not_happen():
    # Coins of 24 bits alone would let about nine of these attempts through.
    rule = cme.Metropolis(1.0, field=40.0)
    run = cme.simulate(cme.Model(n=1000, colors=2), rule, [150], 1024, 1, persistence=True)
    assert run.table["persistence"].item() == 1


@pytest.mark.parametrize("replicas", [16, 200, 1000])
def test_errors_match_the_scatter_just_after_a_quench(replicas):
    # At infinite temperature a node stays as it is until it draws one of the other colours.
    model, rule, scores = cme.Model(n=600, colors=4), cme.Glauber(math.inf), []
    for seed in range(60):
        table = cme.simulate(model, rule, [0.5], replicas, seed, persistence=True).table
        for name, rate in (("magnetization", 1), ("persistence", 0.75)):
            scores.append(((table[name] - math.exp(-rate / 2)) / table[f"{name}_stderr"]).item())
    assert abs(np.mean(scores)) < 0.45
    assert 0.75 < np.std(scores) < 1.4


def test_the_records_agree_with_the_configurations():
    model, options = glass(40, 7), {"per_replica": True, "configurations": True, "local": True}
    run = cme.simulate(model, cme.Glauber(0.8), [0, 1], 1001, 1, 0.0, waiting_times=[0], **options)
    seen = run.configurations
    is_colour = seen[..., None] == np.arange(7)
    assert np.allclose(run.local, is_colour.mean(axis=1))
    shares, energies = is_colour.mean(axis=2), np.array([model.energy(rows) for rows in seen])
    expected = {
        "magnetization": (7 * shares[..., 0] - 1) / 6,
        "abs_magnetization": (7 * shares.max(axis=2) - 1) / 6,
        "energy": energies / 40,
    }
    for name, values in expected.items():
        assert np.allclose(run.per_replica[name], values.T.ravel())
    assert np.allclose(
        run.correlations["correlation"], (7 * (seen == seen[0]).mean((1, 2)) - 1) / 6
    )
    assert model.energy(run.best) == energies.min()
    later = cme.simulate(model, cme.Glauber(0.8), [0], initial=run.state, configurations=True)
    assert (later.configurations[0] == seen[-1]).all()


@pytest.mark.parametrize("kind", RULES)
def test_pair_finds_the_equilibrium_of_a_tree(kind):
    terms = [[0, 1], [0, 2], [0, 3, 4], [0, 5], [5, 6]]
    fields = np.random.default_rng(1).normal(size=(7, 3))
    model = cme.Model(terms, [1, 1, -0.7, 1, 0.4], fields, colors=3)
    values = np.array(list(itertools.product(range(3), repeat=7)))
    weights = np.exp(-model.energy(values) / 1.3) * (values[:, 2] == 1)
    weights /= weights.sum()
    rule = kind(1.3, [1, 2, 1, 0.5, 1, 1, 3])
    found = cme.solve(model, rule, [200], "pair", pinned={2: 1}, local=True, tol=1e-7)
    expected = np.einsum("k,kic->ic", weights, values[..., None] == np.arange(3))
    assert np.abs(found.local[0] - expected).max() < 1e-6
    assert found.table["energy"].item() == pytest.approx(weights @ model.energy(values) / 7)


@pytest.mark.parametrize("kind", RULES)
def test_pair_keeps_equal_chances_equal_in_the_cold(kind):
    model, rule = cme.random_regular(20, p=2, degree=4, seed=1).replace(colors=3), kind(0.6)
    first = cme.solve(model, rule, [100], "pair", 0.0)
    later = cme.solve(model, rule, [300], "pair", first.state, local=True)
    assert np.abs(later.local - 1 / 3).max() < 1e-12
    alike = math.exp(1 / 0.6) / (math.exp(1 / 0.6) + 2)
    assert later.table["energy"].item() == pytest.approx(-2 * alike, abs=1e-4)


def test_pair_refuses_the_heat_bath_at_a_hub_and_names_metropolis():
    star = cme.Model({("hub", leaf): 0.1 for leaf in range(120)}, colors=3)
    with pytest.raises(ValueError, match=r"'hub'.*120 terms.*use Metropolis"):
        cme.solve(star, cme.Glauber(1.0), [1], "pair")
    leaves = {leaf: int(leaf < 65) for leaf in range(120)}
    found = cme.solve(star, cme.Metropolis(1.0), [40], "pair", pinned=leaves, local=True)
    weights = np.exp([5.5, 6.5, 0])
    assert np.abs(found.local[0, star.labels.index("hub")] - weights / weights.sum()).max() < 1e-4
    with pytest.raises(ValueError, match=r"at most 12 nodes.*use simulate"):
        cme.solve(cme.Model([range(13)], colors=3), cme.Metropolis(1.0), [1], "pair")
