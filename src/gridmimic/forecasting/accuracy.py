"""How wrong a site's forecasts are at each lead time, beside the naive ones."""

from dataclasses import replace

import numpy as np
import polars as pl

from gridmimic.data.scenarios import Scenario
from gridmimic.forecasting.forecasters import PastForecaster, rows_ahead
from gridmimic.forecasting.forecasts import make_forecasts
from gridmimic.forecasting.outlook import Outlook


def errors_by_lead(outlook: Outlook, scenario: Scenario) -> pl.DataFrame:
    """A row for each series and lead. Lead 0 is the step that is being decided."""
    profile, settings = outlook.profile, outlook.settings
    if scenario.forecasts is None:
        scenario = outlook.attach(scenario)
    forecasts = make_forecasts(scenario, settings)
    naive = PastForecaster(profile, outlook.split, replace(settings, kind="naive"))
    rows = rows_ahead(profile, scenario, settings.horizon, outlook.tariff.first_test_row)[:-1]
    table = []
    for name, naive_kw in zip(("load_kw", "renewable_kw"), naive.powers_kw(scenario), strict=True):
        for lead in range(settings.horizon):
            # Past a gap or the end of the data, there is no truth to compare with.
            steps = np.flatnonzero(rows[:, lead] == rows[:, 0] + lead)
            if len(steps) == 0:
                break
            truth_kw = getattr(profile, name)[rows[steps, lead]]
            row = {"series": name.removesuffix("_kw"), "lead": lead}
            row["lead_hours"] = lead * profile.step_hours
            for prefix, forecast_kw in (("", getattr(forecasts, name)), ("naive_", naive_kw)):
                errors_kw = np.abs(forecast_kw[steps, lead] - truth_kw)
                row[f"{prefix}mae_kw"] = errors_kw.mean()
                row[f"{prefix}rmse_kw"] = np.sqrt(np.mean(errors_kw**2))
                row[f"{prefix}worst_kw"] = errors_kw.max()
            table.append(row)
    return pl.DataFrame(table)
