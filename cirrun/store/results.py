"""The tables of one run."""

import os
from dataclasses import dataclass, field, fields
from pathlib import Path

from cirrun.store.manifest import Manifest
from cirrun.store.tables import Table

PRIVATE = ".cirrun"  # cirrun's own files inside a result folder
READY = f"{PRIVATE}/ready"  # a complete set of results that is being moved into place


@dataclass(frozen=True, repr=False)
class Results:
    """Each table is a list of dicts, one a row, which `pandas.DataFrame` accepts.

    A value that does not exist is None, and a table that the run does not write is empty.
    """

    rmse: Table = field(default_factory=list)
    orders: Table = field(default_factory=list)
    backstop: Table = field(default_factory=list)
    timing: Table = field(default_factory=list)
    bias: Table = field(default_factory=list)
    hbound: Table = field(default_factory=list)
    negativity: Table = field(default_factory=list)
    run: Manifest = field(default_factory=dict)  # the contents of run.json
    weak_orders: Table = field(default_factory=list)
    levels: Table = field(default_factory=list)
    rates: Table = field(default_factory=list)
    mlmc: Table = field(default_factory=list)
    allocation: Table = field(default_factory=list)
    path_errors: Table = field(default_factory=list)
    trace: Table = field(default_factory=list)
    checks: Table = field(default_factory=list)

    def __repr__(self) -> str:
        sizes = (f"{name}: {len(t)} rows" for name in TABLES if (t := getattr(self, name)))
        return f"Results({', '.join(sizes)})"


TABLES = tuple(each.name for each in fields(Results) if each.name != "run")


def located(folder: Path, name: str) -> Path:
    """The file's newest complete version, even if a run was killed while moving its results in."""
    return folder / READY / name if os.path.exists(folder / READY / name) else folder / name  # noqa: PTH110
