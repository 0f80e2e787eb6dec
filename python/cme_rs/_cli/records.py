"""The flags that ask a run for more than its table, and the tables that they bring."""

import argparse
import dataclasses
from typing import Any

import numpy as np
import polars as pl

from cme_rs._cli import flags
from cme_rs._dynamics import local_table, result_file, run
from cme_rs._dynamics.result import Result
from cme_rs._dynamics.run import OF_SAMPLES, Wanted
from cme_rs._dynamics.state import KMC
from cme_rs._runtime import checks, memory
from cme_rs._runtime.checks import Floats

TWO_TIME_METHODS = (KMC, "exact")
TABLES = ("correlations", "per-replica", "best", "events", "averages")
# The bytes for a row of `per_replica`, with the copies made on its way to a file.
_ROW_BYTES = 100


def add_to(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("further observables").add_argument
    of_samples = parser.add_argument_group("observables of kmc alone").add_argument
    add(
        "--waiting-times",
        type=flags.numbers,
        metavar="TIMES",
        help="correlate each of these with the later --times, under kmc and exact",
    )
    of_samples(
        "--averages",
        type=float,
        metavar="SINCE",
        help="average over the --times from SINCE on, with errors: |m|, energy, susceptibilities, "
        "specific heat and Binder cumulant",
    )
    for name, meaning in run.FLAGS.items():
        flag = f"--{name.replace('_', '-')}"
        (of_samples if name in OF_SAMPLES else add)(flag, action="store_true", help=meaning)


def _needing_samples(options: flags.Options) -> list[str]:
    """The given flags that only kmc can serve."""
    names = [name for name in OF_SAMPLES if getattr(options, name)]
    names += [] if options.averages is None else ["averages"]
    return [f"--{name.replace('_', '-')}" for name in names]


def wanted_of(options: flags.Options, methods: list[str], times: Floats) -> Wanted:
    """What the flags ask for. At least one of the methods must be able to give each."""
    replicas, waits = run.replica_count(options.replicas), options.waiting_times
    if waits is not None:
        if not set(methods) & set(TWO_TIME_METHODS):
            raise ValueError(
                "a closure follows one time only; --waiting-times needs kmc or exact in --methods"
            )
        if max(checks.number_list("--waiting-times", waits, 0)) > times[-1]:
            raise ValueError(
                f"--waiting-times go past the last of --times, {times[-1]:g}; give later --times"
            )
    if KMC not in methods and (needing := _needing_samples(options)):
        raise ValueError(f"only kmc has replicas; for {needing[0]}, add it to --methods")
    if options.per_replica:
        memory.require(_ROW_BYTES * replicas * len(times), "--per-replica")
    if options.overlap and KMC in methods and replicas < 2:
        raise ValueError("--overlap multiplies independent replicas; give --replicas 2 or more")
    if options.averages is not None:
        if checks.number("--averages", options.averages, 0) > times[-1]:
            raise ValueError(
                f"--averages starts past the last of --times, {times[-1]:g}; give later --times"
            )
        if replicas < 2:
            raise ValueError("--averages takes its errors from replicas; give --replicas 16 or so")
    asked = {name: getattr(options, name) for name in run.FLAGS}
    return Wanted.of(times, False, waits, **asked)


def for_averages(wanted: Wanted, since: float | None) -> Wanted:
    """`wanted`, with `per_replica` switched on if averages are asked for, as they need it."""
    return wanted if since is None else dataclasses.replace(wanted, per_replica=True)


def recorded(wanted: Wanted) -> dict[str, Any]:
    """The requests to write to `run.json`. One that was not made is left out, not False.

    A run resumes only if its record is equal, so a new flag must not change existing records.
    """
    values = vars(wanted) | {"waiting_times": list(wanted.waiting_times or ())}
    return {name: value for name, value in values.items() if value}


def kept_tables(result: Result) -> dict[str, pl.DataFrame]:
    """The tables that a result has besides its main one, by the names of their files."""
    names = [name for name in (*result_file.TABLES, "events") if name != "table"]
    found = {name.replace("_", "-"): getattr(result, name) for name in names}
    return {name: table for name, table in found.items() if table is not None}


def tables_of(result: Result, since: float | None) -> dict[str, pl.DataFrame]:
    """Those of `TABLES` that a result has. `since` is that of the averages."""
    found = kept_tables(result)
    if result.per_replica is not None and result.best is not None:
        time = result.per_replica["time"].to_numpy()[[run.lowest_row(result.per_replica)]]
        spins: Any = result.best[None].astype(np.int8)
        found["best"] = local_table.build(time, result.labels, {"spin": spins})
    if result.per_replica is not None and since is not None:
        found["averages"] = result.averages(since)
    return found
