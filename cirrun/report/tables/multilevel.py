"""The tables and the summary of `mlmc`: the rates, and the cost of each eps."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from cirrun.report.conditions import asset_step_notes, discount_note
from cirrun.report.labels import counted, evenly, listed, problem_of
from cirrun.report.tables.digits import count, estimate, given, number, within
from cirrun.report.tables.errors import MOST_LINES
from cirrun.report.tables.model import (
    BORROWED_STEP,
    DOUBTFUL_LEVEL,
    FAILED,
    NOTHING,
    UNCONVERGED,
    Block,
    Line,
    Mark,
    Sheet,
    Text,
    case_headings,
    full_heading,
    joined,
    short_labels,
    symbol,
    titled,
    with_conditions,
)
from cirrun.store.results import Results
from cirrun.store.tables import Row, Table, case_of, grouped, method_of
from cirrun.studies.multilevel import RATES, untrustworthy

_MOST_PROBLEMS = 8  # that a summary shows in full
_RATES = {
    "weak_order": Text("weak order α", r"weak $\alpha$"),
    "variance_order": Text("variance order β", r"variance $\beta$"),
    "cost_order": Text("cost order γ", r"cost $\gamma$"),
}

# By the cell `reason` of mlmc.csv.
_REASONS = {
    "limits": "the run stopped at max_levels or max_steps, so the error may exceed ε",
    "equal paths": "all paths of a level gave one value, so its variance is unknown",
    "consistency": "the levels fail the consistency check",
    "exact value": "the estimate is too far from the exact value",
}

MethodCell = Callable[[Row], Text]


def _method_cells(results: Results) -> MethodCell:
    """A function that gives a row's method, marked with what is amiss on its levels."""
    levels = grouped(results.levels, RATES.key)

    def cell(row: Row) -> Text:
        own = levels.get(RATES.key(row), [])
        text = Text(row["method"]).marked(FAILED, any(level["failed_paths"] for level in own))
        text = text.marked(DOUBTFUL_LEVEL, any(map(untrustworthy, own)))
        if source := row.get("step_from"):
            meaning = f"Its fixed steps start from the mean step of {source}, and not from h_max."
            text = text.marked(Mark(BORROWED_STEP, meaning))
        return text

    return cell


def _converged(row: Row) -> bool:
    return row["converged"] != "no"


def _saving(row: Row) -> float | None:
    """How many times fewer steps than plain Monte Carlo a converged estimate took."""
    known = _converged(row) and row["steps"] and row["plain_steps"]
    return row["plain_steps"] / row["steps"] if known else None


def _marked_estimate(row: Row, text: Text) -> Text:
    """Marks an estimate that did not converge, with the reason if the run stored one."""
    if _converged(row):
        return text
    if row["estimate"] is None:
        return text.marked(FAILED)
    if reason := _REASONS.get(row.get("reason") or ""):
        return text.marked(Mark(UNCONVERGED.sign, f"Not converged: {reason}."))
    return text.marked(UNCONVERGED)


# The tables


def sheets(results: Results, finest: bool) -> list[Sheet]:
    """The three rates of each method. Then, if the run has any eps, the estimates and costs."""
    method = _method_cells(results)
    rates = {RATES.key(row): row for row in results.rates}

    def rate_lines(levels: Table) -> list[Line]:
        row = rates.get(RATES.key(levels[0]))
        return [[method(levels[0]), count(len(levels)), *(estimate(row, name) for name in _RATES)]]

    def cost_lines(rows: Table) -> list[Line]:
        falling = sorted(rows, key=lambda row: -row["eps"])
        chosen = falling[-1:] if finest else falling
        return [[Text() if i else method(row), *_cost_cells(row)] for i, row in enumerate(chosen)]

    title = "Orders of the multilevel rates against the step, with 95% intervals"
    header = [Text("method"), Text("levels"), *_RATES.values()]
    blocks = _blocks(results.levels, rate_lines)
    made = [Sheet(titled(title, results.levels, results.run), header, blocks, keys=2)]
    if results.mlmc:
        title = "The cost of a root-mean-square error ε"
        names = "estimate", "levels", "steps", "plain steps", "saving"
        header = [Text("method"), symbol("eps"), *map(Text, names)]
        blocks = _blocks(results.mlmc, cost_lines)
        made.append(Sheet(titled(title, results.mlmc, results.run), header, blocks, keys=2))
        made[-1].note(
            "Plain Monte Carlo runs on the finest level. The saving is the ratio of steps."
        )
    _add_notes(made[-1], results)
    return made


def _add_notes(sheet: Sheet, results: Results) -> None:
    sheet.note(discount_note(results.levels, results.run))
    for line in asset_step_notes(results.levels, results.run):
        sheet.note(line)


def _cost_cells(row: Row) -> Line:
    return [
        given(row["eps"]),
        _marked_estimate(row, within(row["estimate"], row["eps"])),
        count(row["levels"]),
        number(row["steps"], 2, scientific=True),
        number(row["plain_steps"], 2, scientific=True),
        number(_saving(row), 2),
    ]


def _blocks(table: Table, lines: Callable[[Table], list[Line]]) -> list[Block]:
    """A block for each problem. `lines` lays out the rows of one method."""
    problems = list(grouped(table, problem_of).values())
    blocks = []
    for case, rows in zip(case_headings(problems), problems, strict=True):
        heading = joined([case, [Text(rows[0]["quantity"])]], ": ")
        if (exact := rows[0].get("exact")) is not None:
            heading += [Text(", exact value "), number(exact, 7)]
        blocks.append(Block(heading, [lines(own) for own in grouped(rows, method_of).values()]))
    return blocks


# The summary


def summary(results: Results) -> list[Sheet]:
    """What `cirrun mlmc` prints."""
    rates = grouped(results.rates, problem_of)
    estimates = grouped(results.mlmc, problem_of)
    if len(rates) > _MOST_PROBLEMS and estimates:
        made = [_cheapest_by_problem(results, list(estimates.values()))]
    else:
        made = _problems_in_full(results, rates, estimates)
    if not estimates:
        made[-1].note("For estimates and their cost, list target errors, as in eps: [1e-3, 1e-4].")
    _add_notes(made[-1], results)
    return made


def _problems_in_full(
    results: Results, rates: dict[Any, Table], estimates: dict[Any, Table]
) -> list[Sheet]:
    """For each problem, a sheet of its rates and one of its estimates."""
    method = _method_cells(results)
    made = []
    for problem, rows in list(rates.items())[:_MOST_PROBLEMS]:
        caption = f"\n  Rates of {rows[0]['quantity']}, with 95% intervals."
        lines = [[method(row), *(estimate(row, name) for name in _RATES)] for row in rows]
        block = Block([*full_heading(rows[0]), Text(caption)], [lines])
        made.append(Sheet([], [Text("method"), *_RATES.values()], [block]))
        if problem in estimates:
            made.append(_estimates(_at_smallest_eps(estimates[problem]), method))
    made[0].title = with_conditions([Text("Multilevel Monte Carlo")], results.run)
    if len(rates) > _MOST_PROBLEMS:
        made[-1].note(f"rates.csv has {counted(len(rates) - _MOST_PROBLEMS, 'more table')}.")
    return made


def _at_smallest_eps(estimates: Table) -> Table:
    """The rows of the smallest eps that some method reached, or else of the largest."""
    reached = [row["eps"] for row in estimates if _converged(row)]
    eps = min(reached, default=estimates[0]["eps"])
    return [row for row in estimates if row["eps"] == eps]


def _cheapest_first(rows: Table) -> Table:
    return sorted(filter(_converged, rows), key=lambda row: row["steps"])


def _estimates(rows: Table, method: MethodCell) -> Sheet:
    """The estimates of one problem at one eps, and which method is the cheapest."""
    exact = rows[0]["exact"]

    def line(row: Row) -> Line:
        has_error = None not in (exact, row["estimate"])
        return [
            method(row),
            _marked_estimate(row, within(row["estimate"], row["eps"] / 10)),
            number(row["estimate"] - exact if has_error else None, 2, scientific=True),
            count(row["levels"]),
            number(row["steps"], 3, scientific=True),
            number(_saving(row), 2),
        ]

    caption = f"  Estimates at eps = {rows[0]['eps']:g}."
    if exact is not None:
        caption += f" The exact value is {exact:.9g}."
    header = ["method", "estimate", "error", "levels", "steps", "saving"]
    sheet = Sheet([], [*map(Text, header)], [Block([Text(caption)], [[*map(line, rows)]])])
    for sentence in _verdict(rows):
        sheet.note(sentence)
    return sheet


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.2g}"


def _verdict(rows: Table) -> list[str]:
    """Sentences on the cheapest method, the next, and those that start from too long a step."""
    ranked = _cheapest_first(rows)
    if not ranked:
        return ["No method reached it."]
    best = ranked[0]
    cheapest = f"The cheapest is {best['method']}, with {best['steps']:.2e} steps"
    saving = _saving(best) or 0
    if saving > 1:
        sentences = [f"{cheapest}: a saving of {_times(saving)} times on plain Monte Carlo."]
    else:
        sentences = [f"{cheapest}, but no saving: plain Monte Carlo would take fewer."]
    for second in ranked[1:2]:
        ratio = _times(second["steps"] / best["steps"])
        sentences.append(f"The next, {second['method']}, takes {ratio} times as many.")
    for row in rows:
        if (row["start_saving"] or 0) >= 2:
            start = f"h_max = {row['best_start']:.4g}"
            if source := row.get("step_from"):
                start = f"the mean step that {source} has at {start}"
            sentences.append(
                f"{row['method']} would take {_times(row['start_saving'])} times fewer steps if "
                f"its levels started at {start}."
            )
    return sentences


def _cheapest_by_problem(results: Results, problems: list[Table]) -> Sheet:
    """For many problems: a line for each of an even selection, with its cheapest method."""
    method = _method_cells(results)
    cases = list(grouped(results.mlmc, case_of).values())
    labels = dict(zip((case_of(rows[0]) for rows in cases), short_labels(cases), strict=True))
    finest = [_at_smallest_eps(rows) for rows in problems]

    def line(rows: Table) -> Line:
        first = rows[0]
        cells = [Text(labels[case_of(first)]), Text(first["quantity"]), given(first["eps"])]
        for best in _cheapest_first(rows)[:1]:
            steps = number(best["steps"], 3, scientific=True)
            return [*cells, method(best), steps, number(_saving(best), 2)]
        return [*cells, NOTHING.marked(UNCONVERGED), NOTHING, NOTHING]

    lines = [line(rows) for rows in evenly(finest, MOST_LINES)]
    header = [*map(Text, ("case", "quantity", "eps", "cheapest", "steps", "saving"))]
    title = titled("The cheapest method in multilevel Monte Carlo", results.mlmc, results.run)
    sheet = Sheet(title, header, [Block([], [lines])], labels=2)
    wins = Counter(best["method"] for rows in finest for best in _cheapest_first(rows)[:1])
    if wins:
        ranking = listed([f"{label} in {times:,}" for label, times in wins.most_common()])
        sheet.note(f"Of {len(finest):,} pairs of case and quantity, the cheapest is {ranking}.")
    if missed := sum(not _converged(row) for row in results.mlmc):
        sheet.note(f"{missed:,} of {counted(len(results.mlmc), 'estimate')} did not converge.")
    sheet.note("The saving is on plain Monte Carlo. `cirrun table` gives every method and eps.")
    return sheet
