"""Adds up, over the paths, the errors of every method against one reference.

An error is measured at each date, and with several dates also as a path's largest over them all.
Arrays index these by *when*: the dates in order, and then the largest.

A path's lane is its *group*, which the bootstrap resamples. Each group is summed in path order, so
the size of the work units changes no bit, and memory does not grow with the number of paths.
"""

from collections.abc import Iterable

import numpy as np

from cirrun.errors import CirrunError
from cirrun.model.case import Case
from cirrun.model.law import moments
from cirrun.native.packs import BLOCK
from cirrun.running.pool import Array
from cirrun.solver.solve import failed
from cirrun.studies.strong.units import COPIES, ReferenceMesh

ABSOLUTE, SQUARED = range(2)  # the two powers of an error that are summed


class Comparison:
    """The sums for one reference of one case.

    Attributes:
        sizes: [group], the number of paths.
        errors: [reference, power, setting, when, group]. The first reference is the mesh itself.
            If it is judged in law, its coarser copies and its check follow.
        failures: [setting], the number of failed paths. Their errors are NaN.
        gaps: [pair, power, when, group], between the copies at h and 8h, and at 8h and 64h.
        deviations: [moment, date], the sums of (reference − E X)^k for k = 1, 2 and 4.
        steps: [copy], the mean number of steps of a path.
    """

    def __init__(
        self,
        case: Case,
        mesh: ReferenceMesh,
        settings: int,
        M: int,
        blocks: Iterable[tuple[Array, Array]],
    ) -> None:
        """`blocks` gives the reference's results and the methods' X, as the work units do."""
        self.case = case
        self.mesh = mesh
        self.M = M
        self.dates = len(case.timeline.dates)
        self.exact_mean, self.exact_variance = moments(case)

        whens = self.dates + (self.dates > 1)
        references = COPIES + 1 if mesh.judged_in_law else 1
        self.sizes = np.zeros(BLOCK)
        self.errors = np.zeros((references, 2, settings, whens, BLOCK))
        self.failures = np.zeros(settings, np.int64)
        self.gaps = np.zeros((2, 2, whens, BLOCK))
        self.deviations = np.zeros((3, self.dates))

        steps = np.zeros(COPIES)
        for first, (reference, x) in zip(range(0, M, BLOCK), blocks, strict=True):
            lanes = min(BLOCK, M - first)
            self._add(reference[:, : self.dates, :lanes], x[:, :, :lanes])
            if mesh.halves:
                steps += reference[:, -1, :lanes].sum(axis=1)
        self.steps = steps / M if mesh.halves else _dyadic_steps(case, mesh.levels)

    def _add(self, reference: Array, x: Array) -> None:
        """Takes one block, as [reference, date, lane] and [setting, date, lane]."""
        if failed(reference).any():
            raise CirrunError(
                f"the reference {self.mesh.scheme.name} failed on some paths for {self.case}. "
                "Choose another reference method, or a shorter step"
            )
        if (broken := failed(x)).any():
            broken = np.logical_or.accumulate(broken, axis=1)  # a path that blew up stays failed
            self.failures += broken[:, -1].sum(axis=1)
            x = np.where(broken, np.nan, x)

        self.sizes[: x.shape[-1]] += 1
        for sums, values in zip(self.errors, reference, strict=False):
            self._add_distances(sums, x - values)
        for pair, sums in enumerate(self.gaps):
            self._add_distances(sums, reference[pair + 1] - reference[pair])

        deviation = reference[0] - self.exact_mean[:, None]
        square = deviation * deviation
        self.deviations += np.sum([deviation, square, square * square], axis=2)

    def _add_distances(self, sums: Array, differences: Array) -> None:
        """Adds differences[..., date, lane] to sums[power, ..., when, group]."""
        distances = np.abs(differences)
        if self.dates > 1:
            distances = np.concatenate([distances, distances.max(axis=-2, keepdims=True)], axis=-2)
        lanes = distances.shape[-1]
        sums[ABSOLUTE, ..., :lanes] += distances
        sums[SQUARED, ..., :lanes] += distances * distances

    @property
    def headline(self) -> list[int]:
        """The whens that rmse.csv reports: the last date, and the largest error if there is one."""
        return [self.dates - 1, self.dates] if self.dates > 1 else [0]

    @property
    def rmse(self) -> Array:
        """[setting, when]."""
        return np.sqrt(self.errors[0, SQUARED].sum(axis=-1) / self.M)

    @property
    def l1(self) -> Array:
        """[setting, when]: the mean absolute error."""
        return self.errors[0, ABSOLUTE].sum(axis=-1) / self.M


def _dyadic_steps(case: Case, levels: list[int]) -> Array:
    """[level]: the steps of a dyadic mesh, which each stop between two nodes adds one to."""
    nodes = np.exp2(levels)
    places = np.outer(nodes, case.timeline.stops / case.T)
    return nodes + (np.abs(places - np.rint(places)) > 1e-9).sum(axis=1)
