"""Figure 2: the planted model near the dynamical transition."""

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from cme_rs._experiments.paper.shared import Settings, Tables, inset, mark
from cme_rs._experiments.survival import planted_survival
from cme_rs._output import plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = [0.70, 0.74, 0.76, 0.78, 0.80, 0.84]


def compute(settings: Settings) -> Tables:
    n, graphs, end = (501, 4, 300) if settings.quick else (10_002, 24, 1000)
    found = planted_survival(
        n,
        _SHOWN if settings.quick else sorted([*_SHOWN, 0.72, 0.75, 0.77]),
        np.geomspace(0.1, end, 61),
        "cme",
        graphs=graphs,
        seed=settings.seed,
        store=settings.store / "planted",
        stale=settings.stale,
        executor=settings.executor,
        threads=settings.threads,
    )
    assert found.curves is not None
    return {"curves": found.curves, "fraction": found.table, "transitions": settings.transitions()}


def draw(tables: Tables) -> "Figure":
    drawing = plots.figure(6, 4.2)
    main, curves = drawing.subplots(), tables["curves"]
    first = curves.filter(pl.col("seed") == curves["seed"][0], pl.col("temperature").is_in(_SHOWN))
    plots.curves(first, main, "time", "magnetization", "temperature")
    main.set(xscale="log", xlim=(0.1, curves["time"].max()), ylim=(-0.03, 1.03))
    main.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=6, columnspacing=1, handlelength=1.5
    )

    ax, lost = inset(main, 0.11, 0.16, 0.36, 0.42), tables["fraction"]
    style: Any = {"fmt": "o-", "color": "black", "markersize": 3, "linewidth": 0.7}
    ax.errorbar(lost["temperature"], lost["fraction_lost"], lost["fraction_lost_stderr"], **style)
    plots.label_axes(ax, "temperature", "fraction_lost")
    mark(ax, tables["transitions"], "dynamical")
    return drawing
