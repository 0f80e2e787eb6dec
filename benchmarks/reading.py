"""Reading large files, against numpy's parser and the building of the model alone."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cme_rs as cme
import numpy as np
from timing import Row, median_ratio, timed

ROWS, SPINS = 1_000_000, 250_000


def _files(rng: np.random.Generator) -> Iterator[tuple]:
    """For each file: a title, its format, header, table and cells, and the model of its table."""

    def members(order: int) -> np.ndarray:
        steps = rng.integers(1, SPINS // order, (ROWS, order))
        return (steps.cumsum(axis=1) + rng.integers(SPINS, size=(ROWS, 1))) % SPINS

    def weighted(table: np.ndarray) -> cme.Model:
        spins = table[:, :-1].astype(np.int64)
        return cme.Model(spins, table[:, -1], n=spins.max() + 1)

    def unweighted(table: np.ndarray) -> cme.Model:
        return cme.Model(table.astype(np.int64), n=table.max() + 1)

    def formula(table: np.ndarray) -> cme.Model:
        return cme.Model(clauses=table[:, :-1].astype(np.int64))

    pairs, real, signs = members(2), rng.normal(size=ROWS), rng.choice([-1, 1], ROWS)
    triples, links = np.column_stack([members(3), real]), np.column_stack([pairs, real])
    literals = (members(3) + 1) * rng.choice([-1, 1], (ROWS, 3))
    fields = np.column_stack([np.arange(SPINS), np.arange(SPINS), real[:SPINS]])
    quadratic = np.concatenate([fields, links[SPINS:]])
    both_ways = np.concatenate([pairs[: ROWS // 2], pairs[: ROWS // 2, ::-1]])
    cut, clauses = np.column_stack([pairs + 1, signs]), np.column_stack([literals, 0 * signs])
    ring = np.column_stack([np.arange(ROWS), np.roll(np.arange(ROWS), -1)])
    konect = f"% sym unweighted\n% {ROWS} {ROWS} {ROWS}"
    yield "terms of three spins", "terms", "", triples, "%d %d %d %.17g", weighted
    yield "edges", "edges", "", pairs, "%d %d", unweighted
    yield "edges, listed both ways", "edges", "", both_ways, "%d\t%d", unweighted
    yield "a ring", "edges", "", ring, "%d %d", unweighted
    yield "a ring from KONECT", "edges", konect, ring + 1, "%d %d", unweighted
    yield "hyperedges of three", "edges", "", members(3), "%d %d %d", unweighted
    yield "weighted edges", "edges", "", links, "%d %d %.6f", weighted
    yield "a cut", "gset", f"{SPINS} {ROWS}", cut, "%d %d %d", weighted
    yield "clauses", "dimacs", f"p cnf {SPINS} {ROWS}", clauses, "%d %d %d %d", formula
    yield "couplings and fields", "coo", "# vartype=SPIN", quadratic, "%d %d %.6f", weighted
    yield "a QUBO", "coo", "# vartype=BINARY", quadratic, "%d %d %.6f", weighted


def _options(format: str, cells: str) -> dict:
    """Random pairs come both ways now and then, and rows of three integers might be weighted."""
    if format != "edges":
        return {}
    return {"columns": ["node"] * 3} if cells == "%d %d %d" else {"directed": False}


def _floor(path: Path, skipped: int, build) -> cme.Model:
    return build(np.loadtxt(path, skiprows=skipped))


def reading() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model")
        for title, format, header, table, cells, build in _files(np.random.default_rng(1)):
            rows = f"{cells}\n" * ROWS % tuple(table.ravel().tolist())
            path.write_text(f"{header}\n{rows}".lstrip())
            ours = partial(cme.read, path, format, **_options(format, cells))
            ratio = median_ratio(ours, partial(_floor, path, len(header.splitlines()), build))
            yield (
                f"reading a million rows as `{format}`: {title}",
                f"{timed(ours)[1]:.2f} s, {ratio:.2f} times `numpy.loadtxt` plus `Model`",
                "at most 2",
            )
        cme.write(cme.random_regular(750_000, seed=1), path, "hif")
        yield "reading a million terms as `hif`", f"{timed(cme.read, path, 'hif')[1]:.1f} s", ""
