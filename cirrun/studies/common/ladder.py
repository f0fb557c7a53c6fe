"""TRANSITIONAL: the old names of `step_sizes`."""

from typing import Any

from cirrun.model.case import Case
from cirrun.solver.method import Method
from cirrun.studies.common import step_sizes

Rung = Job = tuple[Method, float]
TALLIES = step_sizes.STEP_COUNTS
tallies = step_sizes.step_counts


def rungs(study: Any, model: Any, adaptive: bool | None = None) -> Any:
    return step_sizes.settings(study, Case.of(model), adaptive)


def step(study: Any, model: Any, rung: Any, h_mean: Any) -> float:
    return step_sizes.step_size(study, Case.of(model), rung, h_mean)


def expected_steps(study: Any, model: Any, rung: Any) -> float:
    return step_sizes.expected_steps(study, Case.of(model), rung)
