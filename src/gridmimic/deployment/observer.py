"""From a reading and the state to the observation that the closed loop would have built."""

import contextlib
import math
from datetime import datetime, timedelta, timezone

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.errors import InputError
from gridmimic.deployment import live_meter
from gridmimic.deployment.history import SiteHistory
from gridmimic.deployment.live_meter import ID
from gridmimic.deployment.readings import Measured, Moment, Reader, Reading
from gridmimic.deployment.site_file import SERIES, StoredSite
from gridmimic.deployment.state import ControllerState
from gridmimic.plant.metering import Metering
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.signals import Action, Observation
from gridmimic.plant.step import Plant
from gridmimic.tariffs.contract import meter_id
from gridmimic.tariffs.meter import MonthBill

_NOT_MEASURED = Measured(math.nan, math.nan, math.nan)


class Observer:
    def __init__(self, microgrid: Microgrid, site: StoredSite) -> None:
        self._microgrid, self._site = microgrid, site
        self._plant = Plant(microgrid)
        self.reader = Reader(microgrid, site)
        self._metering = Metering(microgrid)
        self._contract = self._metering.contract if microgrid.contract else None

    def fit_meter(self, history: SiteHistory) -> bool:
        """Give it this contract's meter, from its daily peaks. False if it needed none."""
        if not (self._contract and self._microgrid.contract):
            return False
        own_id = meter_id(self._microgrid.contract, self._microgrid.step_hours)
        size = live_meter.live_size(self._contract)
        if (meter := history.meter) is not None and (meter[ID], len(meter)) == (own_id, size):
            return False
        history.meter = np.empty(size)
        live_meter.start_meter(history.meter, own_id)
        for day, kw in sorted(history.peaks_kw.items()):
            if history.now and day <= history.now.day:
                live_meter.take_over_day(self._contract, history.meter, day, float(kw))
        return True

    def month_bill(self, history: SiteHistory) -> MonthBill | None:
        if self._contract is None or history.meter is None:
            return None
        return live_meter.month_bill(self._contract, history.meter)

    def remember(
        self, state: ControllerState, moment: Moment, reading: Reading, notes: list[str]
    ) -> SiteHistory:
        """Take in what has happened. That is kept even if the rest of the reading is of no use."""
        history, n_steps = state.follow(moment, notes)
        faults = []
        for record in (self._record_last, self._record_generators):
            try:
                record(state, history, reading, notes)
            except InputError as error:
                faults.append(error)
        if faults:
            raise faults[0]
        if n_steps < 0:
            raise InputError(f"time is {-n_steps} step(s) before that of an earlier reading")
        if n_steps > 0 and "soc_kwh" not in reading:
            state.generator_kw = self.reader.generator_kw(reading) or state.generator_kw
        return history

    def observe(
        self,
        state: ControllerState,
        history: SiteHistory,
        moment: Moment,
        reading: Reading,
        notes: list[str],
    ) -> Observation:
        usual_minutes = self._site.facts.utc_offset_minutes
        generator_kw = self._generator_kw(state, reading)
        if generator_kw is None:
            raise InputError("generator_kw is missing")
        if generator_kw and reading.get("generator_kw") is None:
            notes.append("generator_kw is missing, and taken to be as last told")
        if usual_minutes is not None and abs(moment.offset_seconds - 60 * usual_minutes) > 3600:
            notes.append(f"time is not on the site's clock, which was UTC{usual_minutes / 60:+g}")
        forecasts_kw = self._forecasts_kw(history, reading, notes)
        prices = self.reader.prices(reading, moment, notes)
        if self._contract and history.meter is not None:
            live_meter.keep_prices(history.meter, float(moment.utc_seconds), *prices[:, 0])
        soc_kwh = self.reader.soc_kwh(reading)
        return self._observation(history, soc_kwh, generator_kw, forecasts_kw, prices)

    def guess(
        self, history: SiteHistory, reading: Reading, generator_kw: list[float]
    ) -> Observation:
        """For a reading that cannot be used: from memory, and at worst with an empty battery."""
        assert history.now
        soc_kwh = float(self._microgrid.battery.min_kwh)
        with contextlib.suppress(InputError):
            soc_kwh = self.reader.soc_kwh(reading)
        forecasts_kw = history.forecasts_kw(self._site.models, _NOT_MEASURED)
        prices = self.reader.usual_prices(history.now)
        return self._observation(history, soc_kwh, generator_kw, forecasts_kw, prices)

    def _observation(
        self,
        history: SiteHistory,
        soc_kwh: float,
        generator_kw: list[float],
        forecasts_kw: Floats,
        prices: Floats,
    ) -> Observation:
        assert history.now
        zone = timezone(timedelta(seconds=history.now.offset_seconds))
        (load_kw, renewable_kw), (buy_price, sell_price) = forecasts_kw, prices
        time = datetime.fromtimestamp(history.now.utc_seconds, zone)
        demand_kw = registers = None
        if self._contract and history.meter is not None:
            registers = np.empty(self._contract.n_registers)
            live_meter.read_registers(self._contract, history.meter, registers)
            demand_kw, _ = self._metering.show(registers, time)
        return Observation(
            soc_kwh,
            generator_kw,
            load_kw,
            renewable_kw,
            buy_price,
            sell_price,
            time,
            history.held_hours if self._microgrid.has_timers else None,
            history.peaks_kw.of_month(history.now.day) if self._microgrid.peak else None,
            demand_kw,
            registers,
        )

    def _record_last(
        self, state: ControllerState, history: SiteHistory, reading: Reading, notes: list[str]
    ) -> None:
        assert history.now
        assert history.before
        last = self.reader.measured(reading, "last", notes)
        if not math.isnan(last.load_kw + last.renewable_kw):
            state.net_load_kw = last.load_kw - last.renewable_kw
            if self._microgrid.charges and math.isnan(last.grid_kw):
                last = last._replace(grid_kw=self._exchange_kw(state, history.now, last, notes))
        history.record_last(last)
        if self._contract and history.meter is not None and not math.isnan(last.grid_kw):
            live_meter.record_step(
                self._contract,
                history.meter,
                float(history.before.utc_seconds),
                self.reader.tariff_seconds(history.before) // 60,
                last.grid_kw,
                tuple(self.reader.usual_prices(history.before)[:, 0].tolist()),
                "soc_kwh" not in reading,
            )

    def _record_generators(
        self, state: ControllerState, history: SiteHistory, reading: Reading, _: list[str]
    ) -> None:
        """If their report is garbled, their timers run on as they were last told."""
        generator_kw = state.generator_kw if "soc_kwh" in reading else None
        try:
            generator_kw = self._generator_kw(state, reading)
        finally:
            if generator_kw is not None:
                history.record_generators(generator_kw)

    def _generator_kw(self, state: ControllerState, reading: Reading) -> list[float] | None:
        reported_kw = self.reader.generator_kw(reading)
        return state.generator_kw if reported_kw is None and "soc_kwh" in reading else reported_kw

    def _forecasts_kw(self, history: SiteHistory, reading: Reading, notes: list[str]) -> Floats:
        facts = self._site.facts
        given_kw = [self.reader.forecast_kw(reading, name) for name in SERIES]
        present = (
            self.reader.measured(reading, "present", notes) if facts.present else _NOT_MEASURED
        )
        forecasts_kw = history.forecasts_kw(self._site.models, present)
        for i, name in enumerate(SERIES):
            if given_kw[i] is not None:
                first = 0 if math.isnan(present[i]) else 1
                forecasts_kw[i, first:] = np.asarray(given_kw[i])[first:]
            elif facts.kind in ("noise", "supplied") and (i == 0 or forecasts_kw[i].any()):
                notes.append(
                    f"no {name} was given, so it is forecast naively; the policy was trained on "
                    f"{'simulated' if facts.kind == 'noise' else 'supplied'} forecasts"
                )
        # As with measurements, what is negative in one series counts in the other.
        return forecasts_kw - forecasts_kw.min(axis=0, initial=0.0)

    def _exchange_kw(
        self, state: ControllerState, moment: Moment, last: Measured, notes: list[str]
    ) -> float:
        """The last step's exchange by the plant's rules, if that step was the policy's."""
        decision = state.decision
        if not decision or decision.utc_seconds != moment.utc_seconds - self.reader.step_seconds:
            return math.nan
        notes.append("last.grid_kw is missing, and worked out from the last action")
        action = Action.from_row(np.array(decision.row), decision.renewable_limit_kw)
        action = action.with_band(decision.band)
        return self._plant.step(
            decision.soc_kwh, action.generator_kw, action, last.load_kw, last.renewable_kw, 0.0, 0.0
        ).grid_kw
