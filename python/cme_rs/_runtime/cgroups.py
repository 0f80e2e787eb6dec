"""The caps that a container or a batch system puts on this process, under cgroups 1 and 2."""

import contextlib
import functools
import math
from collections.abc import Iterator
from pathlib import Path

_ROOT = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")

# By version: the files with the limit and the usage, and the parts of the usage that the kernel
# reclaims before it kills a process. Those leave out shared memory and tmpfs.
_MEMORY = {
    1: ("limit_in_bytes", "usage_in_bytes", ("total_active_file", "total_inactive_file")),
    2: ("max", "current", ("active_file", "inactive_file", "slab_reclaimable")),
}
# By version: the files that hold the processor time allowed in a period, and that period.
_QUOTA = {1: ("cpu.cfs_quota_us", "cpu.cfs_period_us"), 2: ("cpu.max",)}


def _groups(controller: str) -> Iterator[tuple[int, Path]]:
    """The version and folder of each group that may cap this process."""
    try:
        memberships = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in memberships:
        if controllers and controller not in controllers.split(","):
            continue
        version, root = (1, _ROOT / controller) if controllers else (2, _ROOT)
        # A batch system caps the job, which is an ancestor of this process's group.
        own = Path(group.lstrip("/"))
        yield from ((version, root / part) for part in (own, *own.parents))


def memory_room() -> float:
    """Bytes left under the tightest cap."""
    room = math.inf
    for version, folder in _groups("memory"):
        cap_file, use_file, reclaimable = _MEMORY[version]
        with contextlib.suppress(OSError, ValueError):
            cap, used = (int((folder / f"memory.{x}").read_text()) for x in (cap_file, use_file))
            stat = folder / "memory.stat"
            parts = dict(map(str.split, stat.read_text().splitlines())) if stat.exists() else {}
            room = min(room, cap - used + sum(int(parts.get(name, 0)) for name in reclaimable))
    return room


@functools.cache
def cores() -> float:
    """How many cores the tightest quota of processor time can keep busy."""
    allowed = math.inf
    for version, folder in _groups("cpu"):
        with contextlib.suppress(OSError, ValueError):
            words = " ".join((folder / name).read_text() for name in _QUOTA[version]).split()
            quota, period = map(int, words)
            if quota > 0 and period > 0:
                allowed = min(allowed, quota / period)
    return allowed
