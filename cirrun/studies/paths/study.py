"""`cirrun.simulate`, which returns the paths as arrays."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from cirrun.config import limits
from cirrun.errors import InputError, warn
from cirrun.model.case import Changes
from cirrun.model.parameters import CIR
from cirrun.model.timeline import Array
from cirrun.studies.paths.request import Request, read_request
from cirrun.studies.paths.sampling import chunks
from cirrun.studies.paths.shift import Shift

Seed = int | np.random.Generator | np.random.SeedSequence | None
Times = int | Sequence[float] | Array
MethodEntry = str | Mapping[str, Any]
Names = list[str] | tuple[str, ...]


class _Omitted(int):
    """A 0 that the caller did not choose."""


_OMITTED = _Omitted(0)
_on_omitted_seed: set[object] = set()  # the first two models that were simulated on it


class _Options(TypedDict, total=False):
    """The keywords of `simulate` that do not affect the type that it returns."""

    times: Times
    seed: Seed
    shift: Shift
    changes: Changes | None
    workers: int | None
    asset: Mapping[str, float] | None
    x0: ArrayLike | None
    dW: ArrayLike | None
    dB: ArrayLike | None
    max_work: float


@overload
def simulate(
    model: CIR,
    method: MethodEntry,
    h_max: float,
    paths: int,
    *,
    output: str = "X",
    **options: Unpack[_Options],
) -> Array: ...
@overload
def simulate(
    model: CIR,
    method: MethodEntry,
    h_max: float,
    paths: int,
    *,
    output: Names,
    **options: Unpack[_Options],
) -> dict[str, Array]: ...
def simulate(  # type: ignore[misc]
    model: CIR,
    method: MethodEntry,
    h_max: float,
    paths: int,
    *,
    times: Times = 1,
    seed: Seed = _OMITTED,
    shift: Shift = 0.0,
    changes: Changes | None = None,
    workers: int | None = None,
    output: str | Names = "X",
    asset: Mapping[str, float] | None = None,
    x0: ArrayLike | None = None,
    dW: ArrayLike | None = None,
    dB: ArrayLike | None = None,
    max_work: float = limits.WORK,
) -> Array | dict[str, Array]:
    """Sample paths of X, and of Heston's asset, with one row a path and one column a time.

    Parameters
    ----------
    model : CIR
        The parameters at time 0.
    method : str or mapping
        A scheme's name, or a mapping as under `methods` in a config.
    h_max : float
        The step of a fixed mesh, or the longest step of an adaptive one.
    paths : int
        How many. Asking for more changes none of the earlier ones.
    times : int or array_like
        N for N + 1 even times from 0 to T, or rising times in [0, T].
    seed : int, Generator, SeedSequence or None
        None takes fresh entropy. Calls with one seed and one mesh share their noise, so give each
        factor of a model its own.
    shift : float, function of t, or (time, value) pairs
        Added to X. Each pair's value holds from its time on.
    changes : mapping
        New values of kappa, lam, sigma, correlation, rate or dividend from given times on, as in
        ``{0.5: {"sigma": 0.3}}``.
    workers : int
        The number of threads. By default, one a core.
    output : str or list of str
        "X", "integral" (of X from 0), "discount" (exp(−integral), which is not the asset's discount
        factor), "W" (which drove a strong scheme) or "asset". The first three include the shift.
    asset : mapping
        Heston's asset, whose variance is X before the shift: its spot and correlation, and
        optionally its rate and dividend.
    x0 : array_like, shape (paths,)
        One start a path, before the shift, in place of the model's.
    dW : array_like, shape (paths, steps)
        Increments of the Brownian motion of X, for a strong scheme on a fixed mesh.
    dB : array_like, shape (paths, dates)
        Increments of the asset's own Brownian motion, one for each time after 0.
    max_work : float
        The most steps, over all paths, that the call may take.

    Returns
    -------
    ndarray of shape (paths, times), or a dict of them if `output` is a list
        A path that has failed is NaN from then on.

    Warns
    -----
    CirrunWarning
        If paths fail, the step is unstable, or the sample is plainly at odds with the exact law.

    Examples
    --------
    >>> import cirrun
    >>> model = cirrun.CIR(kappa=2, lam=0.04, sigma=0.5, x0=0.04)
    >>> asset = {"spot": 100, "correlation": -0.7}
    >>> prices = cirrun.simulate(
    ...     model, "QE-M", 1 / 52, 10_000, times=52, seed=1, output="asset", asset=asset
    ... )
    >>> prices.shape
    (10000, 53)
    >>> round(prices[:, -1].mean())
    100
    """
    request = read_request(
        model,
        method,
        h_max,
        paths,
        times=times,
        seed=seed,
        shift=shift,
        changes=changes,
        output=output,
        asset=asset,
        x0=x0,
        dW=dW,
        dB=dB,
        workers=workers,
        max_work=max_work,
    )
    shape = (request.paths, len(request.times))
    try:
        arrays = {name: np.empty(shape) for name in request.outputs}
    except MemoryError:
        raise InputError(
            f"{shape[0]:,} paths at {shape[1]:,} times do not fit in memory. "
            "The command `cirrun simulate` streams them to a file"
        ) from None
    if seed is _OMITTED and request.uses_seed and _is_second_model(request):
        warn(
            "this is the second model to be simulated on the default seed, so its paths can share "
            "their noise with the first one's. For independent factors give each its own seed, "
            "or seed=None. To share the noise on purpose, pass seed=0."
        )
    for _ in chunks(request, workers, arrays):
        pass  # each chunk is written in place
    return arrays[request.outputs[0]] if isinstance(output, str) else arrays


def _is_second_model(request: Request) -> bool:
    """Records a model that runs on the omitted seed, and says if it is the second to do so.

    Other starts count as another model, since going on from an earlier result needs new noise.
    """
    if len(_on_omitted_seed) > 1 or request.case is None:
        return False
    starts = None if request.x0 is None else hashlib.sha256(request.x0.tobytes()).digest()
    _on_omitted_seed.add((*request.case.pieces, starts))
    return len(_on_omitted_seed) > 1
