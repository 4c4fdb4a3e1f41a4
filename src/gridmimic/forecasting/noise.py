"""These names have moved to `forecasts`."""

from gridmimic.forecasting.forecasts import Forecasts, ForecastSettings, make_forecasts

__all__ = ["ForecastSettings", "Forecasts", "make_forecasts"]
