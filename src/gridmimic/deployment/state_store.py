"""A controller's state, in memory and, if it has one, in its file."""

import logging
from pathlib import Path

from gridmimic.common.errors import InputError
from gridmimic.deployment.history import SiteHistory
from gridmimic.deployment.observer import Observer
from gridmimic.deployment.site_file import StoredSite
from gridmimic.deployment.state import ControllerState
from gridmimic.deployment.state_file import StateFile, StateReader
from gridmimic.plant.parameters import Microgrid

logger = logging.getLogger(__name__)

_STATE_TEXT_BYTES = 32_768
_NUMBER_TEXT_BYTES = 26


class StateStore:
    """Methods that return a list give the warnings for the next answer."""

    def __init__(self, microgrid: Microgrid, site: StoredSite, observer: Observer) -> None:
        self._models, self._observer = site.models, observer
        self._input_columns = site.input_columns
        step_seconds = observer.reader.step_seconds
        self._kind = {"step_seconds": step_seconds, "generators": microgrid.n_generators}
        self._file: StateFile | None = None
        self.error: str | None = None
        self.state = self.new_state()
        self._most_bytes = _STATE_TEXT_BYTES + 2 * self.state.history.tables.nbytes

    def new_state(self) -> ControllerState:
        history = SiteHistory.empty(self._kind["step_seconds"], self._models)
        self._observer.fit_meter(history)
        state = ControllerState(history)
        state.inputs.follow(self._input_columns)
        return state

    def open(self, path: Path) -> list[str]:
        meter = self.state.history.meter
        meter_bytes = 0 if meter is None else 2 * len(meter) * _NUMBER_TEXT_BYTES
        meter_bytes += self.state.inputs.most_bytes(self.state.history.tables.shape[2])
        first = self.state.to_bytes()
        self._file = StateFile(path, self._kind, self._most_bytes, first, meter_bytes)
        self._restore(self._file.content, f"the state in {path}")
        if not self._file.was_empty:
            return []
        note = f"the state in {path} was empty, so the history and the month's peaks start afresh"
        logger.warning("%s", note)
        return [note]

    def read(self, path: Path) -> None:
        _, content = StateReader(path, self._most_bytes).read(self._kind)
        self._restore(content, f"the state in {path}")

    def save(self) -> list[str]:
        self.error = None
        if self._file:
            try:
                self._file.write(self.state.to_bytes())
            except OSError as error:
                self.error = f"the state is not saved in {self._file.path}: {error.strerror}"
        return [self.error] if self.error else []

    def take_over(self, other: "StateStore") -> None:
        """If that fails, the other goes on as it was."""
        if self._kind != other._kind:
            raise InputError(f"it is for a site with {self._kind}, and not {other._kind}")
        self._restore(other.state.to_bytes(), "the running controller's state")
        if other._file:
            path, state, others = other._file.path, self.state, other.state
            other.close()
            try:
                self.open(path)  # which makes room for this policy's meter
            except InputError:
                other.open(path)
                raise
            finally:
                self.state, other.state = state, others  # which may be newer than the file

    def close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None

    def _restore(self, content: bytes, name: str) -> None:
        self.state = ControllerState.from_bytes(content, self.state.history.tables.shape)
        self.state.inputs.follow(self._input_columns)
        if sum(map(self._observer.fit_meter, self.state.histories)):
            logger.warning(
                "%s has no meter for this contract. Its daily peaks are taken over "
                "for charges on all hours; other charges and the month's energy start from 0",
                name,
            )
