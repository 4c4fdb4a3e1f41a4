"""A decision log's records as a table: each step's decision, beside what then happened."""

from datetime import datetime, timedelta
from typing import Any

import polars as pl

from gridmimic.deployment.monitoring.decision_log import Record, present_cap_kw

_NUMBERS = (
    *("soc_kwh", "buy_price", "sell_price", "load_forecast_kw", "renewable_forecast_kw", "cap_kw"),
    *("load_kw", "renewable_kw", "grid_kw", "end_kwh"),
)


def logged_steps(records: list[Record]) -> pl.DataFrame:
    """The next record tells what happened in a step. Without one, those columns are null."""
    rows = []
    for record, after in zip(records, [*records[1:], None], strict=True):
        time, explanation = datetime.fromisoformat(record["time"]), record["explanation"]
        forecast = {name: series[0] for name, series in explanation.get("forecast", {}).items()}
        row: dict[str, Any] = {
            "utc_seconds": round(time.timestamp()),
            "soc_kwh": record["soc_kwh"],
            "buy_price": forecast.get("buy_price"),
            "sell_price": forecast.get("sell_price"),
            "load_forecast_kw": forecast.get("load_kw"),
            "renewable_forecast_kw": forecast.get("renewable_kw"),
            "cap_kw": present_cap_kw(explanation),
        }
        end = time + timedelta(seconds=record["step_seconds"])
        if after and datetime.fromisoformat(after["time"]) == end:
            row |= after["last"] | {"end_kwh": after["soc_kwh"]}
        rows.append(row)
    return pl.DataFrame(rows, {"utc_seconds": pl.Int64} | dict.fromkeys(_NUMBERS, pl.Float64))
