"""One column's readings: what they measure, and what can be wrong with them."""

import shlex
from dataclasses import dataclass

import numpy as np
import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.data.importing.arrays import Floats, Seconds
from gridmimic.data.importing.columns import Choice
from gridmimic.data.importing.extraction import Extract
from gridmimic.data.importing.options import flag
from gridmimic.data.importing.reading.vocabulary import OFTEN_TOTALS, RUNNING_TOTALS, plain_words
from gridmimic.data.importing.report import duration_text
from gridmimic.data.importing.reshaping.picking import choice_of_rows, series_column
from gridmimic.data.importing.timeline import Timeline
from gridmimic.data.importing.totals import looks_like_total, only_rises
from gridmimic.data.importing.units import PRICES

LONGEST_STEP_SECONDS = 3600


@dataclass(frozen=True)
class Segment:
    """Values on one grid of intervals, of which some may be absent."""

    source: str
    starts: Seconds
    values: Floats
    step: int


@dataclass(frozen=True)
class Column:
    """One quantity of one table."""

    extract: Extract
    timeline: Timeline
    quantity: str
    notes: list[str]

    @property
    def choice(self) -> Choice:
        return self.extract.choices[self.quantity]

    @property
    def values(self) -> Floats:
        """One for each of the timeline's instants."""
        return self.extract.values[self.quantity][self.timeline.rows]

    @property
    def source(self) -> str:
        return f"{self.extract.name}, {'+'.join(self.choice.columns)!r}"


def kind_of(column: Column, instants: Seconds, values: Floats) -> str:
    """The kind of the column's unit, unless its name and its values say that it is a total."""
    choice, kind = column.choice, column.choice.units[0].kind
    if kind not in ("energy", "power"):
        return kind
    is_total = looks_like_total(instants, values) or _is_idle_register(column, values)
    if not (is_total or only_rises(values)):
        return kind
    option = flag(column.quantity)
    spec = f"{'+'.join(choice.columns)}:{choice.units[0].text}"
    as_total = f"{option} {shlex.quote(spec + '-total')}"
    if kind == "energy" and not choice.unit_is_stated:
        found = plain_words(choice.columns[0])
        # Production may well rise all morning, so only the word for a total counts then.
        if found & RUNNING_TOTALS or (is_total and found & OFTEN_TOTALS):
            column.notes.append(
                f"{column.source}: the values keep rising, so read as a running total"
            )
            return "total"
        if is_total:
            raise InputError(
                f"{column.source}: the values keep rising, like a meter's running total; give "
                f"{as_total} if they are one, or {option} {shlex.quote(spec)} if each is one "
                "interval's energy"
            )
    advice = f"; if it is one, give {as_total}" if kind == "energy" else ""
    column.notes.append(f"warning: {column.source} only rises, like a running total{advice}")
    return kind


def _is_idle_register(column: Column, values: Floats) -> bool:
    """A meter's export may stand still all winter, beside an import that shows what it is."""
    if column.quantity not in ("pv", "export") or (values[1:] < values[:-1]).any():
        return False
    extract, timeline = column.extract, column.timeline
    if "load" not in extract.values or not values.any():
        return False
    loads = extract.values["load"][timeline.rows]
    known = ~np.isnan(loads)
    is_stated = extract.choices["load"].units[0].kind == "total"
    return is_stated or looks_like_total(timeline.instants[known], loads[known])


def duplicate_time_error(column: Column, instant: int) -> InputError:
    others, clock = column.extract.others, column.extract.stamps.clock
    advice = (
        "keep one meter's rows, or if clocks changed, give their zone with --file-timezone ZONE"
    )
    if others and (name := series_column(others, pl.Series(clock))):
        advice = choice_of_rows(others, name)
    elif column.timeline.rounded_off is not None:
        advice = "if the readings are uneven, average them with --step STEP"
    return InputError(
        f"{column.source}: {column.timeline.offsets.text(instant)} comes twice, with different "
        f"values; {advice}"
    )


def check_step(column: Column, step: int) -> None:
    if step > LONGEST_STEP_SECONDS:
        advice = "; hold each price until the next with --step 1h" * (column.quantity in PRICES)
        raise InputError(
            f"{column.source}: the values are {duration_text(step)} apart, and a profile needs one "
            f"at least every hour{advice}"
        )
