"""Settings applied to their data: the profile, tariff, microgrid and scenarios of one run."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from gridmimic.control.loop import Simulation
from gridmimic.data.importing.reading.zones import parse_zone, zone_text
from gridmimic.data.prices import Tariff, make_tariff
from gridmimic.data.profile import Profile
from gridmimic.data.scenarios import Scenario, make_period, make_scenarios
from gridmimic.data.split import Split, split_days, spread
from gridmimic.expert.stochastic.uncertainty import Uncertainty, fit_uncertainty
from gridmimic.forecasting.forecasts import make_forecasts
from gridmimic.forecasting.outlook import Outlook
from gridmimic.paper.conditions import Condition, check_conditions
from gridmimic.plant.parameters import BandSafety, Microgrid, Safety
from gridmimic.workflow.config.data import FileData
from gridmimic.workflow.config.settings import Settings, with_horizon_for

Part = Literal["train", "validation", "known", "test"]

_DAYS_OF_ERRORS = 60  # for single days, whose steps are often short


@dataclass(frozen=True)
class Deployed:
    """The policy that a retraining must beat. It has a `version` if it is the registry's."""

    name: str
    folder: Path
    last_day: date  # of its training
    version: str | None


@dataclass(frozen=True, eq=False)
class Case:
    """`stored_outlook` has a saved policy's own forecasters, so that none are fitted for it."""

    settings: Settings
    profile: Profile
    tariff: Tariff
    split: Split
    microgrid: Microgrid
    stored_outlook: Outlook | None = None
    deployed: Deployed | None = None
    _periods: dict[Part, Scenario] = field(default_factory=dict, init=False, repr=False)

    @property
    def safety(self) -> Safety:
        return self.settings.site.safety

    @property
    def is_backtest(self) -> bool:
        """Whether the result is the bill of one unbroken period, not the cost of single days."""
        return self.split.test_from is not None

    @property
    def named_zone(self) -> str | None:
        """The site's time zone, if `data.timezone` names it."""
        data = self.settings.data
        given = data.options.timezone if isinstance(data, FileData) else None
        return zone_text(parse_zone(given)) if given else None

    @property
    def last_trained_day(self) -> date:
        """A retrained policy has also learned from the days of the deployed one."""
        return max(self.split.known[-1], self.deployed.last_day if self.deployed else date.min)

    @property
    def start_charges_kwh(self) -> tuple[float, ...]:
        return self.settings.dataset.start_charges_kwh or self.settings.site.start_charges_kwh()

    @cached_property
    def outlook(self) -> Outlook:
        """The forecasters, fitted on first use."""
        forecast = self.settings.forecast
        return self.stored_outlook or Outlook(self.profile, self.tariff, self.split, forecast)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """What the stochastic expert knows of the days that train or validate."""
        days = spread(self.split.known, _DAYS_OF_ERRORS)
        past = self.period("known") if self.is_backtest else self.run_through(days)
        run = Simulation(self.microgrid, past, self.settings.forecast)
        return fit_uncertainty(run.packed, run.episode, run.ahead)

    @property
    def forecast_note(self) -> str:
        """For above a table of results. Empty unless the forecasts are simulated."""
        forecast = self.settings.forecast
        if forecast.kind != "noise":
            return ""
        return (
            f"Forecasts are simulated: the truth plus noise of up to {forecast.load_error_kw:g} kW "
            f"on load and {forecast.renewable_error_kw:g} kW on renewables. "
            "`forecast.kind=learned` makes real ones."
        )

    @property
    def no_test_note(self) -> str:
        if self.split.test:
            return ""
        return (
            f"There is nothing to test: the data has no whole day from {self.split.test_from} on. "
            "These are the validation days."
        )

    def days(self, part: Part) -> tuple[date, ...]:
        return getattr(self.split, part)

    def scenarios(self, part: Part, limit: int | None) -> list[Scenario]:
        """Single days, each from one of the starting charges."""
        days, charges_kwh = self.days(part), self.start_charges_kwh
        return self.outlook.attach_all(
            make_scenarios(self.profile, self.tariff, days, charges_kwh, limit)
        )

    def weeks(self, part: Part, limit: int | None) -> list[Scenario]:
        """A part's days in order, in runs of at most seven that each start half full."""
        weeks: list[list[date]] = []
        for day in self.days(part):
            if not weeks or len(weeks[-1]) == 7 or (day - weeks[-1][-1]).days > 1:
                weeks.append([])
            weeks[-1].append(day)
        return [self.run_through(days) for days in spread(weeks, limit)]

    def period(self, part: Part) -> Scenario:
        """All of a part's days as one run, from half full or the test's own first charge."""
        if part not in self._periods:
            soc_kwh = self.settings.evaluation.start_charge_kwh if part == "test" else None
            self._periods[part] = self.run_through(self.days(part), soc_kwh)
        return self._periods[part]

    def run_through(self, days: Sequence[date], soc_kwh: float | None = None) -> Scenario:
        """These days as one run, from half full unless a charge is given."""
        if soc_kwh is None:
            soc_kwh = (self.microgrid.battery.lowest_kwh + self.microgrid.battery.max_kwh) / 2
        return self.outlook.attach(make_period(self.profile, self.tariff, days, soc_kwh))

    def conditions(self) -> list[Condition]:
        """What the safe set's guarantee needs, on this profile. The protected plant needs none."""
        if self.microgrid.is_protected:
            return []
        load_kw, renewable_kw = (
            (float(series.min()), float(series.max()))
            for series in (self.profile.load_kw, self.profile.renewable_kw)
        )
        conditions = check_conditions(self.microgrid, self.safety, load_kw, renewable_kw)
        if isinstance(self.safety, BandSafety):
            conditions.append(self._band_condition(self.safety))
        return conditions

    def warn_of_tariff(self) -> None:
        for warning in self.settings.terms.warnings_at(round(60 * self.profile.step_hours)):
            print(f"warning: {warning}", file=sys.stderr)
        tariff = self.settings.tariff
        is_on_utc = not (tariff.timezone or self.profile.utc_offset_minutes.any())
        if is_on_utc and tariff.published_at_hour is not None:
            print(
                "warning: the profile is on UTC, and so are tariff.published_at_hour and the "
                "market's day. If the market has another clock, name it in tariff.timezone, or "
                "the backtest sees prices before they are published",
                file=sys.stderr,
            )

    def warn_of_failed_conditions(self) -> None:
        self.warn_of_tariff()
        for condition in self.conditions():
            if not condition.holds:
                print(f"warning: limits are not guaranteed: {condition}", file=sys.stderr)

    def _band_condition(self, band: BandSafety) -> Condition:
        forecast = self.settings.forecast
        if forecast.kind == "noise":
            needed_kw = forecast.load_error_kw + forecast.renewable_error_kw
            wider = (
                f"safety.load_error_kw={forecast.load_error_kw}",
                f"safety.renewable_error_kw={forecast.renewable_error_kw}",
            )
            name, remedy = "the band covers the forecast noise", f"set {' and '.join(wider)}"
            return Condition(name, needed_kw, band.error_kw, remedy, wider)
        period = self.period("validation")
        told, steps = make_forecasts(period, forecast), slice(period.n_steps)
        told_kw = (told.load_kw - told.renewable_kw)[steps, 0]
        worst_kw = float(np.abs(told_kw - (period.load_kw - period.renewable_kw)[steps]).max())
        name, protect = "the band covers the errors on validation days", "microgrid.plant=protected"
        return Condition(name, worst_kw, band.error_kw, f"set {protect}", (protect,))


def load_case(settings: Settings, profile: Profile | None = None) -> Case:
    """Read the data, unless `profile` already holds what `settings.data` describes."""
    profile = profile or settings.data.load(settings.forecast.inputs)
    settings = with_horizon_for(settings, profile.steps_per_day)
    microgrid = settings.site.microgrid(profile.step_hours)
    split = split_days(profile, settings.dataset.split, whole_months=microgrid.is_billed_monthly)
    is_island = microgrid.grid.max_power_kw == microgrid.grid.export_limit_kw == 0
    tariff = make_tariff(profile, settings.tariff, split, is_island)
    if split.test_from and isinstance(settings.data, FileData) and settings.data.rescale:
        print("warning: data.rescale takes its scale from the test period too", file=sys.stderr)
    if not split.test:  # the data ends where the test would start
        settings = replace(settings, evaluation=replace(settings.evaluation, days="validation"))
    microgrid = microgrid.with_unserved_penalty(tariff.dearest_price)
    return Case(settings, profile, tariff, split, microgrid)
