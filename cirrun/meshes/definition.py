"""What a step rule declares about itself, and the decorator that declares it."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeVar

from cirrun.definitions.constants import RESERVED
from cirrun.definitions.definition import Allowed, Default, Definition, Function
from cirrun.definitions.registry import (
    Registry,
    check_argument_names,
    check_name,
    checked_parameters,
)
from cirrun.errors import InputError
from cirrun.model.parameters import CIR

F = TypeVar("F", bound=Function)
_HALVING = ("h", "dW", "H")  # what a halving rule takes between the state and p


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Rule(Definition):
    """The way in which a mesh chooses its steps. See `cirrun.rule` for the fields."""

    kind = "rule"

    variable: Literal["X", "Y"] = "Y"
    longest: float = float("inf")
    least: Callable[[CIR, float], float] | None = None
    takes: tuple[str, ...] = ()  # the arguments between the state and p

    @property
    def halves(self) -> bool:
        """Whether the function judges a node of the Brownian tree, and proposes no step."""
        return self.takes == _HALVING


RULES: Registry[Rule] = Registry()


def rule(
    name: str,
    *,
    parameters: Mapping[str, Default] | None = None,
    allowed: Allowed | None = None,
    variable: Literal["X", "Y"] = "Y",
    longest: float = float("inf"),
    least: Callable[[CIR, float], float] | None = None,
    source: str = "",
) -> Callable[[F], F]:
    """Makes a function `rule(y, p)` a step rule that `strategy` can name.

    The function returns the next step's length from y = √X. cirrun clips it to [h_min, h_max],
    and a step at h_min goes to the method's backstop, if it has one.

    A function `rule(y, h, dW, H, p)` makes a halving mesh. It sees a step's length and noise, and
    returns True to take the step or False to halve it.

    Parameters
    ----------
    name : str
        What configs call the rule.
    parameters : mapping, optional
        Names and defaults. The rule reads them from `p`, and configs can set them.
    allowed : mapping, optional
        For a parameter, a test of its value and the words for it: "positive", say.
    variable : {"Y", "X"}
        "X" to receive X in place of √X.
    longest : float
        The largest h_max for which the rule is meant.
    least : function, optional
        For a scheme's own rule, `rule(x, h, p)`, which amends the step h and is not clipped: its
        shortest step, from the model and h_max.
    source : str
        A citation, for `cirrun methods`.

    Returns
    -------
    decorator
        It registers the rule, and returns it unchanged.

    Examples
    --------
    >>> import cirrun
    >>> @cirrun.rule("linear", parameters={"scale": 5.0})
    ... def linear(y, p):
    ...     return p.h_max * p.scale * y
    >>> model = cirrun.CIR(kappa=2, lam=0.05, sigma=0.2, x0=0.04)
    >>> method = {"method": "FT", "strategy": "linear"}
    >>> cirrun.simulate(model, method, 1 / 64, 10, times=4).shape
    (10, 5)
    """
    check_name("rule", name)
    if variable not in ("X", "Y"):
        raise InputError(f'rule {name}: variable must be "X" or "Y", not {variable!r}')
    defaults = checked_parameters(f"rule {name}", parameters, RESERVED)

    def register(given: F) -> F:
        function = getattr(given, "py_func", given)
        arguments = inspect.signature(function).parameters if inspect.isfunction(function) else ()
        takes = tuple(arguments)[1:-1]
        if len(arguments) < 2 or takes not in ((), ("h",), _HALVING):
            raise InputError(
                f"rule {name} must be a function of (y, p) or (y, h, dW, H, p), "
                f"not ({', '.join(arguments)})"
            )
        check_argument_names(f"rule {name}", list(arguments), [variable.lower(), *takes, "p"])
        definition = Rule(
            name=name,
            function=function,
            parameters=defaults,
            allowed=allowed or {},
            source=source,
            variable=variable,
            longest=longest,
            least=least,
            takes=takes,
        )
        RULES.add(definition)
        return given

    return register
