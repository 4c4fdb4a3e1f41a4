"""From two datasets to a site policy: cloning, then fine-tuning on its own bill."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import polars as pl
import torch

from gridmimic.control.features.site_layout import SiteConstants, SiteLayout
from gridmimic.control.site_policy import SitePolicy, site_constants
from gridmimic.learning.dataset import Dataset
from gridmimic.learning.examples import Examples, column, join
from gridmimic.learning.fitting import Fitter
from gridmimic.learning.imitation import Imitation
from gridmimic.learning.model import Model, Scaling
from gridmimic.learning.module import Phase
from gridmimic.learning.recipe import PolicySettings
from gridmimic.learning.site.bill import Bill
from gridmimic.learning.site.tape import Tape, make_tape, read_piece
from gridmimic.learning.site.targets import site_examples


def train_site_policy(
    train: Dataset,
    validation: Dataset,
    policy: PolicySettings,
    seed: int,
    fitter: Fitter,
    map_windows: Callable[..., Iterable[Any]] = map,
) -> SitePolicy:
    task, layout, trainer = train.task, _make_layout(train), fitter.settings
    scaling = Scaling.none(layout.n_features, layout.n_outputs)
    model = Model(scaling, policy.n_layer, policy.n_neurons, seed, policy.activation)
    constants = site_constants(task.microgrid, layout, model.to_network())
    (examples, tape), (held_out, held_out_tape) = (
        read_dataset(train, constants),
        read_dataset(validation, constants),
    )
    start_kwh = float(column(validation.read_shard(0), "state")[0, 0])
    tapes = tape, held_out_tape
    bill = Bill(model, constants, tapes, start_kwh, trainer.augmentation, seed, map_windows)
    loss, batches = fitter.parts.loss(), torch.Generator().manual_seed(seed)
    imitation = Imitation(model, examples, held_out, loss, trainer.batch_size, batches)

    def validate() -> dict[str, float]:
        return imitation.validate() | bill.validate()

    steps, rate = trainer.max_steps, trainer.learning_rate
    fitter.fit(model, Phase("cloning", imitation, validate, steps, rate))
    if task.microgrid.peak is not None:
        bill.find_cap()
    if policy.finetune:
        steps, rate = trainer.finetune_steps, trainer.finetune_learning_rate
        fitter.fit(model, Phase("fine-tuning", bill, bill.validate, steps, rate, keeps_last=True))
    return SitePolicy(task.microgrid, task.safety, task.projection, layout, model.to_network())


def _make_layout(dataset: Dataset) -> SiteLayout:
    microgrid, n_rows, load_kw, price = dataset.task.microgrid, 0, 0.0, 0.0
    for table in dataset.shards():
        prices = column(table, "buy_price")
        n_rows, price = n_rows + table.height, price + float(np.abs(prices[:, 0]).sum())
        load_kw += float(table["true_load_kw"].sum())
    load_kw, price, battery = load_kw / n_rows, price / n_rows, microgrid.battery
    if microgrid.grid.max_power_kw == 0 or price == 0:
        price = min(
            (g.full_load_price(microgrid.step_hours) for g in microgrid.generators), default=0
        )
    return SiteLayout(
        n_generators=microgrid.n_generators,
        horizon=dataset.task.forecast.horizon,
        n_prices=prices.shape[1],
        # A battery that mostly trades dwarfs the load.
        power_scale_kw=max(load_kw, (battery.max_kwh - battery.min_kwh) / 48),
        price_scale=price or 1.0,
    )


def read_dataset(dataset: Dataset, policy: SiteConstants) -> tuple[Examples, Tape]:
    examples, pieces, days = [], [], []
    for table in dataset.shards():
        pieces.append(read_piece(table, policy.layout))
        examples.append(site_examples(policy, table, pieces[-1]))
        days.append(table["time"].cast(pl.Date).to_numpy())
    return join(examples), make_tape(pieces, np.concatenate(days))
