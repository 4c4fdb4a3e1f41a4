"""`gridmimic check`: the tariff as understood, and whether a microgrid's guarantees hold."""

import argparse
import shlex
import sys
from pathlib import Path

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.evaluation.tariff_picture import as_text, map_tariff, plot_tariff
from gridmimic.plant.parameters import BandSafety
from gridmimic.tariffs.description import describe_terms
from gridmimic.workflow.commands.adequacy import describe_adequacy
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs.case import Case, load_case

_DESCRIPTION = """\
Say whether a microgrid's limits are guaranteed on a profile, and if not, what to change.
Takes the overrides of `gridmimic run`, and trains nothing. Exits with 1 if a condition fails.
On the protected plant, say how much load it can carry, and exit with 1 if some must go unserved.
A contract is shown as it was understood, with its prices and demand windows by hour and month.

  gridmimic check microgrid=site.yaml data=file data.path=profile.csv"""

_MAX_ROUNDS = 10


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="gridmimic check",
        description=_DESCRIPTION,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("overrides", metavar="KEY=VALUE", nargs="*")
    parser.add_argument(
        "--picture", type=Path, metavar="FILE", help="also draw the tariff, as .png, .svg or .pdf"
    )
    arguments = parser.parse_intermixed_args(argv)
    overrides, picture = arguments.overrides, arguments.picture
    if picture and picture.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--picture must end in .png, .svg or .pdf, not {picture}")
    case = load_case(read_settings(compose(overrides)))
    case.warn_of_tariff()
    description = [*_describe(case), *_show_tariff(case, picture)]
    if case.microgrid.is_protected:
        lines, is_adequate = describe_adequacy(case.microgrid, case.profile)
        print(*description, "", *lines, sep="\n")
        if not is_adequate:
            sys.exit(1)
        return
    conditions = case.conditions()
    print(*description, "", *conditions, "", sep="\n")
    if all(condition.holds for condition in conditions):
        print(f"The guarantees hold, as long as {_premise(case)}.")
        return
    print("The guarantees do not hold.")
    if changes := _changes_that_suffice(case, overrides):
        print(f"They do with these changes:\n  {shlex.join(changes)}")
    sys.exit(1)


def _describe(case: Case) -> list[str]:
    profile, split = case.profile, case.split
    lines = [
        f"data: {len(profile.days)} whole days in steps of {60 * profile.step_hours:g} minutes; "
        f"{len(split.train)} train, {len(split.validation)} validate, {len(split.test)} test"
    ]
    if case.is_backtest and split.test:
        lines[0] += f", from {split.test[0]} to {split.test[-1]}"
    no_gap = np.diff(profile.utc_seconds) == profile.step_seconds
    has_band = isinstance(case.safety, BandSafety) and not case.microgrid.is_protected
    for name, key, power_kw in (
        ("load", "load_error_kw", profile.load_kw),
        ("renewable power", "renewable_error_kw", profile.renewable_kw),
    ):
        line = f"{name}: {power_kw.min():.4g} to {power_kw.max():.4g} kW"
        if has_band and power_kw.any():
            # Forecasting "as in the last step" is the least that a site can do.
            band_kw = getattr(case.safety, key)
            moves_kw = np.abs(np.diff(power_kw))[no_gap]
            line += (
                f"; it moves by up to {moves_kw.max():.4g} kW in a step, and by more than "
                f"its band of {band_kw:g} kW in {(moves_kw > band_kw).sum()} of "
                f"{len(moves_kw)} steps"
            )
        lines.append(line)
    if case.is_backtest:
        buy, sell = case.tariff.buy_price, case.tariff.sell_price
        lines.append(
            f"prices: {buy.min():.4g} to {buy.max():.4g} to buy, "
            f"{sell.min():.4g} to {sell.max():.4g} to sell"
        )
        discount = case.tariff.settings.sell_discount
        is_assumed = case.tariff.settings.kind != "schedule" and not profile.has(
            "sell_price_per_kwh"
        )
        if is_assumed and case.microgrid.grid.export_limit_kw and sell.max() > 0:
            lines[-1] += (
                f"; the data has no sell price, so it is taken as {discount:.0%} below the price. "
                "If export earns nothing, set tariff.sell_tax_factor=0"
            )
    else:
        charges = ", ".join(f"{charge:.4g}" for charge in case.start_charges_kwh)
        lines.append(f"starting charges: {charges} kWh")
    for index, generator in enumerate(case.microgrid.generators):
        if generator.min_kw > generator.ramp_kw:
            lines.append(
                f"microgrid.generators.{index} can never start: its min_kw ({generator.min_kw:g}) "
                f"is above its ramp_kw ({generator.ramp_kw:g})"
            )
    return lines


def _show_tariff(case: Case, picture: Path | None) -> list[str]:
    terms = case.settings.terms
    if not (picture or terms.charges or terms.prices.kind == "schedule"):
        return []
    words = describe_terms(terms, round(60 * case.profile.step_hours))
    maps = map_tariff(case.tariff, terms.charges, case.profile)
    last = "--picture FILE.png draws this as a figure."
    if picture:
        plot_tariff(maps, words[0], picture)
        last = f"The figure is in {picture}."
    return ["", *words, "", *as_text(maps), last]


def _premise(case: Case) -> str:
    if not isinstance(case.safety, BandSafety):
        return "load and renewable power stay in their ranges"
    return (
        "the forecasts of load and renewable power for the coming step are off by at most "
        f"{case.safety.error_kw:g} kW together"
    )


def _changes_that_suffice(case: Case, overrides: list[str]) -> list[str]:
    """Follow the remedies until nothing fails: a wider band may need a larger battery in turn."""
    changes: dict[str, str] = {}
    for _ in range(_MAX_ROUNDS):
        failed = [condition for condition in case.conditions() if not condition.holds]
        if not failed:
            return list(changes.values())
        for condition in failed:
            changes |= {change.partition("=")[0]: change for change in condition.overrides}
        case = load_case(read_settings(compose([*overrides, *changes.values()])), case.profile)
    return []
