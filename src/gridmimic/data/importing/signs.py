"""Negative powers, which meters report and the plant model has no place for."""

import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.data.importing.report import counted


def without_negative_powers(
    table: pl.DataFrame, shift_load: bool
) -> tuple[pl.DataFrame, list[str]]:
    """Count what an idle inverter draws as load, and what a net meter exports as PV.

    Load less renewable power stays as it was. With `shift_load`, for a load that is about to be
    mapped to another range, the load keeps its shape instead.
    """
    notes: list[str] = []
    if "load_kw" not in table.columns:
        return table, notes
    table = _forecasts_likewise(table, shift_load)
    load_kw = pl.col("load_kw")
    for name in ("pv_kw", "wind_kw"):
        if name not in table.columns or not (n_negative := int((table[name] < 0).sum())):
            continue
        if table[name].sum() < 0:
            raise InputError(
                f"{name} is negative on average, and generation must be positive; "
                f"turn its sign with a minus before the unit, as in --{name[:-3]} COLUMN:-UNIT"
            )
        drawn_kw = 0 if shift_load else -pl.col(name).clip(upper_bound=0)
        table = table.with_columns(load_kw + drawn_kw, pl.col(name).clip(lower_bound=0))
        taken_as = "0" if shift_load else "load"
        notes.append(f"{name}: took {counted(n_negative, 'negative value')} as {taken_as}")
    if n_negative := int((table["load_kw"] < 0).sum()):
        if shift_load:
            return table.with_columns(load_kw - load_kw.min()), notes
        pv_kw = pl.col("pv_kw") if "pv_kw" in table.columns else pl.lit(0.0)
        table = table.with_columns(
            load_kw.clip(lower_bound=0), pv_kw=pv_kw - load_kw.clip(upper_bound=0)
        )
        notes.append(f"load_kw: took {counted(n_negative, 'negative value')} as PV power")
    return table, notes


def _forecasts_likewise(table: pl.DataFrame, shift_load: bool) -> pl.DataFrame:
    """Forecasts follow the columns that they forecast."""
    load, renewable = "load_forecast_kw", "renewable_forecast_kw"
    present = [name for name in (load, renewable) if name in table.columns]
    if shift_load and load in present:
        table = table.with_columns(pl.col(load) - pl.col("load_kw").min().clip(upper_bound=0))
    elif len(present) == 2:
        moved_kw = -pl.min_horizontal(load, renewable, 0)
        table = table.with_columns(pl.col(load, renewable) + moved_kw)
    return table.with_columns(pl.col(name).clip(lower_bound=0) for name in present)
