"""Made-up readings, and ways to write them down."""

import math
import random
from datetime import UTC, datetime, timedelta
from itertools import accumulate
from zoneinfo import ZoneInfo


def times(n_rows, minutes=60, start="2025-01-13", zone="UTC"):
    first = datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    steps = (timedelta(minutes=minutes * row) for row in range(n_rows))
    return [(first + step).astimezone(ZoneInfo(zone)) for step in steps]


def loads(n_rows, seed=0):
    draw = random.Random(seed)
    return [round(draw.uniform(0.2, 2), 2) for _ in range(n_rows)]


def sun(n_rows, minutes=60):
    """Power from 06:00 to 18:00, for rows that start at midnight."""
    hours = ((row + 0.5) * minutes / 60 % 24 for row in range(n_rows))
    return [round(max(4 * math.sin((hour - 6) * math.pi / 12), 0), 2) for hour in hours]


def running(amounts, first=5000):
    return [round(total, 4) for total in accumulate(amounts, initial=first)]


def lines(*rows):
    return "\n".join(rows) + "\n"


def table(header, *columns, minutes=60, start="2025-01-13", zone="UTC"):
    """A CSV file with ISO stamps. A row of None is left out."""
    stamps = times(len(columns[0]), minutes, start, zone)
    rows = (row for row in zip(stamps, *columns, strict=True) if None not in row)
    body = (",".join([time.isoformat(), *map(str, cells)]) for time, *cells in rows)
    return lines(f"time,{header}", *body)
