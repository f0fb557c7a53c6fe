"""A case's timeline as the loops see it: the intervals between the stops, and their ticks."""

from typing import NamedTuple

import numpy as np

from cirrun.brownian.tree import TICKS
from cirrun.model.case import Case
from cirrun.model.timeline import Timeline
from cirrun.solver.state import Array, Integers

# The share of the timeline by which dates that were kept in single precision can be off.
_SINGLE_PRECISION = 3e-7


class Intervals(NamedTuple):
    """The interval that ends at each stop. Every field is [stop].

    Adaptive meshes count time in whole ticks, so that every path lands exactly on each stop. On
    the shared path the ticks are those of the one tree over [0, T]. With direct noise each
    interval is cut into 2³² ticks of its own.
    """

    length: Array
    piece: Integers  # which parameters hold on it
    column: Integers  # the number of the date that ends it, or −1 if that stop is no date
    span: Array  # the time that 2³² of its ticks take
    begin: Array  # its first tick
    end: Array  # and its last

    def columns(self, every_date: bool) -> Integers:
        """Return `column`, or its like for a run that reports the last date alone."""
        return self.column if every_date else np.where(self.column == self.column[-1], 0, -1)


def intervals_of(case: Case, shared: bool = False) -> Intervals:
    """Return the case's intervals, for direct noise or on the shared path.

    On the shared path each stop moves to the nearest tick, which is within 1.2e-10·T. Two stops
    on one tick have an interval of length 0 between them, on which no step is taken.
    """
    timeline = case.timeline
    if not shared:
        return direct_intervals(timeline)
    ticks = np.rint(np.append(0.0, timeline.stops) / case.T * TICKS)
    length = np.diff(ticks) * (case.T / TICKS)
    span = np.full(len(length), case.T)
    return Intervals(length, timeline.piece, timeline.column, span, ticks[:-1], ticks[1:])


def direct_intervals(timeline: Timeline) -> Intervals:
    """Return the intervals for direct noise."""
    return _with_own_ticks(timeline.lengths, timeline.piece, timeline.column)


def intervals_in_steps(timeline: Timeline, h: float) -> Intervals:
    """Return the intervals for a caller who gives one ΔW for each step of h.

    A sliver of a step that only rounding makes would take a ΔW that the caller does not expect.
    So a change that is all but on a date moves there, and an interval that is all but a whole
    number of steps becomes exactly that.
    """
    dates = np.array(timeline.dates)
    slack = min(_SINGLE_PRECISION * dates[-1], 1e-3 * h)
    changes = np.array(timeline.change_times)
    nearest = np.array([dates[np.abs(dates - time).argmin()] for time in changes])
    changes = np.where(np.abs(nearest - changes) <= slack, nearest, changes)
    moved = Timeline(timeline.dates, tuple(changes.tolist()))

    whole_steps = np.maximum(np.rint(moved.lengths / h), 1) * h
    length = np.where(np.abs(whole_steps - moved.lengths) <= slack, whole_steps, moved.lengths)
    return _with_own_ticks(length, moved.piece, moved.column)


def _with_own_ticks(length: Array, piece: Integers, column: Integers) -> Intervals:
    begin = np.zeros(len(length))
    return Intervals(length, piece, column, span=length, begin=begin, end=begin + TICKS)
