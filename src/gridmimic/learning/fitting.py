"""Runs one phase of training under Lightning, with early stopping on held-out days."""

import logging
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, Protocol

import lightning
import torch
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch import Tensor

from gridmimic.errors import InputError
from gridmimic.learning.model import Model
from gridmimic.learning.recipe import TrainerSettings

Report = Callable[[int, dict[str, float]], None]

_WARM_UP_SHARE, _DECAY_SHARE = 0.03, 0.7


class DivergedError(InputError):
    """The loss stopped being a finite number."""


class Objective(Protocol):
    """`metrics` names the training and the validation figure in reports."""

    metrics: tuple[str, str]

    def backward(self) -> float:
        """Draw a batch, leave its gradient in the model, and return its loss."""

    def validate(self) -> float: ...


class Schedule(NamedTuple):
    """The learning rate rises to its peak, stays there, and falls to 0 at the last step.

    `keeps_last` is for a validation too noisy to choose an epoch by.
    """

    n_steps: int
    peak: float
    weight_decay: float = 0.0
    keeps_last: bool = False

    def learning_rate(self, step: int) -> float:
        progress = step / (self.n_steps + 1)
        return self.peak * min(progress / _WARM_UP_SHARE, 1.0, (1 - progress) / _DECAY_SHARE)


class _Phase(lightning.LightningModule):
    def __init__(
        self, model: Model, objective: Objective, schedule: Schedule, report: Report
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.model, self._objective, self._report = model, objective, report
        self._schedule, self._step = schedule, 0
        # Adam's overhead is per tensor and outweighs its arithmetic, so all share one buffer.
        self._flat = torch.nn.Parameter(torch.nn.utils.parameters_to_vector(model.parameters()))
        self._tensors = list(model.parameters())
        torch.nn.utils.vector_to_parameters(self._flat.data, self._tensors)
        self._best_score, self._best = objective.validate(), self._flat.detach().clone()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        decay = self._schedule.weight_decay
        return torch.optim.AdamW([self._flat], betas=(0.9, 0.99), weight_decay=decay, fused=True)

    def training_step(self, n_steps: int) -> None:
        """A whole epoch: Lightning's hooks around a step would cost more than the step."""
        optimizer = self.trainer.optimizers[0]
        n_steps = min(n_steps, self._schedule.n_steps - self._step)
        total = 0.0
        for _ in range(n_steps):
            self._step += 1
            optimizer.param_groups[0]["lr"] = self._schedule.learning_rate(self._step)
            total += self._objective.backward()
            self._check(total)
            self._flat.grad = self._take_gradient()
            optimizer.step()
        score = self._objective.validate()
        self._check(score)
        if self._schedule.keeps_last or score < self._best_score:
            self._best_score, self._best = score, self._flat.detach().clone()
        self.log("validation", score, on_epoch=True, batch_size=1)
        figures = dict(zip(self._objective.metrics, (total / n_steps, score), strict=True))
        self._report(n_steps, figures)

    def on_train_end(self) -> None:
        self._flat.data.copy_(self._best)

    def _take_gradient(self) -> Tensor:
        gradient = torch.cat([t.grad.reshape(-1) for t in self._tensors if t.grad is not None])
        for tensor in self._tensors:
            tensor.grad = None
        return gradient

    def _check(self, loss: float) -> None:
        if not math.isfinite(loss):
            raise DivergedError(
                f"training diverged: the loss is {loss} at step {self._step}; "
                "lower the trainer's learning rate"
            )


def fit(
    model: Model,
    objective: Objective,
    schedule: Schedule,
    settings: TrainerSettings,
    report: Report,
) -> None:
    """Leave the model at its best validation score, or its last. `report` follows each epoch."""
    stopping = EarlyStopping("validation", patience=settings.patience)
    with _one_quiet_thread():
        trainer = lightning.Trainer(
            accelerator="cpu",
            devices=1,
            max_epochs=-(-schedule.n_steps // settings.steps_per_epoch),
            callbacks=[] if schedule.keeps_last else [stopping],
            # Or Lightning would take a Slurm job's tasks for its own processes.
            plugins=[LightningEnvironment()],
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        try:
            trainer.fit(_Phase(model, objective, schedule, report), [settings.steps_per_epoch])
        except SystemExit:
            if trainer.interrupted and not trainer.received_sigterm:
                raise KeyboardInterrupt from None  # Lightning turns Ctrl-C into exit(1)
            raise


@contextmanager
def _one_quiet_thread() -> Iterator[None]:
    """One thread is fastest at this size, and gives the same sums on any number of cores."""
    logger = logging.getLogger("lightning.pytorch")
    level, n_threads = logger.level, torch.get_num_threads()
    logger.setLevel(logging.ERROR)
    # oneDNN takes longer to set up a GELU than plain torch takes to compute it.
    had_onednn, torch.backends.mkldnn.enabled = torch.backends.mkldnn.enabled, False  # type: ignore[assignment]
    torch.set_num_threads(1)
    # GELU's tails make denormal gradients, which the processor handles very slowly.
    torch.set_flush_denormal(True)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    finally:
        torch.set_flush_denormal(False)
        torch.backends.mkldnn.enabled = had_onednn
        torch.set_num_threads(n_threads)
        logger.setLevel(level)
