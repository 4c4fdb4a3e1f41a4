"""The list of formats. To add one, write a module with `recognise` and name it here."""

from gridmimic.data.importing.formats import (
    aemo,
    entsoe,
    home_assistant,
    opennem,
    opsd,
    plain,
    smard,
)
from gridmimic.data.importing.formats.layout import Layout
from gridmimic.data.importing.reading.tables import Table

_PUBLISHERS = (
    aemo.recognise,
    opennem.recognise,
    entsoe.recognise,
    smard.recognise,
    opsd.recognise,
    home_assistant.recognise,
)


def layout_of(table: Table, region: str | None) -> Layout:
    for recognise in _PUBLISHERS:
        if layout := recognise(table, region):
            return layout
    return plain.recognise(table, region)
