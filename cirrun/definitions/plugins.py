"""Loads users' definitions from files and from installed packages."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import invalidate_caches
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from cirrun.definitions.modules import edited, file_of, is_library
from cirrun.definitions.registry import REGISTRIES
from cirrun.errors import InputError, warn

ENTRY_POINTS = "cirrun.schemes"
_imported: set[str] = set()  # users' modules that plugin files have imported


def load_file(path: Path) -> None:
    """Runs the file as Python would run a script, so it can import the files beside it."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the plugin {path}: {error.strerror}") from None
    if b"\0" in source:  # as in UTF-16, which PowerShell writes
        raise InputError(f"the plugin {path} is not text that Python can read. Save it as UTF-8")
    module = ModuleType(f"cirrun_plugin_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    before = _users_definitions()
    try:
        with _importing_from(path.parent.absolute()):
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        where = f"{path}, line {frames[-1].lineno}" if frames else path
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{where}: {kind}{error}") from None
    if _users_definitions().keys() <= before.keys():
        raise InputError(
            f'{path} defines no scheme, rule or quantity. Put @cirrun.scheme("NAME") above the step'
        )


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Within the block, imports find the files of the folder, as they are now."""
    _forget_outdated(folder)
    known = set(sys.modules)
    no_bytecode = sys.dont_write_bytecode
    sys.dont_write_bytecode = True  # a .pyc misses an edit of the same length in the same second
    sys.path.insert(0, str(folder))
    invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = no_bytecode
        _imported.update(name for name in set(sys.modules) - known if not is_library(name))
        edited(_imported)  # notes the files as they are now


def _forget_outdated(folder: Path) -> None:
    """Unloads the modules that plugins have imported, if one is edited or has a namesake here.

    They all go, since they may import each other.
    """
    namesakes = [
        name
        for name in _imported
        if (folder / f"{name}.py").exists() and file_of(name) != str(folder / f"{name}.py")
    ]
    if namesakes or edited(_imported):
        for name in _imported:
            sys.modules.pop(name, None)
        _imported.clear()


def _users_definitions() -> dict[int, object]:
    return {id(each): each for table in REGISTRIES for each in table.values() if each.origin}


@cache
def load_installed() -> None:
    """Imports each installed package that has an entry point.

    A broken package must not stop the runs that do not use it, so it only gets a warning.
    """
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            entry.load()
        except Exception as error:
            warn(f"the plugin {entry.name} did not load: {error}")
