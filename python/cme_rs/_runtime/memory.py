"""How much memory this process may still take, so that a request is refused rather than killed."""

import sys
from collections.abc import Iterator

import psutil

from cme_rs._runtime import cgroups


def available() -> float:
    """Bytes left under the tightest of the machine's, the container's and `ulimit`'s caps."""
    machine = float(psutil.virtual_memory().available)
    return max(0.0, min([machine, cgroups.memory_room(), *_ulimit_room()]))


def require(needed: float, what: str) -> None:
    """Raise `ValueError` if `what`, which needs so many bytes, cannot fit."""
    # Asking the system costs more than a small request does.
    if needed > 2**20 and needed > (room := available()):
        raise refusal(what, needed, room)


def refusal(what: str, needed: float, room: float) -> ValueError:
    return ValueError(
        f"{what} needs about {in_words(needed)} of memory, but {in_words(room)} is available; "
        "make the request smaller, or run it with more memory"
    )


def in_words(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def _ulimit_room() -> Iterator[float]:
    if sys.platform == "win32":
        return
    import resource

    for kind, used in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield cap - getattr(psutil.Process().memory_info(), used, 0)
