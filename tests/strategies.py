"""Random models, rules and starts for hypothesis."""

import math
from typing import NamedTuple

import cme_rs as cme
import numpy as np
from helpers import start_at
from hypothesis import strategies as st

STRENGTHS = st.sampled_from([1.0, -1.0, 0.5, -0.3, 0.1]) | st.floats(-1.5, 1.5).map(
    lambda x: round(x, 6)
)
MAGNETIZATIONS = st.sampled_from([1.0, -1.0, 0.0]) | st.floats(-1, 1).map(lambda x: round(x, 3))
TEMPERATURES = st.sampled_from([0.0, math.inf]) | st.floats(0.3, 3)
THERMAL_RULES = st.builds(
    lambda kind, temperature, rate: kind(temperature, rate),
    st.sampled_from([cme.Glauber, cme.Metropolis]),
    TEMPERATURES,
    st.sampled_from([1.0, 0.4]),
)


class Setup(NamedTuple):
    model: cme.Model
    rule: object
    initial: np.ndarray
    pinned: list

    def solve(self, method, times=(0, 0.4, 1.5), **more):
        return cme.solve(
            self.model, self.rule, times, method, self.start, self.pinned, True, **more
        )

    @property
    def start(self):
        return start_at(self.rule, self.initial)


def _lists(elements, count):
    return st.lists(elements, min_size=count, max_size=count)


def _signed(draw, spins):
    return [(spin + 1) * draw(st.sampled_from([1, -1])) for spin in spins]


@st.composite
def models(draw, max_n=7, max_factors=3, max_order=3):
    n = draw(st.integers(1, max_n))
    factors = st.lists(
        st.lists(st.integers(0, n - 1), min_size=1, max_size=max_order, unique=True),
        max_size=max_factors,
    )
    terms, clauses = draw(factors), [_signed(draw, spins) for spins in draw(factors)]
    fields = draw(st.just(0.0) | _lists(STRENGTHS, n))
    return cme.Model(terms, draw(_lists(STRENGTHS, len(terms))), fields, clauses, n)


@st.composite
def trees(draw):
    n, terms, clauses = 1, [], []
    for _ in range(draw(st.integers(1, 4))):
        spins = [draw(st.integers(0, n - 1)), *range(n, n + draw(st.integers(1, 2)))]
        n = spins[-1] + 1
        if draw(st.booleans()):
            terms.append(spins)
        else:
            clauses.append(_signed(draw, spins))
    couplings = draw(_lists(STRENGTHS.filter(bool), len(terms)))
    return cme.Model(terms, couplings, draw(_lists(STRENGTHS, n)), clauses, n)


@st.composite
def setups(draw, kinds=("thermal", "thermal", "custom", "focused", "sis"), **sizes):
    """A model with a rule that fits it, of one of these kinds, and a start."""
    model = draw(models(**sizes))
    kind, n = draw(st.sampled_from(kinds)), model.n
    if kind == "focused":
        # The contradiction keeps the energy above 0.
        lines = np.sign(model.couplings) / 2
        clauses = [*map(list, model.clauses), [1], [-1]]
        model = cme.Model(model.terms, lines, clauses=clauses, n=n, offset=len(lines) / 2)
        rule = cme.FocusedMetropolis(draw(st.sampled_from([0.0, 0.4, 1.0])))
    elif kind == "sis":
        pairs = [term[:2] for term in model.terms]
        model, rule = cme.Model(pairs, np.abs(model.couplings), n=n), cme.SIS(0.8, 0.6)
    elif kind == "custom":
        rule = cme.CustomRate(lambda spin, field: 0.7 + 0.5 * math.sin(spin * field))
    else:
        rule = draw(THERMAL_RULES)
    if kind == "signs":
        model = cme.Model(model.terms, np.sign(model.couplings), model.fields, n=n)
    initial = np.broadcast_to(draw(MAGNETIZATIONS | _lists(MAGNETIZATIONS, n)), n)
    return Setup(model, rule, initial, draw(st.lists(st.integers(0, n - 1), max_size=2)))


def transformed(setup, places, signs):
    """The same system with spin i renamed places[i], and its value multiplied by signs[i]."""
    model, places, signs = setup.model, np.asarray(places), np.asarray(signs)
    terms = [np.array(term) for term in model.terms]
    clauses = [np.array(clause) for clause in model.clauses]
    back = np.argsort(places)
    image = cme.Model(
        [places[term] for term in terms],
        [J * signs[term].prod() for term, J in zip(terms, model.couplings, strict=True)],
        (model.fields * signs)[back],
        [np.sign(c) * signs[abs(c) - 1] * (places[abs(c) - 1] + 1) for c in clauses],
        model.n,
        offset=model.offset,
    )
    return Setup(image, setup.rule, (setup.initial * signs)[back], places[setup.pinned].tolist())


@st.composite
def covers(draw, **sizes):
    """Copies of a system, cross-wired at random, so that colour refinement merges them again."""
    base, copies = draw(setups(**sizes)), draw(st.integers(2, 3))
    model, n = base.model, base.model.n

    def lifted(spins):
        sheets = [draw(st.permutations(range(copies))) for _ in spins]
        return np.array(spins) + n * np.array(sheets).T

    cover = cme.Model(
        [row for term in model.terms for row in lifted(term)],
        np.repeat(model.couplings, copies),
        np.tile(model.fields, copies),
        [row * np.sign(c) for c in model.clauses for row in lifted(np.abs(c))],
        offset=copies * model.offset,
    )
    pinned = [spin + n * copy for spin in set(base.pinned) for copy in range(copies)]
    whole = Setup(cover, base.rule, np.tile(base.initial, copies), pinned)
    return transformed(whole, draw(st.permutations(range(cover.n))), np.ones(cover.n, int))
