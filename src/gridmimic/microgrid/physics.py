"""The plant's rules, one small kernel each. Simulator, projection and expert all call these."""

from gridmimic.compiled import compiled
from gridmimic.microgrid.records import GeneratorRecord, Site

# Rounding allowed in a power before it counts as breaking a limit.
TOLERANCE_KW = 1e-6


@compiled
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@compiled
def battery_power_kw(
    supply_kw: float, curtailment: float, load_kw: float, renewable_kw: float
) -> float:
    """The battery takes what is left of generators plus grid. Positive when charging."""
    return supply_kw + renewable_kw - (1.0 - curtailment) * load_kw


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
