"""Small random systems under every rule, and changes to them that must leave the answers alone."""

import itertools
import math
from dataclasses import dataclass, replace

import cme_rs as cme
import numpy as np
from helpers import start_at
from hypothesis import Phase, settings
from hypothesis import strategies as st

THERMAL = ("Glauber", "Metropolis")
# The rates of each epidemic. `infection` and `warning` are multiplied by the weights.
EPIDEMICS = {
    "SIS": ("infection", "recovery"),
    "SIR": ("infection", "recovery"),
    "SEIR": ("infection", "onset", "recovery"),
    "SIRS": ("infection", "recovery", "waning"),
    "Contagion": ("infection", "warning", "recovery"),
}
RULES = (*THERMAL, "CustomRate", "FocusedMetropolis", *EPIDEMICS)
INDUCED = ("infection", "warning")
RATES = ("rate", "onset", "recovery", "waning", *INDUCED)
ENERGIES = ("temperature", "field")

# A whole system is made from one seed, so that even the first few examples are far from trivial.
SEEDS = st.integers(0, 2**32)


def examples(count):
    """Settings for so many examples. A smaller seed is no simpler, so failures are not shrunk."""
    return settings(
        max_examples=count, phases=[Phase.explicit, Phase.generate], report_multiple_bugs=False
    )


def powers_of_ten(low, high):
    """Numbers on a log scale from `10**low` to `10**high`, and often those two themselves."""
    exponents = st.sampled_from([high, low]) | st.integers(3 * low, 3 * high).map(lambda k: k / 3)
    return exponents.map(lambda exponent: 10.0**exponent)


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(math.log(low), math.log(high), size))


@dataclass(frozen=True)
class System:
    """All that defines a run, in a form that is easy to change."""

    kind: str
    # The rule's numbers by name: floats, schedules, or arrays with a rate for each node.
    numbers: dict
    terms: list
    couplings: np.ndarray
    fields: np.ndarray
    clauses: list
    directed: bool
    # Magnetizations, or under a `Contagion` a row of chances for each node.
    start: np.ndarray
    pinned: np.ndarray
    times: np.ndarray
    # Where the nodes of the original system now are, with a row for each copy of it.
    places: np.ndarray
    # What the original energy per spin has been multiplied by, or NaN if it is now another.
    energy_factor: float = 1.0

    @property
    def n(self):
        return len(self.start)

    @property
    def has_spins(self):
        return self.start.ndim == 1

    def arguments(self):
        """The model, rule and times, which every method takes first."""
        # Focused search needs an energy that counts the violated XOR lines.
        offset = len(self.terms) / 2 if self.kind == "FocusedMetropolis" else 0
        parts = self.terms, self.couplings, self.fields, self.clauses
        model = cme.Model(*parts, offset=offset, directed=self.directed)
        return model, _rule(self.kind, self.numbers), self.times

    def keywords(self):
        return {
            "initial": start_at(_rule(self.kind, self.numbers), self.start),
            "pinned": self.pinned,
        }


def _rule(kind, numbers):
    if kind == "CustomRate":

        def rate(spin, field, degree):
            bias = math.tanh(spin * field / numbers["temperature"])
            return numbers["rate"] * (1.1 - bias) / (1 + degree)

        return cme.CustomRate(rate, with_degree=True)
    if kind == "Contagion":
        spontaneous = {("I", "S"): numbers["recovery"]}
        induced = {("S", "I", "I"): numbers["infection"], ("I", "A", "A"): numbers["warning"]}
        return cme.Contagion(["S", "I", "A"], spontaneous, induced)
    return getattr(cme, kind)(**numbers)


def random_system(kind, seed):
    """Four nodes, whose rates and output times are all within a few tens of 1."""
    rng, n = np.random.default_rng([seed, RULES.index(kind)]), 4
    is_search, is_contagion = kind == "FocusedMetropolis", kind in EPIDEMICS and kind != "SIS"
    directed = not is_search and bool(rng.random() < 0.2)
    pairs = list((itertools.permutations if directed else itertools.combinations)(range(n), 2))
    terms = [pairs[k] for k in rng.permutation(len(pairs))[: rng.integers(2, 5)]]
    if not directed and not is_contagion and rng.random() < 0.5:
        terms.append((0, 1, 3))

    # Couplings of one size and real ones take different paths through the closures and KMC.
    is_real = not is_search and rng.random() < 0.6
    couplings = log_uniform(rng, 0.1, 2, len(terms)) if is_real else np.full(len(terms), 0.5)
    fields, clauses = np.zeros(n), []
    if kind not in EPIDEMICS:
        couplings *= rng.choice([-1, 1], len(terms))
        fields = is_real * rng.choice([-1, 0, 1], n) * log_uniform(rng, 0.01, 1, n)
    if is_search:
        # The contradiction keeps the energy above 0.
        clauses = [(1, -2, 3), (-3, 4), (2,), (-2,)]

    if is_contagion:
        start = rng.dirichlet(np.ones(4 if kind == "SEIR" else 3), n)
    else:
        start = rng.choice([-1, -0.6, 0.3, 1], n)
        start[terms[0][0]] = 1
    times = log_uniform(rng, 0.5, 2) * np.array([0.3, 1])
    numbers = _random_numbers(kind, rng, n, times[-1])
    pinned, places = rng.random(n) < 0.1, np.arange(n)[None]
    return System(
        kind, numbers, terms, couplings, fields, clauses, directed, start, pinned, times, places
    )


def _random_numbers(kind, rng, n, end):
    has_schedules = kind != "CustomRate" and rng.random() < 0.6

    def number(low, high, may_differ=False):
        if has_schedules and rng.random() < 0.7:
            # Two ramps with a jump between them. The second may outlast the run.
            knots = end * np.array([0, 1, 1, 3]) * rng.uniform(0.2, 0.9)
            return cme.Schedule(knots, log_uniform(rng, low, high, 4) * (rng.random(4) > 0.15))
        if may_differ and rng.random() < 0.4:
            return log_uniform(rng, low, high, n)
        return float(log_uniform(rng, low, high))

    if kind in EPIDEMICS:
        return {name: number(0.2, 3, may_differ=True) for name in EPIDEMICS[kind]}
    if kind == "FocusedMetropolis":
        return {"eta": number(0.05, 1)}
    if kind == "CustomRate":
        return {"temperature": number(0.2, 5), "rate": number(0.5, 3)}
    return {
        "temperature": number(0.2, 5) if rng.random() < 0.85 else 0.0,
        "rate": number(0.3, 3, may_differ=True),
        "field": number(0.05, 2) if rng.random() < 0.5 else 0.0,
    }


def evened(system):
    """Without directions, and with couplings of one size, as the engine `counted` needs."""
    signs = dict(zip(map(frozenset, system.terms), np.sign(system.couplings), strict=True))
    terms, couplings = list(map(sorted, signs)), np.array(list(signs.values())) / 2
    return replace(system, terms=terms, couplings=couplings, directed=False)


def repeated(system, count):
    """So many copies, side by side."""
    shifts = system.n * np.arange(count)
    assert count == 1 or not system.clauses
    return replace(
        system,
        numbers=_with_node_rates(system, lambda rates: np.tile(rates, count)),
        terms=[tuple(node + shift for node in term) for shift in shifts for term in system.terms],
        couplings=np.tile(system.couplings, count),
        fields=np.tile(system.fields, count),
        start=np.concatenate([system.start] * count),
        pinned=np.tile(system.pinned, count),
        places=system.places + shifts[:, None],
    )


def _with_node_rates(system, change):
    return {
        name: change(value) if isinstance(value, np.ndarray) else value
        for name, value in system.numbers.items()
    }


def with_another_future(system, delay, size):
    """The same until `delay` after the last output time. Then every number ramps towards `size`."""
    end, numbers = system.times[-1] + delay, dict(system.numbers)
    for name, value in system.numbers.items():
        if isinstance(value, np.ndarray):
            continue
        old = value if isinstance(value, cme.Schedule) else cme.Schedule([0], [value])
        kept = [knot for knot in zip(old.times, old.values, strict=True) if knot[0] < end]
        last = min(size, 1) if name == "eta" else size
        knots = [*kept, (end, float(old(end))), (end + delay, last)]
        numbers[name] = cme.Schedule(*zip(*knots, strict=True))
    return replace(system, numbers=numbers)


def in_other_units(system, time=1.0, energy=1.0):
    """Times multiplied by `time`, and energies or weights by `energy`."""
    numbers = {}
    for name, value in system.numbers.items():
        factor = energy if name in ENERGIES else 1 / time
        if name in INDUCED:
            factor /= energy
        if isinstance(value, cme.Schedule):
            numbers[name] = cme.Schedule(
                time * np.array(value.times), factor * np.array(value.values)
            )
        else:
            numbers[name] = factor * value
    return replace(
        system,
        numbers=numbers,
        couplings=energy * system.couplings,
        fields=energy * system.fields,
        times=time * system.times,
        energy_factor=energy * system.energy_factor,
    )


def permuted(system, seed):
    """The nodes renumbered, and the terms listed in another order."""
    rng = np.random.default_rng(seed)
    new, order = rng.permutation(system.n), rng.permutation(len(system.terms))
    old = np.argsort(new)
    return replace(
        system,
        numbers=_with_node_rates(system, lambda rates: rates[old]),
        terms=[new[list(system.terms[k])] for k in order],
        couplings=system.couplings[order],
        fields=system.fields[old],
        clauses=[np.sign(clause) * (new[np.abs(clause) - 1] + 1) for clause in system.clauses],
        start=system.start[old],
        pinned=system.pinned[old],
        places=new[system.places],
    )


def beside_a_pair(system, coupling, active, **rates):
    """With two more nodes, joined to each other alone.

    Args:
        active: Whether the first starts up or infected. The second never does.
        rates: The pair's own rates, by name. Those that the system has on a schedule are shared.
    """
    n, numbers = system.n, _with_node_rates(system, lambda own: np.r_[own, 1.0, 1.0])
    for name, rate in rates.items():
        if name in numbers and not isinstance(numbers[name], cme.Schedule):
            numbers[name] = np.r_[np.resize(system.numbers[name], n), rate, rate]
    if system.has_spins:
        start = np.array([1.0 if active else -1.0, -1.0])
    else:
        infected = 2 if system.kind == "SEIR" else 1
        start = np.eye(system.start.shape[1])[[infected if active else 0, 0]]
    joints = [(n, n + 1), (n + 1, n)] if system.directed else [(n, n + 1)]
    return replace(
        system,
        numbers=numbers,
        terms=[*system.terms, *joints],
        couplings=np.r_[system.couplings, np.full(len(joints), coupling)],
        fields=np.r_[system.fields, 0, 0],
        start=np.concatenate([system.start, start]),
        pinned=np.r_[system.pinned, False, False],
        energy_factor=math.nan,
    )


def without_schedules(system):
    """Each number held at the value that it has at the last output time."""
    numbers = {
        name: float(value(system.times[-1])) if isinstance(value, cme.Schedule) else value
        for name, value in system.numbers.items()
    }
    return replace(system, numbers=numbers)


def with_a_harmless_contact(system, weight, active):
    """An epidemic without schedules, in which a new node meets the last node of every copy.

    Nothing can infect it. If it starts infected, it recovers far too soon to pass that on.
    """
    larger = beside_a_pair(system, 1.0, active, infection=0.0, recovery=1e9 * weight)
    contacts = system.places[:, -1]
    return replace(
        larger,
        terms=[*larger.terms, *((system.n, node) for node in contacts)],
        couplings=np.r_[larger.couplings, np.full(len(contacts), weight)],
    )
