"""What a user can tell the importer, spelt as on the command line."""

from dataclasses import dataclass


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
