"""Lists of edges and hyperedges with any labels: SNAP, KONECT, networkx, XGI and spreadsheets."""

import ast
import itertools
import re
import warnings
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

from cme_rs._formats.format import Draft, Format
from cme_rs._formats.source import Source
from cme_rs._formats.table import Row, Table, is_text, quoted, require_count
from cme_rs._formats.values import real
from cme_rs._model import Model, require_room

_KONECT = re.compile(
    r"\s*%\s*(sym|asym|bip)\s+(\w+).*\n(?:%\s*(\d{1,12})\s+(\d{1,12})\s+(\d{1,12})\s*\n)?", re.I
)
_SNAP = re.compile(r"^#\s*Nodes:\s*(\d{1,12})\s+Edges:\s*(\d{1,12})", re.MULTILINE | re.I)
_END = r"(source|src|from|target|dst|dest|to|node|vertex|member|head|tail|id|start|end)"
_END_NAME = re.compile(rf"{_END}[ _-]?(node)?[ _-]?(id)?[ _-]?(\d+|[ab])?|[uvijk]", re.I)
_WEIGHT_NAMES = {"weight", "weights", "w", "coupling", "value", "sign"}
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_FRACTION = re.compile(r"-\d+|[-+]?(\d+[.,]\d*|\.\d+|\d+(?=[eE]))([eE][-+]?\d+)?")
_HEADER_ROWS = 20


@dataclass
class _Columns:
    """Where a row has its members, by default in all other cells, and where its weight."""

    members: list[int] | None = None
    weight: int | None = None
    is_declared: bool = False


def _named_columns(names: list[str]) -> _Columns | None:
    """The columns that these names describe, if they are a header."""
    ends = [column for column, name in enumerate(names) if _END_NAME.fullmatch(name)]
    weights = [k for k, name in enumerate(names) if name.lower() in _WEIGHT_NAMES]
    if names[-1] == "J" and len(names) > 2 and "I" not in names:
        weights, ends = [len(names) - 1], [end for end in ends if end < len(names) - 1]
    if len(ends) < 2:
        # Two letters may be nodes, but a column called "weight" is not.
        if not any(name.lower() == "weight" for name in names) or len(names) < 3:
            return None
        ends = [column for column, name in enumerate(names) if name and column not in weights]
    return _Columns(ends, weights[0] if weights else None, is_declared=True)


def _find_header(table: Table) -> tuple[_Columns, Iterator[Row]]:
    """The columns, and the rows after any title and header."""
    source, rows = table.source, table.rows()
    top = list(itertools.islice(rows, _HEADER_ROWS))
    for index, (line, names) in enumerate(itertools.takewhile(lambda row: is_text(row[1]), top)):
        later = {cell for _, cells in top[index + 1 :] for cell in cells if cell}
        columns = _named_columns(names)
        if columns is None or later & set(names):
            continue
        # Short names could as well be nodes, unless the rest is numbers or they name a weight.
        is_plain = all(len(name) <= 1 or name[-1].isdigit() for name in names)
        if is_plain and columns.weight is None and not all(map(_INTEGER.fullmatch, later)):
            continue
        table.note_titles(top[:index])
        used = {*(columns.members or ()), columns.weight}
        if ignored := [name for k, name in enumerate(names) if name and k not in used]:
            source.notes.append(f"ignored the columns {ignored} of line {line}")
        return columns, itertools.chain(top[index + 1 :], rows)
    titles = list(
        itertools.takewhile(lambda row: not any(map(_INTEGER.fullmatch, row[1][:1])), top)
    )
    rest = top[len(titles) :]
    if len(rest) > len(titles) and all(_INTEGER.fullmatch(x) for _, row in rest for x in row[:2]):
        titles = list(itertools.takewhile(lambda row: is_text(row[1]), titles))
        if not any(cell in row for _, title in titles for cell in title if cell for _, row in rest):
            table.note_titles(titles)
            top = top[len(titles) :]
    return _Columns(), itertools.chain(top, rows)


def _declared_in_comments(source: Source) -> _Columns | None:
    if konect := _KONECT.match(source.head):
        # An unweighted file's third column is 1, or counts repeats; its fourth is a time.
        kind = konect[2].lower()
        weight = None if kind in ("unweighted", "positive") else 2
        return _Columns([0, 1], weight, is_declared=True)
    if snap := re.search(r"^#\s*(FromNodeId\s.*)$", source.head, re.MULTILINE | re.I):
        return _named_columns(snap[1].split())
    return None


def _attributes(
    source: Source, line: int, cells: list[str], joint: str
) -> tuple[int, float | None]:
    """Where networkx's dictionary of attributes starts, and the weight in it."""
    start = next((k for k, cell in enumerate(cells) if cell.startswith("{")), 0)
    try:
        with warnings.catch_warnings(action="ignore"):
            text = re.sub(r"np\.\w+\(", "(", joint.join(cells[start:]))
            weight = ast.literal_eval(text).get("weight")
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        raise source.error(line, "the attributes in braces are damaged") from None
    if weight is not None and real(weight) is None:
        raise source.error(line, f"the weight must be a finite number, not {quoted(weight)}")
    return start, real(weight)


def _ends_in_weight(cells: list[str]) -> bool:
    return bool(_FRACTION.fullmatch(cells[-1])) and not any(map(_FRACTION.fullmatch, cells[:-1]))


def _edges(table: Table) -> Iterator[tuple[int, list[str], float | None]]:
    """The line, members and any weight of each edge."""
    source, columns = table.source, _declared_in_comments(table.source)
    columns, rows = (columns, table.rows()) if columns else _find_header(table)
    widths: set[int] = set()
    row: Row = (0, [])
    count = 0
    for line, cells in rows:
        if row[0]:
            widths.add(len(row[1]))
        count, weight = count + 1, None
        if cells[-1].endswith("}") and not columns.is_declared:
            start, weight = _attributes(source, line, cells, table.separator or " ")
            cells = cells[:start]
        row = line, cells
        if columns.weight is not None:
            cell = cells[columns.weight] if columns.weight < len(cells) else ""
            weight = table.number(line, cell, "the weight")
        if columns.members is not None:
            cells = [cells[column] for column in columns.members if column < len(cells)]
        members = cells if all(cells) else [cell for cell in cells if cell]
        if len(members) < (2 if len(columns.members or ()) == 2 else 1):
            raise source.error(line, "this edge lacks a node; is the file cut off?")
        if len(members) > 2 and not columns.is_declared and _ends_in_weight(members):
            raise source.error(
                line,
                f"{quoted(members[-1])} looks like a weight, but the file declares none; "
                "put the header 'source target weight' above the rows, or use format 'terms'",
            )
        yield line, members, weight
    table.finish()
    table.refuse_cut_off(widths, count - 1, row)


def _read(source: Source) -> Model:
    if source.is_json:
        raise source.error(1, "this is JSON, not a list of edges; use format 'hif'")
    konect = _KONECT.match(source.head)
    is_bipartite = konect is not None and konect[1].lower() == "bip"
    spins: dict[Hashable, int] = {}
    draft, seen, count, loops = Draft(), set(), 0, 0
    for _, members, weight in _edges(Table(source, labels=True)):
        count += 1
        names = zip(("left", "right"), members, strict=False) if is_bipartite else members
        edge = sorted({spins.setdefault(name, len(spins)) for name in names})
        if len(edge) == 1 < len(members):
            loops += 1
        elif weight is not None:
            draft.add_term(edge, weight)
        elif (key := tuple(edge)) not in seen:
            seen.add(key)
            draft.add_term(edge, 1.0)
    if not count and not konect:
        raise source.error(source.last_line, "the file has no edges")
    if loops:
        source.notes.append(f"dropped {loops} self-loops; their spins are kept")
    if source.is_legacy_encoded and not all(str(name).isascii() for name in spins):
        source.notes.append("read labels as Latin-1; if they look wrong, save the file as UTF-8")
    labels = [_label(name) for name in spins]
    if konect and konect[3]:
        line = source.head.count("\n", 0, konect.start(3)) + 1
        require_count(source, line, int(konect[3]), count, "edges")
        labels += [] if is_bipartite else _isolated(source, line, labels, int(konect[4]))
    # SNAP counts an undirected edge once or twice, whichever way it lists it.
    snap = _SNAP.search(source.head)
    if snap and int(snap[2]) not in (2 * count, len(seen), len(seen) + loops):
        line = source.head.count("\n", 0, snap.start()) + 1
        require_count(source, line, int(snap[2]), count, "edges")
    return draft.model(source, labels=_sort_integers(labels, draft))


def _label(name: Hashable) -> Hashable:
    if isinstance(name, tuple):
        return name[0], _label(name[1])
    return int(str(name)) if _INTEGER.fullmatch(str(name)) else name


def _isolated(source: Source, line: int, labels: list[Hashable], n: int) -> list[Hashable]:
    """The nodes from 1 to `n` that are in no edge."""
    for label in labels:
        if not isinstance(label, int) or not 1 <= label <= n:
            cause = f"the header declares nodes from 1 to {n}, but there is a node {quoted(label)}"
            raise source.error(line, cause)
    require_room(n, 4 * n)
    present = set(labels)
    return [node for node in range(1, n + 1) if node not in present]


def _sort_integers(labels: list[Hashable], draft: Draft) -> list[Hashable]:
    """Renumber the spins by ascending label, if all labels are integers."""
    numbers = [label for label in labels if isinstance(label, int)]
    if len(numbers) < len(labels):
        return labels
    rank = {label: spin for spin, label in enumerate(sorted(numbers))}
    renumbered = [rank[label] for label in numbers]
    items = draft.terms.items
    draft.terms.items = type(items)("q", (renumbered[spin] for spin in items))
    return list(rank)


def _is_declared(source: Source) -> bool:
    if _declared_in_comments(source) or _SNAP.search(source.head):
        return True
    first = next(Table(source, labels=True).rows(), (0, [""]))[1]
    if first[-1].endswith("}") and len(first) > 2:
        return True
    names = {
        name.lower() for _, row in Table(source).split_titles()[0][:_HEADER_ROWS] for name in row
    }
    return {"source", "target"} <= names or {"from", "to"} <= names


EDGES = Format(
    "a row of labels for each edge or hyperedge; J = 1, or the weight if one is declared",
    _read,
    _is_declared,
    (".edges", ".edgelist"),
)
