"""Taking the fields of a reading, none of which is trusted. Each fault names its field."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.checks import require_number
from gridmimic.common.errors import InputError
from gridmimic.data.scenarios import SUPPLIED_FORECASTS
from gridmimic.deployment.checks import doubts
from gridmimic.deployment.checks.doubts import Notes
from gridmimic.deployment.moments import Moment
from gridmimic.deployment.site_file import StoredSite
from gridmimic.plant.parameters import Microgrid
from gridmimic.tariffs.clock import offset_seconds

Reading = Mapping[str, Any]

_LARGEST_PRICE = _LARGEST_INPUT = 1e9
# A power this many times the site's size is a faulty meter's, and would spoil weeks of forecasts.
_IMPLAUSIBLE = 10
MOST_PUBLISHED_HOURS = 49  # today and tomorrow, with a clock change
_QUOTED_NUMBER = re.compile(r" *[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)? *", re.ASCII)
_LONGEST_QUOTED_NUMBER = 63


class Measured(NamedTuple):
    """NaN where missing."""

    load_kw: float
    renewable_kw: float
    grid_kw: float


class Reader:
    """What can be read past, but is worth knowing, is added to `notes`."""

    def __init__(self, microgrid: Microgrid, site: StoredSite) -> None:
        self._microgrid, self._site = microgrid, site
        self.step_seconds = round(3600 * microgrid.step_hours)
        battery, tariff = microgrid.battery, site.facts.tariff
        supply_kw = microgrid.grid.max_power_kw + sum(g.max_kw for g in microgrid.generators)
        supply_kw += min(battery.discharge_limit_kw, battery.max_kwh / microgrid.step_hours)
        self.most_kw = _IMPLAUSIBLE * max(supply_kw, site.facts.largest_kw)
        # Only what could be true at all. `checks/` holds that against the other values.
        self.most_load_kw = 1.5 * max(supply_kw, site.facts.largest_kw)
        self.most_grid_kw = 1.2 * microgrid.grid.max_power_kw + 0.02 * supply_kw
        # Nothing else can tell that the present step's load is false.
        self.most_present_kw = 1.5 * site.facts.largest_kw or self.most_load_kw
        self._schedule = None
        if tariff and tariff.kind == "schedule":
            self._schedule = tariff.schedule(self.step_seconds)
        is_island = microgrid.grid.max_power_kw == microgrid.grid.export_limit_kw == 0
        is_spot = tariff is not None and tariff.kind == "spot"
        self.needs_prices = not is_island and (not tariff or is_spot)
        self.most_prices, self.has_published = 0, True  # 0 is any number
        if tariff and is_spot:
            self.has_published = tariff.published_hours != 0
            if tariff.published_at_hour is not None or tariff.published_hours is not None:
                self.most_prices = MOST_PUBLISHED_HOURS * 3600 // self.step_seconds

    def measured(self, reading: Reading, key: str, notes: Notes) -> Measured:
        """Of `last` or `present`. What is no possible number counts as missing."""
        values = {} if reading.get(key) is None else reading[key]
        if not isinstance(values, Mapping):
            values = {"load_kw": math.inf}
        highest_kw, bit = [self.most_present_kw, self.most_kw], doubts.BAD_PRESENT_LOAD
        if key == "last":
            highest_kw, bit = [self.most_load_kw, self.most_kw, self.most_grid_kw], doubts.BAD_LOAD
        powers_kw = [math.nan] * len(Measured._fields)
        for i, (name, most_kw) in enumerate(zip(Measured._fields, highest_kw, strict=False)):
            if (given := values.get(name)) is None:
                if name != "grid_kw":
                    notes.append(f"{key}.{name} is missing")
            elif -self.most_kw <= (kw := number_of(given)) <= most_kw:
                powers_kw[i] = kw
            else:
                notes.doubts |= bit << i
        load_kw, renewable_kw, grid_kw = powers_kw
        # As in training, an inverter's standby counts as load, and a negative load as generation.
        if renewable_kw < 0:
            load_kw, renewable_kw = load_kw - renewable_kw, 0.0
        if load_kw < 0:
            notes.append(f"{key}.load_kw is negative, and counts as renewable power")
            load_kw, renewable_kw = 0.0, renewable_kw - load_kw
        return Measured(load_kw, renewable_kw, grid_kw)

    def soc_kwh(self, reading: Reading) -> float:
        max_kwh = self._microgrid.battery.max_kwh
        return _checked("soc_kwh", reading.get("soc_kwh"), -0.5 * max_kwh, 1.5 * max_kwh)

    def reserve_kwh(self, reading: Reading, notes: Notes) -> float:
        if (given := reading.get("reserve_kwh")) is None or (kwh := number_of(given)) == 0:
            return 0.0
        if self._microgrid.is_protected and 0 < kwh <= self._microgrid.battery.max_kwh:
            return kwh
        notes.doubts |= doubts.BAD_RESERVE
        return 0.0

    def generator_kw(self, reading: Reading) -> list[float] | None:
        generators = self._microgrid.generators
        if reading.get("generator_kw") is None:
            return None if generators else []
        powers_kw = _numbers(reading, "generator_kw", 0, math.inf).tolist()
        if len(powers_kw) != len(generators):
            raise InputError(
                f"generator_kw has {len(powers_kw)} generators, but the site {len(generators)}"
            )
        for index, (kw, generator) in enumerate(zip(powers_kw, generators, strict=True)):
            # From any higher, no step's ramp leads back into its range.
            require_number(f"generator_kw[{index}]", kw, high=generator.max_kw + generator.ramp_kw)
        return powers_kw

    def forecast_kw(self, reading: Reading, key: str) -> Floats | None:
        """The user's own forecast, for a policy that takes one."""
        facts = self._site.facts
        if facts.kind in ("naive", "learned") or any(self._site.blends) or reading.get(key) is None:
            return None
        forecast_kw = _numbers(reading, key, -self.most_kw, self.most_kw)
        if len(forecast_kw) < facts.horizon:
            raise InputError(
                f"{key} has {len(forecast_kw)} steps, but the policy needs {facts.horizon}"
            )
        return forecast_kw[: facts.horizon]

    def known_ahead(self, reading: Reading, notes: Notes) -> dict[str, Floats]:
        """A horizon of each input, with NaN where it has no value. No fault in it is an error."""
        given, inputs = reading.get("known_ahead"), {}
        for name in self._site.input_columns:
            values = given.get(name) if isinstance(given, Mapping) else None
            key, most = f"known_ahead.{name}", _LARGEST_INPUT
            if name in SUPPLIED_FORECASTS:
                most = self.most_kw
                if values is None:
                    key = name.replace("_forecast", "")
                    values = reading.get(key)
            values = values.tolist() if isinstance(values, np.ndarray) else values
            values = values if isinstance(values, list | tuple) else [values]
            numbers = np.array([number_of(each) for each in values[: self._site.facts.horizon]])
            inputs[name] = np.full(self._site.facts.horizon, np.nan)
            inputs[name][: len(numbers)] = np.where(np.abs(numbers) <= most, numbers, np.nan)
            if np.isnan(inputs[name]).all() and "soc_kwh" in reading:
                notes.append(f"{key} has no usable number, so the forecast does without it")
        return inputs

    def prices(self, reading: Reading, moment: Moment, notes: Notes) -> Floats:
        """Buy and sell prices: those in the reading, and from there on the tariff's or forecast."""
        buy, sell = self._published(reading)
        if self.needs_prices and self.has_published and len(buy) == 0:
            raise InputError("buy_price and sell_price are missing")
        if 0 < self.most_prices < len(buy):
            notes.doubts |= doubts.TOO_MANY_PRICES
        if len(sell) < len(buy):
            if self._microgrid.grid.export_limit_kw and not self._schedule:
                notes.append("sell_price is missing, and taken to be the usual one")
            buy = buy[: self._site.prices.width]
            sell = np.minimum(self.usual_prices(moment)[1, : len(buy)], buy)
        return self._extended(np.array([buy, sell]), moment)

    def usual_prices(self, moment: Moment) -> Floats:
        return self._extended(np.empty((2, 0)), moment)

    def tariff_seconds(self, moment: Moment) -> int:
        """What the tariff's clock shows."""
        zone = self._microgrid.timezone
        if zone is None:
            return moment.local_seconds
        return moment.utc_seconds + offset_seconds(moment.utc_seconds, zone)

    def _extended(self, published: Floats, moment: Moment) -> Floats:
        model, tariff = self._site.prices, self._site.facts.tariff
        if self._schedule and tariff:
            steps = np.arange(published.shape[1], model.width)
            rest = self._schedule.prices(self.tariff_seconds(moment) + self.step_seconds * steps)
            return np.hstack([published[:, : model.width], tariff.billed(*rest)])
        first_slot = moment.local_seconds % 86_400 // self.step_seconds
        return model.extend(published[:, None], first_slot)[:, 0]

    def _published(self, reading: Reading) -> tuple[Floats, Floats]:
        tariff = self._site.facts.tariff
        is_market = reading.get("price_per_kwh") is not None and reading.get("buy_price") is None
        keys = ("price_per_kwh", "sell_price_per_kwh") if is_market else ("buy_price", "sell_price")
        buy, sell = (
            np.empty(0)
            if reading.get(key) is None
            else _numbers(reading, key, -_LARGEST_PRICE, _LARGEST_PRICE)
            for key in keys
        )
        if is_market and not (tariff and tariff.kind == "spot"):
            raise InputError("price_per_kwh needs a stored spot tariff; give buy_price instead")
        if len(sell) not in (0, len(buy)):
            raise InputError(f"{keys[1]} has {len(sell)} steps, {keys[0]} {len(buy)}")
        if is_market and tariff:
            buy, sell = tariff.billed(buy, sell if len(sell) else None)
        return buy, sell


def _numbers(reading: Reading, key: str, low: float, high: float) -> Floats:
    values = reading[key]
    values = values.tolist() if isinstance(values, np.ndarray) else values
    if not isinstance(values, list | tuple):
        raise InputError(f"{key} must be a list of numbers, not {values!r}")
    if set(map(type, values)) == {float}:  # the usual case, checked at once
        numbers = np.array(values)
        if low <= numbers.min() and numbers.max() < high:
            return numbers
    checked = [_checked(f"{key}[{i}]", value, low, high) for i, value in enumerate(values)]
    return np.array(checked, dtype=np.float64)


def _checked(name: str, value: Any, low: float, high: float) -> float:
    number = number_of(value)
    require_number(name, value if math.isnan(number) else number, low, high)
    return number


def number_of(value: Any) -> float:
    """A finite number, with or without quotes. NaN for anything else."""
    if isinstance(value, str) and len(value) <= _LONGEST_QUOTED_NUMBER:
        value = float(value) if _QUOTED_NUMBER.fullmatch(value) else None
    is_real = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    return float(value) if is_real and abs(value) < 1e300 else math.nan
