"""Lets compiled code check a caller's arrays itself. In Python the checks take a fifth of a tick.

It reads the head of a numpy array, whose layout numpy's C interface fixes.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

# Bytes from the start of an array, or for the last two of a dtype.
_HEAD = object.__basicsize__
_CLASS, _DATA, _AXES, _SHAPE, _STRIDES, _DTYPE, _FLAGS = (_HEAD + at for at in (-8, 0, 8, 16, 24, 40, 48))
_BYTE_ORDER, _TYPE_NUMBER = _HEAD + 10, _HEAD + 12
_C_ORDER, _WRITEABLE = 0x1, 0x400
_BYTE, _INT, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)


class _Anything(types.Opaque):
    pass


ANYTHING = _Anything("Anything")
"""In a signature: any Python object, as it is."""

register_model(_Anything)(models.OpaqueModel)
unbox(_Anything)(lambda _, value, __: NativeValue(value))


def borrower(dtype: type, axes: int, writes: bool = False) -> Any:
    """Makes `borrow(anything, state)`, which returns whether that is such an array in C order, and the array.

    `state` is any plain array that came from Python.
    """
    kind = types.Array(numba.from_dtype(np.dtype(dtype)), axes, "C")
    flags = _INT(_C_ORDER | _WRITEABLE * writes)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def read(base: Any, offset: int, field: Any = cgutils.voidptr_t) -> Any:
            return builder.load(builder.bitcast(builder.gep(base, [_WORD(offset)]), field.as_pointer()))

        def same(a: Any, b: Any) -> Any:
            return builder.icmp_unsigned("==", a, b)

        given, plain = values[0], context.make_array(signature.args[1])(context, builder, values[1]).parent
        fits = cgutils.alloca_once_value(builder, cgutils.false_bit)
        array = context.make_array(kind)(context, builder)
        with (
            builder.if_then(same(read(given, _CLASS), read(plain, _CLASS))),
            builder.if_then(same(read(given, _AXES, _INT), _INT(axes))),
            builder.if_then(same(builder.and_(read(given, _FLAGS, _INT), flags), flags)),
            builder.if_then(same(read(read(given, _DTYPE), _TYPE_NUMBER, _INT), _INT(np.dtype(dtype).num))),
            builder.if_then(
                builder.not_(same(read(read(given, _DTYPE), _BYTE_ORDER, _BYTE), _BYTE(ord(">"))))
            ),
        ):
            shape, strides = (
                [read(read(given, at), 8 * axis, _WORD) for axis in range(axes)] for at in (_SHAPE, _STRIDES)
            )
            data = builder.bitcast(read(given, _DATA), array.data.type)
            context.populate_array(
                array,
                data=data,
                shape=shape,
                strides=strides,
                itemsize=np.dtype(dtype).itemsize,
                meminfo=None,
            )
            builder.store(cgutils.true_bit, fits)
        return context.make_tuple(builder, signature.return_type, [builder.load(fits), array._getvalue()])

    @intrinsic
    def borrow(_: Any, anything: Any, state: Any) -> Any:
        return types.Tuple([types.boolean, kind])(anything, state), lower

    return borrow


borrow_times = borrower(np.int64, 1)
borrow_marks = borrower(np.bool_, 3)
