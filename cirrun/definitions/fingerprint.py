"""A hash of a user's definition, under which a run's checkpoints and compiled steps are kept.

It covers bytecode, plain data, arrays, and the names of mathematical library functions. Anything
else that the code reaches, such as a file or a method, makes the hash random. Then nothing from an
earlier run can match it, so the run computes afresh.
"""

import gc
import hashlib
import secrets
import sys
from collections.abc import Iterable
from dataclasses import fields, replace
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from cirrun.definitions import copies, references
from cirrun.definitions.modules import (
    CORE_LIBRARIES,
    edited,
    file_of,
    is_library,
    module_of,
    package_of,
)
from cirrun.definitions.references import WHOLE, Chains
from cirrun.errors import warn

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range)
_MOST_VALUES = 200_000
# What these libraries compute follows from the arguments and the version, with these exceptions.
_PURE = CORE_LIBRARIES | {"builtins", "cmath", "functools", "itertools", "math", "operator"}
_RANDOM = ("numpy.random", "random", "_random", "secrets")
_IMPURE_MODULES = (*_RANDOM, "scipy.io")
_IMPURE_NAMES = {"__import__", "eval", "exec", "globals", "input", "open", "open_memmap"}
_IMPURE_NAMES |= {"fromfile", "fromregex", "genfromtxt", "load", "loadtxt", "memmap"}


class Fingerprint:
    """A walk from one value to all that it reaches.

    `seen` is the hash of what the walk could read. `digest` equals it if that was everything, and
    is random otherwise. In `compiled` code np.random is Numba's, which follows the run's seed.
    """

    def __init__(self, value: Any, compiled: bool = False) -> None:
        self.complete = True
        self.draws = False  # whether it reaches a random generator
        self.modules: set[str] = set()  # a user's
        self.imported: set[str] = set()  # those among them that a function's body imports
        self.libraries: set[str] = set()
        self.decorated: list[Any] = []  # helpers that remember values, and can be made anew
        self.extensions: list[Any] = []  # helpers that remember values, and cannot
        self._compiled = compiled
        self._visited: dict[Any, tuple[int, Any]] = {}  # holding a value keeps its id in use
        self._hash = hashlib.sha256()
        self._count = 0
        try:
            self._visit(value)
        except Exception:  # it is too large or too deep, or a property or an import has failed
            self.complete = False
        self.seen = self._hash.hexdigest()
        self.digest = self.seen if self.complete else secrets.token_hex(32)

    def _note(self, *facts: object) -> None:
        self._hash.update(repr(facts).encode(errors="backslashreplace"))

    def _each(self, *values: Any) -> None:
        self._note(len(values))
        for value in values:
            self._visit(value)

    def _named(self, used: Iterable[tuple[Any, Any, Chains]]) -> None:
        for name, value, chains in used:
            self._note(name)
            self._visit(value, chains)

    def _visit(self, value: Any, chains: Chains = WHOLE) -> None:
        self._count += 1
        if self._count > _MOST_VALUES:
            raise OverflowError
        kind = type(value)
        self._note(kind.__name__)
        if kind in _PLAIN:
            self._note(value)
        elif kind is tuple:
            self._each(*value)
        elif kind in (set, frozenset):
            self._each(*sorted(value, key=repr))
        elif (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
            self._note(value.dtype, value.shape)
            self._hash.update(value.tobytes())
        elif kind is CodeType:
            self._note(value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames)
            self._note(value.co_argcount, value.co_kwonlyargcount, value.co_flags)
            self._each(*value.co_consts)
        elif (id(value), chains) in self._visited:
            self._note(self._visited[id(value), chains][0])
        else:
            self._visited[id(value), chains] = len(self._visited), value
            self._object(value, chains)

    def _object(self, value: Any, chains: Chains) -> None:
        """Visits something that can change, or lead back to itself."""
        if type(value) is list:
            self._each(*value)
        elif type(value) is dict:
            self._each(*value.items())
        elif isinstance(value, ModuleType):
            self._module(value, chains)
        elif (place := _export(value)) is not None:
            self._library(*place)
        elif function := copies.undecorated(value):
            self.decorated.append(value)
            self._note(copies.decoration_of(value))
            self._visit(function)
        elif copies.is_extension(value):
            self.extensions.append(value)
            self.complete = False
        elif isinstance(value, FunctionType):
            self._function(value)
        else:
            self._unknown(value, chains)

    def _library(self, module: str, name: str = "") -> None:
        """A library's version stands for its code."""
        package = package_of(module)
        self.libraries.add(package)
        self._note(module, name, getattr(sys.modules.get(package), "__version__", None))
        draws = module.startswith(_RANDOM)
        pure = package.lstrip("_") in _PURE and not module.startswith(_IMPURE_MODULES)
        self.draws |= draws
        self.complete &= (pure and name not in _IMPURE_NAMES) or (draws and self._compiled)

    def _module(self, module: ModuleType, chains: Chains) -> None:
        if is_library(module.__name__):
            self._library(module.__name__)
            self.complete &= () not in chains
            chains -= WHOLE
        else:
            self.modules.add(module.__name__)
        self._named(references.attributes_used(module, chains))

    def _function(self, function: FunctionType) -> None:
        self._named(references.cells_used(function))
        if is_library(module_of(function)):  # made to order, perhaps around a user's function
            self.complete = False
            return
        self.modules.add(module_of(function))
        self._each(function.__code__, function.__defaults__, function.__kwdefaults__)
        self._each(vars(function))
        self._named(references.globals_used(function))
        for name in references.imports(function.__code__):
            self._visit(import_module(name))
            if not is_library(name):
                self.imported.add(name)

    def _unknown(self, value: Any, chains: Chains) -> None:
        """An object counts by the attributes that are read from it, unless it is used whole."""
        module = module_of(value if isinstance(value, type) else type(value))
        self.draws |= module.startswith(_RANDOM)
        if not is_library(module):
            self.modules.add(module)
        if () not in chains:
            self._named(references.attributes_used(value, chains))
            return
        self.complete = False
        if not (isinstance(value, type) and is_library(module)):
            self._each(*gc.get_referents(value))  # to find the user's helpers and modules in it


def _export(value: Any) -> tuple[str, str] | None:
    """The library's module and name for a function or class such as `math.exp` or `np.sqrt`."""
    name = getattr(value, "__name__", None)
    if isinstance(name, str):
        for module in module_of(value), "numpy", "numpy.random", "random", "scipy.special":
            names = getattr(sys.modules.get(module), "__dict__", {})
            if names.get(name) is value and is_library(module):
                return module, name
    return None


def _declared(definition: Any) -> dict[str, Any]:
    names = (each.name for each in fields(definition) if each.name != "digest")
    return {name: getattr(definition, name) for name in names}


def refreshed(definition: Any) -> Any:
    """The definition with its digest as of now, and with no helper that remembers an older value.

    It warns of each change that could not take effect.
    """
    interpreted = _declared(definition)
    compiled = [interpreted.pop(name, None) for name in definition.compiles]
    for_numba = Fingerprint(compiled, compiled=True)
    for_python = Fingerprint(interpreted)
    stuck = for_numba.extensions + for_python.extensions
    if for_python.decorated:  # `compiling` copies the others
        copier = copies.Copier()
        interpreted = copier(interpreted)
        stuck += [helper for helper in for_python.decorated if id(helper) not in copier.done]
    stuck = [helper for helper in stuck if not is_library(module_of(helper))]
    subject = f"{definition.kind} {definition.name}"
    for name in sorted({getattr(helper, "__name__", type(helper).__name__) for helper in stuck}):
        warn(
            f"{subject} uses {name}, which keeps the values that it was first called with, and "
            "which cirrun cannot make afresh. After changing any of them, define it again."
        )
    for module in edited(sorted(for_numba.modules | for_python.modules)):
        warn(
            f"{subject} uses {Path(file_of(module)).name}, which has been edited since it was "
            f"imported. The edit has no effect until you reload {module}."
        )
    return replace(definition, **interpreted, digest=for_numba.digest[:32] + for_python.digest[:32])


def portable(definition: Any) -> dict[str, Any]:
    """The definition's fields, in a form that pickles with all its present code and values."""
    return copies.Copier()(_declared(definition)) | {"digest": definition.digest}


class Needs(NamedTuple):
    """What a worker needs to run users' definitions."""

    modules: list[str]  # a user's, which travel with the work
    imported: dict[str, str]  # those that a function's body imports, with `digest_of` each
    libraries: list[str]


def needs_of(definitions: Iterable[Any]) -> Needs:
    found = Fingerprint([_declared(each) for each in definitions])
    return Needs(
        modules=sorted(name for name in found.modules if name in sys.modules),
        imported={name: digest_of(name) for name in sorted(found.imported)},
        libraries=sorted(found.libraries - sys.stdlib_module_names),
    )


def digest_of(module: str) -> str:
    """A hash of a module as it is in this process, to compare with a worker's."""
    return Fingerprint(import_module(module)).seen
