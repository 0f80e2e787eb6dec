"""Figure 1: the quench from all spins up, by the CME and by KMC."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from cme_rs._experiments.experiment import Experiment
from cme_rs._experiments.paper.shared import Settings, Tables, inset, mark
from cme_rs._experiments.protocols import quench, relax
from cme_rs._models.ensembles import random_regular
from cme_rs._output import plots
from cme_rs._statics.transitions import ferromagnetic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = [1.5, 1.65, 1.7, 1.8, 2.0, 3.0]
_FURTHER = [1.55, 1.6, 1.75, 1.9, 2.25, 2.5]


def _quench(temperature: float, seed: int, n: int, replicas: int) -> Experiment:
    end = 150 if temperature in _SHOWN or temperature == 1.6 else 60
    times = np.concatenate([np.arange(0, 10), np.arange(10, end + 1, 2)])
    return quench(random_regular(n, seed=seed), temperature, times, replicas=replicas, seed=seed)


def _slowing(seed: int, n: int, distances: list[float]) -> Experiment:
    temperatures = ferromagnetic(3, 4)[0] + np.array(distances)
    return relax(random_regular(n, seed=seed), temperatures, "cme", threshold=1e-7, tol=1e-7)


def compute(settings: Settings) -> Tables:
    n, replicas = (2001, 256) if settings.quick else (99_999, 4096)
    grid = {"temperature": sorted(_SHOWN + _FURTHER)}
    return {
        "quench": settings.sweep(_quench, grid, n=n, replicas=replicas),
        "slowing": settings.sweep(_slowing, {}, n=n, distances=np.geomspace(1e-5, 0.1, 9).tolist()),
        "transitions": settings.transitions(),
    }


def draw(tables: Tables) -> "Figure":
    drawing = plots.figure(6, 7.4)
    top, bottom = drawing.subplots(2, sharex=True)
    shown = tables["quench"].filter(pl.col("temperature").is_in(_SHOWN))
    plots.curves(shown, top, "time", "magnetization", "temperature")
    top.set(xlabel="", xlim=(0, 150))
    top.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4)

    slowing, spinodal = tables["slowing"], tables["transitions"]["spinodal"].item()
    distance, time = slowing["temperature"].to_numpy() - spinodal, slowing["equilibration_time"]
    ax = inset(top, 0.71, 0.49, 0.265, 0.38)
    ax.loglog(distance, time, "o", color="black", markersize=3, label="CME")
    ax.loglog(
        distance, time[0] * (distance / distance[0]) ** -0.5, color="0.5", label="slope $-1/2$"
    )
    ax.set(xlabel=r"$T - T_\mathrm{ms}$", ylabel="equilibration time", xticks=[1e-5, 1e-3, 1e-1])
    ax.legend(fontsize="x-small", handlelength=1, borderaxespad=0.1)

    theory = pl.col("method") == "cme"
    plots.curves(shown.filter(theory), bottom, "time", "local_error", "temperature")
    floor = shown.filter(theory).group_by("time").agg(pl.col("noise_floor").max()).sort("time")
    bottom.fill_between(
        floor["time"], floor["noise_floor"], color="0.85", label="noise floor of KMC"
    )
    bottom.set_ylim(0, 1.02)
    bottom.legend(loc="upper left")

    worst = tables["quench"].filter(theory).group_by("temperature").agg(pl.col("local_error").max())
    ax = inset(bottom, 0.71, 0.55, 0.265, 0.37)
    ax.plot(*worst.sort("temperature"), "o-", color="black", markersize=3, linewidth=0.7)
    ax.set(xlabel="temperature $T$", ylabel=r"largest $\delta m$")
    mark(ax, tables["transitions"], "spinodal")
    return drawing
