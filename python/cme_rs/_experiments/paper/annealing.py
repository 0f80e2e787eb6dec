"""Figure 3: heating from the ordered state and cooling from the paramagnet, step by step."""

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from cme_rs._experiments.experiment import Experiment
from cme_rs._experiments.paper.shared import Settings, Tables, inset, mark
from cme_rs._experiments.protocols import anneal
from cme_rs._models.ensembles import random_regular
from cme_rs._output import plots
from cme_rs._statics.transitions import ferromagnetic_branch

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_THRESHOLDS = [1e-3, 1e-4, 1e-6, 1e-8]


def _temperatures(direction: str, step: float) -> tuple[list[float], float]:
    """The temperatures in turn, and the initial magnetization."""
    rising = np.arange(0.1, 2 + step / 2, step).round(6).tolist()
    return (rising, 1.0) if direction == "heating" else (rising[::-1], 0.0)


def _theory(direction: str, threshold: float, seed: int, step: float) -> Experiment:
    temperatures, initial = _temperatures(direction, step)
    model = random_regular(1002, seed=seed)
    return anneal(model, temperatures, "cme", initial=initial, threshold=threshold, step_time=1e8)


def _sample(direction: str, seed: int, step: float, n: int, step_time: float) -> Experiment:
    temperatures, initial = _temperatures(direction, step)
    model = random_regular(n, seed=seed)
    settings: Any = {"initial": initial, "step_time": step_time, "threshold": None}
    return anneal(model, temperatures, "kmc", replicas=4, seed=seed, **settings)


def _statics() -> pl.DataFrame:
    """The energy of the paramagnet, and of the ferromagnet up to its spinodal."""
    tanh_beta, term, _ = ferromagnetic_branch(3, 4, np.geomspace(1, 30, 400))
    stable = slice(int(tanh_beta.argmin()), None)
    hot = np.linspace(0.1, 2, 191)
    return pl.DataFrame(
        {
            "phase": ["ferromagnet"] * len(term[stable]) + ["paramagnet"] * len(hot),
            "temperature": np.concatenate([1 / np.arctanh(tanh_beta[stable]), hot]),
            "energy": -4 / 3 * np.concatenate([term[stable], np.tanh(1 / hot)]),
        }
    )


def compute(settings: Settings) -> Tables:
    step, n, step_time = (0.05, 1002, 200.0) if settings.quick else (0.02, 10_002, 1000.0)
    both: Any = {"direction": ["heating", "cooling"]}
    return {
        "cme": settings.sweep(_theory, both | {"threshold": _THRESHOLDS}, step=step),
        "kmc": settings.sweep(_sample, both, step=step, n=n, step_time=step_time),
        "statics": _statics(),
        "transitions": settings.transitions(),
    }


def draw(tables: Tables) -> "Figure":
    drawing = plots.figure(6, 4.6)
    main, theory, sample = drawing.subplots(), tables["cme"], tables["kmc"]
    for (phase,), rows in plots.groups(tables["statics"], ["phase"]).items():
        label = "statics" if phase == "paramagnet" else None
        main.plot(
            rows["temperature"], rows["energy"], color="0.85", linewidth=5, label=label, zorder=0
        )
    cold = inset(main, 0.085, 0.57, 0.27, 0.39)
    heated = theory.filter(direction="heating", threshold=_THRESHOLDS[-1])
    main.plot(heated["temperature"], heated["energy"], color=plots.COLOURS[1], label="CME, heating")
    shades = [plots.COLOURS[index] for index in (4, 3, 2, 0)]
    for threshold, shade, dashes in zip(_THRESHOLDS, shades, (":", "-.", "--", "-"), strict=True):
        rows = plots.groups(theory, ["direction", "threshold"])["cooling", threshold]
        label = rf"CME, cooling to $|\dot p| < 10^{{{np.log10(threshold):.0f}}}$"
        for ax in (main, cold):
            ax.plot(rows["temperature"], rows["energy"], color=shade, linestyle=dashes, label=label)
    for direction, marker, shade in (
        ("heating", "^", plots.COLOURS[1]),
        ("cooling", "v", "black"),
    ):
        rows = plots.groups(sample, ["direction"])[direction,]
        style = {"marker": marker, "color": shade, "label": f"KMC, {direction}", "markersize": 3.5}
        for ax in (main, cold) if direction == "cooling" else (main,):
            plots.curve(
                ax, rows["temperature"], rows["energy"], rows["energy_stderr"], True, **style
            )
    plots.label_axes(main, "temperature", "energy")
    main.set(xlim=(0.1, 2), ylim=(-1.36, -0.56))
    cold.set(xlim=(0.1, 0.9), ylim=(-1.35, -1.05), xlabel="$T$")
    cold.axvline(
        tables["transitions"]["dynamical"].item(), color="0.5", linewidth=0.7, linestyle="--"
    )
    mark(main, tables["transitions"], "kauzmann", "dynamical", "ferromagnetic", "spinodal")
    drawing.legend(*main.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return drawing
