"""Reshaping each table, and taking its stamps and the chosen columns out of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.data.importing.arrays import Floats
from gridmimic.data.importing.columns import (
    Choice,
    choose_columns,
    column_flags,
    named_patterns,
    names_a_column,
)
from gridmimic.data.importing.extra_columns import named_by, read_extra
from gridmimic.data.importing.formats.publishers import schema_of
from gridmimic.data.importing.formats.schema import Schema
from gridmimic.data.importing.options import ImportOptions, flag
from gridmimic.data.importing.reading.stamps import Stamps, read_stamps
from gridmimic.data.importing.reading.tables import Table, UnusableError
from gridmimic.data.importing.reading.time_columns import find_time_columns, stated_columns
from gridmimic.data.importing.reading.vocabulary import meaning
from gridmimic.data.importing.report import listing, quoted
from gridmimic.data.importing.reshaping.blocks import split_blocks, timed_rows
from gridmimic.data.importing.reshaping.dating import date_rows, has_dates, join_date_parts
from gridmimic.data.importing.reshaping.picking import RowFilter, choice_of_rows
from gridmimic.data.importing.reshaping.pivots import (
    pivot_registers,
    register_column,
    unpivot_days,
    value_column,
)
from gridmimic.data.importing.reshaping.titles import with_titles
from gridmimic.data.importing.unit_columns import unit_column
from gridmimic.data.importing.values import could_be_solar, read_values

_KEPT_COLUMNS = 16


@dataclass(frozen=True)
class Extract:
    """One table's data, in the file's order and still on the file's clock."""

    name: str
    schema: Schema
    stamps: Stamps
    choices: dict[str, Choice]
    values: dict[str, Floats]
    """In kW, kWh or per kWh, as the choice's kind of unit has it."""
    unused: list[str]
    others: Table | None
    """Unused columns, which may explain stamps that repeat or are uneven; None if none do."""
    extras: dict[str, Floats] = field(default_factory=dict)
    """Further columns to keep, by their names in the profile."""


class Extractor:
    """Collects extracts, and what is needed to say why a flag or a file came to nothing."""

    def __init__(
        self, options: ImportOptions, notes: list[str], keep: Sequence[str] | None = ()
    ) -> None:
        self._options, self._notes, self._keep = options, notes, keep
        self._filter = RowFilter(options)
        self._extracts: list[Extract] = []
        self._columns: dict[str, None] = {}
        self._dated_columns: dict[str, None] = {}
        self._unusable: list[str] = []
        self._time_found = self._start_used = False

    def add_file(self, name: str, tables: Iterable[Table]) -> None:
        """A workbook or a report may hold other tables beside the ones that we want."""
        n_before, problems = len(self._extracts), []
        try:
            blocks = [block for table in tables for block in split_blocks(table)]
        except UnusableError as problem:
            blocks, problems = [], [str(problem)]
        for block in blocks:
            try:
                self._extracts.append(self._extract(block))
            except UnusableError as problem:
                problems.append(str(problem))
        if len(self._extracts) == n_before:
            self._unusable.extend(problems or [f"{name}: there is no table in it"])
        else:
            # The tables of a report share its name, and most are not about power at all.
            self._notes.extend(f"skipped {t}" for t in problems if not t.startswith(f"{name}:"))

    def finish(self) -> list[Extract]:
        options, columns = self._options, quoted(self._dated_columns, limit=40)
        if self._columns:
            self._filter.check_conditions(list(self._columns))
        self._filter.check_region(has_data=bool(self._extracts))
        if options.time is not None and self._extracts and not self._time_found:
            raise InputError(f"--time {options.time} names no column; the columns are {columns}")
        if options.start is not None and self._extracts and not self._start_used:
            raise InputError(f"--start {options.start} dates nothing: every file has its own dates")
        for quantity, text in column_flags(options).items():
            if columns and not any(quantity in extract.values for extract in self._extracts):
                raise InputError(
                    f"{flag(quantity)} {text} names no column with values; "
                    f"the columns are {columns}"
                )
        for pattern in self._keep or ():
            if columns and not named_by([pattern], self._dated_columns):
                raise InputError(
                    f"--keep {pattern} names no extra column; the columns are {columns}"
                )
        if not any(extract.values for extract in self._extracts):
            if self._extracts and not self._unusable:
                raise InputError("there are only extra columns; add a file with a power or a price")
            raise InputError("; ".join(self._unusable[:3]) or "there is no table to read")
        self._notes.extend(f"skipped {problem}" for problem in self._unusable)
        return self._extracts

    def _extract(self, table: Table) -> Extract:
        options, notes = self._options, self._notes
        table, schema, time_columns = self._reshaped(table)
        self._dated_columns.update(dict.fromkeys(table.columns))
        others = [name for name in table.columns if name not in time_columns]
        asked = named_by(self._keep or (), others)
        choices = choose_columns(
            table, schema, options, notes, [n for n in asked if self._is_named(n)]
        )
        if not (choices or asked):
            raise UnusableError(
                f"{table.name}: no column says that it is load, PV, wind or a price; name one as "
                "in --load COLUMN:UNIT or --pv COLUMN+COLUMN:UNIT. The columns are "
                + quoted(others)
            )
        table = self._filtered(table, schema, time_columns[0])
        used = {column for choice in choices.values() for column in choice.columns}
        stamps = read_stamps(table, time_columns, options.date_order)
        table, stamps = timed_rows(table, stamps, time_columns, used or set(asked), notes)
        table = replace(table, usual_decimal=schema.decimal or table.usual_decimal)
        values = {}
        for quantity, choice in choices.items():
            numbers = read_values(table, quantity, choice, options.decimal, notes)
            if numbers is None:
                continue
            if self._is_guessed_pv(quantity, choice) and not could_be_solar(stamps.clock, numbers):
                notes.append(
                    f"{table.name}: left out {choice}, which does not rest at night as PV "
                    "would; --pv COLUMN or --wind COLUMN takes it"
                )
                continue
            values[quantity] = numbers
        if self._keep is None and {"time", "load_kw"} <= set(table.columns):  # a profile's own
            asked = named_by(["*"], others)
        extras, kept = self._read_extras(table, [name for name in asked if name not in used])
        if not (values or extras):
            listed = listing(map(str, choices.values()))
            raise UnusableError(f"{table.name}: there are no values to use in {listed}")
        unused = [name for name in others if name not in (*used, *kept, schema.region_column)]
        advances = np.diff(stamps.clock)
        is_even = len(advances) and advances[0] and (advances == advances[0]).all()
        telling = [table.frame[name] for name in unused[:_KEPT_COLUMNS]]
        return Extract(
            table.name,
            schema,
            stamps,
            {quantity: choices[quantity] for quantity in values},
            values,
            [name for name in unused if not name.startswith("#")],
            None if is_even else replace(table, frame=pl.DataFrame(telling)),
            extras,
        )

    def _is_named(self, column: str) -> bool:
        """Then it is no power, whatever its name suggests. A pattern takes only what is left."""
        return bool(named_by([each for each in self._keep or () if "*" not in each], [column]))

    def _read_extras(self, table: Table, columns: list[str]) -> tuple[dict[str, Floats], list[str]]:
        """Also return the columns that were read. Only one that was named may refuse the file."""
        extras: dict[str, Floats] = {}
        kept = []
        for column in columns:
            try:
                own = read_extra(table, column, self._options.decimal)
                if twice := own.keys() & extras.keys():
                    raise InputError(f"{table.name}: two columns would be {twice.pop()}")
            except InputError:
                if self._is_named(column):
                    raise
            else:
                extras |= own
                kept.append(column)
        return extras, kept

    def _reshaped(self, table: Table) -> tuple[Table, Schema, list[str]]:
        """The table with a row for each time, its schema, and its time columns."""
        options = self._options
        if table.frame.is_empty():
            raise UnusableError(f"{table.name}: there are no rows of data")
        table = with_titles(table, self._notes)
        self._columns.update(dict.fromkeys(table.columns))
        self._time_found |= bool(options.time and stated_columns(table, options.time))
        table = unpivot_days(self._filter.where(table))
        notes: list[str] = []
        if not table.time:
            table = join_date_parts(table, options, notes)
        schema = schema_of(table, options.region)
        time_columns = find_time_columns(table, schema.time or options.time)
        if not (time_columns and has_dates(table, time_columns[0])):
            table = date_rows(table, time_columns, options, notes)
            time_columns = list(table.time)
        self._start_used |= bool(notes)
        self._notes.extend(notes)
        if (registers := self._registers(table, schema)) and not set(registers) & set(time_columns):
            table = self._filtered(table, replace(schema, series_column=None), time_columns[0])
            if schema.series_column != registers[0]:
                self._refuse_several_series(table, schema)
            table = pivot_registers(
                table, *registers, unit_column(table, registers[1]), time_columns
            )
            if schema.logs_changes:
                ordered = table.frame.sort(time_columns, maintain_order=True)
                table = replace(table, frame=ordered.fill_null(strategy="forward"))
            schema = schema_of(table, options.region)
        return table, schema, time_columns

    def _registers(self, table: Table, schema: Schema) -> tuple[str, str] | None:
        """The column of labels and that of values, if each label should become a column."""
        if any(schema.candidates.values()) and not schema.registers:
            return None
        if names_a_column(table, self._options):
            return None
        value = None if schema.registers else value_column(table)
        register = value and register_column(table, named_patterns(self._options))
        return (register, value) if register and value else schema.registers

    def _filtered(self, table: Table, schema: Schema, time_column: str) -> Table:
        if schema.rows is not None:
            table = table.filter(schema.rows)
        table = self._filter.region(table, schema, time_column)
        if table.frame.is_empty():
            wanted = self._options.region or "the pricing run"
            raise UnusableError(f"{table.name}: there are no rows for {wanted}")
        self._refuse_several_series(table, schema)
        return table

    def _refuse_several_series(self, table: Table, schema: Schema) -> None:
        if schema.series_column and len(table.labels(schema.series_column)) > 1:
            raise InputError(f"{table.name}: {choice_of_rows(table, schema.series_column)}")

    def _is_guessed_pv(self, quantity: str, choice: Choice) -> bool:
        found = meaning(choice.columns[0])
        return quantity == "pv" and self._options.pv is None and bool(found and not found.is_sure)
