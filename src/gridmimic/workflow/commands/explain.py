"""`gridmimic explain`: a past day from a decision log, as text and as a picture."""

import argparse
import json
from datetime import date, time
from pathlib import Path

from gridmimic.common.errors import InputError
from gridmimic.deployment.monitoring.decision_log import logged_days, read_log


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="gridmimic explain",
        description="Show what a live controller did on one day, and why. It may be running.",
    )
    add = parser.add_argument
    add("log", type=Path, metavar="LOG", help="as `control --log` or `serve --log` writes it")
    add("--day", type=date.fromisoformat, help="as 2025-03-01 (default: the latest)")
    add("--at", type=time.fromisoformat, metavar="HH:MM", help="one step, with its caps and plan")
    add("--out", type=Path, metavar="FILE", help="the picture (default: decisions-DAY.png)")
    add("--json", action="store_true", help="print the log's own records, and draw nothing")
    arguments = parser.parse_args(argv)
    days = logged_days(arguments.log)
    day = arguments.day or days[-1]
    if day not in days:
        raise InputError(
            f"{arguments.log} has nothing of {day}, only of {min(days)} to {max(days)}"
        )
    out = arguments.out or Path(f"decisions-{day}.png")
    if out.suffix not in (".png", ".svg", ".pdf"):
        raise InputError(f"--out must end in .png, .svg or .pdf, not {out}")

    from gridmimic.deployment.monitoring.day import Day

    logged = Day(day, read_log(arguments.log, day, date.fromordinal(day.toordinal() + 1)))
    step = logged.step_at(arguments.at) if arguments.at is not None else None
    if arguments.json:
        print(
            *map(json.dumps, logged.records if step is None else [logged.records[step]]), sep="\n"
        )
        return

    from gridmimic.evaluation.style import save_figure

    save_figure(logged.picture(step), out)
    print(logged.text() if step is None else logged.step_text(step))
    print(f"\nThe picture is in {out}.")
