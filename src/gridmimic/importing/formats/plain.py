"""Any other table, our own profile included: the column names must say what they hold."""

from gridmimic.importing.formats.layout import Candidates, Layout
from gridmimic.importing.reading.headers import words
from gridmimic.importing.reading.tables import Table
from gridmimic.importing.units import FORECASTS, PRICES, PROFILE_COLUMNS, is_per_energy, unit_in

PROFILE = "gridmimic profile"

_POWER_WORDS = {
    "load": {"load", "demand", "consumption", "consumed", "usage", "last", "verbrauch"}
    | {"stromverbrauch", "verbruik", "consommation", "consumo"},
    "pv": {"pv", "solar", "photovoltaic", "photovoltaics", "photovoltaik", "solaire"},
    "wind": {"wind", "windkraft", "éolien"},
}
_PRICE_WORDS = {"price", "prices", "tariff", "rrp", "preis", "strompreis", "prijs", "prix"}
_RATE_WORDS = {"spot", "rate", "cost", "buy", "import", "sell", "export", "feed", "eur", "usd"}
_SELL_WORDS = {"sell", "selling", "export", "feed", "feedin", "einspeisung", "teruglevering"}
_OTHER_WORDS = {
    *("forecast", "forecasted", "predicted", "prognose", "residual", "curtailed", "installed"),
    *("speed", "direction", "gust", "irradiance", "radiation", "irradiation", "temperature"),
    *("voltage", "status", "quality", "flag", "reactive", "kvar", "kvarh", "updated", "modified"),
}


def recognise(table: Table, region: str | None) -> Layout:
    candidates: dict[str, Candidates] = {quantity: [] for quantity in PROFILE_COLUMNS}
    for name in table.columns:
        for quantity in _quantities(name):
            candidates[quantity].append([name])
    for quantity, found in candidates.items():
        with_unit = [names for names in found if unit_in(names[0], quantity in PRICES)]
        candidates[quantity] = with_unit or found
    ours = {name.lower() for name in table.columns} <= {"time", *PROFILE_COLUMNS.values()}
    region_column = table.find("region") or table.find("regionid")
    return Layout(PROFILE if ours else "plain table", candidates, region_column=region_column)


def _quantities(name: str) -> list[str]:
    if ours := [quantity for quantity in FORECASTS if name.lower() == PROFILE_COLUMNS[quantity]]:
        return ours
    found = set(words(name))
    if found & _OTHER_WORDS:
        return []
    if found & _PRICE_WORDS or (found & _RATE_WORDS and is_per_energy(name)):
        return ["sell_price" if found & _SELL_WORDS else "price"]
    if {"m", "s"} <= found or {"w", "m"} <= found or {"km", "h"} <= found:
        return []
    # A name such as `PV self-consumption` is neither the PV power nor the load.
    named = [quantity for quantity, names in _POWER_WORDS.items() if found & names]
    return named if len(named) == 1 else []
