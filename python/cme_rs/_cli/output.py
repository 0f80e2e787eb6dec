"""What the command prints, and where it writes."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from cme_rs._output import atomic, locks

BRACKETS = "in brackets, the standard error of the last digits"
_LOCK = ".lock"


def one_line(text: str) -> str:
    """The text with line ends and a terminal's control codes made visible."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def print_table(columns: Mapping[str, Sequence[Any]]) -> None:
    def cell(value: Any) -> str:
        return "-" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)

    texts = [[name, *map(cell, values)] for name, values in columns.items()]
    widths = [max(map(len, column)) for column in texts]
    for row in zip(*texts, strict=True):
        print("  ".join(one_line(text).rjust(w) for text, w in zip(row, widths, strict=True)))


def with_error(value: float | None, error: float | None) -> str | float | None:
    """A cell for `print_table`, such as 0.6105(12)."""
    if value is None or not error:
        return value
    decimals = 1 - math.floor(math.log10(error))
    if 0 <= decimals <= 8:
        return f"{value:.{decimals}f}({error * 10**decimals:.0f})"
    return f"{value:.5g} +- {error:.2g}"


@contextlib.contextmanager
def folder(given: Path | None, stem: str) -> Iterator[Path]:
    """The given folder, or else a new one of `stem`, `stem-2`, ..., for this command alone."""
    if given is not None and given.exists() and not given.is_dir():
        raise ValueError(f"--out {given} is a file; give a folder")
    is_new = given is None or not given.exists()
    try:
        out = given or _new_folder(stem)
        out.mkdir(parents=True, exist_ok=True)
        lock = (out / _LOCK).open("ab")
    except OSError as error:
        where = given or "this folder"
        raise ValueError(
            f"cannot write to {where}: {error.strerror}; choose another --out"
        ) from None
    with lock:
        if not locks.acquire(lock, out / _LOCK):
            raise ValueError(f"another command is writing to {out}; wait, or choose another --out")
        try:
            atomic.clear_drafts(out)
            yield out
        finally:
            locks.remove(lock, out / _LOCK)
            if is_new:
                with contextlib.suppress(OSError):
                    out.rmdir()  # This succeeds only if nothing was written.


def _new_folder(stem: str) -> Path:
    for number in itertools.count(1):
        with contextlib.suppress(FileExistsError):
            (path := Path(stem if number == 1 else f"{stem}-{number}")).mkdir()
            break
    return path


def refuse_to_overwrite(paths: Iterable[Path], remedy: str) -> None:
    if existing := next((path for path in paths if path.exists()), None):
        raise ValueError(f"{existing} exists; choose another --out, or {remedy}")
