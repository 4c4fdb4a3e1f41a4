"""A site's load, renewable power and prices at one regular step, with gaps as missing rows."""

import hashlib
from collections.abc import Sequence
from datetime import date, datetime, timedelta, timezone
from functools import cached_property

import numpy as np
import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.data.scenarios import SUPPLIED_FORECASTS

_DAY_SECONDS = 86_400
_POWERS = ("load_kw", "pv_kw", "wind_kw")
_PRICES = ("price_per_kwh", "sell_price_per_kwh")


class Profile:
    """The standard table, checked. A site without PV or wind has 0 kW of it.

    Prices and the user's own forecasts are optional. `inputs` are extra columns that are known
    ahead, and `spikes` what the importer said of any.
    """

    def __init__(
        self, table: pl.DataFrame, inputs: Sequence[str] = (), spikes: Sequence[str] = ()
    ) -> None:
        self.inputs, self.spikes = tuple(inputs), tuple(spikes)
        for name in ("time", "utc_offset_minutes", "load_kw"):
            if name not in table.columns:
                raise InputError(f"the profile has no {name}. It has: {', '.join(table.columns)}")
        if table.height < 2:
            raise InputError(f"the profile has {table.height} row(s); a run needs whole days")
        absent = {name: pl.lit(0.0) for name in _POWERS if name not in table.columns}
        optional = [name for name in (*_PRICES, *SUPPLIED_FORECASTS) if name in table.columns]
        self._values = [*_POWERS, *optional, *inputs]
        self.table = table.with_columns(**absent).select(
            "time", "utc_offset_minutes", pl.col(self._values).cast(pl.Float64)
        )
        self.utc_seconds = self.table["time"].dt.epoch("s").to_numpy()
        self.utc_offset_minutes = self.table["utc_offset_minutes"].to_numpy().astype(np.int64)
        self.local_seconds = self.utc_seconds + 60 * self.utc_offset_minutes
        self.step_seconds = self._checked_step_seconds()
        self._check_values()

    @property
    def step_hours(self) -> float:
        return self.step_seconds / 3600

    @property
    def steps_per_day(self) -> int:
        return round(_DAY_SECONDS / self.step_seconds)

    @cached_property
    def load_kw(self) -> np.ndarray:
        return self.column("load_kw")

    @cached_property
    def renewable_kw(self) -> np.ndarray:
        return self.column("pv_kw") + self.column("wind_kw")

    @cached_property
    def second_of_day(self) -> np.ndarray:
        """Each row's time on the local clock."""
        return self.local_seconds % _DAY_SECONDS

    @cached_property
    def days(self) -> dict[date, range]:
        """The rows of each local day that no gap touches. Clock changes make 23 and 25 hours."""
        day_number = np.maximum.accumulate(self.local_seconds // _DAY_SECONDS)
        numbers, starts = np.unique(day_number, return_index=True)
        stops = np.append(starts[1:], len(day_number))
        # joined[row] says that the row follows the one before it without a gap.
        joined = np.concatenate([[False], np.diff(self.utc_seconds) == self.step_seconds, [False]])
        opens = joined[starts] | (self.second_of_day[starts] < self.step_seconds)
        closes = joined[stops] | (self.second_of_day[stops - 1] + self.step_seconds >= _DAY_SECONDS)
        return {
            date(1970, 1, 1) + timedelta(days=int(number)): range(start, stop)
            for number, start, stop, whole in zip(
                numbers, starts, stops, opens & closes, strict=True
            )
            if whole and joined[start + 1 : stop].all()
        }

    def rows_of(self, days: Sequence[date]) -> np.ndarray:
        """The rows of whole days, in the order given."""
        for day in days:
            if day not in self.days:
                raise InputError(f"{day} is not a whole day of the profile")
        spans = [self.days[day] for day in days]
        return np.concatenate([np.arange(span.start, span.stop) for span in spans])

    def n_rows_before(self, day: date) -> int:
        """How many rows precede a local date."""
        midnight = (day - date(1970, 1, 1)).days * _DAY_SECONDS
        return int(np.searchsorted(np.maximum.accumulate(self.local_seconds), midnight))

    def has(self, name: str) -> bool:
        return name in self._values

    def column(self, name: str) -> np.ndarray:
        return self.table[name].to_numpy(writable=True)

    def time_at(self, row: int) -> datetime:
        zone = timezone(timedelta(minutes=int(self.utc_offset_minutes[row])))
        return datetime.fromtimestamp(int(self.utc_seconds[row]), zone)

    def rows_from(self, first: int, n_rows: int, fence: int | None = None) -> np.ndarray:
        """Row numbers of `n_rows` steps. At a gap, or the end of the data, the last day repeats.

        For steps that start before the row `fence`, the data ends there.
        """
        stop = first + n_rows if fence is None or first >= fence else min(first + n_rows, fence)
        gaps = np.diff(self.utc_seconds[first:stop]) != self.step_seconds
        n_present = int(gaps.argmax() if gaps.any() else len(gaps)) + 1
        rows = np.arange(first, first + n_present)
        return np.concatenate([rows, np.resize(rows[-self.steps_per_day :], n_rows - n_present)])

    def digest(self) -> str:
        """A hash of the contents, whatever file they came from."""
        digest = hashlib.sha256()
        for array in (self.utc_seconds, self.utc_offset_minutes, *map(self.column, self._values)):
            digest.update(array.tobytes())
        optional = tuple(self._values[len(_POWERS) :])
        if optional not in (_PRICES[:1], _PRICES):  # their number alone would not tell them apart
            digest.update(repr(optional).encode())
        return digest.hexdigest()[:16]

    def rescaled(
        self,
        load_kw: tuple[float, float] = (1200.0, 4400.0),
        pv_peak_kw: float = 1500.0,
        wind_peak_kw: float = 1500.0,
    ) -> "Profile":
        """Map the load's extremes to `load_kw`, and scale PV and wind, where present, to peaks."""
        low, high = load_kw
        if not 0 <= low < high:
            raise InputError(f"cannot rescale the load to {low}–{high} kW: need 0 <= low < high")
        if np.ptp(self.load_kw) == 0:
            raise InputError(f"cannot rescale load_kw: it is {self.load_kw[0]} kW throughout")
        columns = {}
        for name in filter(self.has, ("load_kw", "load_forecast_kw")):
            share = (self.column(name) - self.load_kw.min()) / np.ptp(self.load_kw)
            columns[name] = np.maximum(low + (high - low) * share, 0)
        for name, peak_kw in (("pv_kw", pv_peak_kw), ("wind_kw", wind_peak_kw)):
            if not peak_kw >= 0:
                raise InputError(f"cannot rescale {name} to a peak of {peak_kw} kW")
            if (power_kw := self.column(name)).any():
                columns[name] = power_kw / power_kw.max() * peak_kw
        if self.has("renewable_forecast_kw") and self.renewable_kw.any():
            # One forecast covers PV and wind together, so it follows their total energy.
            total = sum(columns[name].sum() for name in ("pv_kw", "wind_kw") if name in columns)
            factor = total / self.renewable_kw.sum()
            columns["renewable_forecast_kw"] = factor * self.column("renewable_forecast_kw")
        return Profile(self.table.with_columns(**columns), self.inputs, self.spikes)

    def _checked_step_seconds(self) -> int:
        intervals = np.diff(self.utc_seconds)
        if (intervals <= 0).any():
            time = self.time_at(int((intervals <= 0).argmax()) + 1).isoformat()
            raise InputError(f"the profile's time repeats or runs backwards at {time}")
        step_seconds = int(intervals.min())
        if not 300 <= step_seconds <= 3600:
            raise InputError(
                f"the profile's step is {step_seconds / 60:g} minutes; a run needs 5 to 60. "
                "Resample it with data.step or `gridmimic import --step`"
            )
        return step_seconds

    def _check_values(self) -> None:
        for name in self._values[: len(self._values) - len(self.inputs)]:
            values = self.column(name)
            wrong = ~np.isfinite(values) | ((values < 0) & (name not in _PRICES))
            if name in SUPPLIED_FORECASTS:
                wrong &= ~np.isnan(values)  # a missing one matters only to a run that uses them
            if wrong.any():
                row = int(wrong.argmax())
                raise InputError(
                    f"the profile's {name} is {values[row]} at {self.time_at(row).isoformat()}; "
                    "prices must be finite, and powers finite and at least 0"
                )


def extra_columns(table: pl.DataFrame) -> list[str]:
    usual = ("time", "utc_offset_minutes", *_POWERS, *_PRICES, *SUPPLIED_FORECASTS)
    return [name for name in table.columns if name not in usual]
