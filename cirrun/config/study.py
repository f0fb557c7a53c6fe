"""A config with every default filled in and every check passed."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from cirrun.config import limits
from cirrun.definitions.definition import Definition
from cirrun.model.asset import Asset
from cirrun.model.case import Case
from cirrun.model.parameters import CIR
from cirrun.quantities.measure import Measure
from cirrun.schemes import SCHEMES
from cirrun.schemes.definition import Scheme
from cirrun.solver.method import Method
from cirrun.solver.state import Track
from cirrun.variates.seeds import key_of


@dataclass(frozen=True)
class Reference:
    """None means auto. A level k means the step T·2^−k."""

    scheme: Scheme | None
    h: float | None
    cap: int  # auto stops refining at the work of an even mesh of this level
    strategy: str | None  # "even" or "halving"

    def scheme_for(self, model: CIR) -> Scheme:
        """On an even mesh."""
        return self.scheme or SCHEMES["HOS" if model.a < 2 else "TM"]

    def level_for(self, model: CIR) -> int | None:
        """The level of the longest dyadic step that does not exceed h."""
        return math.ceil(math.log2(model.T) - math.log2(self.h) - 1e-9) if self.h else None


@dataclass(frozen=True)
class Study:
    command: str
    parameters: dict[str, list[float]]
    cases: tuple[Case, ...]
    methods: tuple[Method, ...]
    h_max: tuple[float, ...]  # descending
    M: int
    seed: int
    reference: Reference
    asset: Asset | None = None
    measures: tuple[Measure, ...] = ()
    interval: str = "skewed"
    eps: tuple[float, ...] = ()  # descending
    max_levels: int = 0  # these two limit one multilevel estimate
    max_steps: float = 0.0
    sampling: str = "plain"
    max_work: float = limits.WORK

    @property
    def models(self) -> tuple[CIR, ...]:
        """Each case's parameters at time 0."""
        return tuple(case.model for case in self.cases)

    @property
    def key(self) -> int:
        """What the generator takes in place of the seed."""
        return key_of(self.seed)

    @property
    def track(self) -> Track:
        """What the measures need of a path, beside X(T)."""
        priced = self.asset and any(measure.needs_asset for measure in self.measures)
        integral = any(measure.needs_integral for measure in self.measures)
        return Track(integral, self.asset.correlation if self.asset and priced else None)

    @property
    def compiled_plugins(self) -> list[Definition]:
        """The user's schemes and rules."""
        parts = [self.reference.scheme, *(part for m in self.methods for part in m.parts)]
        return list(dict.fromkeys(part for part in parts if part and part.origin))

    @property
    def plugins(self) -> list[Definition]:
        return [*self.compiled_plugins, *(m.quantity for m in self.measures if m.quantity.origin)]

    def as_config(self) -> dict[str, Any]:
        """The config that gives this study, with nothing left to a default."""
        reference = self.reference
        config: dict[str, Any] = {
            "parameters": self.parameters,
            "h_max": list(self.h_max),
            "methods": [_entry(method) for method in self.methods],
            "M": self.M,
            "seed": self.seed,
            "reference": {
                "method": reference.scheme.name if reference.scheme else "auto",
                "h": reference.h or "auto",
                "cap": reference.cap,
                "strategy": reference.strategy or "auto",
            },
        }
        if self.asset:
            config["asset"] = asdict(self.asset)
        if self.measures:
            config["quantities"] = [
                {"quantity": m.quantity.name, "label": m.label}
                | _defaults([m.quantity])
                | dict(m.values)
                for m in self.measures
            ]
        if self.command == "bias":
            config["interval"] = self.interval
        if self.command == "mlmc" and self.eps:
            config["eps"] = list(self.eps)
            config |= {"max_levels": self.max_levels, "max_steps": self.max_steps}
        return config


def _defaults(parts: list[Definition]) -> dict[str, float]:
    """Those that are plain numbers, and on which the parts agree."""
    pairs = [pair for part in parts for pair in part.parameters.items()]
    return {
        name: value
        for name, value in pairs
        if isinstance(value, float) and all(v == value for n, v in pairs if n == name)
    }


def _entry(method: Method) -> dict[str, Any]:
    entry: dict[str, Any] = {"method": method.scheme.name, "label": method.label}
    if method.strategy:
        entry |= {"strategy": method.strategy.name} | ({} if method.halves else {"rho": method.rho})
    else:
        entry["fixed_step"] = method.fixed_step
    if method.backstop:
        entry["backstop"] = method.backstop.name
    return entry | _defaults(method.parts) | dict(method.values)
