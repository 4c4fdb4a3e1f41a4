"""How wrong a site's forecasts are at each lead time, beside the naive ones."""

from dataclasses import replace

import numpy as np
import polars as pl

from gridmimic.data.scenarios import SUPPLIED_FORECASTS, Scenario
from gridmimic.forecasting.blending import BlendedForecaster
from gridmimic.forecasting.forecasters import PastForecaster, rows_ahead
from gridmimic.forecasting.forecasts import make_forecasts
from gridmimic.forecasting.outlook import Outlook


def errors_by_lead(outlook: Outlook, scenario: Scenario) -> pl.DataFrame:
    """A row for each series and lead. Lead 0 is the step that is being decided.

    With inputs, it also has the errors without them, and those of a supplied forecast as it is.
    """
    profile, settings = outlook.profile, outlook.settings
    if scenario.forecasts is None:
        scenario = outlook.attach(scenario)
    forecasts = make_forecasts(scenario, settings)
    naive = PastForecaster(profile, outlook.split, replace(settings, kind="naive", inputs=()))
    rows = rows_ahead(profile, scenario, settings.horizon, outlook.tariff.first_test_row)[:-1]
    others = {"naive_": naive.powers_kw(scenario)}
    if isinstance(own := outlook.forecaster, BlendedForecaster):
        others["no_inputs_"] = own.past.powers_kw(scenario)
    table = []
    for series, name in enumerate(("load_kw", "renewable_kw")):
        compared = {"": getattr(forecasts, name)} | {key: kw[series] for key, kw in others.items()}
        if settings.kind == "supplied" and profile.has(SUPPLIED_FORECASTS[series]):
            compared["supplied_"] = profile.column(SUPPLIED_FORECASTS[series])[rows]
        for lead in range(settings.horizon):
            # Past a gap or the end of the data, there is no truth to compare with.
            steps = np.flatnonzero(rows[:, lead] == rows[:, 0] + lead)
            if len(steps) == 0:
                break
            truth_kw = getattr(profile, name)[rows[steps, lead]]
            row = {"series": name.removesuffix("_kw"), "lead": lead}
            row["lead_hours"] = lead * profile.step_hours
            for prefix, forecast_kw in compared.items():
                errors_kw = np.abs(forecast_kw[steps, lead] - truth_kw)
                if len(errors_kw := errors_kw[~np.isnan(errors_kw)]):
                    row[f"{prefix}mae_kw"] = errors_kw.mean()
                    row[f"{prefix}rmse_kw"] = np.sqrt(np.mean(errors_kw**2))
                    row[f"{prefix}worst_kw"] = errors_kw.max()
            table.append(row)
    return pl.DataFrame(table, infer_schema_length=None)
