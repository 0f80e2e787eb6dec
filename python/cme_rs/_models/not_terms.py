"""Refuses matrices and weighted edge lists, whose couplings `Model` would take for spins."""

import re
from typing import Any

import numpy as np

_COUPLING = re.compile(r"(?i:weights?|couplings?|w|value|sign|coefficient|strength|j_?ij\w*)")


def refuse(terms: Any, has_each_coupling: bool, directed: bool) -> None:
    if hasattr(terms, "tocoo"):
        raise ValueError("terms is a sparse matrix; use from_matrix for that")
    _refuse_edge_data(terms)
    _check_columns(terms)
    if not has_each_coupling and _is_adjacency(terms, directed):
        raise ValueError(
            "terms looks like a matrix of couplings; use from_matrix for that. If its rows are "
            "the spins of terms, give a coupling for each"
        )


def _refuse_edge_data(terms: Any) -> None:
    if type(terms).__module__ == "networkx.classes.reportviews":
        first = next(iter(terms), None)
        if "Edge" in type(terms).__name__ and first is not None and len(first) > 2:
            raise ValueError(
                "terms holds edges with their data or keys, which are not spins; "
                "use from_networkx(graph)"
            )


def _check_columns(terms: Any) -> None:
    columns = getattr(getattr(terms, "dtype", None), "names", None) or getattr(terms, "columns", ())
    names = [name for name in columns if isinstance(name, str)]
    remedy = "pass the spins alone, as Model(table[['source', 'target']], table['weight'])"
    ends = [name for name in names if name.lower() in ("source", "target")]
    is_edge_list = len(ends) == 2
    for name in names:
        is_coupling = _COUPLING.fullmatch(name) or (name == "J" and "I" not in names)
        if is_coupling or (is_edge_list and name not in ends):
            raise ValueError(
                f"the column {name!r} of terms would be read as spins. If it holds none, {remedy}; "
                "if it does, pass table.to_numpy()"
            )


def _is_adjacency(terms: Any, directed: bool) -> bool:
    if isinstance(terms, list | tuple):
        # [[0, 1], [1, 0]] is a plausible list of pairs.
        size = len(terms)
        if size < 3 or any(not hasattr(row, "__len__") or len(row) != size for row in terms):
            return False
    elif not (len(getattr(terms, "shape", ())) == 2 and terms.shape[0] == terms.shape[1] > 1):
        return False
    try:
        table = np.asarray(terms, float)
    except (TypeError, ValueError, OverflowError):
        return False
    if table.ndim != 2 or (directed and len(table) == 2):
        return False
    repeats = (np.diff(np.sort(table)) == 0).any()
    is_unlike_terms = repeats or (table < 0).any() or (table != np.floor(table)).any()
    has_zero_diagonal, is_symmetric = not table.diagonal().any(), np.array_equal(table, table.T)
    is_binary = len(table) > 2 and np.isin(table, (0, 1)).all()
    return bool(
        is_binary or sum(map(bool, (is_unlike_terms, has_zero_diagonal, is_symmetric))) >= 2
    )
