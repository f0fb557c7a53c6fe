"""What a loop knows of a path: the scheme's state, and the sums that it keeps along the way."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cirrun.native.jit import inline
from cirrun.native.packs import Pack, fabs, sqrt, where
from cirrun.schemes.definition import Scheme

Array = NDArray[np.float64]
Integers = NDArray[np.int64]
Flag = NDArray[np.bool_]  # one cell, which another thread sets to stop a loop

# The forms of a state, which say how X follows from it.
PLAIN = 0  # X is the state
TRUNCATED = 1  # X is its positive part
ROOT = 2  # X is the square of its positive part
SIGNED_ROOT = 3  # X is its square

# A loop keeps a row of each of these, in this order. After the state come the sums since time 0 of
# ∫X dt for discounting, of the asset's I and L (see `schemes.integrals`), and of ΔW.
SUMS = ("state", "integral", "sum_I", "sum_L", "W")
# An adaptive loop also counts each path's steps: all of them, those at the shortest length
# allowed, and the others that the backstop took.
COUNTS = ("steps", "floor_steps", "negative_steps")


class Track(NamedTuple):
    """What to report beside X, and when."""

    integral: bool = False  # ∫X dt, for discounting
    W: bool = False
    asset_sums: bool = False  # the asset's variance and log return given X, and ∫X dt with them
    asset: bool = False  # S itself, which takes one normal of B a date
    every_date: bool = True  # or else only the last

    @property
    def sums_asset(self) -> bool:
        """Whether each step has to work out the asset's I and L."""
        return self.asset_sums or self.asset


ONLY_X = Track()


def form_of(scheme: Scheme) -> int:
    """Return the form of the scheme's state."""
    if scheme.variable == "Y":
        return SIGNED_ROOT if scheme.signed else ROOT
    return TRUNCATED if scheme.truncated else PLAIN


def start_of(scheme: Scheme, x0: float | Array) -> Array:
    """Return the scheme's state where X is x0."""
    return np.sqrt(x0) if scheme.variable == "Y" else np.asarray(x0)


@inline
def positive_part(x: Pack) -> Pack:
    """Return max(x, 0), but keep a NaN, which marks a failed path."""
    return where(x < 0, 0.0, x)


@inline
def observe(state: Pack, form: int) -> Pack:
    """Return X."""
    if form == PLAIN:
        return state
    if form == SIGNED_ROOT:
        return state * state
    positive = positive_part(state)
    return positive * positive if form == ROOT else positive


@inline
def observe_root(state: Pack, form: int) -> Pack:
    """Return √X, or 0 where X is negative."""
    if form == SIGNED_ROOT:
        return fabs(state)
    positive = positive_part(state)
    return positive if form == ROOT else sqrt(positive)


@inline
def recast(state: Pack, old: int, new: int) -> Pack:
    """Return a state of one form in another, to pass it between a scheme and its backstop.

    A negative state stays negative, which is how FT carries its negative part through the steps
    of a scheme for √X. Only a signed root differs, since its sign means nothing to another scheme.
    """
    if old == new:
        return state
    if new == SIGNED_ROOT:
        return observe_root(state, old)
    if old == SIGNED_ROOT:
        state = fabs(state)
    was_root = old >= ROOT
    if was_root == (new == ROOT):
        return state
    if was_root:
        return state * fabs(state)
    root = sqrt(fabs(state))
    return where(state < 0, 0 - root, root)
