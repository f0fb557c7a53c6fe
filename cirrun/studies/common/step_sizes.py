"""Which step each method of a study takes at each h_max, and counts of the steps that it took.

A fixed method may be told to take the mean step of an adaptive one, so that the two do equal work.
A study therefore runs its adaptive methods first, and passes their measured h_mean on.
"""

from collections.abc import Mapping
from typing import NamedTuple

from cirrun.config.study import Study
from cirrun.model.case import Case
from cirrun.solver.method import Method
from cirrun.solver.output import Paths
from cirrun.studies.common import costs

STEP_COUNTS = ("h_mean", "steps", "negative_steps", "floor_steps", "negative_paths")


class Setting(NamedTuple):
    """A method at one of the config's values of h_max. It makes one row of most tables."""

    method: Method
    h_max: float


def settings(study: Study, case: Case, adaptive: bool | None = None) -> list[Setting]:
    """The settings on adaptive meshes, those on fixed meshes, or all, in the config's order."""
    return [
        Setting(method, h_max)
        for method in study.methods
        if adaptive is None or method.adaptive_on(case) == adaptive
        for h_max in study.h_max
    ]


def step_source(study: Study, case: Case, method: Method) -> Method | None:
    """The adaptive method whose mean step this fixed one takes, if there is one."""
    if method.adaptive_on(case):
        return None
    return next((other for other in study.methods if other.label == method.fixed_step), None)


def step_size(study: Study, case: Case, setting: Setting, h_mean: Mapping[Setting, float]) -> float:
    """The h that the solver is given. `h_mean` holds the mean steps of the adaptive settings."""
    method, h_max = setting
    if source := step_source(study, case, method):
        return h_mean[Setting(source, h_max)]
    return h_max if method.adaptive_on(case) else min(h_max, case.T)


def expected_steps(study: Study, case: Case, setting: Setting) -> float:
    """About how many steps a path will take, before anything has been run."""
    method, h_max = setting
    return costs.steps(step_source(study, case, method) or method, case, h_max)


def step_counts(paths: Paths, T: float, count: int) -> list[float]:
    """The sums of STEP_COUNTS over the first `count` paths."""
    per_path = (
        T / paths.steps,
        paths.steps,
        paths.negative_steps,
        paths.floor_steps,
        paths.negative_steps > 0,
    )
    return [float(values[:count].sum()) for values in per_path]
