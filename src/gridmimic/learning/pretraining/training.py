"""Pretraining: two rounds of cloning the stochastic expert, and then tuning on the bills."""

import functools
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from gridmimic.common.parallel import thread_map
from gridmimic.common.progress import bar
from gridmimic.control.decoders.levels import CAP, POWERS
from gridmimic.control.features.universal import COLUMNS
from gridmimic.control.network.network import Network
from gridmimic.learning.checkpoints import open_checkpoints
from gridmimic.learning.fitting import Fitter, OnEpoch, fitting
from gridmimic.learning.imitation import Imitation
from gridmimic.learning.labels.targets import Examples
from gridmimic.learning.model import Model, Scaling
from gridmimic.learning.module import Figures, Phase
from gridmimic.learning.parts import LONG_MEMORY_BETAS, Parts
from gridmimic.learning.pretraining.fleet_bill import FleetBill
from gridmimic.learning.pretraining.series import SiteSeries
from gridmimic.learning.pretraining.teaching import label_site
from gridmimic.learning.recipe import PolicySettings, PretrainingSettings, TrainerSettings
from gridmimic.learning.recorded import join

# Of the taught sites and of the steps. The first round's states are the policy's without a network.
_ROUND_SHARES = (0.2, 0.8)
_SITES_PER_VALIDATING_SITE = 30


def pretrain(
    sites: Sequence[SiteSeries],
    *,
    policy: PolicySettings,
    trainer: TrainerSettings,
    settings: PretrainingSettings,
    seed: int,
    parts: Parts,
    n_workers: int | None = 1,
    on_epoch: OnEpoch | None = None,
    checkpoints_root: Path | None = None,
) -> Network:
    inputs = [
        [site.digest() for site in sites],
        policy,
        trainer,
        settings,
        seed,
        parts.source_digest,
    ]
    scaling = Scaling.none(len(COLUMNS), POWERS)
    model = Model(scaling, policy.n_layer, policy.n_neurons, seed, policy.activation)
    with (
        open_checkpoints(checkpoints_root, inputs) as checkpoints,
        fitting(trainer, parts, seed, checkpoints, on_epoch) as fitter,
        thread_map(n_workers) as mapper,
    ):
        bills = FleetBill(model, sites, settings, trainer.costates, seed, mapper)
        _clone(bills, fitter, mapper)
        schedule = trainer.finetune_steps, trainer.finetune_learning_rate
        fitter.fit(
            model, Phase("fine-tuning", bills, bills.validate, *schedule, True, LONG_MEMORY_BETAS)
        )
    return model.to_network()


def _clone(bills: FleetBill, fitter: Fitter, mapper: Callable[..., Iterable[Any]]) -> None:
    model, trainer, labelled = bills.model, fitter.settings, list[Examples]()
    network, random = model.to_network().silenced(), torch.Generator().manual_seed(bills.seed)
    weights, plain_loss = torch.ones(POWERS), fitter.parts.loss()
    weights[CAP] = bills.settings.cap_weight

    def loss(outputs: Tensor, targets: Tensor) -> Tensor:
        return plain_loss(weights * outputs, weights * targets)

    def validate() -> Figures:
        return imitation.validate() | bills.validate()

    for turn, share in enumerate(_ROUND_SHARES):
        label = functools.partial(label_site, bills.sites, network.packed(), bills.seed)
        n_sites = max(round(share * bills.settings.n_taught_sites), 2)
        with bar("the expert's labels", n_sites, "site") as progress:
            for examples in mapper(label, range(len(labelled), len(labelled) + n_sites)):
                labelled.append(examples)
                progress.update()
        held_out = labelled[::_SITES_PER_VALIDATING_SITE]
        train = [each for i, each in enumerate(labelled) if i % _SITES_PER_VALIDATING_SITE]
        imitation = Imitation(model, join(train), join(held_out), loss, trainer.batch_size, random)
        schedule = max(round(share * trainer.max_steps), 1), trainer.learning_rate
        name = f"DAgger round {turn}" if turn else "cloning"
        fitter.fit(model, Phase(name, imitation, validate, *schedule, keeps_last=True))
        network = model.to_network()
