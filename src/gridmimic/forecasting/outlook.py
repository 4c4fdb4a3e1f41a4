"""A site's forecasters, fitted before its test days and applied to its scenarios."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.data.prices import Tariff
from gridmimic.data.profile import Profile
from gridmimic.data.scenarios import Forecasts, Scenario
from gridmimic.data.split import Split
from gridmimic.forecasting.blending import BlendedForecaster
from gridmimic.forecasting.forecasters import (
    Forecaster,
    NoiseForecaster,
    PastForecaster,
    SuppliedForecaster,
    rows_ahead,
)
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.forecasting.known_ahead import Blend
from gridmimic.forecasting.linear import LinearModel
from gridmimic.forecasting.prices import PriceModel, count_published, fit_prices
from gridmimic.tariffs.clock import clock_seconds


class Outlook:
    """What a controller is told of load, renewable power and prices. It fits on first use.

    Models that were stored with a policy take the place of those fitted for the test days.
    """

    def __init__(
        self,
        profile: Profile,
        tariff: Tariff,
        split: Split,
        settings: ForecastSettings,
        stored_models: Sequence[LinearModel] = (),
        stored_prices: PriceModel | None = None,
        stored_blends: Sequence[Blend | None] = (None, None),
    ) -> None:
        self.profile, self.tariff, self.split, self.settings = profile, tariff, split, settings
        self._n_prices = max(settings.horizon, tariff.published_steps)
        self._stored_models, self._stored_prices = stored_models, stored_prices
        self._stored_blends = stored_blends

    @cached_property
    def forecaster(self) -> Forecaster:
        if self.settings.kind == "noise":
            return NoiseForecaster(self.settings)
        profile, settings, fence = self.profile, self.settings, self.tariff.first_test_row
        if settings.kind == "supplied" and not settings.blend:
            return SuppliedForecaster(profile, settings, fence)
        past = PastForecaster(profile, self.split, settings, self._stored_models)
        if settings.kind == "supplied" or (settings.inputs and profile.inputs):
            return BlendedForecaster(
                past, profile, self.split, settings, fence, self._stored_blends
            )
        return past

    @property
    def learned_models(self) -> list[LinearModel]:
        """Of load and of renewable power. Kinds that are not fitted have none."""
        own = self.forecaster if self.settings.is_fitted else None
        own = own.past if isinstance(own, BlendedForecaster) else own
        return own.models if isinstance(own, PastForecaster) else []

    @property
    def blends(self) -> list[Blend | None]:
        own = self.forecaster
        return own.blends if isinstance(own, BlendedForecaster) else [None, None]

    @property
    def known_ahead(self) -> list[str]:
        """The columns that correct the forecasts."""
        return list(dict.fromkeys(name for each in self.blends if each for name in each.columns))

    @cached_property
    def price_model(self) -> PriceModel:
        if self._stored_prices and self._stored_prices.width == self._n_prices:
            return self._stored_prices
        rows = self.profile.rows_of(self.split.known)
        return fit_prices(self.profile, self.tariff, rows, self._n_prices)

    def attach(self, scenario: Scenario) -> Scenario:
        """The scenario, with all that `make_forecasts` needs."""
        if self.settings.kind == "noise" and self.tariff.settings.published_at_hour is None:
            return scenario
        forecasts = Forecasts(*self.forecaster.powers_kw(scenario), *self._prices(scenario))
        return replace(scenario, forecasts=forecasts)

    def attach_all(self, scenarios: Sequence[Scenario]) -> list[Scenario]:
        """Scenarios that differ only in their first charge share their forecasts."""
        keys = [tuple(scenario.stretches()) for scenario in scenarios]
        distinct = dict(zip(keys, scenarios, strict=True))
        made = {key: self.attach(scenario).forecasts for key, scenario in distinct.items()}
        return [
            replace(each, forecasts=made[key]) for key, each in zip(keys, scenarios, strict=True)
        ]

    def _prices(self, scenario: Scenario) -> Floats:
        profile, tariff, step_seconds = self.profile, self.tariff, self.profile.step_seconds
        rows = rows_ahead(profile, scenario, self._n_prices, tariff.first_test_row)
        utc_seconds, local_seconds = (
            profile.utc_seconds[rows[:, 0]],
            profile.local_seconds[rows[:, 0]],
        )
        for seconds in (utc_seconds, local_seconds):
            seconds[-1] = seconds[-2] + step_seconds
        starts = clock_seconds(utc_seconds, local_seconds, tariff.settings.timezone)
        if tariff.settings.kind == "schedule":
            # Like the live controller, this learns of a clock change only when it comes.
            ahead = starts[:, None] + step_seconds * np.arange(self._n_prices)
            schedule = tariff.settings.schedule(step_seconds)
            return np.array(tariff.settings.billed(*schedule.prices(ahead)))
        prices = np.array([tariff.buy_price, tariff.sell_price]).take(rows, axis=1)
        slots = local_seconds % 86_400 // step_seconds
        counts = count_published(tariff.settings, starts % 86_400, step_seconds, self._n_prices)
        for slot, count in set(zip(slots.tolist(), counts.tolist(), strict=True)):
            if count < self._n_prices:
                same = (slots == slot) & (counts == count)
                prices[:, same] = self.price_model.extend(prices[:, same, :count], slot)
        return prices
