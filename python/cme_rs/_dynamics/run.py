"""What `solve` and `simulate` share: their checked arguments, their tables and their memory."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from cme_rs import _core
from cme_rs._dynamics import devices, rules
from cme_rs._dynamics.rules import Rule
from cme_rs._dynamics.start import Checked, Initial, read_start
from cme_rs._dynamics.state import KMC, State
from cme_rs._models.model import Model, checked_model
from cme_rs._models.starts import Pinned
from cme_rs._runtime import checks, limits, seeds
from cme_rs._runtime.checks import Floats
from cme_rs._runtime.job import Job
from cme_rs._runtime.memory import require
from cme_rs._runtime.warnings import warn

METHODS = tuple(_core.methods())
TOLERANCE = 1e-5
REPLICAS = 1024
# What can be recorded of single replicas, and so by `simulate` alone.
OF_SAMPLES = ("per_replica", "configurations", "persistence", "events")


@dataclass(frozen=True)
class Wanted:
    """What a run is to record besides its table."""

    local: bool = False
    overlap: bool = False
    per_replica: bool = False
    configurations: bool = False
    persistence: bool = False
    events: bool = False
    # Ascending, and none after the last output time.
    waiting_times: tuple[float, ...] | None = None

    @classmethod
    def of(
        cls,
        times: ArrayLike,
        local: object = False,
        waiting_times: ArrayLike | None = None,
        **flags: object,
    ) -> "Wanted":
        """From a user's arguments."""
        flags["local"] = local
        checked: dict[str, Any] = {name: checks.flag(name, flag) for name, flag in flags.items()}
        if waiting_times is None:
            return cls(**checked)
        waits = sorted(set(checks.number_list("waiting_times", waiting_times, 0)))
        end = checks.times(times)[-1]
        require(32 * len(waits) * len(checks.times(times)), "a table of these correlations")
        if waits[-1] > end:
            warn(f"waiting_times past the last of times, {end:g}, give no correlations")
        return cls(**checked, waiting_times=tuple(x for x in waits if x <= end))


class Setup(NamedTuple):
    """The checked arguments of one run."""

    model: Model
    rule: Rule
    times: Floats
    start: Checked
    pinned: NDArray[np.bool_]
    job: Job
    parameters: dict[str, Any]

    @classmethod
    def of(
        cls,
        model: Model,
        rule: Rule,
        times: ArrayLike,
        method: str,
        initial: Initial,
        pinned: Pinned,
        threads: int | None,
        device: str = devices.CPU,
    ) -> "Setup":
        start, mask = read_start(checked_model(model), rules.checked(rule), initial, pinned)
        if isinstance(start, State):
            start._require(model, method)
        parameters = {
            "method": method,
            "rule": rule._record(),
            "model": {"n": model.n, **model._origin},
            "initial": "state" if isinstance(start, State) else start.record(),
            "pinned": np.flatnonzero(mask).tolist(),
            "version": _core.VERSION,
        }
        job = Job(method, threads, model._labels or ())
        if method != KMC:
            devices.check(device, model, rule, [method], job)
            parameters |= devices.recorded(device)
        return cls(model, rule, checks.times(times), start, mask, job, parameters)

    def key(self, seed: int) -> bytes:
        """The key of KMC's random streams. A run that carries on gets new ones from any seed."""
        return seeds.key(seed, KMC, self.start._history if isinstance(self.start, State) else "")

    def dynamics(self) -> tuple[_core.Model, _core.Rule, Floats]:
        """The model, the rule, and each spin's rate factors when up and down (empty if all 1)."""
        rule, sides = self.rule._native(self.model, self.job)
        if all(side is None for side in sides) and not self.pinned.any():
            return self.model._core, rule, np.empty(0)
        speeds = [np.where(self.pinned, 0.0, 1.0 if side is None else side) for side in sides]
        return self.model._core, rule, np.stack(speeds, axis=1).ravel()


def observables(
    rule: Rule, values: dict[str, Floats], are_errors: bool = False
) -> dict[str, Floats]:
    """The columns of a table in their order, from the core's values or their standard errors."""
    columns = {name: values[name] for name in ("magnetization", "energy")}
    if rule._up_column:
        # The share of spins that are +1 is (1 + m) / 2, so its error is half that of m.
        m = values["magnetization"]
        columns[rule._up_column] = m / 2 if are_errors else (1 + m) / 2
    return columns | values


def table(
    keys: dict[str, Any], means: dict[str, Floats], errors: dict[str, Floats]
) -> pl.DataFrame:
    """With a `_stderr` column for each of `errors`, which is null where that is empty."""
    height = len(next(iter(keys.values())))
    stderr = {
        f"{name}_stderr": error if len(error) else pl.Series([None] * height, dtype=pl.Float64)
        for name, error in errors.items()
    }
    return pl.DataFrame(keys | means | stderr)


def time_pairs(waiting_times: tuple[float, ...], times: Floats) -> dict[str, Floats]:
    """The first two columns of a table of correlations."""
    waits, later = np.nonzero(np.array(waiting_times)[:, None] <= times)
    return {"waiting_time": np.array(waiting_times, float)[waits], "time": times[later]}


def replica_times(count: int, times: Floats) -> dict[str, Any]:
    """The first two columns of `per_replica`."""
    return {"replica": np.arange(count).repeat(len(times)), "time": np.tile(times, count)}


def require_configurations(spins: int, replicas: int, times: int) -> None:
    # The core gives a byte for each, and the result has four.
    require(5 * spins * replicas * times, "keeping the configurations")


def histories(setup: Setup, wanted: Wanted, count: int, found: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `Result` for the configurations and the events that the core has `found`."""
    shape = (len(setup.times), count, setup.model.n)
    return {
        "configurations": found["configurations"].reshape(shape) if wanted.configurations else None,
        "_events": found["events"] if wanted.events else None,
    }


def memory(
    model: Model, method: str, replicas: int | None, threads: int | None, tol: float
) -> float:
    """The bytes that Glauber dynamics needs without symmetry. Refuses a method past its limits."""
    job = Job(method, threads, checked_model(model)._labels or ())
    if method != KMC:
        return _core.closure_memory(model._core, method, tolerance(tol), job)
    rule = rules.Glauber(1.0)._native(model, job).rule
    return _core.kmc_memory(model._core, rule, replica_count(replicas), job)


def tolerance(tol: float) -> float:
    return checks.number("tol", tol, 1e-12, 0.1)


def replica_count(replicas: int | None, held: int | None = None) -> int:
    """`held` is the number of replicas in `initial`, if it has any."""
    count = (held or REPLICAS) if replicas is None else replicas
    count = checks.integer("replicas", count, 1, limits.MAX_REPLICAS)
    if held not in (None, count):
        raise ValueError(f"replicas is {count}, but initial holds {held}; leave replicas out")
    return count
