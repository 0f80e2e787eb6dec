"""From the cells that name nodes to labels, and to the spins that bear them."""

import json
import re
import unicodedata
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from cme_rs._models import labels as stored
from cme_rs._models.formats.source import Source, quoted
from cme_rs._models.formats.table import EMPTY, EXACT, INTEGER, QUOTED, REAL, Table, is_number
from cme_rs._models.terms import require_room
from cme_rs._runtime.checks import Integers

# How R, Python, databases and spreadsheets write a value that they lack.
MISSING = {"NA", "<NA>", "N/A", "n/a", "NaN", "nan", "None", "NULL", "#N/A", "#REF!", "#VALUE!"}
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
# A whole number as data frames and spreadsheets write it. `1.000` might be a thousand.
_WHOLE = re.compile(rf"{_INTEGER.pattern}|-?\d{{1,15}}\.(00?|0000+)|-?\d(\.\d+)?[eE]\+\d\d?")
# A name with a comment, a list cut at a separator, a spreadsheet's error, or a row commented out.
_DAMAGED = re.compile(r".* # .*|[(\[{][^)\]}]*|#[A-Z/0]+[!?]|[#%]\d+")


def ranked(numbers: Integers) -> tuple[Integers, Integers]:
    """The distinct numbers in ascending order, and the place of each number among them."""
    if not len(numbers) or numbers.max() - (low := numbers.min()) > 4 * len(numbers):
        return np.unique(numbers, return_inverse=True)
    # Numbers that lie close together need no sorting.
    is_present = np.zeros((shifted := numbers - low).max() + 1, bool)
    is_present[shifted] = True
    places = shifted if is_present.all() else (is_present.cumsum() - 1)[shifted]
    return np.flatnonzero(is_present) + low, places


def integers_or_text(names: list[Any]) -> list[Hashable]:
    """Integers if all the names are, and otherwise the names as they are spelt."""
    texts = list(map(str, names))
    return list(map(int, texts)) if all(map(_INTEGER.fullmatch, texts)) else list(texts)


def labelled(table: Table, places: Integers) -> tuple[list[Any], Integers]:
    """The labels, ascending if all are integers and else as they appear, and each cell's spin."""
    kinds, values = table.kinds[places], table.values[places]
    table.require(kinds != EMPTY, "a node is missing, as its cell is empty; fill it", places)
    is_whole = (kinds == REAL).all() and ((values % 1 == 0) & (abs(values) < EXACT)).all()
    if is_whole or (kinds == INTEGER).all():
        numbers, spins = ranked(values.astype(np.int64))
        return numbers.tolist(), spins
    spelt = table.verbatim() if (kinds == REAL).any() else table
    # The lowest bit tells the place of a word from an integer.
    keys, codes = ranked(2 * spelt.values[places].astype(np.int64) + (kinds != INTEGER))
    np.minimum.at(firsts := np.full(len(keys), len(codes)), codes, np.arange(len(codes)))
    found = [_label(x, table.source.frame is None) for x in spelt.cells(places[np.sort(firsts)])]
    labels: list[Any] = list(dict.fromkeys(found))
    if all(type(label) is int for label in labels):
        labels.sort()
    spin = dict(zip(labels, range(len(labels)), strict=True))
    spins = np.fromiter(map(spin.get, found), np.int64)[firsts.argsort().argsort()][codes]
    for label, doubt in _doubts(labels, spins) if table.source.options.labels != "exact" else ():
        remedy = "mend it, or labels='exact' (--labels exact) takes each name as it stands"
        is_sound = (spins != spin[label]) | ((kinds == QUOTED) & (label in MISSING))
        table.require(is_sound, f"the node {{}} {doubt}; {remedy}", places)
    return labels, spins


def _label(cell: Any, is_text: bool) -> Hashable:
    if is_text and type(cell) is str:
        if not cell.isascii():
            # Names that differ only in how Unicode composes them look the same, and are one node.
            return unicodedata.normalize("NFC", cell).replace("\xa0", " ")
        if cell[0].isalpha() or not _WHOLE.fullmatch(cell):
            return cell
        cell = int(cell) if _INTEGER.fullmatch(cell) else float(cell)
    # A column of integers that had gaps holds floats.
    return int(cell) if type(cell) is float and cell % 1 == 0 and abs(cell) < EXACT else cell


def spelling(name: str) -> str:
    """What slips of typing leave alike. But single letters often name nodes in both cases."""
    return unicodedata.normalize("NFKC", name).lower().strip(". ") if name[1:] else name


def _doubts(labels: list[Any], spins: Integers) -> Iterator[tuple[Hashable, str]]:
    """Each label that may be no node, or not one of its own, and why."""
    texts, seen = list(map(str, labels)), dict[str, Any]()
    for label, text in zip(labels, texts, strict=True):
        if text in MISSING or (not text.isalnum() and _DAMAGED.fullmatch(text)):
            yield label, "looks like a missing value or a damaged cell"
        if seen.setdefault(key := spelling(text), label) is not label:
            yield label, f"may be another spelling of {quoted(seen[key])}"
    is_numeric = np.array([text[0] in "+-.0123456789" and is_number(text) for text in texts])
    for k in (k for k in np.flatnonzero(is_numeric).tolist() if "." in texts[k]):
        yield labels[k], "looks like a weight, for which there is columns=..."
    if 0.8 <= is_numeric[spins].mean() < 1:
        yield labels[is_numeric.argmin()], "is text, where nearly all are numbers"


def completed(labels: list[Any], spins: Integers, n: int) -> tuple[list[Any], Integers]:
    """With the nodes that a header counts but no row has, if all are numbered from 0 or 1."""
    low = 0 if 0 in labels else 1
    if len(labels) >= n or not all(type(x) is int and low <= x < low + n for x in labels):
        return labels, spins
    require_room(n, 4 * n)
    return list(range(low, low + n)), np.array(labels, np.int64)[spins] - low


def stored_labels(source: Source) -> list[Hashable] | None:
    """The labels that `write` keeps in a comment, where a format only numbers its spins."""
    found = re.search(r"^[c#] cme_rs labels: (.*)$", source.head, re.MULTILINE)
    try:
        return stored.decode(json.loads(found[1])) if found else None
    except (ValueError, RecursionError):
        raise source.error(None, "the comment with the labels is damaged; delete it") from None
