"""From a reading and the state to the observation that the closed loop would have built."""

import math
from datetime import datetime, timedelta, timezone

import numpy as np

from gridmimic.deployment.history import History
from gridmimic.deployment.readings import Measured, Moment, Reader, Reading
from gridmimic.deployment.site_file import SERIES, StoredSite
from gridmimic.deployment.state import State
from gridmimic.errors import InputError
from gridmimic.microgrid.parameters import Microgrid
from gridmimic.microgrid.plant import Plant
from gridmimic.microgrid.records import Floats
from gridmimic.microgrid.signals import Action, Observation

_NOT_MEASURED = Measured(math.nan, math.nan, math.nan)


class Observer:
    def __init__(self, microgrid: Microgrid, site: StoredSite) -> None:
        self._microgrid, self._site = microgrid, site
        self._plant = Plant(microgrid)
        self.reader = Reader(microgrid, site)

    def remember(self, state: State, moment: Moment, reading: Reading, notes: list[str]) -> History:
        """Take in what has happened. That is kept even if the rest of the reading is of no use."""
        history, n_steps = state.follow(moment, notes)
        last = self.reader.measured(reading, "last", notes)
        if not math.isnan(last.load_kw + last.renewable_kw):
            state.net_load_kw = last.load_kw - last.renewable_kw
            if self._microgrid.peak and math.isnan(last.grid_kw):
                last = last._replace(grid_kw=self._exchange_kw(state, moment, last, notes))
        history.record_last(last)
        generator_kw = self._generator_kw(state, reading)
        if generator_kw is not None:
            history.record_generators(generator_kw)
        if n_steps < 0:
            raise InputError(f"time is {-n_steps} step(s) before that of an earlier reading")
        return history

    def observe(
        self, state: State, history: History, moment: Moment, reading: Reading, notes: list[str]
    ) -> Observation:
        microgrid, usual_minutes = self._microgrid, self._site.facts.utc_offset_minutes
        generator_kw = self._generator_kw(state, reading)
        if generator_kw is None:
            raise InputError("generator_kw is missing")
        if generator_kw and reading.get("generator_kw") is None:
            notes.append("generator_kw is missing, and taken to be as last told")
        if usual_minutes is not None and abs(moment.offset_seconds - 60 * usual_minutes) > 3600:
            notes.append(f"time is not on the site's clock, which was UTC{usual_minutes / 60:+g}")
        zone = timezone(timedelta(seconds=moment.offset_seconds))
        load_kw, renewable_kw = self._forecasts_kw(history, reading, notes)
        buy_price, sell_price = self.reader.prices(reading, moment)
        return Observation(
            self.reader.soc_kwh(reading),
            generator_kw,
            load_kw,
            renewable_kw,
            buy_price,
            sell_price,
            datetime.fromtimestamp(moment.utc_seconds, zone),
            history.held_hours if microgrid.has_timers else None,
            history.month_peaks_kw() if microgrid.peak else None,
        )

    def _generator_kw(self, state: State, reading: Reading) -> list[float] | None:
        reported_kw = self.reader.generator_kw(reading)
        return state.generator_kw if reported_kw is None and "soc_kwh" in reading else reported_kw

    def _forecasts_kw(self, history: History, reading: Reading, notes: list[str]) -> Floats:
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
        return forecasts_kw

    def _exchange_kw(self, state: State, moment: Moment, last: Measured, notes: list[str]) -> float:
        """The last step's exchange by the plant's rules, if that step was the policy's."""
        decision = state.decision
        if not decision or decision.utc_seconds != moment.utc_seconds - self.reader.step_seconds:
            return math.nan
        notes.append("last.grid_kw is missing, and worked out from the last action")
        action = Action.from_row(np.array(decision.row))
        action = action._replace(renewable_limit_kw=decision.renewable_limit_kw)
        return self._plant.step(
            decision.soc_kwh, action.generator_kw, action, last.load_kw, last.renewable_kw, 0.0, 0.0
        ).grid_kw
