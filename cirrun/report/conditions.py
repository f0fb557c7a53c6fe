"""What a run was run on, beyond the columns of its CSVs: dates, changes, M, seed and meshes.

Most of it is in run.json. That file may be missing or edited, and a table or figure must still be
made, so a value that has not the expected form is left unsaid.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cirrun.report.labels import SYMBOLS, counted, family, listed, shown
from cirrun.store.formats import Manifest
from cirrun.store.results import TABLES, Results
from cirrun.store.tables import ASSET, Row, Table, case_of, grouped, method_of

_MOST_DATES = 6  # that are listed one by one
_MOST_CHANGES = 3
_DEFAULT_STEP_SOURCE = "EA"


def config_value(run: Manifest, key: str, kind: Any) -> Any:
    """A value of the run's config, or None if it is missing or not of that type."""
    value = run.get("config", {}).get(key)
    return value if isinstance(value, kind) else None


# Cells that the CSVs lack


def described(results: Results) -> Results:
    """A copy of the results in which each row also holds what only the whole run can tell.

    Call it before narrowing the results, since a method's mesh may depend on another method.

    | Cell | Holds |
    |---|---|
    | `spot`, `correlation`, … | The asset, which tables older than format 3 lack. |
    | `y0_typed` | Whether the config gave y0, so that x0 is its square. |
    | `has_changes` | Whether the parameters change, so that the row's hold only at first. |
    | `adaptive` | Whether the method's mesh is adaptive in this case. |
    | `step_from` | The adaptive method whose mean step a fixed method took, or None. |
    """
    everywhere = {
        "y0_typed": bool(results.run.get("y0_typed")),
        "has_changes": bool(change_times(results.run)),
    }
    asset = _asset_of_old_run(results)
    meshes = _meshes(results)

    def completed(row: Row) -> Row:
        mesh = (
            meshes.get((case_of(row), row["method"]), {})
            if {"method", "kappa"} <= row.keys()
            else {}
        )
        return row | asset | everywhere | mesh

    tables: dict[str, Any] = {name: [*map(completed, getattr(results, name))] for name in TABLES}
    return replace(results, **tables)


def _asset_of_old_run(results: Results) -> Row:
    """The asset's cells from run.json, if the tables have none of their own."""
    rows = results.bias or results.levels
    asset = config_value(results.run, "asset", dict) or {}
    if not rows or rows[0].get("spot") is not None:
        return {}
    if not all(isinstance(asset.get(name), int | float) for name in ASSET):
        return {}
    return {name: asset[name] for name in ASSET}


def _meshes(results: Results) -> dict[tuple[Any, str], Row]:
    """The cells `adaptive` and `step_from`, by case and method."""
    entries = config_value(results.run, "methods", list) or []
    by_label = {entry.get("label"): entry for entry in entries if isinstance(entry, dict)}
    with_backstop = {(case_of(row), row["method"]) for row in results.backstop}
    meshes = {}
    for case, rows in grouped(results.rmse or results.bias or results.levels, case_of).items():
        methods = grouped(rows, method_of)
        adaptive = {
            label
            for label, own in methods.items()
            if (case, label) in with_backstop
            or "strategy" in by_label.get(label, {})
            or _step_counts_differ(own)
        }
        for label in methods:
            source = None
            if label not in adaptive:
                source = _step_source(label, methods, adaptive, by_label.get(label))
            is_adaptive = label in adaptive or (not source and _has_own_steps(methods[label]))
            meshes[case, label] = {"adaptive": is_adaptive, "step_from": source}
    return meshes


def _step_counts_differ(rows: Table) -> bool:
    """Whether paths took different numbers of steps, which shows in a mean that is not whole."""
    return any((row.get("steps_mean") or 0) % 1 for row in rows)


def _has_own_steps(rows: Table) -> bool:
    """For a bias.csv of format 1, which counts no steps: whether h_mean is not that of h_max."""
    return any(
        row.get("steps_mean") is None
        and row.get("h_mean")
        and not math.isclose(row["h_mean"], min(row["h_max"], row["T"]))
        for row in rows
    )


def _step_source(
    label: str, methods: dict[str, Table], adaptive: set[str], entry: Row | None
) -> str | None:
    """The method whose mean step the fixed method `label` took in one case, if it took another's.

    `methods` has the case's rows by method, and `entry` is the method's entry in run.json. Tables
    older than format 3 do not name the source. It is then known from the entry, or else by having
    the same h_mean at every step size.
    """

    def mean_steps(name: str) -> dict[float, float | None]:
        return {row["h_max"]: row.get("h_mean") for row in methods[name]}

    if stored := methods[label][0].get("step_from"):
        return stored
    steps = mean_steps(label)
    if all(h_mean and math.isclose(h_mean, h_max) for h_max, h_mean in steps.items()):
        return None
    if entry:
        source = entry.get("fixed_step")
        if not isinstance(source, str) or source == "h_max":
            return None
        if source not in methods:  # its rows were taken out of the file
            return source
        candidates = [source] if source in adaptive else []
    elif None in steps.values():
        return None
    else:
        candidates = [name for name in methods if name in adaptive or name == _DEFAULT_STEP_SOURCE]
    return next((name for name in candidates if name != label and mean_steps(name) == steps), None)


def step_taken(row: Row) -> float:
    """The h_max at which the row's method, run alone, has the mesh that it had in this row.

    On a fixed mesh that is the step itself. It is shorter than the row's h_max if the method took
    another's mean step, or if h_max is longer than the time between two dates.
    """
    h_mean = row.get("h_mean")
    if row.get("adaptive") or h_mean is None or math.isclose(h_mean, row["h_max"]):
        return row["h_max"]
    # h_mean has twelve digits. Were it a hair short of the time between two dates, each date would
    # take a second step.
    even_step = row["T"] / max(round(row["T"] / h_mean), 1)
    if math.isclose(even_step, h_mean, rel_tol=1e-11):
        return even_step
    is_rounded = float(f"{h_mean:.10g}") != h_mean
    return h_mean * (1 + 1e-11) if is_rounded and not row.get("step_from") else h_mean


# Sentences


def borrowed_steps(rows: Table) -> str:
    """A sentence on the fixed methods that ran at another's step, or "" if there are none."""
    sentences = []
    for source, own in grouped(rows, lambda row: row.get("step_from")).items():
        if source:
            labels = list(grouped(own, method_of))
            who = listed(labels) if len(labels) <= 10 else f"{len(labels)} fixed methods"
            sentences.append(f"{who} ran at the mean step of {source}.")
    return " ".join(sentences)


def run_conditions(run: Manifest) -> str:
    """Sentences that give a run's dates, changes, number of paths and seed.

    >>> run_conditions({"config": {"times": 12, "M": 20000, "seed": 1}})
    'With 12 even dates. M = 20,000, seed 1.'
    """
    sentences = (_dates(run), _changes(run), _paths(run))
    return " ".join(f"{sentence}." for sentence in sentences if sentence)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float)


def _dates(run: Manifest) -> str:
    times = config_value(run, "times", int | list)
    if isinstance(times, int):
        return f"With {times:,} even dates" if times > 1 else ""
    dates = [time for time in times or () if _is_number(time) and time > 0]
    if len(dates) < 2:
        return ""
    spacing = dates[-1] / len(dates)
    if all(math.isclose(date, spacing * (i + 1)) for i, date in enumerate(dates)):
        return f"With {len(dates):,} even dates"
    if len(dates) > _MOST_DATES:
        return f"With {len(dates):,} dates from {shown(dates[0])} to {shown(dates[-1])}"
    return "Dates " + ", ".join(shown(date, dates) for date in dates)


def change_times(run: Manifest) -> list[float]:
    """The times at which the run's parameters change."""
    try:
        return sorted(map(float, config_value(run, "changes", dict) or {}))
    except ValueError:
        return []


def _changes(run: Manifest) -> str:
    changes = config_value(run, "changes", dict) or {}
    try:
        timed = sorted((float(time), dict(values)) for time, values in changes.items())
        if len(timed) <= _MOST_CHANGES:
            return ". ".join(f"From t = {shown(t)}: {_values(values)}" for t, values in timed)
        names = list(dict.fromkeys(SYMBOLS[name][0] for _, values in timed for name in values))
    except (KeyError, TypeError, ValueError):
        return "The parameters change over time"
    span = f"from t = {shown(timed[0][0])} to {shown(timed[-1][0])}"
    return f"With {counted(len(timed), 'change')} of {listed(names)} {span}"


def _values(values: Mapping[str, float]) -> str:
    return ", ".join(f"{SYMBOLS[name][0]} = {shown(value)}" for name, value in values.items())


def _paths(run: Manifest) -> str:
    M = config_value(run, "M", int)
    seed = config_value(run, "seed", int)
    parts = []
    if M is not None:
        parts.append(f"M = {M:,}")
    if config_value(run, "sampling", str) == "qmc":
        parts.append("qmc sampling")
    if seed is not None:
        parts.append(f"seed {seed}")
    return ", ".join(parts)


def quantity_name(run: Manifest, label: str) -> str:
    """The name of the definition behind a quantity's label, such as "call" for "call(100)"."""
    for entry in config_value(run, "quantities", list) or ():
        if isinstance(entry, dict) and entry.get("label") == label:
            return str(entry.get("quantity"))
    return label.partition("(")[0]


def discount_note(rows: Table, run: Manifest) -> str:
    """With an asset, says that the bond is discounted by X and not by the asset's rate."""
    labels = dict.fromkeys(row["quantity"] for row in rows if row.get("spot") is not None)
    bonds = [label for label in labels if quantity_name(run, label) == "bond"]
    if not bonds:
        return ""
    return (
        f"The quantity {bonds[0]} is the mean of exp(−∫X dt), and not the asset's discount factor."
    )


def asset_step_notes(rows: Table, run: Manifest) -> list[str]:
    """For a run with an asset, how each method found I = ∫X dt and Z = ∫√X dW over a step."""
    stored = run.get("asset_steps")
    rules = stored if isinstance(stored, dict) else {}
    by_rule = grouped(rows, lambda row: row.get("integrals") or str(rules.get(row["method"], "")))
    lines = [
        f"{', '.join(dict.fromkeys(family(row['method']) for row in own))}: {rule}."
        for rule, own in by_rule.items()
        if rule
    ]
    return ["Each step gives the asset I = ∫X dt and Z = ∫√X dW.", *lines] if lines else []


def sampling_note(rows: Table, run: Manifest) -> str:
    """Says where a run of `bias` departs from the sampling and the M of its config."""
    sentences = []
    quasi = [row for row in rows if row.get("sampling") == "qmc"]
    plain = [row for row in rows if row.get("sampling") == "plain"]
    if plain and (quasi or config_value(run, "sampling", str) == "qmc"):
        sentences.append(f"{listed(list(grouped(plain, method_of)))} ran with plain sampling.")
    paths = max((row.get("paths") or 0 for row in quasi), default=0)
    if paths and paths != config_value(run, "M", int):
        sentences.append(f"Rows with qmc sampling have {paths:,} paths.")
    return " ".join(sentences)
