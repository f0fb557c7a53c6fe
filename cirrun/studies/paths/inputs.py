"""Checks of the arrays that a caller supplies: one start a path, and Brownian increments."""

import math
from typing import Any

import numpy as np

from cirrun.errors import InputError, warn
from cirrun.model.parameters import RANGES
from cirrun.model.timeline import Array

_CELLS = 2**20  # looked at together, so that a check makes no copy of a large array
_FEWEST = 100  # increments from which their law is judged
_NOISE = 7.0  # standard errors that a statistic may stray, beyond its tolerance


def checked_starts(x0: Any, paths: int) -> Array:
    """X(0) as [path], from one number or from one a path."""
    starts = _real_array("x0", x0).astype(float)
    if starts.shape not in ((), (paths,), (paths, 1)):
        raise InputError(
            f"x0 must be one number, or have one a path: the shape ({paths},), not {starts.shape}"
        )
    starts = np.broadcast_to(starts.ravel() + 0.0, paths)
    low, high = RANGES["x0"]
    outside = np.flatnonzero(~((starts >= low) & (starts <= high)))
    if outside.size:
        raise InputError(
            f"x0 must be finite and non-negative, up to {high:g}, but x0[{outside[0]}] is "
            f"{starts[outside[0]]:g}. It is X before any shift"
        )
    return starts


def checked_increments(name: str, given: Any, paths: int, lengths: Array) -> Array:
    """The increments `dW` or `dB` as [path, column], where `lengths` has each column's time span.

    Numbers that do not look like those of a Brownian motion get a warning and no error, since a
    stress scenario may be meant.
    """
    increments = _real_array(name, given)
    _check_shape(name, increments.shape, paths, len(lengths))
    rows = max(1, _CELLS // max(1, len(lengths)))
    for first in range(0, paths, rows):
        finite = np.isfinite(increments[first : first + rows])
        if not finite.all():
            path, column = np.argwhere(~finite)[0] + (first, 0)
            raise InputError(
                f"{name} must be finite, but {name}[{path}, {column}] is {increments[path, column]}"
            )

    columns = min(len(lengths), _CELLS // min(paths, 4096))
    some = increments[: _CELLS // max(1, columns), :columns].astype(float).clip(-1e6, 1e6)
    if some.size >= _FEWEST and np.ptp(some) > 0:  # a constant array is no attempt at noise
        fault = _unlike_brownian(some, lengths[:columns])
        if fault:
            warn(f"{name} {fault}")
    return increments


def _real_array(name: str, value: Any) -> Array:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array, with rows of one length") from None
    if array.dtype.kind not in "iuf" or np.ma.is_masked(value):
        raise InputError(f"{name} must hold real numbers, with none missing")
    return array


def _check_shape(name: str, shape: tuple[int, ...], paths: int, columns: int) -> None:
    if shape == (paths, columns):
        return
    if shape == (columns, paths):
        hint = "Transpose it"
    elif name == "dW":
        hint = "Steps are h_max long, but for one that is cut to land on a time or a change"
    else:
        hint = "It has one increment for each time after 0"
    across = "steps" if name == "dW" else "dates"
    raise InputError(
        f"{name} must have the shape (paths, {across}) = ({paths}, {columns}), not {shape}. {hint}"
    )


def _unlike_brownian(increments: Array, lengths: Array) -> str:
    """How [path, column] increments differ from independent N(0, length) ones, or "".

    Each statistic has a tolerance, for what would hardly change a price, and an allowance for
    noise. The standard errors are those of a normal sample.
    """
    z = increments / np.sqrt(lengths)
    noise = _NOISE / math.sqrt(z.size)
    if increments.min() >= 0 and increments.max() <= 1:
        return (
            "lies wholly between 0 and 1. If these are uniform numbers, such as Sobol points, "
            "apply scipy.special.ndtri and multiply by √h."
        )

    mean = z.mean()
    centred = z - mean
    variance = np.mean(centred**2)
    if variance == 0:
        return ""
    if abs(mean) > (0.02 + noise) * math.sqrt(variance):
        return f"has a mean of {increments.mean():.2g}, and a Brownian increment has the mean 0."

    if z.shape[1] > 1:
        products = centred[:, 1:] * centred[:, :-1]
        correlation = products.mean() / variance
        if abs(correlation) > 0.05 + _NOISE / math.sqrt(products.size):
            return (
                f"has a correlation of {correlation:.2f} between one column and the next, and "
                "Brownian increments have none. If these are values of the Brownian motion, take "
                "their differences."
            )

    if abs(math.log(variance)) > 0.05 + math.sqrt(2) * noise:
        found = increments.var()
        advice = " If these are standard normals, multiply them by √h." if 0.5 < found < 2 else ""
        return (
            f"has a variance of {found:.2g}, and a Brownian increment over these steps has "
            f"{lengths.mean():.2g}.{advice}"
        )

    skewness = np.mean(centred**3) / variance**1.5
    kurtosis = np.mean(centred**4) / variance**2
    # A sample's kurtosis strays much further above 3 than below it.
    kurtosis_noise = math.sqrt(24) * noise
    if (
        abs(skewness) > 0.1 + math.sqrt(6) * noise
        or not 2.9 - 0.6 * kurtosis_noise < kurtosis < 3.3 + 2 * kurtosis_noise
    ):
        return (
            f"is not normally distributed: its skewness is {skewness:.2f} and its kurtosis "
            f"{kurtosis:.2f}, where a Brownian increment has 0 and 3."
        )
    return ""
