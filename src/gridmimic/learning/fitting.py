"""Runs the phases of a training under Lightning, with their history, progress and checkpoints."""

import logging
import re
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, EarlyStopping, ProgressBar
from lightning.pytorch.loggers.logger import DummyLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from tqdm import tqdm

from gridmimic.common import progress
from gridmimic.common.errors import InputError
from gridmimic.common.own_code import reason_of
from gridmimic.learning.checkpoints import Checkpoints
from gridmimic.learning.model import DivergedError, Model
from gridmimic.learning.module import Figures, Phase, PolicyModule, WholeEpochs
from gridmimic.learning.parts import Parts
from gridmimic.learning.recipe import TrainerSettings

__all__ = ["DivergedError", "Fitter", "fitting"]

OnEpoch = Callable[[int, Figures], None]

_SECONDS_BETWEEN_CHECKPOINTS = 1.0


class Fitter:
    """`history` has a row for each epoch. What a checkpoint holds is taken from there."""

    def __init__(
        self,
        settings: TrainerSettings,
        parts: Parts,
        checkpoints: Checkpoints,
        on_epoch: OnEpoch | None,
    ) -> None:
        self.settings, self.parts, self.checkpoints = settings, parts, checkpoints
        self.history: list[Figures] = []
        self.n_phases_done = 0
        self._on_epoch = on_epoch

    def fit(self, model: Model, phase: Phase) -> None:
        """Leave the model at the weights that the phase keeps."""
        name = f"phase-{self.n_phases_done}"
        if done := self.checkpoints.load(f"{name}-done"):
            progress.say(f"{phase.name}: taken from a checkpoint")
            model.flat.copy_(done["weights"])
            phase.objective.load_state_dict(done["objective"])
            self.catch_up(done)
        else:
            with _one_quiet_thread():
                self._run(model, phase, name)
            done = {"weights": model.flat, "objective": phase.objective.state_dict()}
            self.checkpoints.save(f"{name}-done", done | self.state_dict())
        self.n_phases_done += 1

    def record(self, row: Figures) -> None:
        self.history.append(row)
        if self._on_epoch is not None:
            self._on_epoch(len(self.history) - 1, row)

    def state_dict(self) -> dict[str, Any]:
        return {"history": self.history, "torch_random": torch.get_rng_state()}

    def catch_up(self, state: dict[str, Any]) -> None:
        """`on_epoch` hears of the earlier epochs too, so that it misses none."""
        torch.set_rng_state(state["torch_random"])
        for row in state["history"][len(self.history) :]:
            self.record(row)

    def _run(self, model: Model, phase: Phase, name: str) -> None:
        theirs = self.parts.new_callbacks()
        title = None if _has_bar(theirs) or phase.n_steps == 1 else phase.name
        with progress.bar(title, phase.n_steps, "step") as bar:
            arguments = model, phase, self.settings, self.parts
            module = PolicyModule(*arguments) if theirs else WholeEpochs(*arguments, bar.update)
            trainer = self._trainer(phase, theirs, _Journal(self, name, bar))
            try:
                trainer.fit(module, ckpt_path=self.checkpoints.path(name), weights_only=True)
            except MisconfigurationException as error:
                raise InputError(f"trainer.callbacks: {reason_of(error)}") from error
            except SystemExit as end:
                if trainer.received_sigterm:
                    raise SystemExit(143) from None  # Lightning would exit as if all were well
                if isinstance(end.__context__, KeyboardInterrupt):
                    raise KeyboardInterrupt from None  # Lightning turns Ctrl-C into exit(1)
                raise

    def _trainer(self, phase: Phase, theirs: list[Callback], journal: Callback) -> Trainer:
        stopping = _Patience(phase.objective.metrics[1], patience=self.settings.patience)
        return Trainer(
            accelerator="cpu",
            devices=1,
            max_epochs=-(-phase.n_steps // self.settings.steps_per_epoch),
            callbacks=[_KeepWeights(), *theirs, *([] if phase.keeps_last else [stopping]), journal],
            # Or Lightning would take a Slurm job's tasks for its own processes.
            plugins=[LightningEnvironment()],
            # Some callbacks insist on a logger. What they log reaches the history.
            logger=DummyLogger() if theirs else False,
            log_every_n_steps=self.settings.steps_per_epoch,
            reload_dataloaders_every_n_epochs=1,  # the last epoch may be shorter
            num_sanity_val_steps=0,
            enable_progress_bar=_has_bar(theirs),
            enable_model_summary=False,
        )


def _has_bar(callbacks: list[Callback]) -> bool:
    return any(isinstance(callback, ProgressBar) for callback in callbacks)


class _Patience(EarlyStopping):
    """By its own name, since Lightning refuses two of a name and a user may add another."""


class _KeepWeights(Callback):
    """First in line, so that a user's `on_train_end` sees the kept weights and may change them."""

    def on_train_end(self, _: Trainer, module: Any) -> None:
        module.model.flat.copy_(module.kept)


class _Journal(Checkpoint):
    """Last in line: records each epoch, and now and then writes the phase's checkpoint."""

    def __init__(self, fitter: Fitter, name: str, bar: tqdm) -> None:
        self._fitter, self._name, self._bar, self._saved_at = fitter, name, bar, time.monotonic()
        self._before = fitter.history[-1] if fitter.history else {"step": 0, "kept_step": 0}

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any, **__: Any) -> None:
        if pl_module.automatic_optimization:
            self._bar.update()

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        fitter, first = self._fitter, self._before["step"]
        row = {"step": first + module.n_steps_done, **module.figures, "phase": fitter.n_phases_done}
        row["kept_step"] = (
            first + module.kept_step if module.kept_step else self._before["kept_step"]
        )
        for name, value in trainer.callback_metrics.items():
            if value.numel() == 1 and value.isfinite():
                row.setdefault(re.sub(r"[^\w./-]", "_", name), float(value))  # as MLflow allows
        self._bar.set_postfix_str(f"validation cost {row['validation_cost']:.6g}", refresh=False)
        fitter.record(row)
        is_last = trainer.should_stop or module.n_steps_done == module.phase.n_steps
        if not is_last and time.monotonic() - self._saved_at >= _SECONDS_BETWEEN_CHECKPOINTS:
            fitter.checkpoints.write(self._name, trainer.save_checkpoint)
            self._saved_at = time.monotonic()

    def on_save_checkpoint(self, _: Trainer, __: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint |= self._fitter.state_dict() | self._fitter.checkpoints.stamp

    def on_load_checkpoint(self, _: Any, module: Any, checkpoint: dict[str, Any]) -> None:
        done, phase = module.n_steps_done, module.phase
        progress.say(f"{phase.name}: resumed at step {done} of {phase.n_steps}")
        self._bar.update(done)
        self._fitter.catch_up(checkpoint)


@contextmanager
def fitting(
    settings: TrainerSettings,
    parts: Parts,
    seed: int,
    checkpoints: Checkpoints,
    on_epoch: OnEpoch | None,
) -> Iterator[Fitter]:
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)  # for a user's parts; ours have their own
        yield Fitter(settings, parts, checkpoints, on_epoch)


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
