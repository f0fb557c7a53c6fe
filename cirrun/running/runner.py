"""Gets work units done: from a checkpoint if there is one, and otherwise on the pool."""

import shutil
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any, cast

from tqdm import tqdm

from cirrun.errors import CirrunError
from cirrun.running.checkpoints import Checkpoints
from cirrun.running.pool import Array, Pool, Threads, Unit

tqdm.set_lock(threading.RLock())  # its default lock starts a multiprocessing helper


class Runner:
    """What a study gives its work units to.

    The study first calls `complete` with the units of a stage, which saves each result as a
    checkpoint. Then it reads them with `result`, in an order of its own. So its sums do not depend
    on which worker finished first, and no more than one result need be in memory.
    """

    def __init__(self, pool: Pool, local: Threads, checkpoints: Checkpoints, bar: Any) -> None:
        self.pool = pool
        self.local = local
        self.checkpoints = checkpoints
        self.bar = bar
        self._finished = 0.0  # the cost of the units that this process has completed

    def expect(self, cost: float) -> None:
        """Adds work to the bar's total. Expect all that is known before starting any of it."""
        self.bar.total += cost
        if not self._finished and not self.bar.disable:
            self.bar.reset(self.bar.total)  # leaves compilation out of the rate

    def reserve(self, size: float) -> None:
        """Fails now if checkpoints of that many bytes cannot fit on the disk."""
        folder = self.checkpoints.folder
        held = sum(file.stat().st_size for file in folder.glob("*"))
        free = shutil.disk_usage(folder.parent).free
        if size > free + held:
            raise CirrunError(
                f"this run needs {size / 1e6:,.0f} MB in {folder.parent} while it works, "
                f"and {free / 1e6:,.0f} MB is free"
            )

    def complete(self, stage: str, units: Iterable[Unit], local: bool = False) -> None:
        """Runs the units that have no checkpoint. `stage` names them in the progress bar.

        With `local` they run on this machine even if there is a cluster, as timings must.
        """
        self.bar.set_description_str(stage, refresh=False)
        pool = self.local if local else self.pool
        results = pool.run(self._missing(units), self._report)
        with closing(cast(Any, results)):
            for unit, result in results:
                self.checkpoints.save(repr(unit), result)
                self._finished += unit.cost

    def result(self, unit: Unit) -> Array:
        """That of a unit that `complete` has been given."""
        if (stored := self.checkpoints.load(repr(unit))) is not None:
            return stored
        return next(self.local.run([unit], lambda _: None))[1]  # damaged since it was saved

    def _missing(self, units: Iterable[Unit]) -> Iterator[Unit]:
        for unit in units:
            if self.checkpoints.load(repr(unit)) is None:
                yield unit
            else:
                self.bar.total -= unit.cost  # so that a resumed run's estimate is not flattered

    def _report(self, unfinished: float) -> None:
        """Moves the bar on. `unfinished` is the cost done so far on units still running."""
        done = min(self._finished + unfinished, self.bar.total)
        self.bar.update(max(done - self.bar.n, 0))


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Any]:
    """A bar on standard error. It is drawn only if it is wanted and that is a terminal."""
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} left"
    with tqdm(
        total=1,
        desc="compiling",
        bar_format=layout,
        smoothing=0,
        miniters=0,
        leave=False,
        disable=None if wanted else True,
    ) as bar:
        yield bar
