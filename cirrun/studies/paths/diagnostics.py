"""Warnings about a sample: failed paths, an unstable step, or a law that is plainly wrong.

Every scheme has a bias, which enough paths would show. So each check has a tolerance that a good
scheme stays within, and adds a bound on the noise that holds for any number of paths.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cirrun.brownian.descent import direct
from cirrun.errors import CirrunError, muted, warn
from cirrun.model.case import Case
from cirrun.model.heston import european
from cirrun.model.law import Law, law_of
from cirrun.model.timeline import Array
from cirrun.solver.solve import solve
from cirrun.studies.paths.request import Request

_LEVEL = 20.0  # noise alone passes each bound with a probability below exp(−20)

_MEAN_FACTOR = 1.5  # the tolerance on the mean of X
_MEAN_FLOOR = 0.02  # and as a share of its largest value, for where it has decayed to nothing
_SHAPE_TOLERANCE = 0.15  # on the mean of exp(−X/E X), which sees mass that is missing near zero
_DATES = 4  # at which the mean is checked
_SHAPE_PATHS = 2**14  # on which the shape is checked

_CAP = 2.0  # on S/forward, so that heavy tails cannot widen the noise
_FORWARD_TOLERANCE = 0.02
_TAIL_TOLERANCE = 0.25  # as a share of what lies above the cap, which long steps get least right


class Diagnostics:
    """Sums what the checks need as the chunks go by, and warns at the end."""

    def __init__(self, request: Request, case: Case) -> None:
        self.request = request
        self.case = case
        dates = len(case.timeline.dates)
        # Counted from the end, so that it does not matter whether time 0 has a column.
        self.columns = sorted({-1 - dates * k // _DATES for k in range(_DATES)}, reverse=True)
        self.x_sums = np.zeros(len(self.columns))
        self.x_at_end = np.empty(0)
        self.failures = 0
        self.unpriced = 0
        self.asset_sums = np.zeros(3)  # of S/forward at the end, of that capped, and of its square

    def add(self, arrays: Mapping[str, Array]) -> None:
        """Takes in a chunk, whose arrays are [path, time]. X must not be shifted yet."""
        x = arrays["X"]
        lost = np.isnan(x[:, -1])
        self.failures += int(lost.sum())
        self.x_sums += [x[:, column].sum() for column in self.columns]
        if room := _SHAPE_PATHS - len(self.x_at_end):
            self.x_at_end = np.append(self.x_at_end, x[:room, -1])
        if "asset" in arrays:
            with np.errstate(over="ignore"):
                ratio = arrays["asset"][:, -1] / self.case.forward()
                capped = np.minimum(ratio, _CAP)
                self.asset_sums += [ratio.sum(), capped.sum(), np.square(capped).sum()]
            self.unpriced += int((~np.isfinite(arrays["asset"][:, -1]) & ~lost).sum())

    def warn(self) -> None:
        """Issues every warning that the whole sample calls for."""
        request = self.request
        self._warn_of_failures()
        if request.track.asset and request.method.halves:
            warn(
                f"the halving mesh of {request.method.label} biases the asset's mean, as it "
                "chooses a step from that step's own noise. Price on an even mesh."
            )

        faults = []
        if overshoot := _instability(request, self.case):
            faults.append(f"is unstable: {overshoot}")
        if not self.failures and request.dW is None:  # a caller's increments can have any law
            if mismatch := self._wrong_mean() or self._wrong_shape():
                faults.append(f"is plainly at odds with the exact law: {mismatch}")
            if drift := self._wrong_forward():
                faults.append(f"fails the asset's martingale test: {drift}")
        if faults:
            subject = f"{request.method.label} with h_max = {request.h_max:.4g}"
            warn(f"{subject} {'. It '.join(faults)}. {_advice(request)}")

    def _warn_of_failures(self) -> None:
        method = self.request.method
        paths = self.request.paths
        cause = f": {method.scheme.fails}" if method.scheme.fails else ""
        if self.unpriced:
            warn(
                f"{method.label} gives no asset on {self.unpriced:,} of {paths:,} paths{cause}. "
                "From then on those prices are not finite."
            )
        if self.failures:
            advice = "" if cause else f" {_advice(self.request)}"
            warn(
                f"{method.label} failed on {self.failures:,} of {paths:,} paths{cause}. From then "
                f"on their values are NaN, or empty cells in a CSV.{advice}"
            )

    def _starts(self) -> Array:
        """X(0) as [path], or as one number for all."""
        return np.array([self.case.model.x0]) if self.request.x0 is None else self.request.x0

    def _wrong_mean(self) -> str:
        """The mean and the variance are affine in x0, so the mean start serves for all paths."""
        paths = self.request.paths
        x0 = float(self._starts().mean())
        case = _started_at(self.case, x0)
        dates = [case.timeline.dates[column] for column in self.columns]
        laws = [law_of(case.until(date)) for date in dates]
        floor = _MEAN_FLOOR * max(x0, *(law.mean for law in laws))
        for date, law, mean in zip(dates, laws, self.x_sums / paths, strict=True):
            below, above = _noise_of_mean(law, paths)
            low = law.mean / _MEAN_FACTOR - below - floor
            high = (law.mean + above) * _MEAN_FACTOR + floor
            if not low <= mean <= high:
                return f"X({date:.4g}) has a mean of {mean:.3g}, against {law.mean:.3g}"
        return ""

    def _wrong_shape(self) -> str:
        """Compares the mean of exp(−X/scale) at the last date with the law's transform."""
        paths = len(self.x_at_end)
        starts = self._starts()[:paths]
        x0 = float(starts.mean())
        scale = max(law_of(_started_at(self.case, x0)).mean, x0 / 10)
        if scale < 1e-100:
            return ""

        # The logarithm of the transform is affine in the start, so two starts give it for all.
        at_zero, at_x0 = (
            law_of(_started_at(self.case, start)).log_transform(-1 / scale).real
            for start in (0, x0)
        )
        shares = starts / x0 if x0 else starts
        exact = np.exp(at_zero + (at_x0 - at_zero) * shares).mean()
        found = np.exp(-self.x_at_end.clip(0) / scale).mean()
        noise = math.sqrt(_LEVEL / (2 * paths))  # Hoeffding's bound
        if abs(found - exact) <= _SHAPE_TOLERANCE + noise:
            return ""
        return (
            f"too {'few' if found < exact else 'many'} paths end near zero, so that "
            f"exp(−X/{scale:.3g}) has a mean of {found:.2f}, against {exact:.2f}"
        )

    def _wrong_forward(self) -> str:
        """Says if the mean of S at the last date is off, by more than heavy tails can explain.

        S may have no variance, and then its sample mean is usually too low even for a right
        scheme. So the evidence is the mean of S capped at twice the forward, which is bounded and
        whose true value is the forward less a call.
        """
        request = self.request
        paths = request.paths
        if not request.track.asset or request.dB is not None or self.unpriced or paths < 2:
            return ""
        mean, capped, capped_square = self.asset_sums / paths
        if abs(mean - 1) <= _FORWARD_TOLERANCE:
            return ""

        # The empirical Bernstein bound of Maurer and Pontil (2009).
        variance = max(capped_square - capped**2, 0.0) * paths / (paths - 1)
        noise = math.sqrt(2 * variance * _LEVEL / paths) + 7 * _CAP * _LEVEL / (3 * (paths - 1))
        allowed = _FORWARD_TOLERANCE + noise
        if mean > 1:
            tail = self._tail(float(self._starts().min()), unknown=0.0)
            is_wrong = capped > 1 - tail * (1 - _TAIL_TOLERANCE) + allowed
        else:
            tail = self._tail(float(self._starts().max()), unknown=1.0)
            is_wrong = capped < 1 - tail * (1 + _TAIL_TOLERANCE) - allowed
        if not is_wrong:
            return ""
        forward = self.case.forward()
        return (
            f"S({self.case.timeline.dates[-1]:.4g}) has a mean of {mean * forward:.4g}, against a "
            f"forward of {forward:.4g}"
        )

    def _tail(self, x0: float, unknown: float) -> float:
        """E(S/forward − cap)⁺ at the last date, which rises with the start x0."""
        case = _started_at(self.case.until(self.case.timeline.dates[-1]), x0)
        try:
            with muted():
                call = european(case, _CAP * case.forward())
        except CirrunError:
            return unknown
        return unknown if call is None else call / (case.forward() * case.discount())


def _started_at(case: Case, x0: float) -> Case:
    return replace(case, pieces=tuple(replace(piece, x0=x0) for piece in case.pieces))


def _noise_of_mean(law: Law, paths: int) -> tuple[float, float]:
    """How far below and above its true value the mean of a sample of X can get.

    These are Bernstein's bounds for a sub-gamma law (Boucheron, Lugosi and Massart 2013).
    """
    normal = math.sqrt(2 * law.variance * _LEVEL / paths)
    return normal, normal + law.scale * _LEVEL / paths


def _instability(request: Request, case: Case) -> str:
    """Tries one step without noise, from just below and just above λ, and says if it overshoots."""
    method = request.method
    if not method.scheme.strong or method.scheme.noise != "dW":  # other noise cannot be held at 0
        return ""
    timeline = case.timeline
    for number, piece in enumerate(case.pieces):
        h = min(request.h_max, timeline.lengths[timeline.piece == number].max())
        if piece.kappa * h <= 2 or method.adaptive(piece) or h < 1e-12:
            continue
        # With λ = 0 a step from above it would be cut off at zero.
        model = replace(piece, lam=piece.lam or 1.0)
        offset = 0.01 / (piece.kappa * h)
        starts = model.lam * np.array([1 - offset, 1 + offset])
        one_step = Case.of(model, dates=[h])
        x = solve(method, one_step, h, direct(0, 0), paths=2, x0=starts, dW=np.zeros((2, 1))).x
        slope = (x[1, 0] - x[0, 0]) / (starts[1] - starts[0])
        if slope < -1:
            return f"κh is {piece.kappa * h:.3g}, and above 2 each step overshoots λ by more"
    return ""


def _advice(request: Request) -> str:
    """Which schemes would serve."""
    if request.track.W or request.dW is not None:
        return (
            "Shorten the step. Of the schemes that follow ΔW, NV, HOS and QE-W are stable at any."
        )
    candidates = ("QE-M", "POIS-GE") if request.track.asset else ("QE", "EXACT")
    if request.method.scheme.name in candidates:
        return "Shorten the step."
    return f"{' and '.join(candidates)} work at this step."
