"""From a function to object code: a C entry around it, and one run of LLVM's optimiser."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.np.arrayobj import populate_array

from cirrun.native.operators import SpaceType
from cirrun.native.parts import TARGET, Function, Unlinked, lowered
from cirrun.native.target import Code, machine

_MACHINE = machine()
_WORD = ir.IntType(64)


def kernel(function: Function, kinds: list[Any], symbol: str) -> Code:
    """A C function of the words that `flatten` makes."""
    arguments = tuple(_type_of(iter(kinds)))

    def unpack(builder: Any, entry: Any) -> list[Any]:
        words = (builder.load(builder.gep(entry.args[0], [_WORD(i)])) for i in count())
        return [_value(builder, each, words) for each in arguments]

    return _finished(function, arguments, symbol, [_WORD.as_pointer()], unpack)


def routine(function: Function, rows: int, symbol: str) -> Code:
    """A C function of that many rows, then integers."""
    integers = function.__code__.co_argcount - rows
    arguments = (*[types.CPointer(types.float64)] * rows, *[types.intp] * integers)

    parameters = [TARGET.get_value_type(each) for each in arguments]
    return _finished(function, arguments, symbol, parameters, lambda _, entry: entry.args)


def _type_of(kinds: Iterator[Any]) -> Any:
    match next(kinds):
        case cls, length:
            return types.BaseTuple.from_types([_type_of(kinds) for _ in range(length)], cls)
        case dtype, _, _ if dtype.names:
            starts = {name: field[1] // 8 for name, field in dtype.fields.items()}
            return SpaceType(starts | {f"from_{name}": start for name, start in starts.items()})
        case dtype, dimensions, contiguous:
            return types.Array(numba.from_dtype(dtype), dimensions, "C" if contiguous else "A")
        case number:
            return {float: types.float64, int: types.int64, bool: types.boolean}[number]


def _value(builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        return TARGET.make_tuple(builder, kind, [_value(builder, each, words) for each in kind])
    if isinstance(kind, types.Array):
        array, cell = TARGET.make_array(kind)(TARGET, builder), TARGET.get_data_type(kind.dtype)
        data = builder.inttoptr(next(words), cell.as_pointer())
        shape, strides = ([next(words) for _ in range(kind.ndim)] for _ in range(2))
        populate_array(array, data, shape, strides, TARGET.get_abi_sizeof(cell), None)
        return array._getvalue()
    casts = {types.float64: builder.bitcast, types.int64: builder.bitcast}
    cast = (casts | {types.boolean: builder.trunc}).get(kind, builder.inttoptr)
    return cast(next(words), TARGET.get_value_type(kind))


def _finished(
    function: Function, arguments: tuple[Any, ...], symbol: str, parameters: list[Any],
    unpack: Callable[[Any, Any], list[Any]],
) -> Code:  # fmt: skip
    """Wraps the function in a C function, which returns 0 unless an exception was raised."""
    with global_compiler_lock:
        body = lowered(function, arguments)
        if body.signature.return_type != types.none:
            raise TypeError(f"{function.__name__} must write its results to an array")
        library = Unlinked(TARGET.codegen(), symbol)
        source = library.create_ir_module(symbol)
        entry = ir.Function(source, ir.FunctionType(ir.IntType(32), parameters), symbol)
        entry.attributes.add("nounwind")  # llvmlite prints no alignment unless there is another
        entry.attributes.alignstack = 64  # or spilled vectors may straddle two cache lines
        builder = ir.IRBuilder(entry.append_basic_block())
        values = unpack(builder, entry)
        status, _ = TARGET.call_internal_no_propagate(builder, body.fndesc, body.signature, values)
        builder.ret(builder.zext(status.is_error, ir.IntType(32)))
        library.add_ir_module(source)
        library.add_linking_library(body.library)
        module = library._get_module_for_linking()
        _optimise(module, symbol)
        outside = [each.name for each in module.functions if each.is_declaration]
        imports = [name for name in outside if not name.startswith("llvm.")]
        return Code(symbol, imports, _MACHINE.emit_object(module))


def _optimise(module: Any, symbol: str) -> None:
    for each in (*module.functions, *module.global_variables):
        if not each.is_declaration:
            each.linkage = "external" if each.name == symbol else "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    builder = llvm.create_pass_builder(_MACHINE, tuning)
    builder.getModulePassManager().run(module, builder)
