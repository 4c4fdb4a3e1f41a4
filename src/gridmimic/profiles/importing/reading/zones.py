"""Time zones: reading their names, and turning a local clock into instants."""

import re
import zoneinfo
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gridmimic.errors import InputError
from gridmimic.profiles.importing.report import offset_text

Zone = str | int
"""A name from the tz database, or a fixed offset from UTC in minutes."""

Seconds = NDArray[np.int64]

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


def parse_zone(text: str) -> Zone:
    name = text.strip().lower()
    if name in _EUROPEAN:
        return _EUROPEAN[name]
    if (offset := parse_offset(name)) is not None:
        return offset
    try:
        pl.Series([0], dtype=pl.Datetime("ms")).dt.replace_time_zone(zoneinfo.ZoneInfo(text).key)
    except (LookupError, ValueError, OSError, pl.exceptions.PolarsError):
        raise InputError(
            f"--timezone {text} is unknown; give a name such as Europe/Amsterdam, "
            "or an offset such as UTC+10"
        ) from None
    return text


def zone_named_in(text: str) -> Zone | None:
    """The zone that a name such as `MTU (CET/CEST)` or `utc_timestamp` states."""
    text = text.lower()
    if match := re.search(rf"(?:utc|gmt) ?{_OFFSET}", text):
        return parse_offset(match[0])
    found = re.findall("[a-z]+", text)
    fixed = {"utc": 0, "gmt": 0, "aest": 600}
    named: dict[str, Zone] = {**_EUROPEAN, **fixed}
    return next((named[word] for word in found if word in named), None)


def zone_text(zone: Zone) -> str:
    return zone if isinstance(zone, str) else f"UTC{offset_text(zone) if zone else ''}"


def localize(clock: Seconds, zone: Zone) -> tuple[Seconds, NDArray[np.bool_]]:
    """The instants of a clock's readings in the order taken, and which ones the clock skips."""
    if isinstance(zone, int):
        return clock - 60 * zone, np.zeros(len(clock), dtype=bool)
    local = _datetimes(clock)
    first = local.dt.replace_time_zone(zone, ambiguous="null", non_existent="null")
    instants = first.dt.epoch("ms").fill_null(0).to_numpy() // 1000
    skipped = np.zeros(len(clock), dtype=bool)
    rows = first.is_null().arg_true()
    if rows.len():
        odd = local.gather(rows)
        # The hour that comes twice is on its second pass once the clock stops gaining.
        repeated = odd.to_frame("at").select(
            (pl.col("at") <= pl.col("at").cum_max().shift()).over(pl.col("at").dt.date())
        )["at"]
        passes = pl.Series(np.where(repeated.fill_null(False), "latest", "earliest"))
        settled = odd.dt.replace_time_zone(zone, ambiguous=passes, non_existent="null")
        instants[rows] = settled.dt.epoch("s").fill_null(0)
        skipped[rows] = settled.is_null()
    return instants, skipped


def _datetimes(seconds: Seconds) -> pl.Series:
    return pl.Series(seconds * 1000).cast(pl.Datetime("ms"))


@dataclass(frozen=True)
class Offsets:
    """A local clock's offset from UTC, as the instants from which each value holds."""

    since: Seconds
    minutes: NDArray[np.int64]

    @classmethod
    def recorded(cls, instants: Seconds, minutes: NDArray[np.int64]) -> Self:
        order = np.argsort(instants, kind="stable")
        changes = order[np.flatnonzero(np.diff(minutes[order], prepend=10_000))]
        return cls(instants[changes], minutes[changes])

    @classmethod
    def of_zone(cls, zone: Zone, first: int, last: int) -> Self:
        if isinstance(zone, int):
            return cls(np.array([first]), np.array([zone]))
        instants = np.arange(first // 3600 * 3600, last + 3600, 1800)
        local = _datetimes(instants).dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
        clock = local.dt.replace_time_zone(None).dt.epoch("s").to_numpy()
        return cls.recorded(instants, (clock - instants) // 60)

    def at(self, instants: Seconds) -> NDArray[np.int64]:
        return self.minutes[np.searchsorted(self.since[1:], instants, side="right")]

    def text(self, instant: int) -> str:
        offset = timedelta(minutes=int(self.at(np.array([instant]))[0]))
        return datetime.fromtimestamp(int(instant), timezone(offset)).isoformat(timespec="minutes")
