"""`cme sweep`: a grid of sizes, of the rule's numbers and of seeds, into tables and plots."""

import collections
from pathlib import Path
from typing import Any

import polars as pl

from cme_rs._cli import flags, model_flags, output, records, rule_flags, spin_flags
from cme_rs._cli.sweep import point, solutions, summary
from cme_rs._cli.sweep.plan import Plan
from cme_rs._cli.sweep.point import CURVES, Columns
from cme_rs._output import atomic, tables
from cme_rs._runtime import progress
from cme_rs._runtime.warnings import warn
from cme_rs._sweeps import sweep


def add_to(commands: Any) -> None:
    parser = commands.add_parser(
        "sweep",
        help="run a grid of sizes, temperatures and seeds, here or on a cluster",
        description="Run a grid into DIR/sweep.parquet, and draw it in DIR/sweep.png. Give --n, "
        "--alpha, or any number of the rule, as 1.5,2,3 or START:STOP:COUNT, and several lattices "
        "as --shape 8x8,16x16. Focused search also writes the fraction solved and the median time "
        "to a solution to DIR/solutions.parquet. With the same --out, the same command resumes a "
        "sweep that was stopped.",
    )
    model_flags.add_model(parser, is_swept=True)
    rule_flags.add_to(parser, is_swept=True)
    flags.add_times_and_methods(parser, "kmc")
    spin_flags.add_to(parser)
    records.add_to(parser)
    add = (group := parser.add_argument_group("sweep")).add_argument
    add(
        "--seeds",
        type=int,
        default=1,
        help="repeats; each has its own kmc and, without --model-seed, its own random model",
    )
    add("--out", type=Path, metavar="DIR", help="default: a new folder cme-sweep, cme-sweep-2, ...")
    flags.add_store(group)
    parser.set_defaults(command=_sweep)


def _sweep(options: flags.Options) -> None:
    plan = Plan.of(options)
    with output.folder(options.out, "cme-sweep") as out:
        store, paths = out / "points", {name: out / name for name in plan.files()}
        if not store.exists():
            output.refuse_to_overwrite(paths.values(), "move it away")
        print(*map(output.one_line, plan.description), sep="\n", flush=True)
        found = _tables(plan, store, options)
        if (curves_path := paths[f"{CURVES}.parquet"]).exists():
            print(output.one_line(f"The tables get this grid; all points are kept in {store}"))
        # Remove a file that this sweep does not write, or an earlier one's would pass for its own.
        for path in paths.values():
            if path.suffix == ".parquet" and path.stem in found:
                tables.write(found[path.stem], path)
            else:
                atomic.discard(path)
        shown = (name for name in (CURVES, "averages", "solutions") if name in found)
        _report(plan, {name: tables.columns(found[name]) for name in shown}, out)
    if failures := [failure for failure in found[CURVES]["failure"] if failure]:
        raise ValueError(
            f"{len(failures)} points failed, and {curves_path} has the rest: {failures[0]}"
        )
    others = [name for name, path in paths.items() if path.exists() and path != curves_path]
    rows = found[CURVES].height
    print(output.one_line(f"Wrote {rows} rows to {curves_path}, beside {', '.join(others)}"))


def _tables(plan: Plan, store: Path, options: flags.Options) -> dict[str, pl.DataFrame]:
    """Run the sweep, and give its tables by the names of their files."""
    parts: dict[str, dict[int, Columns]] = collections.defaultdict(dict)
    with flags.executor_of(options) as executor, progress.also_in_logs():
        where = store, options.stale, executor, options.threads
        arguments = point._point, plan.grid, options.seeds, plan.settings, *where
        for index, values, outcome in sweep.outcomes(*arguments):
            size = {"n": plan.spins[values["shape"]]} if "shape" in values else {}
            keys = {name: (values | size)[name] for name in [*plan.keys, "seed"]}
            if isinstance(outcome, BaseException):
                parts[CURVES][index] = sweep.rows(keys, outcome)
                continue
            for name, rows in point.split(outcome):
                parts[name][index] = sweep.rows(keys, rows)
    found = {name: sweep.stacked(own, name == CURVES) for name, own in parts.items()}
    if (times := found.pop("solution times", None)) is not None:
        found["solutions"] = tables.stack([solutions.by_point(tables.columns(times), plan.keys)])
    return found


def _report(plan: Plan, found: dict[str, Columns], out: Path) -> None:
    curves, keys, x = found[CURVES], plan.keys, plan.abscissa
    ran = [row for row, failure in enumerate(curves["failure"]) if failure is None]
    if not ran:
        return
    end = max(curves["time"][row] for row in ran)
    last = summary.over_seeds(curves, keys, [row for row in ran if curves["time"][row] == end])
    title, moment = plan.description[-1], f"At t = {end:g}"
    if x is None:
        over_time = summary.over_seeds(curves, [*keys, "time"], ran)
        summary.draw(over_time, [*keys, "time"], "time", title, out / "sweep.png")
    else:
        summary.draw(last, keys, x, f"{title}. {moment}", out / "sweep.png")
    if averages := found.get("averages"):
        means = summary.over_seeds(averages, keys, range(len(averages["seed"])))
        window = f"Averages from t = {averages['since'][0]:g} to {end:g}"
        summary.print_points(window, means, keys)
        if across := x or plan.first_number:
            summary.draw(means, keys, across, f"{title}. {window}", out / "averages.png")
        _warn_of_unsettled(averages, keys)
    else:
        summary.print_points(moment, last, keys)
    if solved := found.get("solutions"):
        print()
        output.print_table(solved)
    print()


def _warn_of_unsettled(averages: Columns, keys: list[str]) -> None:
    if rows := [row for row, is_settled in enumerate(averages["settled"]) if not is_settled]:
        first = ", ".join(f"{key} {averages[key][rows[0]]}" for key in keys)
        warn(
            f"{len(rows)} of {len(averages['settled'])} runs have not settled, as the column "
            f"'settled' of averages.parquet shows; the first has {first}. Give later --times and "
            "a later --averages"
        )
