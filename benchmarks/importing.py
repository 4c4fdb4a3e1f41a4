"""The importer against Polars, and ten years of data against one.

    python benchmarks/importing.py
    python benchmarks/importing.py --against OTHER_CHECKOUT

The peer reads the same file and parses its dates, in whichever of three ways is fastest for it.
Times are the least of several interleaved rounds. The data is made up.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from gridmimic.data.importing.importer import import_files
from gridmimic.data.importing.options import ImportOptions
from gridmimic.data.importing.output import csv_bytes

PROFILE_COLUMNS = ("load_kw", "pv_kw", "wind_kw", "price_per_kwh")
AEMO = ("SETTLEMENTDATE", "%Y/%m/%d %H:%M:%S", "Australia/Brisbane", ("TOTALDEMAND", "RRP"))
# name: (time column, its format, zone of its clock, other columns)
FORMS = {
    "profile": ("time", "%Y-%m-%dT%H:%M:%S%:z", "Australia/Brisbane", PROFILE_COLUMNS),
    "AEMO": AEMO,
    "AEMO, monthly": AEMO,
    "meter": ("Zeit", "%d.%m.%Y %H:%M", "Europe/Berlin", ("Verbrauch (kWh)", "PV (W)")),
}


def write(form: str, n_years: int, folder: Path) -> Path:
    column, pattern, zone, names = FORMS[form]
    start = datetime(2015, 1, 1)
    end = start + timedelta(days=365 * n_years)
    times = pl.datetime_range(start, end, "5m", closed="left", time_zone=zone, eager=True)
    random = np.random.default_rng(0)
    values = {name: random.uniform(0, 4000, len(times)).round(2) for name in names}
    table = pl.DataFrame({column: times.dt.strftime(pattern), **values})
    if form.startswith("AEMO"):
        table = table.select(pl.lit("VIC1").alias("REGION"), pl.all(), PERIODTYPE=pl.lit("TRADE"))
    path = folder / f"{form}-{n_years}"
    path.mkdir()
    n_files = 12 * n_years if "monthly" in form else 1
    for number, part in enumerate(table.iter_slices(table.height // n_files)):
        part.write_csv(path / f"{number}.csv", **dialect(form))
    return path


def dialect(form: str) -> dict:
    return {"separator": ";", "decimal_comma": True} if form == "meter" else {}


def ours(form: str, path: Path) -> pl.DataFrame:
    return import_files(
        [path], ImportOptions(timezone=FORMS[form][2] if form == "meter" else None)
    ).table


def peers(form: str, path: Path) -> list[Callable[[], pl.DataFrame]]:
    column, pattern, _, _ = FORMS[form]
    parsed = pl.col(column).str.to_datetime(pattern, cache=False)
    files, options = sorted(path.iterdir()), dialect(form)
    return [
        lambda: pl.concat(pl.read_csv(file, **options, try_parse_dates=True) for file in files),
        lambda: pl.concat(pl.read_csv(file, **options) for file in files).with_columns(parsed),
        lambda: pl.scan_csv(files, **options).with_columns(parsed).collect(),
    ]


def least_seconds(jobs: list[Callable], clock: Callable[[], float], n_rounds: int) -> list[float]:
    seconds = np.empty((n_rounds, len(jobs)))
    for turn, index in np.ndindex(seconds.shape):
        start = clock()
        jobs[index]()
        seconds[turn, index] = clock() - start
    return seconds.min(axis=0).tolist()


def first_import(form: str, path: Path, warm_up: Path, cpu: bool) -> np.ndarray:
    """Seconds and added megabytes in a fresh process, once a tiny file has loaded the code.

    In a loop, the small import would reuse the last round's memory and the large one could not.
    """
    command = [sys.executable, __file__, "--once", form, str(path), str(warm_up), *["--cpu"] * cpu]
    return np.array(subprocess.run(command, check=True, capture_output=True).stdout.split(), float)


def peak_megabytes() -> float:
    # Linux's getrusage starts from the parent's peak.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def compare(form: str, folder: Path, clock: Callable[[], float]) -> str:
    year, decade = write(form, 1, folder), write(form, 10, folder)
    assert ours(form, year).height == 365 * 288
    one, written, *others = least_seconds(
        [lambda: ours(form, year), lambda: csv_bytes(ours(form, year)), *peers(form, year)],
        clock,
        15,
    )
    small = folder / "small.csv"
    small.write_text("\n".join((year / "0.csv").read_text().splitlines()[:100]))
    cpu = clock is time.process_time
    rounds = [[first_import(form, path, small, cpu) for path in (year, decade)] for _ in range(3)]
    (year_seconds, year_mb), (decade_seconds, decade_mb) = np.min(rounds, axis=0)
    peer = min(others)
    return (
        f"| {form} | {peer * 1e3:.0f} ms | {one / peer:.1f} | {written / peer:.1f} "
        f"| {decade_seconds / year_seconds:.1f} | {decade_mb / year_mb:.1f} ({decade_mb:.0f} MB) |"
    )


# Each version runs in a process of its own. The importer was once a part of `profiles`.
_TIMED = """
import importlib, importlib.util, pathlib, sys, time
home = "gridmimic.data.importing"
home = home if importlib.util.find_spec(home) else "gridmimic.importing"
read = importlib.import_module(home + ".importer").import_files
options = importlib.import_module(home + ".options").ImportOptions(timezone=sys.argv[2] or None)
clock, seconds = getattr(time, sys.argv[3]), []
for _ in range(8):
    start = clock()
    read([pathlib.Path(sys.argv[1])], options)
    seconds.append(clock() - start)
print(min(seconds))
"""


def against(form: str, folder: Path, other: Path, clock: Callable[[], float]) -> str:
    zone = FORMS[form][2] if form == "meter" else ""
    command = [sys.executable, "-c", _TIMED, str(write(form, 1, folder)), zone, clock.__name__]

    def seconds(checkout: Path) -> float:
        environment = {**os.environ, "PYTHONPATH": str(checkout / "src")}
        return float(subprocess.check_output(command, env=environment))

    checkouts = (Path(__file__).resolve().parents[1], other)
    this, that = np.min([list(map(seconds, checkouts)) for _ in range(3)], axis=0)
    return f"| {form} | {this * 1e3:.0f} ms | {that * 1e3:.0f} ms | {this / that:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    parser.add_argument("--against", type=Path, help="compare with another checkout instead")
    parser.add_argument("--once", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu else time.perf_counter
    if arguments.once:
        form, path, warm_up = arguments.once
        ours(form, Path(warm_up))
        before_mb, start = peak_megabytes(), clock()
        ours(form, Path(path))
        print(clock() - start, peak_megabytes() - before_mb)
        return
    if arguments.against:
        print("| File | This checkout | The other | Ratio |\n|---|---|---|---|")
        with tempfile.TemporaryDirectory() as folder:
            for form in FORMS:
                print(against(form, Path(folder), arguments.against, clock))
        return
    print(
        "| File | Polars, one year | Import ÷ Polars | With CSV output ÷ Polars "
        "| Ten years ÷ one: time | Memory |\n|---|---|---|---|---|---|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for form in FORMS:
            print(compare(form, Path(folder), clock))


if __name__ == "__main__":
    main()
