"""A method is a scheme on a mesh, with a backstop if it can overshoot."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cirrun.brownian.tree import DEPTH
from cirrun.definitions.constants import constants_of
from cirrun.definitions.definition import Definition, Values
from cirrun.meshes import RULES
from cirrun.meshes.definition import Rule
from cirrun.model.case import Case
from cirrun.model.parameters import CIR
from cirrun.schemes.definition import Scheme
from cirrun.solver.state import Array, Track


@dataclass(frozen=True)
class Method:
    """One entry under `methods` in a config, with its names looked up."""

    label: str
    scheme: Scheme
    strategy: Rule | None = None  # None is an even mesh
    rho: float = 64.0  # h_max over the shortest step that the strategy may choose
    backstop: Scheme | None = None
    fixed_step: str = "h_max"  # or the label of the method whose h_mean an even mesh takes
    values: Values = ()  # each serves every part that has a parameter of its name
    own_rule: Rule | None = None  # the one that the scheme names. Left out, it is looked up.
    depth: int = DEPTH  # the level of the tree at which a halving mesh has to stop

    def __post_init__(self) -> None:
        if self.scheme.rule and not self.own_rule:
            object.__setattr__(self, "own_rule", RULES.find(self.scheme.rule))

    @property
    def parts(self) -> list[Definition]:
        """The schemes and rules that the method runs."""
        return [part for part in (self.scheme, self.strategy, self.backstop, self.own_rule) if part]

    @property
    def halves(self) -> bool:
        """Whether the mesh is a halving one."""
        return self.strategy is not None and self.strategy.halves

    def adaptive(self, model: CIR) -> bool:
        """Return whether the steps depend on the path, under these parameters."""
        return self.strategy is not None or self.scheme.has_own_mesh(model)

    def adaptive_on(self, case: Case) -> bool:
        """Return whether the steps depend on the path on any piece of the case."""
        return any(map(self.adaptive, case.pieces))

    def least_step(self, model: CIR, h_max: float) -> float:
        """Return the shortest step that the mesh could keep to, before any cut at a stop."""
        if self.halves:
            return h_max
        least = h_max / self.rho if self.strategy else h_max
        if self.own_rule and self.own_rule.least and self.scheme.has_own_mesh(model):
            return min(least, self.own_rule.least(model, h_max))
        return least


def constants_table(
    parts: Sequence[tuple[Definition, Values]], case: Case, h_max: float, track: Track
) -> Array:
    """Return the `p` that each scheme or rule receives on each piece, as [piece, part, constant].

    Each part comes with the values that its method gives to parameters.
    """
    rows = []
    for piece, model in enumerate(case.pieces):
        correlation = case.assets[piece].correlation if track.sums_asset else 0.0
        rows += [constants_of(part, model, h_max, values, correlation) for part, values in parts]
    return padded(rows).reshape(len(case.pieces), len(parts), -1)


def padded(rows: Sequence[list[float]]) -> Array:
    """Return the rows as one array, with zeros after the shorter ones."""
    width = max(map(len, rows))
    return np.array([row + [0.0] * (width - len(row)) for row in rows])
