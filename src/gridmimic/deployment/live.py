"""The live controller: a reading in, an action out, with a memory in between."""

import contextlib
import logging
import math
import os
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.control.storage import load_policy
from gridmimic.deployment.history import MeasuredRows, SiteHistory, read_history
from gridmimic.deployment.observer import Observer
from gridmimic.deployment.readings import Moment, Reading
from gridmimic.deployment.site_file import SERIES, load_site
from gridmimic.deployment.state import ControllerState, Decision
from gridmimic.deployment.state_file import StateFile
from gridmimic.plant.signals import Action

log = logging.getLogger(__name__)

Answer = dict[str, Any]
Location = str | os.PathLike[str]

_LONGEST_MESSAGE = 300
_MOST_LOGGED = 20  # a log that nobody reads must not fill up and block the controller
_STATE_TEXT_BYTES = 32_768
_NUMBER_TEXT_BYTES = 26


class LiveController:
    """Runs the policy in `folder` on a real site. One thread may use it at a time.

    `state` is a file in which it keeps what it remembers, and `history` a profile of the past.
    """

    def __init__(
        self, folder: Location, state: Location | None = None, history: Location | None = None
    ) -> None:
        self.policy = load_policy(folder)
        self._site = load_site(Path(folder), self.policy)
        self._observer = Observer(self.policy.microgrid, self._site)
        self._step_seconds = self._observer.reader.step_seconds
        self._n_logged = 0
        self._past: MeasuredRows | None = None
        self._warm_up()
        self._state = self._new_state()
        if history is not None:
            self._past = read_history(Path(history), self._step_seconds)
            self._new_state().history.load_history(self._past, None)  # loads the compiled code
        self._file = None if state is None else self._open(Path(state))

    def step(self, reading: Reading) -> Answer | None:
        """Answer a reading. One without `soc_kwh` is history, and gets None. It never raises."""
        if not isinstance(reading, Mapping):
            return self.refuse(f"expected a JSON object, not {type(reading).__name__}")
        notes: list[str] = []
        latest = (self._state.trial or self._state.history).now
        try:
            action = self._decide(reading, notes)
            answer = None if action is None else self._as_answer(action)
        except Exception as error:  # whatever went wrong, the plant needs its answer
            cause = str(error) if isinstance(error, InputError) else repr(error)
            if "soc_kwh" in reading:
                answer = self._safe_answer(reading, cause)
                with contextlib.suppress(Exception):
                    answer["generator_kw"] = self._carrying_kw(reading, latest, answer)
            else:
                answer = None
                notes.append(cause[:_LONGEST_MESSAGE])
        return self._finish(answer, notes)

    def refuse(self, cause: str) -> Answer | None:
        """The answer to something that is no reading at all."""
        return self._finish(self._safe_answer({}, cause), [])

    def month_bill(self) -> dict[str, float] | None:
        """The utility's bill for the latest measured step's month, were that to end there.

        None on a site whose tariff is only prices and a peak charge.
        """
        bill = self._observer.month_bill(self._state.history)
        return bill and bill._asdict()

    def close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None

    def __enter__(self) -> "LiveController":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _decide(self, reading: Reading, notes: list[str]) -> Action | None:
        state, observer = self._state, self._observer
        moment = observer.reader.moment(reading, notes)
        if self._past and state.history.load_history(self._past, moment):
            self._past = None
        history = observer.remember(state, moment, reading, notes)
        if "soc_kwh" not in reading:
            return None
        observation = observer.observe(state, history, moment, reading, notes)
        action = self.policy.act(observation)
        row = action.as_row()
        if not math.isfinite(sum(row)):
            raise InputError("the policy has no finite action for this reading")
        state.net_load_kw = float(observation.load_kw[0] - observation.renewable_kw[0])
        state.decision = Decision(
            moment.utc_seconds, observation.soc_kwh, row, action.renewable_limit_kw, action.band
        )
        return action

    def _safe_answer(self, reading: Reading, cause: str) -> Answer:
        """Generators stay as they are, which breaks no ramp and no timer."""
        microgrid, state = self.policy.microgrid, self._state
        running_kw = self._running_kw(reading) or [0.0] * microgrid.n_generators
        held_kw = [
            float(min(max(kw, generator.min_kw), generator.max_kw)) if kw > 0 else 0.0
            for kw, generator in zip(running_kw, microgrid.generators, strict=True)
        ]
        # A protected battery may cover the load. The paper's has no protection, and should rest.
        grid_kw = 0.0
        if not microgrid.is_protected and state.net_load_kw is not None:
            grid_kw = state.net_load_kw - sum(held_kw)
        grid_kw = min(max(grid_kw, -microgrid.grid.export_limit_kw), microgrid.grid.max_power_kw)
        action = Action(np.array(held_kw), grid_kw + 0.0, 0.0)
        return self._as_answer(action) | {"error": cause[:_LONGEST_MESSAGE]}

    def _carrying_kw(self, reading: Reading, latest: Moment | None, safe: Answer) -> list[float]:
        """Held generators would let the battery run out. So when errors go on, the policy has them.

        That needs their timers, and so a time that is one step on from the `latest` reading's.
        """
        state, held_kw = self._state, safe["generator_kw"]
        history = state.history
        if state.trial or not (held_kw and latest and self.policy.microgrid.is_protected):
            return held_kw
        is_first_error = state.decision and state.decision.utc_seconds == latest.utc_seconds
        is_timed = history.timers_utc_seconds == latest.utc_seconds + self._step_seconds
        if is_first_error or not is_timed:
            return held_kw
        action = self.policy.act(self._observer.guess(history, reading, held_kw))
        return action.generator_kw.tolist() if np.isfinite(action.generator_kw).all() else held_kw

    def _running_kw(self, reading: Reading) -> list[float] | None:
        """As the reading reports, unless it is garbled or older than the latest decision."""
        reader, state = self._observer.reader, self._state
        with contextlib.suppress(Exception):
            if (
                state.decision
                and reader.moment(reading, []).utc_seconds <= state.decision.utc_seconds
            ):
                return state.generator_kw
        with contextlib.suppress(Exception):
            return reader.generator_kw(reading) or state.generator_kw
        return state.generator_kw

    def _finish(self, answer: Answer | None, notes: list[str]) -> Answer | None:
        if answer:
            self._state.record_command(answer["generator_kw"])
        if self._file:
            try:
                self._file.write(self._state.to_bytes())
            except OSError as error:
                notes.append(f"the state is not saved in {self._file.path}: {error.strerror}")
        if notes and answer:
            answer["warning"] = "; ".join(notes)
        elif notes and self._n_logged < _MOST_LOGGED:
            self._n_logged += 1
            log.warning("in a line of history: %s", "; ".join(notes))
        return answer

    def _new_state(self) -> ControllerState:
        history = SiteHistory.empty(self._step_seconds, self._site.models)
        self._observer.fit_meter(history)
        return ControllerState(history)

    def _open(self, path: Path) -> StateFile:
        tables, meter = self._state.history.tables, self._state.history.meter
        site = {
            "step_seconds": self._step_seconds,
            "generators": self.policy.microgrid.n_generators,
        }
        most_bytes = _STATE_TEXT_BYTES + 2 * tables.nbytes
        meter_bytes = 0 if meter is None else 2 * len(meter) * _NUMBER_TEXT_BYTES
        file = StateFile(path, site, most_bytes, self._state.to_bytes(), meter_bytes)
        self._state = ControllerState.from_bytes(file.content, tables.shape)
        if sum(map(self._observer.fit_meter, self._state.histories)):
            log.warning(
                "the state in %s has no meter for this contract. Its daily peaks are taken over "
                "for charges on all hours; other charges and the month's energy start from 0",
                path,
            )
        return file

    def _warm_up(self) -> None:
        """Two made-up steps load all compiled code, so that no real one waits for it."""
        self._state, microgrid = self._new_state(), self.policy.microgrid
        for seconds in (0, self._step_seconds):
            reading = {
                "time": datetime.fromtimestamp(1_728_000_000 + seconds, UTC),
                "last": dict.fromkeys(SERIES, 0.0),
                "soc_kwh": microgrid.battery.max_kwh,
                "generator_kw": [0.0] * microgrid.n_generators,
                "buy_price": [0.0],
                "sell_price": [0.0],
            }
            self._decide(reading, [])

    def _as_answer(self, action: Action) -> Answer:
        return {
            "generator_kw": action.generator_kw.tolist(),
            "grid_kw": action.grid_kw,
            "curtailment": action.curtailment,
            "renewable_limit_kw": action.renewable_limit_kw,
            **(action.band_fields() if self.policy.microgrid.has_band else {}),
        }
