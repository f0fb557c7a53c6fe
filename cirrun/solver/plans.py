"""From methods to what the loops take: routines' addresses, and tables of constants."""

from collections.abc import Sequence

import numpy as np

from cirrun.definitions.constants import constants_of
from cirrun.definitions.definition import Definition
from cirrun.model.parameters import CIR
from cirrun.native.packs import BLOCK
from cirrun.solver.even import DRAWS, Even
from cirrun.solver.method import Method
from cirrun.solver.routines import (
    lanes_routine,
    may_draw,
    reseed_routine,
    rows_routine,
    rule_routine,
)
from cirrun.solver.state import Array, Track, form_of, start_of, table_of
from cirrun.solver.taking import Plan
from cirrun.variates.normals import AREAS, UNIFORMS

_EXTRA = {"dW": 0, "H": AREAS, "U": UNIFORMS, "draws": DRAWS}


def _constants(
    parts: Sequence[tuple[Definition, Method]], pieces: Sequence[CIR], h: float, track: Track
) -> Array:
    """[piece, part]."""
    correlations = np.broadcast_to(track.correlation or 0.0, len(pieces)).tolist()
    rows = [
        constants_of(part, piece, h, method.values, correlation)
        for piece, correlation in zip(pieces, correlations, strict=True)
        for part, method in parts
    ]
    return table_of(rows).reshape(len(pieces), len(parts), -1)


def even_plan(
    methods: Sequence[Method], pieces: Sequence[CIR], h: float, track: Track,
    x0: Array | None = None, dW: Array | None = None,
) -> Even:  # fmt: skip
    schemes = [method.scheme for method in methods]
    starts = np.full(BLOCK, pieces[0].x0) if x0 is None else x0
    given = np.empty((0, 0, 0)) if dW is None else dW.reshape(-1, BLOCK, dW.shape[1]).mT.copy()
    routines = [rows_routine(scheme, track) for scheme in schemes]
    draws = may_draw(schemes[0])
    return Even(
        h=float(h),
        extra=max(_EXTRA[scheme.noise] for scheme in schemes),
        reseed=reseed_routine().address if draws else 0,
        W=track.W,
        jobs=np.array([(r.address, form_of(s)) for r, s in zip(routines, schemes, strict=True)]),
        constants=_constants([(m.scheme, m) for m in methods], pieces, h, track),
        starts=np.array([start_of(scheme, starts) for scheme in schemes]),
        given=given,
    )


def plan_of(method: Method, pieces: Sequence[CIR], h: float, track: Track) -> tuple[Plan, Array]:
    """For an adaptive mesh: its plan, and its constants as [piece, part]."""
    scheme, backstop, rule = method.scheme, method.backstop, method.strategy
    own = method.own_rule if any(map(scheme.has_own_mesh, pieces)) else None
    parts = [(part or scheme, method) for part in (scheme, backstop, rule, own)]
    constants = _constants(parts, pieces, h, track)
    # A halving mesh has no floor, so the backstop takes the steps that start within reach of zero.
    near = max(max(piece.gamma**2, 2 * piece.alpha) for piece in pieces) if method.halves else 0
    plan = Plan(
        step=lanes_routine(scheme, track).address,
        form=form_of(scheme),
        levy="H" in (scheme.noise, backstop and backstop.noise),
        own_integral=scheme.own_integral,
        backstop=lanes_routine(backstop, track).address if backstop else 0,
        backstop_form=form_of(backstop or scheme),
        backstop_integral=bool(backstop and backstop.own_integral),
        near=float(near),
        rule=rule_routine(rule).address if rule else 0,
        rule_root=bool(rule and rule.variable == "Y"),
        own_rule=rule_routine(own).address if own else 0,
        own_rule_root=bool(own and own.variable == "Y"),
        h_max=float(h),
        h_min=h / method.rho,
        width=constants.shape[2],
        integral=track.fields > 1,
        asset=track.correlation is not None,
    )
    return plan, constants
