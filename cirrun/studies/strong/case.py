"""One case of a convergence study: its work units, and the rows that their results add up to."""

from collections.abc import Iterable

import numpy as np

from cirrun.config.study import Study
from cirrun.errors import CirrunError
from cirrun.model.parameters import CIR
from cirrun.native.packs import BLOCK
from cirrun.running.pool import Array
from cirrun.solver.even import mesh_size
from cirrun.solver.reference import Dyadic
from cirrun.solver.solve import failed
from cirrun.store.tables import Row, Table, measured
from cirrun.studies.common import ladder
from cirrun.studies.common.costs import Span
from cirrun.studies.common.ladder import TALLIES, Rung
from cirrun.studies.common.timing import TimingUnit
from cirrun.studies.strong import resolves
from cirrun.studies.strong.gaps import Gaps, Mesh
from cirrun.studies.strong.refinement import Refinement
from cirrun.studies.strong.statistics import errors_and_order
from cirrun.studies.strong.units import AdaptiveUnit, FixedUnit, HalvingReferenceUnit, halving_steps


class Case:
    """Sums are taken block by block in path order, so the size of the units changes no bit."""

    def __init__(self, study: Study, model: CIR) -> None:
        self.study, self.model = study, model
        self.adaptive = ladder.rungs(study, model, adaptive=True)
        self.fixed = sorted(ladder.rungs(study, model, adaptive=False), key=_mesh)
        self.expected = {
            rung: ladder.expected_steps(study, model, rung) for rung in ladder.rungs(study, model)
        }
        self.refinement = Refinement(study, model, max(self.expected.values()))
        # Estimates, until the adaptive methods have run.
        self.h_mean = {rung: model.T / self.expected[rung] for rung in self.adaptive}
        self.totals: dict[Rung, dict[str, float]] = {}

    @property
    def mesh(self) -> Mesh:
        """The reference's."""
        return self.refinement.mesh

    def step(self, rung: Rung) -> float:
        return ladder.step(self.study, self.model, rung, self.h_mean)

    def adaptive_unit(self, span: Span) -> AdaptiveUnit:
        visits, walked = (
            sum(self.expected[rung] for rung in self.adaptive if rung[0].halves == halves)
            for halves in (False, True)
        )
        return AdaptiveUnit(self.study.key, self.model, tuple(self.adaptive), span, visits, walked)

    def fixed_unit(self, span: Span) -> FixedUnit:
        jobs = tuple((rung[0], self.step(rung)) for rung in self.fixed)
        visits = sum({_mesh(rung): self.expected[rung] for rung in self.fixed}.values())
        return FixedUnit(self.study.key, self.model, jobs, span, visits)

    def timing_unit(self) -> TimingUnit:
        jobs = tuple((rung[0], self.step(rung)) for rung in self.expected)
        repeats = 7 if len(jobs) * len(self.study.models) <= 500 else 3
        return TimingUnit(self.study.key, self.model, jobs, tuple(self.expected.values()), repeats)

    def references(self) -> list[Dyadic]:
        return [Dyadic(self.mesh.scheme, self.model, level) for level in self.mesh.levels]

    def halving_unit(self, span: Span) -> HalvingReferenceUnit:
        steps = halving_steps(self.mesh, self.model)
        return HalvingReferenceUnit(self.study.key, self.mesh, self.model, span, steps)

    def add_up_tallies(self, blocks: Iterable[Array]) -> None:
        sums = sum((block[:, BLOCK:] for block in blocks), np.zeros(1))
        for rung, row in zip(self.adaptive, sums, strict=True):
            self.totals[rung] = dict(zip(TALLIES, row.tolist(), strict=True))
            self.h_mean[rung] = self.totals[rung]["h_mean"] / self.study.M

    def compare(self, blocks: Iterable[tuple[Array, Array]]) -> bool:
        """Takes each block's references and X(T) of each rung. Returns whether to refine."""
        count, M, mesh = len(self.expected), self.study.M, self.mesh
        sums, failures = np.zeros((count, 2, BLOCK)), np.zeros(count, np.int64)
        self.sizes, gaps, means = np.zeros(BLOCK), np.zeros(3), np.zeros(3)
        for first, (rows, x) in zip(range(0, M, BLOCK), blocks, strict=True):
            n = min(BLOCK, M - first)
            reference, x = rows[:3, :n], x[:, :n]
            if failed(reference).any():
                raise CirrunError(
                    f"the reference {mesh.scheme.name} failed on some paths for {self.model}. "
                    "Choose another reference method, or a shorter step"
                )
            errors = np.where(failed(x), np.nan, x) - reference[0]
            sums[:, 0, :n] += np.abs(errors)
            sums[:, 1, :n] += errors**2
            failures += failed(x).sum(axis=1)
            self.sizes[:n] += 1
            gaps += (np.diff(reference, axis=0, prepend=0) ** 2).sum(axis=1)
            means[0] += np.abs(reference[1] - reference[0]).sum()
            means[1:] += rows[3:5, :n].sum(axis=1) if mesh.halves else n * np.exp2(mesh.levels[:2])
        self.sums = dict(zip(self.adaptive + self.fixed, sums, strict=True))
        self.failures = dict(zip(self.adaptive + self.fixed, failures.tolist(), strict=True))
        self.gaps = Gaps(mesh, self.model.a, *np.sqrt(gaps / M).tolist(), *(means / M).tolist())
        l1s, squares = sums.sum(axis=2).T / M
        wanted = np.sqrt(squares).tolist()
        if self.study.reference.strategy != "even":
            wanted += map(self.gaps.as_rmse, l1s)
        if mesh.halves:  # a method on nearly the same mesh seems to have no error, and shares its
            wanted = [max(x, self.gaps.error / 2) for x in wanted]
        return self.refinement.advance(self.gaps, min((x for x in wanted if x > 0), default=None))

    def rows(self, seconds: Array) -> dict[str, Table]:
        tables: dict[str, Table] = {"rmse": [], "orders": [], "backstop": []}
        error = self.gaps.error
        for method in self.study.methods:
            rungs = [(method, h_max) for h_max in self.study.h_max]
            h_mean = np.array([self.h_mean.get(rung) or self.step(rung) for rung in rungs])
            (l1s, l1_order), (rmses, order) = (
                errors_and_order(np.array([self.sums[r][i] for r in rungs]), self.sizes, h_mean, p)
                for i, p in enumerate((1, 2))
            )
            resolved = [resolves(error, measured(rmse.value)) for rmse in rmses]
            l1_resolved = [resolves(error, self.gaps.as_rmse(l1.value)) for l1 in l1s]
            for i, (rung, h, l1, rmse) in enumerate(zip(rungs, h_mean, l1s, rmses, strict=True)):
                tables["rmse"].append(
                    self._start(rung)
                    | {"h_mean": measured(h), "steps_mean": measured(self._steps_mean(rung))}
                    | _bounded("rmse", rmse)
                    | {"failed_paths": self.failures[rung], "reference": self.mesh.scheme.name}
                    | {"reference_h": self.model.T / 2**self.mesh.level}
                    | {"reference_error": measured(error)}
                    | {"resolved": _verdict(rmse.value, resolved[i])}
                    | _bounded("l1", l1)
                    | {"reference_strategy": self.mesh.strategy}
                    | {"l1_resolved": _verdict(l1.value, l1_resolved[i])}
                )
            tables["orders"].append(
                self.model.columns()
                | {"method": method.label}
                | _bounded("order", order)
                | {"resolved": _verdict(order.value, all(resolved))}
                | _bounded("l1_order", l1_order)
                | {"l1_resolved": _verdict(l1_order.value, all(l1_resolved))}
            )
        tables["backstop"] = [self._backstop(rung) for rung in self.adaptive]
        tables["timing"] = [
            self._start(rung) | {"cpu_seconds_per_path": float(f"{time:.4g}")}
            for rung, time in zip(self.expected, seconds, strict=True)
        ]
        return tables

    def _start(self, rung: Rung) -> Row:
        return self.model.columns() | {"method": rung[0].label, "h_max": rung[1]}

    def _steps_mean(self, rung: Rung) -> float:
        if rung in self.totals:
            return self.totals[rung]["steps"] / self.study.M
        return mesh_size(np.array([self.model.T]), self.step(rung))

    def _backstop(self, rung: Rung) -> Row:
        counts = {name: int(self.totals[rung][name]) for name in TALLIES[1:]}
        paths = {"negative_paths": counts.pop("negative_paths")}
        shares = {
            f"{cause}_percent": measured(100 * counts[f"{cause}_steps"] / counts["steps"])
            for cause in ("negative", "floor")
        }
        return self._start(rung) | counts | shares | paths


def _mesh(rung: Rung) -> tuple[str, float]:
    return rung[0].fixed_step, rung[1]


def _bounded(name: str, estimate: tuple[float, float, float]) -> Row:
    return dict(zip((name, f"{name}_low", f"{name}_high"), map(measured, estimate), strict=True))


def _verdict(value: float, resolved: bool) -> str | None:
    return None if measured(value) is None else "yes" if resolved else "no"
