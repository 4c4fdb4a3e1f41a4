"""From a reading and the state to the observation that the closed loop would have built."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.errors import InputError
from gridmimic.deployment import live_meter
from gridmimic.deployment.checks import doubts
from gridmimic.deployment.checks.checker import Checker
from gridmimic.deployment.checks.doubts import Notes
from gridmimic.deployment.checks.registers import CHARGE, GRID, PRESENT_LOAD
from gridmimic.deployment.history import MeasuredRows, SiteHistory
from gridmimic.deployment.live_meter import ID
from gridmimic.deployment.moments import Moment
from gridmimic.deployment.readings import Measured, Reader, Reading
from gridmimic.deployment.site_file import SERIES, StoredSite
from gridmimic.deployment.state import ControllerState
from gridmimic.forecasting.linear import step_numbers
from gridmimic.plant.metering import Metering
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import NO_BAND
from gridmimic.plant.signals import Observation
from gridmimic.tariffs.contract import meter_id
from gridmimic.tariffs.meter import MonthBill

_NOT_MEASURED = Measured(math.nan, math.nan, math.nan)
_NOTHING_TOLD = np.array([math.nan, 0.0, math.inf, *NO_BAND])


class Checked(NamedTuple):
    """A reading's measurements as they are believed, or were worked out. NaN where unknown."""

    last: Measured
    present: Measured
    soc_kwh: float


class Observer:
    """Unless it `is_obeyed`, the inverter is not expected to follow the actions."""

    def __init__(self, microgrid: Microgrid, site: StoredSite, is_obeyed: bool = True) -> None:
        self._microgrid, self._site, self._is_obeyed = microgrid, site, is_obeyed
        self.reader, self.checker = Reader(microgrid, site), Checker(microgrid, site.facts)
        self._metering, self._n_slots = Metering(microgrid), len(site.models[0].prior_kw)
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

    def load_history(
        self, state: ControllerState, past: MeasuredRows, until: Moment | None
    ) -> bool:
        """As `SiteHistory.load_history`. The checks learn the usual load from the same rows."""
        rows = state.history.lacking_rows(past, until)
        days = (past.local_seconds[rows] // 86_400).tolist()
        for day, load_kw, renewable_kw in zip(days, *past.kw[:, rows].tolist(), strict=True):
            self.checker.watch_powers(state.checks, day, load_kw, renewable_kw, True)
        if state.inputs.columns:
            numbers = step_numbers(past.utc_seconds, past.local_seconds, self.reader.step_seconds)
            state.inputs.record(numbers[:, rows], past.inputs[:, rows], self._n_slots)
        return state.history.load_history(past, until)

    def remember(
        self, state: ControllerState, n_steps: int, reading: Reading, notes: Notes
    ) -> Checked:
        """Take in what has happened, `n_steps` on from the reading before.

        That is kept even if the rest of the reading is of no use.
        """
        history, is_history = state.current, "soc_kwh" not in reading
        reported_kw = None
        with contextlib.suppress(InputError):
            reported_kw = self.reader.generator_kw(reading)
        # If their report is missing or garbled, generators run on as they were last told.
        generator_kw = state.generator_kw if reported_kw is None and not is_history else reported_kw
        checked = self._check(state, n_steps, reading, generator_kw, notes)
        self._record_last(state, checked.last, is_history)
        if generator_kw is not None:
            history.record_generators(generator_kw)
        if is_history:
            self._take_inputs(state, reading, notes)
        if n_steps > 0 and is_history:
            state.generator_kw = reported_kw or state.generator_kw
        return checked

    def observe(
        self, state: ControllerState, checked: Checked, reading: Reading, notes: Notes
    ) -> Observation:
        history = state.current
        assert history.now
        if (generator_kw := self.reader.generator_kw(reading)) is None:
            if (generator_kw := state.generator_kw) is None:
                raise InputError("generator_kw is missing")
            notes.append("generator_kw is missing, and taken to be as last told")
        forecasts_kw = self._forecasts_kw(state, checked.present, reading, notes)
        prices = self.reader.prices(reading, history.now, notes)
        if self._contract and history.meter is not None:
            live_meter.keep_prices(history.meter, float(history.now.utc_seconds), *prices[:, 0])
        self.reader.soc_kwh(reading)  # to act on a charge that was not given is a guess
        seen = self._observation(history, checked.soc_kwh, generator_kw, forecasts_kw, prices)
        notes.doubts |= self.checker.watch_prices(state.checks, seen.buy_price, seen.sell_price)
        return seen

    def guess(
        self, history: SiteHistory, soc_kwh: float, reading: Reading, generator_kw: list[float]
    ) -> Observation:
        """For a reading that cannot be used whole: from memory, at worst with an empty battery."""
        assert history.now
        if math.isnan(soc_kwh):
            soc_kwh = float(self._microgrid.battery.min_kwh)
        forecasts_kw = history.forecasts_kw(self._site.models, _NOT_MEASURED)
        try:
            prices = self.reader.prices(reading, history.now, Notes())
        except InputError:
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
        (load_kw, renewable_kw), (buy_price, sell_price) = forecasts_kw, prices
        time = history.now.time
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

    def _check(
        self,
        state: ControllerState,
        n_steps: int,
        reading: Reading,
        generator_kw: list[float] | None,
        notes: Notes,
    ) -> Checked:
        now, before, decision = state.current.now, state.current.before, state.decision
        assert now
        assert before
        last, present, soc_kwh = (
            self.reader.measured(reading, "last", notes),
            _NOT_MEASURED,
            math.nan,
        )
        if is_live := "soc_kwh" in reading:
            if self._site.facts.present:
                present = self.reader.measured(reading, "present", notes)
            with contextlib.suppress(InputError):
                soc_kwh = self.reader.soc_kwh(reading)
        if n_steps < 0:  # the checks go on from the latest reading
            return Checked(last, present, soc_kwh)

        told, told_kwh = _NOTHING_TOLD, math.nan
        if self._is_obeyed and decision and decision.utc_seconds == before.utc_seconds:
            limit_kw = decision.renewable_limit_kw
            told = np.array(
                [*decision.row[-2:], math.inf if limit_kw is None else limit_kw, *decision.band]
            )
            told_kwh = float(decision.soc_kwh)
            generator_kw = decision.row[:-2] if generator_kw is None else generator_kw
        values = np.array([*last, soc_kwh, *present[:2]])
        running_kw = np.array(generator_kw or [0.0] * self._microgrid.n_generators, np.float64)
        found = self.checker.check_sensors(
            state.checks, float(now.utc_seconds), values, running_kw, told, told_kwh
        )
        notes.doubts |= found if is_live else found & ~doubts.NO_CHARGE
        used = values.tolist()
        is_worked_out = math.isnan(last.grid_kw) and not math.isnan(used[GRID] + told_kwh)
        if is_worked_out and self._microgrid.charges:
            notes.append("last.grid_kw is missing, and worked out from the last action")
        if n_steps > 0 and not state.trial:
            notes.doubts |= self.checker.watch_powers(
                state.checks, before.day, *used[:GRID], not is_live
            )
        present = Measured(*used[PRESENT_LOAD:], math.nan)  # type: ignore[call-arg]
        return Checked(Measured(*used[:CHARGE]), present, used[CHARGE])

    def _record_last(self, state: ControllerState, last: Measured, is_history: bool) -> None:
        history = state.current
        assert history.before
        if not math.isnan(last.load_kw + last.renewable_kw):
            state.net_load_kw = last.load_kw - last.renewable_kw
        history.record_last(last)
        if self._contract and history.meter is not None and not math.isnan(last.grid_kw):
            live_meter.record_step(
                self._contract,
                history.meter,
                float(history.before.utc_seconds),
                self.reader.tariff_seconds(history.before) // 60,
                last.grid_kw,
                tuple(self.reader.usual_prices(history.before)[:, 0].tolist()),
                is_history,
            )

    def _take_inputs(
        self, state: ControllerState, reading: Reading, notes: Notes
    ) -> dict[str, Floats]:
        """What is known ahead. The present step's values are remembered."""
        assert state.current.now
        if ahead := self.reader.known_ahead(reading, notes):
            numbers = np.array(state.current.numbers(state.current.now))[:, None]
            state.inputs.record(numbers, np.array(list(ahead.values()))[:, :1], self._n_slots)
        return ahead

    def _forecasts_kw(
        self, state: ControllerState, present: Measured, reading: Reading, notes: Notes
    ) -> Floats:
        facts, history = self._site.facts, state.current
        assert history.now
        given_kw = [self.reader.forecast_kw(reading, name) for name in SERIES]
        forecasts_kw = history.forecasts_kw(self._site.models, present)
        ahead = self._take_inputs(state, reading, notes)
        for i, name in enumerate(SERIES):
            if blend := self._site.blends[i]:
                numbers, is_measured = history.numbers(history.now), not math.isnan(present[i])
                forecasts_kw[i] = state.inputs.correct(
                    forecasts_kw[i], i, self._site.models[i], blend, numbers, ahead, is_measured
                )
            elif ahead:  # as for a site with no renewables
                continue
            elif given_kw[i] is not None:
                first = 0 if math.isnan(present[i]) else 1
                forecasts_kw[i, first:] = np.asarray(given_kw[i])[first:]
            elif facts.kind in ("noise", "supplied") and (i == 0 or forecasts_kw[i].any()):
                notes.append(
                    f"no {name} was given, so it is forecast naively; the policy was trained on "
                    f"{'simulated' if facts.kind == 'noise' else 'supplied'} forecasts"
                )
        # As with measurements, what is negative in one series counts in the other.
        return forecasts_kw - forecasts_kw.min(axis=0, initial=0.0)
