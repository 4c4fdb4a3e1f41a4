"""The live controller's state, and how it follows a clock that may be wrong.

A reading out of sequence may be true (steps were skipped, the clock was set) or a stray one.
Believing a stray one would erase weeks of measurements. So it goes into a copy of the history,
the trial, which replaces the history only when the next reading follows on from it.
"""

import copy
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridmimic.deployment.history import SiteHistory
from gridmimic.deployment.readings import Moment
from gridmimic.plant.records import NO_BAND
from gridmimic.tariffs.daily_peaks import DailyPeaks


class Decision(NamedTuple):
    """The policy's latest action, as a row, and what it was decided on."""

    utc_seconds: int
    soc_kwh: float
    row: list[float]
    renewable_limit_kw: float | None
    band: Sequence[float] = NO_BAND

    def as_json(self) -> tuple[Any, ...]:
        return self[:-1] if math.isnan(self.band[0]) else self


@dataclass
class ControllerState:
    """`generator_kw` is what the latest answer told them, and `net_load_kw` the latest known."""

    history: SiteHistory
    trial: SiteHistory | None = None
    decision: Decision | None = None
    generator_kw: list[float] | None = None
    net_load_kw: float | None = None

    @property
    def histories(self) -> list[SiteHistory]:
        return [self.history, *filter(None, [self.trial])]

    def follow(self, moment: Moment, notes: list[str]) -> tuple[SiteHistory, int]:
        """The history that a reading goes into, and how many steps on from its latest it is."""
        n_steps = self.history.steps_to(moment)
        if self.trial:
            n_after = self.trial.steps_to(moment)
            is_near = 0 < n_after <= self.trial.tables.shape[2]  # within a day
            if is_near and not 0 <= n_steps <= n_after:
                self.history, n_steps = self.trial, n_after
        self.trial = None if n_steps in (0, 1) else copy.deepcopy(self.history)
        history = self.trial or self.history
        if n_steps == 0:
            notes.append("this step is repeated")
        elif n_steps > 1:
            notes.append(f"{n_steps - 1} step(s) were skipped")
        if history.now and history.now.offset_seconds != moment.offset_seconds:
            minutes = (moment.offset_seconds - history.now.offset_seconds) / 60
            notes.append(f"the clock changed by {minutes:+g} minutes")
        history.begin(moment)
        return history, n_steps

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
        values = {
            "histories": list(map(_as_json, histories)),
            "decision": self.decision and self.decision.as_json(),
            "generator_kw": self.generator_kw,
            "net_load_kw": self.net_load_kw,
        }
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
        return cls(history, trial[0] if trial else None, **values)


def _as_json(history: SiteHistory) -> dict[str, Any]:
    values = vars(history) | {"tables": None}
    meter = values.pop("meter")
    return values if meter is None else values | {"meter": meter.tolist()}
