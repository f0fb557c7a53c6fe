"""What is kept of one level's paths, for one quantity P.

Level k runs each path twice on the same noise: on a fine mesh with step h[k], and on a coarse one
with step h[k − 1]. Its *difference* is P(fine) − P(coarse), and on level 0 just P. The means of
the differences add up to the mean of P on the finest mesh.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from cirrun.statistics.moments import PACKED_LENGTH, Array, Moments

_ROUNDING = 1e-12  # of a quantity, relative to its size
_SIGNIFICANT = 3  # standard errors


class Level(NamedTuple):
    paths: int
    failed: int  # paths. With any, the moments mean nothing.
    fine_steps: float  # this and the next two are sums over the paths
    steps: float  # of the fine and the coarse mesh together
    squared_steps: float
    fine: Moments  # of P(fine)
    difference: Moments

    def merged(self, other: "Level") -> "Level":
        """The paths of both together."""
        return Level(
            self.paths + other.paths,
            self.failed + other.failed,
            self.fine_steps + other.fine_steps,
            self.steps + other.steps,
            self.squared_steps + other.squared_steps,
            self.fine.merged(other.fine),
            self.difference.merged(other.difference),
        )

    def packed(self) -> list[float]:
        """The fields as plain numbers, which a work unit can return in an array."""
        return [*self[:-2], *self.fine.packed(), *self.difference.packed()]

    @classmethod
    def unpacked(cls, numbers: Array) -> Self:
        """The inverse of `packed`."""
        paths, failed, fine_steps, steps, squared_steps = numbers[:5].tolist()
        fine, difference = map(Moments.unpacked, np.reshape(numbers[5:], (2, PACKED_LENGTH)))
        return cls(int(paths), int(failed), fine_steps, steps, squared_steps, fine, difference)

    @property
    def mean(self) -> float:
        """That of the difference, as are `variance`, `error` and `kurtosis`."""
        return self.difference.mean

    @property
    def variance(self) -> float:
        return self.difference.variance

    @property
    def error(self) -> float:
        """The standard error of the mean."""
        return self.difference.standard_error

    @property
    def kurtosis(self) -> float:
        """NaN where the difference does not vary."""
        return self.difference.kurtosis if math.sqrt(self.variance) > self.rounding else math.nan

    @property
    def rounding(self) -> float:
        """A difference below this is rounding error."""
        return _ROUNDING * (abs(self.fine.mean) + math.sqrt(self.fine.variance))

    @property
    def sign(self) -> int:
        """That of the mean, or 0 if the mean is lost in noise."""
        if not abs(self.mean) > _SIGNIFICANT * self.error + self.rounding:
            return 0
        return 1 if self.mean > 0 else -1

    @property
    def all_equal(self) -> bool:
        """Whether P is the same on every fine path."""
        return self.fine.minimum == self.fine.maximum

    @property
    def cost(self) -> float:
        """Steps a path."""
        return self.steps / self.paths

    @property
    def fine_cost(self) -> float:
        return self.fine_steps / self.paths

    @property
    def cost_error(self) -> float:
        """The standard error of the cost, relative to it."""
        relative_variance = self.squared_steps / (self.steps * self.cost) - 1
        if relative_variance <= _ROUNDING:
            return 0.0
        return math.sqrt(relative_variance / (self.paths - 1))


def consistency(below: Level, level: Level) -> float:
    """Giles's check that a level's coarse paths have the mean of the fine paths below it.

    The gap is measured in three times a bound on its standard error, so it is over 1 by chance
    about once in 40,000 levels at most.
    """
    gap = level.fine.mean - level.mean - below.fine.mean
    noise = level.error + below.fine.standard_error + level.fine.standard_error
    rounding = 1000 * max(below.rounding, level.rounding)
    return abs(gap) / (3 * noise + rounding) if gap else 0.0
