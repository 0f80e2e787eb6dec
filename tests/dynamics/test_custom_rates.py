"""A `CustomRate` on real weights, whose local fields are too many to list."""

import math

import cme_rs as cme
import numpy as np
import pytest
from helpers import agrees, close, sample

INPUTS = 24
SIGNS = np.random.default_rng(0).choice([-1, 1], INPUTS)
RATES = {
    "majority": lambda s, h: (1 - 0.8 * s * np.sign(h)) / 2,
    "threshold that is met exactly": lambda s, h: float(s < 0 and h >= 0.375),
    "threshold that is just missed": lambda s, h: float(s < 0 and h > 0.375),
    "single fields": lambda s, h: 2.0 if h in (0, -0.25) else 0.1,
    "staircase": lambda s, h: math.floor(4 * h) % 3 / 2,
    "kink": lambda s, h: 0.1 * max(0.0, -s * (h - 0.3)),
    "cancellation": lambda s, h: (s < 0) * 0.7 * (1 + math.tanh(3 * h)),
}


def listeners(count=60):
    """Spins that hear only pinned ones, so that each has one known field for good.

    Returns the model, the pins, and the listeners' fields and degrees. The last few have one input.
    """
    rng = np.random.default_rng(1)
    weights = rng.normal(size=(count, INPUTS)) * rng.uniform(0.02, 0.4, (count, 1))
    weights[: count // 2, :2] = 0
    weights[-4:] = 0
    weights[-3:, 0] = np.array([0.375, -0.25, 0.375 - 1e-15]) * SIGNS[0]
    listener, source = np.nonzero(weights)
    arcs = np.c_[source, INPUTS + listener]
    model = cme.Model(arcs, weights[listener, source], n=INPUTS + count, directed=True)
    return model, dict(enumerate(SIGNS.tolist())), weights @ SIGNS, (weights != 0).sum(axis=1)


def relaxed(up, down, times):
    """The magnetization of spins that start down, and leave up and down at these rates."""
    total = np.maximum(np.add(up, down), 1e-300)
    return -1 - 2 * np.asarray(down) / total * np.expm1(-np.outer(times, total))


@pytest.mark.parametrize("engine", ["cached", "rejection-free"])
@pytest.mark.parametrize("name", RATES)
def test_spins_flip_at_the_rate_of_their_field(name, engine):
    (model, pins, fields, _), rate, count = listeners(), RATES[name], 2000
    found = sample(model, cme.CustomRate(rate), [0.7], count, 1, -1.0, pins, True, engine=engine)
    expected = relaxed(*([rate(s, h) for h in fields] for s in (1, -1)), [0.7])
    noise = np.sqrt((1 - expected**2) / count)
    assert (np.abs(found.local[:, INPUTS:] - expected) <= 4.5 * noise + 4 / count).all()


def test_the_rate_may_read_the_degree():
    model, pins, fields, degrees = listeners()
    rule = cme.CustomRate(lambda s, h, k: (s < 0 and h > 0.01 * k) * (k % 5), with_degree=True)
    found = cme.simulate(model, rule, [50], 20, 1, -1.0, pins, local=True)
    close(found.local[0, INPUTS:], np.where((fields > 0.01 * degrees) * (degrees % 5), 1, -1), 0)


def test_a_weighted_voter_keeps_its_mean_opinion_by_strength():
    rng, n = np.random.default_rng(3), 40
    weights = np.triu(rng.lognormal(size=(n, n)), 1)
    weights += weights.T
    strengths, (i, j) = weights.sum(axis=0), np.nonzero(weights)
    model = cme.Model(np.c_[i, j], weights[i, j] / strengths[j], directed=True)
    start = np.where(strengths > np.median(strengths), 1, -1)
    voter = cme.CustomRate(lambda spin, field: (1 - spin * field) / 2)
    found = cme.simulate(model, voter, [1e5], 2000, 1, start, per_replica=True)
    assert (found.per_replica["magnetization"].abs() == 1).all()
    agrees(found.table, "magnetization", [start @ strengths / strengths.sum()])


@pytest.mark.parametrize(
    ("rate", "error", "words"),
    [
        (lambda s, h: hash(h) % 1000, ValueError, "too many jumps.*common grid"),
        (lambda s, h: 1 - h, ValueError, "at least 0, but gave -"),
        (lambda s, h: {0: 1}[h], KeyError, None),
    ],
)
def test_a_rate_that_cannot_be_followed_is_refused(rate, error, words):
    with pytest.raises(error, match=words):
        cme.simulate(listeners()[0], cme.CustomRate(rate), [1])
