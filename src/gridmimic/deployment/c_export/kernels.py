"""`data/kernels.c` and its header: the checks and all of a policy but its network, from Python.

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
from gridmimic.deployment import live_meter
from gridmimic.deployment.c_export.literals import HEADING
from gridmimic.deployment.c_export.translation.unit import Unit
from gridmimic.deployment.c_export.translation.values import BOOL, DOUBLE, INT, Array, Code
from gridmimic.deployment.checks.actions import supervise, usable_kwh
from gridmimic.deployment.checks.checker import pack_checks
from gridmimic.deployment.checks.clock import site_offset_seconds
from gridmimic.deployment.checks.registers import N_REGISTERS, N_VALUES, start_checks
from gridmimic.deployment.checks.sensors import check_sensors
from gridmimic.deployment.checks.trends import watch_powers, watch_prices
from gridmimic.deployment.moments import packed_zone
from gridmimic.deployment.site_file import StoredSite
from gridmimic.deployment.stored_peaks import peak_kw
from gridmimic.plant.records import (
    N_SETPOINT_NUMBERS,
    Ahead,
    Exogenous,
    State,
    numbers_of,
    packed_contract,
)
from gridmimic.tariffs.meter import load_daily_peaks, move_to, raise_floors
from gridmimic.tariffs.tables import PackedContract


def kernel_sources(policy: Policy, site: StoredSite) -> dict[str, str]:
    constants, layout, unit = policy.constants, policy.layout, Unit()
    number: Any = Code("", DOUBLE)
    integer: Any = Code("", INT)
    n_registers = constants.features.n_registers
    each_generator, meter = _array(layout.n_generators), _array(n_registers)
    powers, prices = _array(layout.horizon), _array(layout.n_prices)
    state = State(number, each_generator, each_generator)
    unit.export(
        load_meter,
        policy=constants,
        meter=_array(n_registers, "double"),
        given=_array(Code("", INT)),
        minute=integer,
    )
    unit.export(
        fill_features,
        policy=constants,
        features=_array(layout.n_features, "float"),
        state=state,
        meter=meter,
        ahead=Ahead(powers, powers, prices, prices),
        hour=number,
        minute=integer,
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
        others=_array(N_SETPOINT_NUMBERS, "double"),
    )
    _export_checks(unit, policy, site)
    if policy.microgrid.contract:
        _export_meter(unit, packed_contract(policy.microgrid))
    heading = HEADING.format("Translated from gridmimic's kernels, for this policy.")
    prototypes = "".join(unit.prototypes)
    return {
        "data/kernels.h": f"{heading}#ifndef GM_KERNELS_H\n#define GM_KERNELS_H\n\n"
        f"#include <stdbool.h>\n\n{prototypes}\n#endif\n",
        "data/kernels.c": f'{heading}#include "kernels.h"\n\n#include "../common/numbers.h"\n'
        + unit.source(),
    }


def _export_checks(unit: Unit, policy: Policy, site: StoredSite) -> None:
    number, integer, layout = Code("", DOUBLE), Code("", INT), policy.layout
    checks, registers = pack_checks(policy.microgrid, site.facts), _array(N_REGISTERS, "double")
    contract, state = checks.contract, {"checks": checks, "registers": registers}
    each_generator, meter = _array(layout.n_generators), _array(contract.n_registers)
    powers, prices = _array(layout.horizon), _array(layout.n_prices)
    unit.export(start_checks, registers=registers)
    unit.export(
        check_sensors,
        **state,
        utc_seconds=number,
        values=_array(N_VALUES, "double"),
        generator_kw=each_generator,
        told=_array(N_SETPOINT_NUMBERS),
        told_kwh=number,
    )
    unit.export(
        watch_powers,
        **state,
        day=integer,
        load_kw=number,
        renewable_kw=number,
        is_history=Code("", BOOL),
    )
    unit.export(watch_prices, **state, buy=prices, sell=prices)
    unit.export(usable_kwh, checks=checks, soc_kwh=number, reserve_kwh=number)
    unit.export(
        supervise,
        **state,
        soc_kwh=number,
        before_kw=each_generator,
        held_hours=each_generator,
        meter=meter,
        load_kw=powers,
        renewable_kw=powers,
        reserve_kwh=number,
        generator_kw=_array(layout.n_generators, "double"),
        numbers=_array(N_SETPOINT_NUMBERS, "double"),
    )
    if zone := packed_zone(site.facts):
        times = dict.fromkeys(("minute", "given_seconds", "next_minute", "latest_seconds"), integer)
        unit.export(site_offset_seconds, zone=zone, **times)
    if len(contract.demand):
        unit.export(
            write_peak, contract=contract, meter=meter, index=integer, kw=_array(3, "double")
        )
    if policy.microgrid.peak:
        days = {"daily_peaks_kw": _array(integer), "minute": integer}
        meter = _array(contract.n_registers, "double")
        unit.export(meter_of_days, contract=contract, meter=meter, **days)


def _export_meter(unit: Unit, contract: PackedContract) -> None:
    number, integer = Code("", DOUBLE), Code("", INT)
    live, registers = (
        _array(size, "double") for size in (live_meter.live_size(contract), contract.n_registers)
    )
    stored = _array(live.shape[0])
    unit.export(live_meter.start_meter, live=live, meter_id=integer)
    unit.export(live_meter.take_over_day, contract=contract, live=live, day=integer, peak_kw=number)
    unit.export(live_meter.keep_prices, live=live, utc_seconds=number, buy=number, sell=number)
    unit.export(
        live_meter.record_step,
        contract=contract,
        live=live,
        utc_seconds=number,
        minute=integer,
        grid_kw=number,
        usual_prices=(number, number),
        is_history=Code("", BOOL),
    )
    where = dict.fromkeys(("minute", "index", "months_ago"), integer)
    unit.export(live_meter.correct_peak, contract=contract, live=live, **where, kw=number)
    unit.export(live_meter.read_registers, contract=contract, live=stored, registers=registers)
    unit.export(write_bill, contract=contract, live=stored, parts=_array(5, "double"))
    demand_kw = _array(len(contract.demand))
    unit.export(
        begin_meter, contract=contract, registers=registers, demand_kw=demand_kw, minute=integer
    )


def _array(length: Any, item_type: str = "const double") -> Any:
    return Array(Code("", f"{item_type} *"), (length,))


def load_meter(policy: PackedPolicy, meter: Floats, given: Floats, minute: int) -> float:
    return feature_set.load_meter(policy.features, meter, given, minute)


def begin_meter(
    contract: PackedContract, registers: Floats, demand_kw: Floats, minute: int
) -> None:
    move_to(contract, registers, minute)
    raise_floors(contract, registers, demand_kw)


def meter_of_days(
    contract: PackedContract, meter: Floats, daily_peaks_kw: Floats, minute: int
) -> None:
    load_daily_peaks(contract, meter, daily_peaks_kw, minute)


def write_peak(contract: PackedContract, meter: Floats, index: int, kw: Floats) -> int:
    """Return how many earlier months the charge keeps."""
    n_earlier = 0
    for charge in contract.demand:
        if charge.index == index:
            kw[0], kw[1], kw[2] = peak_kw(contract, charge, meter)
            n_earlier = charge.stop - charge.earlier
    return n_earlier


def write_bill(contract: PackedContract, live: Floats, parts: Floats) -> None:
    parts[0], parts[1], parts[2], parts[3], parts[4] = live_meter.month_bill(contract, live)


def fill_features(
    policy: PackedPolicy,
    features: Float32Array,
    state: State,
    meter: Floats,
    ahead: Ahead,
    hour: float,
    minute: int,
    month_left: float,
) -> None:
    """Apart from the network's pass, so that the two never need the stack at once."""
    packed, site = policy.features, policy.site[0]
    summary = np.empty(packed.summary_shape, np.float32)
    work = np.empty(2 * len(features), np.float32)
    feature_set.summarise(packed, summary, ahead, hour, minute)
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
    others[0], others[1], others[2], others[3], others[4], others[5] = numbers_of(action)
