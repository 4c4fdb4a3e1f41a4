"""Lets a kernel call a Python function, such as a user's own network, and hear of its errors."""

import ctypes
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gridmimic.common.arrays import Float32Array

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_double)
_failed = threading.local()


class CallbackError(Exception):
    """A kernel can only raise a class. Making this one raises what the Python function did."""

    def __new__(cls) -> "CallbackError":
        raise vars(_failed).pop("error")


class Callback:
    """`function(first, second, number)` gets views of so many numbers of the kernel's arrays.

    `address` holds in this process, and for as long as this object lives.
    """

    def __init__(
        self, function: Callable[[Float32Array, Float32Array, float], None], sizes: tuple[int, int]
    ) -> None:
        first_kind, second_kind = (ctypes.c_float * size for size in sizes)

        def call(first: int, second: int, number: float) -> int:
            try:
                views: Any = first_kind.from_address(first), second_kind.from_address(second)
                function(np.frombuffer(views[0], "f4"), np.frombuffer(views[1], "f4"), number)
            except BaseException as error:  # ctypes would print it, and go on
                _failed.error = error
                return 1
            return 0

        self._compiled = _SIGNATURE(call)
        self.address = ctypes.cast(self._compiled, ctypes.c_void_p).value or 0


@intrinsic
def _fails(_: Any, address: Any, first: Any, second: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = [
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[1:3], values[1:3], strict=True)
        ]
        kind = ir.FunctionType(ir.IntType(32), [*(p.type for p in pointers), ir.DoubleType()])
        status = builder.call(
            builder.inttoptr(values[0], kind.as_pointer()), [*pointers, values[3]]
        )
        return builder.icmp_signed("!=", status, status.type(0))

    return types.boolean(types.intp, first, second, types.float64), generate


# `fails(address, first, second, number)` calls a callback. If it did fail, raise `CallbackError`.
fails: Any = _fails
