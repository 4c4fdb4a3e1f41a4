"""The quantities of a profile, and the units that they arrive in."""

import re
from dataclasses import dataclass
from functools import lru_cache

from gridmimic.data.importing.reading.headers import words

PROFILE_COLUMNS = {
    "load": "load_kw",
    "pv": "pv_kw",
    "wind": "wind_kw",
    "price": "price_per_kwh",
    "sell_price": "sell_price_per_kwh",
    "load_forecast": "load_forecast_kw",
    "renewable_forecast": "renewable_forecast_kw",
}
FORECASTS = ("load_forecast", "renewable_forecast")
PRICES = ("price", "sell_price")
FLOWS = {"import": "load", "export": "pv"}
"""What a net meter measures, and the quantity whose flag overrides each."""

_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_SPELT_OUT = {"kilo": "k", "mega": "m", "giga": "g"}
_UNIT_WORDS = re.compile(
    r"\b(?:([kmg]) ?|(kilo|mega|giga) ?)?w(?:atts?)?(h| ?(?:h|hrs?|hours?|stunden?))?\b"
)
_HUNDREDTHS = re.compile(
    r"\b((euro?|us|r)?(cents?|cts?)|pence|[öøo]re|rp|rappen)\b|¢|\b[cp] (per )?[kmg]? ?w"
)


@dataclass(frozen=True)
class Unit:
    kind: str
    """`power`, `energy` (per interval), `total` (a running meter), `capacity` or `price`."""
    factor: float
    """To kW, kWh, or currency per kWh."""
    text: str

    def agrees_with(self, written: "Unit") -> bool:
        """A file's unit says nothing of a sign, a running total or a capacity."""
        kind = "energy" if self.kind == "total" else self.kind
        return kind == "capacity" or (kind, abs(self.factor)) == (written.kind, written.factor)


MEGAWATT = Unit("power", 1e3, "MW")
PER_MEGAWATT_HOUR = Unit("price", 1e-3, "per MWh")


def column_name(quantity: str) -> str:
    return PROFILE_COLUMNS.get(quantity, quantity)


@lru_cache(maxsize=4096)
def unit_in(name: str, is_price: bool) -> Unit | None:
    """The unit that a column's name states, as in `Load (kW)` or `price_eur_per_mwh`."""
    text = " ".join(words(name))
    matches = list(_UNIT_WORDS.finditer(text))
    # `Load kW (phase W)`: a lone W yields to a unit that can be nothing else.
    matches = [match for match in matches if match[0] != "w"] or matches
    if not matches or re.search(r"(?i)w ?/ ?h\b", name):
        return None
    match = matches[-1]
    prefix, is_energy = match[1] or _SPELT_OUT.get(match[2], ""), bool(match[3])
    symbol = f"{prefix if prefix == 'k' else prefix.upper()}W{'h' if is_energy else ''}"
    if is_price:
        hundredths = _HUNDREDTHS.search(text) is not None
        factor = (0.01 if hundredths else 1.0) / _PREFIXES[prefix]
        label = f"{'hundredths ' if hundredths else ''}per {symbol}"
        return Unit("price", factor, label) if is_energy else None
    # Irradiance is in W/m², and a price or an emission factor is per kWh.
    if re.search(r"(?i)(/|per)[ _]?(m\^?2|kwp)", name) or is_per_energy(name):
        return None
    return Unit("energy" if is_energy else "power", _PREFIXES[prefix], symbol)


def is_per_energy(name: str) -> bool:
    return re.search(r"(/|per)[ _]?[kmg]wh", name.lower()) is not None


def stated_unit(text: str, is_price: bool) -> Unit | None:
    """The unit after the colon of a flag: `W`, `-kW`, `kWh-total`, `1500kWp` or `ct/kWh`."""
    text = text.strip()
    if is_price:
        is_unit = re.fullmatch(r"(?i)([^\s/]{0,9} ?(/|_?per[ _]?))? ?[kmg]?wh", text)
        return unit_in(text, is_price) if is_unit else None
    if re.fullmatch("-[kmg]?wh?", text.lower()) and (unit := stated_unit(text[1:], is_price)):
        return Unit(unit.kind, -unit.factor, text)
    if match := re.fullmatch(r"(\d+(?:\.\d+)?) ?([kmg]?)wp?", text.lower()):
        return Unit("capacity", float(match[1]) * _PREFIXES[match[2]], f"fractions of {text}")
    if match := re.fullmatch(r"([kmg]?)wh-total", text.lower()):
        return Unit("total", _PREFIXES[match[1]], text)
    return unit_in(text.lower(), is_price) if re.fullmatch("[kmg]?wh?", text.lower()) else None
