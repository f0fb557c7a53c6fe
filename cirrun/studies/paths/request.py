"""The arguments of `simulate`, checked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from cirrun.config import limits, values
from cirrun.config.cases import read_asset
from cirrun.config.compatibility import check_method
from cirrun.config.methods import one_method
from cirrun.config.timeline import read_case
from cirrun.definitions.compiling import check_compiles
from cirrun.errors import InputError
from cirrun.model.case import Case
from cirrun.model.parameters import CIR
from cirrun.model.timeline import Array
from cirrun.solver.even import step_lengths
from cirrun.solver.method import Method
from cirrun.solver.state import Track
from cirrun.studies.common.work import check_work
from cirrun.studies.paths.inputs import checked_increments, checked_starts
from cirrun.studies.paths.shift import shift_on

OUTPUTS = ("X", "integral", "discount", "W", "asset")
_ADAPTIVE_STEPS = 4  # about how many steps an adaptive mesh takes for each of length h_max

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Request:
    """Everything that decides the paths."""

    case: Case | None  # None if time 0 is the only time
    x0_of_model: float
    spot: float | None
    method: Method
    h_max: float
    paths: int
    times: Array  # [time]: the case's dates, after 0 if that was asked for
    steps: float  # about how many a path
    seed: int
    outputs: tuple[str, ...]
    track: Track
    shift: Array  # [time]
    shift_integral: Array  # [time]
    x0: Array | None  # [path]
    dW: Array | None  # [path, step]
    dB: Array | None  # [path, date]

    @property
    def uses_seed(self) -> bool:
        """Whether any noise is drawn, beside what the caller gave."""
        draws_for_x = self.dW is None or self.method.scheme.noise != "dW"
        return draws_for_x or (self.track.asset and self.dB is None)


def read_request(
    model: CIR,
    method: Any,
    h_max: Any,
    paths: Any,
    *,
    times: Any,
    seed: Any,
    shift: Any,
    changes: Any,
    output: Any,
    asset: Any,
    x0: Any,
    dW: Any,
    dB: Any,
    workers: int | None,
    max_work: Any,
) -> Request:
    """Checks the arguments of `simulate`, and raises InputError at the first mistake."""
    if not isinstance(model, CIR):
        raise InputError("the model must be a cirrun.CIR(kappa, lam, sigma, x0, T)")
    h_max = _argument("h_max", values.positive, h_max)
    paths = _argument("paths", values.whole(1, limits.PATHS), paths)
    outputs = _argument("output", _outputs, output)
    track = Track(
        integral="integral" in outputs or "discount" in outputs,
        W="W" in outputs,
        asset="asset" in outputs,
    )

    asset = None if asset is None else _argument("asset", read_asset, asset)
    if track.asset and asset is None:
        raise InputError(
            'the output asset needs a spot and a correlation: asset={"spot": 100, '
            '"correlation": -0.7}, or --spot and --correlation'
        )
    case, times = read_case(model, asset, times, changes)
    dates = times[times > 0]
    if asset:
        case.forward()  # refuses rates that compound beyond any price

    method = one_method(method)
    check_method(method, case, h_max)
    if track.W:
        _check_is_strong(method, "it has no output W")
    steps = times[-1] / h_max * (_ADAPTIVE_STEPS if method.strategy else 1) + len(dates)
    limit = _argument("max_work", values.max_work, max_work)
    check_work(paths * steps, limit=limit, workers=workers, option="max_work (--max-work)")

    shift, shift_integral = _argument(
        "shift", lambda given: shift_on(given, times, track.integral), shift
    )
    if x0 is not None:
        x0 = checked_starts(x0, paths)
    if dW is not None:
        _check_takes_dW(method, case)
        lengths = step_lengths(case.timeline, h_max, given=True) if dates.size else dates
        dW = checked_increments("dW", dW, paths, lengths)
    if dB is not None:
        if not track.asset:
            raise InputError("dB drives only the asset, so it needs the output asset")
        dB = checked_increments("dB", dB, paths, np.diff(dates, prepend=0.0))

    for part in method.parts:
        check_compiles(part)
    return Request(
        case=case if dates.size else None,
        x0_of_model=model.x0,
        spot=asset.spot if asset else None,
        method=method,
        h_max=h_max,
        paths=paths,
        times=times,
        steps=steps,
        seed=_argument("seed", values.seed, seed),  # last, as it advances a generator
        outputs=outputs,
        track=track,
        shift=shift,
        shift_integral=shift_integral,
        x0=x0,
        dW=dW,
        dB=dB,
    )


def _argument(name: str, read: Callable[[Any], Value], given: Any) -> Value:
    """What `read` makes of an argument. Its complaint, if any, starts with the argument's name."""
    try:
        return read(given)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _outputs(output: Any) -> tuple[str, ...]:
    names = values.listed(2 * len(OUTPUTS), "outputs")(output)
    return tuple(dict.fromkeys(map(values.one_of(*OUTPUTS), names)))


def _check_is_strong(method: Method, consequence: str) -> None:
    if not method.scheme.strong:
        raise InputError(
            f"{method.scheme.name} is right in law only and does not follow a Brownian path, so "
            f"{consequence}. Use a strong scheme, such as QE-W, FT or HOS"
        )


def _check_takes_dW(method: Method, case: Case) -> None:
    _check_is_strong(method, "it cannot take dW")
    if any(method.adaptive(piece) for piece in case.pieces):
        raise InputError(
            f"dW needs a fixed mesh, and {method.label} is adaptive here: it chooses its own "
            "steps. Use a scheme such as QE-W, FT or HOS, with no strategy"
        )
