"""What a simulated weather forecast does to the forecasts and scores of sites that have weather.

    python benchmarks/weather.py FOLDER [--runs FOLDER] [--csv FILE] [--days DAYS] [KEY=VALUE...]

The sites' weather is measured, which would leak. So each site is copied with an error added that
lasts for hours: 1.5 °C, and 30% of the irradiance, as standard deviations. A profile has one value
for each time, so the error does not grow with the lead, as a real forecast's does.
"""

import argparse
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import polars as pl
from scipy.signal import lfilter

from gridmimic.workflow.config.site_folders import find_sites

TEMPERATURE_ERROR_C, IRRADIANCE_ERROR, ERROR_HOURS = 1.5, 0.3, 6.0
WEATHER = ("temperature_c", "irradiance_w_m2")


def with_errors(table: pl.DataFrame, seed: int) -> pl.DataFrame:
    times = table["time"].str.to_datetime(time_zone="UTC")
    kept = np.exp(-times.diff().min().total_seconds() / 3600 / ERROR_HOURS)
    noise = np.random.default_rng(seed).normal(size=(2, table.height))
    errors = lfilter([np.sqrt(1 - kept**2)], [1, -kept], noise)
    table = table.with_columns(pl.col("temperature_c") + TEMPERATURE_ERROR_C * errors[0])
    if "irradiance_w_m2" in table.columns:
        factor = np.maximum(1 + IRRADIANCE_ERROR * errors[1], 0)
        table = table.with_columns(pl.col("irradiance_w_m2") * factor)
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--runs", type=Path, default=Path("outputs/weather"))
    parser.add_argument("--days", choices=("test", "validation"), default="test")
    parser.add_argument("--csv", type=Path)
    arguments = parser.parse_intermixed_args()
    sites, runs = arguments.runs / "sites", arguments.runs / arguments.days
    for name, file in find_sites(arguments.folder).items():
        table = pl.read_csv(file.with_name("profile.csv"), infer_schema_length=None)
        if "temperature_c" in table.columns:
            shutil.copytree(
                file.parent, sites / name, copy_function=shutil.copyfile, dirs_exist_ok=True
            )
            table = with_errors(table, zlib.crc32(name.encode()))
            weather = {each: f"weather_{each}" for each in WEATHER}
            table.rename(weather, strict=False).write_csv(sites / name / "profile.csv")

    rows = []
    for variant, inputs in (("without", "[]"), ("with", "[weather_*]")):
        overrides = [f"forecast.inputs={inputs}", f"evaluation.days={arguments.days}"]
        overrides += [*arguments.overrides, f"output_dir={runs / variant}"]
        subprocess.run([sys.executable, "-m", "gridmimic", "fleet", sites, *overrides], check=True)
        scores = pl.read_csv(runs / variant / "fleet.csv")
        for name in find_sites(sites):
            file = next((runs / variant / "sites" / name).rglob("forecast_errors.csv"))
            errors = pl.read_csv(file).group_by("series").agg(pl.mean("mae_kw"))
            own = dict(scores.filter(site=name).select("controller", "score").iter_rows())
            rows.append(
                {"site": name, "weather": variant, "policy": own["policy"], "rules": own["rules"]}
                | {f"{series}_mae_kw": kw for series, kw in sorted(errors.iter_rows())}
            )
    table = pl.DataFrame(rows).sort("site", maintain_order=True)
    if arguments.csv:
        table.write_csv(arguments.csv, float_precision=4)
    with pl.Config(tbl_rows=-1, float_precision=3):
        print(table)


if __name__ == "__main__":
    main()
