"""A sample's central moments, in a form that merges, so that no sample need be kept.

Only sums, products and powers of 2 enter them, in a fixed order, so they have the same bits on any
processor.
"""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cirrun.native.jit import kernel
from cirrun.native.packs import BLOCK, where
from cirrun.native.views import at

Array = NDArray[np.float64]

ORDER = 8  # a variance is a mean of squares, so its kurtosis needs the eighth moment
LARGEST = 1e290  # the bound on a value's size that keeps a sum of them finite
PACKED_LENGTH = ORDER + 6  # of `Moments.packed()`


class Moments(NamedTuple):
    """The size, mean, range and central moments of a sample.

    >>> both = Moments.of(np.array([1.0, 2.0])).merged(Moments.of(np.array([3.0, 6.0])))
    >>> both.size, both.mean, round(both.variance, 6)
    (4, 3.0, 4.666667)
    """

    size: float  # the number of values
    mean: float
    minimum: float
    maximum: float
    scale: float  # a power of 2 near the range, since a bond of 1e-200 has no square
    central: tuple[float, ...]  # the means of ((value − mean)/scale)^k, for k = 0 … ORDER

    @classmethod
    def of(cls, values: Array) -> Self:
        """The moments of a row of values. All are NaN unless every value is within ±LARGEST."""
        values = np.ascontiguousarray(values)
        size = len(values)
        lanes = np.full((3, BLOCK), [[0.0], [math.inf], [-math.inf]])
        _sum_and_range(values, *lanes)
        minimum = float(lanes[1].min())
        maximum = float(lanes[2].max())
        if not -LARGEST < minimum <= maximum < LARGEST or np.isnan(lanes[0]).any():
            return cls.unpacked(np.full(PACKED_LENGTH, math.nan))

        total = float(lanes[0].sum())
        mean = min(max(total / size, minimum), maximum)  # exact, if all values are equal
        scale = _power_of_two_above(maximum - minimum)
        sums = np.zeros((ORDER - 1, BLOCK))
        _sum_powers(values, mean, 1 / scale, sums)
        central = (1.0, 0.0, *(sums.sum(axis=1) / size).tolist())
        return cls(size, mean, minimum, maximum, scale, central)

    def packed(self) -> list[float]:
        """The fields as PACKED_LENGTH numbers, which a work unit can return in an array."""
        return [*self[:-1], *self.central]

    @classmethod
    def unpacked(cls, numbers: Array) -> Self:
        """The inverse of `packed`."""
        size, mean, minimum, maximum, scale, *central = numbers.tolist()
        return cls(size, mean, minimum, maximum, scale, tuple(central))

    def merged(self, other: "Moments") -> "Moments":
        """The moments of both samples together (Chan, Golub and LeVeque 1979; Pébay 2008)."""
        size = self.size + other.size
        mean = self.mean + (other.mean - self.mean) * (other.size / size)
        minimum = min(self.minimum, other.minimum)
        maximum = max(self.maximum, other.maximum)
        scale = _power_of_two_above(maximum - minimum)
        pairs = zip(self._about(mean, scale), other._about(mean, scale), strict=True)
        central = tuple((self.size * ours + other.size * theirs) / size for ours, theirs in pairs)
        return Moments(size, mean, minimum, maximum, scale, central)

    def _about(self, centre: float, scale: float) -> list[float]:
        """The means of ((value − centre)/scale)^k."""
        ratio = self.scale / scale
        rescaled = []
        factor = 1.0
        for moment in self.central:
            rescaled.append(moment * factor)
            factor *= ratio
        return _shifted(rescaled, (self.mean - centre) / scale)

    def of_squared_deviations(self) -> "Moments":
        """The moments of (value − mean)², up to the fourth. They give a variance its interval."""
        scale = self.scale * self.scale
        second = self.central[2]
        furthest = max(self.maximum - self.mean, self.mean - self.minimum)
        central = _shifted(self.central[::2], -second)
        return Moments(self.size, second * scale, 0.0, furthest * furthest, scale, tuple(central))

    @property
    def deviation(self) -> float:
        """The root mean square of value − mean. It divides by the size, not by the size less 1."""
        return math.sqrt(max(self.central[2], 0.0)) * self.scale

    @property
    def variance(self) -> float:
        """The unbiased estimate, which divides by the size less 1."""
        return self.deviation * self.deviation * self.size / (self.size - 1)

    @property
    def standard_error(self) -> float:
        """That of the mean."""
        return self.deviation / math.sqrt(self.size - 1)

    @property
    def skewness_of_mean(self) -> float:
        """The sample's skewness over √size. It is ±1/√k if k equal outliers make all the spread."""
        second = self.central[2]
        return self.central[3] / (second * math.sqrt(second * self.size)) if second > 0 else 0.0

    @property
    def kurtosis(self) -> float:
        """3 for a normal law, and 1 if all values are equal."""
        second = self.central[2]
        return self.central[4] / (second * second) if second > 0 else 1.0


def merge_all(samples: Iterable[Moments]) -> Moments:
    """The moments of one or more samples together, merged in the order given."""
    return reduce(Moments.merged, samples)


@kernel
def _sum_and_range(values: Array, total: Array, minimum: Array, maximum: Array) -> None:
    """Updates three rows of BLOCK lanes. A sum for each lane fixes the order of the additions."""
    for start in range(0, len(values), BLOCK):
        block = at(values, start)
        for i in range(min(BLOCK, len(values) - start)):
            total[i] += block[i]
            minimum[i] = where(block[i] < minimum[i], block[i], minimum[i])
            maximum[i] = where(block[i] > maximum[i], block[i], maximum[i])


@kernel
def _sum_powers(values: Array, mean: float, factor: float, sums: Array) -> None:
    """Adds ((value − mean)·factor)^(k + 2) to sums[k, lane]."""
    flat = at(sums, 0)
    for start in range(0, len(values), BLOCK):
        block = at(values, start)
        for i in range(min(BLOCK, len(values) - start)):
            deviation = (block[i] - mean) * factor
            power = deviation
            for k in range(ORDER - 1):
                power *= deviation
                flat[k * BLOCK + i] += power


def _power_of_two_above(size: float) -> float:
    return math.ldexp(1.0, math.frexp(max(size, 1e-300))[1])


def _shifted(moments: Sequence[float], shift: float) -> list[float]:
    """The means of (Y + shift)^k from those of Y^k, by Pascal's triangle."""
    shifted = list(moments)
    for done in range(len(shifted)):
        for k in range(len(shifted) - 1, done, -1):
            shifted[k] += shift * shifted[k - 1]
    return shifted
