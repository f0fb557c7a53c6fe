"""Whether a method or a reference can run on a case, and at a step size.

A scheme must be defined on every piece of the case. Each refusal names the schemes that would do.
"""

from collections.abc import Callable

from cirrun.config import limits
from cirrun.config.errors import ConfigError, at, explained
from cirrun.config.study import Reference
from cirrun.errors import InputError
from cirrun.model.case import Case
from cirrun.model.parameters import CIR
from cirrun.schemes import SCHEMES
from cirrun.schemes.definition import Scheme
from cirrun.solver.method import Method


def check_method(method: Method, case: Case, h_max: float) -> None:
    """Refuses a method that cannot simulate the case at this step size, outside any config."""
    check_defined(method, case, strong=False)
    with explained(), at("h_max"):
        check_step(method, case, h_max)


def check_defined(method: Method, case: Case, strong: bool) -> None:
    """`strong` says whether the run needs a strong error."""
    scheme = method.scheme
    if strong and not scheme.strong:
        raise InputError(
            f"{scheme.name} is right in law only, so it has no strong error. Use `cirrun bias`"
        )
    if where := _first_piece(case, lambda piece: not scheme.defined_for(piece)):
        usable = [s for s in SCHEMES.values() if _defined(s, case) and (s.strong or not strong)]
        names = [f"{s.name} (with backstop FT or TM)" if s.backstop else s.name for s in usable]
        raise InputError(f"{scheme.name} is undefined for {where}. These work: {', '.join(names)}")
    backstop = method.backstop
    if backstop and (where := _first_piece(case, lambda piece: not backstop.defined_for(piece))):
        raise InputError(
            f"{scheme.name}'s backstop {backstop.name} is undefined for {where}. "
            "Set backstop to FT or TM"
        )
    if method.halves:
        _check_halving(scheme, case)
        if backstop:
            _check_halving(backstop, case)


def check_coupled(scheme: Scheme, case: Case) -> None:
    """Whether a fine and a coarse path can share their noise, each keeping its own law."""
    if scheme.strong or scheme.skips:
        return
    reason = "two of its steps do not have the law of one twice as long, so it cannot skip nodes"
    if scheme.own_integral:
        reason = "its ∫X rests on variates drawn within each step, which a longer step cannot reuse"
    usable = _names(lambda s: (s.strong or s.skips) and _defined(s, case))
    raise InputError(
        f"{scheme.name} cannot be coupled across levels: it follows no Brownian path, and "
        f"{reason}. Use `cirrun bias` for it. These can be coupled: {usable}"
    )


def check_step(method: Method, case: Case, h_max: float) -> None:
    """Refuses a step size that the method's rule does not take, or that makes too many steps."""
    rule = method.strategy
    if rule and h_max > rule.longest:
        raise InputError(f"the rule {rule.name} needs h_max ≤ {rule.longest:g}, not {h_max:g}")
    least = min(method.least_step(piece, h_max) for piece in case.pieces)
    if least * limits.STEPS < case.T:
        remedy = "Raise h_max or lower rho" if rule and not method.halves else "Raise h_max"
        raise InputError(
            f"{method.label} could take steps of {least:.3g} over T = {case.T:g}, past the limit "
            f"of {limits.STEPS:,} steps a path. {remedy}"
        )


def check_reference(reference: Reference, case: Case) -> None:
    """Refuses a pinned reference that `converge` cannot run on the shared Brownian path."""

    def usable(s: Scheme) -> bool:
        needs_more = s.backstop or _has_own_mesh(s, case) or None in s.parameters.values()
        return s.strong and _defined(s, case) and not needs_more

    scheme = reference.scheme
    halves = reference.strategy == "halving"
    with at("method"):
        if scheme and not usable(scheme):
            where = _first_piece(case, lambda piece: not scheme.defined_for(piece)) or case
            raise InputError(
                f"{scheme.name} is not a strong fixed-step scheme defined for {where}. "
                f"These work: auto, {_names(usable)}"
            )
        if scheme and halves:
            _check_halving(scheme, case)
    levels = limits.HALVING_LEVELS if halves else limits.LEVELS
    if reference.h and reference.level_for(case) not in levels:
        limit = f"from the limit of T·2^-{levels[-1]} to T·2^-{levels[0]}"
        raise ConfigError(f"must be {limit}, not {reference.h:g}", "h")


def _check_halving(scheme: Scheme, case: Case) -> None:
    def usable(s: Scheme) -> bool:
        return (s.order or 0) >= 1 and _defined(s, case) and not _has_own_mesh(s, case)

    if usable(scheme):
        return
    reason = "chooses its own steps for a > 2"
    if not _has_own_mesh(scheme, case):
        reason = (
            f"has order {scheme.order:g}, and a mesh that sees the noise can lead a scheme "
            "below order 1 to the wrong limit"
        )
    raise InputError(
        f"{scheme.name} cannot run on a halving mesh: it {reason}. These can: {_names(usable)}"
    )


def _defined(scheme: Scheme, case: Case) -> bool:
    return all(map(scheme.defined_for, case.pieces))


def _has_own_mesh(scheme: Scheme, case: Case) -> bool:
    return any(map(scheme.has_own_mesh, case.pieces))


def _names(usable: Callable[[Scheme], bool]) -> str:
    return ", ".join(scheme.name for scheme in SCHEMES.values() if usable(scheme))


def _first_piece(case: Case, fails: Callable[[CIR], bool]) -> str:
    """The first piece of the case that `fails`, in words. It is empty if there is none."""
    for start, piece in zip((0, *case.timeline.change_times), case.pieces, strict=True):
        if fails(piece):
            words = f"{case.name}: {piece}" if case.name else str(piece)
            return f"{words}, which hold from the change at {start:g}" if start else words
    return ""
