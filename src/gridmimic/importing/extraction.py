"""Taking the stamps and the chosen columns out of each table."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from gridmimic.errors import InputError
from gridmimic.importing.columns import LEFT_OUT, Choice, choose_columns, flat_price
from gridmimic.importing.formats.known import layout_of
from gridmimic.importing.formats.layout import Layout
from gridmimic.importing.options import ImportOptions, flag
from gridmimic.importing.reading.dates import Floats
from gridmimic.importing.reading.headers import key
from gridmimic.importing.reading.numbers import read_numbers
from gridmimic.importing.reading.stamps import Stamps, find_time_columns, read_stamps
from gridmimic.importing.reading.tables import Table
from gridmimic.importing.report import counted, listing, quoted
from gridmimic.importing.units import PROFILE_COLUMNS


@dataclass(frozen=True)
class Extract:
    """One table's data, in the file's order and still on the file's clock."""

    name: str
    layout: Layout
    stamps: Stamps
    choices: dict[str, Choice]
    values: dict[str, Floats]
    """In kW, kWh or per kWh, as the choice's kind of unit has it."""
    unused: list[str]


@dataclass
class Extractor:
    """Collects extracts, and what is needed to say why a flag or a file came to nothing."""

    options: ImportOptions
    notes: list[str]
    extracts: list[Extract] = field(default_factory=list)
    _regions: set[str] = field(default_factory=set)
    _region_found: bool = False
    _time_found: bool = False
    _columns: dict[str, None] = field(default_factory=dict)
    _unusable: list[str] = field(default_factory=list)

    def add_file(self, tables: list[Table]) -> None:
        """A workbook or a report may hold other tables beside the ones that we want."""
        problems = [problem for table in tables if (problem := self._add(table))]
        if len(problems) == len(tables):
            self._unusable.extend(problems)
        else:
            self.notes.extend(f"skipped {text}" for text in problems if ", sheet " in text)

    def finish(self) -> list[Extract]:
        region = self.options.region
        if region is not None and not self._region_found and (self._regions or self.extracts):
            present = f"only {quoted(sorted(self._regions))}" if self._regions else "no regions"
            raise InputError(f"--region {region} is in none of the files, which have {present}")
        if self.options.time is not None and self.extracts and not self._time_found:
            raise InputError(
                f"--time {self.options.time} names no column; "
                f"the columns are {quoted(self._columns, limit=40)}"
            )
        for quantity in PROFILE_COLUMNS:
            text = getattr(self.options, quantity)
            found = any(quantity in extract.values for extract in self.extracts)
            is_flat = flat_price(self.options, quantity) is not None
            if self._columns and not (text in (None, LEFT_OUT) or found or is_flat):
                raise InputError(
                    f"{flag(quantity)} {text} names no column with values; "
                    f"the columns are {quoted(self._columns, limit=40)}"
                )
        if not self.extracts:
            raise InputError("\n".join(self._unusable[:5]) or "there is no table to read")
        self.notes.extend(f"skipped {problem}" for problem in self._unusable)
        return self.extracts

    def _add(self, table: Table) -> str | None:
        """Extract a table, or say why it has nothing for us."""
        if table.frame.is_empty():
            return f"{table.name}: there are no rows of data"
        layout = layout_of(table, self.options.region)
        time_columns = find_time_columns(table, layout.time or self.options.time)
        if not time_columns:
            return (
                f"{table.name}: none of the columns {quoted(table.columns)} holds dates; "
                "name the one that does with --time COLUMN"
            )
        self._time_found |= key("".join(time_columns)) == key(self.options.time or "")
        self._columns.update(dict.fromkeys(table.columns))
        choices = choose_columns(table, layout, self.options, self.notes)
        others = [name for name in table.columns if name not in time_columns]
        if not choices:
            return (
                f"{table.name}: no column says that it is load, PV, wind or a price; name one as "
                f"in --load COLUMN:kW or --pv COLUMN+COLUMN:W. The columns are {quoted(others)}"
            )
        if layout.rows is not None:
            table = table.filter(layout.rows)
        table = self._in_region(table, layout, time_columns[0])
        if table.frame.is_empty():
            return f"{table.name}: there are no rows for {self.options.region or 'the pricing run'}"
        table, stamps = self._stamped(table, time_columns)
        values = {
            quantity: total
            for quantity, choice in choices.items()
            if (total := self._total(table, layout, choice)) is not None
        }
        if not values:
            return f"{table.name}: there are no values in {listing(map(str, choices.values()))}"
        used = {column for choice in choices.values() for column in choice.columns}
        unused = [
            name
            for name in others
            if name not in (*used, layout.region_column) and not name.startswith("#")
        ]
        choices = {quantity: choices[quantity] for quantity in values}
        self.extracts.append(Extract(table.name, layout, stamps, choices, values, unused))
        return None

    def _in_region(self, table: Table, layout: Layout, time_column: str) -> Table:
        self._region_found |= layout.region_in_names
        if layout.region_column is None:
            return table
        cells = table.frame[layout.region_column].cast(pl.String)
        header = layout.region_column.upper()
        # A row of totals has its label where the others have their region.
        times = table.frame[time_column]
        labels = cells.filter(times.is_not_null()) if times.null_count() else cells
        names = {cell: cell.strip(' ."').upper() for cell in labels.unique().to_list() if cell}
        self._regions.update(name for name in names.values() if name not in ("", header))
        if self.options.region is None:
            if len(self._regions) > 1:
                raise InputError(
                    f"{table.name}: the data covers {quoted(sorted(self._regions))}; "
                    "choose one with --region NAME"
                )
            return table
        wanted = self.options.region.upper()
        spellings = [cell for cell, name in names.items() if name in (wanted, f"{wanted}1")]
        self._region_found |= bool(spellings)
        return table.filter(cells.is_in(spellings))

    def _stamped(self, table: Table, time_columns: list[str]) -> tuple[Table, Stamps]:
        """Drop empty rows, repeated headers and a footer. Any other row must have a time."""
        stamps = read_stamps(table, time_columns, self.options.date_order)
        valid = ~np.isnan(stamps.clock)
        if valid.all():
            return table, stamps
        rows = np.flatnonzero(~valid)
        cells = table.frame[rows].select(
            pl.col(name).cast(pl.String).fill_null("").str.strip_chars()
            for name in dict.fromkeys([*time_columns, *table.columns])
            if not table.frame[name].dtype.is_nested()
        )
        first = cells[time_columns[0]]
        blank = cells.select(pl.all_horizontal(pl.all() == "")).to_series().to_numpy()
        last_stamped = np.flatnonzero(valid)[-1] if valid.any() else len(valid)
        footer = (rows > last_stamped) & ~first.str.contains(r"^\d").to_numpy()
        wrong = ~(blank | footer | (first == time_columns[0]).to_numpy())
        if wrong.any():
            index = int(wrong.argmax())
            text = " ".join(cells[name][index] for name in time_columns)[:60]
            raise InputError(
                f"{table.place(rows[index])}: {text!r} in {quoted(time_columns)} is not a date "
                "and time between 1970 and 2100, such as 2024-01-31 13:30"
            )
        if n_dropped := int((~blank).sum()):
            self.notes.append(
                f"{table.place(rows[~blank][0])}: dropped {counted(n_dropped, 'row')} with no time"
            )
        kept = replace(
            stamps, clock=stamps.clock[valid], offset_minutes=stamps.offset_minutes[valid]
        )
        return table.filter(pl.Series(valid)), kept

    def _total(self, table: Table, layout: Layout, choice: Choice) -> Floats | None:
        if layout.decimal:
            table = replace(table, usual_decimal=layout.decimal)
        total = None
        for column, unit in zip(choice.columns, choice.units, strict=True):
            values = read_numbers(table, column, unit.text, self.options.decimal)
            if np.isnan(values).all():
                self.notes.append(f"{table.name}: left out {column!r}, which has no values")
                continue
            if unit.kind == "capacity":
                values = self._fractions(table, column, values)
            # Dividing by 1000 rounds as the decimal number would; multiplying by 0.001 does not.
            divides = 0 < abs(unit.factor) < 1
            scaled = values / round(1 / unit.factor, 9) if divides else values * unit.factor
            total = scaled if total is None else total + scaled
        return total

    def _fractions(self, table: Table, column: str, values: Floats) -> Floats:
        if np.nanmax(values) > 1.5:
            row = int(np.nanargmax(values))
            raise InputError(
                f"{table.place(row)}: {column!r} holds {values[row]:g}, which is no fraction of a "
                "capacity; give its unit instead, as in COLUMN:kW"
            )
        if n_negative := int((values < 0).sum()):
            self.notes.append(
                f"{table.name}: took {counted(n_negative, 'negative fraction')} in {column!r} as 0"
            )
        return np.maximum(values, 0.0)
