"""From two datasets to a saved policy: cloning, then DAgger and fine-tuning where asked for."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

from gridmimic.errors import InputError
from gridmimic.learning.dagger import label_own_states
from gridmimic.learning.dataset import Dataset
from gridmimic.learning.examples import Examples, join, make_examples, make_layout
from gridmimic.learning.finetuning import ClosedLoopCost
from gridmimic.learning.fitting import Report, Schedule, fit
from gridmimic.learning.imitation import Imitation
from gridmimic.learning.model import Model, Scaling
from gridmimic.learning.recipe import PolicySettings, TrainerSettings
from gridmimic.learning.rollout import Day, make_days, validation_figures
from gridmimic.learning.site.training import train_site_policy
from gridmimic.policy.layout import Layout
from gridmimic.policy.policy import Policy
from gridmimic.policy.storage import save_policy
from gridmimic.simulation.parallel import thread_map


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
        _require_labels(dataset)
    history: list[dict[str, float]] = []

    def record(n_steps: int, figures: dict[str, float]) -> None:
        history.append({"step": n_steps + (history[-1]["step"] if history else 0), **figures})
        if on_epoch is not None:
            on_epoch(len(history) - 1, history[-1])

    if policy.output == "levels":
        with thread_map(n_workers) as mapper:
            trained: Policy = train_site_policy(
                train, validation, policy, trainer, seed, record, mapper
            )
    else:
        trained = _train_on_days(train, validation, policy, trainer, seed, record, n_workers)
    save_policy(trained, folder)
    return history


def _train_on_days(
    train: Dataset,
    validation: Dataset,
    policy: PolicySettings,
    trainer: TrainerSettings,
    seed: int,
    record: Report,
    n_workers: int | None,
) -> Policy:
    task, layout = train.task, make_layout(train, policy)
    examples, days = _read(train, layout, policy.label, with_days=policy.finetune)
    held_out, held_out_days = _read(validation, layout, policy.label, with_days=True)
    scaling = Scaling.of(examples, layout.n_generators)
    model = Model(scaling, policy.n_layer, policy.n_neurons, seed, policy.activation)

    def current_policy() -> Policy:
        return Policy(task.microgrid, task.safety, task.projection, layout, model.to_network())

    def validate() -> dict[str, float]:
        return validation_figures(current_policy(), held_out_days, task.mean_buy_price)

    def report(n_steps: int, figures: dict[str, float]) -> None:
        record(n_steps, figures | validate())

    random = torch.Generator().manual_seed(seed)
    steps_per_round = -(-trainer.max_steps // (policy.dagger_rounds + 1))
    for turn in range(policy.dagger_rounds + 1):
        if turn:
            examples, held_out = (
                join([known, label_own_states(current_policy(), dataset, turn, n_workers)])
                for known, dataset in ((examples, train), (held_out, validation))
            )
        imitation = Imitation(model, examples, held_out, trainer.batch_size, random)
        schedule = Schedule(steps_per_round, trainer.learning_rate, trainer.weight_decay)
        fit(model, imitation, schedule, trainer, report)
    if policy.finetune:
        cost = ClosedLoopCost(
            model,
            current_policy,
            imitation,
            days,
            lambda: validate()["validation_cost"],
            task.mean_buy_price,
            np.random.default_rng(seed),
        )
        schedule = Schedule(
            trainer.finetune_steps, trainer.finetune_learning_rate, trainer.weight_decay
        )
        fit(model, cost, schedule, trainer, report)
    return current_policy()


def _read(
    dataset: Dataset, layout: Layout, label: str, with_days: bool
) -> tuple[Examples, list[Day]]:
    """One shard at a time: its rows take many times the memory of their features."""
    parts, days = [], []
    for table in dataset.shards():
        parts.append(make_examples(table, dataset.task, layout, label))
        if with_days:
            days += make_days(table, dataset.task, layout)
    return join(parts), days


def _require_labels(dataset: Dataset) -> None:
    if dataset.summary["infeasible_steps"] == dataset.summary["rows"]:
        raise InputError(
            f"the expert has no solution at any step of {dataset.folder}, so there is nothing "
            "to imitate; `gridmimic check` says which condition the microgrid fails"
        )
