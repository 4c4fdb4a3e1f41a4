"""From two datasets to a saved policy: cloning or pretrained weights, DAgger, fine-tuning."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from gridmimic.common.errors import InputError
from gridmimic.common.own_code import OwnCode
from gridmimic.common.parallel import thread_map
from gridmimic.control.network.own import OwnNetwork
from gridmimic.control.policy import Policy
from gridmimic.control.pretrained.weights import load_pretrained, path_of
from gridmimic.control.storage import save_policy
from gridmimic.learning.checkpoints import Checkpoints, open_checkpoints
from gridmimic.learning.dagger import label_own_states
from gridmimic.learning.dataset import Dataset
from gridmimic.learning.examples import read_dataset
from gridmimic.learning.extra_features import fit_extra_features
from gridmimic.learning.finetuning.bill import SiteBill, UniversalBill, WindowBill
from gridmimic.learning.finetuning.daily_cost import DailyCost
from gridmimic.learning.fitting import Fitter, OnEpoch, fitting
from gridmimic.learning.imitation import Imitation
from gridmimic.learning.labels.targets import Examples
from gridmimic.learning.layouts import make_layout
from gridmimic.learning.model import Model, Scaling
from gridmimic.learning.module import Figures, Phase
from gridmimic.learning.own_model import OwnModel
from gridmimic.learning.parts import Parts
from gridmimic.learning.recipe import PolicySettings, TrainerSettings
from gridmimic.learning.recorded import join

# By decoder: what measures a policy's cost in closed loop, and its gradient.
_CLOSED_LOOPS: dict[str, type[DailyCost | WindowBill]] = {
    "action": DailyCost,
    "battery": DailyCost,
    "levels": SiteBill,
    "caps": SiteBill,
    "universal": UniversalBill,
}


def train_policy(
    *,
    train: Dataset,
    validation: Dataset,
    policy: PolicySettings,
    trainer: TrainerSettings,
    seed: int,
    folder: Path,
    on_epoch: OnEpoch | None = None,
    n_workers: int | None = 1,
    parts: Parts | None = None,
    checkpoints_root: Path | None = None,
    start: Policy | None = None,
) -> list[Figures]:
    """Train, save the policy in `folder`, and return each epoch's figures.

    `on_epoch` gets the epoch's number and figures, and may raise to stop the training.
    `parts` is what the trainer's `_target_`s name, and is needed unless those are the defaults.
    `start` is a policy to fine-tune, which `can_start_from` allows.
    """
    task = train.task
    policy.check_fits(task.microgrid.n_generators, task.forecast.horizon)
    for dataset in (train, validation):
        _require_labels(dataset)
    if parts is None and not trainer.has_default_targets:
        raise ValueError("this trainer's loss, optimiser or callbacks must be given as `parts`")
    parts = parts or Parts()
    inputs = [train.digest, validation.digest, policy, trainer, seed, parts.source_digest]
    if policy.pretrained:
        inputs.append(hashlib.sha256(path_of(policy.pretrained).read_bytes()).hexdigest())
    if start:
        weights = b"".join(each.tobytes() for each in start.network.arrays().values())
        inputs.append(hashlib.sha256(weights).hexdigest())
    root = None if parts.source_digest is None else checkpoints_root
    with (
        open_checkpoints(root, inputs) as checkpoints,
        fitting(trainer, parts, seed, checkpoints, on_epoch) as fitter,
        thread_map(1 if policy.targets() else n_workers) as mapper,  # Python runs one at a time
    ):
        trained = _train(train, validation, policy, seed, fitter, n_workers, mapper, start)
        save_policy(trained, folder)
    return fitter.history


def _train(
    train: Dataset,
    validation: Dataset,
    policy: PolicySettings,
    seed: int,
    fitter: Fitter,
    n_workers: int | None,
    mapper: Callable[..., Iterable[Any]],
    start: Policy | None,
) -> Policy:
    task, layout, trainer = train.task, make_layout(train, policy, start), fitter.settings
    codes = {key: OwnCode.as_it_is_now(key, each) for key, each in policy.targets().items()}
    extra = None
    if code := codes.get("policy.extra_features"):
        kept = start and start.extra
        extra = replace(kept, code=code) if kept else fit_extra_features(code, train, layout)
    examples, steps = read_dataset(train, layout, policy.label, extra)
    held_out, held_out_steps = read_dataset(validation, layout, policy.label, extra)
    n_features = layout.n_features + len(extra.columns if extra else ())
    first = start.network if start else None
    if policy.pretrained and not start:
        first = load_pretrained(policy.pretrained).network

    model: Model
    if isinstance(first, OwnNetwork):
        model = OwnModel.resumed(first, codes["policy.network"])
    elif first:
        model = Model.of(first.with_inputs(n_features))
    else:
        scaling = Scaling.none(n_features, layout.n_outputs)
        if not layout.is_standardised:
            scaling = Scaling.of(examples, layout.n_generators)
        if policy.network:
            model = OwnModel.new(scaling, codes["policy.network"], seed)
        else:
            model = Model(scaling, policy.n_layer, policy.n_neurons, seed, policy.activation)

    def current_policy() -> Policy:
        site = task.microgrid, task.safety, task.projection
        return Policy(*site, layout, model.to_network(), extra=extra)

    closed_loop = _CLOSED_LOOPS[layout.decoder.name](
        model, current_policy(), steps, held_out_steps, trainer, task.mean_buy_price, seed, mapper
    )

    imitation: Any = None

    def validate() -> Figures:
        return imitation.validate() | closed_loop.validate()

    loss, random = fitter.parts.loss(), torch.Generator().manual_seed(seed)
    steps_per_round = -(-trainer.max_steps // (policy.dagger_rounds + 1))
    for turn in range(0 if first else policy.dagger_rounds + 1):
        if turn:
            examples, held_out = (
                join([known, _labels(current_policy(), part, turn, fitter.checkpoints, n_workers)])
                for known, part in ((examples, train), (held_out, validation))
            )
        imitation = Imitation(model, examples, held_out, loss, trainer.batch_size, random)
        name = f"DAgger round {turn}" if turn else "cloning"
        fitter.fit(model, Phase(name, imitation, validate, steps_per_round, trainer.learning_rate))
    closed_loop.after_cloning(imitation, policy.finetune)
    if policy.finetune:
        schedule = trainer.finetune_steps, trainer.finetune_learning_rate
        phase = Phase("fine-tuning", closed_loop, closed_loop.validate, *schedule)
        fitter.fit(model, closed_loop.adapted(phase))
    return current_policy()


def _labels(
    policy: Policy, dataset: Dataset, turn: int, checkpoints: Checkpoints, n_workers: int | None
) -> Examples:
    """A round's new examples. Each costs a solve, so they are checkpointed too."""
    name = f"labels-{turn}-{dataset.digest}"
    if stored := checkpoints.load(name):
        return Examples(*(tensor.numpy() for tensor in stored["examples"]))
    examples = label_own_states(policy, dataset, turn, 1 if policy.own_code else n_workers)
    checkpoints.save(name, {"examples": list(map(torch.from_numpy, examples))})
    return examples


def _require_labels(dataset: Dataset) -> None:
    if dataset.summary["infeasible_steps"] == dataset.summary["rows"]:
        raise InputError(
            f"the expert has no solution at any step of {dataset.folder}, so there is nothing "
            "to imitate; `gridmimic check` says which condition the microgrid fails"
        )
