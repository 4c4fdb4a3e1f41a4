"""What a user can tell the importer, spelt as on the command line."""

import codecs
import re
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import date

from gridmimic.common.errors import InputError
from gridmimic.data.importing.reading.zones import Zone, parse_zone
from gridmimic.data.importing.units import FLOWS

_CHOICES = {
    "stamps": ("start", "end"),
    "date_order": ("day-first", "month-first", "year-first"),
    "decimal": ("point", "comma"),
}


@dataclass(frozen=True)
class ImportOptions:
    """Each field is the flag `--<field>` of `gridmimic import` and the key `data.<field>`."""

    load: str | None = None
    pv: str | None = None
    wind: str | None = None
    price: str | None = None
    sell_price: str | None = None
    region: str | None = None
    timezone: str | None = None
    step: str | None = None
    time: str | None = None
    stamps: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    where: str | tuple[str, ...] | None = None
    start: str | None = None
    file_timezone: str | None = None
    load_forecast: str | None = None
    renewable_forecast: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{flag(name)} is {' or '.join(choices)}, not {value!r}")
        if self.encoding is not None:
            try:
                codecs.decode("".encode(self.encoding), self.encoding)
            except LookupError:
                raise InputError(f"--encoding {self.encoding} is unknown; try cp1252") from None
        self.zone()
        self.file_zone()
        self.step_seconds()
        self.start_date()
        self.conditions()

    def zone(self) -> Zone | None:
        return None if self.timezone is None else parse_zone(self.timezone)

    def file_zone(self) -> Zone | None:
        stated = self.file_timezone
        return None if stated is None else parse_zone(stated, "--file-timezone")

    def start_date(self) -> date | None:
        if self.start is None:
            return None
        with suppress(ValueError):
            if 1970 < (start := date.fromisoformat(self.start)).year < 2100:
                return start
        raise InputError(f"--start {self.start} must be a day after 1970, such as 2025-01-31")

    def conditions(self) -> list[tuple[str, str]]:
        """The column and the pattern of each `--where`."""
        texts = [self.where] if isinstance(self.where, str) else self.where or []
        conditions = []
        for text in texts:
            column, equals, pattern = map(str.strip, text.partition("="))
            if not (column and equals):
                raise InputError(f"--where {text} must be COLUMN=VALUE")
            conditions.append((column, pattern))
        return conditions

    def step_seconds(self) -> int | None:
        if self.step is None:
            return None
        match = re.fullmatch(r"(\d+(?:\.\d+)?) *(m|mins?|minutes?|(h|hours?))?", self.step.lower())
        minutes = float(match[1]) * (60 if match[3] else 1) if match else 0.0
        if not (1 <= minutes <= 60 and minutes.is_integer() and 1440 % minutes == 0):
            raise InputError(
                f"--step {self.step} must be 1 to 60 whole minutes that divide a day, "
                "such as 15min or 1h"
            )
        return int(minutes) * 60


def flag(name: str) -> str:
    """For a net meter's flow, the flag of the quantity that it stands in for."""
    return "--" + FLOWS.get(name, name).replace("_", "-")


def with_config_keys(message: str) -> str:
    """Respell the flags that a message suggests as the overrides of `gridmimic run`."""
    keys = {flag(field.name): f"data.{field.name}" for field in fields(ImportOptions)}

    def respell(match: re.Match[str]) -> str:
        if match[3]:  # Hydra needs the quotes as well as the shell
            return f'"{keys[match[1]]}={match[3]}"'
        return keys[match[1]] + ("=" if match[2] else "")

    # A flag that is only mentioned is followed by the sentence, not by a value.
    prose = r" (?:is|and|or|changes|must|says)\b"
    pattern = rf"(?<![\w-])({'|'.join(keys)})(?![\w-])((?!{prose}) ('[^']*')?)?"
    return re.sub(pattern, respell, message)
