"""What a site's inputs and clock were like before its test days, for the live checks."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.tariffs.clock import offset_seconds

if TYPE_CHECKING:
    from gridmimic.forecasting.outlook import Outlook

# One zone for each rule of daylight saving. The first that fits a site's offsets is taken.
_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "Atlantic/Azores"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("America/Anchorage", "America/Halifax", "America/St_Johns", "America/Adak"),
    *("Australia/Sydney", "Australia/Adelaide", "Australia/Lord_Howe", "Pacific/Auckland"),
    *("Pacific/Chatham", "America/Santiago", "America/Havana", "America/Nuuk"),
    *("Asia/Jerusalem", "Asia/Beirut", "Africa/Cairo", "Africa/Casablanca"),
)
_A_JULY_SECONDS = 1_751_328_000


@dataclass(frozen=True)
class TrainingInputs:
    """Pairs are the least and the most. Hours are the longest for which a value stayed the same."""

    mean_load_kw: float
    most_load_kw: float
    day_load_kw: tuple[float, float]
    week_load_kw: tuple[float, float]
    most_day_renewable_kw: float
    same_load_hours: float
    zero_load_hours: float
    same_renewable_hours: float
    zero_renewable_hours: float
    buy_price: tuple[float, float]
    most_sell_price: float


def training_inputs(outlook: "Outlook") -> TrainingInputs:
    profile, tariff, days = outlook.profile, outlook.tariff, outlook.split.known
    rows, series = profile.rows_of(days), (profile.load_kw, profile.renewable_kw)
    load_kw, renewable_kw = (np.array([kw[profile.days[d]].mean() for d in days]) for kw in series)
    n_days = min(len(days), 7)
    buy, sell = tariff.buy_price[rows], tariff.sell_price[rows]
    if tariff.settings.kind == "schedule":  # a rate of another season is no surprise
        rates = np.array([(rate.buy, rate.sell) for rate in tariff.settings.rates], float)
        own_buy, own_sell = tariff.settings.billed(*rates.T)  # NaN where a line has only the other
        buy = np.append(buy, own_buy[~np.isnan(own_buy)])
        sell = np.append(sell, own_sell[~np.isnan(own_sell)])
    same_load, zero_load, same_renewable, zero_renewable = (
        n * profile.step_hours for kw in series for n in _longest_runs(kw[rows])
    )
    return TrainingInputs(
        float(load_kw.mean()),
        float(profile.load_kw[rows].max()),
        _range(load_kw),
        _range(np.convolve(load_kw, np.full(n_days, 1 / n_days), "valid")),
        float(renewable_kw.max()),
        same_load,
        zero_load,
        same_renewable,
        zero_renewable,
        _range(buy),
        float(sell.max()),
    )


def find_zone(
    utc_seconds: np.ndarray, offset_minutes: np.ndarray, named: list[str]
) -> tuple[str, bool]:
    """A zone that has these offsets, one of the `named` if it can be, and whether that is sure."""
    changes = np.flatnonzero(np.diff(offset_minutes))
    rows = [*np.linspace(0, len(utc_seconds) - 1, 50).astype(int), *changes, *(changes + 1)]
    for zone in (*named, *_ZONES):
        if all(offset_seconds(int(utc_seconds[i]), zone) / 60 == offset_minutes[i] for i in rows):
            return zone, zone in named or len(changes) > 0
    hours, minutes = divmod(abs(int(offset_minutes[-1])), 60)
    sign = "-" if offset_minutes[-1] < 0 else "+"
    is_all_year = len(changes) == 0 and np.ptp(utc_seconds) > 250 * 86_400
    return f"UTC{sign}{min(hours, 14)}:{minutes:02d}", bool(is_all_year)


def guess_zone(offset_minutes: int) -> str:
    """From one offset alone, as the first version of `site.json` has it."""
    return find_zone(np.array([_A_JULY_SECONDS]), np.array([offset_minutes]), [])[0]


def _range(values: Floats) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _longest_runs(kw: Floats) -> tuple[int, int]:
    """In steps: of one value that is not 0, and of 0."""
    starts = np.flatnonzero(np.diff(kw, prepend=np.nan))
    lengths, is_zero = np.diff(starts, append=len(kw)), kw[starts] == 0
    return int(lengths[~is_zero].max(initial=0)), int(lengths[is_zero].max(initial=0))
