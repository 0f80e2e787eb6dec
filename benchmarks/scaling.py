"""Time and memory against the number of spins. Each size runs in a process of its own."""

import multiprocessing
import resource
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cme_rs as cme
from cme_rs._output import plots
from cme_rs._runtime import memory
from timing import Row, timed

SIZES = [9999, 30_000, 99_999, 300_000, 999_999, 9_999_999]
PLOT = Path(__file__).parents[1] / "docs" / "figures" / "scaling.png"


def _peak() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _measure(method: str, n: int) -> tuple[float, float]:
    """Nanoseconds a spin for an evaluation or a sweep of 64, with the set-up; and peak bytes."""
    rule = cme.Glauber(0.85)
    cme.solve(cme.planted(9, temperature=0.85, seed=1), rule, [1], "cme")
    before, model = _peak(), cme.planted(n, temperature=0.85, seed=1)
    if method == "kmc":
        end, groups = 2, 32
        seconds, passes = timed(cme.simulate, model, rule, [end], 64 * groups, 1)[1], groups * end
    else:
        result, seconds = timed(cme.solve, model, rule, [1], method)
        passes = result._details["evaluations"]
    return 1e9 * seconds / passes / n, (_peak() - before) / n


def scaling() -> Iterator[Row]:
    sizes = [n for n in SIZES if 800 * n < memory.available()]
    drawing = plots.figure(8, 3.2)
    speed, room = drawing.subplots(1, 2)
    names = {"cme": "CME, an evaluation", "kmc": "KMC, a sweep of 64 replicas"}
    # A spawned process would start from this one's peak memory.
    context = multiprocessing.get_context("forkserver")
    for (method, name), colour, marker in zip(names.items(), plots.COLOURS, "os^", strict=False):
        with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
            times, peaks = zip(
                *(pool.submit(_measure, method, n).result() for n in sizes), strict=True
            )
        speed.semilogx(sizes, times, marker=marker, color=colour, label=name)
        room.semilogx(sizes, peaks, marker=marker, color=colour)
        span = f"{min(times):.0f} to {max(times):.0f} ns a spin; at last {peaks[-1]:.0f} B a spin"
        yield f"{name}, {sizes[0]:,} to {sizes[-1]:,} spins", span, "1,500 B" * (method == "cme")
    speed.set(xlabel="spins", ylabel="ns per spin", ylim=(0, None))
    room.set(xlabel="spins", ylabel="peak bytes per spin", ylim=(0, None))
    speed.legend(frameon=False)
    plots.save(drawing, PLOT)
