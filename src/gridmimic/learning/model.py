"""The network in torch, for training. It works on standardised features and outputs."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from gridmimic.common.arrays import Float32Array
from gridmimic.common.errors import InputError
from gridmimic.control.network.network import Network
from gridmimic.learning.labels.targets import Examples

_ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "gelu": functional.gelu,
    "relu": torch.relu,
    "silu": functional.silu,
    "tanh": torch.tanh,
}
# A column that varies by less is a constant with a solver's rounding on it.
_RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING = 1e-6, 1e-7


class DivergedError(InputError):
    """The loss or the weights stopped being finite numbers."""

    def __str__(self) -> str:
        return f"training diverged: {super().__str__()}; lower the trainer's learning rate"


class Scaling(NamedTuple):
    input_mean: Float32Array
    input_scale: Float32Array
    output_mean: Float32Array
    output_scale: Float32Array

    @classmethod
    def of(cls, examples: Examples, n_generators: int) -> "Scaling":
        return cls(
            *_statistics(examples.features, slice(1, 1 + n_generators)),
            *_statistics(examples.labels, slice(n_generators)),
        )

    @classmethod
    def none(cls, n_features: int, n_outputs: int) -> "Scaling":
        return cls(*(np.full(n, value, "f4") for n in (n_features, n_outputs) for value in (0, 1)))


class Model(nn.Module):
    """Its parameters are views of `flat`, and their gradients of `flat.grad`."""

    has_one_tensor = True  # so Adam can take `flat` in the place of the parameters

    def __init__(
        self, scaling: Scaling, n_layer: int, n_neurons: int, seed: int, activation: str = "gelu"
    ) -> None:
        super().__init__()
        self.activation, self._activate = activation, _ACTIVATIONS[activation]
        self._take(scaling)

        random = torch.Generator().manual_seed(seed)
        widths = [len(self.input_mean), *[n_neurons] * n_layer, len(self.output_mean)]
        self.layers = [
            (nn.Parameter(torch.empty(n_out, n_in)), nn.Parameter(torch.zeros(n_out, 1)))
            for n_in, n_out in pairwise(widths)
        ]
        for index, (weight, bias) in enumerate(self.layers):
            nn.init.orthogonal_(weight, generator=random)
            self.register_parameter(f"weight_{index}", weight)
            self.register_parameter(f"bias_{index}", bias)
        self._flatten(list(self.parameters()))

    def _take(self, scaling: Scaling) -> None:
        self.input_mean, input_scale, self.output_mean, self.output_scale = scaling
        self.input_gain, self.output_gain = _inverse(input_scale), _inverse(self.output_scale)

    def _flatten(self, tensors: list[Tensor]) -> None:
        self.flat = nn.utils.parameters_to_vector(tensors).detach()
        nn.utils.vector_to_parameters(self.flat, tensors)
        self._gradient = torch.zeros_like(self.flat)
        pieces = self._gradient.split([tensor.numel() for tensor in tensors])
        pairs = zip(tensors, pieces, strict=True)
        self._gradients = [
            (each, piece.view_as(each)) for each, piece in pairs if each.requires_grad
        ]

    def zero_grad(self, set_to_none: bool = False) -> None:
        """Also puts the views back, since Lightning and callbacks may set gradients to None."""
        self.flat.grad = self._gradient.zero_()
        for tensor, gradient in self._gradients:
            tensor.grad = gradient

    def forward(self, inputs: Tensor) -> Tensor:
        # With a column for each example, layers this narrow run nearly twice as fast.
        columns = inputs.T
        for index, (weight, bias) in enumerate(self.layers):
            columns = torch.addmm(bias, weight, self._activate(columns) if index else columns)
        return columns.T

    def standardise(self, features: Float32Array) -> Tensor:
        return torch.from_numpy(features - self.input_mean).mul_(torch.from_numpy(self.input_gain))

    def standardise_bound(self, bound: Float32Array, unbounded: float) -> Tensor:
        """A constant output has no bounds: its scale of 0 already makes it right."""
        with np.errstate(invalid="ignore"):
            scaled = (bound - self.output_mean) * self.output_gain
        return torch.from_numpy(np.where(self.output_gain > 0, scaled, np.float32(unbounded)))

    @classmethod
    def of(cls, network: Network) -> "Model":
        input_scale, (*hidden, _) = _inverse(network.input_gain), network.widths[1:]
        scaling = Scaling(
            network.input_mean, input_scale, network.output_mean, network.output_scale
        )
        model = cls(scaling, len(hidden), hidden[0], 0, network.activation)
        for (weight, bias), *given in zip(
            model.layers, network.weights, network.biases, strict=True
        ):
            weight.detach().numpy()[:], bias.detach().numpy()[:, 0] = given
        return model

    def _require_finite(self) -> None:
        if not np.isfinite(self.flat.numpy()).all():
            raise DivergedError("some weights are not finite")

    def to_network(self) -> Network:
        self._require_finite()
        return Network(
            self.input_mean,
            self.input_gain,
            tuple(weight.detach().numpy().copy() for weight, _ in self.layers),
            tuple(bias.detach().numpy().flatten() for _, bias in self.layers),
            self.output_mean,
            self.output_scale,
            self.activation,
        )


def _statistics(columns: Float32Array, generators: slice) -> tuple[Float32Array, Float32Array]:
    mean = np.array([column.mean(dtype=np.float64) for column in columns.T])
    scale = np.array([column.std(dtype=np.float64) for column in columns.T])
    # A generator that hardly ever runs would else be dozens of deviations out when it does.
    scale[generators] = np.maximum(scale[generators], np.ptp(columns[:, generators], axis=0) / 4)
    scale[scale <= _RELATIVE_ROUNDING * np.abs(mean) + _ABSOLUTE_ROUNDING] = 0
    mean[np.abs(mean) <= _ABSOLUTE_ROUNDING] = 0
    return mean.astype(np.float32), scale.astype(np.float32)


def _inverse(scale: Float32Array) -> Float32Array:
    return np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
