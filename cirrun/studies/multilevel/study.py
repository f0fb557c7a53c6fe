"""The multilevel study: a convergence test on the listed steps, then an estimate for each eps."""

import math
import os
from collections.abc import Callable
from functools import partial
from typing import Any

from cirrun.config.reader import Source, read_study
from cirrun.config.study import Study
from cirrun.errors import warn
from cirrun.running.runner import Runner
from cirrun.store.results import Results
from cirrun.store.tables import Row, Table, grouped
from cirrun.studies.common.run import RunOptions, run_study
from cirrun.studies.common.work import check_work
from cirrun.studies.multilevel import ESTIMATES, MLMC, Reason, diagnostics, driver, tables
from cirrun.studies.multilevel.driver import Forecast, Outcome
from cirrun.studies.multilevel.level import Level
from cirrun.studies.multilevel.sampling import Request, hierarchies, simulate, tested_steps
from cirrun.studies.multilevel.tables import Estimator

_FIRST_FORMAT_OF_THIS_DRIVER = 3

Target = tuple[Estimator, float]  # with its eps
# Finds how each target's estimate ends, once the convergence test has run.
Estimation = Callable[[Study, list[Target], Runner], dict[Target, Outcome]]


def mlmc(
    config: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    force: bool = False,
    progress: bool = False,
) -> Results:
    """Measures what each method is worth in multilevel Monte Carlo.

    A convergence test runs M paths on each level of `h_max`, and fits the rates of the levels'
    means, variances and costs. Then each quantity is estimated to within each root-mean-square
    error listed under `eps`.

    Parameters
    ----------
    config : str, path or mapping
        The config file, or a mapping with its keys.
    out : str or path, optional
        The folder for the results. Without it nothing is stored.
    workers, scheduler, force, progress
        As for `converge`.

    Returns
    -------
    Results
        With the tables `levels`, `rates`, `mlmc` and `allocation`.

    Examples
    --------
    >>> import cirrun
    >>> parameters = {"kappa": 2, "lambda": 0.05, "sigma": 0.3, "x0": 0.01}
    >>> config = {"parameters": parameters, "methods": "HOS", "h_max": 0.5, "M": 1000, "eps": 1e-3}
    >>> (row,) = cirrun.mlmc(config).mlmc
    >>> row["quantity"], row["converged"], abs(row["estimate"] - row["exact"]) < 3e-3
    ('bond', 'yes', True)
    """
    study = read_study(config, "mlmc")
    _check_size(study, workers)
    options = RunOptions(out, workers, scheduler, force, progress)
    results = run_study(MLMC, study, options, partial(_measure, _run_drivers))
    diagnostics.warn_of_results(results, study)
    return results


def _check_size(study: Study, workers: int | None) -> None:
    """Forecasts or refuses a large convergence test at once, from the steps of even meshes."""
    tests = []
    for case in study.cases:
        steps = [case.T / h for h in tested_steps(study, case)]
        tests.append(study.M * (sum(steps) + sum(steps[:-1])))  # of the fine and the coarse meshes
    check_work(sum(tests) * len(study.methods), limit=study.max_work, workers=workers)
    if max(tests) > study.max_steps:
        warn(
            f"the convergence test takes at least {max(tests):.2g} steps for a method, which is "
            f"more than max_steps = {study.max_steps:.3g}. That limits only the estimates. To "
            "shorten the test, lower M or drop the shortest h_max."
        )


def _measure(estimation: Estimation, study: Study, runner: Runner) -> dict[str, Table]:
    """Runs the convergence test and the estimates, and returns the four tables."""
    exact = {(case, each): each.exact(case) for case in study.cases for each in study.measures}
    every = hierarchies(study, runner)
    test = [Request(each, level, study.M) for each in every for level in range(each.tested)]
    simulate("convergence test", test, runner)

    estimators = [
        Estimator(each, number) for each in every for number in range(len(study.measures))
    ]
    targets = [(estimator, eps) for estimator in estimators for eps in study.eps]
    outcomes = estimation(study, targets, runner)

    rows: dict[str, Table] = {layout.name: [] for layout in MLMC.tables}
    for estimator in estimators:
        rows["levels"] += tables.level_rows(estimator, estimator.pilot())
        rows["rates"].append(tables.rate_row(estimator))
    for estimator, eps in targets:
        outcome = outcomes[estimator, eps]
        truth = exact[estimator.hierarchy.case, estimator.measure]
        rows["mlmc"].append(tables.estimate_row(estimator, eps, outcome, truth))
        levels = tables.level_rows(estimator, outcome.levels)
        rows["allocation"] += [level | {"eps": eps} for level in levels]
    return rows


def _simulate_for(wanted: dict[Target, list[int]], runner: Runner) -> None:
    """Runs the paths that each target wants on each of its levels."""
    requests = [
        Request(estimator.hierarchy, level, count)
        for (estimator, _), paths in wanted.items()
        for level, count in enumerate(paths)
    ]
    simulate("estimates", requests, runner)


def _run_drivers(study: Study, targets: list[Target], runner: Runner) -> dict[Target, Outcome]:
    """Runs one driver for each target, all in step, so that a round has work for every worker."""
    drivers = {
        (estimator, eps): driver.estimate(
            eps, estimator.ladder(), estimator.pilot(), study.max_steps
        )
        for estimator, eps in targets
    }
    outcomes = {}
    answers: dict[Target, Any] = dict.fromkeys(drivers)  # a generator is started with None
    while answers:
        wanted = {}
        for target, levels in answers.items():
            try:
                wanted[target] = drivers[target].send(levels)
            except StopIteration as end:
                outcomes[target] = end.value
        _simulate_for(wanted, runner)
        answers = {(each, eps): each.levels(paths) for (each, eps), paths in wanted.items()}
    return outcomes


def replay(config: dict[str, Any], stored: Results, **options: Any) -> Results:
    """Recomputes a stored run, for `verify`. The options are those of `mlmc`.

    An older format was written by another driver. Its choices of levels and paths are read from
    `allocation.csv`, and everything that rests on those paths is computed again.
    """
    if stored.run["format_version"] >= _FIRST_FORMAT_OF_THIS_DRIVER:
        return mlmc(config, **options)
    study = read_study(config, "mlmc")
    where = RunOptions(
        out=None,
        workers=options.get("workers"),
        scheduler=options.get("scheduler"),
        force=False,
        progress=options.get("progress", False),
    )
    return run_study(MLMC, study, where, partial(_measure, partial(_repeat_choices, stored)))


def _repeat_choices(
    stored: Results, study: Study, targets: list[Target], runner: Runner
) -> dict[Target, Outcome]:
    """The outcomes of the stored allocations, with the stored judgements of bias and limits.

    A target whose rows are missing or impossible gets the levels of the convergence test instead,
    so that `verify` lists the differences.
    """

    def key(row: Row) -> tuple[Any, ...]:
        return ESTIMATES.key({column: row[column] for column in ESTIMATES.keys})

    allocations = grouped(stored.allocation, key)
    estimates = {key(row): row for row in stored.mlmc}
    keys = {(each, eps): key(each.columns() | {"eps": eps}) for each, eps in targets}
    wanted = {}
    for (estimator, eps), name in keys.items():
        rows = sorted(allocations.get(name, []), key=lambda row: row["level"])
        paths = [row["paths"] or 0 for row in rows]
        if not _is_possible(paths, estimator, study):
            paths = [study.M] * estimator.hierarchy.tested
        wanted[estimator, eps] = paths
    _simulate_for(wanted, runner)
    return {
        (each, eps): _stored_outcome(each.levels(paths), estimates.get(keys[each, eps], {}))
        for (each, eps), paths in wanted.items()
    }


def _is_possible(paths: list[int], estimator: Estimator, study: Study) -> bool:
    """Whether a driver could have chosen these paths, so that a damaged file starts no huge run."""
    h = estimator.hierarchy.steps
    if not 0 < len(paths) <= len(h) or min(paths) < 2:
        return False
    beyond_test = [count if count > study.M else 0 for count in paths]
    T = estimator.hierarchy.case.T
    return (
        sum(count * T / step for count, step in zip(beyond_test, h, strict=False))
        < 4 * study.max_steps
    )


def _stored_outcome(levels: list[Level], row: Row) -> Outcome:
    if any(level.failed for level in levels):
        return Outcome(levels, reason=Reason.FAILED_PATHS)
    bias = math.nan if row.get("bias_estimate") is None else row["bias_estimate"]
    if not row.get("needed_levels"):
        return Outcome(levels, bias)
    forecast = Forecast(row["needed_levels"], row["needed_steps"] or math.inf)
    return Outcome(levels, bias, Reason.LIMITS, forecast)
