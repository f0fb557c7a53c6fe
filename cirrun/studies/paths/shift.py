"""A shift of X that may depend on time, as in CIR++, and its integral."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from cirrun.config.timeline import ROUNDING
from cirrun.config.values import number
from cirrun.errors import InputError
from cirrun.model.timeline import Array

Curve = Callable[[float], float]
Shift = float | Curve | Mapping[float, float] | Sequence[tuple[float, float]]
_PANELS = 512  # at least, so that no feature longer than a 2,048th of the span goes unseen
_MOST_HALVINGS = 500_000


def shift_on(shift: Any, times: Array, integrate: bool) -> tuple[Array, Array]:
    """The shift and its integral from 0, each as [time]. A function is integrated only if asked."""
    if callable(shift):
        curve = _checked(shift)
        values = np.array([curve(time) for time in times.tolist()])
        return values, _integrals(curve, times) if integrate else np.zeros(len(times))

    levels = {0.0: 0.0} | _dated(shift)
    starts, values = np.array(sorted(levels.items())).T
    level = np.searchsorted(starts, times + ROUNDING * times[-1], "right") - 1
    areas_before = np.append(0.0, np.cumsum(values[:-1] * np.diff(starts)))
    return values[level], areas_before[level] + values[level] * (times - starts[level])


def _dated(shift: Any) -> dict[float, float]:
    """A number or pairs, as a mapping from a time to the value that holds from then on."""
    if shift is None or np.isscalar(shift) or getattr(shift, "ndim", None) == 0:
        return {0.0: number(shift.item() if isinstance(shift, np.ndarray) else shift)}
    try:
        items = shift.items() if hasattr(shift, "items") else shift
        rows = ([each] if isinstance(each, str) else each for each in items)  # "12" is no pair
        pairs = [(time, value) for time, value in rows]
    except (TypeError, ValueError):
        raise InputError(
            "give a number, a function of t, or (time, value) pairs: [(0, 0.02), (0.5, 0.01)]"
        ) from None
    dated: dict[float, float] = {}
    for time, value in ((number(time), number(value)) for time, value in pairs):
        if time < 0 or time in dated:
            fault = "is negative" if time < 0 else "has two values"
            raise InputError(f"the time {time:g} {fault}. Each pair is (time, value)")
        dated[time] = value
    return dated


def _checked(function: Callable[[float], Any]) -> Curve:
    """The user's function, with each failure turned into a message that gives the time."""

    def curve(time: float) -> float:
        try:
            value = function(time)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"its function fails at t = {time:g}, with {cause}") from error
        value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"must be a finite number, but is {value!r:.40} at t = {time:g}")
        return float(value)

    return curve


def _integrals(curve: Curve, times: Array) -> Array:
    """The integral from 0 to each time, by adaptive Simpson.

    A fitted curve has jumps, which Gauss's rules miss when they lie near a panel's end.
    """
    edges = np.union1d(np.arange(_PANELS) * times[-1] / _PANELS, times)
    nodes = [(time, curve(time)) for time in edges.tolist()]
    tolerance = 1e-13 * times[-1] * max(1e-3, *(abs(value) for _, value in nodes))
    areas = [0.0]
    halvings = 0
    for (a, f_a), (b, f_b) in pairwise(nodes):
        area = 0.0
        pending = [(a, b, f_a, curve((a + b) / 2), f_b)]
        while pending:
            a, b, f_a, f_middle, f_b = pending.pop()
            middle = (a + b) / 2
            f_left = curve((3 * a + b) / 4)
            f_right = curve((a + 3 * b) / 4)
            fine = (b - a) / 12 * (f_a + 4 * f_left + 2 * f_middle + 4 * f_right + f_b)
            gap = fine - (b - a) / 6 * (f_a + 4 * f_middle + f_b)
            if abs(gap) <= tolerance or not a < middle < b:
                area += fine + gap / 15  # Richardson's correction
                continue
            halvings += 1
            if halvings > _MOST_HALVINGS:
                raise InputError("its function is too rough to integrate. Give (time, value) pairs")
            pending.append((a, middle, f_a, f_left, f_middle))
            pending.append((middle, b, f_middle, f_right, f_b))
        areas.append(area)
    return np.cumsum(areas)[np.searchsorted(edges, times)]
