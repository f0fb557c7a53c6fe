"""What a user chose to see: a run, and some of its methods, cases and quantities."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self
from unicodedata import normalize

from cirrun.errors import InputError
from cirrun.report.labels import PARAMETERS, family, present, shown, varying
from cirrun.store.formats import Manifest
from cirrun.store.manifest import read_manifest
from cirrun.store.results import TABLES, Results, located
from cirrun.store.tables import Row, Table, grouped
from cirrun.studies.stored import load, read_tables
from cirrun.text.numerals import parse_number
from cirrun.text.spelling import canonical

_NUMBERS = (*PARAMETERS, "rho", "r")  # the last two belong to `hbound` and `negativity`
_MOST_LISTED = 40

Test = Callable[[Row], bool]
Condition = dict[str, set[Any]]  # from a column to the values that it may have

# What the Python functions take in place of the options --method, --quantity and --case.
Labels = str | Iterable[str]
Cases = str | Mapping[str, float | str] | Iterable[str | Mapping[str, float | str]]


def read_run(folder: Path) -> Results:
    """The run in a folder. It needs only the CSVs, and takes run.json if that can be read."""
    run: Manifest = {}
    with suppress(InputError):
        run = read_manifest(located(folder, "run.json"))
    return Results(**read_tables(folder), run=run)


def as_results(given: object, caller: str) -> Results:
    """The first argument of a public function: the results of a run, or their folder."""
    if isinstance(given, str | os.PathLike):
        return load(given)
    if not isinstance(given, Results):
        raise InputError(
            f"{caller} needs the Results of a run, or their folder, not a {type(given).__name__}"
        )
    return given


@dataclass(frozen=True)
class Selection:
    """What was typed after --method, --case and --quantity. An empty choice keeps everything."""

    methods: Sequence[str] = ()
    cases: Sequence[str] = ()
    quantities: Sequence[str] = ()

    @classmethod
    def from_keywords(cls, method: Labels, case: Cases, quantity: Labels) -> Self:
        """From a Python caller, who may give one item or several, and a case as a mapping."""
        cases = [
            ",".join(f"{key}={value}" for key, value in each.items())
            if isinstance(each, Mapping)
            else str(each)
            for each in several(case)
        ]
        return cls([*map(str, several(method))], cases, [*map(str, several(quantity))])

    def of(self, runs: Sequence[Results]) -> list[Results]:
        """Each run with the chosen rows alone. A choice must match in one of the runs."""
        rows = [row for run in runs for row in _all_rows(run)]
        tests: dict[str, Test] = {}  # by a column that a table needs for the test to apply
        if self.methods:
            tests["method"] = _has_label(rows, "method", self.methods, family)
        if self.quantities:
            tests["quantity"] = _has_label(rows, "quantity", self.quantities, _without_strike)
        if self.cases:
            tests["kappa"] = _is_in_cases([row for row in rows if "kappa" in row], self.cases)
        chosen = [_narrowed(run, tests) for run in runs]
        if rows and not any(map(_all_rows, chosen)):
            typed = ", ".join([*self.methods, *self.cases, *self.quantities])
            raise InputError(f"no row matches all of {typed}. The cases are {_cases_in(rows)}")
        return chosen


def several(given: Any) -> list[Any]:
    """None, one item or several, as a list. A string or a mapping is one item."""
    if given is None:
        return []
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        return [given]
    return list(given)


def _all_rows(run: Results) -> Table:
    return [row for name in TABLES for row in getattr(run, name)]


def _narrowed(run: Results, tests: dict[str, Test]) -> Results:
    """The rows that pass. A run in which no row has a tested column, or passes, is left out."""
    tables = {name: getattr(run, name) for name in TABLES}
    for column, test in tests.items():
        for name, table in tables.items():
            tables[name] = [row for row in table if column not in row or test(row)]
        if not any(table and column in table[0] for table in tables.values()):
            return Results()
    return replace(run, **tables)


def _some_of(items: Iterable[str], separator: str = ", ") -> str:
    every = list(items)
    text = separator.join(every[:_MOST_LISTED])
    return f"{text} and {len(every) - _MOST_LISTED} more" if every[_MOST_LISTED:] else text


# Methods and quantities


def _without_strike(quantity: str) -> str:
    """`call` for call(100)."""
    return re.sub(r"\([^()]*\)$", "", quantity)


def _loosely(label: str) -> str:
    """A label without what people type differently: letter case, spaces and encodings."""
    return "".join(normalize("NFC", label).casefold().split())


def _has_label(rows: Table, column: str, typed: Sequence[str], group: Callable[[str], str]) -> Test:
    """Whether a row's label, or the `group` of that label, was typed. An exact match wins."""
    labels = list(dict.fromkeys(row[column] for row in rows if column in row))
    chosen = set()
    for name in typed:
        exact = [each for each in labels if name in (each, group(each))]
        loose = [each for each in labels if _loosely(name) in map(_loosely, (each, group(each)))]
        if not loose:
            known = f"Use one of {_some_of(labels)}" if labels else "These results have none"
            raise InputError(f"there is no {column} {name[:70]!r}. {known}")
        chosen.update(exact or loose)
    return lambda row: row[column] in chosen


# Cases


def _is_in_cases(rows: Table, typed: Sequence[str]) -> Test:
    """Choices that name the same parameters are alternatives. Those that name others narrow."""
    if not rows:
        raise InputError("these results hold a single case, so there is none to choose")
    alternatives: dict[frozenset[str], list[Condition]] = {}
    for text in typed:
        condition = _condition(rows, text)
        if not any(_meets(row, condition) for row in rows):
            raise InputError(f"there is no case with {text[:70]}. The cases are {_cases_in(rows)}")
        alternatives.setdefault(frozenset(condition), []).append(condition)

    def test(row: Row) -> bool:
        return all(any(_meets(row, one) for one in each) for each in alternatives.values())

    return test


def _meets(row: Row, condition: Condition) -> bool:
    return all(row.get(column) in values for column, values in condition.items())


def _condition(rows: Table, text: str) -> Condition:
    """Reads one --case: a case's name, or settings such as "kappa=2,a=0.2"."""
    if names := _names_like(rows, text):
        return {"name": names}
    settings = re.split(r"[,;](?=[^,;]*=)", text)
    return dict(_setting(rows, setting) for setting in settings)


def _names_like(rows: Table, text: str) -> set[str]:
    names = {row["name"] for row in rows if row.get("name")}
    return {text} & names or {name for name in names if _loosely(name) == _loosely(text)}


def _setting(rows: Table, text: str) -> tuple[str, set[Any]]:
    """Reads "a=0.2" as a column, and the stored values that the typed one stands for."""
    key, equals, value = (part.strip() for part in text.partition("="))
    has_names = any(row.get("name") for row in rows)
    if has_names and (not equals or key.casefold() == "name"):
        name = value if equals else key
        if names := _names_like(rows, name):
            return "name", names
        raise InputError(f"there is no case named {name[:70]!r}. The cases are {_cases_in(rows)}")
    if not equals:
        raise InputError(f"write a case like a=0.2, not {text[:40]!r}. There are {_cases_in(rows)}")
    column = _column_for(rows, key)
    try:
        number = math.inf if value.lower() in ("inf", "∞") else parse_number(value)
    except InputError as error:
        raise InputError(f"the case's {key}: {error}") from None
    if canonical(key) == "y0":
        number *= number
    stored = {row[column] for row in rows if row.get(column) is not None}
    if found := _values_like(stored, number):
        return column, found
    values = _some_of(dict.fromkeys(shown(each, stored) for each in sorted(stored)))
    raise InputError(f"there is no case with {key} = {value}. The values of {column} are {values}")


def _column_for(rows: Table, key: str) -> str:
    """The column of a parameter in any of its spellings."""
    known = [name for name in _NUMBERS if any(row.get(name) is not None for row in rows)]
    synonyms = {"y0": "x0", "s0": "spot", "rho": "correlation", "r": "rate", "q": "dividend"}
    name = canonical(key)
    for column in name, synonyms.get(name):
        if column in known:
            return column
    raise InputError(f"a case has no parameter {key[:40]!r}. Use one of {', '.join(known)}")


def _values_like(stored: set[float], typed: float) -> set[float]:
    """The stored values that round to the typed one, which may have been copied from a title."""
    for digits in range(9, 2, -1):
        if found := {each for each in stored if float(f"{each:.{digits}g}") == typed}:
            return found
    return {each for each in stored if math.isclose(each, typed, rel_tol=1e-8)}


def _cases_in(rows: Table) -> str:
    """The cases, each as it could be typed after --case."""
    columns = varying(rows, _NUMBERS) or present(rows, _NUMBERS)

    def typed(row: Row) -> str:
        return row.get("name") or ",".join(f"{name}={row[name]:.4g}" for name in columns)

    return _some_of(grouped(rows, typed), "; ")
