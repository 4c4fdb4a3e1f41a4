"""Lets a kernel use its arguments without counting references to their arrays.

Numba counts, atomically, for every array of every record that one kernel hands another. In a
closed loop that takes longer than the arithmetic.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def _borrowed(_: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def without_owner(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                values = cgutils.unpack_tuple(builder, value)
                parts = [without_owner(kind[i], part) for i, part in enumerate(values)]  # type: ignore[index]
                return context.make_tuple(builder, kind, parts)
            if not isinstance(kind, types.Array):
                return value
            array = context.make_array(kind)(context, builder, value)
            array.meminfo = array.meminfo.type(None)
            return array._getvalue()

        return without_owner(kind, arguments[0])

    return kind(kind), generate


# Only for what Python passed in, which outlives the call, and never for what is returned.
borrowed: Any = _borrowed
