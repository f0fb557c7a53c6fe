"""What `cirrun recommend` prints."""

from collections import Counter

from cirrun.report.labels import counted, evenly, listed
from cirrun.report.recommendation import Advice, Recommendation
from cirrun.report.tables.digits import count, number, step
from cirrun.report.tables.errors import MOST_CASES
from cirrun.report.tables.model import (
    BORROWED_STEP,
    Block,
    Line,
    Mark,
    Sheet,
    Text,
    full_heading,
    short_labels,
    titled,
    with_conditions,
)
from cirrun.store.formats import Manifest

_MOST_LINES = 24  # where each case has one
_COLUMNS = [Text(name) for name in ("method", "step", "steps a path", "CPU µs a path", "")]


def sheets(found: Recommendation, goal: str, run: Manifest) -> list[Sheet]:
    """The ranking of each case, and then that for all cases. `goal` says what was asked for."""
    if len(found.cases) > MOST_CASES:
        made = [_cheapest_by_case(found, goal, run)]
    else:
        blocks = [Block(full_heading(rows[0]), [_ranks(ranking)]) for rows, ranking in found.cases]
        made = [Sheet(with_conditions([Text(goal)], run), [Text("rank"), *_COLUMNS], blocks)]
    if found.for_all:
        made.append(_for_all_cases(found))
    return made


def _step(advice: Advice) -> Text:
    """An adaptive mesh has a longest step, h_max. A fixed one has a single step, h."""
    name = "h_max" if advice.adaptive else "h"
    return Text(f"{name} = {step(advice.step or 0).plain}")


def _cells(advice: Advice) -> Line:
    if advice.step is None:
        return [Text(advice.method), Text(), Text(), Text(), Text(advice.note)]
    size = _step(advice)
    if advice.step_from:
        meaning = (
            f"It ran at the mean step of {advice.step_from}. To run it alone, give this h as h_max."
        )
        size = size.marked(Mark(BORROWED_STEP, meaning))
    time = number(1e6 * advice.seconds) if advice.seconds else Text()
    return [Text(advice.method), size, count(advice.steps), time, Text(advice.note)]


def _ranks(ranking: list[Advice]) -> list[Line]:
    return [
        [Text("-" if advice.step is None else str(rank)), *_cells(advice)]
        for rank, advice in enumerate(ranking, 1)
    ]


def _cheapest_by_case(found: Recommendation, goal: str, run: Manifest) -> Sheet:
    """For many cases: a line for each of an even selection, with its cheapest method."""
    chosen = evenly(found.cases, _MOST_LINES)
    labels = short_labels([case.rows for case in chosen])
    lines = []
    for label, case in zip(labels, chosen, strict=True):
        best = case.ranking[0]
        if best.step is None:
            best = Advice("-", "no method is shown to serve")
        lines.append([Text(label), *_cells(best)])
    firsts = [case.rows[0] for case in found.cases]
    sheet = Sheet(titled(goal, firsts, run), [Text("case"), *_COLUMNS], [Block([], [lines])])
    wins = Counter(case.ranking[0].method for case in found.cases if case.ranking[0].step)
    if wins:
        ranking = listed([f"{label} in {times:,}" for label, times in wins.most_common()])
        sheet.note(f"Of {counted(len(firsts), 'case')}, the cheapest method is {ranking}.")
    if unserved := len(firsts) - wins.total():
        sheet.note(f"No method is shown to serve in {counted(unserved, 'case')}.")
    sheet.note("--case ranks all methods in one case, and --json in every case.")
    return sheet


def _for_all_cases(found: Recommendation) -> Sheet:
    cases = "both cases" if len(found.cases) == 2 else f"all {len(found.cases):,} cases"
    heading = [Text(f"One step for {cases}, with its mean cost")]
    sheet = Sheet([], [Text("rank"), *_COLUMNS], [Block(heading, [_ranks(found.for_all)])])
    best = found.for_all[0]
    if best.step is None:
        sheet.note(f"No method and step is shown to serve {cases}.")
    else:
        sheet.note(f"{best.method} at {_step(best).plain} serves {cases} most cheaply.")
    return sheet
