"""From a config to a `Study`, or else to one message with the file, line, key and remedy.

document.py       YAML text to a tree whose values remember their lines
schema.py         each key and each value by itself
cases.py          `parameters`, `asset`, `times` and `changes` to cases
methods.py        `methods` to schemes on meshes
quantities.py     `quantities` to measures
compatibility.py  whether each method can run on each case
unused.py         warnings of keys that can have no effect
"""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cirrun.config import limits
from cirrun.config.cases import Cases, read_cases
from cirrun.config.compatibility import check_coupled, check_defined, check_reference, check_step
from cirrun.config.document import parse
from cirrun.config.errors import ConfigError, at, explained, placed
from cirrun.config.methods import ListedMethod, read_methods, scheme_named
from cirrun.config.quantities import default_quantities, read_measures
from cirrun.config.schema import Config, ReferenceEntry
from cirrun.config.study import Reference, Study
from cirrun.config.unused import unused_keys
from cirrun.errors import note, warn
from cirrun.text.decoding import read_text

Source = str | os.PathLike[str] | Mapping[str, Any]


def read_study(source: Source, command: str) -> Study:
    """The study that a YAML file or a mapping describes, for `converge`, `bias` or `mlmc`.

    One config serves all three commands, and each leaves aside the keys of the others.
    """
    file = ""
    tree: Any = source
    if not isinstance(source, Mapping):
        file = str(source)
        with explained(file):
            tree = parse(read_text(Path(source), limits.FILE_BYTES))

    with explained(file, tree):
        config = Config.read(tree)
        cases = read_cases(config, Path(file).parent, with_asset=command != "converge")
        methods = read_methods(config.methods, config)
        study = _study(command, config, cases, methods)
        _check_methods(study, methods)
        study = _with_own_keys(study, config)

    if cases.rows.left_aside:
        note(cases.rows.remark())
    for path, message in unused_keys(config, methods, cases.rows, study):
        warn(placed(message, path, file, tree))
    return study


def _study(command: str, config: Config, cases: Cases, methods: list[ListedMethod]) -> Study:
    """The part of a study that all three commands have."""
    rows = len(cases.cases) * len(methods) * len(config.h_max)
    if rows > limits.ROWS:
        raise ConfigError(
            f"cases × methods × step sizes is {rows:,}, more than the limit of {limits.ROWS:,}",
            "parameters",
        )
    return Study(
        command=command,
        cases=cases.cases,
        methods=tuple(method for _, method in methods),
        h_max=tuple(sorted(config.h_max, reverse=True)),
        M=config.M,
        seed=config.seed,
        reference=_reference(config.reference),
        max_work=config.max_work,
        parameters=cases.parameters,
        asset=cases.asset,
        times=cases.times,
        changes=cases.changes,
        y0_typed=any("y0" in row.numbers for row in cases.rows.rows),
    )


def _reference(entry: ReferenceEntry) -> Reference:
    """A reference with its method or its step pinned is even, unless it says otherwise."""
    with at("reference", "method"):
        scheme = scheme_named(entry.method) if entry.method else None
    pinned = scheme is not None or entry.h is not None
    return Reference(scheme, entry.h, entry.cap, entry.strategy or ("even" if pinned else None))


def _check_methods(study: Study, methods: list[ListedMethod]) -> None:
    for entry, method in methods:
        for case in study.cases:
            with at("methods", entry):
                if study.command == "mlmc":
                    check_coupled(method.scheme, case)
                check_defined(method, case, strong=study.command == "converge")
            with at("h_max"):
                check_step(method, case, study.h_max[0])
                check_step(method, case, study.h_max[-1])


def _with_own_keys(study: Study, config: Config) -> Study:
    """The study with the keys that belong to its command alone."""
    if study.command == "converge":
        with at("reference"):
            for case in study.cases:
                check_reference(study.reference, case)
        return study
    entries = config.quantities or default_quantities(study.command, study.cases)
    study = replace(study, measures=read_measures(entries, study.cases))
    if study.command == "bias":
        return replace(study, interval=config.interval, sampling=config.sampling)
    eps = tuple(sorted(config.eps, reverse=True))
    return replace(study, eps=eps, max_levels=config.max_levels, max_steps=config.max_steps)
