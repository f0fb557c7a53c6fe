"""The bias study: weak errors against exact values, on directly drawn increments."""

import os
from functools import partial
from typing import Any

from cirrun.config.reader import Source, read_study
from cirrun.config.study import Study
from cirrun.running.runner import Runner
from cirrun.store.results import Results
from cirrun.store.tables import Table
from cirrun.studies.common import ladder
from cirrun.studies.common.conduct import Options, conduct
from cirrun.studies.weak import BIAS
from cirrun.studies.weak.case import Case
from cirrun.studies.weak.cautions import warn_of_biases, warn_of_meshes
from cirrun.studies.weak.orders import weak_orders
from cirrun.studies.weak.units import total


def bias(
    config: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    force: bool = False,
    progress: bool = False,
) -> Results:
    """Measures the bias of each quantity, weak orders and timings. Arguments as `converge`."""
    study = read_study(config, "bias")
    cases = [Case(study, model) for model in study.models]
    warn_of_meshes(cases, study)
    options = Options(out, workers, scheduler, force, progress)
    results = conduct(BIAS, study, options, partial(_measure, cases))
    warn_of_biases(cases, study)
    return results


def _measure(cases: list[Case], study: Study, runner: Runner) -> dict[str, Table]:
    references = [(case, case.reference) for case in cases if case.reference]
    runner.expect(
        sum(job.cost for _, job in references)
        + sum(case.job(rung, rung[1]).cost for case in cases for rung in case.rungs)
    )
    runner.complete("reference", (unit for _, job in references for unit in job.units()))
    for case, job in references:
        case.record_reference(total(map(runner.result, job.units())))
    # A fixed method may take its step from an adaptive one.
    for adaptive, stage in (True, "adaptive methods"), (False, "fixed methods"):
        chosen = [(c, rung) for c in cases for rung in ladder.rungs(study, c.model, adaptive)]
        runner.complete(stage, (unit for case, rung in chosen for unit in case.job(rung).units()))
        for case, rung in chosen:
            case.record(rung, total(map(runner.result, case.job(rung).units())))
    timings = [(case, case.timing_unit()) for case in cases]
    runner.expect(sum(unit.cost for _, unit in timings))
    # Timings stay on this machine, whose CPU run.json names.
    runner.complete("timings", (unit for _, unit in timings), local=True)
    biases = [row for case in cases for row in case.biases()]
    return {
        "bias": biases,
        "weak_orders": weak_orders(biases),
        "timing": [row for case, unit in timings for row in case.timings(runner.result(unit))],
    }
