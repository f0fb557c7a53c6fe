"""The multilevel study: a convergence test on the ladder, then an estimate for each `eps`."""

import os
from collections.abc import Iterable
from typing import Any

from cirrun.config.reader import Source, read_study
from cirrun.config.study import Study
from cirrun.running.runner import Runner
from cirrun.store.results import Results
from cirrun.store.tables import Table
from cirrun.studies.common.conduct import Options, conduct
from cirrun.studies.multilevel import MLMC, cautions, tables
from cirrun.studies.multilevel.driver import Driver, Estimate, drive
from cirrun.studies.multilevel.hierarchy import Hierarchy, hierarchies
from cirrun.studies.multilevel.moments import Level

_Request = tuple[Hierarchy, int, int]  # with a level, and how many of its paths
_Estimator = tuple[Hierarchy, int]  # with the number of a measure
_Target = tuple[Hierarchy, int, float]  # and with eps


def mlmc(
    config: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    force: bool = False,
    progress: bool = False,
) -> Results:
    """Measures each method's levels and rates, and estimates each quantity to within each `eps`
    by multilevel Monte Carlo. Arguments as `converge`."""
    study = read_study(config, "mlmc")
    results = conduct(MLMC, study, Options(out, workers, scheduler, force, progress), _measure)
    cautions.warn(results, study)
    return results


def _measure(study: Study, runner: Runner) -> dict[str, Table]:
    exact = {
        (model, m): m.exact(model, study.asset) for model in study.models for m in study.measures
    }
    every = hierarchies(study, runner)
    test = [(each, level, study.M) for each in every for level in range(each.tested)]
    found = _sample("convergence test", test, runner)
    pilots = {
        (each, m): [found[each, level, study.M][m] for level in range(each.tested)]
        for each in every
        for m in range(len(study.measures))
    }
    estimates = _estimate(study, pilots, runner)
    out: dict[str, Table] = {layout.name: [] for layout in MLMC.tables}
    for (each, m), pilot in pilots.items():
        measure = study.measures[m]
        out["levels"] += tables.level_rows(each, measure, pilot)
        out["rates"].append(tables.rate_row(each, measure, pilot))
        for eps in study.eps:
            estimate, truth = estimates[each, m, eps], exact[each.model, measure]
            out["mlmc"].append(tables.estimate_row(each, measure, eps, estimate, pilot, truth))
            rows = tables.level_rows(each, measure, estimate.levels)
            out["allocation"] += [row | {"eps": eps} for row in rows]
    return {
        layout.name: [{name: row[name] for name in layout.columns} for row in out[layout.name]]
        for layout in MLMC.tables
    }


def _estimate(
    study: Study, pilots: dict[_Estimator, list[Level]], runner: Runner
) -> dict[_Target, Estimate]:
    """Runs all the drivers in step, so that each round has work for every worker."""
    drivers: dict[_Target, Driver] = {
        (each, m, eps): drive(eps, each.h_max[: study.max_levels], pilot, study.max_steps)
        for (each, m), pilot in pilots.items()
        for eps in study.eps
    }
    answers: dict[_Target, Any] = dict.fromkeys(drivers)
    estimates = {}
    while answers:
        asked = {}
        for target, answer in answers.items():
            try:
                wanted, each = drivers[target].send(answer), target[0]
                asked[target] = [(each, k, each.rounded(k, n)) for k, n in enumerate(wanted)]
            except StopIteration as end:
                estimates[target] = end.value
        found = _sample("estimates", (one for many in asked.values() for one in many), runner)
        answers = {at: [found[one][at[1]] for one in many] for at, many in asked.items()}
    return estimates


def _sample(
    stage: str, requests: Iterable[_Request], runner: Runner
) -> dict[_Request, list[Level]]:
    """The moments of every measure, for each request."""
    ordered = sorted(dict.fromkeys(requests), key=lambda request: request[2])
    longest = {(each, level): paths for each, level, paths in ordered}.items()
    runner.expect(sum(each.work(level, paths) for (each, level), paths in longest))
    runner.complete(
        stage, (u for (each, level), paths in longest for u in each.units(level, paths))
    )
    return {(each, level, n): each.moments(level, n, runner) for each, level, n in ordered}
