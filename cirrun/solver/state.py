"""What the loops know of a path: its state, its sums, and the times to land on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cirrun.native.jit import inline
from cirrun.native.packs import Pack, fabs, sqrt, where
from cirrun.schemes.definition import Scheme

Array = NDArray[np.float64]
Integers = NDArray[np.int64]

# How X follows from the state: as it is, its positive part, or the square of that.
PLAIN, TRUNCATED, ROOT = range(3)
# What is reported of a path at each time, in this order. All but X are sums over its steps.
REPORTED = ("x", "integral", "variance", "log_return", "W")
COUNTED = ("steps", "floor_steps", "negative_steps")


def form_of(scheme: Scheme) -> int:
    return ROOT if scheme.variable == "Y" else TRUNCATED if scheme.truncated else PLAIN


def start_of(scheme: Scheme, x0: float | Array) -> Array:
    return np.sqrt(x0) if scheme.variable == "Y" else np.asarray(x0)


def table_of(rows: list[list[float]]) -> Array:
    """The constants of several definitions, padded to one length."""
    width = max(map(len, rows))
    return np.array([row + [0.0] * (width - len(row)) for row in rows])


@inline
def observe(state: Pack, form: int) -> Pack:
    """X. A failed path stays NaN."""
    if form == PLAIN:
        return state
    positive = where(state < 0, 0.0, state)
    return positive * positive if form == ROOT else positive


@inline
def recast(state: Pack, old: int, new: int) -> Pack:
    """Between X and Y, keeping the sign: that is how FT carries V across backstop steps."""
    if (old == ROOT) == (new == ROOT):
        return state
    if old == ROOT:
        return state * fabs(state)
    root = sqrt(fabs(state))
    return where(state < 0, 0 - root, root)


class Track(NamedTuple):
    """The sums to keep beside X."""

    integral: bool = False  # ∫X dt, for discounting
    correlation: float | None = None  # TRANSITIONAL
    W: bool = False
    asset_sums: bool = False  # the asset's variance and log return given X, and ∫X dt with them
    asset: bool = False  # S itself, with B drawn
    every_date: bool = True  # or else only the last

    @property
    def sums_asset(self) -> bool:
        """Whether each step has to work out the asset's I and L."""
        return self.asset_sums or self.asset or self.correlation is not None

    @property
    def fields(self) -> int:
        """How many of REPORTED a loop writes."""
        return len(REPORTED) if self.integral or self.W or self.sums_asset else 1


ONLY_X = Track()


class Legs(NamedTuple):
    """[0, T] cut at every time on which the mesh must land."""

    length: Array
    piece: Integers  # which parameters hold during the leg
    column: Integers  # where its end is reported, or −1


def one_leg(T: float) -> Legs:
    return Legs(np.array([T]), np.zeros(1, np.int64), np.zeros(1, np.int64))
