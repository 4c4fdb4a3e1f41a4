"""Where the profile comes from: the synthetic year, or the user's files."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from gridmimic.common.checks import require_number
from gridmimic.common.errors import InputError
from gridmimic.common.sections import read_section, take_fields
from gridmimic.data.importing.importer import import_files
from gridmimic.data.importing.options import ImportOptions, with_config_keys
from gridmimic.data.importing.plausibility import LONE_SPIKE
from gridmimic.data.importing.signs import without_negative_powers
from gridmimic.data.profile import Profile, extra_columns
from gridmimic.data.synthetic import synthetic_profile

_LARGEST_MICROGRID_KW = 50_000  # in mean load


@dataclass(frozen=True)
class SyntheticData:
    seed: int = 0
    n_days: int = 365
    step_minutes: int = 5

    def __post_init__(self) -> None:
        require_number("data.seed", self.seed)
        require_number("data.n_days", self.n_days, low=3, high=36_600)

    def load(self, inputs: Sequence[str] = ()) -> Profile:
        if inputs:
            raise InputError(
                "forecast.inputs needs data=file: the synthetic year has no such column"
            )
        return synthetic_profile(self.seed, self.n_days, self.step_minutes)


@dataclass(frozen=True)
class FileData:
    path: tuple[Path, ...]
    rescale: bool | None = False  # None: only a whole region's demand
    load_range_kw: tuple[float, float] = (1200, 4400)
    pv_peak_kw: float = 1500
    wind_peak_kw: float = 1500
    options: ImportOptions = field(default_factory=ImportOptions)

    def __post_init__(self) -> None:
        if not self.path:
            raise InputError("data.path must name a file or a folder")
        low_kw, high_kw = self.load_range_kw
        if not 0 <= low_kw < high_kw:
            raise InputError(f"data.load_range_kw needs 0 <= low < high, not [{low_kw}, {high_kw}]")
        require_number("data.pv_peak_kw", self.pv_peak_kw)
        require_number("data.wind_peak_kw", self.wind_peak_kw)

    def load(self, inputs: Sequence[str] = ()) -> Profile:
        paths = [path.expanduser() for path in self.path]
        for path in paths:
            if not path.exists():
                raise InputError(f"data.path: there is no file or folder {path}")
        with _flags_as_keys():
            imported = import_files(paths, self.options, inputs)
            rescale = _is_a_region(imported.table) if self.rescale is None else self.rescale
            table, notes = without_negative_powers(imported.table, shift_load=rescale)
        print(*map(with_config_keys, [*imported.summary, *notes]), sep="\n", file=sys.stderr)
        spikes = [line.removeprefix("warning: ") for line in imported.summary if LONE_SPIKE in line]
        profile = Profile(table, extra_columns(table), spikes)
        if not rescale:
            return profile
        low_kw, high_kw = self.load_range_kw
        print(
            f"data.rescale: load mapped to {low_kw:g}–{high_kw:g} kW, PV to a peak of "
            f"{self.pv_peak_kw:g} kW and wind to {self.wind_peak_kw:g} kW",
            file=sys.stderr,
        )
        return profile.rescaled(self.load_range_kw, self.pv_peak_kw, self.wind_peak_kw)


def read_data(section: dict[str, Any]) -> SyntheticData | FileData:
    values = dict(section)
    kind = values.pop("kind", None)
    if kind == "synthetic":
        return read_section(SyntheticData, values, "data")
    if kind != "file":
        raise InputError(f"data.kind must be synthetic or file, not {kind!r}")
    # YAML reads a column called 1, or a folder called 2024, as a number.
    options = take_fields(ImportOptions, values)
    values["options"] = {
        key: tuple(map(str, value)) if key == "where" and isinstance(value, list) else str(value)
        for key, value in options.items()
        if value is not None
    }
    path = values.get("path") or []
    values["path"] = [str(item) for item in (path if isinstance(path, list) else [path])]
    with _flags_as_keys():
        ImportOptions(**values["options"])
    return read_section(FileData, values, "data")


def _is_a_region(table: pl.DataFrame) -> bool:
    return "load_kw" in table and table.select(pl.mean("load_kw") > _LARGEST_MICROGRID_KW).item()


@contextmanager
def _flags_as_keys() -> Iterator[None]:
    """The importer's messages suggest its flags, which here are keys."""
    try:
        yield
    except InputError as error:
        raise InputError(
            with_config_keys(str(error)).replace("--keep ", "forecast.inputs: ")
        ) from error
