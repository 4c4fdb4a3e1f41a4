"""The objective of cloning: stay close to the teacher's labels."""

import math

import torch
from torch import Tensor

from gridmimic.learning.examples import Examples
from gridmimic.learning.model import Model


class Imitation:
    metrics = ("train_loss", "validation_loss")

    def __init__(
        self,
        model: Model,
        train: Examples,
        validation: Examples,
        batch_size: int,
        random: torch.Generator,
    ) -> None:
        self._model, self._batch_size, self._random = model, batch_size, random
        self._train, self._validation = self._tensors(train), self._tensors(validation)

    def backward(self, n_ignored: int = 0) -> float:
        """The first `n_ignored` outputs are left to another objective."""
        rows = torch.randint(len(self._train[0]), (self._batch_size,), generator=self._random)
        inputs, low, high = (tensor.index_select(0, rows) for tensor in self._train)
        outputs = self._model(inputs)
        errors = _errors(outputs.detach(), low, high)
        if n_ignored:
            errors[:, :n_ignored] = 0
        outputs.backward(errors * (2 / errors.numel()))
        return float(errors.square().mean())

    @torch.no_grad()
    def validate(self) -> float:
        inputs, low, high = self._validation
        return float(_errors(self._model(inputs), low, high).square().mean())

    def _tensors(self, examples: Examples) -> tuple[Tensor, Tensor, Tensor]:
        return (
            self._model.standardise(examples.features),
            self._model.standardise_bound(examples.low, -math.inf),
            self._model.standardise_bound(examples.high, math.inf),
        )


def _errors(outputs: Tensor, low: Tensor, high: Tensor) -> Tensor:
    return outputs - outputs.clamp(low, high)
