"""The sort of array-RQMC: n paths into batches by one key, and each batch by a second key.

Any order that depends only on the paths' past leaves the method unbiased, and an order that is
nearly right removes as much noise as the exact one. So each key is rounded to one of a few thousand
buckets, and the paths are ranked by counting, which takes three passes and no comparison. Ties
break by the path's number, so the order is the same on every machine.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cirrun.native.jit import inline
from cirrun.native.packs import BLOCK, PACK, fabs, load, store, where, word
from cirrun.native.views import add, at, fill, scratch
from cirrun.solver.state import Array

Words = NDArray[np.uint32]

MOST_PATHS = 2**16  # so that a path's number and a bucket share one word
_MOST_BUCKETS = 4096  # more remove no more noise, and outgrow the first cache
_FAILED = 1e60  # a key of this size, or NaN, is that of a failed path and counts as 0


def batch_size(n: int) -> int:
    """The number of paths in a batch. It is √n, or √(n/2) if that is the whole number."""
    return 1 << (n.bit_length() - 1) // 2


class Ranking(NamedTuple):
    """The arrays of one sort. Fill `keys`, call `sort`, and read `rank`."""

    keys: Array  # [2, path]
    rank: Words  # [path]: its place in the order, from 0
    buckets: Words  # [2, path]: each key, rounded
    starts: Words  # [2, bucket]: how many paths lie in lower buckets
    queue: Words  # [place]: the paths in the order of their second keys
    next_free: Words  # [batch]: the rank that the batch gives out next
    batch_bits: int  # log₂ of the number of paths in a batch

    @classmethod
    def of(cls, n: int) -> Self:
        """For n paths, a power of 2 from BLOCK to MOST_PATHS."""
        size = batch_size(n)
        return cls(
            keys=np.zeros((2, n)),
            rank=np.zeros(n, np.uint32),
            buckets=np.zeros((2, n), np.uint32),
            starts=np.zeros((2, min(n, _MOST_BUCKETS)), np.uint32),
            queue=np.zeros(n, np.uint32),
            next_free=np.zeros(n // size, np.uint32),
            batch_bits=size.bit_length() - 1,
        )


@inline
def sort(ranking: Ranking) -> None:
    """Sets each path's rank from its two keys, which it overwrites."""
    n = len(ranking.rank)
    count = ranking.starts.shape[1]
    for key in range(2):
        _round_to_buckets(at(ranking.keys, key * n), n, count, at(ranking.buckets, key * n))
    first = at(ranking.buckets, 0)
    second = at(ranking.buckets, n)
    first_starts = at(ranking.starts, 0)
    second_starts = at(ranking.starts, count)
    queue = at(ranking.queue, 0)
    next_free = at(ranking.next_free, 0)
    rank = at(ranking.rank, 0)

    # Count the paths in each bucket, and turn the counts into starting places.
    for bucket in range(2 * count):
        first_starts[bucket] = 0
    for path in range(n):
        first_starts[first[path]] += 1
        second_starts[second[path]] += 1
    _count_lower(first_starts, count)
    _count_lower(second_starts, count)

    # Queue the paths by their second keys. Each entry carries its first key along.
    for path in range(n):
        bucket = second[path]
        place = second_starts[bucket]
        second_starts[bucket] = place + 1
        queue[place] = (first[path] << 16) | path

    # A path's place by the first key gives its batch, and the queue keeps each batch in order.
    for batch in range(len(ranking.next_free)):
        next_free[batch] = batch << ranking.batch_bits
    for i in range(n):
        entry = np.int64(queue[i])
        place = first_starts[entry >> 16]
        first_starts[entry >> 16] = place + 1
        own_batch = np.int64(place) >> ranking.batch_bits
        given = next_free[own_batch]
        next_free[own_batch] = given + 1
        rank[entry & 0xFFFF] = given


@inline
def _count_lower(counts: Words, length: int) -> None:
    """Replaces each count by the sum of those before it."""
    total = 0
    for bucket in range(length):
        own = counts[bucket]
        counts[bucket] = total
        total += own


@inline
def _round_to_buckets(keys: Array, n: int, count: int, buckets: Words) -> None:
    """Maps n keys to the buckets 0 … count − 1, keeping their order.

    With d the distance from the mean and s the standard deviation, d/(|d| + 2s) lies in (−1, 1).
    So most buckets serve the bulk of the paths, and no outlier is out of range.
    """
    sums = scratch(np.float64, BLOCK)  # a sum for each lane fixes the order of the additions
    squares = scratch(np.float64, BLOCK)
    fill(sums, 0.0, BLOCK)
    fill(squares, 0.0, BLOCK)
    origin = where(abs(keys[0]) < _FAILED, keys[0], 0.0)  # so that the variance does not cancel
    for i in range(0, n, PACK):
        key = load(keys, i)
        key = where(fabs(key) < _FAILED, key - origin, 0.0)
        store(keys, i, key)
        add(sums, i % BLOCK, key)
        add(squares, i % BLOCK, key * key)
    mean = 0.0
    square = 0.0
    for lane in range(BLOCK):
        mean += sums[lane] / n
        square += squares[lane] / n
    width = 2 * math.sqrt(max(square - mean * mean, 1e-300))
    middle = (count - 1) / 2
    for i in range(0, n, PACK):
        distance = load(keys, i) - mean
        store(buckets, i, word(distance / (fabs(distance) + width) * middle + middle))
