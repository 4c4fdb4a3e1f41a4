"""From two datasets to a saved policy."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

from gridmimic.errors import InputError
from gridmimic.learning.dagger import label_own_states
from gridmimic.learning.dataset import Dataset
from gridmimic.learning.examples import join, make_examples, make_layout
from gridmimic.learning.finetuning import ClosedLoopCost
from gridmimic.learning.fitting import fit
from gridmimic.learning.imitation import Imitation
from gridmimic.learning.model import Model
from gridmimic.learning.rollout import make_days
from gridmimic.learning.settings import PolicySettings, TrainerSettings
from gridmimic.policy.policy import Policy
from gridmimic.policy.storage import save_policy


def train_policy(
    *,
    train: Dataset,
    validation: Dataset,
    policy: PolicySettings,
    trainer: TrainerSettings,
    seed: int,
    folder: Path,
    on_epoch: Callable[[int, dict[str, float]], None] | None = None,
    n_workers: int | None = 1,
) -> list[dict[str, float]]:
    """Train, save the policy in `folder`, and return each epoch's figures.

    `on_epoch` gets the epoch's number and figures, and may raise to stop the training.
    """
    task = train.task
    policy.check_fits(task.microgrid.n_generators, task.forecast.horizon)
    for dataset in (train, validation):
        if dataset.summary["infeasible_steps"] == dataset.summary["rows"]:
            raise InputError(
                f"the expert has no solution at any step of {dataset.folder}, so there is nothing "
                "to imitate; `gridmimic check` says which condition the microgrid fails"
            )
    history: list[dict[str, float]] = []

    def report(n_steps: int, figures: dict[str, float]) -> None:
        history.append({"step": n_steps + (history[-1]["step"] if history else 0), **figures})
        if on_epoch is not None:
            on_epoch(len(history) - 1, history[-1])

    layout = make_layout(train, policy)
    examples = make_examples(train.shards(), task, layout, policy.label)
    held_out = make_examples(validation.shards(), task, layout, policy.label)
    model = Model(examples, policy.n_layer, policy.n_neurons, seed)
    random = torch.Generator().manual_seed(seed)

    def current_policy() -> Policy:
        return Policy(task.microgrid, task.safety, task.projection, layout, model.to_network())

    for turn in range(policy.dagger_rounds + 1):
        if turn:
            examples = join([examples, label_own_states(current_policy(), train, turn, n_workers)])
            own = label_own_states(current_policy(), validation, turn, n_workers)
            held_out = join([held_out, own])
        imitation = Imitation(model, examples, held_out, trainer.batch_size, random)
        n_steps = -(-trainer.max_steps // (policy.dagger_rounds + 1))
        fit(
            model,
            imitation,
            n_steps,
            trainer.steps_per_epoch,
            trainer.learning_rate,
            trainer.patience,
            report,
        )
    if policy.finetune:
        train_days, validation_days = (
            make_days(d.shards(), task, layout) for d in (train, validation)
        )
        cost = ClosedLoopCost(
            model,
            current_policy,
            imitation,
            train_days,
            validation_days,
            task.mean_buy_price,
            np.random.default_rng(seed),
        )
        fit(
            model,
            cost,
            trainer.finetune_steps,
            trainer.steps_per_epoch,
            trainer.finetune_learning_rate,
            trainer.patience,
            report,
        )
    save_policy(current_policy(), folder)
    return history
