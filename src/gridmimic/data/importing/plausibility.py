"""What the summary says of the finished columns: their sizes, and what cannot be physical."""

from collections.abc import Iterator, Mapping

import numpy as np

from gridmimic.data.importing.arrays import DAY_SECONDS, Floats, Seconds
from gridmimic.data.importing.net_meter import NET_METER
from gridmimic.data.importing.reading.zones import Offsets
from gridmimic.data.importing.report import counted
from gridmimic.data.importing.units import PRICES, PROFILE_COLUMNS

LONE_SPIKE = "lone spike"

_SPIKE_RATIO = 10
_SELDOM = 0.002  # of the steps
_DEAREST_USUAL_PRICE = 10  # per kWh, in all but small currency units such as the yen


def describe(starts: Seconds, columns: Mapping[str, Floats], offsets: Offsets) -> Iterator[str]:
    for quantity, name in PROFILE_COLUMNS.items():
        if quantity not in columns:
            continue
        values, times = columns[quantity], starts
        if np.isnan(mean := values.mean()):
            known = ~np.isnan(values)
            yield f"{name}: is empty in {counted(int((~known).sum()), 'row')}"
            if not known.any():
                continue
            values, times, mean = values[known], starts[known], values[known].mean()
        least, most = values.min(), values.max()
        yield f"{name}: mean {_figure(mean)}, least {_figure(least)}, most {_figure(most)}"
        if quantity in PRICES:
            if mean > _DEAREST_USUAL_PRICE:
                yield (
                    f"warning: {name} averages {_figure(mean)}; unless the currency's unit is "
                    "that small, the file is per MWh or in hundredths"
                )
            continue
        if least < 0:
            n_negative = int((values < 0).sum())
            yield f"{name}: has {counted(n_negative, 'negative value')}, down to {least:g}"
        if len(spikes := _lone_spikes(values, mean, least, most)):
            worst = spikes[np.abs(values[spikes]).argmax()]
            yield (
                f"warning: {name} has {counted(len(spikes), LONE_SPIKE)}, up to "
                f"{_figure(values[worst])} at {offsets.text(times[worst])}"
            )
        if quantity == "pv" and (share := _share_at_night(times, values, offsets)) > 0.02:
            yield (
                f"warning: {name} has solar power at night, {share:.0%} of it between 22:00 and "
                "03:00; check the column and the clock (--timezone ZONE, --file-timezone ZONE)"
            )
    if "load" in columns and "pv" in columns and _never_both(columns["load"], columns["pv"]):
        yield NET_METER


def _figure(value: float) -> str:
    return f"{value:.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def _lone_spikes(values: Floats, mean: float, least: float, most: float) -> np.ndarray:
    """Steps far beyond a neighbour, and beyond nearly all other steps with any power.

    A power that otherwise keeps one sign needs only half of its usual top, on the wrong side.
    """
    found = np.empty(0, np.int64)
    is_high, has_both_signs = max(most, -least) > _SPIKE_RATIO * abs(mean), least < 0 < most
    if not (is_high or has_both_signs):
        return found
    sizes = np.abs(values)
    top = np.quantile(sizes[sizes > 0], 0.98, method="lower")
    is_far = sizes > _SPIKE_RATIO * top
    against = -np.sign(np.sign(values).sum()) * values
    if np.count_nonzero(against > top / 10) <= max(_SELDOM * len(values), 2) < len(values) / 20:
        is_far |= against > top / 2
    far, padded = np.flatnonzero(is_far), np.pad(values, 1)
    sign = np.sign(values[far])
    return far[sizes[far] > 3 * np.minimum(sign * padded[far], sign * padded[far + 2])]


def _share_at_night(starts: Seconds, pv_kw: Floats, offsets: Offsets) -> float:
    # A sample will do. Its stride is a prime, so it visits every time of day.
    stride = 7 if len(starts) > 20_000 else 1
    starts, pv_kw = starts[::stride], pv_kw[::stride].clip(0)
    at_night = (offsets.clock(starts) + 2 * 3600) % DAY_SECONDS < 5 * 3600
    return float(pv_kw[at_night].sum() / pv_kw.sum()) if pv_kw.any() else 0.0


def _never_both(load_kw: Floats, pv_kw: Floats) -> bool:
    """A true load does not stop whenever the sun is out."""
    is_sunny = pv_kw > 0
    n_idle = np.count_nonzero(is_sunny & (load_kw == 0))
    return bool(n_idle >= 4 and n_idle > np.count_nonzero(is_sunny) / 2)
