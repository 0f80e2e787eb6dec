"""The engines of the rules that flip spins."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from cme_rs import _core
from cme_rs._dynamics import run
from cme_rs._dynamics.result import Result
from cme_rs._dynamics.rules import Rule
from cme_rs._dynamics.run import TOLERANCE, Setup, Wanted
from cme_rs._dynamics.state import KMC, State, restore
from cme_rs._models.model import Model
from cme_rs._models.starts import Configurations, Independent
from cme_rs._runtime import seeds
from cme_rs._runtime.checks import Floats
from cme_rs._runtime.job import Job

METHODS = run.METHODS
# What the core gives for each replica and time.
_PER_REPLICA = ("magnetization", "energy", "persistence")


def check(model: Model, rule: Rule | None, methods: list[str], tol: float, job: Job) -> None:
    if rule is not None:
        rule._native(model, job).rule.check(model._core)
    for method in methods:
        if method != KMC:
            run.tolerance(tol)
            _core.check_closure(model._core, method, Job(method, job.threads, model._labels or ()))


def integrate(
    setup: Setup,
    wanted: Wanted,
    tol: float = TOLERANCE,
    symmetry: bool = True,
    threshold: float | None = None,
    solver: _core.Solver | None = None,
) -> Result:
    """`solve`; or with a `threshold` on max |dp/dt|, one row at a fixed point or the last time.

    A `solver` that made the initial state keeps its equations, and only changes their rule.
    """
    model, rule, start, method = setup.model, setup.rule, setup.start, setup.parameters["method"]
    if isinstance(start, Configurations):
        raise ValueError(
            "initial has a row for each replica, which only simulate takes; pass one row, or the "
            "mean of the rows for independent spins"
        )
    if wanted.waiting_times is not None and method != "exact":
        raise ValueError(
            f"method {method!r} follows one time only, so it takes no waiting_times; two-time "
            "correlations come from simulate (kmc) and from method 'exact'"
        )
    request = {
        "method": method,
        "times": setup.times,
        "threshold": threshold,
        "tolerance": (tol := run.tolerance(tol)),
        "inherited_error": start._error if isinstance(start, State) else 0.0,
        "symmetry": bool(symmetry),
        "local": wanted.local,
        "on_gpu": "device" in setup.parameters,
    }
    if method == "exact" and isinstance(start, State) and start.model is not model:
        # The joint law of all spins does not refer to factors, so it fits any model of its size.
        start = restore(model, start._record(), start._arrays())
    assert isinstance(start, State | Independent)
    initial = start._native if isinstance(start, State) else start.values
    assert not isinstance(initial, _core.Replicas)
    with setup.job as job:
        found = (solver or _core.Solver(False)).solve(*setup.dynamics(), initial, request, job)
    waits = wanted.waiting_times
    correlations = None if waits is None else exact_correlations(setup, waits, tol)
    rows = setup.times if threshold is None else np.array([found["time"]])
    means = {name: found.pop(name) for name in ("magnetization", "energy", "overlap")}
    if not wanted.overlap:
        del means["overlap"]
    values, ended = found.pop("local"), found["time"] if found["solved"] else np.inf
    state = State(model, method, found.pop("state"))
    state._error, counts = found.pop("last_error"), dict(found.pop("counts"))
    return Result(
        table=run.table({"time": rows}, run.observables(rule, means), {}),
        state=state,
        parameters=setup.parameters | {"tol": tol, "symmetry": bool(symmetry), **counts},
        local=values.reshape(len(rows), model.n) if wanted.local else None,
        solution_times=np.array([ended]) if rule._is_search and method != "exact" else None,
        correlations=correlations,
        _details=found,
    )


def exact_correlations(setup: Setup, waiting_times: tuple[float, ...], tol: float) -> pl.DataFrame:
    """The two-time correlations, from the full master equation.

    That equation is linear. So it can evolve `s_i P(s)` from the waiting time on, as it does the
    probabilities `P(s)`, and the mean of `s_i` under the outcome is spin i's correlation.
    """
    model, local, rows = setup.model, Wanted(local=True), [np.empty(0)]
    for wait in waiting_times:
        law = integrate(setup._replace(times=np.array([wait])), Wanted(), tol).state._arrays()
        later = setup._replace(
            rule=setup.rule._shifted(wait), times=setup.times[setup.times >= wait] - wait
        )
        total = np.zeros(len(later.times))
        for spin in range(model.n):
            signed = (law["tables"].reshape(-1, 2, 2**spin) * [[1], [-1]]).ravel()
            start = restore(model, {"method": "exact"}, law | {"tables": signed})
            found = integrate(later._replace(start=start), local, tol).local
            assert found is not None
            total += found[:, spin]
        rows.append(total / max(model.n, 1))
    keys = run.time_pairs(waiting_times, setup.times)
    return run.table(keys, {"correlation": np.concatenate(rows)}, {})


def sample(
    setup: Setup,
    wanted: Wanted,
    replicas: int | None = None,
    seed: int | None = None,
    *,
    sampler: _core.Sampler | None = None,
    past: Sequence[_core.Replicas] | None = None,
    changed: State | None = None,
    groups: int | None = None,
    engine: str = "automatic",
) -> Result:
    """`simulate`, with what protocols, checkpoints and tests need besides.

    Args:
        sampler: One from an earlier run on the same model, whose layouts it keeps.
        past: For a run that carries on, the `_snapshots` of the one before: the replicas at the
            waiting times that have passed, which are negative or 0 here. Unless this is None,
            the result keeps its own `_snapshots` and `_changed`.
        changed: For the persistence of a run that carries on, the `_changed` of the one before.
        groups: The fewest independent groups, in place of the usual number.
        engine: The name of a KMC engine to force, wherever it can run the model.
    """
    model, rule, times, waits = setup.model, setup.rule, setup.times, wanted.waiting_times
    if wanted.events:
        require_events(model, rule)
    initial, count = _start(setup, replicas)
    seed = seeds.resolve(seed)
    key = setup.key(seed)
    request = {
        "times": times,
        "replicas": count,
        "key": key,
        "wanted": vars(wanted),
        "overlap": wanted.overlap,
        "past": past or [],
        "waiting_times": (waits or ())[len(past or ()) :],
        "changed": None if changed is None else changed._native,
        "groups": groups,
        "engine": engine,
    }
    with setup.job as job:
        found = (sampler or _core.Sampler()).simulate(*setup.dynamics(), initial, request, job)
    names = ["magnetization", "energy"]
    names += [name for name in ("overlap", "persistence") if getattr(wanted, name)]
    means = run.observables(rule, {name: found[name][0] for name in names})
    errors = run.observables(rule, {name: found[name][1] for name in names}, are_errors=True)
    correlations = None
    if waits is not None:
        mean, error = ({"correlation": part} for part in found["correlations"])
        correlations = run.table(run.time_pairs(waits, times), mean, error)
    state, shape = State(model, KMC, found["state"], key.hex()), (len(times), model.n)
    has_errors = wanted.local and found["state"].groups > 1
    keeps_marks = wanted.persistence and past is not None
    return Result(
        table=run.table({"time": times}, means, errors),
        state=state,
        parameters=setup.parameters | {"replicas": count, "seed": seed},
        local=found["local"][0].reshape(shape) if wanted.local else None,
        local_stderr=found["local"][1].reshape(shape) if has_errors else None,
        solution_times=found["solved_at"] if len(found["solved_at"]) else None,
        correlations=correlations,
        per_replica=_per_replica(setup, wanted, count, found["per_replica"])
        if wanted.per_replica
        else None,
        best=np.where(found["best"], np.int8(-1), np.int8(1)) if wanted.per_replica else None,
        **run.histories(setup, wanted, count, found),
        _changed=State(model, KMC, found["changed"]) if keeps_marks else None,
        _snapshots=() if past is None else tuple(found["snapshots"]),
        _details={name: found[name] for name in ("layouts", "engine")},
    )


def require_events(model: Model, rule: Rule) -> None:
    """Refuse a run whose jumps cannot each be traced to at most one neighbour."""
    if not rule._states:
        raise ValueError(
            f"events are for SIS and every Contagion, not for {type(rule).__name__}; ask for "
            "configurations at close times, or for persistence"
        )
    if not rule._states.columns and (np.diff(model._core.starts()) != 2).any():
        raise ValueError(
            "events name the one neighbour behind each infection, so they need a model of pairs, "
            "and this one has larger groups; ask for configurations at close times"
        )


def _start(setup: Setup, replicas: int | None) -> tuple[Any, int]:
    """The start as the core takes it, and the number of replicas."""
    start = setup.start
    if isinstance(start, State):
        assert isinstance(start._native, _core.Replicas)
        return start._native, run.replica_count(replicas, start._native.count)
    if isinstance(start, Configurations):
        return start.down.ravel(), run.replica_count(replicas, len(start.down))
    assert isinstance(start, Independent)
    return start.values, run.replica_count(replicas)


def _per_replica(setup: Setup, wanted: Wanted, count: int, values: Floats) -> pl.DataFrame:
    columns = dict(zip(_PER_REPLICA, values.reshape(-1, len(_PER_REPLICA)).T, strict=True))
    if not wanted.persistence:
        del columns["persistence"]
    keys = run.replica_times(count, setup.times)
    return run.table(keys, run.observables(setup.rule, columns), {})
