"""Models from matrices of couplings, dense or sparse."""

from __future__ import annotations

from operator import length_hint
from typing import Any

import numpy as np

from cme_rs._models import by_label
from cme_rs._models.by_label import Lookup, PerSpin
from cme_rs._models.model import Model
from cme_rs._models.terms import require_room
from cme_rs._runtime import checks, memory
from cme_rs._runtime.checks import Floats, Integers
from cme_rs._runtime.warnings import warn

# How far J[i, j] and J[j, i] may differ by rounding, in single precision, relative to their size.
ROUNDING = 1e-6
# What rounding may leave in place of a 0, relative to the largest coupling.
_RESIDUE = 1e-12
# Peak memory for each cell of a dense matrix, and for each entry that is not 0.
_BYTES_PER_CELL, _BYTES_PER_ENTRY = 40, 120


def from_matrix(J: Any, fields: PerSpin = 0.0, *, directed: bool = False) -> Model:
    """Make a model from a matrix of couplings.

        H = -sum_{i < j} J[i, j] s_i s_j - sum_i h_i s_i

    Args:
        J: A square array, a scipy sparse matrix, or a pandas table, whose index gives the labels.
            It must be symmetric, or hold one triangle. Ones on the diagonal are self-loops, which
            are dropped with a warning.
        fields: h, one for all spins or one each, in order or by label.
        directed: Whether `J[i, j]` is an arc, by which i acts on j. J need then not be symmetric.

    Returns:
        A `Model` with a term for each coupling that is not 0.

    Raises:
        ValueError: If J is not square or not finite, its diagonal holds other than 0 and 1, or its
            triangles differ and `directed` is False.

    Examples:
        >>> import cme_rs as cme
        >>> cme.from_matrix([[0, 2], [2, 0]]).couplings.tolist()
        [2.0]
    """
    labels, directed = None, checks.flag("directed", directed)
    if isinstance(J, list | np.ndarray) or by_label.is_pandas(J, "DataFrame"):
        # An array of floats is looked at in place. Anything else is first made into one.
        is_floats = isinstance(J, np.ndarray) and J.dtype == float
        size = sum(map(length_hint, J)) if isinstance(J, list) else J.size
        memory.require((2 if is_floats else _BYTES_PER_CELL) * size, "reading J")
    if by_label.is_pandas(J, "DataFrame"):
        J, labels = _aligned(J, directed)
    n, pairs, values = _entries(J)
    is_loop = pairs[:, 0] == pairs[:, 1]
    diagonal, pairs, values = values[is_loop], pairs[~is_loop], values[~is_loop]
    loops = diagonal[np.abs(diagonal) > _residue(values)]
    if not np.allclose(loops, 1, ROUNDING, 0):
        raise ValueError(
            "the diagonal of J may hold fields or self-loops; set it to 0, and pass any fields as "
            "fields. For a QUBO, use from_dimod"
        )
    if (found := (pairs, values) if directed else one_triangle(n, pairs, values)) is None:
        raise ValueError(
            "J must be symmetric or hold one triangle, but J[i, j] and J[j, i] differ; "
            "pass directed=True if i acts on j by J[i, j], or else (J + J.T) / 2"
        )
    model = Model(found[0], found[1], fields, n=n, labels=labels, directed=directed)
    if len(loops):
        warn(f"dropped {len(loops)} self-loops on the diagonal of J; their spins are kept")
    return model


def _residue(values: Floats) -> float:
    return _RESIDUE * float(np.abs(values).max(initial=0))


def _aligned(table: Any, directed: bool) -> tuple[Any, list[Any] | None]:
    """The values with the columns in the order of the rows, and the labels, if any."""
    rows, columns = table.index, table.columns
    if by_label.is_default(rows) and set(columns) != set(rows):
        rows = columns
    labels = rows.tolist()
    if len(set(labels)) < len(labels):
        raise ValueError("J repeats a label; give each row and each column its own")
    values = table.to_numpy()
    order = by_label.pandas_ordering("the columns of J", columns, Lookup(labels))
    aligned = values[:, order]
    if not by_label.is_default(order) and any(map(by_label.is_default, (rows, columns))):
        # One axis counts from 0 and the other shuffles those numbers, so the first may be labels
        # or only pandas' default. Symmetry can tell which.
        fits_in_order = _is_symmetric(values)
        if directed or fits_in_order == _is_symmetric(aligned):
            raise ValueError(
                "J numbers its rows and its columns in different orders; to match them by label, "
                "pass J[J.index], or to take them as they stand, give both the same labels"
            )
        if fits_in_order:
            return values, (columns if by_label.is_default(rows) else rows).tolist()
    return aligned, None if by_label.is_default(rows) else labels


def _is_symmetric(matrix: Any) -> bool:
    """Whether it is symmetric with nothing on the diagonal, up to rounding."""
    dense = checks.floats("J", matrix, booleans=True)
    _side(dense.shape)
    mirror = dense.T - np.diag(dense.diagonal())
    return np.allclose(dense, mirror, ROUNDING, _residue(dense))


def _entries(matrix: Any) -> tuple[int, Integers, Floats]:
    """The size, and the places and values of all but the zeros, row by row."""
    if hasattr(matrix, "tocoo"):
        require_room(n := _side(matrix.shape), 0)
        memory.require(_BYTES_PER_ENTRY * matrix.nnz, f"reading the {matrix.nnz:,} entries of J")
        # astype copies, so that tidying the entries leaves the user's matrix alone.
        rows = matrix.astype(np.promote_types(matrix.dtype, float)).tocsr()
        rows.sum_duplicates()
        rows.eliminate_zeros()
        found = rows.tocoo()
        places = np.column_stack([found.row, found.col]).astype(np.int64)
        return n, places, checks.floats("J", found.data)
    dense = checks.floats("J", matrix, booleans=True)
    n, count = _side(dense.shape), int(np.count_nonzero(dense))
    memory.require(_BYTES_PER_ENTRY * count, f"reading the {count:,} entries of J")
    return n, np.argwhere(dense), dense[dense != 0]


def _side(shape: tuple[int, ...]) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"J must be a square matrix, but has shape {shape}; for a list of pairs, use Model"
        )
    return shape[0]


def one_triangle(n: int, pairs: Integers, values: Floats) -> tuple[Integers, Floats] | None:
    """The edges of entries off the diagonal, if they are symmetric or lie in one triangle."""
    is_upper = pairs[:, 0] < pairs[:, 1]
    keys, places = np.unique(np.minimum(*pairs.T) * n + np.maximum(*pairs.T), return_inverse=True)
    upper, lower = triangles = np.zeros((2, len(keys)))
    np.add.at(triangles, (np.where(is_upper, 0, 1), places), values)
    residue = _residue(values)
    has_upper, has_lower = ((np.abs(triangle) > residue).any() for triangle in triangles)
    if not (has_upper and has_lower):
        couplings = upper if has_upper else lower
    elif np.allclose(upper, lower, ROUNDING, residue):
        # A residue would add a term, and so change the graph, unless both triangles agree on it.
        is_agreed = np.isclose(upper, lower, ROUNDING, 0)
        couplings = np.where((np.abs(upper) > residue) | is_agreed, upper, 0.0)
    else:
        return None
    return np.column_stack(np.divmod(keys, n)), couplings
