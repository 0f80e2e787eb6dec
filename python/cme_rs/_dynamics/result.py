"""What `solve`, `simulate` and `predict` return."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cme_rs._dynamics import jackknife, local_table, result_file
from cme_rs._dynamics.averages import Window
from cme_rs._dynamics.rules import SEARCHES, SIS
from cme_rs._dynamics.state import State, widened
from cme_rs._models.model import Model
from cme_rs._models.starts import mark_positions
from cme_rs._output import plots, tables
from cme_rs._output.atomic import PathLike
from cme_rs._runtime.checks import Floats, Integers
from cme_rs._runtime.signatures import hide_private_fields
from cme_rs._runtime.warnings import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@hide_private_fields
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """One run of one method, as `solve`, `simulate` and `predict` return it.

    What was not asked for is None.

    Attributes:
        table: A polars table with `time`, and `magnetization` and `energy` per spin; under SIS also
            `infected`. Under a `Contagion`, `time` and the fraction of the nodes in each state.
            `simulate` adds a `_stderr` column for each, which is null for a single replica.
        state: The `State` at the last time, from which another run can carry on.
        parameters: The run's settings, with the model's origin and the package's version.
        local: Each spin's magnetization as `(times, n)`, if the run had `local=True`. With colors
            or a `Contagion`, each node's chance of each state, as `(times, n, states)`.
        local_stderr: Its standard errors, from `simulate` with more than one replica.
        error: From `predict`, for each time, a bound on the root mean square error of `local`.
        solution_times: Under focused search, when each replica, or the closure, reached zero
            energy; infinite where it did not.
        correlations: With `waiting_times`, a table of `waiting_time`, `time` and `correlation`, the
            mean over spins of `<s_i(waiting_time) s_i(time)>`. With q states that is `(q chance of
            the same state - 1) / (q - 1)`. `simulate` adds `correlation_stderr`.
        per_replica: With `per_replica=True`, a table of `replica`, `time` and that replica's
            observables. With colors it has `abs_magnetization`, that of the commonest color.
        best: With `per_replica=True`, the configuration with the lowest energy in that table.
        configurations: With `configurations=True`, the spins as `(times, replicas, n)`: +1 and
            -1, colors, or under a `Contagion` each node's index in the rule's `states`.

    Examples:
        >>> import cme_rs as cme
        >>> run = cme.solve(cme.lattice(8), cme.Glauber(1.0), [0, 1, 2], "pair", local=True)
        >>> run.table.columns, run.local.shape
        (['time', 'magnetization', 'energy'], (3, 8))
    """

    table: pl.DataFrame
    state: State
    parameters: dict[str, Any]
    local: Floats | None = None
    local_stderr: Floats | None = None
    error: Floats | None = None
    solution_times: Floats | None = None
    correlations: pl.DataFrame | None = None
    per_replica: pl.DataFrame | None = None
    best: NDArray[np.int32] | None = None
    configurations: NDArray[np.int32] | None = None
    # The columns behind `events`, with positions for nodes and numbers for states.
    _events: dict[str, NDArray[Any]] | None = None
    # In a checkpoint, the replicas at each waiting time that has passed.
    _snapshots: tuple[State, ...] = ()
    # In a checkpoint, replicas whose nodes are marked if they have ever changed.
    _changed: State | None = None
    # What the integration cost and how it ended, for tests, benchmarks and protocols.
    _details: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        mark_positions(self.parameters)
        for name in ("best", "configurations"):
            if (spins := getattr(self, name)) is not None:
                vars(self)[name] = widened(spins)

    @property
    def method(self) -> str:
        """The method that was run: `"kmc"`, or one of those of `solve`.

        Examples:
            >>> import cme_rs as cme
            >>> cme.simulate(cme.lattice(8), cme.Glauber(1.0), [1]).method
            'kmc'
        """
        return self.state.method

    @property
    def model(self) -> Model:
        """The model that was run.

        Examples:
            >>> import cme_rs as cme
            >>> cme.solve(cme.lattice(8), cme.Glauber(1.0), [1]).model
            <Model of 8 spins, 8 terms and 0 clauses>
        """
        return self.state.model

    @property
    def labels(self) -> Sequence[Hashable]:
        """The names of the spins, in the order of the columns of `local`.

        Examples:
            >>> import cme_rs as cme
            >>> cme.solve(cme.Model({("a", "b"): 1.0}), cme.Glauber(1.0), [1]).labels
            ['a', 'b']
        """
        return self.model.labels

    @property
    def seed(self) -> int | None:
        """The integer that repeats a sample, whether it was given or drawn.

        It is None if nothing was sampled: after `solve`, or where `predict` has solved exactly.

        Examples:
            >>> import cme_rs as cme
            >>> cme.simulate(cme.lattice(8), cme.Glauber(1.0), [1], seed=7).seed
            7
        """
        return self.parameters.get("seed")

    @property
    def solved_at(self) -> float | None:
        """When focused search first reached zero energy, in any replica. None if it did not.

        Under a closure this is a prediction, which can be wrong even if there is no solution.

        Examples:
            >>> import cme_rs as cme
            >>> formula = cme.Model(clauses=[[1], [-1, -2]])
            >>> run = cme.simulate(formula, cme.FocusedMetropolis(0.5), [100], seed=1)
            >>> run.solved_at < 100
            True
        """
        first = math.inf if self.solution_times is None else float(self.solution_times.min())
        return first if first < math.inf else None

    @property
    def assignment(self) -> NDArray[np.int32] | None:
        """The spins of the first replica in which focused search reached zero energy, or None.

        Examples:
            >>> import cme_rs as cme
            >>> formula = cme.Model(clauses=[[1], [-1, -2]])
            >>> run = cme.simulate(formula, cme.FocusedMetropolis(0.5), [100], seed=1)
            >>> run.assignment.tolist()
            [1, -1]
        """
        if self.solved_at is None or self.solution_times is None or self.seed is None:
            return None
        first = int(self.solution_times.argmin())
        return widened(self.state._values(np.arange(self.model.n), range(first, first + 1))[0])

    @property
    def groups(self) -> Integers | None:
        """After `simulate`, the number of each replica's group. Else None.

        Different groups are independent, but the replicas of one may share their attempt times. So
        errors must come from the scatter of the groups, as those of `estimate` do.

        Examples:
            >>> import cme_rs as cme
            >>> cme.simulate(cme.lattice(8), cme.Glauber(1.0), [1], replicas=4).groups.tolist()
            [0, 1, 2, 3]
        """
        return self.state._groups

    @cached_property
    def events(self) -> pl.DataFrame | None:
        """With `events=True`, a table with a row for each jump, by `replica` and then by `time`.

        The node `label` went from the state `old` to `new`. `source` is the neighbour that caused
        it, drawn by its share of the rate, or null if none did.

        Examples:
            >>> import cme_rs as cme
            >>> run = cme.simulate(cme.lattice(8), cme.SIR(2), [5], initial={"I": [0]}, events=True)
            >>> run.events.columns
            ['replica', 'time', 'label', 'old', 'new', 'source']
        """
        if self._events is None:
            return None
        states = self.state._states or SIS._usual_states
        return local_table.events(self._events, self.labels, states)

    def estimate(self, function: Callable[[pl.DataFrame], Any]) -> tuple[Any, Any]:
        """Any function of the replicas, with its standard error from a jackknife over `groups`.

        Args:
            function: Takes rows of `per_replica`, and returns a number or an array. It is called on
                the whole table, and then on the table without each group in turn. It should be
                smooth in the data, as means and their ratios are; a median or a maximum is not.

        Returns:
            The value for the whole table and its error, as two numbers or two arrays.

        Raises:
            ValueError: If the run lacks `per_replica=True` or has one replica, or if `function`
                does not return finite numbers.

        Examples:
            >>> import cme_rs as cme
            >>> ring, rule = cme.lattice(8), cme.Glauber(1.0)
            >>> sample = cme.simulate(ring, rule, [20], 4000, seed=1, per_replica=True)
            >>> value, error = sample.estimate(lambda rows: (rows["magnetization"] ** 2).mean())
            >>> round(value, 1), error < 0.01
            (0.7, True)
        """
        return jackknife.estimate(function, *self._replicas("estimate"))

    def averages(self, since: float | None = None) -> pl.DataFrame:
        """Averages over all replicas and over the later output times.

        Args:
            since: The first time that counts. Every output time from then on has equal weight. By
                default, the later half of the times count. If you choose it and the values still
                drift, there is a warning.

        Returns:
            A table of one row, with a `_stderr` for each column. For spins and colors it has
            `abs_magnetization`, `energy` and `binder`, and under SIS `infected`. At one constant
            temperature above 0 it also has `susceptibility`, `abs_susceptibility` and
            `specific_heat`, which are null without detailed balance. Under a `Contagion` it has the
            mean fraction in each state.

        Raises:
            ValueError: If the run lacks `per_replica=True`, has one replica, or ends before
                `since`. Without `since`, also if the values drift in the later half of the times.

        Examples:
            >>> import cme_rs as cme
            >>> square, rule = cme.lattice((8, 8)), cme.Glauber(2.269)
            >>> sample = cme.simulate(square, rule, range(0, 500, 5), seed=1, per_replica=True)
            >>> round(sample.averages(since=100)["binder"].item(), 2)
            0.61
        """
        row, drift = self._averages(since)
        if drift and since is None:
            raise ValueError(
                f"the run has not settled: {drift}; run for longer, or name the first time that "
                "counts as since"
            )
        if drift:
            warn(f"the run has not settled: {drift}; run for longer, and average from a later time")
        return row

    def _averages(self, since: float | None) -> tuple[pl.DataFrame, str | None]:
        """The row of averages, and what shows that the run has not settled, if anything does."""
        window = Window(*self._replicas("averages"), self.state._states.columns, since)
        return window.averages(self.model, self.parameters["rule"]), window.drift()

    def _replicas(self, caller: str) -> tuple[pl.DataFrame, Integers]:
        if self.per_replica is None or (groups := self.groups) is None:
            raise ValueError(
                f"{caller} needs the observables of single replicas, which this run did not keep; "
                "call simulate with per_replica=True"
            )
        if groups[-1] == 0:
            raise ValueError(
                f"{caller} takes its errors from independent groups of replicas, and this run has "
                "only one; call simulate with replicas=16 or more"
            )
        return self.per_replica, groups

    @property
    def _observable(self) -> str:
        """The column that says most about this run."""
        if self.parameters["rule"]["name"] in SEARCHES:
            return "energy"
        if states := self.state._states.columns:
            return "I" if "I" in states else states[1]
        return "infected" if "infected" in self.table.columns else "magnetization"

    def local_table(self) -> pl.DataFrame:
        """The values of `local` as a long table, with the spins' labels.

        Returns:
            A row for each time and spin, with `time`, `label` and `magnetization`. It has
            `infected` and the `_stderr` columns where `table` does, and under a `Contagion` each
            state's chance instead; with colors, those are `color_0` and so on. Labels are text,
            unless all are integers or all are floats.

        Raises:
            ValueError: If the run lacks `local=True`, or the table would not fit in memory.

        Examples:
            >>> import cme_rs as cme
            >>> run = cme.solve(cme.Model({("a", "b"): 1.0}), cme.Glauber(1.0), [0], local=True)
            >>> run.local_table().rows()
            [(0.0, 'a', 1.0), (0.0, 'b', 1.0)]
        """
        return local_table.build(self.table["time"].to_numpy(), self.labels, self._by_node())

    def _by_node(self, nodes: Any = slice(None)) -> dict[str, Floats | None]:
        """The columns of `local_table` for these nodes, each as `(times, nodes)`."""
        if self.local is None:
            raise ValueError("this run kept no local values; run it again with local=True")
        names = self.state._states.local_names
        columns: dict[str, Floats | None] = {}
        is_sampled = any(name.endswith("_stderr") for name in self.table.columns)
        parts = [("", self.local, 1), ("_stderr", self.local_stderr, 0)]
        for suffix, values, shift in parts if is_sampled else parts[:1]:
            rows = None if values is None else np.atleast_3d(values[:, nodes])
            own = {name: None if rows is None else rows[..., k] for k, name in enumerate(names)}
            if "infected" in self.table.columns and "magnetization" in own:
                own["infected"] = None if rows is None else (shift + rows[..., 0]) / 2
            columns |= {name + suffix: column for name, column in own.items()}
        return columns

    @plots.observable_may_come_first
    def plot(self, ax: Axes | None = None, observable: str | None = None) -> Axes:
        """Draw a column of the table against time.

        The observable may also come first, as in `plot("energy")` or `plot("energy", ax=ax)`.
        Log-spaced times get a log axis, which leaves out time 0.

        Args:
            ax: The matplotlib Axes to draw on; by default, those of a new figure.
            observable: A column of `table`. The default is the magnetization; the energy under
                focused search; `infected` under SIS; and all states under a `Contagion`.
                `"correlation"` draws `correlations` against `time - waiting_time`.

        Returns:
            The Axes, on which more can be drawn.

        Raises:
            ValueError: If the run has no such observable.

        Examples:
            >>> import cme_rs as cme
            >>> run = cme.solve(cme.lattice(8), cme.Glauber(1.0), [0, 1], "pair")
            >>> run.plot("energy").get_ylabel()
            'energy per spin $e$'
        """
        table = tables.stack([tables.columns(self.table, method=self.method)])
        if (states := self.state._states.columns) and observable in (None, *states):
            return plots.compartments(table, ax, states, observable)
        if observable in plots.CORRELATION:
            return plots.correlations({self.method: self.correlations}, ax)
        return plots.curves(table, ax, "time", observable or self._observable)

    def save(self, path: PathLike) -> None:
        """Write everything to one file for `load`, the model and its labels included.

        The file is written whole or not at all. A Parquet reader sees only `table` in it.

        Args:
            path: The file, which is replaced if it exists.

        Raises:
            ValueError: If the file cannot be written. The error is also an `OSError`.

        Examples:
            >>> import cme_rs as cme
            >>> import tempfile
            >>> run = cme.solve(cme.lattice(8), cme.Glauber(1.0), [0, 1], "pair")
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     run.save(f"{folder}/run.cme")
            ...     cme.load(f"{folder}/run.cme").table.equals(run.table)
            True
        """
        result_file.write(path, vars(self))

    def __repr__(self) -> str:
        kind = "Unfinished checkpoint" if "unfinished" in self.parameters else "Result"
        return f"<{kind} of {self.method} on {self.model.n:,} spins>\n{self.table}"


def load(path: PathLike) -> Result:
    """Open a result that `Result.save` or `cme run` wrote. It runs no code from the file."""
    return Result(**result_file.read(path, result_file.assemble))
