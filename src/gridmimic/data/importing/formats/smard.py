"""Downloads from the Bundesnetzagentur's SMARD.de, in German or English."""

from gridmimic.data.importing.formats.layout import Layout, each, summed
from gridmimic.data.importing.reading.tables import Table


def recognise(table: Table, region: str | None) -> Layout | None:
    german = each(table, r"mwh.*(berechnete |original)aufl|netzlast\).*mwh")
    if not (german or each(table, "mwh.*(calculated|original) resolution")):
        return None
    candidates = {
        "load": each(
            table, r"^(gesamt \(netzlast\)|total \(grid load\)|netzlast|grid load) ?[\[(]"
        ),
        "pv": each(table, "^photovoltai"),
        "wind": summed(table, "^wind o(n|ff)shore"),
        "price": each(table, r"^(deutschland|germany)/luxemb.*/mwh") or each(table, "/mwh"),
    }
    decimal = "comma" if german else "point"
    return Layout("SMARD", candidates, zone="Europe/Berlin", stamps="start", decimal=decimal)
