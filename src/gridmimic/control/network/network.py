"""The multilayer perceptron with its standardisation, and its compiled forward pass."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Float32Array
from gridmimic.common.checks import require_choice
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.control.network.activations import (
    ACTIVATIONS,
    GELU,
    RELU,
    SILU,
    gelu,
    relu,
    silu,
    tanh,
)
from gridmimic.control.network.dense import LANES, as_blocks, dense_block

SCALING = ("input_mean", "input_gain", "output_mean", "output_scale")


class Packed(NamedTuple):
    """All of a network's numbers in one array, because each argument slows a kernel's call.

    The last of them is the activation's place in `ACTIVATIONS`.
    """

    numbers: Float32Array
    widths: NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Network:
    """`output_mean + output_scale * layers((features - input_mean) * input_gain)`.

    Each weight matrix has a row for each of its layer's outputs. `activation` follows each layer
    but the last.
    """

    input_mean: Float32Array
    input_gain: Float32Array
    weights: tuple[Float32Array, ...]
    biases: tuple[Float32Array, ...]
    output_mean: Float32Array
    output_scale: Float32Array
    activation: str = "gelu"

    def __post_init__(self) -> None:
        require_choice("activation", self.activation, ACTIVATIONS)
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
    def address(self) -> int:
        """Of a callback that stands in for `forward`, which only a user's own network needs."""
        return 0

    @property
    def n_weights(self) -> int:
        return sum(array.size for array in (*self.weights, *self.biases))

    def arrays(self) -> dict[str, Any]:
        """By the names under which files keep them."""
        arrays = {name: getattr(self, name) for name in SCALING}
        for index, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            arrays |= {f"weight_{index}": weight, f"bias_{index}": bias}
        return arrays

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, Any], activation: str) -> "Network":
        layers = range(sum(name.startswith("weight_") for name in arrays))
        return cls(
            activation=activation,
            weights=tuple(arrays[f"weight_{index}"] for index in layers),
            biases=tuple(arrays[f"bias_{index}"] for index in layers),
            **{name: arrays[name] for name in SCALING},
        )

    def silenced(self) -> "Network":
        """With outputs of 0, which leave a decoder its anchors."""
        nothing = np.zeros_like(self.output_mean)
        return replace(self, output_mean=nothing, output_scale=nothing)

    def with_inputs(self, n_inputs: int) -> "Network":
        """Further inputs come last, and have no effect until they are trained."""
        more = (0, n_inputs - len(self.input_mean))
        return replace(
            self,
            input_mean=np.pad(self.input_mean, more),
            input_gain=np.pad(self.input_gain, more, constant_values=1),
            weights=(np.pad(self.weights[0], [(0, 0), more]), *self.weights[1:]),
        )

    def packed(self) -> Packed:
        layers = map(as_blocks, self.weights, self.biases)
        arrays = [self.input_mean, self.input_gain, *layers, self.output_mean, self.output_scale]
        numbers = np.concatenate([*arrays, [ACTIVATIONS.index(self.activation)]], dtype=np.float32)
        return Packed(numbers, np.array(self.widths, np.int64))

    def _arrays(self) -> list[Float32Array]:
        layers = [array for pair in zip(self.weights, self.biases, strict=True) for array in pair]
        return [self.input_mean, self.input_gain, *layers, self.output_mean, self.output_scale]


def new_work(widths: NDArray[np.int64]) -> Float32Array:
    """Room for a forward pass. The features go at its start."""
    return np.empty(work_size(widths), np.float32)


@compiled
def work_size(widths: NDArray[np.int64]) -> int:
    widest = 0
    for layer in range(len(widths)):
        widest = max(widest, widths[layer])
    return 2 * (widest + LANES)


@compiled(**NO_REFCOUNT)
def forward(numbers: Float32Array, widths: NDArray[np.int64], work: Float32Array) -> None:
    """Turn the features at the start of `work` into the outputs, at the same place."""
    # Unsigned indices spare the test for negative ones, which would stop vectorisation.
    index, half, n_in = np.uint64, len(work) // 2, widths[0]
    for i in range(n_in):
        work[i] = (work[i] - numbers[i]) * numbers[index(n_in + i)]
    at, activation = 2 * n_in, numbers[len(numbers) - 1]
    for layer in range(1, len(widths)):
        n_blocks = (widths[layer] + LANES - 1) // LANES
        for block in range(n_blocks):
            dense_block(numbers, at, work, 0, n_in, half + block * LANES)  # type: ignore[call-arg]
            at += (n_in + 1) * LANES
        n_in = widths[layer]
        if layer == len(widths) - 1:
            break
        # A loop for each, as a choice inside one would stop vectorisation too.
        if activation == GELU:
            for j in range(n_blocks * LANES):
                work[j] = gelu(work[index(half + j)])
        elif activation == RELU:
            for j in range(n_blocks * LANES):
                work[j] = relu(work[index(half + j)])
        elif activation == SILU:
            for j in range(n_blocks * LANES):
                work[j] = silu(work[index(half + j)])
        else:
            for j in range(n_blocks * LANES):
                work[j] = tanh(work[index(half + j)])
    for j in range(n_in):
        work[j] = numbers[index(at + j)] + numbers[index(at + n_in + j)] * work[index(half + j)]
