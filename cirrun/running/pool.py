"""What a work unit is, what a pool of workers does with units, and the pool of local threads."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import cache
from itertools import islice
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from cirrun.errors import InputError
from cirrun.native.cancel import SIGNAL

Array = NDArray[np.float64]
MOST_WORKERS = 1024
_KEPT_VALUES = 2**21  # as many as a large batch holds


class Unit(Protocol):
    """A pure function with no arguments. Its repr holds everything the result depends on."""

    @property
    def cost(self) -> float:
        """A rough number of nanoseconds."""

    def __call__(self) -> Array: ...


U = TypeVar("U", bound=Unit)
Report = Callable[[float], None]  # receives the cost of the work done so far on unfinished units


class Pool(Protocol):
    """Workers that run units."""

    def run(self, units: Iterable[U], report: Report) -> Iterator[tuple[U, Array]]:
        """Results as they finish. Only a few units are held at a time, so memory stays flat."""


def usable_cores() -> int:
    """The cores that this process may use, which a batch system may have limited."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Threads:
    """The pool on this machine. Kernels release the GIL, so threads use every core."""

    def __init__(self, workers: int | None = None) -> None:
        if workers is None:
            workers = usable_cores()
        elif not 1 <= workers <= MOST_WORKERS:
            raise InputError(f"workers must be from 1 to {MOST_WORKERS}, not {workers}")
        self.workers = workers

    def run(
        self, units: Iterable[U], report: Report, ordered: bool = False
    ) -> Iterator[tuple[U, Array]]:
        """Each unit with its result, as it finishes, or with `ordered` in the order given."""
        stop = np.zeros(1, np.bool_)  # which the compiled loops read, so that Ctrl-C ends them
        waiting = iter(units)
        running: dict[Future[Array], tuple[U, Array]] = {}  # each with its share done so far
        executor = ThreadPoolExecutor(self.workers)
        try:
            while True:
                for unit in islice(waiting, 2 * self.workers - len(running)):
                    progress = np.zeros(1)
                    running[executor.submit(_call, unit, stop, progress)] = unit, progress
                if not running:
                    return
                awaited = list(running)[:1] if ordered else running
                for future in wait(awaited, 0.2, FIRST_COMPLETED).done:
                    yield running.pop(future)[0], future.result()
                report(sum(unit.cost * progress[0] for unit, progress in running.values()))
        finally:
            stop[0] = True
            executor.shutdown(cancel_futures=True)


def _call(unit: Unit, stop: Any, progress: Array) -> Array:
    """Runs a unit in a thread, whose loops then read `stop` and write `progress`."""
    SIGNAL.stop = stop
    SIGNAL.progress = progress
    return perform(unit)


def perform(unit: Unit) -> Array:
    """How every worker runs a unit, here or on a cluster."""
    _keep_freed_memory()
    return unit()


@cache
def _keep_freed_memory() -> None:
    """glibc keeps twice the largest block yet freed, and hands the rest back to the system.

    Without this, every batch faults its pages in anew, which can take a quarter of its time.
    """
    np.empty(_KEPT_VALUES)
