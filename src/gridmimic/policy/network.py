"""The multilayer perceptron with its standardisation, and its compiled forward pass."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.compiled import compiled
from gridmimic.policy.features import VECTORISE, Singles

# erf(x) = 1 - 1 / (1 + a1 x + ... + a6 x^6)^16 within 3e-7 (Abramowitz and Stegun, 7.1.28).
# Unlike the C library's erf, it vectorises.
_A1, _A2, _A3, _A4, _A5, _A6 = np.array(
    [0.0705230784, 0.0422820123, 0.0092705272, 0.0001520143, 0.0002765672, 0.0000430638], "f4"
)
_ZERO, _HALF, _ROOT_HALF, _ONE, _ERF_IS_ONE = np.array([0, 0.5, 0.5**0.5, 1, 6], "f4")


class Packed(NamedTuple):
    """All of a network's numbers in one array, because each argument slows a kernel's call."""

    numbers: Singles
    widths: NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Network:
    """`output_mean + output_scale * layers((features - input_mean) * input_gain)`.

    Each weight matrix has a row for each of its layer's outputs. GELU lies between the layers.
    """

    input_mean: Singles
    input_gain: Singles
    weights: tuple[Singles, ...]
    biases: tuple[Singles, ...]
    output_mean: Singles
    output_scale: Singles

    def __post_init__(self) -> None:
        widths = self.widths
        shapes: list[tuple[int, ...]] = [(widths[0],)] * 2
        for n_in, n_out in pairwise(widths):
            shapes += [(n_out, n_in), (n_out,)]
        shapes += [(widths[-1],)] * 2
        if shapes != [array.shape for array in self._arrays()]:
            raise ValueError("the layers' shapes do not fit together")
        if not all(np.isfinite(array).all() for array in self._arrays()):
            raise ValueError("some weights are not finite")

    @property
    def widths(self) -> list[int]:
        return [len(self.input_mean), *map(len, self.biases)]

    @property
    def n_weights(self) -> int:
        return sum(array.size for array in (*self.weights, *self.biases))

    def packed(self) -> Packed:
        numbers = np.concatenate([array.ravel() for array in self._arrays()], dtype=np.float32)
        return Packed(numbers, np.array(self.widths, np.int64))

    def _arrays(self) -> list[Singles]:
        layers = [array for pair in zip(self.weights, self.biases, strict=True) for array in pair]
        return [self.input_mean, self.input_gain, *layers, self.output_mean, self.output_scale]


@compiled(fastmath=VECTORISE)
def forward(numbers: Singles, widths: NDArray[np.int64], features: Singles) -> Singles:
    widest = 0
    for width in widths:
        widest = max(widest, width)
    inputs, outputs = np.empty(widest, np.float32), np.empty(widest, np.float32)

    # Unsigned offsets spare the test for negative indices, which would stop vectorisation.
    n_in = np.uint64(widths[0])
    for i in range(n_in):
        inputs[i] = (features[i] - numbers[i]) * numbers[n_in + np.uint64(i)]
    at = n_in + n_in
    for layer in range(1, len(widths)):
        n_out = np.uint64(widths[layer])
        biases = at + n_in * n_out
        for j in range(n_out):
            total = _ZERO
            for i in range(n_in):
                total += numbers[at + np.uint64(i)] * inputs[i]
            outputs[j] = total + numbers[biases + np.uint64(j)]
            at += n_in
        at += n_out
        n_in = n_out
        if layer < len(widths) - 1:
            for j in range(n_out):
                inputs[j] = _gelu(outputs[j])
    for j in range(n_in):
        outputs[j] = numbers[at + np.uint64(j)] + numbers[at + n_in + np.uint64(j)] * outputs[j]
    return outputs[: widths[-1]]


@compiled(fastmath=VECTORISE, inline="always")
def _gelu(x: np.float32) -> np.float32:
    z = min(abs(x) * _ROOT_HALF, _ERF_IS_ONE)
    power = _ONE + z * (_A1 + z * (_A2 + z * (_A3 + z * (_A4 + z * (_A5 + z * _A6)))))
    power *= power
    power *= power
    power *= power
    power *= power
    return max(x, _ZERO) - _HALF * z / (_ROOT_HALF * power)
