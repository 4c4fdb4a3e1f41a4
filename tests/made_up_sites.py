"""A made-up house with a clock change, a gap and a month's end, and its fitted forecasts."""

from datetime import date

import numpy as np
import polars as pl

from gridmimic.data.importing.output import write_profile
from gridmimic.data.prices import make_tariff
from gridmimic.data.profile import Profile
from gridmimic.data.scenarios import make_period
from gridmimic.data.split import SplitSettings, split_days
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.forecasting.outlook import Outlook
from gridmimic.tariffs.prices import TariffSettings
from made_up import counting_table

TEST_FROM = date(2025, 10, 24)  # the clocks go back on the 26th
DAY_AHEAD = TariffSettings("spot", published_at_hour=13, buy_fee=0.1, buy_tax_factor=1.25)


def house_table(first_day="2025-08-20", n_days=77, seed=0):
    """Hourly. Load and prices drift, weekends use more, and clouds last for hours."""
    table = counting_table(first_day, n_days, zone="Europe/Oslo")
    local = table["time"].dt.convert_time_zone("Europe/Oslo")
    hour, is_weekend = 1.0 * local.dt.hour().to_numpy(), local.dt.weekday().to_numpy() > 5
    random = np.random.default_rng(seed)

    def drift(memory):
        kernel = memory ** np.arange(100) * (1 - memory**2) ** 0.5
        return np.convolve(random.normal(size=table.height + 99), kernel, "valid")

    evening = np.exp(-((hour - 18) ** 2) / 8)
    load_kw = np.maximum(2 + 3 * evening + is_weekend + 0.4 * drift(0.97) + 0.3 * drift(0), 0)
    sun = np.maximum(np.cos((table["time"].dt.hour().to_numpy() - 11) / 3.5), 0)
    pv_kw = 6 * sun / (1 + np.exp(drift(0.9)))
    return table.with_columns(
        load_kw=load_kw,
        pv_kw=pv_kw,
        price_per_kwh=0.2 + 0.2 * evening + 0.05 * drift(0.98),
        load_forecast_kw=load_kw + random.uniform(0, 0.3, table.height),
        renewable_forecast_kw=0.9 * pv_kw,
    )


HOUSE_FILE = """
battery: {min_kwh: 0, max_kwh: 10, max_power_kw: 4, charge_efficiency: 0.95,
  discharge_efficiency: 0.95, self_discharge_kw: 0, wear_cost: 0.01}
grid: {max_power_kw: 15, max_export_kw: 5}
tariff: {kind: spot, published_at_hour: 13, sell_discount: 0.7}
"""


def write_house(folder, table=None, more=""):
    """A site file that names its data. Return the overrides of a brief run on it."""
    folder.mkdir(parents=True, exist_ok=True)
    write_profile(house_table() if table is None else table, folder / "meter.csv")
    (folder / "site.yaml").write_text(f"{HOUSE_FILE}data: {{path: meter.csv}}\n{more}")
    brief = ["n_workers=1", "evaluation.references=[]", "trainer.finetune_steps=2"]
    return ["experiment=site", f"microgrid={folder / 'site.yaml'}", *brief]


def without_day(table, day):
    local = pl.col("time") + pl.duration(minutes=pl.col("utc_offset_minutes"))
    return table.filter(local.dt.date() != day)


def outlook_of(
    table,
    kind="learned",
    present=False,
    tariff=DAY_AHEAD,
    test_from=TEST_FROM,
    inputs=(),
    blend=False,
):
    profile = Profile(table, inputs)
    split = split_days(profile, SplitSettings(test_from=test_from))
    settings = ForecastSettings(24, kind=kind, present=present, inputs=inputs, blend=blend)
    return Outlook(profile, make_tariff(profile, tariff, split), split, settings)


def period_of(outlook, part="test", soc_kwh=5.0):
    days = getattr(outlook.split, part)
    return outlook.attach(make_period(outlook.profile, outlook.tariff, days, soc_kwh))
