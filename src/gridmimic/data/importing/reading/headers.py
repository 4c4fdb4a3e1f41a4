"""Finding the row of column names below any titles, and reading the words in a name."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import pairwise, takewhile, zip_longest

from gridmimic.data.importing.reading.dates import EXCEL_DAY_ZERO, looks_like_clock, looks_like_date

Row = Sequence[str]

TIME_WORDS = frozenset(
    {"time", "timestamp", "date", "datetime", "settlementdate", "datum", "zeit", "zeitstempel"}
    | {"tijd", "start", "end", "epoch", "unix", "mtu", "ts", "period", "horodate", "fecha"}
)
_NUMBER = re.compile(r"[-+−(]?[\d.,' \xa0\u202f]*\d(e[-+]?\d+)?[-)]?", re.IGNORECASE)
_UNIT_CELL = re.compile(r"[(\[]?((\S{1,5} ?/ ?)?[kmg]?wh?|[-%$€£])[)\]]?", re.IGNORECASE)
_UNIT_SUFFIX = re.compile(r"(.*?)((?i:^[kmg]?w[hp]?)|kW[hHp]?|[KMG]Wh|(?<=[a-z])[KMG]?W[hH]?)")
_CAMEL_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")


def words(name: str) -> list[str]:
    """`PVPower_kW` gives pv, power, kw. A unit stays one word in any letter case."""
    found = []
    for run in re.findall(r"[^\W\d_]+|\d+|[%¢]", unicodedata.normalize("NFKC", name)):
        stem, unit = match.groups() if (match := _UNIT_SUFFIX.fullmatch(run)) else (run, "")
        found += [*_CAMEL_CASE.split(stem), unit]
    return [word.lower() for word in found if word]


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name)).casefold()


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def find_header(rows: Sequence[Row]) -> tuple[list[str], int]:
    """The column names, and the index of the first row below them."""
    filled = [index for index, row in enumerate(rows) if any(row)]
    if not filled:
        return [], len(rows)
    position = _header_position([rows[index] for index in filled])
    names = list(rows[filled[position]])
    is_dated = any(looks_like_date(name) and not re.match(EXCEL_DAY_ZERO, name) for name in names)
    if any(map(is_number, names)) and (is_dated or all(map(is_number, filter(None, names)))):
        return [""] * len(names), filled[position]  # the file has no names
    if position and _holds_units(names, above := rows[filled[position - 1]]):
        units = (unit.strip("()[]-") for unit in names)
        pairs = zip_longest(above, units, fillvalue="")
        names = [f"{name} ({unit})" if name and unit else name or unit for name, unit in pairs]
    return names, filled[position] + 1


def _holds_units(row: Row, above: Row) -> bool:
    """Whether the names are in the row above, which could also be a title or a meter's number."""
    pairs = list(zip_longest(above, row, fillvalue=""))
    named = [name for name, cell in pairs if _UNIT_CELL.fullmatch(cell)]
    if not named or any(not name or is_number(name) for name in named):
        return False
    return not any(name and names_time(cell) and not names_time(name) for name, cell in pairs)


def names_time(name: str) -> bool:
    return not TIME_WORDS.isdisjoint(words(name))


def _header_position(rows: Sequence[Row]) -> int:
    """The last row of text above the first dated rows that hold numbers."""
    blocks = _dated_blocks(rows)
    if first := next(blocks, None):
        position, n_rows = first
        if n_rows == 1 and (above_clocks := _above_times_of_day(rows)) is not None:
            return above_clocks
        # Facts about the meter may stand above the readings, as a table of a single row.
        later, n_later = next(blocks, first) if n_rows == 1 else first
        is_other = rows[later] != rows[position] and not any(map(is_number, rows[later]))
        return later if n_later > 1 and is_other and any(map(names_time, rows[later])) else position
    # Serials, Unix times and a date's parts look like any number: find the largest block of those.
    n_numbers = [sum(map(is_number, row)) for row in rows]
    sizes = {
        position: sum(takewhile(bool, n_numbers[position + 1 :]))
        for position, row in enumerate(rows[:-1])
        if not n_numbers[position] and 0 < n_numbers[position + 1] <= len(row)
    }
    if sizes and 2 * max(sizes.values()) > sum(n_numbers):
        return max(sizes, key=sizes.__getitem__)
    if (above_clocks := _above_times_of_day(rows)) is not None:
        return above_clocks
    for position, (above, row) in enumerate(pairwise(rows)):
        if sum(map(is_number, row)) > 1 and sum(map(bool, above)) > 1:
            return position
    return max(range(len(rows)), key=lambda position: sum(map(bool, rows[position])))


def _dated_blocks(rows: Sequence[Row]) -> Iterator[tuple[int, int]]:
    """The row above each run of dated rows that holds numbers, and the run's length."""
    for position, (above, row) in enumerate(pairwise(rows)):
        for column in range(len(row)):
            if _dated(row, column) and not _dated(above, column) and len(above) > 1:
                run = list(takewhile(partial(_dated, column=column), rows[position + 1 :]))
                if any(is_number(cell) for cells in run for cell in cells):
                    yield position, len(run)
                    break


def _above_times_of_day(rows: Sequence[Row]) -> int | None:
    """The names of readings that have a time of day, but whose date stands in a title."""
    is_timed = [any(map(looks_like_clock, r)) and not any(map(looks_like_date, r)) for r in rows]
    runs = (at for at in range(len(rows) - 6) if not is_timed[at] and all(is_timed[at + 1 :][:6]))
    return next(runs, None)


def _dated(row: Row, column: int) -> bool:
    return column < len(row) and looks_like_date(row[column])


def unique_names(names: Sequence[str]) -> list[str]:
    """Number the columns whose name is missing or taken."""
    unique: list[str] = []
    for number, written in enumerate(names, start=1):
        name = " ".join(unicodedata.normalize("NFKC", written).split())
        # Polars takes `*` and `^...$` for patterns, not for names.
        while not name or name in unique or re.fullmatch(r"\*|\^.*\$", name):
            name = f"{name} #{number}".strip()
        unique.append(name)
    return unique
