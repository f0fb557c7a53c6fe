"""The values that a function's bytecode looks up outside itself.

Each comes with the chains of attributes that are read from it: `np.random.gamma(x)` gives the
value `np` and the chain ("random", "gamma"). The empty chain means that the value itself is used.
"""

import dis
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

Chains = frozenset[tuple[str, ...]]
WHOLE: Chains = frozenset({()})
_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME")
_CELL = ("LOAD_DEREF", "LOAD_CLASSDEREF")


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of the code, and of the functions, lambdas and comprehensions inside it."""
    yield from (each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


@lru_cache(maxsize=1024)
def _lookups(code: CodeType, operations: tuple[str, ...]) -> dict[str, Chains]:
    """The names that these operations load, each with its chains."""
    found: dict[str, Chains] = {}
    chain: list[str] = []
    for each in _instructions(code):
        if chain and each.opname in ("LOAD_ATTR", "LOAD_METHOD") and not each.is_jump_target:
            chain.append(each.argval)
            continue
        if chain:
            found[chain[0]] = found.get(chain[0], frozenset()) | {tuple(chain[1:])}
        chain = [each.argval] if each.opname in operations else []
    return found


def globals_used(function: Any) -> Iterator[tuple[str, Any, Chains]]:
    """The name, the value and the chains of each global. Python's builtins are among them."""
    for name, chains in _lookups(function.__code__, _GLOBAL).items():
        for space in function.__globals__, function.__builtins__:
            if name in space:
                yield name, space[name], chains
                break


def cells_used(function: FunctionType) -> Iterator[tuple[int, Any, Chains]]:
    """The position, the value and the chains of each cell of the closure."""
    code = function.__code__
    for i, cell in enumerate(function.__closure__ or ()):
        with suppress(ValueError):  # the cell is not assigned yet
            yield i, cell.cell_contents, _lookups(code, _CELL).get(code.co_freevars[i], WHOLE)


def attributes_used(holder: Any, chains: Chains) -> Iterator[tuple[str, Any, Chains]]:
    """The name, the value and the chains of each attribute that these chains read.

    A holder that is passed around whole may be asked for anything.
    """
    names = {chain[0] for chain in chains if chain}
    if () in chains:
        names |= {name for name in vars(holder) if not name.startswith("__")}
    for name in sorted(names):
        rest = frozenset(chain[1:] for chain in chains if chain[:1] == (name,))
        with suppress(AttributeError):
            yield name, getattr(holder, name), WHOLE if () in chains else rest


def imports(code: CodeType) -> list[str]:
    """The modules that the body imports when it runs."""
    return [each.argval for each in _instructions(code) if each.opname == "IMPORT_NAME"]
