"""The files of the DIMACS challenges: CNF with XOR lines, and graphs."""

import re
from dataclasses import replace

import numpy as np

from cme_rs._models.formats import layout, nodes
from cme_rs._models.formats.network import Network, as_rows, chosen
from cme_rs._models.formats.source import Source
from cme_rs._models.formats.table import WORD, Mask, Table
from cme_rs._models.model import Model, Ragged


def header(kinds: str) -> re.Pattern[str]:
    """The line `p ...` of a problem of these kinds."""
    return re.compile(rf'^[ \t"]*p[ \t,;|"]+({kinds})\b', re.IGNORECASE | re.MULTILINE)


def headed_table(source: Source, kinds: str, lack: str) -> Table:
    """The rows from the header on. `lack` describes that, in the error if there is none."""
    if not (found := header(kinds).search(source.head)):
        raise source.error(None, f"there is no header {lack}")
    text = source.text.replace(",", " ").replace(";", " ").replace("|", " ").replace('"', " ")
    # SATLIB's files end in a line with `%` and one with `0`.
    if end := re.search(r"\n *%\s*0\s*\Z", text[-99:]):
        text = text.removesuffix(end[0])
    text = re.sub(r"\n[ \t]*[xX]", "\nx ", text) if "x" in text or "X" in text else text
    first_line, comments = source.line_at(found.start()), (*layout.COMMENTS, "c", "C")
    return layout.Layout(replace(source, text=text), None, first_line, comments).table()


def _starts_with(table: Table, *letters: str) -> Mask:
    """Whether the first cell of each row is one of these letters."""
    codes = [code for code, word in enumerate(table.words) if word.lower() in letters]
    is_word = table.kinds[table.starts] >= WORD
    return np.asarray(is_word & np.isin(table.values[table.starts], codes))


def read(source: Source) -> Model:
    form = "'p cnf VARIABLES CLAUSES'"
    table = headed_table(source, "cnf", f"{form}; add it. A model cannot hold weighted clauses")
    line, (n, declared) = table.counts(form, (4,), skip=2)
    is_marked = _starts_with(table := table[1:], "x")
    places = table.without_columns(is_marked).filled().items
    literals = table.integers(places, "a literal", -n, n)
    is_end, firsts = literals == 0, places.searchsorted(table.starts[is_marked])
    # What comes before an XOR line, and before the end of the file, must close a clause.
    last = np.trim_zeros(np.append(firsts, len(places)), "f") - 1
    cause = "this clause has no closing 0; if the file is not cut off, add it"
    table.require(is_end[last], cause, places[last])
    ends = np.flatnonzero(is_end)
    rows = Ragged(np.diff(ends, prepend=-1) - 1, literals[~is_end])
    is_xor = np.isin(ends - rows.sizes, firsts)
    clauses, (sizes, literals) = chosen(rows, ~is_xor), chosen(rows, is_xor)
    # Some programs leave the XOR lines out of the count.
    if declared != len(clauses.sizes):
        source.require_count(line, declared, len(ends), "clauses and XOR lines")
    # 1/2 - J prod s is 0 when an odd number of the literals hold, and else 1.
    positives = np.append(0, (literals > 0).cumsum())[sizes.cumsum()]
    couplings = np.diff(positives, prepend=0) % 2 - 0.5
    terms, labels = Ragged(sizes, np.abs(literals) - 1), nodes.stored_labels(source)
    return Model(terms, couplings, 0.0, clauses, n, offset=len(sizes) / 2, labels=labels)


def read_graph(source: Source) -> Model:
    form = "'p edge NODES EDGES'"
    table = headed_table(source, r"\w+", f"{form}; add it")
    line, (n, declared) = table.counts(form, (3, 4), skip=table.sizes[0] - 2)
    # Rows with `n` or `v` describe nodes.
    are_arcs = _starts_with(table := table[1:][~_starts_with(table[1:], "n", "v")], "a")
    table = table.without_columns(are_arcs | _starts_with(table, "e"))
    table.require(table.sizes <= 3, "expected a row 'e i j [w]' or 'a i j [w]'; mend it")
    edges = as_rows(table.integers(table.columns([0, 1]), "a node", 1, n) - 1)
    weights = table.numbers(table.column(2), "the weight", has_gaps=True)
    network = Network(source, edges, n, None, are_arcs, weights, adds_repeats=False)
    network.require_edges(line, declared)
    return network.model()
