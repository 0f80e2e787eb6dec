"""What the figures share: where they run, and how transitions and insets are drawn."""

import dataclasses
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from cme_rs._runtime.seeds import derive
from cme_rs._statics.transitions import transitions
from cme_rs._sweeps.sweep import sweep_all

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Tables = dict[str, pl.DataFrame]

_SYMBOLS = {"spinodal": "ms", "ferromagnetic": "fm", "dynamical": "d", "kauzmann": "K"}


@dataclasses.dataclass(frozen=True)
class Settings:
    """The settings of one reproduction."""

    store: Path
    stale: str
    quick: bool
    seed: int
    executor: Executor | None
    threads: int | None

    def sweep(
        self,
        function: Callable[..., Any],
        grid: Mapping[str, Any],
        repeats: int = 1,
        **settings: Any,
    ) -> pl.DataFrame:
        seeds = [derive(self.seed, repeat) for repeat in range(repeats)]
        store = self.store / function.__name__.strip("_")
        where = store, self.stale, self.executor, self.threads
        return sweep_all(function, grid, seeds, settings, *where)

    def transitions(self) -> pl.DataFrame:
        return self.sweep(_transitions, {}, population=4000 if self.quick else None)


def _transitions(seed: int, population: int | None) -> dict[str, Any]:
    return dataclasses.asdict(transitions(3, 4, population=population, seed=seed))


def mark(ax: "Axes", found: pl.DataFrame, *names: str) -> None:
    """A line at each named transition, with its symbol above the axes."""
    for name in names:
        temperature = found[name].item()
        ax.axvline(temperature, color="0.5", linewidth=0.7, linestyle="--", zorder=0)
        symbol = rf"$T_\mathrm{{{_SYMBOLS[name]}}}$"
        place: Any = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        ax.annotate(symbol, (temperature, 1), (0, 3), ha="center", **place)


def inset(ax: "Axes", *bounds: float) -> "Axes":
    """Axes within `ax`, at left, bottom, width and height as fractions of it."""
    left, bottom, width, height = bounds
    inner = ax.inset_axes((left, bottom, width, height))
    inner.tick_params(labelsize="small")
    for label in (inner.xaxis.label, inner.yaxis.label):
        label.set_fontsize("small")
    return inner
