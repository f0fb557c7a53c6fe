"""Warnings about levels that cannot be trusted, and about targets that were not reached."""

from cirrun.config.study import Study
from cirrun.errors import caution
from cirrun.store.results import Results
from cirrun.store.tables import Row, Table, case_of, grouped, method_of
from cirrun.studies.multilevel import FEW_PATHS, heavy, inconsistent


def warn(results: Results, study: Study) -> None:
    if study.M < FEW_PATHS:
        caution(f"with only {study.M} paths a level, the rates and their intervals are rough.")
    every = results.levels + results.allocation
    for label, rows in grouped([row for row in every if row["failed_paths"]], method_of).items():
        cause = next(method.scheme.fails for method in study.methods if method.label == label)
        row = max(rows, key=lambda row: row["level"])
        caution(
            f"{label} failed, or gave no finite value, on {row['failed_paths']:,} of "
            f"{row['paths']:,} paths of level {row['level']} ({_place(row, study)})"
            f"{cause and f': {cause}'}. Such a level and its estimates are left empty. "
            "A ladder that starts at a shorter h_max may avoid it."
        )
    for rows in grouped([row for row in results.levels if inconsistent(row)], method_of).values():
        row = max(rows, key=lambda row: row["consistency"])
        caution(
            f"{row['method']} fails the consistency check on level {row['level']} "
            f"({_place(row, study)}){_others(rows)}: {row['consistency']:.3g} is over 1. Its "
            "coarse paths do not have the law of the level below, so its estimates are biased."
        )
    for rows in grouped([row for row in results.levels if heavy(row)], method_of).values():
        row = max(rows, key=lambda row: row["kurtosis"])
        caution(
            f"{row['method']} has kurtosis {row['kurtosis']:.0f} on level {row['level']} "
            f"({_place(row, study)}){_others(rows)}. A few paths make up the variance there, so "
            "it and variance_order are uncertain. Raise M."
        )
    for rows in grouped(_constant(results.levels), method_of).values():
        caution(
            f"{rows[0]['method']} gave the same value on every path ({_place(rows[0], study)}). "
            "If the quantity rests on a rare event, raise M: an estimate cannot see what no path "
            "has reached."
        )
    for rows in grouped([row for row in results.mlmc if row["needed_levels"]], method_of).values():
        caution(_unreached(rows, study))


def _place(row: Row, study: Study) -> str:
    """The quantity, and what tells the case from the others."""
    cases = [model.columns() for model in study.models]
    varied = [name for name in cases[0] if len({case[name] for case in cases}) > 1]
    varied = [name for name in varied if name != ("sigma" if "a" in study.parameters else "a")]
    return ", ".join([row["quantity"], *(f"{name} = {row[name]:.4g}" for name in varied)])


def _others(rows: Table) -> str:
    return f", the worst of {len(rows)} levels" * (len(rows) > 1)


def _constant(levels: Table) -> Table:
    """A row of each quantity that never varies, although X does."""
    each = grouped(levels, lambda row: (case_of(row), row["method"], row["quantity"])).values()
    flat = [rows[0] for rows in each if all(row["variance"] == 0 for row in rows)]
    return [row for row in flat if row["sigma"] > 1e-9 and row["x0"] + row["kappa"] * row["lambda"]]


def _unreached(rows: Table, study: Study) -> str:
    row = max(rows, key=lambda row: row["eps"])
    steps, levels = row["needed_steps"], row["needed_levels"]
    limits = [f"max_levels is {study.max_levels}"] * (levels > study.max_levels)
    limits += [f"max_steps is {study.max_steps:.3g}"] * (steps is None or steps > study.max_steps)
    cost = "more than 1e+300" if steps is None else f"about {steps:.2g}"
    return (
        f"{row['method']} cannot reach eps = {row['eps']:g} ({_place(row, study)}): it would need "
        f"{levels} levels and {cost} steps, and "
        f"{' and '.join(limits) or 'a path may have no more steps'}. "
        f"{f'So too for {len(rows) - 1} more of its estimates. ' * (len(rows) > 1)}"
        "What was measured is kept, with converged = no."
    )
