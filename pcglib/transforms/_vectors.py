"""Vector instructions for the sifting kernel, whose loops are too short or too entangled for LLVM to find them.

They work on any processor: LLVM splits a vector that is too wide. After a change here, touch `_sift.py`, or
Numba keeps its old machine code.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8  # floats in a vector
WORD = 64  # slopes compared at once

_intrinsic: Any = intrinsic  # callers omit the typing context, which the type hints do not know


class _Vector(types.Type):
    """Floats that one instruction adds, subtracts, multiplies or divides."""

    def __init__(self, lanes: int) -> None:
        self.llvm = ir.VectorType(ir.DoubleType(), lanes)
        super().__init__(f"Vector{lanes}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _define(symbol: Any, instruction: str) -> None:
    """Define an operator between two vectors, or between a vector and a float that stands for each lane."""

    def result(left: Any, right: Any) -> Any:
        return next((kind for kind in (left, right) if isinstance(kind, _Vector)), None)

    def generate(_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, index = signature.return_type.llvm, ir.IntType(32)

        def spread(value: Any) -> Any:
            single = builder.insert_element(vector(ir.Undefined), value, index(0))
            return builder.shuffle_vector(single, single, ir.VectorType(index, vector.count)(None))

        operands = (value if value.type == vector else spread(value) for value in arguments)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    type_callable(symbol)(lambda _context: result)
    for operands in ((_Vector, _Vector), (_Vector, types.float64), (types.float64, _Vector)):
        lower_builtin(symbol, *operands)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, array_type: Any, arguments: Any, lanes: int) -> Any:
    array, index = arguments[:2]
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _Vector(lanes).llvm.as_pointer())


def _loader(lanes: int) -> Any:
    """Return a function that reads array[index : index + lanes], with no check of the bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature.args[0], arguments, lanes), align=8)

    return _intrinsic(lambda _typing, array, index: (_Vector(lanes)(array, types.int64), generate))


load, load_pair = _loader(LANES), _loader(2)


@_intrinsic
def store(_typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        place = _address(context, builder, array, arguments, vector.llvm.count)
        builder.store(arguments[2], place, align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, vector), generate


@_intrinsic
def slope_bits(_typing: Any, signal: Any, start: Any) -> Any:
    """Return a word whose bit j says that signal[start + j + 1] is above its predecessor, and whether any is equal.

    Vector by vector: without AVX-512, one wide comparison would spend most of its time packing the bits.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, (array, first) = ir.IntType(WORD), arguments
        up, level = word(0), ir.VectorType(ir.IntType(1), LANES)(None)
        for step in range(0, WORD, LANES):
            places = ((array, builder.add(first, word(step + ahead))) for ahead in (0, 1))
            here, after = (
                builder.load(_address(context, builder, signal, place, LANES), align=8) for place in places
            )
            bits = builder.bitcast(builder.fcmp_ordered(">", after, here), ir.IntType(LANES))
            up = builder.or_(up, builder.shl(builder.zext(bits, word), word(step)))
            level = builder.or_(level, builder.fcmp_ordered("==", after, here))
        # An empty instruction pins the word here. LLVM would put its comparisons off, and spill their operands.
        up = builder.asm(ir.FunctionType(word, [word]), "", "=r,0", [up], side_effect=True)
        any_level = builder.zext(builder.bitcast(level, ir.IntType(LANES)), word)
        return context.make_tuple(builder, signature.return_type, [up, any_level])

    return types.UniTuple(types.int64, 2)(signal, types.int64), generate


@_intrinsic
def count_ones(_typing: Any, word: Any) -> Any:
    return word(word), lambda _context, builder, _signature, arguments: builder.ctpop(arguments[0])
