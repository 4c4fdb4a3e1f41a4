"""What the words of a column's name, or of a row's label, say that it holds.

Words are listed in lower case and without accents.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from gridmimic.data.importing.reading.headers import words
from gridmimic.data.importing.units import is_per_energy, unit_in


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_POWERS = {
    "load": _set(
        "load demand consumption consumed usage last verbrauch stromverbrauch gesamtverbrauch "
        "hausverbrauch verbruik stroomverbruik consommation consommee consumo consumi consumida "
        "forbruk forbrug forbrukning kulutus zuzycie spotreba verbraucht verbrauchte verbruikt "
        "verbruikte consumata forbrukad forbrugt tagesverbrauch energieverbrauch dagverbruik "
        "energieverbruik elektriciteitsverbruik elforbrukning elforbrug sahkonkulutus"
    ),
    "pv": _set(
        "pv solar photovoltaic photovoltaics photovoltaik solaire photovoltaique fotovoltaica "
        "fotovoltaico zonnepanelen"
    ),
    "wind": _set("wind windkraft eolien eolienne eolica eolico vind"),
}
_ELECTRICITY = _set(
    "electricity electric electrical elec strom stroom elektriciteit electricite electricidad "
    "elettricita eletricidade elektrizitat elektrisch electrique electrica elettrica eletrica "
    "elektryczna prad elektrina elektriny sahko luce"
)
_PRODUCTION = _set(
    "produced production generated generation yield erzeugung erzeugt erzeugte ertrag produktion "
    "stromerzeugung gesamterzeugung tagesertrag gesamtertrag opwek opgewekt opwekking opbrengst "
    "productie produite produccion producida generacion generada produzione prodotta producao "
    "geracao produksjon tuotanto produkcja vyroba produziert produzierte geproduceerd "
    "geproduceerde opgewekte produzida gerada producerad produceret produsert wyprodukowana"
)
_IMPORT = _set(
    "import imported imports offtake delivered purchased bezug netzbezug bezogen afname levering "
    "soutirage soutiree prelevement prelevata prelievo importada importacion pobor pobrana"
)
_EXPORT = _set(
    "export exported exports injection received returned feed feedin einspeisung netzeinspeisung "
    "eingespeist injectie teruglevering injectee immessa immissione vertida vertido excedente "
    "excedentes exportada exportacion injecao eksport oddana"
)
_GRID = _set("grid netz reseau rete")
_PRICE = _set(
    "price prices tariff rrp lmp lbmp preis strompreis prijs prix precio prezzo preco pris "
    "spotpris cena hinta marketprice spotprice marktpreis borsenpreis elpris"
)
_RATE = _set("spot rate cost buy import sell export feed eur usd")
_SELL = _set("sell selling export feed feedin einspeisung teruglevering injection injectie")
_NO_MEASUREMENT = _set(
    "forecast forecasted predicted prognose prevision residual curtailed installed speed direction "
    "gust irradiance radiation irradiation temperature voltage status quality flag reactive "
    "reactiva reattiva kvar kvarh varh updated modified changed"
)
_MONEY = _set("cost costs kosten cout coste revenue earnings amount")
_OTHER_CARRIERS = _set(
    "gas gaz gass erdgas aardgas therm therms ccf water wasser warmwasser eau agua acqua heat "
    "heating thermal warme fernwarme warmte chaleur calor fjarrvarme steam oil fuel diesel "
    "gazu plyn plynu kaasu maakaasu metano propane lpg chauffage heizung calefaccion riscaldamento "
    "verwarming stadsverwarming varme fjernvarme kaukolampo lampo ciepla ciepło tepla chilled "
    "wody vody vesi vatten vann"
)
_APPLIANCES = _set("pump heater heatpump warmepumpe ev charger wallbox hvac lighting")
_SELF_SUPPLIED = _set(
    "self own direct eigen eigenverbrauch direktverbrauch "
    "direkt selbst zelf directly directement direttamente directamente"
)
_HOMES = _set("home house household haus")
_OTHER_PLANT = _set("hydro nuclear coal biomass chp bhkw generator genset battery batterie storage")
_OBIS = re.compile(r"(?<![\d.])([12])\.(?:8|29)\.\d(?![\d.])")

TARIFFS = _set(
    "t e b day night peak off offpeak on shoulder high low normal normaal laag dal piek dag nacht "
    "tag jour nuit ht nt hp hc pleines creuses f"
)
"""What tells apart the registers of one meter, with or without a number."""
RUNNING_TOTALS = _set(
    "today daily cumulative cumulated accumulated lifetime counter heute tagesverbrauch "
    "tagesertrag zahlerstand kumuliert vandaag meterstand cumul hoy acumulado oggi jour "
    "journaliere cumulee diario diaria hoje giornaliero giornaliera dagverbruik idag dzisiaj "
    "dnes tanaan"
)
OFTEN_TOTALS = _IMPORT | _EXPORT | _PRODUCTION
VALUES = _set(
    "value values volume quantity reading state energy power wert messwert menge waarde valeur "
    "valor valore energia energie kwh wh mwh kw"
)
UNITS = _set("unit units uom einheit eenheid unite unidad unidade unita enhet enhed yksikko")
CARRIERS = UNITS | _set("type fuel commodity utility service energytype metertype")
"""The names of columns whose cells may say that a file is about gas or water."""
SERIES = _set("entity sensor meter register channel device name nmi zahler kanal")
ZONES = _set("region zone area node name location point gebiet zona")


class Meaning(NamedTuple):
    quantity: str
    """One of the profile's, or `import` or `export` at a net meter."""
    is_sure: bool = True
    """If not, any column with a surer name comes first."""


@lru_cache(maxsize=4096)
def plain_words(name: str) -> frozenset[str]:
    letters = unicodedata.normalize("NFKD", name)
    return frozenset(words("".join(c for c in letters if not unicodedata.combining(c))))


def is_other_carrier(name: str) -> bool:
    found = plain_words(name)
    is_electric = found & (_ELECTRICITY | _APPLIANCES)
    return bool(found & _OTHER_CARRIERS and not is_electric) or {"m", "3"} <= found


def may_be_another_carrier(load: str, beside: str) -> bool:
    """Beside a plain `Electricity`, the consumption of something unknown may well be of a fuel."""
    found, other = plain_words(load), plain_words(beside)
    is_plain = other & _ELECTRICITY and other <= _ELECTRICITY | VALUES
    unknown = found - _POWERS["load"] - VALUES - _HOMES - {"total", "site", "building", "w"}
    return bool(is_plain and unknown and not found & _ELECTRICITY)


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning | None:
    found = plain_words(name)
    if found & _NO_MEASUREMENT or is_other_carrier(name):
        return None
    if found & _PRICE or (found & _RATE and is_per_energy(name)):
        return Meaning("sell_price" if found & _SELL else "price")
    is_weather = {"m", "s"} <= found or {"w", "m"} <= found or {"km", "h"} <= found
    named = [quantity for quantity, names in _POWERS.items() if found & names]
    # A name such as `PV self-consumption` is neither the PV power nor the load.
    if is_weather or found & _MONEY or len(named) > 1:
        return None
    if named == ["load"] and found & _SELF_SUPPLIED:
        return None
    if flow := _flow(name, named):
        return Meaning(flow)
    if named:
        return Meaning(named[0], is_sure=not found & (_APPLIANCES | _OTHER_PLANT))
    if found & _OTHER_PLANT:
        return None
    if found & _PRODUCTION:
        return Meaning("pv", is_sure=False)
    is_home = found & _HOMES or ("used" in found and found <= {"used", "total", *VALUES})
    is_whole_home = is_home and unit_in(name, is_price=False) and not found & _APPLIANCES
    return Meaning("load", is_sure=False) if found & _ELECTRICITY or is_whole_home else None


def _flow(name: str, named: list[str]) -> str | None:
    """Which way through the grid's meter, if the name says one way only."""
    found, obis = plain_words(name), _OBIS.search(name)
    if found & _OTHER_PLANT or named == ["wind"]:
        return None
    if obis:
        return "import" if obis[1] == "1" else "export"
    outward = found & _EXPORT or (found & _GRID and "to" in found)
    inward = found & _IMPORT or (found & _GRID and ("from" in found or "consumption" in found))
    if outward and not (found & _IMPORT) - {"delivered"}:
        return "export"
    return "import" if inward and not outward and named != ["pv"] else None
