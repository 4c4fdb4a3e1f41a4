"""Sufficient conditions for a safe set that is never empty and an expert that always has a plan.

They assume a charge in bounds. For `range` they are the paper's Theorem 1.
"""

import math
from dataclasses import dataclass

from gridmimic.plant.parameters import BandSafety, Microgrid, RangeSafety, Safety

Span = tuple[float, float]


@dataclass(frozen=True)
class Condition:
    """Holds when `needed_kw <= available_kw`. `overrides` is the first remedy, as settings."""

    name: str
    needed_kw: float
    available_kw: float
    remedy: str
    overrides: tuple[str, ...]

    @property
    def holds(self) -> bool:
        return self.needed_kw <= self.available_kw + 1e-9

    def __str__(self) -> str:
        sides = f"{self.needed_kw:.6g} kW {'<=' if self.holds else '>'} {self.available_kw:.6g} kW"
        if self.holds:
            return f"{self.name}: holds ({sides})"
        return f"{self.name}: fails ({sides}); {self.remedy}"


def check_conditions(
    microgrid: Microgrid, safety: Safety, load_kw: Span, renewable_kw: Span
) -> list[Condition]:
    """All conditions, for a profile with these (minimum, maximum) true powers."""
    if isinstance(safety, BandSafety):
        return _band_conditions(microgrid, safety, load_kw, renewable_kw)
    return _range_conditions(microgrid, safety, load_kw, renewable_kw)


def _band_conditions(
    microgrid: Microgrid, safety: BandSafety, load_kw: Span, renewable_kw: Span
) -> list[Condition]:
    hold_kw = _holding_power_kw(microgrid)
    # One error because forecasts stray beyond the true ranges, one as the set's own margin.
    margin_kw = 2 * safety.error_kw
    # What the generators may still have to produce one step after their maximum.
    stuck_kw = sum(
        max(g.max_kw - g.ramp_kw, g.min_kw) for g in microgrid.generators if g.max_kw > g.ramp_kw
    )
    capacity = _capacity_condition(
        microgrid, safety, margin_kw, _narrower_band(_swing_kw(microgrid, safety) / 2)
    )
    exchange_kw = max(
        load_kw[1] - renewable_kw[0] + hold_kw, renewable_kw[1] - load_kw[0] + stuck_kw - hold_kw
    )
    narrower = _narrower_band((microgrid.grid.max_power_kw - exchange_kw) / 2)
    conditions = [capacity, _grid_condition(microgrid, exchange_kw + margin_kw, narrower)]
    if (power_kw := microgrid.battery.max_power_kw) is not None:
        needed_kw = margin_kw + hold_kw
        remedy = _raise("battery.max_power_kw", needed_kw, _narrower_band((power_kw - hold_kw) / 2))
        name = "the battery's power covers twice the forecast error"
        conditions.append(Condition(name, needed_kw, power_kw, *remedy))
    return conditions


def _range_conditions(
    microgrid: Microgrid, safety: RangeSafety, load_kw: Span, renewable_kw: Span
) -> list[Condition]:
    hold_kw = _holding_power_kw(microgrid)
    least_kw, most_kw = safety.disturbance_kw(microgrid.curtailment)
    generation_kw = sum(generator.max_kw for generator in microgrid.generators)
    conditions = [
        _capacity_condition(microgrid, safety, most_kw - least_kw, ", or use safety.kind=band"),
        _grid_condition(microgrid, max(hold_kw - least_kw, most_kw + generation_kw - hold_kw)),
    ]
    if (power_kw := microgrid.battery.max_power_kw) is not None:
        remedy = _set("microgrid.battery.max_power_kw=null", ", or use safety.kind=band")
        name = "the battery's power has no limit"
        conditions.append(Condition(name, math.inf, power_kw, *remedy))
    for key, (low, high) in (("load_kw", load_kw), ("renewable_kw", renewable_kw)):
        bottom, top = getattr(safety, key)
        remedy = _set(f"safety.{key}=[{_down(min(low, bottom))},{_up(max(high, top))}]")
        conditions.append(Condition(f"safety.{key} starts below the data", bottom, low, *remedy))
        conditions.append(Condition(f"safety.{key} ends above the data", high, top, *remedy))
    return conditions


def _capacity_condition(
    microgrid: Microgrid, safety: Safety, spread_kw: float, other_remedy: str
) -> Condition:
    battery, swing_kw = microgrid.battery, _swing_kw(microgrid, safety)
    max_kwh = battery.min_kwh + (battery.max_kwh - battery.min_kwh) * spread_kw / swing_kw
    name = "the battery's capacity covers a step of the disturbance's spread"
    return Condition(name, spread_kw, swing_kw, *_raise("battery.max_kwh", max_kwh, other_remedy))


def _grid_condition(microgrid: Microgrid, needed_kw: float, other_remedy: str = "") -> Condition:
    remedy = _raise("grid.max_power_kw", needed_kw, other_remedy)
    name = "the grid covers the largest import and export"
    return Condition(name, needed_kw, microgrid.grid.max_power_kw, *remedy)


def _swing_kw(microgrid: Microgrid, safety: Safety) -> float:
    """The least width, over all charges, of the true battery powers that the barrier allows."""
    battery = microgrid.battery
    usable_kwh = (1 - safety.alpha) * (battery.max_kwh - battery.min_kwh)
    return battery.discharge_efficiency * usable_kwh / microgrid.step_hours


def _holding_power_kw(microgrid: Microgrid) -> float:
    return microgrid.battery.self_discharge_kw / microgrid.battery.charge_efficiency


def _raise(key: str, size: float, other_remedy: str) -> tuple[str, tuple[str]]:
    return f"raise microgrid.{key} to {_up(size)}{other_remedy}", (f"microgrid.{key}={_up(size)}",)


def _set(override: str, other_remedy: str = "") -> tuple[str, tuple[str]]:
    return f"set {override}{other_remedy}", (override,)


def _narrower_band(error_kw: float) -> str:
    if error_kw <= 0:
        return ""
    return f", or lower safety.load_error_kw + safety.renewable_error_kw to {_down(error_kw)}"


def _up(value: float) -> str:
    """Rounded away from the limit, so that pasting the number satisfies the condition."""
    return f"{math.ceil(value * 100) / 100:.10g}"


def _down(value: float) -> str:
    return f"{math.floor(value * 100) / 100:.10g}"
