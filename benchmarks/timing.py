"""Clocks, and the rows of the table."""

import statistics
import time
from collections.abc import Callable, Iterable
from typing import Any

Row = tuple[str, str, str]


def timed(function: Callable[..., Any], *arguments: Any, **settings: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    value = function(*arguments, **settings)
    return value, time.perf_counter() - start


def median_ratio(slow: Callable[[], Any], fast: Callable[[], Any], rounds: int = 3) -> float:
    """The two take turns, so that a busy machine slows both."""
    return statistics.median(timed(slow)[1] / timed(fast)[1] for _ in range(rounds))


def print_table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    """As Markdown, a row at a time."""
    names = list(header)
    print("|", " | ".join(names), "|")
    print("|", " | ".join("---" for _ in names), "|", flush=True)
    for row in rows:
        print("|", " | ".join(row), "|", flush=True)
