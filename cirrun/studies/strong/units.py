"""The work units of a convergence study, and the meshes that a reference runs on.

A unit returns X of each of its paths at each date. So a method is computed once, however often
the reference is refined. The paths of a block are its *lanes*.
"""

from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cirrun.brownian.descent import Noise, shared
from cirrun.brownian.tree import DEPTH
from cirrun.meshes import RULES
from cirrun.model.case import Case
from cirrun.native.packs import BLOCK
from cirrun.running.pool import Array
from cirrun.schemes import SCHEMES
from cirrun.schemes.definition import Scheme
from cirrun.solver.method import Method
from cirrun.solver.reference import Dyadic, solve_dyadic
from cirrun.solver.solve import solve, solve_even
from cirrun.studies.common import costs
from cirrun.studies.common.costs import Span
from cirrun.studies.common.step_sizes import STEP_COUNTS, step_counts

# A reference runs with the steps h, 8h and 64h, which are STRIDE levels apart. That costs less than
# h, 2h and 4h, and shows the rate more clearly.
STRIDE = 3
COPIES = 3

LAW_SCHEME = SCHEMES.built_in["QE-W"]  # the reference that can be judged in law
CHECK_SCHEME = SCHEMES.built_in["NV"]  # a reference of another family, which must agree with it


class ReferenceMesh(NamedTuple):
    """A scheme with the step T·2^−level, or on the halving mesh with that h_max."""

    scheme: Scheme
    level: int
    halves: bool = False

    @property
    def levels(self) -> list[int]:
        """Those of the reference itself and of its two coarser copies."""
        return [self.level - copy * STRIDE for copy in range(COPIES)]

    @property
    def strategy(self) -> str:
        return "halving" if self.halves else "even"

    @property
    def judged_in_law(self) -> bool:
        return self.scheme is LAW_SCHEME and not self.halves

    def jobs(self, case: Case) -> list[Dyadic]:
        """What an even reference runs: its copies, and then its check if it has one."""
        copies = [Dyadic(self.scheme, case, level) for level in self.levels]
        return [*copies, Dyadic(CHECK_SCHEME, case, self.level)] if self.judged_in_law else copies

    def halving_method(self, level: int) -> Method:
        """The copy at that level, on the halving mesh.

        Near zero the steps go as h², so a coarser copy stops that much higher in the tree. The
        gaps between the copies then show the error that the tree's depth causes, too.
        """
        depth = DEPTH - 2 * (self.level - level)
        return Method("reference", self.scheme, RULES.built_in["halving"], depth=depth)

    def halving_steps(self, case: Case) -> float:
        """About how many steps a path takes on the halving mesh."""
        return costs.steps(self.halving_method(self.level), case, case.T / 2**self.level)


def _by_block(x: Array) -> Array:
    """From [path, date] to [block, date, lane]."""
    return x.reshape(-1, BLOCK, x.shape[1]).swapaxes(1, 2)


@dataclass(frozen=True)
class _MethodsUnit:
    """Several methods on the same Brownian paths."""

    seed: int
    case: Case
    jobs: tuple[tuple[Method, float], ...]  # each method with the h that the solver is given
    span: Span
    visits: float = field(repr=False)  # about how often a path descends the tree, over all meshes

    def noise(self, block: int) -> Noise:
        return shared(self.seed, self.span.first + block * BLOCK, self.case.T, self.visits)


@dataclass(frozen=True)
class AdaptiveUnit(_MethodsUnit):
    """Methods whose steps depend on the path. It counts those steps too."""

    walked: float = field(repr=False)  # about how many steps a path takes on halving meshes

    @property
    def cost(self) -> float:
        a_path = self.visits * costs.SHARED_ADAPTIVE + self.walked * costs.HALVING
        return self.span.blocks * BLOCK * a_path

    def __call__(self) -> Array:
        """[block, job, cell], which `ends` and `counts` take apart."""
        cells = len(self.case.timeline.dates) * BLOCK + len(STEP_COUNTS)
        out = np.empty((self.span.blocks, len(self.jobs), cells))
        # A halving mesh reads no table of the tree, and keeps its lanes busier with more paths.
        self._fill(out, shared(self.seed, self.span.first), self.span.paths, halving=True)
        if self.visits:
            for block in range(self.span.blocks):
                paths = self.span.paths - block * BLOCK
                self._fill(out[block : block + 1], self.noise(block), paths, halving=False)
        return out

    def _fill(self, out: Array, noise: Noise, count: int, halving: bool) -> None:
        """Runs the jobs on one kind of mesh. Only the first `count` paths belong to the study."""
        for job, (method, h_max) in enumerate(self.jobs):
            if method.halves != halving:
                continue
            paths = solve(method, self.case, h_max, noise, len(out))
            for block in range(len(out)):
                own = paths.rows(slice(block * BLOCK, (block + 1) * BLOCK))
                counts = step_counts(own, self.case.T, count - block * BLOCK)
                out[block, job] = np.append(own.x.T, counts)

    @staticmethod
    def ends(result: Array) -> Array:
        """[block, job, date, lane]: X."""
        return result[:, :, : -len(STEP_COUNTS)].reshape(*result.shape[:2], -1, BLOCK)

    @staticmethod
    def counts(result: Array) -> Array:
        """[block, job, count]: the sums of STEP_COUNTS."""
        return result[:, :, -len(STEP_COUNTS) :]


class FixedUnit(_MethodsUnit):
    """Methods on even meshes. Neighbouring jobs with one step share their increments."""

    @property
    def cost(self) -> float:
        return self.span.blocks * BLOCK * self.visits * costs.SHARED_FIXED

    def __call__(self) -> Array:
        """[block, job, date, lane]: X."""
        out = np.empty((self.span.blocks, len(self.jobs), len(self.case.timeline.dates), BLOCK))
        for block in range(self.span.blocks):
            noise = self.noise(block)
            solved = []
            for h, jobs in groupby(self.jobs, key=lambda job: job[1]):
                solved += solve_even([method for method, _ in jobs], self.case, h, noise, 1)
            out[block] = [paths.x.T for paths in solved]
        return out


@dataclass(frozen=True)
class EvenReferenceUnit:
    """References on dyadic meshes, of one case or several, in one pass over the Brownian tree."""

    seed: int
    jobs: tuple[Dyadic, ...]
    span: Span

    @property
    def cost(self) -> float:
        tree = costs.STREAM * 2 ** max(job.level for job in self.jobs)
        steps = sum(costs.dyadic(job.scheme) * 2**job.level for job in self.jobs)
        return self.span.blocks * BLOCK * (tree + steps)

    def __call__(self) -> Array:
        """[block, job, date, lane]: X."""
        x = solve_dyadic(self.jobs, self.seed, self.span.first, self.span.blocks)
        return np.stack([_by_block(each) for each in x], axis=1)


@dataclass(frozen=True)
class HalvingReferenceUnit:
    """A reference on the halving mesh, with its coarser copies."""

    seed: int
    mesh: ReferenceMesh
    case: Case
    span: Span
    steps: float = field(repr=False)  # about how many a path

    @property
    def cost(self) -> float:
        return self.span.blocks * BLOCK * self.steps * costs.HALVING

    def __call__(self) -> Array:
        """[block, copy, date, lane]: X, and after the last date the number of steps."""
        noise = shared(self.seed, self.span.first)
        copies = []
        for level in self.mesh.levels:
            method = self.mesh.halving_method(level)
            paths = solve(method, self.case, self.case.T / 2**level, noise, self.span.blocks)
            copies.append(_by_block(np.column_stack([paths.x, paths.steps])))
        return np.stack(copies, axis=1)
