"""The folder in which a sweep keeps its points: a manifest, and a file for each.

Each point records the fingerprints of all that it was computed from. It is *stale* if any of them
differs from today's, or cannot be compared. The manifest records those of the function and the
settings, so that a folder is not shared by mistake between sweeps whose grids do not meet.
"""

import functools
import hashlib
import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from cme_rs import _core
from cme_rs._earlier import store as earlier
from cme_rs._output import atomic
from cme_rs._output.atomic import PathLike
from cme_rs._output.tables import Column
from cme_rs._runtime.warnings import warn
from cme_rs._sweeps import fingerprint, point_file
from cme_rs._sweeps.fingerprint import Fingerprint
from cme_rs._sweeps.point_file import FORMAT_VERSION, Stored

STALE = ("refuse", "recompute", "keep")
Point = Mapping[str, Any]

_MANIFEST = "sweep.json"
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_UNCHECKED = "it has format 1, whose points cannot be checked"


class StaleError(ValueError):
    """A refusal of stale points. The command words the remedy in its own flags."""

    def __init__(self, folder: Path, reasons: list[str]) -> None:
        super().__init__(folder, reasons)
        self.cause = f"store {folder} is stale: {'; '.join(reasons)}"

    def __str__(self) -> str:
        return (
            f"{self.cause}. Pass stale='recompute' to replace its points or stale='keep' to use "
            "them as they are, or choose another folder"
        )


class Store:
    def __init__(
        self,
        folder: PathLike,
        stale: str,
        function: Callable[..., Any],
        axes: Mapping[str, list[Any]],
        settings: Mapping[str, Any],
    ) -> None:
        self._folder, self._stale = atomic.checked(folder, "store"), stale
        self._axes = {name: _axis(name, values) for name, values in axes.items()}
        self._shared = fingerprint.of_function(function)
        self._shared["parameters"] = fingerprint.of_value(sorted(axes))
        for name, value in settings.items():
            self._shared[f"setting {name!r}"] = fingerprint.of_value(value)
        # Files are hashed before any point runs, so that an edit meanwhile makes the point stale.
        parts = [
            *self._shared.values(),
            *(x for axis in self._axes.values() for x in axis.values()),
        ]
        self._files = {path: _content(path) for path in {x for part in parts for x in part.files}}
        self._open()
        atomic.clear_drafts(self._folder)

    def _open(self) -> None:
        if (self._folder / _MANIFEST).exists():
            reasons = self._other_sweep(_manifest(self._folder))
            if reasons and self._stale == "refuse":
                raise StaleError(self._folder, reasons)
            if not reasons or (self._stale == "keep" and reasons != [_UNCHECKED]):
                return
        elif self._folder.is_dir() and any(self._folder.glob("*.parquet")):
            raise ValueError(f"store {self._folder} holds other tables; choose an empty folder")
        manifest = {"format_version": FORMAT_VERSION, **self._record({})}
        with atomic.replacing(self._folder / _MANIFEST) as file:
            file.write(json.dumps(manifest, indent=1).encode())

    def _other_sweep(self, manifest: dict[str, Any]) -> list[str]:
        if manifest["format_version"] == 1:
            return [_UNCHECKED]
        then, now = _recorded(manifest), self._shared
        # What a function reads belongs to its code, which is checked point by point.
        names = sorted(name for name in then.keys() | now.keys() if not name.endswith("reads)"))
        both = then.keys() & now.keys()
        changed = (x for x in names if x not in both or then[x].identity != now[x].identity)
        return [f"{name} differs" for name in changed]

    def _sources(self, point: Point) -> dict[str, Fingerprint]:
        own = {f"grid[{name!r}]": self._axes[name][id(value)] for name, value in point.items()}
        return self._shared | own

    def _record(self, point: Point) -> dict[str, Any]:
        sources = self._sources(point)
        # A file goes by its name alone, as its folder may be private, and may move.
        files: dict[str, list[str]] = {}
        for path in sorted({path for part in sources.values() for path in part.files}):
            files.setdefault(os.path.basename(path), []).append(self._files[path])
        return {
            "package_version": _core.VERSION,
            "python": _PYTHON,
            "contents": {name: part[:3] for name, part in sources.items()},
            "compiled": {name: part.compiled for name, part in sources.items() if part.compiled},
            "files": files,
        }

    def _path(self, point: Point) -> Path:
        key = sorted((name, self._axes[name][id(value)].identity) for name, value in point.items())
        return self._folder / f"point-{fingerprint.digest(json.dumps(key))}.parquet"

    @functools.cached_property
    def _of_version_1(self) -> dict[Any, Path]:
        paths = self._folder.glob(f"{'[0-9a-f]' * 32}.parquet")
        return {earlier.key(x.values): path for path in paths if (x := _read(path)) is not None}

    def finished(self, points: list[dict[str, Any]]) -> Iterator[tuple[int, dict[str, Column]]]:
        """The stored points that may be used, by their index. It ends by refusing stale ones."""
        reasons: dict[str, None] = {}
        releases = set()
        for index, point in enumerate(points):
            if (stored := _read(self._path(point))) is not None:
                own = self._differences(stored, point)
            elif (stored := _read(self._of_version_1.get(earlier.key(point)))) is not None:
                own = [_UNCHECKED]
                if self._stale == "keep":
                    self.put(point, stored.columns, stored.record.get("package_version", "0.1.0"))
            else:
                continue
            if own and self._stale == "refuse":
                reasons |= dict.fromkeys(own)
            elif not own or self._stale == "keep":
                releases.add(stored.record.get("package_version", "0.1.0"))
                yield index, stored.columns
        if reasons:
            raise StaleError(self._folder, list(reasons))
        if others := sorted(releases - {_core.VERSION}):
            warn(
                f"points in {self._folder} were written by another version of cme_rs: "
                f"{', '.join(others)}, not {_core.VERSION}. To compute them anew, choose another "
                "folder"
            )

    def _differences(self, stored: Stored, point: Point) -> list[str]:
        """Why a point is stale, if it is."""
        record, then, now = stored.record, _recorded(stored.record), self._sources(point)
        found = [f"{name} differs" for name in sorted(then.keys() ^ now.keys())]
        is_same_python = record["python"] == _PYTHON
        compiled = record.get("compiled", {}) if is_same_python else {}
        for name in sorted(then.keys() & now.keys()):
            if not now[name].is_complete:
                found.append(f"{name} cannot be read, and so cannot be checked")
            elif then[name].whole != now[name].whole and compiled.get(name) != now[name].compiled:
                other = "" if is_same_python else ", or was compiled by another Python"
                found.append(f"{name} differs{other}")
        files = self._record(point)["files"]
        # A file that did not exist when the point was computed is an output, and no cause of it.
        for name, content in record.get("files", dict.fromkeys(files)).items():
            if files.get(name) != content:
                found.append(f"the file {name!r} {'differs' if content else 'was not recorded'}")
        if stored.has_old_susceptibility:
            found.append("its susceptibility is from before 0.4.0, and is now abs_susceptibility")
        return found

    def put(self, point: Point, columns: dict[str, Column], release: str | None = None) -> None:
        """`release` is that which computed the point, if it is not this one."""
        record = self._record(point) | {"package_version": release or _core.VERSION}
        point_file.write(self._path(point), Stored(point_file.shown(point), record, columns))
        if superseded := self._of_version_1.pop(earlier.key(point), None):
            superseded.unlink(missing_ok=True)


def points_in(folder: Path) -> list[Stored]:
    """All the points of a store, of any version."""
    if not (folder / _MANIFEST).exists():
        raise ValueError(f"{folder} is no store, as it has no {_MANIFEST}; name a file or a store")
    _manifest(folder)
    points = [point_file.read(path) for path in folder.glob("*.parquet")]
    if any(point.has_old_susceptibility for point in points):
        warn(f"{folder} has a susceptibility from before 0.4.0, which is now abs_susceptibility")
    return points


def _manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = dict(json.loads((folder / _MANIFEST).read_bytes()))
        if manifest["format_version"] == FORMAT_VERSION:
            _recorded(manifest)
        if manifest["format_version"] <= FORMAT_VERSION:
            return manifest
    except (ValueError, KeyError, TypeError, RecursionError):
        raise ValueError(f"{folder / _MANIFEST} is damaged; use a new store") from None
    raise ValueError(f"store {folder} was made by a newer cme_rs; upgrade")


def _read(path: Path | None) -> Stored | None:
    """A point, if its file is there and whole."""
    try:
        return point_file.read(path) if path and path.exists() else None
    except ValueError:
        warn(f"{path} is damaged, so its point is run again")
        return None


def _content(path: str) -> str:
    with atomic.reading(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def _recorded(record: dict[str, Any]) -> dict[str, Fingerprint]:
    found = dict(record["contents"]).items()
    return {name: Fingerprint(identity, whole, flag) for name, (identity, whole, flag) in found}


def _axis(name: str, values: list[Any]) -> dict[int, Fingerprint]:
    """The fingerprint of each value, by its id. Different values must not share a point's file."""
    found = {id(value): fingerprint.of_value(value, in_grid=True) for value in values}
    first: dict[str, Fingerprint] = {}
    for own in found.values():
        other = first.setdefault(own.identity, own)
        if other is not own and (other != own or not own.is_complete):
            raise ValueError(
                f"grid[{name!r}] has values that a store cannot tell apart; sweep over names or "
                "numbers, and build these from them in the function"
            )
    return found
