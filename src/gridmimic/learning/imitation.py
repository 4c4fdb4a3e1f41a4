"""The objective of cloning: stay close to the teacher's labels."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from gridmimic.learning.labels.targets import Examples
from gridmimic.learning.model import Model
from gridmimic.learning.parts import Loss


class Labelled(NamedTuple):
    """Standardised, with a row for each example. Any output from `low` to `high` is right."""

    inputs: Tensor
    low: Tensor
    high: Tensor


class Imitation:
    metrics = ("train_loss", "validation_loss")

    def __init__(
        self,
        model: Model,
        train: Examples,
        validation: Examples,
        loss: Loss,
        batch_size: int,
        random: torch.Generator,
    ) -> None:
        self._model, self._loss, self._batch_size, self._random = model, loss, batch_size, random
        self._train, self._validation = self._tensors(train), self._tensors(validation)

    def draw(self) -> Labelled:
        rows = torch.randint(len(self._train.inputs), (self._batch_size,), generator=self._random)
        return Labelled(*(tensor.index_select(0, rows) for tensor in self._train))

    def loss(self, batch: Labelled, n_ignored: int = 0) -> tuple[Tensor, float]:
        """The first `n_ignored` outputs are left to another objective."""
        outputs = self._model(batch.inputs)
        targets = outputs.detach().clamp(batch.low, batch.high)  # the nearest that are right
        if n_ignored:
            targets[:, :n_ignored] = outputs.detach()[:, :n_ignored]
        if type(self._loss) is torch.nn.MSELoss:
            # Its gradient then has the layers' own layout, in which their products are quicker.
            outputs, targets = outputs.T, targets.T
        loss = self._loss(outputs, targets)
        return loss, loss.item()

    @torch.no_grad()
    def validate(self) -> dict[str, float]:
        return {"validation_loss": self.loss(self._validation)[1]}

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self._random.get_state()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._random.set_state(state["rows"])

    def _tensors(self, examples: Examples) -> Labelled:
        return Labelled(
            self._model.standardise(examples.features),
            self._model.standardise_bound(examples.low, -math.inf),
            self._model.standardise_bound(examples.high, math.inf),
        )
