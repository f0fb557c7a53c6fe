"""What a scheme declares about itself, and the decorator that declares it."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from cirrun.definitions.constants import RESERVED
from cirrun.definitions.definition import Allowed, Default, Definition, Function
from cirrun.definitions.registry import Registry, check_name, checked_parameters
from cirrun.errors import InputError
from cirrun.model.parameters import CIR

F = TypeVar("F", bound=Function)

NEEDS: dict[str, Callable[[CIR], bool]] = {
    "any": lambda model: True,
    "alpha > 0": lambda model: model.alpha > 0,
    "alpha >= 0": lambda model: model.alpha >= 0,
    "kappa * lambda > 0": lambda model: model.kappa * model.lam > 0,
}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Scheme(Definition):
    """A step map. See `cirrun.scheme` for the meaning of the fields."""

    kind = "scheme"

    order: float | None
    weak_order: float | None
    needs: str
    variable: Literal["X", "Y"]
    noise: Literal["dW", "H", "U", "draws"]  # the last kind of noise among the step's arguments
    nonnegative: bool
    backstop: bool
    truncated: bool
    rule: str
    integrals: Function | None
    shortcut: Function | None
    own_integral: bool
    fails: str

    @property
    def may_draw(self) -> bool:
        return not self.strong

    @property
    def returns(self) -> int:
        return 3 if self.own_integral else 1

    @property
    def strong(self) -> bool:
        """Whether the scheme follows a given Brownian path, and so has a strong error."""
        return self.order is not None

    @property
    def skips(self) -> bool:
        """Whether every other node of a path is a path of the scheme at twice the step."""
        return self.weak_order == math.inf and not self.strong and not self.own_integral

    def defined_for(self, model: CIR) -> bool:
        return NEEDS[self.needs](model)

    def has_own_mesh(self, model: CIR) -> bool:
        return bool(self.rule) and model.alpha < 0


# Plugins that are older than these built-in schemes may bear their names.
SCHEMES: Registry[Scheme] = Registry(
    yielding=("QE-M", "IVI", "POIS-TD", "POIS-GE", "HOS-C", "QE-W", "E0", "KJ")
)


def scheme(
    name: str,
    *,
    order: float | None = 0.5,
    weak_order: float | None = None,
    variable: Literal["X", "Y"] = "X",
    needs: str = "any",
    nonnegative: bool = False,
    backstop: bool = False,
    source: str = "",
    parameters: Mapping[str, Default] | None = None,
    allowed: Allowed | None = None,
    truncated: bool = False,
    rule: str = "",
    integrals: Function | None = None,
    own_integral: bool = False,
    shortcut: Function | None = None,
    fails: str = "",
) -> Callable[[F], F]:
    """Makes a function `step(x, h, dW, p)` a scheme that `methods` can name.

    The function returns the state after one step. Write `step(x, h, dW, H, p)` to receive the
    space-time Lévy area too, or `step(x, h, dW, U, p)` for an independent uniform.

    Args:
        name: What configs call the scheme.
        order: The strong order for small a, or None if the scheme is right in law only.
        weak_order: The weak order for small a. `math.inf` declares that X has the exact law.
        variable: "Y" if the state is √X. X is then the square of its positive part.
        needs: The models for which the step is defined.
        nonnegative: Whether X is never negative.
        backstop: Whether the scheme runs on a step rule and hands steps to a backstop, as EA does.
        source: A citation, for `cirrun methods`.
        parameters: Names and defaults. The step reads them from `p`, and configs can set them.
        allowed: For a parameter, a test of its value and the words for it: "positive", say.
        truncated: Whether the state may be negative, with X as its positive part, as in FT.
        rule: The name of a rule that has the last word on each step's length where α < 0.
        integrals: A function `(x, new, h, dW, H, p)` of X before and after a step, which returns
            ∫X dt and the step of the asset's log forward. The default suits most schemes.
        own_integral: Whether the step itself returns those two after the new state. Its ∫X then
            serves for discounting too, in place of the trapezoid.
        shortcut: A cheaper step for references, which returns what the step does, or NaN.
        fails: Why a path can fail, and what to do then, for the warning that counts them.
    """
    check_name("scheme", name)
    if variable not in ("X", "Y"):
        raise InputError(f'scheme {name}: variable must be "X" or "Y", not {variable!r}')
    if not isinstance(needs, str) or needs not in NEEDS:
        raise InputError(f"scheme {name}: needs must be one of {tuple(NEEDS)}, not {needs!r}")
    for value in order, weak_order:
        if value is not None and not (isinstance(value, int | float) and value > 0):
            raise InputError(f"scheme {name}: an order is a positive number, not {value!r}")
    if order is None and (backstop or rule):
        raise InputError(f"scheme {name} is right in law only, so it has no backstop or rule")
    defaults = checked_parameters(f"scheme {name}", parameters, RESERVED)

    def register(step: F) -> F:
        function = getattr(step, "py_func", step)
        noise = _noise(name, function)
        if order is not None and noise in ("U", "draws"):
            raise InputError(
                f"scheme {name} takes {noise}, so it is right in law only. Set order=None"
            )
        SCHEMES.add(
            Scheme(
                name=name, function=function, parameters=defaults, allowed=allowed or {},
                source=source, order=order, weak_order=weak_order, needs=needs, variable=variable,
                noise=noise, nonnegative=nonnegative, backstop=backstop, truncated=truncated,
                rule=rule, integrals=integrals, own_integral=own_integral, shortcut=shortcut,
                fails=fails,
            )
        )  # fmt: skip
        return step

    return register


def _noise(name: str, step: Function) -> Any:
    arguments = list(inspect.signature(step).parameters) if inspect.isfunction(step) else []
    if len(arguments) == 4:
        return "draws" if arguments[2] == "draws" else "dW"
    if len(arguments) == 5 and arguments[3] in ("H", "U"):
        return arguments[3]
    raise InputError(
        f"scheme {name} must be a function of (x, h, dW, p), (x, h, dW, H, p) or "
        f"(x, h, dW, U, p), not ({', '.join(arguments)})"
    )
