"""Where a run of a `Contagion` ended."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cme_rs import _core
from cme_rs._dynamics import joint_laws
from cme_rs._dynamics.state import KMC, State, widened
from cme_rs._models.model import Model
from cme_rs._models.states import Compartments
from cme_rs._runtime.checks import Floats, Integers
from cme_rs._runtime.job import Job


class Laws(NamedTuple):
    """The probabilities of single nodes, and the joint ones. `rust/contagion/src/solve.rs` has
    their layout."""

    nodes: Floats
    joint: Floats


class _Absent(AttributeError, ValueError):
    """An attribute that this kind of state lacks.

    It is an `AttributeError` so that `hasattr` works, and a `ValueError` like every other misuse.
    """


class ContagionState(State):
    """The last state of a `Contagion`. Any rule with the same states may carry on from it."""

    def __init__(
        self,
        model: Model,
        method: str,
        states: Sequence[str],
        held: Laws | _core.Outbreaks,
        history: str = "",
    ) -> None:
        self.model, self.method, self._history = model, method, history
        self._states, self._held = Compartments(states), held

    @property
    def probabilities(self) -> Floats:
        """Each node's chance of each state, as `(n, states)`."""
        held = self._held
        values = held.nodes.copy() if isinstance(held, Laws) else held.probabilities(Job())
        return values.reshape(self.model.n, len(self._states))

    @property
    def magnetizations(self) -> Floats:
        raise _Absent("the nodes of a Contagion have no magnetizations; use state.probabilities")

    @property
    def spins(self) -> NDArray[np.int32] | None:
        """After `simulate`, each node's index in the rule's `states`, as `(replicas, n)`."""
        return widened(self._samples(np.arange(self.model.n))) if self.method == KMC else None

    def joint(self, spins: ArrayLike | Iterable[Hashable]) -> Floats:
        """The joint probability of a few nodes, with an axis of states for each.

        `"pair"` knows that of one node or of two neighbours.
        """
        nodes, size = self._positions(spins), len(self._states)
        most = int(joint_laws.MAX_SPINS / np.log2(size))
        if not 0 < len(set(nodes)) == len(nodes) <= most:
            raise ValueError(f"spins must list from 1 to {most} different nodes")
        shape, chosen = (size,) * len(nodes), nodes.tolist()
        if not isinstance(self._held, Laws):
            cells = np.ravel_multi_index(tuple(self._samples(nodes).T), shape)
            return np.bincount(cells, minlength=size ** len(nodes)).reshape(shape) / len(cells)
        if len(nodes) == 1:
            return np.asarray(self.probabilities[chosen[0]])
        if self.method == "exact":
            return joint_laws.marginal(self._held.joint, list(range(self.model.n)), chosen, size)
        for pair, members, _ in self.model._core.factors_at(chosen[0]):
            if members == sorted(chosen):
                law = self._held.joint.reshape(-1, size * size)[pair]
                return joint_laws.marginal(law, members[::-1], chosen, size)
        raise ValueError(
            "under a Contagion, method 'pair' knows the law of one node or of two neighbours; "
            "for others, use method 'exact' or simulate"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (self.model, self._record(), self._arrays())

    @property
    def _groups(self) -> Integers | None:
        return None if isinstance(self._held, Laws) else np.arange(self._held.count)

    def _samples(self, nodes: NDArray[Any]) -> NDArray[np.int8]:
        assert isinstance(self._held, _core.Outbreaks)
        values = self._held.values(nodes.astype(np.uintp), Job())
        return values.view(np.int8).reshape(self._held.count, len(nodes))

    def _record(self) -> dict[str, Any]:
        return {"method": self.method, "states": list(self._states), "history": self._history}

    def _arrays(self) -> dict[str, NDArray[Any]]:
        if isinstance(self._held, Laws):
            return self._held._asdict()
        return dict(zip(("base", "sizes", "rows"), self._held.arrays(), strict=True))

    def _require(self, model: Model, method: str) -> None:
        super()._require(model, method)
        if method != "pair" or model is self.model:
            return
        if not np.array_equal(model._core.members(), self.model._core.members()):
            raise ValueError(
                "initial is a state of another model, with other pairs. 'pair' carries on only "
                "under other couplings, and a coupling of 0 removes its pair. To start from "
                "independent nodes, pass initial=state.probabilities"
            )


def restore(model: Model, record: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> State:
    """The state with this `_record` and these `_arrays`."""
    method, states = record["method"], record["states"]
    size = len(states)
    if method == KMC and len(arrays["base"]) == model.n:
        held = _core.Outbreaks(size, arrays["base"], arrays["sizes"], arrays["rows"])
        return ContagionState(model, method, states, held, record["history"])
    laws = Laws(**arrays)
    joint = len(model._core.couplings()) * size**2 if method == "pair" else size ** min(model.n, 64)
    if (laws.nodes.shape, laws.joint.shape) != ((model.n * size,), (joint,)):
        raise ValueError("the state does not fit its model")
    return ContagionState(model, method, states, laws)
