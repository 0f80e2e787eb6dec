"""Small tools that several test modules use."""

import itertools
import json
import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import cme_rs as cme
import numpy as np
from cme_rs._dynamics.engines import sample as sample_with
from cme_rs._dynamics.run import Setup, Wanted

TESTS = Path(__file__).parent
REFERENCE = TESTS / "reference"
SYSTEMS = json.loads((REFERENCE / "small-systems.json").read_text())
PROCESSES = json.loads((REFERENCE / "processes.json").read_text())
CLOSURES = ("cme", "pair", "star")
METHODS = (*CLOSURES, "exact")
ENGINES = (
    "automatic",
    "packed",
    "floats",
    "counted",
    "harris",
    "spreading",
    "cached",
    "focused",
    "rejection-free",
)


def engines(model, rule):
    """The engines of KMC that take this system. `test_engines.py` holds the core to it.

    `packed` also needs more replicas than groups, and so over 16 and over 16,384 / n, without a
    start for each. It and `counted` refuse a model whose tables of rates would be too large.
    """
    if isinstance(rule, cme.Contagion):
        return ["automatic"]
    if isinstance(rule, cme.FocusedMetropolis):
        return ["automatic", "focused", "rejection-free"]
    if isinstance(rule, cme.SIS):
        return ["automatic", "packed", "harris", "spreading", "rejection-free"]
    found = ["automatic", "packed", "cached", "rejection-free"]
    if isinstance(rule, cme.Glauber | cme.Metropolis):
        found.append("floats")
    terms = zip(model.terms, np.abs(model.couplings), strict=True)
    sizes = {(spin, size) for term, size in terms for spin in term}
    has_one_size_at_each_spin = len(sizes) == len(dict(sizes))
    if has_one_size_at_each_spin and not model.directed and not len(model.clauses):
        found.append("counted")
    return found


def with_each_engine(systems):
    """Each name of a `(model, rule, ...)` with each engine that takes it. None may go without."""
    cases = [(name, engine) for name in systems for engine in engines(*systems[name][:2])]
    assert {engine for _, engine in cases} == set(ENGINES)
    return cases


def start_at(rule, magnetizations):
    """`initial` for these magnetizations, which SIS takes only as chances."""
    if isinstance(rule, cme.SIS) and not isinstance(magnetizations, cme.State):
        return {"I": (1 + np.asarray(magnetizations, float)) / 2}
    return magnetizations


def system(name):
    """The model, rule, times and further arguments of a reference system."""
    entry = (SYSTEMS | PROCESSES)[name]
    keys = ("terms", "couplings", "fields", "clauses", "n", "directed")
    model = cme.Model(**{key: entry[key] for key in keys if key in entry})
    arguments = dict(entry["rule"])
    make = noisy_voter if (kind := arguments.pop("name")) == "NoisyVoter" else getattr(cme, kind)
    for kind in {"spontaneous", "induced"} & arguments.keys():
        arguments[kind] = {tuple(jump): number(rate) for *jump, rate in arguments[kind]}
    rule = make(**{key: number(value) for key, value in arguments.items()})
    rest = {
        "initial": start_at(rule, entry["initial"]),
        "pinned": entry.get("pinned"),
        "local": True,
    }
    return model, rule, entry["times"], rest


def number(value):
    """A number of a reference rule, which may be a schedule."""
    return cme.Schedule(**value) if isinstance(value, dict) and "times" in value else value


def noisy_voter(noise):
    def rate(spin, field, degree):
        return noise + (1 - spin * field / max(degree, 1)) / 2

    return cme.CustomRate(rate, with_degree=True)


def sample(
    model, rule, times, replicas, seed, initial=None, pinned=None, local=False, *, engine, **wanted
):
    """`simulate` with one engine alone."""
    setup, wanted = (
        Setup.of(model, rule, times, "kmc", initial, pinned, None),
        Wanted.of(times, local, **wanted),
    )
    found = sample_with(setup, wanted, replicas, seed, engine=engine)
    assert engine == "automatic" or found._details["engine"] == engine
    return found


def copies(model, rule, count):
    """So many copies of a system, side by side."""
    starts = model.n * np.arange(count)
    whole = cme.Model(
        [np.add(term, start) for start in starts for term in model.terms],
        np.tile(model.couplings, count),
        np.tile(model.fields, count),
        [c + np.sign(c) * start for start in starts for c in model.clauses],
        offset=model.offset * count,
        directed=model.directed,
    )
    each = {k: v * count if isinstance(v, tuple) else v for k, v in rule._arguments().items()}
    return whole, type(rule)(**each)


def configurations(n):
    return np.array(list(itertools.product([1, -1], repeat=n))).reshape(2**n, n)


def energies(model):
    return np.array([model.energy(spins) for spins in configurations(model.n)])


def gibbs(model, temperature):
    """The Boltzmann law, with an axis for each spin."""
    weights = np.exp(-(energies(model) - energies(model).min()) / temperature)
    return (weights / weights.sum()).reshape((2,) * model.n)


def close(actual, expected, tolerance):
    np.testing.assert_allclose(np.asarray(actual), np.asarray(expected), rtol=0, atol=tolerance)


def python(code, **environment):
    """What a fresh interpreter prints. It must succeed."""
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=120, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


def agrees(sample, name, expected, bias=1e-5):
    """A column of a sampled table is within its errors of the truth."""
    values, errors = sample[name].to_numpy(), sample[f"{name}_stderr"].to_numpy()
    np.testing.assert_array_less(np.abs(values - np.asarray(expected)), 4.5 * errors + bias)
