"""Pajek's networks. networkx's parser takes the arcs that follow edges for more edges."""

import re

import numpy as np

from cme_rs._models.formats import matrices
from cme_rs._models.formats.layout import Layout
from cme_rs._models.formats.network import Network, as_rows
from cme_rs._models.formats.nodes import integers_or_text
from cme_rs._models.formats.source import USE_A_TABLE, Source
from cme_rs._models.formats.table import WORD, Table
from cme_rs._models.model import Model
from cme_rs._models.terms import require_room
from cme_rs._runtime.checks import Floats, Integers

_LINKS = ("edges", "arcs", "edgeslist", "arcslist", "matrix")
# A project's sections that give a value to each vertex, under a `*Vertices` of their own.
_OF_VERTICES = ("partition", "vector", "permutation", "cluster")


def _sections(table: Table) -> list[tuple[str, Table]]:
    """The heading of each section of the network, and its rows from that on."""
    rows = np.flatnonzero(table.kinds[table.starts] >= WORD)
    words = zip(rows.tolist(), table.cells(table.starts[rows]), strict=True)
    headings = {row: word[1:].lower() for row, word in words if word[0] == "*"}
    kinds, ends = list(headings.values()), [*headings, len(table)][1:]
    return [
        (kind, table[start:end])
        for kind, before, start, end in zip(kinds, ["", *kinds], headings, ends, strict=False)
        if kind not in ("network", *_OF_VERTICES) and before not in _OF_VERTICES
    ]


def _links(kind: str, table: Table, n: int, first_mode: int) -> tuple[Integers, Floats]:
    """The ends of each edge or arc of a section, and its weight or NaN."""
    if kind == "matrix":
        # In a two-mode network, the columns are the vertices after those of the first mode.
        table.source.require_count(table.lines[0] - 1, first_mode or n, len(table), "rows")
        table.require(table.sizes == n - first_mode, f"expected {n - first_mode} entries; mend it")
        entries = table.numbers(table.starts[:, None] + np.arange(n - first_mode), "an entry")
        return np.argwhere(entries) + np.array([0, first_mode]), entries[entries != 0]
    if kind.endswith("list"):
        sizes, places = table.without_columns(1).filled()
        places = np.column_stack([table.starts.repeat(sizes), places])
        return table.integers(places, "a vertex", 1, n) - 1, np.full(len(places), np.nan)
    pairs = table.integers(table.columns([0, 1]), "a vertex", 1, n)
    # Attributes for drawing, such as `c Blue`, or times in brackets may stand for the weight.
    third, is_other = table.column(2), table.kinds[table.column(2)] >= WORD
    words = zip(table.cells(third[is_other]), table.sizes[is_other].tolist(), strict=True)
    is_other[is_other] = [x[0] == "[" or (x.isalpha() and size > 3) for x, size in words]
    third = np.where(is_other, table.starts + table.sizes, third)
    return pairs - 1, table.numbers(third, "the weight", has_gaps=True)


def read(source: Source) -> Model:
    (kind, vertices), *sections = _sections(table := Layout(source).table()) or [("", table)]
    line, (n, *modes) = vertices.counts("'*Vertices N'", (2, 3) if kind == "vertices" else (), 1)
    require_room(n, 4 * n)
    if not sections and len(vertices) > 1:
        source.require_count(line, n, len(vertices) - 1, "vertices")
    numbers = vertices.integers(vertices.starts[1:], "a vertex", 1, n).tolist()
    names = dict(zip(numbers, vertices.cells(vertices.column(1)[1:]), strict=True))
    labels = integers_or_text([k if names.get(k, "") == "" else names[k] for k in range(1, n + 1)])
    labels = labels if len(set(labels)) == n else list(range(1, n + 1))
    parts = [(np.zeros((0, 2), np.int64), np.zeros(0), np.zeros(0, bool))]
    sections = [(kind, rows) for kind, rows in sections if len(rows) > 1]
    relations = set(re.findall(r"^[ \t]*\*\w+[ \t]*:(\d+)", source.text, re.MULTILINE))
    for kind, rows in sections:
        if kind not in _LINKS or len(relations) > 1 or (kind == "matrix" and sections[1:]):
            cause = "expected the edges and arcs of one relation in one network"
            raise source.error(rows.lines[0], f"{cause}; delete the others, or {USE_A_TABLE}")
        pairs, weights = _links(kind, rows[1:], n, sum(modes))
        if kind == "matrix" and not sum(modes):
            return matrices.of_entries(source, pairs, weights, n, labels)
        parts.append((pairs, weights, np.full(len(pairs), kind.startswith("arcs"))))
    pairs, weights, are_arcs = map(np.concatenate, zip(*parts, strict=True))
    network = Network(source, as_rows(pairs), n, labels, are_arcs, weights)
    network.is_lasting = bool(sections and re.search(r"\s\[\d[-\d,*]*\]", source.text))
    return network.model()
