"""A row for each term, its spins and then its coupling; and chook's files, of opposite sign."""

import re
from collections.abc import Iterator
from typing import Any

from cme_rs import _limits
from cme_rs._formats import comments
from cme_rs._formats.format import Draft, Format, refuse_clauses, weighted_terms
from cme_rs._formats.source import Source
from cme_rs._formats.table import Row, Table, quoted, require_count
from cme_rs._formats.values import is_integer, real
from cme_rs._model import Model

_OWN_HEADER = re.compile(r"^# cme_rs terms: (\d{1,10}) spins, (\d{1,10}) rows", re.MULTILINE)
_WEIGHTS = {"coupling", "couplings", "weight", "weights", "w", "value", "coefficient"}
_HIGHEST = _limits.MAX_SPINS - 1


def _coupling_column(names: list[str]) -> int:
    """The column named for the coupling, or the last. Among indices, `j` is just another."""
    for column, name in reversed(list(enumerate(names))):
        if name.lower() in _WEIGHTS or (name == "J" and "I" not in names):
            return column
    return len(names) - 1


def _header(table: Table, titles: list[Row]) -> list[str]:
    """The names of the columns, if the last row of text gives them."""
    names = titles[-1][1] if titles else []
    while names and not names[-1]:
        names = names[:-1]
    known = any(name.lower() in _WEIGHTS or name in ("J", "j") for name in names)
    spread = table.separator is not None and len(names) > 1
    table.note_titles(titles[:-1] if known or spread else titles)
    return names if known or spread else []


def _read_rows(source: Source, sign: float) -> Model:
    table, draft = Table(source), Draft()
    titles, rows = table.split_titles()
    names = _header(table, titles)
    # A data frame's index has a column without a name.
    skip = int(bool(names) and not names[0])
    column = _coupling_column(names)
    is_last = column == len(names) - 1
    widths: set[int] = set()
    row: Row = (0, [])
    for line, cells in rows:
        if row[0]:
            widths.add(len(row[1]))
        if not is_last:
            if len(cells) <= column or not cells[column]:
                raise source.error(line, f"the column {names[column]!r} is empty")
            cells = [*cells[:column], *cells[column + 1 :], cells[column]]
        elif names and len(cells) == len(names) and not cells[-1] and not _ends_in_fraction(cells):
            raise source.error(
                line, f"the column {names[column]!r} is empty; put the coupling there"
            )
        row = line, (cells := table.filled(cells[skip:]))
        if not cells:
            raise source.error(line, "this row has no coupling")
        spins = table.integers(line, cells[:-1], "a spin", 0, _HIGHEST)
        draft.add_term(spins, sign * table.number(line, cells[-1], "the coupling"))
    table.finish()
    count, n = len(draft.couplings), None
    if declared := _OWN_HEADER.search(source.head):
        line, n = source.head.count("\n", 0, declared.start()) + 1, int(declared[1])
        require_count(source, line, int(declared[2]), count, "rows")
    elif not count:
        raise source.error(source.last_line, "the file has no rows of numbers")
    table.refuse_cut_off(widths, count - 1, row)
    return draft.model(source, n, labels=comments.read_labels(source))


def _ends_in_fraction(cells: list[str]) -> bool:
    """Whether the last filled cell can only be a coupling."""
    return not re.fullmatch(r"\d+([.,]0*)?", next(cell for cell in reversed(cells) if cell))


def _names_its_coupling(source: Source) -> bool:
    """Whether a header calls the last of several columns J, as only H = -sum J prod s would."""
    titles, _ = Table(source).split_titles()
    names = [name for name in titles[-1][1] if name] if titles else []
    if len(names) < 2:
        return False
    return names[-1].lower() in ("coupling", "couplings") or (
        names[-1] == "J" and names != ["I", "J"]
    )


def _write(model: Model) -> Iterator[str]:
    refuse_clauses(model, "terms")
    count = len(model.couplings) + int((model.fields != 0).sum()) + (model.offset != 0)
    yield f"# cme_rs terms: {model.n} spins, {count} rows of spins and J. H = -sum J prod s\n"
    yield from comments.write_labels(model, "#")
    if model.offset:
        yield f"{-model.offset!r}\n"
    for spins, coupling in weighted_terms(model):
        yield f"{' '.join(map(str, spins))} {coupling!r}\n"


def _read_chook(source: Source) -> Model:
    if not source.is_json:
        return _read_rows(source, -1.0)
    problem: Any = source.json.get("problem")
    if not isinstance(problem, dict) or not isinstance(problem.get("terms"), list):
        raise source.error(None, "chook's JSON needs a 'problem' with a list of 'terms'")
    if problem.get("type") != "ising":
        raise source.error(
            None,
            f"the problem's type is {quoted(problem.get('type'))}, but only 'ising' is in spins; "
            "generate it again with chook's option -o ising",
        )
    draft = Draft()
    for index, term in enumerate(problem["terms"]):
        spins, weight = (term.get("ids"), real(term.get("w"))) if isinstance(term, dict) else (0, 0)
        if not isinstance(spins, list) or weight is None:
            raise source.error(None, f"terms[{index}] needs a list 'ids' and a finite number 'w'")
        if not all(is_integer(spin) and 0 <= spin <= _HIGHEST for spin in spins):
            raise source.error(None, f"the ids of terms[{index}] must be from 0 to {_HIGHEST}")
        draft.add_term(list(map(int, spins)), -weight)
    return draft.model(source)


TERMS = Format(
    "a row for each term, its spins from 0 and then J; H = -sum J prod s",
    lambda source: _read_rows(source, 1.0),
    lambda source: (
        not source.is_json
        and (_OWN_HEADER.search(source.head) is not None or _names_its_coupling(source))
    ),
    (".terms",),
    _write,
)
CHOOK = Format(
    "a row for each term, its spins from 0 and then w; H = +sum w prod s",
    _read_chook,
    lambda source: source.is_json,
)
