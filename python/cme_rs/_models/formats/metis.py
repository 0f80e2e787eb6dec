"""Graphs and hypergraphs for partitioning, as METIS, hMETIS and KaHyPar write them."""

import numpy as np

from cme_rs._models.formats import layout
from cme_rs._models.formats.matrices import of_entries
from cme_rs._models.formats.source import Source
from cme_rs._models.model import Model, Ragged


def read(source: Source) -> Model:
    table = layout.layout_of(source).table()
    form = "'NODES EDGES [FORMAT [WEIGHTS]]', with a FORMAT such as 011"
    header, (n, m, *rest) = table.counts(form, (2, 3, 4))
    if len(digits := f"{rest[0] if rest else 0:03}") > 3 or digits.strip("01"):
        raise source.error(header, f"expected the header {form}")
    has_size, has_node_weights, has_weights = map(int, digits)
    table = table[1:].without_columns(has_size + has_node_weights * max([*rest[1:], 1]))
    owners = np.arange(len(table))
    if len(table) < n:
        # A blank line is a node without neighbours, unless the other lines are enough.
        is_node = [not text.lstrip().startswith(("%", "#")) for text in source.text.split("\n")]
        owners = np.cumsum(is_node)[table.lines - 1] - sum(is_node[:header]) - 1
    source.require_count(header, n, max(n, owners.max(initial=-1) + 1), "nodes")
    (sizes, places), step = table.filled(), 1 + has_weights
    table.require(sizes % step == 0, "a neighbour lacks its weight; add it")
    others = table.integers(places[::step], "a node", 1, n) - 1
    weights = table.numbers(places[1::2], "the weight") if has_weights else np.ones(len(places))
    source.require_count(header, 2 * m, len(others), "neighbours, two for each edge")
    pairs = np.column_stack([owners.repeat(sizes // step), others])
    rule = "two nodes must list each other; mend that, or use format 'hmetis' for hyperedges"
    table.require(np.isin(pairs @ [1, n], pairs @ [n, 1]), rule, places[::step])
    return of_entries(source, pairs, weights, n, None)


def read_hypergraph(source: Source) -> Model:
    table = layout.layout_of(source).table()
    form = "'EDGES NODES [FORMAT]', with a FORMAT of 0, 1, 10 or 11"
    header, (m, n, *code) = table.counts(form, (2, 3))
    has_node_weights, has_weights = divmod(sum(code), 10)
    if max(has_node_weights, has_weights) > 1:
        raise source.error(header, f"expected the header {form}")
    source.require_count(header, m + n * has_node_weights, len(table) - 1, "rows")
    table[1 + m :].require(table.sizes[1 + m :] == 1, "expected one node's weight; mend the header")
    table = table[1 : 1 + m]
    weights = table.numbers(table.starts, "the weight") if has_weights else 1.0
    sizes, places = table.without_columns(has_weights).filled()
    table.require(sizes > 0, "this edge has a weight but no nodes; add them")
    edges = Ragged(sizes, table.integers(places, "a node", 1, n) - 1)
    return Model(edges.as_sets(), weights, n=n)
