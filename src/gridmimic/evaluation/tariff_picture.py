"""A tariff's prices and demand windows by hour and month, as text and as a figure."""

import calendar
import string
import textwrap
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.data.prices import Tariff
from gridmimic.data.profile import Profile
from gridmimic.tariffs.calendar import Integers
from gridmimic.tariffs.contract import Contract
from gridmimic.tariffs.description import day_names, month_ranges
from gridmimic.tariffs.windows import DAYS, HOLIDAY

_N_SLOTS = 48  # of half an hour, each shown as at its middle
_MIDDLES = 15 + 30 * np.arange(_N_SLOTS)
_SYMBOLS = string.ascii_uppercase + string.ascii_lowercase
_N_SHADES = 10


class DayMap(NamedTuple):
    """For days that are alike, by month and slot. `charges` has a bit for each demand charge."""

    days: str
    buy: Floats
    sell: Floats
    charges: Integers


def map_tariff(tariff: Tariff, contract: Contract | None, profile: Profile) -> list[DayMap]:
    """Prices that are no schedule's are the data's means, and NaN in months without data."""
    settings, contract = tariff.settings, contract or Contract()
    has_holidays = bool(settings.holidays or contract.holidays)
    prices = np.zeros((2, 12, len(DAYS), _N_SLOTS))
    if settings.kind == "schedule":
        for rate in settings.rates:
            for side, price in enumerate((rate.buy, rate.sell)):
                prices[side] += rate.covers()[..., _MIDDLES] * (price or 0.0)
        prices = np.array(settings.billed(*prices))
    else:
        prices[:] = [
            _means(each, profile)[:, None] for each in (tariff.buy_price, tariff.sell_price)
        ]
    charges = np.zeros(prices.shape[1:], np.int64)
    for index, charge in enumerate(contract.demand):
        is_billed = np.isin(np.arange(1, 13), charge.billed_months)[:, None, None]
        for window in charge.metered:
            charges |= (window.covers()[..., _MIDDLES] & is_billed) << index
    alike: dict[bytes, list[int]] = {}
    for kind in range(len(DAYS) if has_holidays else HOLIDAY):
        alike.setdefault(prices[:, :, kind].tobytes() + charges[:, kind].tobytes(), []).append(kind)
    return [
        DayMap(
            day_names(sum(1 << kind for kind in kinds), has_holidays),
            prices[0, :, kinds[0]],
            prices[1, :, kinds[0]],
            charges[:, kinds[0]],
        )
        for kinds in alike.values()
    ]


def as_text(maps: list[DayMap]) -> list[str]:
    """A character for each half hour."""
    cells, legend = _price_cells(maps)
    lines = [*_text_panels("prices per kWh", maps, cells), *legend]
    if sets := _charge_sets(maps):
        symbols = dict(zip(sets, _SYMBOLS, strict=False))
        cells = np.vectorize(lambda bits: symbols.get(bits, "?" if bits else "."))(
            [each.charges for each in maps]
        )
        lines += ["", *_text_panels("demand windows", maps, cells)]
        lines += [f"  {symbol}: {_charges_in(bits)}" for bits, symbol in symbols.items()]
    return lines


def plot_tariff(maps: list[DayMap], title: str, path: Path) -> None:
    # Matplotlib is slow to import, and the text needs none of it.
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    from gridmimic.evaluation.style import new_figure, save_figure

    sets = _charge_sets(maps)
    figure = new_figure(3.2 + 3.6 * len(maps), 6.0 if sets else 3.2)
    rows = figure.subplots(1 + bool(sets), len(maps), squeeze=False, sharex=True, sharey=True)
    buy, colours = np.array([each.buy for each in maps]), colormaps["tab20"]
    edges = np.linspace(0, 24, _N_SLOTS + 1), np.arange(13) + 0.5
    for day, (above, *below) in zip(maps, rows.T, strict=True):
        mesh = above.pcolormesh(
            *edges, day.buy, cmap="YlOrRd", vmin=np.nanmin(buy), vmax=np.nanmax(buy)
        )
        above.set_title(f"price: {day.days}")
        for axes in below:
            places = np.ma.masked_where(day.charges == 0, np.searchsorted(sets, day.charges) % 20)
            axes.pcolormesh(*edges, places, cmap=colours, vmin=-0.5, vmax=19.5)
            axes.set_title(f"demand windows: {day.days}")
    figure.colorbar(mesh, ax=rows[0].tolist(), label="to buy, per kWh")
    if sets:
        patches = [Patch(color=colours(i % 20), label=_charges_in(b)) for i, b in enumerate(sets)]
        figure.legend(handles=patches[:20], loc="outside lower center", ncols=3, frameon=False)
    rows[0, 0].set(xticks=range(0, 25, 3), ylim=(12.5, 0.5))
    rows[0, 0].set_yticks(range(1, 13), calendar.month_abbr[1:])
    for axes in rows[-1]:
        axes.set_xlabel("hour")
    figure.suptitle(textwrap.fill(title, 30 + 30 * len(maps)), parse_math=False)
    save_figure(figure, path)


def _means(price: Floats, profile: Profile) -> Floats:
    """By month and hour, on the site's clock."""
    months = profile.local_seconds.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12
    cells = 24 * months + profile.second_of_day // 3600
    with np.errstate(invalid="ignore"):
        means = np.bincount(cells, price, 12 * 24) / np.bincount(cells, minlength=12 * 24)
    return means.reshape(12, 24).repeat(_N_SLOTS // 24, axis=1)


def _price_cells(maps: list[DayMap]) -> tuple[np.ndarray, list[str]]:
    """A letter for each pair of prices or, if there are too many, a digit for each range."""
    buy, sell = (np.array([getattr(each, side) for each in maps]) for side in ("buy", "sell"))
    cells, is_known = np.full(buy.shape, " "), np.isfinite(buy)
    pairs = np.column_stack([buy[is_known], sell[is_known]]).round(9)
    levels, places = np.unique(pairs, axis=0, return_inverse=True)
    if len(levels) <= len(string.ascii_lowercase):
        cells[is_known] = np.array(list(string.ascii_lowercase))[places.ravel()]
        return cells, [
            f"  {letter}: {paid:g} to buy, {earned:g} to sell"
            for letter, (paid, earned) in zip(string.ascii_lowercase, levels, strict=False)
        ]
    low, high = pairs[:, 0].min(), pairs[:, 0].max()
    shades = np.searchsorted(np.linspace(low, high, _N_SHADES + 1)[1:-1], pairs[:, 0])
    cells[is_known] = shades.astype(str)
    return cells, [f"  0 to 9: the mean price to buy, from {low:.4g} to {high:.4g}"]


def _text_panels(what: str, maps: list[DayMap], cells: np.ndarray) -> list[str]:
    """Months that follow each other and are alike share a row."""
    lines, hours = [], "".join(f"{hour:<6}" for hour in range(0, 25, 3))
    for day, rows in zip(maps, cells, strict=True):
        lines += [f"{what}, {day.days}", f"  {'hour':9}{hours}".rstrip()]
        for row, pairs in groupby(enumerate(map("".join, rows), 1), itemgetter(1)):
            lines.append(f"  {month_ranges(month for month, _ in pairs):9}{row}".rstrip())
    return lines


def _charge_sets(maps: list[DayMap]) -> list[int]:
    return [bits for bits in np.unique([each.charges for each in maps]).tolist() if bits]


def _charges_in(bits: int) -> str:
    numbers = [str(index + 1) for index in range(bits.bit_length()) if bits >> index & 1]
    return f"demand charge{'s' * (len(numbers) > 1)} {' and '.join(numbers)}"
