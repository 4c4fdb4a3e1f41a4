"""The decoder `caps`, version 1: the outputs of `levels`, and a cap for each demand charge.

A charge's cap is the highest of three. Its `cap` corrects the lowest that a full battery could hold
in its windows, and the common `cap` moves all of those at once. Once the battery is too low to hold
a cap, it is better raised in time than broken: `give_way` corrects the cap that the present charge
can sustain. `floor` is a plain height, for days whose forecast says little of the month.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.control.decoders.decoder import Decoder
from gridmimic.control.decoders.levels import CAP, LEVELS_DECODER, add_levels, follow_levels
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.projection import project
from gridmimic.plant.records import Exogenous, Generators, Setpoint, Site, State, packed_contract
from gridmimic.tariffs import demand
from gridmimic.tariffs.tables import PackedContract

_PER_CHARGE = ("cap", "give_way", "floor")
OWN_CAP, GIVE_WAY, FLOOR, OUTPUTS_PER_CHARGE = range(len(_PER_CHARGE) + 1)


class CapsDecoder(NamedTuple):
    """`anchors` has a row for each charge, with the places of the two features that it corrects."""

    contract: PackedContract
    power_scale_kw: float
    price_scale: float  # with which fine-tuning values what is left in the battery
    first_level_feature: int
    first_cap: int
    anchors: Any

    def add_anchors(self, outputs: Float32Array, features: Float32Array) -> None:
        add_levels(outputs, features, self.first_level_feature)
        for j in range(len(self.anchors)):
            at = self.first_cap + OUTPUTS_PER_CHARGE * j
            outputs[at + OWN_CAP] += outputs[CAP] + features[self.anchors[j, 0]]
            outputs[at + GIVE_WAY] += features[self.anchors[j, 1]]

    def decode(
        self,
        site: Site,
        generators: Generators,
        outputs: Float32Array,
        state: State,
        meter: Floats,
        forecast: Exogenous,
        generator_kw: Floats,
    ) -> Setpoint:
        scale_kw = self.power_scale_kw
        most_kw = _cap_kw(self.contract, meter, outputs[self.first_cap :], scale_kw)
        wanted = follow_levels(
            site, generators, outputs, state, forecast, scale_kw, most_kw, True, generator_kw
        )
        return project(site, generators, False, state, forecast, wanted)


def _columns(layout: Any) -> list[str]:
    charges = range(layout.n_demand_charges)
    own = (f"demand_{j}_{name}" for j in charges for name in _PER_CHARGE)
    return [*LEVELS_DECODER.columns(layout), *own]


def _pack(microgrid: Microgrid, layout: Any, _: str) -> CapsDecoder:
    anchors = [
        [layout.columns.index(f"demand_{j}_{name}") for name in ("least_cap", "sustained_cap")]
        for j in range(layout.n_demand_charges)
    ]
    return CapsDecoder(
        packed_contract(microgrid),
        float(layout.power_scale_kw),
        float(layout.price_scale),
        layout.columns.index("level_0"),
        len(LEVELS_DECODER.columns(layout)),
        np.array(anchors, np.int64).reshape(-1, 2),
    )


CAPS_DECODER = Decoder("caps", 1, _columns, _pack)


@compiled(**NO_REFCOUNT)
def _cap_kw(contract: PackedContract, meter: Floats, caps: Float32Array, scale_kw: float) -> float:
    most_kw = math.inf
    for charge in contract.demand:
        if demand.is_charged_now(charge, meter):
            at = OUTPUTS_PER_CHARGE * charge.index
            aim = max(caps[at + OWN_CAP], caps[at + GIVE_WAY], caps[at + FLOOR])
            kw = demand.cap_kw(contract, charge, meter, aim * scale_kw)
            most_kw = min(most_kw, demand.step_cap_kw(contract, charge, meter, kw))
    return most_kw
