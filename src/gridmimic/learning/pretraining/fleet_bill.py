"""The objective of pretraining: the bills of made-up sites, each against what it could save."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch

from gridmimic.common.arrays import Float32Array
from gridmimic.control.network.network import Packed
from gridmimic.control.packed_policy import PackedPolicy, summaries_of
from gridmimic.learning.finetuning.costates import costate_slopes, draw_nudges
from gridmimic.learning.finetuning.objective import Slopes
from gridmimic.learning.finetuning.replay import Replay, replay
from gridmimic.learning.finetuning.stakes import limited_slopes, stake_of
from gridmimic.learning.model import Model
from gridmimic.learning.pretraining.made_up import MadeUpSite, draw_site
from gridmimic.learning.pretraining.series import SiteSeries
from gridmimic.learning.recipe import CostateSettings, PretrainingSettings
from gridmimic.plant.episode import Episode
from gridmimic.plant.records import PackedMicrogrid, pack_microgrid
from gridmimic.plant.state import PAID

TRAINING, VALIDATING, TEACHING, NUDGING = range(4)  # streams of random numbers
_BATCHES_IN_POOL = 8


class ReadySite(NamedTuple):
    """`parts` are a packed policy's, but for its network. `stake` is about the most to be saved."""

    parts: tuple[Any, ...]
    microgrid: PackedMicrogrid
    episode: Episode
    summaries: Float32Array
    stake: float

    def run(self, network: Packed, share: float) -> Replay:
        """From that share of the battery's range."""
        soc_kwh = share * self.microgrid.site[0]["max_kwh"]
        policy = PackedPolicy._make([*self.parts, *network, 0, 0])  # with no user's code
        return replay(policy, self.microgrid, self.episode, self.summaries, soc_kwh)[0]


def pack_site(site: MadeUpSite) -> ReadySite:
    layout, microgrid = site.layout, pack_microgrid(site.microgrid)
    features = layout.pack(site.microgrid)
    parts = (*microgrid[:2], features, layout.decoder.pack(site.microgrid, layout, "grid_first"))
    summaries = summaries_of(features, site.ahead, site.episode.calendar)
    stake = stake_of(site.microgrid, site.episode.truth, layout.price_scale)
    return ReadySite(parts, microgrid, site.episode, summaries, stake)


@dataclass(eq=False)
class FleetBill:
    """Drawing a site takes as long as running it. So batches come from a pool, slowly renewed.

    Its figures are bills, less those of the policy without its network, as shares of the stakes.
    """

    metrics: ClassVar[tuple[str, str]] = ("train_cost", "validation_cost")

    model: Model
    sites: Sequence[SiteSeries]
    settings: PretrainingSettings
    costates: CostateSettings
    seed: int
    map_runs: Callable[..., Iterable[Any]] = map
    _n_batches: int = 0
    _pool: dict[int, tuple[ReadySite, float]] = field(default_factory=dict)

    def draw(self) -> Slopes:
        n_sites, n_new = self.settings.sites_per_batch, self.settings.new_sites_per_batch
        random = np.random.default_rng([self.seed, NUDGING, self._n_batches])
        pooled = range(
            n_new * self._n_batches, n_new * self._n_batches + _BATCHES_IN_POOL * n_sites
        )
        missing = [index for index in pooled if index not in self._pool]
        made = self.map_runs(functools.partial(self._site, TRAINING), missing)
        self._pool = {i: self._pool[i] for i in pooled if i in self._pool} | dict(
            zip(missing, made, strict=True)
        )
        self._n_batches += 1
        tried = self.map_runs(
            functools.partial(self._try, self.model.to_network().packed()),
            [self._pool[index] for index in random.choice(pooled, n_sites, replace=False)],
            random.spawn(n_sites),
        )
        costs, features, slopes = zip(*tried, strict=True)
        tensors = (torch.from_numpy(np.concatenate(each)) for each in (features, slopes))
        return Slopes(next(tensors), next(tensors) / n_sites, float(np.mean(costs)))

    def loss(self, batch: Slopes) -> tuple[torch.Tensor, float]:
        return batch.surrogate_loss(self.model), batch.cost

    def validate(self) -> dict[str, float]:
        network = self.model.to_network().packed()

        def cost(site: tuple[ReadySite, float]) -> float:
            return (site[0].run(network, 0.5).states[-1, PAID] - site[1]) / site[0].stake

        return {"validation_cost": float(np.mean(list(self.map_runs(cost, self._validation))))}

    def state_dict(self) -> dict[str, Any]:
        return {"n_batches": self._n_batches}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._n_batches = state["n_batches"]

    @functools.cached_property
    def _validation(self) -> list[tuple[ReadySite, float]]:
        indices = range(self.settings.n_validation_sites)
        return list(self.map_runs(functools.partial(self._site, VALIDATING), indices))

    @functools.cached_property
    def _no_network(self) -> Packed:
        return self.model.to_network().silenced().packed()

    def _site(self, stream: int, index: int) -> tuple[ReadySite, float]:
        """With its bill without the network."""
        site = pack_site(draw_site(np.random.default_rng([self.seed, stream, index]), self.sites))
        return site, site.run(self._no_network, 0.5).states[-1, PAID]

    def _try(
        self, network: Packed, drawn: tuple[ReadySite, float], random: np.random.Generator
    ) -> tuple[float, Float32Array, Float32Array]:
        site, plain_bill = drawn
        done = site.run(network, random.random())
        slopes = costate_slopes(done, draw_nudges(done, self.costates, random))
        cost = (done.states[-1, PAID] - plain_bill) / site.stake
        has_peak = len(site.microgrid.contract.demand) > 0
        return cost, *limited_slopes(done.run.features, slopes, site.stake, has_peak, self.costates)
