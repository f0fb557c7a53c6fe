"""Which method of a finished run reaches a given error most cheaply, and at what step.

A recommended step is the h_max to give that method when it runs alone. For a fixed method that
took another's mean step, it is therefore the step that was taken, and not the config's h_max.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from statistics import fmean
from typing import Any, NamedTuple
from unicodedata import normalize

from cirrun.config.limits import PATHS
from cirrun.errors import InputError, suggestion
from cirrun.report.conditions import config_value, described, step_taken
from cirrun.report.labels import RMSE_NORM
from cirrun.report.selection import Cases, Labels, Selection, as_results, several
from cirrun.report.tables.digits import step as step_text
from cirrun.report.tables.text import without_infinity
from cirrun.statistics.slopes import fit_slope
from cirrun.store.results import Results
from cirrun.store.tables import CASE, CASE_EXTRAS, Row, Table, case_of, grouped, method_of
from cirrun.studies.common.columns import TIMING, seconds_of
from cirrun.studies.weak import significant, trusted

_LEAST_ORDER = 0.05  # below it the errors are not seen to shrink
_FARTHEST = 100  # the logarithm of the most that an extrapolation may divide a step by


@dataclass(frozen=True)
class Advice:
    """What is said of one method. Without a step, the run shows none that serves."""

    method: str
    note: str
    step: float | None = None
    steps: float | None = None  # a path
    seconds: float | None = None  # a path. None too if the run has no timings.
    adaptive: bool = False  # whether the step is the longest of an adaptive mesh
    step_from: str | None = None  # the method whose mean step this one took in the run
    paths_needed: int | None = None  # the M that would settle a longer step, or any step


class CaseAdvice(NamedTuple):
    rows: Table  # the case's rows
    ranking: list[Advice]  # the cheapest first


class Recommendation(NamedTuple):
    cases: list[CaseAdvice]
    # With several cases and a bias: each method at the one step that serves them all, with its
    # mean cost over the cases. The cheapest comes first.
    for_all: list[Advice]

    def rows(self) -> Table:
        """The rows of `--json`: case by case, in rank order."""
        common = {advice.method: advice.step for advice in self.for_all}
        best = next((advice.method for advice in self.for_all if advice.step), None)
        table = []
        for (first, *_), ranking in self.cases:
            for advice in ranking:
                row = {column: first[column] for column in CASE} | {
                    "method": advice.method,
                    "h_max": advice.step,
                    "cpu_seconds_per_path": advice.seconds,
                    "steps_mean": advice.steps,
                    "paths_needed": advice.paths_needed,
                    "note": advice.note,
                    "adaptive": advice.adaptive,
                    "step_from": advice.step_from,
                }
                if common:
                    row["h_max_for_all"] = common[advice.method]
                    row["best_for_all"] = advice.method == best
                table.append(row | {name: first[name] for name in CASE_EXTRAS if name in first})
        return without_infinity(table)


def recommend(
    results: Results | str | os.PathLike[str],
    *,
    rmse: float | None = None,
    bias: float | None = None,
    quantity: Labels = (),
    method: Labels = (),
    case: Cases = (),
) -> Table:
    """Ranks the methods of a run by the CPU time that they need to reach an RMSE or a bias.

    Parameters
    ----------
    results : Results or path
        The results of a run, or their folder.
    rmse : float, optional
        The strong error to reach, for a run of `converge`.
    bias : float, optional
        The bias to stay within, for a run of `bias`. Give one of `rmse` and `bias`.
    quantity : str or list of str, optional
        The quantities that `bias` applies to. The default is all, and "call" is every strike.
    method, case : optional
        Only these methods and cases, as in `cirrun.table`.

    Returns
    -------
    list of dict
        The rows of `cirrun recommend --json`: case by case, the cheapest method first. `h_max` is
        the step to give the method when it runs alone, or None if the run shows none that serves.

    Examples
    --------
    >>> import cirrun
    >>> config = {
    ...     "parameters": {"kappa": 2, "lambda": 0.05, "sigma": 0.3, "x0": 0.01},
    ...     "methods": ["FT"], "h_max": [1/2, 1/16], "quantities": ["bond"], "M": 20_000,
    ... }
    >>> best = cirrun.recommend(cirrun.bias(config), bias=0.002)[0]
    >>> best["method"], best["h_max"]
    ('FT', 0.0625)
    """
    whole = described(as_results(results, "recommend"))
    (chosen,) = Selection.from_keywords(method, case, ()).of([whole])
    quantities = [str(each) for each in several(quantity)]
    if checked_goal(rmse, bias, quantities) == "rmse":
        return for_rmse(chosen, rmse or 0).rows()
    return for_bias(chosen, bias or 0, chosen_quantities(chosen.bias, quantities)).rows()


def checked_goal(rmse: Any, bias: Any, quantities: Sequence[str]) -> str:
    """Which of "rmse" and "bias" is asked for. That is also the name of the table to read."""
    if (rmse is None) == (bias is None):
        raise InputError("give one of --rmse, for a run of converge, and --bias, for a run of bias")
    name, target = ("bias", bias) if rmse is None else ("rmse", rmse)
    if isinstance(target, bool | str) or not 0 < target < math.inf:
        raise InputError(f"--{name} must be positive, not {target!r}")
    if name == "rmse" and quantities:
        raise InputError("--quantity goes with --bias. An RMSE is that of X(T)")
    return name


def _ranked(advice: list[Advice]) -> list[Advice]:
    """The cheapest first: by time, or else by steps."""
    return sorted(advice, key=lambda each: (each.seconds or math.inf, each.steps or math.inf))


def _without_step(row: Row, note: str) -> Advice:
    return Advice(row["method"], note, adaptive=row["adaptive"], step_from=row["step_from"])


# A strong error


def for_rmse(results: Results, target: float) -> Recommendation:
    """The step and the time at which each method has this RMSE. The results must be `described`."""
    for name in "rmse", "timing":
        if not getattr(results, name):
            raise InputError(f"the run has no {name}.csv. --rmse needs a run of `cirrun converge`")
    seconds = seconds_of(results.rmse, results.timing)
    cases = []
    for rows in grouped(results.rmse, case_of).values():
        methods = grouped(rows, method_of).values()
        cases.append(CaseAdvice(rows, _ranked([_reach(own, seconds, target) for own in methods])))
    return Recommendation(cases, [])


def _reach(every_row: Table, seconds: dict[Any, float], target: float) -> Advice:
    """The advice for one method in one case, from its errors as a power of the step."""
    rows = [row for row in every_row if row["rmse"] is not None]
    rows.sort(key=lambda row: -row["h_max"])
    if not rows:
        return _without_step(every_row[0], "paths failed at every step size")

    def costs(row: Row) -> tuple[float, float, float]:
        return step_taken(row), row["steps_mean"], seconds[TIMING.key(row)]

    log_errors = [math.log(max(row["rmse"], 1e-300)) for row in rows]
    log_target = math.log(target)
    too_large = [i for i, log_error in enumerate(log_errors) if log_error > log_target]
    notes = []
    if not too_large:
        used = rows[:1]
        step, steps, time = costs(rows[0])
        notes.append(f"its longest step, at RMSE {rows[0]['rmse']:.2g}; a longer one is untested")
    elif (i := too_large[-1]) + 1 < len(rows):
        used = rows[i : i + 2]
        share = (log_errors[i] - log_target) / (log_errors[i] - log_errors[i + 1])
        pairs = zip(costs(used[0]), costs(used[1]), strict=True)
        step, steps, time = (coarse * (fine / coarse) ** share for coarse, fine in pairs)
    else:
        used = rows[-1:]
        order = fit_slope([math.log(step_taken(row)) for row in rows], log_errors).value
        if not order >= _LEAST_ORDER:
            return _without_step(rows[0], "not reached, and no order is seen to extrapolate with")
        log_refinement = (log_errors[-1] - log_target) / order
        if log_refinement > _FARTHEST:
            return _without_step(rows[0], f"out of reach, if extrapolated at order {order:.2f}")
        refinement = math.exp(log_refinement)
        step, steps, time = costs(rows[-1])
        step /= refinement
        steps *= refinement
        time *= refinement
        reach = f"{float(f'{refinement:.2g}'):g}"
        notes.append(f"extrapolated {reach}-fold at order {order:.2f}; run it to be sure")
    if any(map(RMSE_NORM.unresolved, used)):
        notes.append("the reference cannot resolve this error")
    if len(rows) < len(every_row):
        notes.append("paths failed at other step sizes")
    return replace(_without_step(rows[0], "; ".join(notes)), step=step, steps=steps, seconds=time)


# A bias


def _quantity_of(row: Row) -> str:
    """An editor may have split an accent from its letter."""
    return normalize("NFC", row["quantity"])


def _loosely(label: str) -> str:
    label = normalize("NFC", label).casefold()
    return label.replace(" ", "").replace("_", "-").replace(".0)", ")")


def chosen_quantities(biases: Table, typed: Sequence[str]) -> list[str]:
    """The labels that were typed, or all if none was. A bare `call` stands for every strike."""
    labels = list(grouped(biases, _quantity_of))
    if not labels:
        raise InputError("the run has no bias.csv. --bias needs a run of `cirrun bias`")
    chosen = set()
    for name in typed:
        found = (
            [label for label in labels if label == name]
            or [label for label in labels if _loosely(label) == _loosely(name)]
            or [label for label in labels if _loosely(label).startswith(f"{_loosely(name)}(")]
        )
        if not found:
            hint = f"It has {', '.join(labels)}." if "(" in name else suggestion(name, labels)
            raise InputError(f"--quantity: the run has no {name[:60]!r}. {hint}")
        chosen.update(found)
    return [label for label in labels if label in chosen or not typed]


def for_bias(results: Results, target: float, quantities: Sequence[str]) -> Recommendation:
    """The longest step at which each method is shown to have every bias within ±target.

    The results must be `described`.
    """
    biases = [row for row in results.bias if _quantity_of(row) in quantities]
    goal = _BiasGoal(
        target,
        quantities,
        seconds=seconds_of(biases, results.timing) if results.timing else {},
        M=config_value(results.run, "M", int),
    )
    cases = [
        CaseAdvice(rows, _ranked([goal.advice(own) for own in grouped(rows, method_of).values()]))
        for rows in grouped(biases, case_of).values()
    ]
    if len(cases) == 1:
        return Recommendation(cases, [])
    for_all = [goal.advice_for_all(own, len(cases)) for own in grouped(biases, method_of).values()]
    return Recommendation(cases, _ranked(for_all))


@dataclass(frozen=True)
class _BiasGoal:
    """Judges the rows of one method against a target."""

    target: float
    quantities: Sequence[str]
    seconds: dict[Any, float]  # a path, by TIMING.key. It is empty if the run has no timings.
    M: int | None  # the config's, if run.json is there

    def advice(self, rows: Table) -> Advice:
        """For one case."""
        serving, note, paths = self._longest_step(rows)
        advice = replace(_without_step(rows[0], note), paths_needed=paths)
        if not serving:
            return advice
        row = serving[0]
        seconds = self.seconds.get(TIMING.key(row))
        return replace(advice, step=step_taken(row), steps=_steps(row), seconds=seconds)

    def advice_for_all(self, rows: Table, case_count: int) -> Advice:
        """For all cases at once."""
        if len(grouped(rows, case_of)) < case_count:
            return _without_step(rows[0], "it has no rows in some cases")
        serving, note, paths = self._longest_step(rows)
        advice = replace(_without_step(rows[0], note), paths_needed=paths)
        if not serving:
            return advice
        each_case = [own[0] for own in grouped(serving, case_of).values()]
        # A borrowed step differs from case to case, and only the shortest serves them all.
        borrowed = [step_taken(row) for row in each_case if row["step_from"]]
        step = min(borrowed, default=max(map(step_taken, each_case)))
        refined = [(row, max(step_taken(row) / step, 1)) for row in each_case]
        steps = fmean(factor * _steps(row) for row, factor in refined)
        seconds = fmean(factor * self.seconds.get(TIMING.key(row), 0) for row, factor in refined)
        adaptive = any(row["adaptive"] for row in each_case)
        return replace(advice, step=step, steps=steps, seconds=seconds or None, adaptive=adaptive)

    def _longest_step(self, rows: Table) -> tuple[Table, str, int | None]:
        """The rows of the longest h_max that serves, as every shorter one does; or no rows.

        With them come what rules out the next longer one, and the M that would tell if it is noise.
        """
        rising = sorted(rows, key=lambda row: row["h_max"])
        sizes = list(grouped(rising, lambda row: row["h_max"]).values())
        for own in grouped(rows, TIMING.key).values():
            if missing := set(self.quantities) - set(map(_quantity_of, own)):
                raise InputError(
                    f"bias.csv has no row for {min(missing)!r} by {own[0]['method']} at "
                    f"h_max = {own[0]['h_max']:g}. Was the file edited?"
                )
        good = list(takewhile(lambda own: all(map(self._serves, own)), sizes))
        if len(good) == len(sizes):
            return good[-1], "its longest step; a longer one is untested", None
        return good[-1] if good else [], *self._obstacle(sizes[len(good)])

    def _serves(self, row: Row) -> bool:
        return trusted(row) and -self.target <= row["bias_low"] <= row["bias_high"] <= self.target

    def _obstacle(self, every_row: Table) -> tuple[str, int | None]:
        """Why a step does not serve, and the M that would tell if the cause is only noise."""
        rows = [row for row in every_row if not self._serves(row)]
        several_cases = len(grouped(every_row, case_of)) > 1

        def at(row: Row) -> str:
            text = f"at {step_text(step_taken(row)).plain}"
            if not several_cases:
                return text
            return f"{text} in {row['name']}" if row.get("name") else f"{text} in one case"

        if failed := [row for row in rows if row["failed_paths"]]:
            return f"{at(failed[0])}, paths failed", None
        believed = [row for row in rows if trusted(row)]
        if over := [r for r in believed if max(r["bias_low"], -r["bias_high"]) > self.target]:
            worst = max(over, key=lambda row: abs(row["bias"]))
            return f"{at(worst)}, {worst['quantity']} has a bias of {worst['bias']:+.2g}", None
        if doubtful := [row for row in rows if not trusted(row)]:
            first = doubtful[0]
            return f"{at(first)}, {first['quantity']} is not reliable: raise M, or omit it", None
        worst = max(rows, key=self._shortfall)
        remedy, paths = self._remedy(worst)
        return f"{at(worst)}, {worst['quantity']} is too noisy to tell: it needs {remedy}", paths

    def _remedy(self, row: Row) -> tuple[str, int | None]:
        """What would cut a row's noise enough, in words and as a number of paths.

        The margin is taken to fall like the square root of the paths. With qmc it falls faster
        while the replicates still grow, so that the number is then on the safe side.
        """
        factor = self._shortfall(row)
        paths = None
        if used := row.get("paths") or self.M:
            paths = _rounded_up(used * factor)
            remedy = f"M = {paths:.2g}".replace("e+0", "e").replace("e+", "e")
            if paths > PATHS:
                remedy += ", past the limit"
        else:
            remedy = f"{_rounded_up(factor):.3g} times the paths"
        # qmc does not lessen the noise of a reference.
        if row.get("takes_qmc") == "yes" and row["sampling"] != "qmc" and not row["reference"]:
            remedy += ", or try sampling: qmc"
        return remedy, paths

    def _shortfall(self, row: Row) -> float:
        """By what factor M must grow for the margin to be half the way from the bias to the target.

        A run of that size then tells 19 times in 20. A bias that is lost in noise counts as 0, and
        one too near the target to place counts as half a margin from it.
        """
        margin = max(row["bias_high"] - row["bias"], row["bias"] - row["bias_low"])
        size = abs(row["bias"]) if significant(row) else 0
        distance = max(abs(self.target - size), min(margin, self.target) / 2)
        return min(2 * margin / distance, 1e50) ** 2


def _steps(row: Row) -> float:
    """Steps a path. A table of format 1 does not count them."""
    return row["steps_mean"] or row["T"] / row["h_mean"]


def _rounded_up(count: float) -> int:
    """Up to two significant digits."""
    unit = 10 ** max(len(str(math.ceil(count))) - 2, 0)
    return math.ceil(count / unit) * unit
