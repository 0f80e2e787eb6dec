"""Matrices of couplings, in which a row acts on a column: square tables and Matrix Market."""

import re
from typing import Any

import numpy as np

from cme_rs._models.formats import layout, terms
from cme_rs._models.formats.network import Network, as_rows, first_equal, is_first
from cme_rs._models.formats.nodes import integers_or_text
from cme_rs._models.formats.source import SAY_IF_DIRECTED, USE_A_TABLE, Source, quoted
from cme_rs._models.formats.table import is_number
from cme_rs._models.matrices import one_triangle
from cme_rs._models.model import Model
from cme_rs._runtime.checks import Floats, Integers

BANNER = re.compile(r'^[ \t"]*%+ ?MatrixMarket\b(.*)', re.IGNORECASE | re.MULTILINE)
_KIND = "matrix (coordinate|array) (real|double|integer|pattern) (general|(?:skew-)?symmetric)"
_COMMENTED_SIZES = re.compile(r"^%+ *(\d{1,9})[ \t]+\1[ \t]+(\d{1,9})[ \t]*$", re.MULTILINE)


def of_entries(source: Source, pairs: Integers, values: Floats, n: int, labels: Any) -> Model:
    """The model of a matrix with these entries. Repeated entries add up."""
    pairs, values = pairs[values != 0], values[values != 0]
    if source.options.directed:
        return Network(source, as_rows(pairs), n, labels, True, values).model()
    if source.options.directed is False:
        pairs, values = _completed(pairs, values, n, 1)
    is_loop = pairs[:, 0] == pairs[:, 1]
    if (triangle := one_triangle(n, pairs[~is_loop], values[~is_loop])) is None:
        cause = "the matrix is not symmetric, and has entries on both sides of its diagonal"
        raise source.error(None, f"{cause}; {SAY_IF_DIRECTED}, unless mirrored entries differ")
    edges = as_rows(np.concatenate([triangle[0], pairs[is_loop]]))
    return Network(source, edges, n, labels, False, np.append(triangle[1], values[is_loop])).model()


def _completed(pairs: Integers, values: Floats, n: int, sign: int) -> tuple[Integers, Floats]:
    """With a mirror image for each entry that has none."""
    is_lone = ~np.isin(pairs @ [1, n], pairs @ [n, 1])
    return np.concatenate([pairs, pairs[is_lone, ::-1]]), np.append(values, sign * values[is_lone])


def read_adjacency(source: Source) -> Model:
    table = layout.layout_of(source).table()
    n, names = len(table), table.names
    sides = table.cells(table.starts)
    has_side = not all(is_number(name or 0) for name in sides)
    has_side |= bool(names) and max(len(names), *table.sizes.tolist(), 0) > n
    fits = (table.sizes == n + has_side) | table.is_padded(n + has_side)
    cause = f"a square table of {n} rows needs {n} entries here; if it is not square, {USE_A_TABLE}"
    table.require(fits & (len(names) in (0, n, n + 1)), cause)
    table, names = table.without_columns(has_side), names[len(names) - n :] if names else []
    sizes, places = table.filled()
    rows = np.arange(n).repeat(sizes)
    others = places - table.starts[rows]
    if names and has_side:
        key = str if set(map(str, sides)) == set(names) else layout.name_key
        row_of = {key(name): row for row, name in enumerate(sides)}
        if sorted(row_of) != sorted(map(key, names)):
            cause = "the rows and the columns must have the same names, once each"
            raise source.error(None, f"{cause}; for two kinds of nodes, {USE_A_TABLE}")
        others = np.array([row_of[key(name)] for name in names])[others]
    labels = integers_or_text(sides if has_side else names) or None
    pairs, values = np.column_stack([rows, others]), table.numbers(places, "an entry")
    return of_entries(source, pairs, values, n, labels)


def read_market(source: Source) -> Model:
    banner = BANNER.search(source.head)
    words = " ".join(re.findall(r"[\w-]+", banner[1].lower())) if banner else ""
    if not (kind := re.fullmatch(_KIND, words.replace("unsigned-", ""))):
        raise source.error(1, f"expected the banner '%%MatrixMarket {_KIND}', not {quoted(words)}")
    (shape, field, symmetry), table = kind.groups(), layout.layout_of(source).table()
    # Some collections turn the sizes into a comment, so that the rest reads as a list of edges.
    if (found := _COMMENTED_SIZES.search(source.head)) and int(found[2]) == len(table):
        line, sizes = source.line_at(found.start()), [int(found[k]) for k in (1, 1, 2)]
    else:
        line, sizes = table.counts("'ROWS COLUMNS [ENTRIES]'", (2,) if shape == "array" else (3,))
        table = table[1:]
    if (n := sizes[0]) != sizes[1]:
        cause = f"couplings need a square matrix, not {n} by {sizes[1]}"
        raise source.error(line, f"{cause}; for two kinds of nodes, {USE_A_TABLE}")
    # A dense matrix comes column by column: whole, from the diagonal, or from just below it.
    start = {"general": -n, "symmetric": 0}.get(symmetry, 1)
    count = sizes[2] if sizes[2:] else n * n if start < 0 else n * (n + 1) // 2 - start * n
    source.require_count(line, count, len(table) if sizes[2:] else table.sizes.sum(), "entries")
    if shape == "array":
        pairs = np.column_stack(np.triu_indices(n, start)[::-1])
        values = table.numbers(table.filled().items, "an entry")
    elif field == "pattern":
        table.require(table.sizes == 2, "expected a row 'i j'; mend it, or the banner")
        pairs = table.integers(table.columns([0, 1]), "a node", 1, n) - 1
        # An entry counts once, however often it is listed.
        values = is_first(first_equal(*pairs.T)).astype(float)
    else:
        pairs, values = terms.triples(table, 1, n)
    if symmetry != "general":
        # Some programs write both triangles under this banner, and then they must agree.
        pairs, values = _completed(pairs, values, n, 1 if symmetry == "symmetric" else -1)
    return of_entries(source, pairs, values, n, None)
