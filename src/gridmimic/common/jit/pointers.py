"""Lets one kernel call another by its address, and so not compile all of that one again.

Numba's first-class functions would do, but they are experimental, and slow to pass from Python.
"""

from typing import Any

import numba
from numba import types
from numba.extending import intrinsic


def address_of(kernel: Any, arguments: tuple[Any, ...], result: tuple[Any, ...]) -> int:
    """Of the machine code for the types of these examples. It holds in this process only."""
    kinds = tuple(map(numba.typeof, arguments))
    kernel.compile(kinds)
    code = kernel.overloads[kinds]
    if list(map(types.unliteral, code.signature.return_type)) != list(numba.typeof(result)):
        raise TypeError(f"{kernel.__name__} returns {code.signature.return_type}")
    return code.library.get_pointer_to_function(code.fndesc.llvm_func_name)


@intrinsic
def _call_at(_: Any, address: Any, arguments: Any, on_error: Any) -> Any:
    kinds, result_kind = [types.unliteral(kind) for kind in arguments], types.unliteral(on_error)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        pointer = convention.get_function_type(result_kind, kinds).as_pointer()
        given = [builder.extract_value(values[1], i) for i in range(len(kinds))]
        function = builder.inttoptr(values[0], pointer)
        status, result = convention.call_function(builder, function, result_kind, kinds, given)
        return builder.select(status.is_error, values[2], result)

    return result_kind(types.intp, types.Tuple(kinds), result_kind), generate


# `call_at(address, arguments, on_error)` gives the result, or `on_error` if the kernel raises.
# Nothing checks that these have exactly the types for which `address_of` was asked.
call_at: Any = _call_at
