"""The convergence study: adaptive methods, then fixed ones, the reference and the timings."""

import os
from collections.abc import Iterator
from itertools import chain, groupby
from typing import Any

import numpy as np

from cirrun.config.reader import Source, read_study
from cirrun.config.study import Study
from cirrun.native.packs import BLOCK
from cirrun.running.pool import Array, Unit
from cirrun.running.runner import Runner
from cirrun.store.results import Results
from cirrun.store.tables import Table
from cirrun.studies.common import costs
from cirrun.studies.common.conduct import Options, conduct
from cirrun.studies.common.costs import Span
from cirrun.studies.strong import CONVERGE
from cirrun.studies.strong.case import Case
from cirrun.studies.strong.cautions import warn_of_convergence
from cirrun.studies.strong.units import ReferenceUnit

_CASES_A_PASS = 20  # references that share one walk through the tree
_HALVING_BLOCKS = (
    4  # in a unit, if there are enough. With fewer, lanes idle behind the longest path.
)


def converge(
    config: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    force: bool = False,
    progress: bool = False,
) -> Results:
    """Measures strong errors, orders, backstop use and timings.

    Args:
        config: A YAML file, or a mapping with the same keys.
        out: A folder for the results and for checkpoints. By default nothing is kept on disk.
        workers: The number of local threads. By default, one a core.
        scheduler: A Dask client, or a scheduler's address, to use in place of local threads.
        force: Whether to replace another config's results in `out`.
        progress: Whether to show a bar, if standard error is a terminal.
    """
    study = read_study(config, "converge")
    results = conduct(CONVERGE, study, Options(out, workers, scheduler, force, progress), _measure)
    warn_of_convergence(results, study)
    return results


def _measure(study: Study, runner: Runner) -> dict[str, Table]:
    cases = [Case(study, model) for model in study.models]
    runner.reserve(8.5 * study.M * sum(len(case.expected) + 9 for case in cases))
    work = _Work(study, runner, cases)
    work.run_methods()
    pending = work.run_references(cases, "reference")
    while pending:
        runner.expect(sum(unit.cost for unit in work.references(pending, Span(0, study.M))))
        pending = work.run_references(pending, "finer reference")
    # Timings stay on this machine, whose CPU run.json names.
    runner.complete("timings", (case.timing_unit() for case in cases), local=True)
    parts = [case.rows(runner.result(case.timing_unit())) for case in cases]
    return {name: [row for part in parts for row in part[name]] for name in parts[0]}


class _Work:
    def __init__(self, study: Study, runner: Runner, cases: list[Case]) -> None:
        self.study, self.runner, self.cases = study, runner, cases
        costs_a_block = [unit.cost for unit in self._first_units(Span(0, BLOCK))]
        blocks = Span(0, study.M).blocks
        # Units of about a second at most, and enough of them to keep the workers busy.
        self.blocks = costs.blocks_within(1e9, max(costs_a_block) / BLOCK, min(64, blocks // 32))
        runner.expect(blocks * sum(costs_a_block) + sum(c.timing_unit().cost for c in cases))

    def _first_units(self, span: Span) -> Iterator[Any]:
        for case in self.cases:
            yield from (case.adaptive_unit(span), case.fixed_unit(span))
        yield from self.references(self.cases, span)

    def spans(self) -> Iterator[Span]:
        return costs.spans(self.study.M, self.blocks)

    def run_methods(self) -> None:
        adaptive = [case for case in self.cases if case.adaptive]
        self.runner.complete(
            "adaptive methods", (c.adaptive_unit(s) for c in adaptive for s in self.spans())
        )
        for case in adaptive:
            results = (self.runner.result(case.adaptive_unit(span)) for span in self.spans())
            case.add_up_tallies(block for result in results for block in result)
        self.runner.complete(
            "fixed methods", (c.fixed_unit(s) for c in self.cases if c.fixed for s in self.spans())
        )

    def _batches(self, cases: list[Case]) -> Iterator[list[Case]]:
        """Cases with an even reference that can share a pass, with the finest first."""
        even = (case for case in cases if not case.mesh.halves)
        ordered = sorted(even, key=lambda case: (case.model.T, -case.mesh.level))
        for _, same_T in groupby(ordered, key=lambda case: case.model.T):
            batch = list(same_T)
            yield from (batch[i : i + _CASES_A_PASS] for i in range(0, len(batch), _CASES_A_PASS))

    def passes(self, cases: list[Case], span: Span) -> Iterator[ReferenceUnit]:
        for batch in self._batches(cases):
            jobs = tuple(job for case in batch for job in case.references())
            yield ReferenceUnit(self.study.key, jobs, span)

    def references(self, cases: list[Case], span: Span) -> Iterator[Unit]:
        yield from self.passes(cases, span)
        yield from (case.halving_unit(span) for case in cases if case.mesh.halves)

    def _walks(self, case: Case) -> Iterator[Unit]:
        """The units of a halving reference."""
        blocks = max(self.blocks, min(_HALVING_BLOCKS, Span(0, self.study.M).blocks // 4))
        return map(case.halving_unit, costs.spans(self.study.M, blocks))

    def run_references(self, cases: list[Case], stage: str) -> list[Case]:
        """Compares each case with its reference. Returns those that need another."""
        halving = [case for case in cases if case.mesh.halves]
        passes = (unit for span in self.spans() for unit in self.passes(cases, span))
        self.runner.complete(stage, chain(passes, *map(self._walks, halving)))
        references: list[tuple[Case, Iterator[Array]]] = [
            (case, (block for unit in self._walks(case) for block in self.runner.result(unit)))
            for case in halving
        ]
        for batch in self._batches(cases):
            (unit,) = self.passes(batch, Span(0, 0))
            references += [(case, self._share(case, unit)) for case in batch]
        return [
            case
            for case, blocks in references
            if case.compare(zip(blocks, self._ends(case), strict=True))
        ]

    def _share(self, case: Case, batch: ReferenceUnit) -> Iterator[Array]:
        """The case's rows of each block of a pass."""
        own = [batch.jobs.index(job) for job in case.references()]
        for span in self.spans():
            yield from self.runner.result(ReferenceUnit(batch.seed, batch.jobs, span))[:, own]

    def _ends(self, case: Case) -> Iterator[Array]:
        for span in self.spans():
            units = (case.adaptive_unit(span), case.fixed_unit(span))
            ends = [self.runner.result(unit)[:, :, :BLOCK] for unit in units if unit.jobs]
            yield from np.concatenate(ends, axis=1)
