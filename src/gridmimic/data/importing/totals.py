"""A meter's running total: telling it from each interval's energy, and differencing it.

A total only rises, so every fall is a false reading or a restart. False readings are a dip, as
when a logger writes 0, or a peak; after either the total goes on from where it was.
"""

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.data.importing.arrays import DAY_SECONDS, Floats, Mask, Seconds
from gridmimic.data.importing.reading.zones import Offsets
from gridmimic.data.importing.report import counted

_SEARCHED_READINGS = 30_000_000  # for the ends of all the dips and peaks together


def only_rises(values: Floats) -> bool:
    """A day's total may restart once, even in a file of one day."""
    changes = np.diff(values)
    falls = np.flatnonzero(changes < 0)
    restarts = len(falls) == 1 and len(changes) >= 20 and values[falls + 1] <= 0.3 * values[falls]
    return bool(len(changes) >= 6 and (restarts or not len(falls)) and (changes > 0).mean() > 0.25)


def looks_like_total(instants: Seconds, values: Floats) -> bool:
    """No site's use climbs all day, or for days on end. A total may restart or drop out, though."""
    changes = np.diff(values)
    n_rises, n_falls = np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)
    if n_rises < 6 or n_rises < 2 * n_falls:
        return False
    counts = values[values > 0]
    gains = np.diff(counts)
    climbs = (gains > 0).sum() > 5 * (gains < 0).sum() + 5
    if climbs and np.median(counts) > 200 * np.median(gains[gains > 0]):
        return True
    n_days = (instants[-1] - instants[0]) / DAY_SECONDS
    if n_days <= 1 or n_rises < 5 * n_falls:
        return False
    if n_falls <= len(changes) / 200 and n_rises > len(changes) / 4:
        return True
    falls = np.flatnonzero(changes < 0)
    restarts = values[falls + 1] <= 0.3 * values[falls]
    return bool(0 < n_falls <= 2 * n_days + 1 and restarts.mean() > 0.7)


def rises_of(
    source: str, instants: Seconds, totals: Floats, offsets: Offsets, notes: list[str]
) -> tuple[Seconds, Floats]:
    """The times of the true readings, and the energy from each to the next; NaN if unknown."""
    changes = np.diff(totals)
    n_rises, n_falls = (changes > 0).sum(), (changes < 0).sum()
    if not (changes >= 0).any() or n_falls > max(n_rises / 2, 10):
        raise InputError(f"{source}: the values do not keep rising, so they are no running total")
    rates = (changes / np.diff(instants))[changes > 0]
    usual_rate = 5 * np.quantile(rates, 0.75, method="lower") if n_rises else 0.0
    if (is_false := _false_readings(instants, totals, usual_rate)).any():
        dropped = counted(int(is_false.sum()), "false reading")
        times = offsets.first_few(instants[is_false])
        notes.append(f"{source}: dropped {dropped} of the total, at {times}")
        instants, totals = instants[~is_false], totals[~is_false]
    rises, seconds = np.diff(totals), np.diff(instants)
    if len(falls := np.flatnonzero(rises < 0)):
        times = offsets.first_few(instants[falls])
        notes.append(f"{source}: the total restarts {counted(len(falls), 'time')}, at {times}")
        # After a restart by the calendar, the next reading is what came since. A 0 is the restart.
        days = offsets.clock(instants) // DAY_SECONDS
        by_calendar = len(falls) > 1 or days[falls[0] + 1] != days[max(falls[0] - 1, 0)]
        since = totals[falls + 1]
        is_known = by_calendar & (since > 0) & (since <= usual_rate * seconds[falls])
        rises[falls] = np.where(is_known, since, np.nan)
    rates = np.nan_to_num(rises / seconds)
    jump = int(rates.argmax()) if len(rates) else 0
    # A dropout at the very start shows no fall, only the leap from 0.
    is_from_nothing = totals[jump] == 0 and not rates[:jump].any()
    leap = 10 if is_from_nothing and len(rates) > 12 else 200
    if len(rates) > 3 and rates[jump] > leap * np.partition(rates, -2)[-2] > 0:
        notes.append(
            f"warning: {source} jumps by {rises[jump]:g} kWh after {offsets.text(instants[jump])}, "
            "as if the meter were replaced; taken as a gap"
        )
        rises[0 if is_from_nothing else jump : jump + 1] = np.nan
    return instants, rises


def _false_readings(instants: Seconds, totals: Floats, usual_rate: float) -> Mask:
    is_false = np.zeros(len(totals), dtype=bool)
    falls = np.flatnonzero(np.diff(totals) < 0)
    reach = _SEARCHED_READINGS // max(len(falls), 1)

    def is_detour(before: int, after: int, jump: int, depth: float) -> bool:
        """Whether the total leaves its course after `before` and rejoins it at `after`."""
        step = totals[jump + 1] - totals[jump]
        is_sudden = step > usual_rate * (instants[jump + 1] - instants[jump])
        is_brief = instants[after - 1] - instants[before + 1] <= 3600
        usual_rise = usual_rate * (instants[after] - instants[before])
        rejoins = totals[after] - totals[before] <= max(usual_rise, depth)
        return bool(step >= depth / 2 and rejoins and (is_sudden or is_brief))

    for fall in map(int, falls):
        if is_false[fall] or is_false[fall + 1]:
            continue
        depth, detours = totals[fall] - totals[fall + 1], []
        if (recovered := totals[fall + 1 : fall + 1 + reach] >= totals[fall]).any():
            after = fall + 1 + int(recovered.argmax())
            if is_detour(fall, after, after - 1, depth):
                detours.append(range(fall + 1, after))
        elif not totals[fall + 1 :].any():
            detours.append(range(fall + 1, len(totals)))
        earlier = slice(max(fall - reach, 0), fall)
        if (lower := ((totals[earlier] <= totals[fall + 1]) & ~is_false[earlier])[::-1]).any():
            before = fall - 1 - int(lower.argmax())
            if totals[fall + 1] > depth / 1e6 and is_detour(before, fall + 1, before, depth):
                detours.append(range(before + 1, fall + 1))
        if detours:
            shortest = min(detours, key=len)
            is_false[shortest.start : shortest.stop] = True
    return is_false
