"""The checks as Python calls them, for one site."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import bound
from gridmimic.deployment.checks import actions, sensors, trends
from gridmimic.deployment.checks.registers import N_REGISTERS, PackedChecks, Usual, start_checks
from gridmimic.deployment.site_file import SiteFacts
from gridmimic.plant.metering import Metering
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import NO_BAND, pack_microgrid
from gridmimic.plant.signals import Action, Observation

_ANY = np.empty(0)
_LEAST_STUCK_HOURS = 12.0
_DARK_HOURS = (48.0, 72.0)  # without renewable power; snow has lain for longer on some real sites


class Checker:
    """Its kernels lack their first argument, and take floats and flat arrays of floats only."""

    def __init__(self, microgrid: Microgrid, facts: SiteFacts) -> None:
        self._metering, checks = Metering(microgrid), pack_checks(microgrid, facts)
        self._has_band = microgrid.has_band

        def kernel(function: Any, *example: Any) -> Any:
            return bound(function, (checks,), example)

        self.check_sensors = kernel(sensors.check_sensors, _ANY, 0.0, _ANY, _ANY, _ANY, 0.0)
        self.watch_powers = kernel(trends.watch_powers, _ANY, 0, 0.0, 0.0, False)
        self.watch_prices = kernel(trends.watch_prices, _ANY, _ANY, _ANY)
        self._usable_kwh = kernel(actions.usable_kwh, 0.0, 0.0)
        self._supervise = kernel(actions.supervise, _ANY, 0.0, *[_ANY] * 5, 0.0, _ANY, _ANY)

    def act(
        self, policy: Any, registers: Floats, seen: Observation, reserve_kwh: float
    ) -> tuple[Action, int]:
        """The policy's action with the reserve and the margin kept, and the doubts."""
        usable_kwh = self._usable_kwh(seen.soc_kwh, reserve_kwh)
        shown = seen if usable_kwh == seen.soc_kwh else replace(seen, soc_kwh=usable_kwh)
        wanted = policy.act(shown)
        band = wanted.band_fields().values() if self._has_band else NO_BAND
        numbers = np.array([wanted.grid_kw, wanted.curtailment, wanted.limit_kw, *band])
        generator_kw = np.array(wanted.generator_kw, np.float64)
        doubts = self._supervise(
            registers,
            *seen.state,
            self._metering.read(seen),
            seen.load_kw,
            seen.renewable_kw,
            reserve_kwh,
            generator_kw,
            numbers,
        )
        return Action(generator_kw, *numbers[:3].tolist()).with_band(numbers[3:].tolist()), doubts


def new_registers() -> Floats:
    registers = np.empty(N_REGISTERS)
    start_checks(registers)
    return registers


def pack_checks(microgrid: Microgrid, facts: SiteFacts) -> PackedChecks:
    battery = microgrid.battery
    plant = pack_microgrid(replace(microgrid, battery=replace(battery, reserve_kwh=0.0)))
    return PackedChecks(*plant, _usual(microgrid, facts), float(battery.reserve_kwh))


def _usual(microgrid: Microgrid, facts: SiteFacts) -> Usual:
    def steps(hours: float) -> float:
        return float(math.ceil(hours / microgrid.step_hours))

    if (seen := facts.inputs) is None:
        largest_kw = float(
            facts.largest_kw or microgrid.grid.max_power_kw + microgrid.battery.max_kwh
        )
        day, inf = steps(2 * _LEAST_STUCK_HOURS), math.inf
        return Usual(largest_kw / 4, largest_kw, 0.0, inf, inf, day, day, day, inf, inf, inf, inf)
    hours = (seen.same_load_hours, seen.zero_load_hours, seen.same_renewable_hours)
    n_same, n_zero, n_same_renewable = (steps(max(2 * each, _LEAST_STUCK_HOURS)) for each in hours)
    dark_steps = steps(float(np.clip(1.25 * seen.zero_renewable_hours, *_DARK_HOURS)))
    return Usual(
        seen.mean_load_kw,
        seen.most_load_kw,
        *seen.day_load_kw,
        seen.most_day_renewable_kw,
        n_same,
        n_zero,
        n_same_renewable,
        dark_steps if seen.most_day_renewable_kw > 0 else math.inf,
        *seen.buy_price,
        seen.most_sell_price,
    )
