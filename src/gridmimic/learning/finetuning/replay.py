"""A policy's rollout through recorded or made-up steps, with all that a gradient needs of it."""

from typing import NamedTuple

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import compiled, specialised
from gridmimic.control.features.blocks import mean_price
from gridmimic.control.packed_policy import PackedPolicy, PolicyRun, new_run
from gridmimic.control.rollout import new_recording, rollout
from gridmimic.plant.episode import Episode
from gridmimic.plant.records import PackedMicrogrid, Site
from gridmimic.plant.state import first_row, view
from gridmimic.tariffs.tables import MONTH


class Replay(NamedTuple):
    """`states` has a row for each step's start, and one for the end."""

    run: PolicyRun
    microgrid: PackedMicrogrid
    episode: Episode
    states: Floats


def replay(
    policy: PackedPolicy,
    microgrid: PackedMicrogrid,
    episode: Episode,
    summaries: Float32Array,
    soc_kwh: float,
    earlier_peak_kw: float = 0.0,
) -> tuple[Replay, int]:
    """Also return how many steps broke a limit. Ratchets recall `earlier_peak_kw` of each month."""
    run, row, n_steps = new_run(policy, summaries), first_row(microgrid, soc_kwh), len(summaries)
    if earlier_peak_kw:
        meter = view(row, len(policy.generators)).meter
        meter[MONTH] = episode.calendar.times[0, MONTH] - 1
        for charge in microgrid.contract.demand:
            meter[charge["earlier"] : charge["stop"]] = earlier_peak_kw
    recording = new_recording(row, len(policy.generators), n_states=n_steps + 1)
    _, n_broken = specialised(rollout, run)(run, microgrid, episode, row, recording, 0, n_steps)
    return Replay(run, microgrid, episode, recording.states), n_broken


@compiled
def value_per_kwh(site: Site, blocks: Float32Array, price_scale: float) -> float:
    """What a stored kWh saves: the prices ahead, or on an island the cheapest generator's."""
    price = mean_price(blocks, price_scale)[0] if site.import_max_kw > 0.0 else price_scale
    return (price - site.wear_cost) * site.discharge_efficiency
