"""One record of the Utility Rate Database in any of its spellings. Each fault names its key."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.checks import require_number
from gridmimic.common.errors import InputError
from gridmimic.tariffs.charges import MOST_TIERS
from gridmimic.tariffs.contract import MOST_PERIODS

LARGEST_FILE_BYTES = 5_000_000
_LARGEST_AMOUNT = 1e9
_NO_TOP = 1e30  # some tools end the last tier at the largest number of single precision
# The bulk download's names, in lower case, and the web service's.
_SPELLINGS = {
    "energyratestrux": "energyratestructure",
    "demandratestrux": "demandratestructure",
    "flatdemandstrux": "flatdemandstructure",
    "coincidentratestrux": "coincidentratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "demandrateunits": "demandrateunit",
    "flatdemandunits": "flatdemandunit",
    "demandreactpwrcharge": "demandreactivepowercharge",
    "ratename": "name",
    "utilityname": "utility",
}


class Tier(NamedTuple):
    """`price` is `rate` plus `adj`. The last tier's `top` is infinite."""

    key: str
    top: float
    price: float
    sell: float
    unit: str


class Record:
    def __init__(self, values: dict[str, Any]) -> None:
        self._values, self._spellings = values, dict[str, str]()
        for given, value in values.items():
            key = _SPELLINGS.get(given.strip().lower(), given.strip().lower())
            if value is None or value == "":
                continue
            if key in self._spellings and self.get(key) != value:
                raise InputError(f"{self._spellings[key]} and {given} differ, but mean the same")
            self._spellings[key] = given

    @property
    def title(self) -> str:
        text = ", ".join(str(self.get(key)) for key in ("name", "utility") if self.get(key))
        return "".join(each if each.isprintable() else " " for each in text[:200])

    def get(self, key: str, default: Any = None) -> Any:
        return self._values[self._spellings[key]] if key in self._spellings else default

    def spelling(self, key: str) -> str:
        return self._spellings.get(key, key)

    def has_amount(self, key: str) -> bool:
        return any(_numbers_in(self.get(key)))

    def number(self, key: str, low: float = 0.0) -> float:
        return _number(self.spelling(key), self.get(key, 0), low)

    def twelve(self, key: str) -> list[float]:
        """A number or a flag for each month, or else nothing."""
        values, name = self.get(key, []), self.spelling(key)
        if not isinstance(values, list) or len(values) not in (0, 12):
            raise InputError(f"{name} must be a list with a value for each of 12 months")
        return [
            float(each) if isinstance(each, bool) else _number(f"{name}[{month}]", each or 0)
            for month, each in enumerate(values)
        ]

    def structure(self, key: str) -> list[list[Tier]]:
        """The tiers of each period."""
        periods, name = self.get(key, []), self.spelling(key)
        if not isinstance(periods, list):
            raise InputError(f"{name} must be a list of periods, not {_shown(periods)}")
        if len(periods) > MOST_PERIODS:
            raise InputError(f"{name} has {len(periods)} periods; the limit is {MOST_PERIODS}")
        return [_tiers(f"{name}[{index}]", period) for index, period in enumerate(periods)]

    def schedule(self, kind: str, n_periods: int) -> np.ndarray:
        """The period by weekday or weekend, month and hour."""
        keys = (f"{kind}{days}schedule" for days in ("weekday", "weekend"))
        return np.array([self.periods(key, (12, 24), n_periods) for key in keys])

    def periods(self, key: str, shape: tuple[int, ...], n_periods: int) -> Any:
        if self.get(key) is None:
            raise InputError(f"{key} is missing")
        return _periods(self.spelling(key), self.get(key), shape, n_periods)


def load_record(path: Path) -> Record:
    """A file has one tariff: alone, or in a list, which may be under `items`."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE_BYTES + 1)
        if len(data) > LARGEST_FILE_BYTES:
            raise InputError(f"it is larger than {LARGEST_FILE_BYTES:,} bytes; keep one tariff")
        values = _parsed(data)
        if isinstance(values, dict) and "items" in values:
            values = values["items"]
        if isinstance(values, list):
            if len(values) != 1:
                raise InputError(f"items has {len(values)} tariffs; keep just the site's own")
            values = values[0]
        if not isinstance(values, dict):
            raise InputError(f"a tariff must be a JSON object, not {_shown(values)}")
        return Record(values)
    except OSError as error:
        raise InputError(f"cannot read the URDB file {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parsed(data: bytes) -> Any:
    try:
        # Only a name can suffer from a wrong guess of the encoding.
        return json.loads(
            data.decode(json.detect_encoding(data), "replace"), object_pairs_hook=_once
        )
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not JSON ({error})") from None


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if values.setdefault(key, value) is not value and values[key] != value:
            raise InputError(f"{_shown(key)} is given twice, with different values")
    return values


def _tiers(key: str, period: Any) -> list[Tier]:
    if isinstance(period, dict) and len(period) == 1:  # the bulk download names the list
        (period,) = period.values()
    if not (isinstance(period, list) and period and all(isinstance(x, dict) for x in period)):
        raise InputError(f"{key} must be a list of tiers, not {_shown(period)}")
    if len(period) > MOST_TIERS:
        raise InputError(f"{key} has {len(period)} tiers; the limit is {MOST_TIERS}")
    tiers: list[Tier] = []
    for index, given in enumerate(period):
        name, top = f"{key}[{index}]", math.inf
        values = {each.strip().lower(): value for each, value in given.items() if value is not None}
        if unknown := values.keys() - {"max", "rate", "adj", "sell", "unit"}:
            raise InputError(f"{name} has the unknown key {_shown(min(unknown))}")
        rate, adjustment, sell = (
            _number(f"{name}.{each}", values.get(each, 0), -_LARGEST_AMOUNT)
            for each in ("rate", "adj", "sell")
        )
        unit = str(values.get("unit", "")).strip().lower()
        if index < len(period) - 1:
            if "max" not in values:
                raise InputError(f"{name}.max is missing, though another tier follows")
            top = _number(f"{name}.max", values["max"], high=math.inf)
        if top < _NO_TOP and tiers and tiers[-1].unit == unit and top <= tiers[-1].top:
            raise InputError(f"{name}.max must be above the {tiers[-1].top:g} of the tier before")
        tiers.append(Tier(name, top if top < _NO_TOP else math.inf, rate + adjustment, sell, unit))
        if top >= _NO_TOP:
            break
    return tiers


def _periods(key: str, values: Any, shape: tuple[int, ...], n_periods: int) -> Any:
    if not shape:
        period = _number(key, values)
        if period not in range(n_periods):
            raise InputError(f"{key} is {period:g}, but the periods are 0 to {n_periods - 1}")
        return int(period)
    if not isinstance(values, list) or len(values) != shape[0]:
        found = len(values) if isinstance(values, list) else _shown(values)
        what = "months" if shape[0] == 12 else "hours"
        raise InputError(f"{key} must be a list of {shape[0]} {what}, not {found}")
    return [_periods(f"{key}[{i}]", each, shape[1:], n_periods) for i, each in enumerate(values)]


def _number(key: str, value: Any, low: float = 0.0, high: float = _LARGEST_AMOUNT) -> float:
    """A number in quotes is a number."""
    if isinstance(value, bool | list | dict):
        raise InputError(f"{key} must be a finite number, not {_shown(value)}")
    try:
        value = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{key} must be a finite number, not {_shown(value)}") from None
    require_number(key, value, max(low, -_LARGEST_AMOUNT), high)
    return value


def _numbers_in(value: Any, depth: int = 5) -> Iterator[bool]:
    """For each number in nested lists and objects, whether it is other than 0."""
    if isinstance(value, dict | list) and depth:
        for each in value.values() if isinstance(value, dict) else value:
            yield from _numbers_in(each, depth - 1)
    elif isinstance(value, int | float):
        yield value != 0
    elif isinstance(value, str):
        yield any(digit in value for digit in "123456789")


def _shown(value: Any) -> str:
    text = repr(value) if not isinstance(value, list | dict) else f"a {type(value).__name__}"
    return text if len(text) <= 40 else f"{text[:37]}..."
