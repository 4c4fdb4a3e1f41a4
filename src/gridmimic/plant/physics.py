"""The plant's rules, one small kernel each. Simulator, projection and expert all call these."""

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.records import GeneratorRecord, Generators, Site, State

# Rounding allowed in a power before it counts as breaking a limit.
TOLERANCE_KW = 1e-6
_TOLERANCE_HOURS = 1e-6  # twelve steps of 1/12 may add up to just under 1


@compiled
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@compiled
def total_power_kw(generator_kw: Floats) -> float:
    total_kw = 0.0
    for i in range(len(generator_kw)):
        total_kw += generator_kw[i]
    return total_kw


@compiled
def net_load_kw(load_kw: float, renewable_kw: float, curtailment: float) -> float:
    """What generators, grid and battery must cover together."""
    return (1.0 - curtailment) * load_kw - renewable_kw


@compiled
def battery_power_kw(
    supply_kw: float, curtailment: float, load_kw: float, renewable_kw: float
) -> float:
    """The power balance: what is left of generators plus grid. Positive when charging."""
    return supply_kw - net_load_kw(load_kw, renewable_kw, curtailment)


@compiled
def grid_range_kw(site: Site) -> tuple[float, float]:
    """From the most that can be sold, which is negative, to the most that can be bought."""
    return 0.0 - site.export_max_kw, site.import_max_kw


@compiled
def charge_change_kwh(site: Site, battery_kw: float) -> float:
    if battery_kw >= 0.0:
        stored_kw = battery_kw * site.charge_efficiency
    else:
        stored_kw = battery_kw / site.discharge_efficiency
    return site.step_hours * (stored_kw - site.self_discharge_kw)


@compiled
def power_for_change_kw(site: Site, change_kwh: float) -> float:
    """The inverse of `charge_change_kwh`."""
    stored_kw = change_kwh / site.step_hours + site.self_discharge_kw
    if stored_kw >= 0.0:
        return stored_kw / site.charge_efficiency
    return stored_kw * site.discharge_efficiency


@compiled
def battery_room_kw(site: Site, soc_kwh: float) -> tuple[float, float]:
    """The powers at which a protected battery stops: its power limits and its charge bounds."""
    to_empty_kw = min(power_for_change_kw(site, site.min_kwh - soc_kwh), 0.0)
    to_full_kw = max(power_for_change_kw(site, site.max_kwh - soc_kwh), 0.0)
    return max(to_empty_kw, -site.discharge_max_kw), min(to_full_kw, site.charge_max_kw)


@compiled
def stored_worth(site: Site, value_per_kwh: float, first_kwh: float, last_kwh: float) -> float:
    """What settling takes off a cost. Energy past a charge bound earns nothing, but is paid for."""
    kept_kwh = clip(last_kwh, min(site.min_kwh, first_kwh), max(site.max_kwh, first_kwh))
    return min(value_per_kwh * (kept_kwh - first_kwh), value_per_kwh * (last_kwh - first_kwh))


@compiled
def running_range_kw(generator: GeneratorRecord, before_kw: float) -> tuple[float, float]:
    """The powers that a generator can be on at. Low is above high if it cannot be on."""
    return (
        max(generator.min_kw, before_kw - generator.ramp_kw),
        min(generator.max_kw, before_kw + generator.ramp_kw),
    )


@compiled
def can_be_off(generator: GeneratorRecord, before_kw: float) -> bool:
    return before_kw <= generator.ramp_kw + TOLERANCE_KW


@compiled
def may_switch(generator: GeneratorRecord, before_kw: float, held_hours: float) -> bool:
    """Whether it has been on for its minimum up time, or off for its minimum down time."""
    needed_hours = generator.min_up_hours if before_kw > 0.0 else generator.min_down_hours
    return held_hours >= needed_hours - _TOLERANCE_HOURS


@compiled
def next_held_hours(site: Site, held_hours: float, before_kw: float, kw: float) -> float:
    return site.step_hours + (held_hours if (kw > 0.0) == (before_kw > 0.0) else 0.0)


@compiled(inline="always")
def allowed_kw(generators: Generators, state: State, i: int) -> tuple[float, float, bool]:
    """Generator i's running range and whether it may be off, by its ramp and its timers."""
    generator, before_kw = generators[i], state.generator_kw[i]
    low_kw, high_kw = running_range_kw(generator, before_kw)
    if len(state.held_hours) == 0 or may_switch(generator, before_kw, state.held_hours[i]):
        return low_kw, high_kw, can_be_off(generator, before_kw)
    return (low_kw, high_kw, False) if before_kw > 0.0 else (low_kw, 0.0, True)


@compiled
def economic_kw(site: Site, generator: GeneratorRecord, price: float) -> float:
    """The most profitable power of a generator that is on: its marginal cost is the price."""
    slope = max(2.0 * generator.fuel_quadratic * site.step_hours, 1e-12)
    return clip((price - generator.fuel_linear) / slope, generator.min_kw, generator.max_kw)


@compiled
def generator_cost(site: Site, generator: GeneratorRecord, before_kw: float, kw: float) -> float:
    if kw <= 0.0:
        return generator.stop_cost if before_kw > 0.0 else 0.0
    kwh = site.step_hours * kw
    fuel = generator.fuel_linear * kwh + generator.fuel_quadratic * kwh * kwh
    start = generator.start_cost if before_kw <= 0.0 else 0.0
    return fuel + generator.running_cost * site.step_hours + start


@compiled
def wear_cost(site: Site, battery_kw: float) -> float:
    return site.wear_cost * site.step_hours * abs(battery_kw)


@compiled
def grid_cost(site: Site, grid_kw: float, buy_price: float, sell_price: float) -> float:
    return site.step_hours * grid_kw * (buy_price if grid_kw >= 0.0 else sell_price)


@compiled
def curtailment_cost(site: Site, curtailed_kw: float) -> float:
    return site.penalty * site.step_hours * curtailed_kw


@compiled(forceinline=True)
def worths_per_kwh(site: Site, buy: float, sell: float) -> tuple[float, float, float, float]:
    """What a stored kWh costs or earns: by buying, by use, by not selling, and by selling."""
    wear, inward, outward = site.wear_cost, site.charge_efficiency, site.discharge_efficiency
    return (
        (buy + wear) / inward,
        (buy - wear) * outward,
        (sell + wear) / inward,
        (sell - wear) * outward,
    )
