"""Computes a figure, resuming where it can, and writes it with its data."""

from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from cme_rs._experiments.paper import annealing, pinning, planted, quench
from cme_rs._experiments.paper.shared import Settings
from cme_rs._output import plots
from cme_rs._output.tables import write
from cme_rs._runtime import checks

FIGURES = {"quench": quench, "planted": planted, "annealing": annealing, "pinning": pinning}

_STYLE: Any = {
    "font.size": 9,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.fontsize": "small",
    "mathtext.fontset": "dejavusans",
}


class Reproduction:
    def __init__(
        self,
        out: Path,
        stale: str,
        quick: bool,
        seed: int,
        executor: Executor | None,
        threads: int | None,
    ) -> None:
        self._out = out
        self._name = f"{'quick' if quick else 'full'}-{checks.integer('seed', seed)}"
        self._settings = Settings(
            out / "points" / self._name, stale, quick, seed, executor, threads
        )

    def _stamp(self, number: int) -> Path:
        return self._out / "points" / f"figure{number}.txt"

    def is_own(self, number: int) -> bool:
        """Whether the figure's files in the folder come from these same settings."""
        return self._stamp(number).exists() and self._stamp(number).read_text() == self._name

    def make(self, number: int) -> list[str]:
        """Compute and write one figure. Returns the names of its files."""
        import matplotlib

        module, stem = list(FIGURES.values())[number - 1], f"figure{number}"
        tables = module.compute(self._settings)
        self._stamp(number).write_text(self._name)
        for name, table in tables.items():
            write(table, self._out / f"{stem}-{name}.parquet")
        with matplotlib.rc_context(_STYLE):
            drawing = module.draw(tables)
            if self._settings.quick:
                drawing.supxlabel("A quick run: smaller than the paper's", fontsize="small")
            for kind in ("png", "pdf"):
                plots.save(drawing, self._out / f"{stem}.{kind}")
        return [f"{stem}.png", f"{stem}.pdf", f"{stem}-*.parquet"]
