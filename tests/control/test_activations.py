import math

import numpy as np
import pytest

from gridmimic.control.network.network import Network, forward, new_work

EXACT = {
    "gelu": lambda x: x * math.erfc(-x / math.sqrt(2)) / 2,
    "relu": lambda x: max(x, 0),
    "silu": lambda x: x * (1 + math.tanh(x / 2)) / 2,
    "tanh": math.tanh,
}


@pytest.mark.parametrize("activation", EXACT)
def test_the_compiled_activation_is_exact_within_rounding(activation):
    zero, one = np.zeros(1, "f4"), np.ones(1, "f4")
    packed = Network(zero, one, (one[None],) * 2, (zero,) * 2, zero, one, activation).packed()
    far = np.geomspace(1e-6, 1e30, 200)
    inputs = np.hstack([np.linspace(-25, 25, 5001), far, -far])
    work, outputs = new_work(packed.widths), []
    for x in inputs.astype("f4"):
        work[0] = x
        forward(*packed, work)
        outputs.append(work[0])
    np.testing.assert_allclose(outputs, [EXACT[activation](x) for x in inputs], 4e-7, 2e-6)
