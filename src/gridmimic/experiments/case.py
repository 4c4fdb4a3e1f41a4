"""Settings applied to their data: the profile, tariff, microgrid and scenarios of one run."""

import sys
from dataclasses import dataclass
from datetime import date
from typing import Literal

from gridmimic.config.settings import Settings
from gridmimic.errors import InputError
from gridmimic.microgrid.conditions import Condition, check_conditions
from gridmimic.microgrid.parameters import BandSafety, Microgrid, Safety
from gridmimic.profiles.profile import Profile
from gridmimic.profiles.scenarios import Scenario, Split, make_scenarios, split_days
from gridmimic.profiles.tariffs import Tariff, make_tariff

Part = Literal["train", "validation", "test"]


@dataclass(frozen=True, eq=False)
class Case:
    settings: Settings
    profile: Profile
    tariff: Tariff
    split: Split
    microgrid: Microgrid

    @property
    def safety(self) -> Safety:
        return self.settings.site.safety

    @property
    def start_charges_kwh(self) -> tuple[float, ...]:
        return self.settings.dataset.start_charges_kwh or self.settings.site.start_charges_kwh()

    def days(self, part: Part) -> tuple[date, ...]:
        return getattr(self.split, part)

    def scenarios(self, part: Part, limit: int | None) -> list[Scenario]:
        return make_scenarios(
            self.profile, self.tariff, self.days(part), self.start_charges_kwh, limit
        )

    def conditions(self) -> list[Condition]:
        """What the safe set's guarantee needs, on this profile."""
        load_kw, renewable_kw = (
            (float(series.min()), float(series.max()))
            for series in (self.profile.load_kw, self.profile.renewable_kw)
        )
        conditions = check_conditions(self.microgrid, self.safety, load_kw, renewable_kw)
        if isinstance(self.safety, BandSafety):
            forecast = self.settings.forecast
            noise_kw = forecast.load_error_kw + forecast.renewable_error_kw
            wider = (
                f"safety.load_error_kw={forecast.load_error_kw}",
                f"safety.renewable_error_kw={forecast.renewable_error_kw}",
            )
            remedy = f"set {' and '.join(wider)}"
            name = "the band covers the forecast noise"
            conditions.append(Condition(name, noise_kw, self.safety.error_kw, remedy, wider))
        return conditions

    def warn_of_failed_conditions(self) -> None:
        for condition in self.conditions():
            if not condition.holds:
                print(f"warning: limits are not guaranteed: {condition}", file=sys.stderr)


def load_case(settings: Settings, profile: Profile | None = None) -> Case:
    """Read the data, unless `profile` already holds what `settings.data` describes."""
    profile = profile or settings.data.load()
    if settings.forecast.horizon > 2 * profile.steps_per_day:
        raise InputError(
            f"expert.horizon ({settings.forecast.horizon}) must not exceed two days, "
            f"which are {2 * profile.steps_per_day} steps of this data"
        )
    return Case(
        settings=settings,
        profile=profile,
        tariff=make_tariff(profile, settings.tariff),
        split=split_days(profile, settings.dataset.split),
        microgrid=settings.site.microgrid(profile.step_hours),
    )
