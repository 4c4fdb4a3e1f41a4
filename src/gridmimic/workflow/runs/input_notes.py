"""What a report must say of a run's data and forecasts."""

import polars as pl

from gridmimic.workflow.runs.case import Case
from gridmimic.workflow.tracking.markdown import literal

_NAMES = {"load": "load", "renewable": "renewable power"}


def alarms(case: Case, errors: pl.DataFrame | None) -> list[str]:
    """Those that put every figure in doubt, and so come first."""
    words = [
        f"In the data, {literal(each)}. It counts as measured." for each in case.profile.spikes
    ]
    for series, row in _means(errors).items():
        if (supplied_kw := row.get("supplied_mae_kw")) and supplied_kw > row["naive_mae_kw"]:
            used = "It is used as it is; `forecast.blend=true` would weigh it by its worth."
            if row.get("no_inputs_mae_kw") is not None:
                used = f"Blended with the last measurements, the error is {row['mae_kw']:.3g} kW."
            words.append(
                f"The supplied forecast of {_NAMES[series]} is worse than `naive`: its mean error "
                f"is {supplied_kw:.3g} kW, against {row['naive_mae_kw']:.3g} kW. {used}"
            )
    return [f"**{each}**" for each in words]


def inputs_note(case: Case, errors: pl.DataFrame | None) -> str:
    changes = [
        f"of {_NAMES[series]} is {row['mae_kw']:.3g} kW, against {without_kw:.3g} kW"
        for series, row in _means(errors).items()
        if (without_kw := row.get("no_inputs_mae_kw"))
    ]
    if not (changes and (names := ", ".join(f"`{n}`" for n in case.outlook.known_ahead))):
        return ""
    return (
        f"The forecasts take {names} as known ahead. A column that was measured, and not forecast, "
        "leaks the future, and makes every result here too good. The mean error "
        f"{'; that '.join(changes)} without them."
    )


def _means(errors: pl.DataFrame | None) -> dict[str, dict[str, float]]:
    """By series, over all lead times."""
    if errors is None:
        return {}
    rows = errors.group_by("series", maintain_order=True).mean().to_dicts()
    return {row["series"]: row for row in rows}
