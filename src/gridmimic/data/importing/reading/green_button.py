"""Green Button XML, as North American utilities offer it.

The feed's entries link each block of readings to the `ReadingType` that gives its unit, its power
of ten and its direction.
"""

from collections import defaultdict
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.data.importing.reading.channels import Intervals, channel_table
from gridmimic.data.importing.reading.tables import Table

_WATT_HOURS, _WATTS = 72, 38
_ELECTRIC = (0, 1, 2)  # commodities
_PER_INTERVAL = (0, 4, 6, 12)  # accumulation behaviours; the others are a register's totals
_FLOWS = {0: "import", 1: "import", 19: "export", 4: "net load"}
_AMERICAN_RULE = "360E2000"  # daylight saving from the second Sunday of March
_AMERICAN_ZONES = {-4: "Halifax", -5: "New_York", -6: "Chicago", -7: "Denver", -8: "Los_Angeles"}


def is_green_button(root: Element) -> bool:
    return root.find(".//IntervalReading/timePeriod") is not None


def read_green_button(name: str, root: Element, notes: list[str]) -> Table:
    parts: list[Intervals] = []
    try:
        for number, (meter, kind, block) in enumerate(_blocks(name, root), start=1):
            if _is_electric_energy(kind):
                parts += _intervals(meter, kind, block, number)
            else:
                notes.append(f"{name}: left out readings that are no interval's electric energy")
        zone = _zone(root)
    except (ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{name}: not Green Button data ({str(error)[:80]})") from None
    importing = {part.meter for part in parts if part.channel == "import"}
    parts = [part for part in parts if part.channel != "net load" or part.meter not in importing]
    return replace(channel_table(name, "Green Button", parts, zone), row_noun="block")


def _blocks(name: str, root: Element) -> list[tuple[str, Element, Element]]:
    """Each block's meter, its reading type, and the block."""
    entries = list(root.iter("entry")) or [root]
    kinds = [(entry, kind) for entry in entries for kind in entry.iter("ReadingType")]
    by_link = {link: kind for entry, kind in kinds for link in _links(entry, "self")}
    for entry in entries:
        if entry.find(".//MeterReading") is not None:
            related = _links(entry, "related")
            for kind in [by_link[link] for link in related if link in by_link][:1]:
                by_link |= dict.fromkeys([*related, *_links(entry, "self")], kind)
    found, latest = [], kinds[0][1] if len(kinds) == 1 else None
    for entry in entries:
        latest = next(entry.iter("ReadingType"), latest)
        links = _links(entry, "up") + _links(entry, "self")
        links += [link.partition("/IntervalBlock")[0] for link in links]
        own = next((by_link[link] for link in links if link in by_link), latest)
        meter = "".join(links[:1]).partition("UsagePoint/")[2].partition("/")[0]
        for block in entry.iter("IntervalBlock"):
            if own is None:
                raise InputError(f"{name}: no ReadingType says what unit its readings are in")
            found.append((meter, own, block))
    return found


def _links(entry: Element, relation: str) -> list[str]:
    return [link.get("href", "") for link in entry.findall("link") if link.get("rel") == relation]


def _code(element: Element, path: str) -> int:
    return int((element.findtext(path) or "").strip() or 0)


def _is_electric_energy(kind: Element) -> bool:
    return (
        _code(kind, "uom") in (_WATT_HOURS, _WATTS)
        and _code(kind, "commodity") in _ELECTRIC
        and _code(kind, "flowDirection") in _FLOWS
        and _code(kind, "accumulationBehaviour") in _PER_INTERVAL
    )


@np.errstate(all="ignore")  # an infinite value is refused later
def _intervals(meter: str, kind: Element, block: Element, number: int) -> list[Intervals]:
    by_step = defaultdict(list)
    for reading in block.iter("IntervalReading"):
        step = _code(reading, "timePeriod/duration") or _code(kind, "intervalLength")
        start = int(reading.findtext("timePeriod/start", ""))
        if not 0 < start < 2**32:
            raise ValueError(f"a reading starts at {start}")
        if 0 < step <= 3600:  # daily sums may stand beside the intervals
            by_step[step].append((start, float(reading.findtext("value") or "nan")))
    scale = 10.0 ** _code(kind, "powerOfTenMultiplier")
    parts = []
    for step, readings in by_step.items():
        starts, values = np.array(readings).T
        power_w = values * scale * (3600 / step if _code(kind, "uom") == _WATT_HOURS else 1)
        flow = _FLOWS[_code(kind, "flowDirection")]
        parts.append(Intervals(meter, flow, number, starts.astype(np.int64), step, power_w / 1000))
    return parts


def _zone(root: Element) -> str:
    """The site's clock, if the feed gives it. The readings themselves are in UTC."""
    hours, rest = divmod(_code(root, ".//LocalTimeParameters/tzOffset"), 3600)
    if rest or abs(hours) > 12:
        return "UTC"
    rule = (root.findtext(".//LocalTimeParameters/dstStartRule") or "").strip().upper()
    shifts = _code(root, ".//LocalTimeParameters/dstOffset") and rule == _AMERICAN_RULE
    if shifts and hours in _AMERICAN_ZONES:
        return f"America/{_AMERICAN_ZONES[hours]}"
    return f"Etc/GMT{-hours:+}"
