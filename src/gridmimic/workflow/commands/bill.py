"""`gridmimic bill`: what a utility would ask for a profile, month by month."""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.errors import InputError
from gridmimic.data.importing.importer import import_files
from gridmimic.data.importing.options import ImportOptions
from gridmimic.data.importing.signs import without_negative_powers
from gridmimic.data.prices import make_tariff
from gridmimic.data.profile import Profile
from gridmimic.evaluation.table import markdown_table
from gridmimic.tariffs.bills import BilledMonth, monthly_bills
from gridmimic.tariffs.clock import clock_seconds
from gridmimic.tariffs.contract import METERINGS
from gridmimic.tariffs.description import describe_terms
from gridmimic.tariffs.meter import MonthBill
from gridmimic.tariffs.terms import Terms, read_tariff
from gridmimic.workflow.config.site_files import read_site_tariff

_DESCRIPTION = """\
Bill a profile's load less its renewable power, with no battery and no training, to hold the result
against a real invoice. A part of a month pays its demand charges and monthly fees in full.

  gridmimic bill profile.csv --tariff tariff.json"""


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="gridmimic bill",
        description=_DESCRIPTION,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("profile", type=Path, metavar="PROFILE", help="as for `gridmimic import`")
    parser.add_argument(
        "--tariff",
        type=Path,
        metavar="FILE",
        required=True,
        help="a site file (.yaml or .yml), or else a tariff of the OpenEI Utility Rate Database",
    )
    parser.add_argument(
        "--metering", choices=METERINGS, help="default: the site file's, or else net_billing"
    )
    parser.add_argument("--csv", action="store_true", help="print only a row a month, as CSV")
    arguments = parser.parse_args(argv)

    terms = _read_terms(arguments.tariff, arguments.metering)
    profile = _read_profile(arguments.profile)
    step_minutes, grid_kw = round(60 * profile.step_hours), profile.load_kw - profile.renewable_kw
    try:
        months = _bill(terms, profile, grid_kw)
    except InputError as error:
        raise InputError(f"{arguments.tariff} on {arguments.profile}: {error}") from None
    for warning in terms.warnings_at(step_minutes):
        print(f"warning: {warning}", file=sys.stderr)
    if arguments.csv:
        print("month", *MonthBill._fields, sep=",")
        for month in months:
            print(month.name, *(f"{part:z.4f}" for part in month.bill), sep=",")
    else:
        table = _table(months, grid_kw * profile.step_hours)
        print(*describe_terms(terms, step_minutes), "", table, sep="\n")


def _read_terms(path: Path, metering: str | None) -> Terms:
    section: dict[str, Any] = {"kind": "urdb", "urdb": str(path)}
    if path.suffix.lower() in (".yaml", ".yml"):
        section = {"kind": "spot"} | read_site_tariff(path)  # as under experiment=site
    try:
        return read_tariff(section | ({"metering": metering} if metering else {}))
    except InputError as error:
        raise InputError(error if str(path) in str(error) else f"{path}: {error}") from None


def _read_profile(path: Path) -> Profile:
    if not path.exists():
        raise InputError(f"there is no profile {path}")
    imported = import_files([path], ImportOptions())
    print(*imported.summary, sep="\n", file=sys.stderr)
    return Profile(without_negative_powers(imported.table, shift_load=False)[0])


def _bill(terms: Terms, profile: Profile, grid_kw: Floats) -> list[BilledMonth]:
    if terms.contract:
        terms.contract.require_step(profile.step_hours)
    tariff = make_tariff(profile, terms.prices)
    price = np.where(grid_kw > 0, tariff.buy_price, tariff.sell_price)
    seconds = clock_seconds(profile.utc_seconds, profile.local_seconds, terms.prices.timezone)
    energy_cost = price * grid_kw * profile.step_hours
    return monthly_bills(terms.charges, profile.step_hours, seconds // 60, grid_kw, energy_cost)


def _table(months: list[BilledMonth], grid_kwh: Floats) -> str:
    def with_sum(values: list[Any], form: str) -> list[str]:
        return [format(value, form) for value in (*values, sum(values))]

    figures = {
        "days": with_sum([month.n_days for month in months], "d"),
        "kWh in": with_sum([grid_kwh[month.steps].clip(min=0).sum() for month in months], "z,.0f"),
        "kWh out": with_sum([-grid_kwh[each.steps].clip(max=0).sum() for each in months], "z,.0f"),
    }
    for number, powers_kw in enumerate(zip(*(month.demand_kw for month in months), strict=True), 1):
        figures[f"kW {number}"] = [*(f"{kw:,.2f}" if kw else "" for kw in powers_kw), ""]
    for part in MonthBill._fields:
        figures[part] = with_sum([getattr(month.bill, part) for month in months], "z,.2f")
    return markdown_table({"month": [*(month.name for month in months), "all"]}, figures)
