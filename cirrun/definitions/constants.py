"""The `p` that a step or a rule receives."""

from collections import namedtuple
from functools import cache
from typing import Any, NamedTuple

from cirrun.definitions.definition import Definition, Values
from cirrun.model.parameters import CIR


class Constants(NamedTuple):
    """What every `p` has. A definition's own parameters follow these."""

    kappa: float  # dX = κ(λ − X) dt + σ√X dW
    lam: float
    sigma: float
    alpha: float  # dY = (α/Y + βY) dt + γ dW, for Y = √X
    beta: float
    gamma: float
    h_max: float
    correlation: float  # of the asset, or 0 if there is none
    c: float  # 0, unless the definition has a parameter of this name


P = Any  # for annotations: a `p` that has parameters too
SHARED = Constants._fields[:-1]
# A parameter is read from `p`, and set in a method's mapping, so it can be none of these.
RESERVED = (*SHARED, "method", "label", "strategy", "rho", "backstop", "fixed_step")


@cache
def blank(parameters: tuple[str, ...]) -> Any:
    """A `p` of zeros, for a definition with these parameters."""
    shared = SHARED if "c" in parameters else Constants._fields
    fields = shared + parameters
    kind: Any = namedtuple("Constants", fields) if parameters else Constants  # type: ignore[misc]
    return kind(*[0.0] * len(fields))


def constants_of(
    owner: Definition, model: CIR, h_max: float, given: Values = (), correlation: float = 0.0
) -> list[float]:
    """The numbers of a definition's `p`, in order. `given` overrides its defaults."""
    shared = model.kappa, model.lam, model.sigma, model.alpha, model.beta, model.gamma
    c = [] if "c" in owner.parameters else [0.0]
    return [*shared, h_max, correlation, *c, *owner.values(given, model)]
