"""What may lie between a network's layers, in float32.

The C library's erf, exp and tanh do not vectorise, so these are ratios of polynomials.
"""

import numpy as np

from gridmimic.common.jit.compiled import compiled

ACTIVATIONS = ("gelu", "relu", "silu", "tanh")
GELU, RELU, SILU, TANH = range(len(ACTIVATIONS))

# erf(x) = 1 - 1 / (1 + a1 x + ... + a6 x^6)^16 within 3e-7 (Abramowitz and Stegun, 7.1.28).
_A1, _A2, _A3, _A4, _A5, _A6 = np.array(
    [0.0705230784, 0.0422820123, 0.0092705272, 0.0001520143, 0.0002765672, 0.0000430638], "f4"
)
# Lambert's continued fraction for tanh, cut after seven terms.
_P0, _P2, _P4, _Q2, _Q4, _Q6 = np.array([135135, 17325, 378, 62370, 3150, 28], "f4")
_ZERO, _QUARTER, _HALF, _ROOT_HALF, _ONE = np.array([0, 0.25, 0.5, 0.5**0.5, 1], "f4")
_ERF_IS_ONE, _TANH_IS_ONE, _SIGMOID_IS_ONE = np.array([6, 10, 20], "f4")


@compiled(inline="always")
def gelu(x: np.float32) -> np.float32:
    z = min(abs(x) * _ROOT_HALF, _ERF_IS_ONE)
    power = _ONE + z * (_A1 + z * (_A2 + z * (_A3 + z * (_A4 + z * (_A5 + z * _A6)))))
    power *= power
    power *= power
    power *= power
    power *= power
    return max(x, _ZERO) - _HALF * z / (_ROOT_HALF * power)


@compiled(inline="always")
def relu(x: np.float32) -> np.float32:
    return max(x, _ZERO)


@compiled(inline="always")
def silu(x: np.float32) -> np.float32:
    """With p/q = tanh(z/4), the sigmoid of -z is (q - p)² / 2(p² + q²)."""
    z = min(abs(x), _SIGMOID_IS_ONE)
    p, q = _tanh_fraction(_QUARTER * z)
    return max(x, _ZERO) - _HALF * z * (q - p) * (q - p) / (p * p + q * q)


@compiled(inline="always")
def tanh(x: np.float32) -> np.float32:
    """Doubling the angle shrinks the fraction's error, which is largest near 1."""
    p, q = _tanh_fraction(_HALF * max(min(x, _TANH_IS_ONE), -_TANH_IS_ONE))
    return (p + p) * q / (p * p + q * q)


@compiled(inline="always")
def _tanh_fraction(h: np.float32) -> tuple[np.float32, np.float32]:
    s = h * h
    return h * (_P0 + s * (_P2 + s * (_P4 + s))), _P0 + s * (_Q2 + s * (_Q4 + s * _Q6))
