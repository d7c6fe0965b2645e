"""Compiled functions that the tick calls by address.

Each is compiled and cached on its own, and only if a navigator needs it. The tick imports none of them.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

PlugIn = Callable[[Any], None]
"""An `entry` that takes the state's record and returns nothing."""

_type_of = cache(numba.from_dtype)


@cache
def address_of(function: PlugIn, state: np.dtype) -> int:
    """Compile it for this layout of the state, or load it from the cache."""
    dispatcher: Any = function
    signature = (_type_of(state),)
    dispatcher.compile(signature)
    result = dispatcher.overloads[signature]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))


@intrinsic
def call(_: Any, address: Any, record: Any) -> Any:
    """Run the plug-in at `address` on the state. The address 0 does nothing."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place, state = values
        kind = ir.FunctionType(ir.VoidType(), [state.type])
        with builder.if_then(builder.icmp_unsigned("!=", place, place.type(0))):
            builder.call(builder.inttoptr(place, kind.as_pointer()), [state])
        return context.get_dummy_value()

    return types.none(types.int64, record), lower
