"""The kinds of site on which solvers are compared, and the closed-loop problems of each."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl
from closed_loop import Problems, case_of, problems_of

from gridmimic.data.profile import Profile
from gridmimic.workflow.config.site_folders import overrides_of

PLANTS = ("paper", "protected")

# A made-up house: a thousandth of the profile's load, 6 kW of panels and a 13.5 kWh battery.
_HOUSE = (
    "microgrid.n_generators=0",
    "microgrid.battery={min_kwh:0.5,max_kwh:13.5,max_power_kw:5,self_discharge_kw:0.002}",
    "microgrid.battery={charge_efficiency:0.95,discharge_efficiency:0.95,wear_cost:0}",
    "microgrid.grid.max_power_kw=14",
    "microgrid.curtailment.max_fraction=0",
    "safety.load_error_kw=0.2",
    "safety.renewable_error_kw=0.2",
    "tariff=spot",
    "expert.horizon=null",
)
_SPOT = pl.col("price_per_kwh")
_RETAIL = _SPOT.clip(0) + 0.05
# Buy and sell prices. The feed-in price is above the buy price in the cheapest hours.
_HOUSE_PRICES = {
    "unpaid export": (_RETAIL, pl.lit(0.0)),
    "feed-in price": (_RETAIL, pl.lit(0.06)),
    "negative prices": (_SPOT, _SPOT - 0.2 * _SPOT.abs()),
}
_TWO_WINDOWS = "{price_per_kw:12},{price_per_kw:18,days:[weekdays],hours:[16,21]}"
_DEMAND_WINDOWS = {
    "two demand windows": _TWO_WINDOWS,
    "three demand windows": f"{_TWO_WINDOWS},{{price_per_kw:5,days:[weekdays],hours:[8,16]}}",
}


@dataclass(frozen=True)
class Family:
    """Peers solve `n_stretches` runs of consecutive problems: fewer where they are slow."""

    name: str
    plant: str
    overrides: tuple[str, ...]
    n_stretches: int
    house: tuple[int, str] | None = None  # its steps a day, and its prices

    def problems(self, profile: Path | None, n_days: int) -> Problems:
        if "experiment=site" in self.overrides:  # it brings its own data
            return problems_of(case_of(self.overrides), n_days)
        year = _house_profile(profile, *self.house) if self.house else _profile(profile)
        overrides = (*self.overrides, f"microgrid.plant={self.plant}")
        return problems_of(case_of(overrides, year), n_days)


def families(sites: list[Path]) -> Iterator[Family]:
    for plant in PLANTS:
        yield Family("nominal", plant, (), 96)
        yield Family("nominal, spot prices", plant, ("tariff=spot",), 48)
        yield Family("weak grid", plant, ("microgrid.grid.max_power_kw=1000",), 32)
        yield Family("island", plant, ("microgrid.grid.max_power_kw=0",), 24)
        for n_steps, n_stretches in ((24, 32), (96, 8)):
            for prices in _HOUSE_PRICES:
                name = f"house, {n_steps} steps, {prices}"
                yield Family(name, plant, _HOUSE, n_stretches, (n_steps, prices))
    for name, minutes, n_stretches in (("commercial", 30, 48), ("island", 60, 6)):
        made_up = ("experiment=site", f"microgrid={name}", f"data.step_minutes={minutes}")
        yield Family(f"microgrid={name}", "protected", made_up, n_stretches)
    for name, demand in _DEMAND_WINDOWS.items():
        for minutes in (60, 15):
            made_up = ("experiment=site", "microgrid=commercial", f"data.step_minutes={minutes}")
            contract = ("tariff.peak=null", f"tariff.demand=[{demand}]")
            title = f"{name}, {1440 // minutes} steps"
            yield Family(title, "protected", (*made_up, *contract), 48)
    for case in (case for folder in sites for case in sorted(folder.rglob("case.json"))):
        site = case.parent.absolute()
        is_slow = "generators" in (site / "site.yaml").read_text()
        yield Family(site.name, "protected", tuple(overrides_of(site)), 8 if is_slow else 48)


@functools.cache
def _profile(path: Path | None) -> Profile:
    return case_of(["data=file", f"data.path={path}"] if path else []).profile


def _house_profile(path: Path | None, n_steps: int, prices: str) -> Profile:
    means = (
        _profile(path)
        .table.group_by_dynamic("time", every=f"{1440 // n_steps}m")
        .agg(pl.first("utc_offset_minutes"), pl.mean("load_kw", "pv_kw", "price_per_kwh"))
    )
    buy, sell = _HOUSE_PRICES[prices]
    load_kw, pv_kw = pl.col("load_kw") / 1000, pl.col("pv_kw") * 6 / pl.max("pv_kw")
    return Profile(means.with_columns(load_kw, pv_kw, price_per_kwh=buy, sell_price_per_kwh=sell))
