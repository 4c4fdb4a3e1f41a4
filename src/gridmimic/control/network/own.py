"""A user's own `torch.nn.Module` in the place of the multilayer perceptron."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from gridmimic.common.arrays import Float32Array
from gridmimic.common.errors import InputError
from gridmimic.common.jit.callbacks import Callback
from gridmimic.common.own_code import OwnCode, blaming
from gridmimic.control.network.network import SCALING, Network, Packed

_STATE = "state."


@dataclass(frozen=True, eq=False)
class OwnNetwork:
    """As `Network`, with the module for its layers. Only `forward` imports torch and the code."""

    input_mean: Float32Array
    input_gain: Float32Array
    output_mean: Float32Array
    output_scale: Float32Array
    code: OwnCode
    state: Mapping[str, Any]  # the module's `state_dict`, as arrays

    def __post_init__(self) -> None:
        n_in, n_out = self.widths
        if [getattr(self, name).shape for name in SCALING] != [(n_in,)] * 2 + [(n_out,)] * 2:
            raise ValueError("the shapes of the standardisation do not fit together")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, each.name) for each in fields(self))

    @property
    def widths(self) -> list[int]:
        return [len(self.input_mean), len(self.output_mean)]

    @property
    def n_weights(self) -> int:
        return sum(array.size for array in self.state.values())

    @property
    def address(self) -> int:
        return self._callback.address

    def arrays(self) -> dict[str, Any]:
        state = {_STATE + name: array for name, array in self.state.items()}
        return {name: getattr(self, name) for name in SCALING} | state

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, Any], code: OwnCode) -> "OwnNetwork":
        state = {n.removeprefix(_STATE): arrays[n] for n in arrays if n.startswith(_STATE)}
        return cls(code=code, state=state, **{name: arrays[name] for name in SCALING})

    def silenced(self) -> Network:
        weight, nothing = np.zeros(self.widths[::-1], np.float32), np.zeros_like(self.output_mean)
        return Network(self.input_mean, self.input_gain, (weight,), (nothing,), nothing, nothing)

    def packed(self) -> Packed:
        return Packed(np.empty(0, np.float32), np.array(self.widths, np.int64))

    def new_module(self) -> Any:
        import torch

        module = build_module(self.code, len(self.input_mean), len(self.output_mean), seed=0)
        with blaming(f"{self.code.key}: {self.code.name} does not fit the policy's weights"):
            module.load_state_dict({name: torch.tensor(each) for name, each in self.state.items()})
        return module

    @cached_property
    def forward(self) -> Any:
        """The function from one step's features to its outputs."""
        import torch

        module = self.new_module().eval().requires_grad_(False)
        blamed = f"{self.code.key}: {self.code.name}"

        def outputs_of(features: Float32Array) -> Float32Array:
            inputs = torch.from_numpy(((features - self.input_mean) * self.input_gain)[None])
            with blaming(blamed):
                outputs = module(inputs).detach().numpy()[0]
            return self.output_mean + self.output_scale * outputs

        return outputs_of

    @cached_property
    def _callback(self) -> Callback:
        def run(features: Float32Array, outputs: Float32Array, _: float) -> None:
            outputs[:] = self.forward(features)
            if not math.isfinite(sum(outputs.tolist())):
                raise InputError(f"{self.code.key}: {self.code.name} gave {outputs}")

        return Callback(run, (len(self.input_mean), len(self.output_mean)))


def build_module(code: OwnCode, n_inputs: int, n_outputs: int, seed: int) -> Any:
    """It gets the two sizes as its first arguments, unless it has no place for them."""
    import torch

    make, positional, named = code.load()
    blamed = f"{code.key}: {code.name}"
    # Layers draw their first weights from the global generator, which is the caller's.
    with blaming(blamed), torch.random.fork_rng(devices=[]), torch.inference_mode(False):
        torch.default_generator.manual_seed(seed)
        if not positional and _takes_sizes(make, named):
            positional = [n_inputs, n_outputs]
        module = make(*positional, **named)
        if not isinstance(module, torch.nn.Module):
            raise TypeError(f"it must make a torch.nn.Module, not {type(module).__name__}")
        with torch.no_grad():  # which also gives lazy layers their weights
            outputs = module.float().eval()(torch.zeros(2, n_inputs))
        if not isinstance(outputs, torch.Tensor) or outputs.shape != (2, n_outputs):
            found = list(outputs.shape) if hasattr(outputs, "shape") else type(outputs).__name__
            raise TypeError(f"it must turn [2, {n_inputs}] into [2, {n_outputs}], not {found}")
    return module.train()


def _takes_sizes(make: Any, named: Mapping[str, Any]) -> bool:
    try:
        inspect.signature(make).bind_partial(0, 0, **named)
    except TypeError:
        return False
    return True
