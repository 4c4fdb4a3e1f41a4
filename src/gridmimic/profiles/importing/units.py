"""The quantities of a profile, and the units that they arrive in."""

import re
from dataclasses import dataclass

from gridmimic.profiles.importing.reading.headers import words

PROFILE_COLUMNS = {
    "load": "load_kw",
    "pv": "pv_kw",
    "wind": "wind_kw",
    "price": "price_per_kwh",
    "sell_price": "sell_price_per_kwh",
}
PRICES = ("price", "sell_price")

_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_SPELT_OUT = {"watt": "w", "watts": "w", "kilowatt": "kw", "kilowatts": "kw", "megawatts": "mw"}
_HUNDREDTHS = {"c", "ct", "cts", "cent", "cents", "¢", "p", "pence", "öre", "øre", "ore", "rp"}


@dataclass(frozen=True)
class Unit:
    kind: str
    """`power`, `energy` (per interval), `total` (a running meter), `capacity` or `price`."""
    factor: float
    """To kW, kWh, or currency per kWh."""
    text: str


MEGAWATT = Unit("power", 1e3, "MW")
PER_MEGAWATT_HOUR = Unit("price", 1e-3, "per MWh")


def unit_in(name: str, is_price: bool) -> Unit | None:
    """The unit that a column's name states, as in `Load (kW)` or `price_eur_per_mwh`."""
    found = [_SPELT_OUT.get(word, word) for word in words(name)]
    units = [
        (index, match)
        for index, word in enumerate(found)
        if (match := re.fullmatch("([kmg]?)w(h?)", word))
    ]
    if not units:
        return None
    index, match = units[-1]
    prefix, is_energy = match[1], bool(match[2])
    symbol = f"{prefix if prefix == 'k' else prefix.upper()}W{match[2]}"
    if is_price:
        hundredths = bool(_HUNDREDTHS & set(found[max(index - 2, 0) : index]))
        factor = (0.01 if hundredths else 1.0) / _PREFIXES[prefix]
        text = f"{'hundredths ' if hundredths else ''}per {symbol}"
        return Unit("price", factor, text) if is_energy else None
    # Irradiance is in W/m², and a price or an emission factor is per kWh.
    if found[index + 1 : index + 2] in (["m"], ["kwp"]) or is_per_energy(name):
        return None
    return Unit("energy" if is_energy else "power", _PREFIXES[prefix], symbol)


def is_per_energy(name: str) -> bool:
    return re.search(r"(/|per)[ _]?[kmg]wh", name.lower()) is not None


def stated_unit(text: str, is_price: bool) -> Unit | None:
    """The unit after the colon of a flag: `W`, `kWh`, `kWh-total`, `1500kWp` or `ct/kWh`."""
    text = text.strip()
    if is_price:
        is_unit = re.fullmatch(r"(?i)([^\s/]{0,6} ?(/|_?per[ _]?))? ?[kmg]?wh", text)
        return unit_in(text, is_price) if is_unit else None
    if match := re.fullmatch(r"(\d+(?:\.\d+)?) ?([kmg]?)wp?", text.lower()):
        return Unit("capacity", float(match[1]) * _PREFIXES[match[2]], f"fractions of {text}")
    if match := re.fullmatch(r"([kmg]?)wh-total", text.lower()):
        return Unit("total", _PREFIXES[match[1]], text)
    return unit_in(text.lower(), is_price) if re.fullmatch("[kmg]?wh?", text.lower()) else None
