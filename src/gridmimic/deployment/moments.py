"""A reading's time, as a step on the site's clock."""

from datetime import UTC, datetime, timedelta, timezone
from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.common.jit.compiled import bound
from gridmimic.deployment.checks import doubts
from gridmimic.deployment.checks.clock import NO_OFFSET, PackedZone, site_offset_seconds
from gridmimic.deployment.checks.doubts import Notes
from gridmimic.deployment.site_file import SiteFacts
from gridmimic.tariffs.clock import offset_changes

_YEARS = range(1971, 3000)
_FIRST_CHANGE_MINUTE = 15_778_080  # older clock changes than those of 2000 would only fill firmware


class Moment(NamedTuple):
    """The start of a step."""

    utc_seconds: int
    offset_seconds: int

    @property
    def local_seconds(self) -> int:
        return self.utc_seconds + self.offset_seconds

    @property
    def time(self) -> datetime:
        return datetime.fromtimestamp(
            self.utc_seconds, timezone(timedelta(seconds=self.offset_seconds))
        )

    @property
    def day(self) -> int:
        return self.local_seconds // 86_400


class SiteClock:
    def __init__(self, facts: SiteFacts, step_seconds: int) -> None:
        self._step_seconds, self._phase_seconds = step_seconds, facts.phase_seconds
        self.zone = packed_zone(facts)
        self._site_offset = self.zone and bound(site_offset_seconds, (self.zone,), (0, 0, 0, 0))

    def moment(self, given: Any, latest: Moment | None, notes: Notes) -> Moment:
        """The step that a reading's time falls in, or is just about to, on the site's clock."""
        time = given
        try:
            is_text = isinstance(time, str) and len(time) > len("2025-03-01")
            time = datetime.fromisoformat(str(time)) if is_text else time
        except ValueError:
            time = None
        offset = time.utcoffset() if isinstance(time, datetime) else None
        is_placed = offset is not None or self.zone is not None
        if not isinstance(time, datetime) or not is_placed or time.year not in _YEARS:
            raise InputError(
                f"time must have its offset, as in 2025-03-01T06:00:00+01:00, not {given!r}"
            )
        seconds = round((time.replace(tzinfo=UTC) if offset is None else time).timestamp())
        ahead_seconds = given_seconds = NO_OFFSET if offset is None else int(offset.total_seconds())
        if self.zone and self._site_offset:
            due = (latest.utc_seconds + self._step_seconds) // 60 if latest else 0
            latest_seconds = latest.offset_seconds if latest else NO_OFFSET
            ahead_seconds = self._site_offset(seconds // 60, given_seconds, due, latest_seconds)
            if offset is None:
                seconds -= ahead_seconds
                notes.doubts |= doubts.NO_OFFSET
            elif ahead_seconds != given_seconds and (given_seconds or not self.zone.is_known):
                hours = self.zone.trained_seconds / 3600
                notes.append(
                    f"time is not on the site's clock, which was UTC{hours:+g}, and is converted"
                )
        slack = self._step_seconds // 10
        local = seconds + ahead_seconds - self._phase_seconds
        late = (local + slack) % self._step_seconds - slack
        if late > slack:
            notes.append(f"time is {late} s after the start of its step")
        return Moment(seconds - late, ahead_seconds)


def packed_zone(facts: SiteFacts) -> PackedZone | None:
    if facts.timezone is None or facts.utc_offset_minutes is None:
        return None
    changes = offset_changes(facts.timezone)
    first = sum(minute <= _FIRST_CHANGE_MINUTE for minute, _ in changes) - 1
    trained_seconds = 60 * facts.utc_offset_minutes
    return PackedZone(np.array(changes[first:]), facts.is_timezone_known, trained_seconds)
