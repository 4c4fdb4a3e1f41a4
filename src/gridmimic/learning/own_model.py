"""A user's own network, for training."""

import numpy as np
import torch
from torch import Tensor, nn

from gridmimic.common.errors import InputError
from gridmimic.common.own_code import OwnCode, blaming
from gridmimic.control.network.own import OwnNetwork, build_module
from gridmimic.learning.model import Model, Scaling


class OwnModel(Model):
    """A gain and a bias for each output follow the module, since training sets some by itself."""

    has_one_tensor = False  # `flat` has the module's buffers too, which no optimiser may move

    def __init__(self, scaling: Scaling, code: OwnCode, module: nn.Module) -> None:
        nn.Module.__init__(self)
        self._take(scaling)
        self.code, self.module = code, module
        if not any(each.requires_grad for each in module.parameters()):
            raise InputError(f"{code.key}: {code.name} has no weights to train")
        n_outputs = len(self.output_mean)
        self.gain = nn.Parameter(torch.ones(n_outputs))
        self.bias = nn.Parameter(torch.zeros(n_outputs))
        self.layers = [(self.gain, self.bias)]
        self._flatten([*self.parameters(), *filter(Tensor.is_floating_point, self.buffers())])

    @classmethod
    def new(cls, scaling: Scaling, code: OwnCode, seed: int) -> "OwnModel":
        sizes = len(scaling.input_mean), len(scaling.output_mean)
        return cls(scaling, code, build_module(code, *sizes, seed))

    @classmethod
    def resumed(cls, network: OwnNetwork, code: OwnCode) -> "OwnModel":
        """Of a site's policy, whose features and outputs need no scaling."""
        scaling = Scaling.none(*network.widths)._replace(output_mean=network.output_mean)
        model = cls(scaling, code, network.new_module())
        model.gain.detach().numpy()[:] = network.output_scale
        return model

    def forward(self, inputs: Tensor) -> Tensor:
        with blaming(f"{self.code.key}: {self.code.name}"):
            return self.module(inputs) * self.gain + self.bias

    def to_network(self) -> OwnNetwork:  # type: ignore[override]
        self._require_finite()
        gain, bias = self.gain.detach().numpy(), self.bias.detach().numpy()
        return OwnNetwork(
            self.input_mean,
            self.input_gain,
            self.output_mean + self.output_scale * bias,
            self.output_scale * gain,
            self.code,
            {name: np.array(each.numpy()) for name, each in self.module.state_dict().items()},
        )
