"""Compiles what `jit` declares, with Numba's `njit`, `cfunc` and `numba.extending`."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from cirrun.errors import CirrunError
from cirrun.native import primitives
from cirrun.native.cache import callees, through_cache
from cirrun.native.jit import (
    Compiled,
    Function,
    Inline,
    Primitive,
    Subroutine,
    on_each_callee,
    specialised,
)
from cirrun.native.target import AVX512, CHECKED

# Python's error model tests every division, which stops vectorisation.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": False}
# Loops get their work space from the caller, so they need not count references to arrays.
_OWN_OPTIONS = _OPTIONS | {"_nrt": False, "boundscheck": CHECKED}
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_FLOATS = types.CPointer(types.float64)
_LOCK = threading.RLock()

received = Primitive("received")
LOOP: Any = None  # each copy of an entry has its own


def kernel(function: Function, arguments: tuple[Any, ...], kinds: tuple[Any, ...]) -> Function:
    """The kernel for arguments like these, whose `kinds` tell its versions apart."""
    with _compiling():
        return _kernel(function, tuple(map(numba.typeof, arguments)), kinds)


@cache
def _kernel(function: Function, arguments: tuple[Any, ...], kinds: tuple[Any, ...]) -> Function:
    _link_subroutines(function)
    options = _OWN_OPTIONS | {"nogil": True, "no_cfunc_wrapper": True}
    return through_cache(function, kinds, partial(numba.njit, types.none(*arguments), **options))


def routine(function: Function, rows: int, cached: bool) -> Any:
    """A `cfunc` that returns 1, or 0 if an exception was raised."""
    signature = types.int32(*[_FLOATS] * rows, types.intp)
    with _compiling():
        _link_subroutines(function)
        if rows and (CHECKED or not cached):
            loop = _Loop(function)
            _teach(loop)
            entry = _checked_entry if cached else _users_entry
            function = specialised(entry, function.__name__, {"LOOP": loop})
        if cached:
            return through_cache(function, rows, partial(numba.cfunc, signature, **_OWN_OPTIONS))
        return numba.cfunc(signature, **_OPTIONS)(function)


class _Loop(Compiled):
    """The function that a copy of an entry calls."""


def _checked_entry(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, count: int) -> bool:
    """Gives the rows their extents. On an overrun, Numba prints where it was and returns 0."""
    return LOOP(received(a), received(b), received(c), received(d), received(e), received(f), count)


def _users_entry(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, count: int) -> bool:
    """Keeps Numba from printing a user's exception, which `explain_failure` reports instead."""
    try:
        LOOP(received(a), received(b), received(c), received(d), received(e), received(f), count)
    except Exception:
        return False
    return True


def callable_from_python(function: Function) -> Function:
    """One of cirrun's own functions, for Python to call."""
    return numba.njit(function, no_cfunc_wrapper=True, **_OPTIONS)


def users_formula(function: Function) -> Any:
    """A user's function. It gets the whole of Numba, and an index out of range raises."""
    return numba.njit(
        function, forceinline=True, boundscheck=True, no_cfunc_wrapper=True, **_OPTIONS
    )


@contextmanager
def _compiling() -> Iterator[None]:
    """Lets one thread in, and pauses the garbage collector, which would take a tenth longer."""
    if numba.config.DISABLE_JIT:
        raise CirrunError("cirrun's loops exist only as compiled code. Unset NUMBA_DISABLE_JIT")
    with _LOCK:
        collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if collecting:
                gc.enable()


def _link_subroutines(function: Function) -> None:
    """Gives the linker each subroutine that the function reaches, before cached code needs it."""
    for callee in callees(function):
        if isinstance(callee, Subroutine) and callee.py_func is not function and not CHECKED:
            _subroutine(callee)


@cache
def _subroutine(callee: Subroutine) -> Any:
    function = callee.py_func
    _link_subroutines(function)
    integers = [types.intp] * (function.__code__.co_argcount - 1)
    signature = types.none(_FLOATS, *integers)
    compiled = through_cache(function, None, partial(numba.cfunc, signature, **_OWN_OPTIONS))
    llvm.add_symbol(callee.symbol, compiled.address)
    return compiled


@cache
def _dispatcher(callee: Compiled) -> Any:
    """A function that will be inlined is left unoptimised until then.

    Optimising it alone would make compiling half as long again, and would hide from LLVM that two
    functions share a square root. A function that calls np.random is the exception: only with
    `forceinline` does Numba inline its samplers too, which makes them a quarter faster.
    """
    inlined = isinstance(callee, Inline)
    draws = inlined and "random" in callee.py_func.__code__.co_names
    inlining = {"forceinline": draws, "_dbg_optnone": inlined and not draws}
    return numba.njit(callee.py_func, **inlining, **_NO_WRAPPERS, **_OWN_OPTIONS)


def _call_of(callee: Compiled, *arguments: Any) -> primitives.Definition:
    """The signature and the code of a call.

    Numba would compile the callee anew for each constant argument. Here a constant counts as any
    other number, and LLVM folds it after inlining.
    """
    if isinstance(callee, Subroutine) and not CHECKED:
        _subroutine(callee)
        return primitives.call_by_name(callee.symbol, *arguments)
    dispatcher = _dispatcher(callee)
    arguments = tuple(map(types.unliteral, arguments))
    dispatcher.compile(arguments)
    (signature,) = (each for each in dispatcher.nopython_signatures if each.args == arguments)

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        block = builder.block
        before = len(block.instructions)
        result = context.get_function(numba.typeof(dispatcher), signature)(builder, values)
        if isinstance(callee, Inline):
            for each in block.instructions[before:]:
                if isinstance(each, ir.CallInstr):
                    each.attributes.discard("noinline")
                    each.attributes.add("alwaysinline")
        return result

    return signature, lower


def _teach(callee: Compiled | Primitive) -> None:
    """Tells Numba how to type and to lower a call."""
    if isinstance(callee, Primitive):
        define = original = getattr(primitives, callee.__name__)
    else:
        define = partial(_call_of, callee)
        original = callee.py_func

    def signature_of(*arguments: Any) -> Any:
        definition = define(*arguments)
        return definition[0] if definition else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if AVX512:  # or on Intel's processors LLVM fills half of each register
            builder.function.attributes.update(['"prefer-vector-width"="512"'])
        return define(*signature.args)[1](context, builder, signature, values)

    signature_of.__wrapped__ = original  # type: ignore[attr-defined]  # for its arguments' names
    type_callable(callee)(lambda context: signature_of)
    lower_builtin(callee, types.VarArg(types.Any))(lower)


on_each_callee(_teach)
