"""The live controller's state, and how it follows a clock that may be wrong.

A reading out of sequence may be true (steps were skipped, the clock was set) or a stray one.
Believing a stray one would erase weeks of measurements. So it goes into a copy of the history,
the trial, which replaces the history only when the next reading follows on from it. A line with
no time goes there too, as the step that is due.
"""

import copy
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.deployment.checks.checker import new_registers
from gridmimic.deployment.checks.registers import N_UNTIMED
from gridmimic.deployment.history import SiteHistory
from gridmimic.deployment.known_ahead import InputMemory
from gridmimic.deployment.moments import Moment
from gridmimic.plant.records import NO_BAND
from gridmimic.tariffs.daily_peaks import DailyPeaks


class Decision(NamedTuple):
    """The latest action, as a row, and what it was decided on."""

    utc_seconds: int
    soc_kwh: float
    row: list[float]
    renewable_limit_kw: float | None
    band: Sequence[float] = NO_BAND

    def as_json(self) -> tuple[Any, ...]:
        return self[:-1] if math.isnan(self.band[0]) else self


@dataclass
class ControllerState:
    """`generator_kw` is what the latest answer told them, and `net_load_kw` the latest known.

    `checks` has the registers of `checks/`.
    """

    history: SiteHistory
    trial: SiteHistory | None = None
    decision: Decision | None = None
    generator_kw: list[float] | None = None
    net_load_kw: float | None = None
    checks: Floats = field(default_factory=new_registers)
    inputs: InputMemory = field(default_factory=InputMemory)

    @property
    def current(self) -> SiteHistory:
        """The one that the latest reading went into."""
        return self.trial or self.history

    @property
    def histories(self) -> list[SiteHistory]:
        return [self.history, *filter(None, [self.trial])]

    def follow(self, moment: Moment, notes: list[str]) -> int:
        """Begin a reading's step, and return how many steps on from the latest it is."""
        n_steps, self.checks[N_UNTIMED] = self.history.steps_to(moment), 0
        if self.trial:
            n_after = self.trial.steps_to(moment)
            is_near = 0 < n_after <= self.trial.tables.shape[2]  # within a day
            if is_near and not 0 <= n_steps <= n_after:
                self.history, n_steps = self.trial, n_after
        self.trial = None if n_steps in (0, 1) else copy.deepcopy(self.history)
        history = self.current
        if n_steps == 0:
            notes.append("this step is repeated")
        elif n_steps > 1:
            notes.append(f"{n_steps - 1} step(s) were skipped")
        if history.now and history.now.offset_seconds != moment.offset_seconds:
            minutes = (moment.offset_seconds - history.now.offset_seconds) / 60
            notes.append(f"the clock changed by {minutes:+g} minutes")
        history.begin(moment)
        return n_steps

    def assume_step(self) -> None:
        """Begin the step after the latest, which there must be, for a line that has no time."""
        history = self.history
        if not (self.trial and self.checks[N_UNTIMED]):
            self.trial = copy.deepcopy(history)
        # Only its newest measurement counts, since firmware has no room for more.
        self.trial.tables, self.trial.newest = history.tables.copy(), list(history.newest)
        assert self.trial.now
        utc_seconds, offset_seconds = self.trial.now
        self.trial.begin(Moment(utc_seconds + history.step_seconds, offset_seconds))
        self.checks[N_UNTIMED] += 1

    def record_command(self, generator_kw: list[float]) -> None:
        """Keep an answer's powers. A switch counts even if its reading turns out to be stray."""
        told_kw, self.generator_kw = self.generator_kw, list(generator_kw)
        if self.trial and told_kw:
            for i, was_on in enumerate(self.history.is_on):
                has_left = self.trial.is_on[i] == (told_kw[i] > 0) != was_on
                if has_left and (generator_kw[i] > 0) == was_on:  # the history would see no switch
                    self.history.held_hours[i] = 0.0

    def to_bytes(self) -> bytes:
        """A line of JSON, then the memories as little-endian doubles."""
        histories = self.histories
        values: dict[str, Any] = {
            "histories": list(map(_as_json, histories)),
            "decision": self.decision and self.decision.as_json(),
            "generator_kw": self.generator_kw,
            "net_load_kw": self.net_load_kw,
            "checks": self.checks.astype("<f8", copy=False).tobytes().hex(),
        }
        if self.inputs.columns:
            values["inputs"] = self.inputs.as_json()
        tables = [history.tables.astype("<f8", copy=False).data for history in histories]
        return b"".join([json.dumps(values).encode(), b"\n", *tables])

    @classmethod
    def from_bytes(cls, content: bytes, shape: tuple[int, ...]) -> "ControllerState":
        line, _, numbers = content.partition(b"\n")
        values = json.loads(line)
        all_tables = np.frombuffer(numbers, "<f8").reshape(-1, *shape)
        history, *trial = (
            SiteHistory(
                **fields
                | {name: fields[name] and Moment(*fields[name]) for name in ("now", "before")}
                | {"peaks_kw": DailyPeaks((int(d), kw) for d, kw in fields["peaks_kw"].items())}
                | {"tables": tables.astype(np.float64)}
                | {"meter": np.array(fields["meter"], np.float64) if "meter" in fields else None}
            )
            for fields, tables in zip(values.pop("histories"), all_tables, strict=True)
        )
        values["decision"] = values["decision"] and Decision(*values["decision"])
        if "checks" in values:
            values["checks"] = np.frombuffer(bytes.fromhex(values["checks"]), "<f8").astype(float)
        if "inputs" in values:
            values["inputs"] = InputMemory.of_json(values["inputs"])
        return cls(history, trial[0] if trial else None, **values)


def _as_json(history: SiteHistory) -> dict[str, Any]:
    values = vars(history) | {"tables": None}
    meter = values.pop("meter")
    return values if meter is None else values | {"meter": meter.tolist()}
