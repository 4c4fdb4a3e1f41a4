"""The parts of training that a user may replace: the loss, the optimiser and the callbacks."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import lightning
import torch
from torch import Tensor
from torch.optim import Adam, AdamW, Optimizer

from gridmimic.common.errors import InputError
from gridmimic.common.own_code import blaming
from gridmimic.learning.model import Model, Scaling

Loss = Callable[[Tensor, Tensor], Tensor]

ADAM_BETAS = (0.9, 0.99)
LONG_MEMORY_BETAS = (0.9, 0.999)  # or Adam forgets the size of rare slopes between two of them


@dataclass(frozen=True)
class Parts:
    """What `trainer.loss`, `trainer.optimizer` and `trainer.callbacks` name, ready to be made.

    `source_digest` stands for the user's own code among them, and is None if that has no file.
    """

    loss: Callable[[], Loss] = torch.nn.MSELoss
    optimizer: functools.partial[Any] = field(default_factory=lambda: functools.partial(AdamW))
    callbacks: Mapping[str, Callable[[], lightning.Callback]] = field(default_factory=dict)
    source_digest: str | None = ""

    def new_optimizer(
        self,
        model: Model,
        learning_rate: float,
        weight_decay: float,
        betas: tuple[float, float] = ADAM_BETAS,
    ) -> Optimizer:
        """`betas` are for Adam and AdamW, unless the user gave some."""
        kind, given = self.optimizer.func, self.optimizer.keywords
        options: dict[str, Any] = {"lr": learning_rate}
        if weight_decay or "weight_decay" in inspect.signature(kind).parameters:
            options["weight_decay"] = weight_decay
        trained = [each for each in model.parameters() if each.requires_grad]
        if kind not in (Adam, AdamW):
            return self.optimizer(trained, **options)
        # Adam treats each weight alone, and its overhead for each tensor outweighs its arithmetic.
        usual = {"betas": betas, "fused": not given.get("foreach")}
        tensors = [model.flat] if model.has_one_tensor else trained
        return self.optimizer(tensors, **usual | given | options)

    def new_callbacks(self) -> list[lightning.Callback]:
        return [make() for make in self.callbacks.values()]

    def check(self, weight_decay: float, finetune: bool) -> None:
        """Make each part, and try a step on a toy network. No callback's hook is called."""
        model = Model(Scaling.none(2, 3), n_layer=1, n_neurons=2, seed=0)
        with blaming("trainer.loss"):
            make_loss = self.loss()

            def closure() -> Tensor:
                model.zero_grad()
                loss = make_loss(model(torch.ones(4, 2)), torch.zeros(4, 3))
                if not isinstance(loss, Tensor) or loss.dim():
                    raise TypeError("loss(outputs, targets) must return a tensor of one number")
                loss.backward()
                return loss

            closure()
        with blaming("trainer.optimizer"):
            kind = self.optimizer.func
            if isinstance(kind, type) and not issubclass(kind, Optimizer):
                raise TypeError(f"{kind.__name__} is no torch.optim.Optimizer")
            optimizer: Any = self.new_optimizer(model, 1e-3, weight_decay)
            if not isinstance(optimizer, Optimizer):
                raise TypeError(f"{type(optimizer).__name__} is no torch.optim.Optimizer")
            optimizer.step(closure)  # type: ignore[arg-type]
        self._check_callbacks(finetune)

    def _check_callbacks(self, finetune: bool) -> None:
        callbacks = {}
        for name, make in self.callbacks.items():
            with blaming(f"trainer.callbacks.{name}"):
                callbacks[name] = callback = make()
                if not isinstance(callback, lightning.Callback):
                    raise TypeError(f"{type(callback).__name__} is no lightning.Callback")
        if any(not type(each).__module__.startswith("lightning.") for each in callbacks.values()):
            return  # it may log any name
        logged = ["validation_cost", *([] if finetune else ["validation_loss", "train_loss"])]
        for name, callback in callbacks.items():
            monitor, strict = getattr(callback, "monitor", None), getattr(callback, "strict", True)
            if strict and monitor not in (None, "step", "epoch", *logged):
                raise InputError(
                    f"trainer.callbacks.{name}.monitor must be logged in every phase: "
                    f"{' or '.join(logged)}, not {monitor!r}"
                )
