"""Turns a scheme or a rule into a vectorised routine, which the loops call by its address.

A call covers a whole row of paths, so it costs next to nothing, and each loop is compiled once for
all schemes and rules. Values of parameters travel in the constants, so a sweep compiles once too.
"""

import threading
from types import FunctionType
from typing import Any

from cirrun.definitions.compiling import compiled, tried
from cirrun.definitions.constants import blank
from cirrun.definitions.definition import Definition, Function
from cirrun.meshes.definition import Rule
from cirrun.native.jit import routine, users_routine
from cirrun.native.loading import Linked
from cirrun.schemes.definition import Scheme
from cirrun.solver import templates
from cirrun.solver.state import ONLY_X, Track, form_of

_ROWS = 6  # that every template takes
_routines: dict[tuple[str, str, bool], Linked] = {}
_LOCK = threading.Lock()


def rule_routine(rule: Rule) -> Linked:
    return _routine(rule, rule.function, templates.rule)


def lanes_routine(scheme: Scheme, track: Track = ONLY_X) -> Linked:
    """For an adaptive mesh, whose loop sums ∫X itself."""
    asset = track.correlation is not None
    return _routine(scheme, scheme.function, templates.by_lanes, asset=asset)


def rows_routine(scheme: Scheme, track: Track = ONLY_X, shortcut: bool = False) -> Linked:
    """For an even mesh."""
    if scheme.noise == "draws":
        return _routine(scheme, scheme.function, templates.by_packs)
    step = scheme.shortcut if shortcut and scheme.shortcut else scheme.function
    asset = track.correlation is not None
    return _routine(scheme, step, templates.by_rows, track.integral or asset, asset)


def may_draw(scheme: Scheme) -> bool:
    """Whether the step may call np.random, which the loop must then seed for each block."""
    if scheme.strong:
        return False
    return bool(scheme.origin) or "random" in scheme.function.__code__.co_names


def reseed_routine() -> Linked:
    return routine(templates.reseed, 0)


def _routine(
    owner: Definition, function: Function, template: Any, area: bool = False, asset: bool = False
) -> Linked:
    name = f"{function.__name__}_{template.__name__}{'_area' * area}{'_asset' * asset}"
    key = repr(owner), name, function is owner.function  # a shortcut may share its name
    with _LOCK:
        if key not in _routines:
            names = _names(owner, function, asset) | {"AREA": area, "ASSET": asset}
            copy = FunctionType(template.__code__, vars(templates) | names, name)
            copy.__qualname__ = name
            with tried(owner):
                made = users_routine(copy) if owner.origin else routine(copy, _ROWS, key)
            _routines[key] = made
        return _routines[key]


def _names(owner: Definition, function: Function, asset: bool) -> dict[str, Any]:
    own = isinstance(owner, Scheme) and owner.own_integral
    names = {
        "FUNCTION": compiled(owner, function, owner.returns),
        "ARGUMENTS": function.__code__.co_argcount,
        "P": blank(tuple(owner.parameters)),
        "OWN": own,
    }
    if isinstance(owner, Scheme):
        names["FORM"] = form_of(owner)
        if asset and not own:
            names["INTEGRALS"] = compiled(owner, owner.asset_integrals, 2)
    return names
