"""How long a default run takes under a URDB contract, against the same site under one peak charge.

    python benchmarks/contracts.py SITE_FOLDER... [--runs FOLDER] [--csv FILE]

A site's folder is as for a fleet. Its twin keeps each hour's first price per kWh, and pays
the dearest demand price on the month's peak. Kernels are compiled first, and no result is cached.
Each contract's run is left in `--runs`.
"""

import argparse
from pathlib import Path

import polars as pl
import yaml
from site_runs import BRIEF, seconds_of

from gridmimic.tariffs.terms import read_tariff
from gridmimic.workflow.config.site_files import read_site_tariff
from gridmimic.workflow.config.site_folders import overrides_of


def with_one_peak(site_file: Path) -> str:
    terms = read_tariff(read_site_tariff(site_file))
    price = max(charge.steepest_price_per_kw for charge in terms.charges.demand)
    rates = [vars(rate) for rate in terms.prices.rates]
    tariff = {"kind": "schedule", "rates": rates, "peak": {"price_per_kw": price}}
    return yaml.safe_dump(yaml.safe_load(site_file.read_text()) | {"tariff": tariff})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sites", type=Path, nargs="+", help="sites' folders, or a folder of them")
    parser.add_argument("--runs", type=Path, default=Path("outputs/sites"))
    parser.add_argument("--csv", type=Path)
    arguments, rows = parser.parse_args(), []
    for case in (case for folder in arguments.sites for case in sorted(folder.rglob("case.json"))):
        site, runs = case.parent.resolve(), (arguments.runs / case.parent.name).absolute()
        runs.mkdir(parents=True, exist_ok=True)
        (runs / "one-peak.yaml").write_text(with_one_peak(site / "site.yaml"))
        own = overrides_of(site)
        twin = [f"microgrid={runs}/one-peak.yaml" if "site.yaml" in each else each for each in own]
        for overrides in () if rows else (own, twin):
            seconds_of([*overrides, *BRIEF], runs / "compiling")
        contract, peak = seconds_of(own, runs / "contract"), seconds_of(twin, runs / "one-peak")
        rows.append({"site": site.name, "seconds": contract, "one_peak_seconds": peak})
        print(f"{site.name}: {contract:.0f} s against {peak:.0f} s", flush=True)
    if arguments.csv:
        pl.DataFrame(rows).write_csv(arguments.csv, float_precision=1)


if __name__ == "__main__":
    main()
