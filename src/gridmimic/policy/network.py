"""The multilayer perceptron with its standardisation, and its compiled forward pass."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.compiled import compiled
from gridmimic.policy.dense import LANES, as_blocks, dense_block
from gridmimic.policy.features import INNERMOST, Singles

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
        layers = map(as_blocks, self.weights, self.biases)
        arrays = [self.input_mean, self.input_gain, *layers, self.output_mean, self.output_scale]
        numbers = np.concatenate(arrays, dtype=np.float32)
        return Packed(numbers, np.array(self.widths, np.int64))

    def _arrays(self) -> list[Singles]:
        layers = [array for pair in zip(self.weights, self.biases, strict=True) for array in pair]
        return [self.input_mean, self.input_gain, *layers, self.output_mean, self.output_scale]


@compiled
def new_work(widths: NDArray[np.int64]) -> Singles:
    """Room for a forward pass. The features go at its start."""
    widest = 0
    for layer in range(len(widths)):
        widest = max(widest, widths[layer])
    return np.empty(2 * (widest + LANES), np.float32)


@compiled(**INNERMOST)
def forward(numbers: Singles, widths: NDArray[np.int64], work: Singles) -> None:
    """Turn the features at the start of `work` into the outputs, at the same place."""
    # Unsigned indices spare the test for negative ones, which would stop vectorisation.
    index, half, n_in = np.uint64, len(work) // 2, widths[0]
    for i in range(n_in):
        work[i] = (work[i] - numbers[i]) * numbers[index(n_in + i)]
    at = 2 * n_in
    for layer in range(1, len(widths)):
        n_blocks = (widths[layer] + LANES - 1) // LANES
        for block in range(n_blocks):
            dense_block(numbers, at, work, 0, n_in, half + block * LANES)  # type: ignore[call-arg]
            at += (n_in + 1) * LANES
        n_in = widths[layer]
        if layer < len(widths) - 1:
            for j in range(n_blocks * LANES):
                work[j] = _gelu(work[index(half + j)])
    for j in range(n_in):
        work[j] = numbers[index(at + j)] + numbers[index(at + n_in + j)] * work[index(half + j)]


@compiled(inline="always")
def _gelu(x: np.float32) -> np.float32:
    z = min(abs(x) * _ROOT_HALF, _ERF_IS_ONE)
    power = _ONE + z * (_A1 + z * (_A2 + z * (_A3 + z * (_A4 + z * (_A5 + z * _A6)))))
    power *= power
    power *= power
    power *= power
    power *= power
    return max(x, _ZERO) - _HALF * z / (_ROOT_HALF * power)
