"""Tuning a site's rules on past days, by running them through those days many hundred times."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.rules.site_rules import (
    Market,
    SiteRules,
    counted_peak_kw,
    decide,
    read_market,
)
from gridmimic.data.scenarios import Scenario
from gridmimic.forecasting.forecasts import ForecastSettings, make_forecasts
from gridmimic.plant.parameters import Microgrid, Safety
from gridmimic.plant.records import Exogenous, Generators, PackedSite, State, pack
from gridmimic.plant.step import advance, next_state

Choices = Mapping[str, Sequence[float]]

_MAX_PASSES = 6
_N_CAPS = 40
_LEVELS = np.linspace(0, 1, 21).round(2).tolist()
_SHARES = (np.arange(0, 19, 2) / 24).tolist()


class Tape(NamedTuple):
    """A period as arrays with a row a step. Days count from 0; `month_start` is a day's month's."""

    soc_kwh: float
    truth: Floats
    forecast: Floats
    market: Floats
    day: np.ndarray
    month_start: np.ndarray


class SiteTuner:
    """Chooses rules for the fewest broken limits, and then the lowest bill, over `period`."""

    def __init__(
        self,
        microgrid: Microgrid,
        safety: Safety | None,
        period: Scenario,
        forecast: ForecastSettings,
    ) -> None:
        self._microgrid = microgrid
        self._site, self._generators = pack(microgrid, safety)
        self._tape = _record(self._site, period, forecast)
        self.rank = functools.cache(self._rank)

    def load_following(self, with_cap: bool = False) -> SiteRules:
        """Self-consumption, with generators, if there are any, that give no more than the load."""
        choices = self._generator_choices()
        choices.pop("overload_kw", None)
        if with_cap:
            choices["cap_kw"] = self._caps_kw()
        return _descend(self.rank, SiteRules(margin_kw=self._error_kw), choices)

    def best(self) -> SiteRules:
        """The search moves one setting at a time, so it starts from each way of operating."""
        plain = self.load_following()
        starts = [plain]
        if self._microgrid.grid.max_power_kw > 0:
            night_charge = plain._replace(cheap_share=0.25, charge_level=0.5)
            shaving = night_charge._replace(charge_level=1.0, reserve_level=0.5)
            capped = sorted((shaving._replace(cap_kw=kw) for kw in self._caps_kw()), key=self.rank)
            starts = [night_charge, *capped[:2]]
        if self._microgrid.generators:
            starts.append(plain._replace(start_level=0.1, stop_level=0.5, overload_kw=math.inf))
        choices = self._grid_choices() | self._generator_choices()
        return min(plain, *(_descend(self.rank, each, choices) for each in starts), key=self.rank)

    def _rank(self, rules: SiteRules) -> tuple[int, float]:
        peak, tape = self._microgrid.peak, self._tape
        n_peak_days = peak.n_days if peak else 0
        n_broken, bill, peaks_kw = _run(self._site, self._generators, rules, tape, n_peak_days)
        if peak:
            bill += sum(map(peak.fee, np.split(peaks_kw, np.unique(tape.month_start)[1:])))
        return n_broken, float(f"{bill:.9g}")  # rounding noise must not move a setting

    def _grid_choices(self) -> dict[str, Sequence[float]]:
        grid = self._microgrid.grid
        choices: dict[str, Sequence[float]] = {}
        if grid.max_power_kw > 0:
            choices |= {"charge_level": _LEVELS, "cheap_share": _SHARES, "hold_share": _SHARES}
            choices |= {"reserve_level": _LEVELS, "cap_kw": self._caps_kw()}
            choices |= {"least_buy_price": [-math.inf, 0]}
        if grid.export_limit_kw > 0:
            choices |= {"sell_share": np.divide(_SHARES, 2), "least_sell_price": [-math.inf, 0]}
        return choices

    def _generator_choices(self) -> dict[str, Sequence[float]]:
        if not self._microgrid.generators:
            return {}
        largest_kw = max(generator.max_kw for generator in self._microgrid.generators)
        return {
            "margin_kw": self._error_kw * np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6]),
            "start_level": _LEVELS[:-4],
            "stop_level": _LEVELS,
            "cover": np.linspace(0.3, 1.3, 11),
            "overload_kw": [0, largest_kw / 8, largest_kw / 4, largest_kw / 2, math.inf],
            "payback_hours": [0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 4, 8],
        }

    def _caps_kw(self) -> list[float]:
        """Steps up to the highest load, the tops of the tiers, and no cap."""
        peak = self._microgrid.peak
        if peak is None:
            return [math.inf]
        highest_kw = _net_kw(self._tape.truth).max(initial=0)
        steps_kw = np.linspace(0, highest_kw, _N_CAPS + 1)[1:].tolist()
        return [*sorted([*steps_kw, *(kw for kw, _ in peak.tiers or ())]), math.inf]

    @functools.cached_property
    def _error_kw(self) -> float:
        """The net load is this far above its forecast in one step of twenty."""
        error_kw = float(np.quantile(_net_kw(self._tape.truth - self._tape.forecast), 0.95))
        return max(error_kw, 0.0) if self._microgrid.generators else 0.0


def _descend(
    rank: Callable[[SiteRules], tuple[int, float]], best: SiteRules, choices: Choices
) -> SiteRules:
    for _ in range(_MAX_PASSES):
        before = best
        for name, values in choices.items():
            best = min([best, *(best._replace(**{name: float(v)}) for v in values)], key=rank)
        if best == before:
            break
    return best


def _net_kw(rows: Floats) -> Floats:
    columns = Exogenous(*rows.T)
    return np.subtract(columns.load_kw, columns.renewable_kw)


def _record(packed: PackedSite, period: Scenario, settings: ForecastSettings) -> Tape:
    n_steps, forecasts = period.n_steps, make_forecasts(period, settings)
    # As in `MonthPeaks`, a clock that is set back past midnight begins no day.
    dates = itertools.accumulate((time.date() for time in period.times()[:-1]), max)
    days, day = np.unique(np.array(list(dates), "datetime64[D]"), return_inverse=True)
    months = days.astype("datetime64[M]")
    return Tape(
        period.soc_kwh,
        np.column_stack([getattr(period, name)[:n_steps] for name in Exogenous._fields]),
        np.column_stack([getattr(forecasts, name)[:n_steps, 0] for name in Exogenous._fields]),
        np.array([read_market(packed, row.copy()) for row in forecasts.buy_price[:n_steps]]),
        day,
        np.searchsorted(months, months),
    )


@compiled
def _run(
    packed: PackedSite, generators: Generators, rules: SiteRules, tape: Tape, n_peak_days: int
) -> tuple[int, float, Floats]:
    """The closed loop: its broken steps, its cost without the peak charge, each day's peak."""
    site, n_generators = packed[0], len(generators)
    state = State(tape.soc_kwh, np.zeros(n_generators), np.full(n_generators, np.inf))
    peaks_kw = np.zeros(len(tape.month_start))
    n_broken, cost, counted_kw = 0, 0.0, 0.0
    for step, day in enumerate(tape.day):
        if n_peak_days and step and day != tape.day[step - 1]:
            counted_kw = counted_peak_kw(peaks_kw[tape.month_start[day] : day], n_peak_days)
        paid_kw = max(peaks_kw[day], counted_kw) if n_peak_days else 0.0
        market = Market(tape.market[step, 0], tape.market[step, 1], tape.market[step, 2])
        now = _exogenous(tape.forecast[step])
        setpoint = decide(packed, generators, rules, state, now, market, paid_kw)
        outcome = advance(site, generators, state, setpoint, _exogenous(tape.truth[step]))
        state = next_state(site, state, setpoint, outcome.soc_kwh)
        n_broken, cost = n_broken + (outcome.broken != 0), cost + outcome.cost
        peaks_kw[day] = max(peaks_kw[day], outcome.grid_kw)
    return n_broken, cost, peaks_kw


@compiled
def _exogenous(row: Floats) -> Exogenous:
    return Exogenous(row[0], row[1], row[2], row[3])
