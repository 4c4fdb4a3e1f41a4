"""`data/kernels.c` and its header: all of a policy but the network, translated from Python.

The functions here are the ones that the hand-written C calls. They are never run in Python.
"""

import math
from typing import Any

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.control.decoders.decoder import add_anchors, decode
from gridmimic.control.features import feature_set
from gridmimic.control.packed_policy import PackedPolicy
from gridmimic.control.policy import Policy
from gridmimic.deployment.c_export.literals import HEADING
from gridmimic.deployment.c_export.translation.unit import Unit
from gridmimic.deployment.c_export.translation.values import DOUBLE, INT, Array, Code
from gridmimic.plant.flows import plant_flows
from gridmimic.plant.records import Ahead, Exogenous, Setpoint, State


def kernel_sources(policy: Policy) -> dict[str, str]:
    constants, layout, unit = policy.constants, policy.layout, Unit()
    number: Any = Code("", DOUBLE)
    n_registers = constants.features.n_registers
    each_generator, meter = _array(layout.n_generators), _array(n_registers)
    powers, prices = _array(layout.horizon), _array(layout.n_prices)
    state = State(number, each_generator, each_generator)
    unit.export(
        load_meter,
        policy=constants,
        meter=_array(n_registers, "double"),
        daily_peaks_kw=_array(Code("", INT)),
    )
    unit.export(
        fill_features,
        policy=constants,
        features=_array(layout.n_features, "float"),
        state=state,
        meter=meter,
        ahead=Ahead(powers, powers, prices, prices),
        hour=number,
        month_left=number,
    )
    unit.export(
        safe_action,
        policy=constants,
        features=_array(layout.n_features, "const float"),
        outputs=_array(policy.network.widths[-1], "float"),
        state=state,
        meter=meter,
        forecast=Exogenous(number, number, number, number),
        generator_kw=_array(layout.n_generators, "double"),
        others=_array(3, "double"),
    )
    unit.export(
        exchange_kw,
        policy=constants,
        soc_kwh=number,
        setpoint=Setpoint(each_generator, number, number, number),
        load_kw=number,
        renewable_kw=number,
    )
    heading = HEADING.format("Translated from gridmimic's kernels, for this policy.")
    prototypes = "".join(unit.prototypes)
    return {
        "data/kernels.h": f"{heading}#ifndef GM_KERNELS_H\n#define GM_KERNELS_H\n\n{prototypes}"
        "\n#endif\n",
        "data/kernels.c": f'{heading}#include "kernels.h"\n\n#include "../common/numbers.h"\n'
        + unit.source(),
    }


def _array(length: Any, item_type: str = "const double") -> Any:
    return Array(Code("", f"{item_type} *"), (length,))


def load_meter(policy: PackedPolicy, meter: Floats, daily_peaks_kw: Floats) -> None:
    feature_set.load_meter(policy.features, meter, daily_peaks_kw)


def fill_features(
    policy: PackedPolicy,
    features: Float32Array,
    state: State,
    meter: Floats,
    ahead: Ahead,
    hour: float,
    month_left: float,
) -> None:
    """Apart from the network's pass, so that the two never need the stack at once."""
    packed, site = policy.features, policy.site[0]
    summary, work = np.empty(packed.summary_shape, np.float32), np.empty(len(features), np.float32)
    feature_set.summarise(packed, summary, ahead, hour)
    feature_set.fill_forecast_features(packed, features, summary, hour, month_left)
    feature_set.fill_state_features(
        packed, features, site, policy.generators, summary, state, meter, math.nan, work
    )


def safe_action(
    policy: PackedPolicy,
    features: Float32Array,
    outputs: Float32Array,
    state: State,
    meter: Floats,
    forecast: Exogenous,
    generator_kw: Floats,
    others: Floats,
) -> None:
    decoder, site, generators = policy.decoder, policy.site[0], policy.generators
    add_anchors(decoder, outputs, features)
    action = decode(decoder, site, generators, outputs, state, meter, forecast, generator_kw)
    others[0], others[1], others[2] = action[1:]


def exchange_kw(
    policy: PackedPolicy, soc_kwh: float, setpoint: Setpoint, load_kw: float, renewable_kw: float
) -> float:
    state = State(soc_kwh, setpoint.generator_kw, setpoint.generator_kw[:0])
    truth = Exogenous(load_kw, renewable_kw, 0.0, 0.0)
    return plant_flows(policy.site[0], state, setpoint, truth).grid_kw
