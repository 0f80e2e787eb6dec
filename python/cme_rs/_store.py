"""The folder in which a sweep keeps its points: a manifest, and a Parquet file for each."""

import dataclasses
import dis
import functools
import hashlib
import inspect
import io
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cme_rs import _atomic, _core, _sealed, _tables
from cme_rs._atomic import PathLike
from cme_rs._model import Model
from cme_rs._rules import Rule
from cme_rs._state import State
from cme_rs._warnings import warn

FORMAT_VERSION = 1
_MANIFEST = "sweep.json"
_CONSTANTS = (bool, int, float, str, tuple, range, np.ndarray, np.generic, Model, Rule, State)
_MAX_DEPTH = 20


class Store:
    def __init__(
        self,
        folder: PathLike,
        function: Callable[..., Any],
        names: list[str],
        settings: Mapping[str, Any],
    ) -> None:
        self._folder = _atomic.checked(folder, "store")
        identity = {"function": describe(function), "parameters": sorted(names)}
        identity |= {f"setting {name!r}": describe(value) for name, value in settings.items()}
        manifest = {
            "format_version": FORMAT_VERSION,
            "package_version": _core.VERSION,
            "identity": json.loads(json.dumps(identity)),
            "source": _source_digest(function),
        }
        if (self._folder / _MANIFEST).exists():
            self._verify(manifest)
        elif self._folder.is_dir() and any(self._folder.glob("*.parquet")):
            raise ValueError(f"store {folder} holds other tables; choose an empty folder")
        else:
            with _atomic.replacing(self._folder / _MANIFEST) as file:
                file.write(json.dumps(manifest, indent=1).encode())

    def _verify(self, wanted: dict[str, Any]) -> None:
        try:
            found = json.loads((self._folder / _MANIFEST).read_bytes())
            is_newer, old = found["format_version"] > FORMAT_VERSION, dict(found["identity"])
        except (ValueError, KeyError, TypeError, RecursionError):
            raise ValueError(f"{self._folder / _MANIFEST} is damaged; use a new store") from None
        if is_newer:
            raise ValueError(f"store {self._folder} was made by a newer cme_rs; upgrade")
        new = wanted["identity"]
        if changed := sorted(name for name in {*old, *new} if old.get(name) != new.get(name)):
            raise ValueError(
                f"store {self._folder} was made with other settings (it differs in "
                f"{', '.join(changed)}); restore them, or choose another folder"
            )
        # Mending the function after a failed point must not cost the finished ones.
        if found.get("source") != wanted["source"]:
            warn(f"the function's code has changed; the points in {self._folder} are kept")

    def _path(self, point: Mapping[str, Any]) -> Path:
        key = json.dumps(describe(point), sort_keys=True)
        return self._folder / f"{_digest(key.encode())}.parquet"

    def get(self, point: Mapping[str, Any]) -> dict[str, list[Any]] | None:
        if not (path := self._path(point)).exists():
            return None
        data = path.read_bytes()
        try:
            _sealed.verify(io.BytesIO(data), path.name, FORMAT_VERSION)
        except ValueError:
            warn(f"{path} is damaged, so its point is run again")
            return None
        return _tables.columns(_tables.from_parquet(data))

    def put(self, point: Mapping[str, Any], columns: dict[str, list[Any]]) -> None:
        table, about = _tables.stack([columns]), json.dumps(describe(point))
        _sealed.write(self._path(point), table, FORMAT_VERSION, point=about)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _is_ours(function: Any) -> bool:
    return str(getattr(function, "__module__", "")).startswith("cme_rs.")


def _source_digest(function: Any) -> str | None:
    try:
        inner = getattr(function, "func", function)
        return None if _is_ours(inner) else _digest(inspect.getsource(inner).encode())
    except (OSError, TypeError):
        return None


def describe(value: Any, depth: int = 0) -> Any:
    """JSON that is the same for equal values in every process and release."""

    def inner(part: Any) -> Any:
        return describe(part, depth + 1)

    if isinstance(value, np.generic):
        value = value.item()
    if depth > _MAX_DEPTH:
        raise ValueError("settings are nested too deep to record in a store; simplify them")
    match value:
        case float():
            return int(value) if value.is_integer() else repr(value) if value != value else value
        case None | int() | str():
            return value
        case Model():
            return {"model": value._fingerprint}
        case State():
            return {"state": inner([value.model, value._record(), value._arrays()])}
        case np.ndarray() if value.dtype != object:
            return {"array": [value.dtype.str, value.shape, _digest(value.tobytes())]}
        case Mapping():
            return {"items": sorted(([inner(k), inner(v)] for k, v in value.items()), key=repr)}
        case list() | tuple() | np.ndarray():
            return [inner(part) for part in value]
        case set() | frozenset():
            return {"set": sorted(map(inner, value), key=repr)}
        case functools.partial():
            return {"partial": inner([value.func, value.args, value.keywords])}
    if inspect.ismethod(value):
        return {"method": inner([value.__func__, value.__self__])}
    if inspect.isfunction(value) and not _is_ours(value):
        return {"function": value.__qualname__, "uses": inner(_captured(value))}
    if inspect.isroutine(value) or inspect.isclass(value):
        return {"function": value.__qualname__}
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {type(value).__name__: inner(fields)}
    if hasattr(value, "to_numpy"):
        return {type(value).__name__: inner(value.to_numpy())}
    if hasattr(value, "adj") and hasattr(value, "nodes"):
        return {"graph": inner([list(value.nodes(data=True)), list(value.edges(data=True))])}
    has_own_repr = " at 0x" not in repr(value)
    return {
        type(value).__name__: repr(value) if has_own_repr else inner(getattr(value, "__dict__", {}))
    }


def _captured(function: Any) -> dict[str, Any]:
    """The constants that a function takes from its defaults and surroundings.

    Lists and other mutable things are left out, since they are often logs or counters.
    """
    parameters = inspect.signature(function).parameters
    found = {name: parameter.default for name, parameter in parameters.items()}
    found |= {name: function.__globals__.get(name) for name in _names(function.__code__)}
    found |= inspect.getclosurevars(function).nonlocals
    used = {name: value for name, value in found.items() if isinstance(value, _CONSTANTS)}
    if function.__name__ == "<lambda>":
        # A lambda has no name to know it by, but its numbers and names say much.
        code = function.__code__
        used[""] = [c for c in code.co_consts if isinstance(c, _CONSTANTS)], code.co_names
    return used


def _names(code: Any) -> set[str]:
    """The global names that some code reads."""
    own = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    return own.union(*(_names(part) for part in code.co_consts if inspect.iscode(part)))
