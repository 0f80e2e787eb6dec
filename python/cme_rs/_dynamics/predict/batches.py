"""Independent runs of KMC, side by side, since each may be too small to share among threads."""

import math
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from cme_rs import _core
from cme_rs._dynamics.engines import sample
from cme_rs._dynamics.result import Result
from cme_rs._dynamics.run import Setup, Wanted
from cme_rs._dynamics.state import KMC
from cme_rs._runtime import seeds
from cme_rs._runtime.job import Job

_POLL_SECONDS = 0.05


class OutOfTime(Exception):
    """Stops a run whose deadline has passed."""


class TimedJob(Job):
    """A job that raises `OutOfTime` at `deadline`. It records its progress, and draws no bar."""

    def __init__(self, setup: Setup, threads: int, deadline: float, room: float) -> None:
        super().__init__(setup.parameters["method"], threads, setup.model._labels or (), quiet=True)
        self.deadline, self.fraction, self._room = deadline, 0.0, room

    @property
    def memory(self) -> float:
        # Asking the system takes longer than a small run does, so runs share one answer.
        return self._room

    def report(self, fraction: float) -> None:
        self.fraction = fraction
        super().report(fraction)
        if time.monotonic() > self.deadline:
            raise OutOfTime


def timed(setup: Setup, method: str, deadline: float) -> Setup:
    """The same run by another method, which raises `OutOfTime` at the deadline."""
    other = setup._replace(parameters=setup.parameters | {"method": method})
    return other._replace(job=TimedJob(other, setup.job.threads, deadline, setup.job.memory))


class Batches:
    """Runs whose groups all have `lanes` replicas, so that they can be pooled."""

    def __init__(self, setup: Setup, seed: int, widest: int) -> None:
        self._setup, self._seed, self._count = setup, seed, 0
        self.kernels = setup.kernels()
        self._samplers: queue.SimpleQueue[_core.Sampler] = queue.SimpleQueue()
        # A run to time 0 shows how KMC would group the replicas.
        start = timed(setup._replace(times=np.zeros(1)), KMC, math.inf)
        self.lanes = widest // self._run(start, Wanted(), widest, 1, seed).state._group_count

    def run(
        self, sizes: Sequence[int], deadline: float, report: Callable[[float], None]
    ) -> Iterator[Result]:
        """One run for each of `sizes`, with that many groups, in order, until the deadline.

        A prediction's very first run ignores the deadline, so that there is always a result.
        `report` is called with the number of groups that are done.
        """
        setup, first, lanes = self._setup, self._count, self.lanes
        self._count += len(sizes)
        workers = min(setup.job.threads, len(sizes))
        threads, room = -(-setup.job.threads // workers), setup.job.memory / workers
        jobs = [
            TimedJob(setup, threads, deadline if number else math.inf, room)
            for number in range(first, self._count)
        ]

        def batch(k: int) -> Result:
            jobs[k].report(0)
            own, seed = setup._replace(job=jobs[k]), seeds.derive(self._seed, "predict", first + k)
            result = self._run(own, Wanted(local=True), sizes[k] * lanes, sizes[k], seed)
            jobs[k].fraction = 1
            return result

        with ThreadPoolExecutor(workers) as pool:
            try:
                waiting = [pool.submit(batch, k) for k in range(len(sizes))]
                while waiting:
                    report(sum(job.fraction * size for job, size in zip(jobs, sizes, strict=True)))
                    if wait(waiting[:1], _POLL_SECONDS).done:
                        result = waiting.pop(0).result()
                        # A schedule may narrow the groups, which the run to time 0 did not see.
                        self.lanes = result.parameters["replicas"] // result.state._group_count
                        yield result
            except OutOfTime:
                return
            finally:
                for job in jobs:
                    job.deadline = -math.inf

    def _run(self, setup: Setup, wanted: Wanted, replicas: int, groups: int, seed: int) -> Result:
        try:
            sampler = self._samplers.get_nowait()
        except queue.Empty:
            sampler = _core.Sampler()
        result = sample(
            setup, wanted, replicas, seed, kernels=self.kernels, sampler=sampler, groups=groups
        )
        self._samplers.put(sampler)
        return result
