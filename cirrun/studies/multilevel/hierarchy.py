"""The levels of one method on one case: their steps, and their paths cut into work units."""

from collections.abc import Iterator

from cirrun.config import limits
from cirrun.config.study import Study
from cirrun.model.parameters import CIR
from cirrun.native.packs import BLOCK
from cirrun.running.runner import Runner
from cirrun.solver.method import Method
from cirrun.studies.common import costs, ladder
from cirrun.studies.common.costs import Span
from cirrun.studies.multilevel.driver import FIRST_LEVELS
from cirrun.studies.multilevel.moments import Level, merged
from cirrun.studies.multilevel.units import BATCH, LevelUnit, PaceUnit
from cirrun.variates.seeds import key_of

_EPOCH = 2**29  # paths on one key. A path's number has 30 bits, and a level may need more.


def first_rungs(study: Study, model: CIR) -> list[float]:
    """The ladder, on which a rung above T counts as T, halved on to the fewest levels."""
    rungs = [h for h in study.h_max if h < model.T * (1 - 1e-9)]
    rungs = [model.T] * (len(rungs) < len(study.h_max)) + rungs
    while len(rungs) < FIRST_LEVELS:
        rungs.append(rungs[-1] / 2)
    return rungs


class Hierarchy:
    """A level's paths are one sequence, of which each estimate and the test take a first part.

    The sequence is cut at fixed places and merged in order, so the moments of a first part do not
    depend on what else was asked for.
    """

    def __init__(self, study: Study, model: CIR, method: Method, steps: list[float]) -> None:
        """`steps` has what the solver is given at each of the first rungs."""
        self.study, self.model, self.method = study, model, method
        self.h_max, self.steps, self.tested = first_rungs(study, model), steps, len(steps)
        while len(self.steps) < study.max_levels and self._allowed(self.steps[-1] / 2):
            self.h_max.append(self.h_max[-1] / 2)
            self.steps.append(self.steps[-1] / 2)
        self._known: list[dict[int, Level]] = [{0: Level()} for _ in self.steps]

    def _allowed(self, h: float) -> bool:
        return self.method.least_step(self.model, h) * limits.STEPS >= self.model.T

    def _cut(self, level: int, first: int) -> int:
        """The next cut. A stretch grows with the paths before it, from a millisecond's work or so
        to a second's. The cuts decide a result's last bits, so they rest on no measured cost."""
        slow = self.method.adaptive(self.model) or not self.method.scheme.strong
        each = self.model.T / self.steps[level] * (16 if slow else 1)
        size = max(min(2**18 / each, BATCH), min(first / 16, 2**26 / each, 2**22))
        return min(first + max(1, int(size) // BLOCK) * BLOCK, (first // _EPOCH + 1) * _EPOCH)

    def _start(self, level: int, paths: int) -> int:
        """The last cut before that many paths whose moments are known."""
        return max(cut for cut in self._known[level] if cut < paths)

    def _stretches(self, level: int, paths: int) -> Iterator[tuple[int, int]]:
        """From there on. A stretch has moments up to each of its blocks only if it is one batch,
        and the convergence test cuts its last stretch short if it must."""
        first = self._start(level, paths)
        while first < paths:
            last = self._cut(level, first)
            if paths < last and (paths % BLOCK or last - first > BATCH):
                last = paths
            yield first, last
            first = last

    def rounded(self, level: int, paths: int) -> int:
        """Up to a number whose moments come from whole stretches."""
        first = self._start(level, paths)
        while (last := self._cut(level, first)) < paths:
            first = last
        return last if last - first > BATCH else -(-paths // BLOCK) * BLOCK

    def _unit(self, level: int, first: int, last: int) -> LevelUnit:
        study, span = self.study, Span(first % _EPOCH, last - first)
        return LevelUnit(
            key_of(study.seed, "level", level, first // _EPOCH), self.model, self.method,
            self.steps[level], self.steps[level - 1] if level else None,
            study.measures, study.asset, study.track, span, span.paths * self._cost(level),
        )  # fmt: skip

    def units(self, level: int, paths: int) -> Iterator[LevelUnit]:
        return (self._unit(level, *stretch) for stretch in self._stretches(level, paths))

    def _cost(self, level: int) -> float:
        steps = costs.steps(self.method, self.model, self.steps[level]) * (2 if level else 1)
        return steps * costs.direct_step(self.method) + 15 * len(self.study.measures)

    def work(self, level: int, paths: int) -> float:
        return sum(last - first for first, last in self._stretches(level, paths)) * self._cost(
            level
        )

    def moments(self, level: int, paths: int, runner: Runner) -> list[Level]:
        """Of the first `paths`, for each measure."""
        total = self._known[level][self._start(level, paths)]
        for first, last in self._stretches(level, paths):
            rows = runner.result(self._unit(level, first, last))
            if last >= paths:
                self._known[level][first] = total
            row = rows[-1 if last <= paths else (paths - first) // BLOCK - 1]
            total = merged(total, Level(*row))
        columns = zip(*(each.tolist() for each in total), strict=True)
        return [Level(int(n), int(lost), *rest) for n, lost, *rest in columns]


def hierarchies(study: Study, runner: Runner) -> list[Hierarchy]:
    """One for each case and method. A pace is measured once, on paths of its own, so that a fixed
    method has one step on a level, whether as its fine mesh or as the next level's coarse one."""
    key, pacers = key_of(study.seed, "pace"), {}
    for model in study.models:
        wanted = {m.fixed_step for m in study.methods if not m.adaptive(model)}
        for method in (m for m in study.methods if m.label in wanted and m.strategy):
            for h in first_rungs(study, model):
                cost = PaceUnit.PATHS * costs.steps(method, model, h) * costs.direct_step(method)
                pacers[model, method, h] = PaceUnit(key, model, method, h, cost)
    runner.expect(sum(unit.cost for unit in pacers.values()))
    runner.complete("pace", pacers.values())
    found = []
    for model in study.models:
        h_mean = {at[1:]: float(runner.result(u)[0]) for at, u in pacers.items() if at[0] == model}
        for method in study.methods:
            steps = [
                ladder.step(study, model, (method, h), h_mean) for h in first_rungs(study, model)
            ]
            found.append(Hierarchy(study, model, method, steps))
    return found
