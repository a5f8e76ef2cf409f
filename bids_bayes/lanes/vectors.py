"""Arithmetic on eight independent problems at once, one in each lane of a vector register.

A kernel reads a vector with `get` from a contiguous float32 array whose last axis has length
`LANES`, and uses it like a number. The operations are LLVM's own vector instructions, so nothing
depends on the compiler noticing a loop. They exist only inside kernels.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
Lanes = Any  # a vector, or a number that stands for the same value in every lane

_LOG_2 = 0.6931471805599453
_FLOATS, _WORDS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_LANES = _LanesType()


def _operation(definition: Callable[..., Any]) -> Callable[..., Lanes]:
    """Callers leave out the first argument, which type checkers cannot follow."""
    return intrinsic(definition)


def _repeat(builder: Any, value: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _WORDS(None))


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        value
        if kind == _LANES
        else _repeat(builder, context.cast(builder, value, kind, types.float32), _FLOATS)
        for value, kind in zip(values, signature.args, strict=True)
    ]


def _lowered(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, *rest: emit(builder, *_vectors(context, builder, *rest))


def _define_operator(function: Any, instruction: str) -> None:
    def result(left: Any, right: Any) -> Any:
        return _LANES if _LANES in (left, right) else None

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=("contract",))

    type_callable(function)(lambda context: result)
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *kinds)(_lowered(emit))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: Any = _FLOATS) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, kind.as_pointer()), [index])


def _holds(array: Any, dtype: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == dtype and array.layout == "C"


@_operation
def get(typing: Any, array: Any, index: Any) -> Any:
    """The vector at a flat `index` over all axes but the last."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (_LANES(array, index), lower) if _holds(array, types.float32) else None


@_operation
def put(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, _LANES), lower) if _holds(array, types.float32) else None


@_operation
def each(typing: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _LANES(number), _lowered(lambda builder, value: value)


@_operation
def if_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def emit(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)

    return _LANES(left, right, then, otherwise), _lowered(emit)


@_operation
def sqrt(typing: Any, value: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        kind, name = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.sqrt.v{LANES}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])

    return _LANES(value), _lowered(emit)


def _words(value: int) -> Any:
    return _WORDS([value] * LANES)


@_operation
def log(typing: Any, value: Any) -> Any:
    """Of positive normal numbers: the exponent, plus a series in the mantissa near 1."""

    def emit(builder: Any, value: Any) -> Any:
        def constant(number: float) -> Any:
            return _FLOATS([number] * LANES)

        bits, root_half = builder.bitcast(value, _WORDS), _words(0x3F3504F3)
        exponent = builder.ashr(builder.sub(bits, root_half), _words(23))
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _words(23))), _FLOATS)
        ratio = builder.fdiv(
            builder.fsub(mantissa, constant(1)), builder.fadd(mantissa, constant(1))
        )
        square, series = builder.fmul(ratio, ratio), constant(2 / 7)
        for term in (2 / 5, 2 / 3, 2.0):
            series = builder.fadd(builder.fmul(series, square), constant(term))
        whole = builder.fmul(builder.sitofp(exponent, _FLOATS), constant(_LOG_2))
        return builder.fadd(whole, builder.fmul(ratio, series))

    return _LANES(value), _lowered(emit)


@_operation
def exp(typing: Any, value: Any) -> Any:
    """Between -87 and 88: a power of two, times a series in the rest."""

    def emit(builder: Any, value: Any) -> Any:
        def constant(number: float) -> Any:
            return _FLOATS([number] * LANES)

        doublings = builder.fmul(value, constant(1 / _LOG_2))
        biased = builder.fptosi(builder.fadd(doublings, constant(127.5)), _WORDS)
        whole = builder.sitofp(builder.sub(biased, _words(127)), _FLOATS)
        rest, series = builder.fsub(value, builder.fmul(whole, constant(_LOG_2))), constant(1 / 120)
        for term in (1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
            series = builder.fadd(builder.fmul(series, rest), constant(term))
        return builder.fmul(series, builder.bitcast(builder.shl(biased, _words(23)), _FLOATS))

    return _LANES(value), _lowered(emit)


@_operation
def hashed_uniform(typing: Any, keys: Any, counter: Any) -> Any:
    """A number in (0, 1) for each lane, from the `counter` and the (2, LANES) uint32 `keys`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        pointer = builder.bitcast(data, _WORDS.as_pointer())
        count = context.cast(builder, values[1], signature.args[1], types.uint32)
        word = _repeat(builder, count, _WORDS)
        for row in range(2):
            word = builder.add(word, builder.load(builder.gep(pointer, [count.type(row)]), align=4))
            # MurmurHash3's finaliser, which maps words one to one.
            for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
                word = builder.xor(word, builder.lshr(word, _words(shift)))
                word = builder.mul(word, _words(factor))
            word = builder.xor(word, builder.lshr(word, _words(16)))
        odd = builder.or_(builder.lshr(word, _words(8)), _words(1))
        return builder.fmul(builder.sitofp(odd, _FLOATS), _FLOATS([2.0**-24] * LANES))

    return (_LANES(keys, counter), lower) if _holds(keys, types.uint32) else None
