"""One block of a dense layer, as vector instructions.

Numba's own loops spend most of so small a layer on set-up and remainders.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gridmimic.common.arrays import Float32Array

LANES = 32  # outputs in a block


def as_blocks(weight: Float32Array, bias: Float32Array) -> Float32Array:
    """For each block of outputs: its biases, then its weights on each input, padded with 0."""
    rows = np.pad(np.column_stack([bias, weight]), ((0, -len(bias) % LANES), (0, 0)))
    return rows.reshape(-1, LANES, rows.shape[1]).transpose(0, 2, 1).ravel()


@intrinsic
def dense_block(
    _: Any, numbers: Any, at: Any, work: Any, inputs_at: Any, n_inputs: Any, outputs_at: Any
) -> Any:
    """Apply the block at `numbers[at]`. Inputs and outputs both lie in `work`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        at, inputs_at, n_inputs, outputs_at = (arguments[i] for i in (1, 3, 4, 5))
        numbers, work = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data
            for i in (0, 2)
        )
        vector = ir.VectorType(ir.FloatType(), LANES)
        blank, first_lane = vector(ir.Undefined), ir.VectorType(ir.IntType(32), LANES)(None)

        def vectors(data: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())

        rows = vectors(numbers, at)
        total = cgutils.alloca_once_value(builder, builder.load(rows, align=4))
        with cgutils.for_range(builder, n_inputs) as loop:
            value = builder.load(builder.gep(work, [builder.add(inputs_at, loop.index)]))
            value = builder.insert_element(blank, value, ir.IntType(32)(0))
            weights = builder.gep(rows, [builder.add(loop.index, loop.index.type(1))])
            product = builder.fmul(
                builder.shuffle_vector(value, blank, first_lane),
                builder.load(weights, align=4),
                flags=["contract"],
            )
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        builder.store(builder.load(total), vectors(work, outputs_at), align=4)

    singles = types.float32[::1]
    return types.void(singles, types.intp, singles, types.intp, types.intp, types.intp), generate
