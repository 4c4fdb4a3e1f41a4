"""The live controller: a reading in, an action out, with a memory in between."""

import logging
import math
import os
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from gridmimic.common.errors import InputError
from gridmimic.control.storage import load_policy
from gridmimic.deployment import fallback, stored_peaks
from gridmimic.deployment.checks.registers import N_ERRORS
from gridmimic.deployment.history import MeasuredRows, read_history
from gridmimic.deployment.moments import SiteClock
from gridmimic.deployment.monitoring.decision_log import DEFAULT_MEGABYTES, DecisionLog
from gridmimic.deployment.monitoring.explanation import Explainer
from gridmimic.deployment.observer import Observer
from gridmimic.deployment.readings import Reading
from gridmimic.deployment.site_file import SERIES, load_site
from gridmimic.deployment.state import ControllerState, Decision
from gridmimic.deployment.state_store import StateStore
from gridmimic.deployment.turn import Turn
from gridmimic.plant.signals import Action

logger = logging.getLogger(__name__)

Answer = dict[str, Any]
Location = str | os.PathLike[str]

_LONGEST_MESSAGE = 300
_MOST_LOGGED = 20  # a log that nobody reads must not fill up and block the controller


class LiveController:
    """Runs the policy in `folder` on a real site. One thread may use it at a time.

    `state` is a file in which it keeps what it remembers, and `history` a profile of the past.
    `log` is a file for its decisions and their reasons. In a `dry_run` the inverter is not expected
    to follow the answers.
    """

    def __init__(
        self,
        folder: Location,
        state: Location | None = None,
        history: Location | None = None,
        *,
        log: Location | None = None,
        log_megabytes: float = DEFAULT_MEGABYTES,
        dry_run: bool = False,
    ) -> None:
        self.policy, self.is_dry_run = load_policy(folder), dry_run
        self.policy.load_own_code()
        self.site = load_site(Path(folder), self.policy)
        self._observer = Observer(self.policy.microgrid, self.site, not dry_run)
        self._explainer = Explainer(self.policy, self._observer.checker)
        self._step_seconds = self._observer.reader.step_seconds
        self._clock = SiteClock(self.site.facts, self._step_seconds)
        self._store = StateStore(self.policy.microgrid, self.site, self._observer)
        self._n_logged, self._waiting_notes = 0, list[str]()
        self._past: MeasuredRows | None = None
        self._log: DecisionLog | None = None
        self.warm_up(explains=log is not None)
        if history is not None:
            self._past = read_history(Path(history), self._step_seconds, self.site.input_columns)
            self._store.new_state().history.load_history(
                self._past, None
            )  # loads the compiled code
        try:
            if state is not None:
                self._waiting_notes += self._store.open(Path(state))
            self._log = None if log is None else DecisionLog(Path(log), log_megabytes)
        except BaseException:
            self.close()
            raise

    @property
    def save_error(self) -> str | None:
        """Why the latest state is not in its file."""
        return self._store.error

    @property
    def _state(self) -> ControllerState:
        return self._store.state

    def step(
        self, reading: Reading, deliver: Callable[[Answer], None] | None = None
    ) -> Answer | None:
        """Answer a reading. One without `soc_kwh` is history, and gets None. It never raises.

        `deliver` gets the answer before the decision log is written, which takes milliseconds.
        """
        if not isinstance(reading, Mapping):
            return self.refuse(f"expected a JSON object, not {type(reading).__name__}", deliver)
        turn = Turn(reading)
        try:
            self._decide(turn)
        except Exception as error:  # whatever went wrong, the plant needs its answer
            turn.error = str(error) if isinstance(error, InputError) else repr(error)
        return self._finish(turn, deliver)

    def refuse(self, cause: str, deliver: Callable[[Answer], None] | None = None) -> Answer | None:
        """The answer to something that is no reading at all."""
        return self._finish(Turn({"soc_kwh": None}, error=cause), deliver)

    def month_bill(self) -> dict[str, float] | None:
        """The utility's bill for the latest measured step's month, were that to end there.

        None on a site whose tariff is only prices and a peak charge.
        """
        bill = self._observer.month_bill(self._state.history)
        return bill and bill._asdict()

    def peaks(self) -> list[dict[str, Any]]:
        """What is stored for each demand charge, in the month of the latest reading."""
        return stored_peaks.describe(self.policy.microgrid, self._state.history)

    def correct_peak(self, kw: float, charge: int = 1, months_ago: int = 0) -> None:
        """Make `kw` the month's highest peak. Charges count from 1, as `peaks` lists them."""
        stored_peaks.correct(self.policy.microgrid, self._state, kw, charge, months_ago)
        if faults := self._store.save():
            raise InputError(*faults)

    def forget_action(self) -> None:
        """The latest action did not hold for its whole step, so nothing is worked out from it."""
        self._state.decision = None

    def take_over(self, other: "LiveController") -> None:
        """Go on with the state and the files of a controller of the same site, which then ends."""
        self._store.take_over(other._store)
        self._past, self._log, other._log = other._past, other._log, None

    def read_state(self, path: Path) -> None:
        """To look at a state that another controller may be using. Nothing is written to it."""
        self._store.read(path)

    def close(self) -> None:
        self._store.close()
        if self._log:
            self._log.close()
            self._log = None

    def __enter__(self) -> "LiveController":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _decide(self, turn: Turn) -> None:
        state, observer, reading, notes = self._state, self._observer, turn.reading, turn.notes
        moment = self._clock.moment(reading.get("time"), state.current.now, notes)
        if self._past and observer.load_history(state, self._past, moment):
            self._past = None
        turn.n_steps = state.follow(moment, notes)
        turn.checked = observer.remember(state, turn.n_steps, reading, notes)
        observer.reader.generator_kw(reading)  # a garbled report is an error, in history too
        if turn.n_steps < 0:
            raise InputError(f"time is {-turn.n_steps} step(s) before that of an earlier reading")
        if turn.is_history:
            return
        turn.reserve_kwh = observer.reader.reserve_kwh(reading, notes)
        turn.seen = seen = observer.observe(state, turn.checked, reading, notes)
        action, doubts = observer.checker.act(self.policy, state.checks, seen, turn.reserve_kwh)
        if not math.isfinite(sum(action.as_row())):
            raise InputError("the policy has no finite action for this reading")
        notes.doubts |= doubts
        state.net_load_kw = float(seen.load_kw[0] - seen.renewable_kw[0])
        turn.action = action

    def _finish(self, turn: Turn, deliver: Callable[[Answer], None] | None) -> Answer | None:
        if turn.is_history:
            turn.notes += self._store.save()
            words = "; ".join(filter(None, [str(turn.notes), turn.error[:_LONGEST_MESSAGE]]))
            if words and self._n_logged < _MOST_LOGGED:
                self._n_logged += 1
                logger.warning("in a line of history: %s", words)
            return None

        action = turn.action or fallback.act(self.policy, self._observer, self._state, turn)
        self._keep(turn, action)
        turn.notes += self._store.save()
        answer = self._as_answer(action)
        if turn.error:
            answer["error"] = turn.error[:_LONGEST_MESSAGE]
        turn.notes.extend(self._waiting_notes)
        self._waiting_notes = []
        if words := str(turn.notes):
            answer["warning"] = words
        explanation = None
        if turn.reading.get("explain") is True:
            explanation = answer["explanation"] = self._explainer.explain(self._state, turn, action)
        if deliver:
            deliver(answer)
        if self._log and turn.checked and self._state.current.now:
            explanation = explanation or self._explainer.explain(self._state, turn, action)
            try:
                record = answer | {"dry_run": self.is_dry_run, "explanation": explanation}
                self._log.add(self._state.current.now, self._step_seconds, turn.checked, record)
            except InputError as error:
                self._waiting_notes.append(str(error))
        return answer

    def _keep(self, turn: Turn, action: Action) -> None:
        state, now = self._state, self._state.current.now
        state.record_command(action.generator_kw.tolist())
        state.checks[N_ERRORS] = state.checks[N_ERRORS] + 1 if turn.error else 0
        is_known = turn.checked and turn.n_steps >= 0 and not math.isnan(turn.checked.soc_kwh)
        if now and turn.checked and is_known:
            numbers = action.as_row(), action.renewable_limit_kw, action.band
            state.decision = Decision(now.utc_seconds, turn.checked.soc_kwh, *numbers)

    def warm_up(self, explains: bool) -> None:
        """Two made-up steps load all compiled code, so that no real one waits for it."""
        kept, microgrid = (self._state, self._past), self.policy.microgrid
        self._store.state, self._past = self._store.new_state(), None
        for seconds in (0, self._step_seconds):
            reading = {
                "time": datetime.fromtimestamp(1_728_000_000 + seconds, UTC),
                "last": dict.fromkeys(SERIES, 0.0),
                "soc_kwh": microgrid.battery.max_kwh,
                "generator_kw": [0.0] * microgrid.n_generators,
                "buy_price": [0.0],
                "sell_price": [0.0],
            }
            self._decide(turn := Turn(reading))
        if explains and turn.action:
            self._explainer.explain(self._state, turn, turn.action)
        self._store.state, self._past = kept

    def _as_answer(self, action: Action) -> Answer:
        return {
            "generator_kw": action.generator_kw.tolist(),
            "grid_kw": action.grid_kw,
            "curtailment": action.curtailment,
            "renewable_limit_kw": action.renewable_limit_kw,
            **(action.band_fields() if self.policy.microgrid.has_band else {}),
        }
