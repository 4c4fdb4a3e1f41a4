"""Australia's NEM12 meter files.

A 200 record opens a channel, each 300 record holds one day of it, and 400 records give the
quality of that day's parts. Days are in market time, UTC+10.
"""

import csv
import re
from datetime import datetime, timedelta, timezone

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.data.importing.reading.channels import Intervals, channel_table
from gridmimic.data.importing.reading.numbers import MISSING
from gridmimic.data.importing.reading.tables import Table
from gridmimic.data.importing.units import stated_unit

NEM12_START = re.compile(rb'(?m)^"?200"?([,;\t]).*\n(?:.*\n){0,5}?"?300"?\1 ?"?\d{8}\b')

_MARKET_TIME = timezone(timedelta(hours=10))
_FLOWS = {"E": "import", "B": "export"}  # the market names them from the grid's side
_NO_DATA = "N"


def read_nem12(name: str, data: bytes, separator: str, notes: list[str]) -> Table:
    parts: list[Intervals] = []
    channel: list[str] = []
    for line, text in enumerate(data.decode().split("\n"), start=1):
        try:
            row = next(csv.reader([text], delimiter=separator)) or [""]
            record = [cell.strip() for cell in row]
            if record[0] == "200":
                channel = record
                if not (is_wanted := _is_active_energy(channel)):
                    notes.append(f"{name}: left out the channel {channel[4]}, in {channel[7]}")
            elif record[0] == "300" and channel and is_wanted:
                parts.append(_day(channel, record, line))
            elif record[0] == "400" and channel and is_wanted and record[3].upper() == _NO_DATA:
                parts[-1].power_kw[int(record[1]) - 1 : int(record[2])] = np.nan
        except (ValueError, IndexError, csv.Error) as error:
            reason = "too few cells" if isinstance(error, IndexError) else str(error)[:80]
            raise InputError(f"{name}, line {line}: not a NEM12 record ({reason})") from None
    return channel_table(name, "NEM12", parts, "Etc/GMT-10")


def _is_active_energy(channel: list[str]) -> bool:
    return bool(re.fullmatch("(?i)[km]?wh?", channel[7])) and channel[4][:1].upper() in _FLOWS


@np.errstate(over="ignore")  # an infinite value is refused later, with its line
def _day(channel: list[str], record: list[str], line: int) -> Intervals:
    meter, suffix, minutes = channel[1], channel[4].upper(), int(channel[8])
    if not 1 <= minutes <= 60 or 1440 % minutes:
        raise ValueError(f"its channel has intervals of {minutes} minutes")
    n_values = 1440 // minutes
    cells, quality = record[2 : 2 + n_values], "".join(record[2 + n_values : 3 + n_values]).upper()
    if len(cells) < n_values or re.match(r"[-\d.]", quality) or cells[-1][:1].isalpha():
        raise ValueError(f"a day in steps of {minutes} minutes has {n_values} values")
    values = np.array(
        [np.nan if c.lower() in MISSING else float(c.replace(",", ".")) for c in cells]
    )
    unit = stated_unit(channel[7], is_price=False)
    assert unit is not None
    power_kw = values * unit.factor * (60 / minutes if unit.kind == "energy" else 1)
    if quality == _NO_DATA:
        power_kw[:] = np.nan
    midnight = datetime.strptime(record[1], "%Y%m%d").replace(tzinfo=_MARKET_TIME)
    starts = int(midnight.timestamp()) + 60 * minutes * np.arange(n_values)
    return Intervals(meter, f"{suffix} {_FLOWS[suffix[0]]}", line, starts, 60 * minutes, power_kw)
