"""A private copy of a user's function, in which no helper remembers an older value.

Numba reads a global once, when it compiles, and `functools.cache` keeps old results. So a helper
under such a decorator would miss a later change. The copy has each of them decorated anew.
"""

import enum
from collections.abc import Callable
from functools import lru_cache, partial
from types import CellType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaError
from numba.core.typing.templates import builtin_registry
from numba.extending import is_jitted, overload, register_jitable

from cirrun.definitions import references
from cirrun.definitions.modules import is_library, module_of, package_of
from cirrun.definitions.references import WHOLE, Chains

_CACHED = type(lru_cache(abs))
# The classes of Numba's `intrinsic`, `jitclass` with its instances, `guvectorize` and `stencil`.
_EXTENSIONS = ("_Intrinsic", "JitClassType", "Box", "GUFunc", "StencilFunc")


class Decoration(NamedTuple):
    """How a helper was made from a plain function, less any cache on disk."""

    decorator: str  # "jit", "vectorize", "raising vectorize", "cfunc" or "cache"
    signatures: list[Any]  # if it has any, the decorator compiles at once
    options: dict[str, Any]

    def __call__(self, function: Callable[..., Any]) -> Any:
        if self.decorator in ("jit", "vectorize"):
            arguments = [self.signatures] if self.signatures else []
            return getattr(numba, self.decorator)(*arguments, **self.options)(function)
        if self.decorator == "raising vectorize":
            return self._raising_ufunc(function)
        helper: Any
        if self.decorator == "cache":
            helper = lru_cache(**self.options)(function)
        else:
            helper = numba.cfunc(*self.signatures)(function)
        helper.__reduce_ex__ = lambda _: (self, (function,))  # neither pickles by value
        return helper

    def _raising_ufunc(self, function: Callable[..., Any]) -> Any:
        """A ufunc ignores exceptions in compiled code, so calls on numbers go to a jitted copy."""
        on_arrays = self._replace(decorator="vectorize")(function)
        options = {
            "error_model": "numpy",
            "boundscheck": True,
            "fastmath": self.options.get("fastmath", False),
        }
        on_numbers = Decoration("jit", self.signatures, options)(function)

        def helper(*arguments: Any) -> Any:
            return on_arrays(*arguments)

        @overload(helper)
        def compiled(*arguments):  # type: ignore[no-untyped-def]
            numbers = all(isinstance(each, types.Number | types.Boolean) for each in arguments)
            chosen = on_numbers if numbers else on_arrays
            return lambda *arguments: chosen(*arguments)

        return helper


def _is_numbas(value: Any, *classes: str) -> bool:
    return any(
        each.__name__ in classes and each.__module__.startswith(("numba.", "_box"))
        for each in type(value).__mro__
    )


def undecorated(helper: Any) -> Any:
    """The plain function inside a helper that can be decorated anew, or else None."""
    if is_jitted(helper):
        return helper.py_func
    if isinstance(helper, _CACHED) or _is_numbas(helper, "DUFunc", "CFunc"):
        return helper.__wrapped__
    return None


def decoration_of(helper: Any) -> Decoration:
    if is_jitted(helper):
        signatures = _fixed(helper.nopython_signatures, helper.compile)
        return Decoration("jit", signatures, helper.targetoptions | {"locals": helper.locals})
    if isinstance(helper, _CACHED):
        return Decoration("cache", [], dict(helper.cache_parameters()))
    if _is_numbas(helper, "CFunc"):
        return Decoration("cfunc", [numba.typeof(helper).signature], {})
    signatures = []
    for codes in helper.types:  # such as "dd->d"
        *arguments, result = (numba.from_dtype(np.dtype(code)) for code in codes.replace("->", ""))
        signatures.append(result(*arguments))
    return Decoration("vectorize", _fixed(signatures, helper.add), helper.targetoptions)


def _fixed(signatures: list[Any], compile: Callable[[Any], Any]) -> list[Any]:
    """A helper's signatures if its decorator was given them, for then it refuses to compile."""
    try:
        if signatures:
            compile(signatures[0])
    except RuntimeError:
        return signatures
    return []


def _overloads(value: Any) -> list[str]:
    """The modules in which Numba has been told how to compile calls to the value."""
    typed = [kind for known, kind in builtin_registry.globals if known is value]
    templates = [each for kind in typed for each in getattr(kind, "templates", ())]
    return [getattr(each, "_overload_func", each).__module__ for each in templates]


def _is_jitable(function: Any) -> bool:
    """Whether `register_jitable` has overloaded the function with itself."""
    return _overloads(function) == ["numba.core.extending"]


def is_extension(value: Any) -> bool:
    """Whether it is an `overload`, an `intrinsic` or the like, which cannot be made anew."""
    if isinstance(value, FunctionType):
        return bool(_overloads(value)) and not _is_jitable(value)
    return _is_numbas(value, *_EXTENSIONS)


class Copier:
    """Copies a value, with the user's functions and modules that it reaches.

    A copy for Numba has a `compile`, which is applied to each plain function. Its arrays are
    copied too, its lists become tuples, and an object becomes a module of the attributes that are
    read, since Numba can read those. `done` holds each copy by the id of its original.
    """

    def __init__(self, compile: Callable[[FunctionType], Any] | None = None) -> None:
        self.compile = compile
        self.done: dict[Any, Any] = {}
        self._originals: list[Any] = []  # holding a value keeps its id in use

    def __call__(self, value: Any, chains: Chains = WHOLE) -> Any:
        if id(value) in self.done:
            return self.done[id(value)]
        self._originals.append(value)
        function = undecorated(value) or value
        if isinstance(function, FunctionType):
            if is_library(module_of(function)) or is_extension(value):
                return value
            return self._function(value, function, chains)
        if isinstance(value, ModuleType):
            return value if is_library(value.__name__) else self._as_module(value, chains)
        if isinstance(value, tuple | list | dict):
            return self._container(value)
        if type(value) is partial:
            return partial(self(value.func), *self(value.args), **self(value.keywords))
        if self.compile and isinstance(value, np.ndarray):
            return np.array(value, order="A")
        if self.compile and () not in chains and _holds_settings(value):
            return self._as_module(value, chains)
        return value

    def _function(self, helper: Any, function: FunctionType, chains: Chains) -> Any:
        """A copy of the helper, which is the function itself or a decorated form of it."""
        names = {"__name__": module_of(function)}
        cells = tuple(CellType() for _ in function.__closure__ or ())
        copy = FunctionType(function.__code__, names, function.__name__, None, cells)
        copy.__defaults__ = self(function.__defaults__)
        copy.__kwdefaults__ = self(function.__kwdefaults__)
        vars(copy).update(vars(function))
        decorate = self._decorator(helper, function, chains)
        compiles_at_once = isinstance(decorate, Decoration) and decorate.signatures
        # It is noted before its globals are copied, since they may lead back to it.
        self.done[id(helper)] = helper if compiles_at_once else decorate(copy)
        for name, value, used in references.globals_used(function):
            if name in function.__globals__:
                names[name] = self(value, used)
        for i, value, used in references.cells_used(function):
            cells[i].cell_contents = self(value, used)
        if compiles_at_once:
            self.done[id(helper)] = decorate(copy)
        return self.done[id(helper)]

    def _decorator(self, helper: Any, function: FunctionType, chains: Chains) -> Any:
        if helper is function:
            if self.compile:
                return self.compile
            return register_jitable if _is_jitable(function) else lambda copy: copy
        decoration = decoration_of(helper)
        if self.compile and decoration.decorator == "cfunc" and chains == WHOLE:
            decoration = decoration._replace(decorator="jit")  # a cfunc ignores exceptions
        if self.compile and decoration.decorator == "vectorize" and chains == WHOLE:
            decoration = decoration._replace(decorator="raising vectorize")
        if self.compile and decoration.decorator == "jit":
            decoration = decoration._replace(options=decoration.options | {"boundscheck": True})
        return decoration

    def _as_module(self, holder: Any, chains: Chains) -> ModuleType:
        """A module with copies of the attributes that are read."""
        key = id(holder), chains
        if key not in self.done:
            self.done[key] = ModuleType(f"copy of {getattr(holder, '__name__', 'object')}")
            for name, value, used in references.attributes_used(holder, chains):
                try:
                    setattr(self.done[key], name, self(value, used))
                except NumbaError:
                    if () not in chains:  # or else it may never be called
                        raise
        return self.done[key]

    def _container(self, value: Any) -> Any:
        self.done[id(value)] = value  # it may hold itself
        old = list(value.values() if isinstance(value, dict) else value)
        new = [self(each) for each in old]
        if self.compile and type(value) is list:
            self.done[id(value)] = tuple(new)
        elif any(a is not b for a, b in zip(old, new, strict=True)):
            if isinstance(value, dict):
                self.done[id(value)] = value.copy()
                self.done[id(value)].update(zip(value, new, strict=True))
            else:
                self.done[id(value)] = getattr(value, "_make", type(value))(new)
        return self.done[id(value)]


def _holds_settings(value: Any) -> bool:
    """Whether it is a class or an instance that Numba could not read, but for its attributes."""
    if isinstance(value, enum.Enum | enum.EnumType) or is_extension(value):
        return False
    module = module_of(value if isinstance(value, type) else type(value))
    return not is_library(module) or package_of(module) in ("types", "argparse", "cirrun")
