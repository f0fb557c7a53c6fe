"""One pass over the paths, which keeps the sums that all the checks need.

A *step* leads from one date to the next. Over it X has the *shock* d = X′ − E[X′ | X], and the
asset the *move* r = Δln S − E[Δln S | X]. Negative values of X count as 0.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cirrun.model.case import Case
from cirrun.model.law import phi
from cirrun.model.timeline import Array, Booleans, Integers
from cirrun.studies.check.layout import Paths

_GROUPS = 32  # of consecutive paths, for the jackknife
_VALUES_READ = 2**21  # at a time
_VALUES_SUMMED = 2**15  # at a time, so that they stay in the cache
_MOST_KEPT = 100_000  # paths, for the figure
_BLOWN_UP = 1e100  # a value this large counts as infinite, since its square would overflow


class Steps(NamedTuple):
    """The model over each step, as [step]. A step that holds a change has the piece −1."""

    piece: Integers
    length: Array  # h
    kappa: Array
    lam: Array
    sigma: Array
    decay: Array  # e = exp(−κh)
    phi: Array  # φ = (1 − e)/κ

    @classmethod
    def of(cls, case: Case) -> "Steps":
        dates = np.array(case.timeline.dates)
        lengths = np.diff(dates, prepend=0.0)
        slack = 1e-6 * lengths  # a change this near a date is at the date
        first = np.searchsorted(case.timeline.change_times, dates - lengths + slack)
        last = np.searchsorted(case.timeline.change_times, dates - slack)
        by_piece = np.array([(each.kappa, each.lam, each.sigma) for each in case.pieces])
        kappa, lam, sigma = by_piece[last].T
        phis = np.array([phi(*each) for each in zip(kappa, lengths, strict=True)])
        piece = np.where(first == last, last, -1)
        return cls(piece, lengths, kappa, lam, sigma, np.exp(-kappa * lengths), phis)


class Plan(NamedTuple):
    """What to sum, beyond the steps."""

    case: Case
    steps: Steps
    checked: Integers  # the numbers of the dates at which X's moments are checked
    means: Array  # [checked]: the exact means, about which X's squares are summed
    drawn: Integers  # the numbers of the dates that the figure shows
    strikes: Array  # [strike]
    forward: float  # the mean of S(T), or 0 if there is no asset


class StepSums(NamedTuple):
    """Sums over the paths of each group, as [group, step]."""

    paths: Array
    before: Array  # ΣX at the start of the step
    shock: Array  # Σd
    shock_squared: Array
    move: Array  # Σr, but for a constant
    product: Array  # Σd·r


@dataclass
class Range:
    """The sum, the least and the largest of some values."""

    total: float = 0.0
    least: float = math.inf
    most: float = -math.inf

    def add(self, values: Array) -> None:
        self.total += float(values.sum())
        self.least = min(self.least, float(values.min()))
        self.most = max(self.most, float(values.max()))


@dataclass
class Flaw:
    """Paths that hold a value which the model cannot give."""

    count: int = 0
    first: str = ""  # where the first such value is, in words

    def locate(self, flawed: Booleans, offset: int, paths: Paths) -> None:
        """Notes the first flaw. `flawed` is [path, time], for the paths from number `offset` on."""
        rows = np.flatnonzero(flawed.any(axis=1))
        if len(rows) and not self.first:
            path = offset + int(rows[0]) + 1
            time = int(flawed[rows[0]].argmax()) + 1
            row, column = (path, time) if paths.time_axis == "columns" else (time, path)
            self.first = f"row {row}, column {column} of the numbers in {paths.matrix.name}"


@dataclass
class Sums:
    """All that is known of the paths. Those that are not finite are counted and left out."""

    steps: StepSums
    x: Array  # [date]: ΣX
    x_squared: Array  # [date]: ΣX²
    centred: Array  # [2, checked]: the sums of X − E X and of its square
    root: Array  # [checked]: Σ√X
    # [2, value]: the sums of the values and of their squares. The values are S(T) less its mean,
    # the realised variance, and then the payoff of each strike's call and of each strike's put.
    payoffs: Array
    paths: int = 0
    at_zero: int = 0  # values of X after time 0 that are at or below zero
    largest: float = 0.0  # of X
    start: Range = field(default_factory=Range)
    asset_start: Range = field(default_factory=Range)
    not_finite: Flaw = field(default_factory=Flaw)
    negative_asset: Flaw = field(default_factory=Flaw)
    zero_asset: int = 0  # paths on which the asset has no logarithm
    kept: list[Array] = field(default_factory=list)  # [path, drawn] each: X of some paths


def summed(x: Paths, asset: Paths | None, plan: Plan, report: Callable[[int], object]) -> Sums:
    """Reads all the paths. `report` is told how many more are done."""
    count = x.shape[0]
    dates = len(x.dates)
    groups = max(min(_GROUPS, count // 2), 2)
    sums = Sums(
        steps=StepSums(*np.zeros((len(StepSums._fields), groups, dates))),
        x=np.zeros(dates),
        x_squared=np.zeros(dates),
        centred=np.zeros((2, len(plan.checked))),
        root=np.zeros(len(plan.checked)),
        payoffs=np.zeros((2, 2 + 2 * len(plan.strikes))),
    )
    stride = -(-count // _MOST_KEPT) | 1  # odd, so that it takes both kinds of antithetic paths
    with np.errstate(all="ignore"):
        for whole in _batches(x, asset, groups):
            report(len(whole.x))
            batch = _finite(sums, whole, x, asset)
            if not len(batch.x):
                continue
            positive = _add_x(sums, plan, batch.x, x.has_start)
            sums.kept.append(positive[-batch.first % stride :: stride, plan.drawn + 1])
            shocks = _add_shocks(sums.steps, batch.group, plan.steps, positive)
            if asset:
                returns = _add_asset(sums, plan, batch.asset, asset.has_start)
                moves = returns + positive[:, :-1] * (plan.steps.phi / 2)
                sums.steps.move[batch.group] += moves.sum(axis=0)
                sums.steps.product[batch.group] += _column_products(shocks, moves)
    return sums


class _Batch(NamedTuple):
    group: int
    first: int  # the number of its first path
    x: Array  # [path, time]
    asset: Array  # [path, time], with no times if there is no asset


def _batches(x: Paths, asset: Paths | None, groups: int) -> Iterator[_Batch]:
    """All the paths, a few at a time.

    The batches depend on the count of paths and of dates alone, so every form of the same paths
    gives the same sums.
    """
    count = x.shape[0]
    at_once = max(_VALUES_SUMMED // len(x.dates), 1)
    per_read = at_once * (_VALUES_READ // _VALUES_SUMMED)
    pair = 2 if count >= 4 else 1  # a group holds both paths of an antithetic pair
    ends = [count // pair * group // groups * pair for group in range(groups)] + [count]
    for group in range(groups):
        for start in range(ends[group], ends[group + 1], per_read):
            stop = min(start + per_read, ends[group + 1])
            values = x.read(start, stop)
            prices = asset.read(start, stop) if asset else values[:, :0]
            for offset in range(0, stop - start, at_once):
                rows = slice(offset, offset + at_once)
                parts = (np.ascontiguousarray(each[rows]) for each in (values, prices))
                yield _Batch(group, start + offset, *parts)


def _finite(sums: Sums, batch: _Batch, x: Paths, asset: Paths | None) -> _Batch:
    """The paths of a batch that are finite throughout. It notes the flaws of the others."""
    good = np.ones(len(batch.x), bool)
    for paths, values in ((x, batch.x), (asset, batch.asset)):
        if paths and not -_BLOWN_UP < values.min() <= values.max() < _BLOWN_UP:
            flawed = ~(np.abs(values) < _BLOWN_UP)
            sums.not_finite.locate(flawed, batch.first, paths)
            good &= ~flawed.any(axis=1)
    if asset and not batch.asset.min() >= 0:
        negative = (batch.asset < 0) & good[:, None]
        sums.negative_asset.locate(negative, batch.first, asset)
        sums.negative_asset.count += int(negative.any(axis=1).sum())
    if good.all():
        return batch
    sums.not_finite.count += int((~good).sum())
    return batch._replace(x=batch.x[good], asset=batch.asset[good])


def _column_products(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)


def _add_x(sums: Sums, plan: Plan, values: Array, has_start: bool) -> Array:
    """Adds X's own sums. Returns its positive part as [path, date + 1], from time 0."""
    positive = np.empty((len(values), len(sums.x) + 1))
    positive[:, 0] = plan.case.model.x0
    np.maximum(values, 0.0, out=positive[:, 0 if has_start else 1 :])
    if has_start:
        sums.start.add(values[:, 0])
    later = positive[:, 1:]
    sums.paths += len(values)
    sums.at_zero += later.size - int(np.count_nonzero(later > 0))
    sums.largest = max(sums.largest, float(positive.max()))
    sums.x += later.sum(axis=0)
    sums.x_squared += _column_products(later, later)
    checked = later[:, plan.checked]
    centred = checked - plan.means
    sums.centred += centred.sum(axis=0), _column_products(centred, centred)
    sums.root += np.sqrt(checked).sum(axis=0)
    return positive


def _add_shocks(sums: StepSums, group: int, steps: Steps, x: Array) -> Array:
    """Adds the sums of the shocks, and returns the shocks as [path, step]."""
    before = x[:, :-1]
    shocks = x[:, 1:] - before * steps.decay
    shocks -= steps.kappa * steps.lam * steps.phi
    sums.paths[group] += len(x)
    sums.before[group] += before.sum(axis=0)
    sums.shock[group] += shocks.sum(axis=0)
    sums.shock_squared[group] += _column_products(shocks, shocks)
    return shocks


def _add_asset(sums: Sums, plan: Plan, prices: Array, has_start: bool) -> Array:
    """Adds the sums of the payoffs, and returns the log returns as [path, step]."""
    logarithms = np.empty((len(prices), len(sums.x) + 1))
    logarithms[:, 0] = np.log(plan.case.assets[0].spot)
    np.log(prices, out=logarithms[:, 0 if has_start else 1 :])
    if has_start:
        sums.asset_start.add(prices[:, 0])
    returns = np.diff(logarithms, axis=1)
    realised = np.einsum("ij,ij->i", returns, returns)
    if not np.isfinite(realised).all():
        sums.zero_asset += int(np.count_nonzero(~np.isfinite(realised)))
        returns[~np.isfinite(returns)] = 0
        realised = np.einsum("ij,ij->i", returns, returns)
    gain = prices[:, -1] - plan.strikes[:, None]
    values = np.vstack(
        [
            prices[:, -1] - plan.forward,
            realised / plan.case.T,
            np.maximum(gain, 0.0),
            np.maximum(-gain, 0.0),
        ]
    )
    sums.payoffs += values.sum(axis=1), np.einsum("ij,ij->i", values, values)
    return returns
