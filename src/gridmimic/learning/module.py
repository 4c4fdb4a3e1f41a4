"""The LightningModule of one phase of training: cloning, a round of DAgger, or fine-tuning."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import lightning
from torch import Tensor
from torch.optim.lr_scheduler import LambdaLR

from gridmimic.learning.model import DivergedError, Model
from gridmimic.learning.parts import ADAM_BETAS, Parts
from gridmimic.learning.recipe import TrainerSettings

Figures = dict[str, float]

_WARM_UP_SHARE, _DECAY_SHARE = 0.03, 0.7


class Objective(Protocol):
    """What a phase lowers. `metrics` names its figure in training and in validation."""

    @property
    def metrics(self) -> tuple[str, str]: ...

    def draw(self) -> Any:
        """A batch. It may come from running the policy as it is now."""

    def loss(self, batch: Any) -> tuple[Tensor, float]:
        """What to take the gradient of, and the figure to report."""

    def state_dict(self) -> dict[str, Any]:
        """Where its random draws have got to."""

    def load_state_dict(self, state: dict[str, Any]) -> None: ...


@dataclass(frozen=True)
class Phase:
    """`keeps_last` is for a validation too noisy to choose an epoch by."""

    name: str
    objective: Objective
    validate: Callable[[], Figures]
    n_steps: int
    learning_rate: float
    keeps_last: bool = False
    adam_betas: tuple[float, float] = ADAM_BETAS

    def __deepcopy__(self, _: Any) -> "Phase":
        return self  # callbacks that average weights copy the module, but need none of the data

    def rate_factor(self, n_steps_done: int) -> float:
        """The learning rate rises to its peak, stays there, and falls to 0 at the last step."""
        progress = (n_steps_done + 1) / (self.n_steps + 1)
        return min(progress / _WARM_UP_SHARE, 1.0, (1 - progress) / _DECAY_SHARE)


@dataclass(frozen=True)
class _Batches:
    """Each is drawn when it is needed, and no sooner. Lightning would fetch ahead without `len`."""

    phase: Phase
    count: int

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Any]:
        return (self.phase.objective.draw() for _ in range(self.count))


class PolicyModule(lightning.LightningModule):
    """`kept` has the weights of the best validation so far, which came after `kept_step` steps."""

    def __init__(self, model: Model, phase: Phase, settings: TrainerSettings, parts: Parts) -> None:
        super().__init__()
        self.model, self.phase, self.settings, self._parts = model, phase, settings, parts
        self.n_steps_done = 0
        self.figures: Figures = {}  # of the last epoch
        self.kept, self.kept_step = model.flat.clone(), 0
        self._kept_score = math.inf
        self._figure, self._total, self._epoch_start = 0.0, 0.0, 0
        if not phase.keeps_last:
            self._kept_score = phase.validate()[phase.objective.metrics[1]]

    def forward(self, inputs: Tensor) -> Tensor:
        return self.model(inputs)

    def configure_optimizers(self) -> Any:
        rate, decay = self.phase.learning_rate, self.settings.weight_decay
        optimizer = self._parts.new_optimizer(self.model, rate, decay, self.phase.adam_betas)
        scheduler = LambdaLR(optimizer, self.phase.rate_factor)
        return [optimizer], [{"scheduler": scheduler, "interval": "step"}]

    def train_dataloader(self) -> Any:
        n_left = self.phase.n_steps - self.n_steps_done
        return _Batches(self.phase, min(self.settings.steps_per_epoch, n_left))

    def val_dataloader(self) -> Any:
        return range(1)  # all the validation days at once

    def training_step(self, batch: Any) -> Tensor | None:
        loss, self._figure = self.phase.objective.loss(batch)
        name = self.phase.objective.metrics[0]
        self.log(name, self._figure, on_step=False, on_epoch=True, batch_size=1)
        return loss

    def optimizer_zero_grad(self, *_: Any, **__: Any) -> None:
        self.model.zero_grad()

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self._count_step()

    def validation_step(self, _: int) -> None:
        train_name, score_name = self.phase.objective.metrics
        figures = self.phase.validate()
        self._require_finite(figures[score_name])
        self.log_dict({name: float(value) for name, value in figures.items()}, batch_size=1)
        if self.phase.keeps_last or figures[score_name] < self._kept_score:
            self._kept_score = figures[score_name]
            self.kept, self.kept_step = self.model.flat.clone(), self.n_steps_done
        self.figures = {train_name: self._total / (self.n_steps_done - self._epoch_start)} | figures
        self._total, self._epoch_start = 0.0, self.n_steps_done

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["objective"] = self.phase.objective.state_dict()
        checkpoint["progress"] = self.n_steps_done, self.kept, self.kept_step, self._kept_score

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.phase.objective.load_state_dict(checkpoint["objective"])
        self.n_steps_done, self.kept, self.kept_step, self._kept_score = checkpoint["progress"]
        self._epoch_start = self.n_steps_done

    def _count_step(self) -> None:
        self.n_steps_done += 1
        self._total += self._figure
        self._require_finite(self._total)

    def _require_finite(self, loss: float) -> None:
        if not math.isfinite(loss):
            raise DivergedError(f"the loss is {loss} at step {self.n_steps_done}")


class WholeEpochs(PolicyModule):
    """The same steps, an epoch of them to each of Lightning's batches, and `on_step` after each.

    Lightning's hooks around a step cost as much as the step, and only a user's callbacks need them.
    """

    def __init__(
        self,
        model: Model,
        phase: Phase,
        settings: TrainerSettings,
        parts: Parts,
        on_step: Callable[[], object],
    ) -> None:
        super().__init__(model, phase, settings, parts)
        self.automatic_optimization = False
        self._on_step = on_step

    def train_dataloader(self) -> Any:
        return range(1)

    def training_step(self, _: Any) -> None:
        optimizer: Any = self.trainer.optimizers[0]
        scheduler: Any = self.lr_schedulers()

        def closure() -> Tensor:
            loss, self._figure = self.phase.objective.loss(batch)
            self.model.zero_grad()
            loss.backward()
            return loss

        for batch in super().train_dataloader():  # noqa: B007
            optimizer.step(closure)
            scheduler.step()
            self._count_step()
            self._on_step()

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        """Its steps are counted already."""
