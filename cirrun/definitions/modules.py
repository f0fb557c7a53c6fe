"""Whether a module is a library's or a user's, and whether a user's file has been edited."""

import site
import sys
import sysconfig
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

# These are libraries wherever they are installed.
CORE_LIBRARIES = {"cirrun", "numba", "numpy", "scipy"}
# These packages hold a definition, so they are a user's even if they are installed.
USERS_PACKAGES: set[str] = set()
# For each of a user's modules: its spec, which a reload replaces, and its file as it then was.
_sources: dict[str, tuple[Any, bytes]] = {}


def module_of(value: Any) -> str:
    """The name of a module, or of the one in which a function or a class was written."""
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, FunctionType):  # `functools.wraps` overwrites __module__
        return str(value.__globals__.get("__name__") or "__main__")
    return str(getattr(value, "__module__", None) or "")


def package_of(module: str) -> str:
    return module.partition(".")[0]


@cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    return (*folders, *site.getsitepackages(), site.getusersitepackages())


def file_of(module: str) -> str:
    return str(getattr(sys.modules.get(module), "__dict__", {}).get("__file__") or "")


def is_library(module: str) -> bool:
    """Whether the module's version stands for its code, since nobody edits it."""
    package = package_of(module)
    file = file_of(module)
    if package in USERS_PACKAGES or package == "__main__":
        return False
    if package in CORE_LIBRARIES or (package in sys.stdlib_module_names and not file):
        return True
    return file.startswith(_library_folders()) or file.endswith((".so", ".pyd"))


def edited(modules: Iterable[str]) -> list[str]:
    """Those of a user's modules whose files have changed since this function first saw them."""
    changed = []
    for name in modules:
        if not file_of(name).endswith(".py") or is_library(name):
            continue
        try:
            source = Path(file_of(name)).read_bytes()
        except OSError:
            continue
        spec = sys.modules[name].__spec__
        old_spec, old_source = _sources.get(name, (None, b""))
        if spec and spec is old_spec and source != old_source:
            changed.append(name)
        else:
            _sources[name] = spec, source
    return changed
