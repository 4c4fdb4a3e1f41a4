"""Time zones: reading their names, and turning a local clock into instants."""

import re
import zoneinfo
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from functools import cache
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gridmimic.common.errors import InputError
from gridmimic.data.importing.arrays import DAY_SECONDS, Mask, Seconds
from gridmimic.data.importing.report import offset_text

Zone = str | int
"""A name from the tz database, or a fixed offset from UTC in minutes."""

_ABBREVIATIONS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 60, "bst": 60, "cet": 60, "cest": 120},
    **{"mez": 60, "mesz": 120, "eet": 120, "eest": 180, "aest": 600, "aedt": 660},
    **{"est": -300, "edt": -240, "mst": -420, "mdt": -360, "pst": -480, "pdt": -420},
}
_EUROPEAN = {"cet": "Europe/Brussels", "eet": "Europe/Athens", "wet": "Europe/Lisbon"}
_OFFSET = r"([-+−])(\d\d?):?([0-5]\d)?"


def parse_offset(text: str) -> int | None:
    """Minutes east of UTC, from `+01:00`, `UTC+10`, `Z` or `CEST`."""
    text = text.strip("()[] ").lower()
    match = re.fullmatch(rf"(?:utc|gmt)? ?{_OFFSET}", text)
    if match is None or int(match[2]) > 14:
        return _ABBREVIATIONS.get(text)
    return (1 if match[1] == "+" else -1) * (int(match[2]) * 60 + int(match[3] or 0))


@cache
def parse_zone(text: str, flag: str = "--timezone") -> Zone:
    name = text.strip().lower()
    if name in _EUROPEAN:
        return _EUROPEAN[name]
    if (offset := parse_offset(name)) is not None:
        return offset
    try:
        pl.Series([0], dtype=pl.Datetime("ms")).dt.replace_time_zone(zoneinfo.ZoneInfo(text).key)
    except (LookupError, ValueError, OSError, pl.exceptions.PolarsError):
        raise InputError(
            f"{flag} {text} is unknown; give a name such as Europe/Amsterdam, "
            "or an offset such as UTC+10"
        ) from None
    return text


def zone_named_in(text: str) -> Zone | None:
    """The zone that a name such as `MTU (CET/CEST)` or `utc_timestamp` states."""
    text = text.lower()
    if match := re.search(rf"(?:utc|gmt) ?{_OFFSET}", text):
        return parse_offset(match[0])
    found = re.findall("[a-z]+", text)
    if {"gmt", "bst"} <= set(found):
        return "Europe/London"
    fixed = {"utc": 0, "gmt": 0, "aest": 600}
    named: dict[str, Zone] = {**_EUROPEAN, **fixed}
    return next((named[word] for word in found if word in named), None)


def zone_text(zone: Zone) -> str:
    return zone if isinstance(zone, str) else f"UTC{offset_text(zone) if zone else ''}"


def localize(clock: Seconds, zone: Zone) -> tuple[Seconds, Mask]:
    """The instants of a clock's readings in the order taken, and which ones the clock skips."""
    if isinstance(zone, int):
        return clock - 60 * zone, np.zeros(len(clock), dtype=bool)
    offsets = Offsets.of_zone(zone, int(clock.min()), int(clock.max()))
    changes, shifts = offsets.since[1:], 60 * offsets.minutes
    # How many changes lie before each reading, by the clock before a change and by the one after.
    n_changes = np.searchsorted(changes + shifts[:-1], clock, side="right")
    by_new_clock = np.searchsorted(changes + shifts[1:], clock, side="right")
    skipped = by_new_clock < n_changes
    repeated = np.flatnonzero(by_new_clock > n_changes)
    for change in np.unique(n_changes[repeated]):
        rows = repeated[n_changes[repeated] == change]
        advances = np.diff(clock[rows])
        if (advances < 0).any():
            # The hour that comes twice is on its second pass once the clock has gone back.
            n_changes[rows[1:]] += np.logical_or.accumulate(advances < 0)
        else:
            # Sorted by the clock, the two passes take turns.
            n_changes[rows[1:]] += advances == 0
    return clock - shifts[n_changes], skipped


def _offset_minutes(instants: Seconds, zone: str) -> NDArray[np.int64]:
    utc = pl.Series(instants * 1000).cast(pl.Datetime("ms", "UTC"))
    clock = utc.dt.convert_time_zone(zone).dt.replace_time_zone(None).dt.epoch("s").to_numpy()
    return (clock - instants) // 60


@dataclass(frozen=True)
class Offsets:
    """A local clock's offset from UTC, as the instants from which each value holds."""

    since: Seconds
    minutes: NDArray[np.int64]

    @classmethod
    def recorded(cls, instants: Seconds, minutes: NDArray[np.int64]) -> Self:
        if (instants[1:] < instants[:-1]).any():
            order = np.argsort(instants, kind="stable")
            instants, minutes = instants[order], minutes[order]
        changes = np.append(0, np.flatnonzero(minutes[1:] != minutes[:-1]) + 1)
        return cls(instants[changes], minutes[changes])

    @classmethod
    def of_zone(cls, zone: Zone, first: int, last: int) -> Self:
        """A zone's offsets from at least a day before `first` to a day after `last`."""
        if isinstance(zone, int):
            return cls(np.array([first]), np.array([zone]))
        days = np.arange(first // DAY_SECONDS - 2, last // DAY_SECONDS + 3) * DAY_SECONDS
        changing = days[np.flatnonzero(np.diff(_offset_minutes(days, zone)))]
        quarters = np.add.outer(changing, np.arange(0, DAY_SECONDS + 1, 900))
        instants = np.append(days[0], quarters)
        return cls.recorded(instants, _offset_minutes(instants, zone))

    def at(self, instants: Seconds) -> NDArray[np.int64]:
        return self.minutes[np.searchsorted(self.since[1:], instants, side="right")]

    def seconds_at(self, instant: int) -> int:
        return 60 * int(self.at(np.array([instant]))[0])

    def clock(self, instants: Seconds) -> Seconds:
        """What the local clock reads, in seconds from 1970."""
        return instants + 60 * self.at(instants)

    def text(self, instant: int) -> str:
        offset = timedelta(seconds=self.seconds_at(instant))
        return datetime.fromtimestamp(int(instant), timezone(offset)).isoformat(timespec="minutes")

    def first_few(self, instants: Seconds) -> str:
        return ", ".join(map(self.text, instants[:5])) + (" and later" if len(instants) > 5 else "")
