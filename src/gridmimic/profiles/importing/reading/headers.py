"""Finding the row of column names below any titles, and reading the words in a name."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise, takewhile, zip_longest

from gridmimic.profiles.importing.reading.dates import looks_like_date

Row = Sequence[str]

TIME_WORDS = frozenset(
    {"time", "timestamp", "date", "datetime", "settlementdate", "datum", "zeit", "zeitstempel"}
    | {"tijd", "start", "end", "epoch", "unix", "mtu"}
)
_NUMBER = re.compile(r"[-+−(]?[\d.,' \xa0\u202f]*\d(e[-+]?\d+)?[-)]?", re.IGNORECASE)
_UNIT_CELL = re.compile(r"[(\[]?(\S{1,5} ?/ ?)?[kmg]?wh?[)\]]?", re.IGNORECASE)


def words(name: str) -> list[str]:
    """`PVPower_kW` gives pv, power, kw."""
    text = unicodedata.normalize("NFKC", name)
    text = re.sub(r"([kMG]?Wh?)(?![a-z])", lambda unit: _spaced(unit, text), text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    return re.findall(r"[^\W\d_]+|\d+|[%¢]", text.lower())


def _spaced(unit: re.Match[str], text: str) -> str:
    """Keep `kWh` one word, apart from `Load` in `LoadkWh`, and leave `FLOW` and `KWH` alone."""
    inside_capitals = text[unit.start() - 1 : unit.start()].isupper() or re.match(
        "[A-Z]", text[unit.end() :]
    )
    return unit[0] if inside_capitals and len(unit[0]) == 1 else f" {unit[0].lower()}"


def key(name: str) -> str:
    """A name without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name)).casefold()


def find_header(rows: Sequence[Row]) -> tuple[list[str], int]:
    """The column names, and the index of the first row below them."""
    filled = [index for index, row in enumerate(rows) if any(row)]
    if not filled:
        return [], len(rows)
    position = _header_position([rows[index] for index in filled])
    names = list(rows[filled[position]])
    if position and any(_UNIT_CELL.fullmatch(cell) for cell in names):
        above = rows[filled[position - 1]]
        if sum(map(bool, above)) >= max(2, sum(map(bool, names))):
            pairs = zip_longest(above, names, fillvalue="")
            names = [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in pairs]
    return names, filled[position] + 1


def _header_position(rows: Sequence[Row]) -> int:
    """The last row of text above the first dated rows that hold numbers."""
    for position, (above, row) in enumerate(pairwise(rows)):
        for column in range(len(row)):
            if _dated(row, column) and not _dated(above, column) and len(above) > 1:
                run = takewhile(lambda later: _dated(later, column), rows[position + 1 :])  # noqa: B023
                if any(_NUMBER.fullmatch(cell) for later in run for cell in later):
                    return position
    # Spreadsheet serials and Unix times look like any other number.
    for position, (above, row) in enumerate(pairwise(rows)):
        if sum(bool(_NUMBER.fullmatch(cell)) for cell in row) > 1 and sum(map(bool, above)) > 1:
            return position
    return max(range(len(rows)), key=lambda position: sum(map(bool, rows[position])))


def _dated(row: Row, column: int) -> bool:
    return column < len(row) and looks_like_date(row[column])


def unique_names(names: Sequence[str]) -> list[str]:
    """Number the columns whose name is missing or taken."""
    unique: list[str] = []
    for number, name in enumerate((" ".join(name.split()) for name in names), start=1):
        unique.append(name if name and name not in unique else f"{name} #{number}".strip())
    return unique
