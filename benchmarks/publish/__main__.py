"""Write the stored results of `docs/results/` into the manual.

    python -m benchmarks.publish [--check] [--root CHECKOUT]

A page marks the place of a figure or a table as `<!--name-->...<!--/-->`. The function of that name
gives its text. Read the words around a figure that has changed: no code checks those.
"""

import argparse
import re
import sys
from pathlib import Path

from benchmarks.publish import fleet, operation, sites, speed, study
from benchmarks.publish.stored import Stored

from gridmimic.common.files import write_text

PARTS = (fleet, sites, operation, study, speed)
FIGURES = {figure.__name__: figure for part in PARTS for figure in part.FIGURES}
PLACE = re.compile(r"<!--(\w+)-->.*?<!--/-->", re.S)


def filled(page: str, stored: Stored) -> str:
    return PLACE.sub(lambda place: f"<!--{place[1]}-->{FIGURES[place[1]](stored)}<!--/-->", page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--check", action="store_true", help="only name the pages that differ")
    parser.add_argument("--root", type=Path, default=Path(__file__).resolve().parents[2])
    arguments = parser.parse_args()

    stored = Stored(arguments.root / "docs/results")
    paths = [arguments.root / "README.md", *sorted(arguments.root.glob("docs/*.md"))]
    pages = {path: path.read_text(encoding="utf-8") for path in paths}
    placed = {name for page in pages.values() for name in PLACE.findall(page)}
    if unmatched := placed ^ FIGURES.keys():
        sys.exit(f"without a place or without a function: {', '.join(sorted(unmatched))}")
    stale = {path: new for path, page in pages.items() if (new := filled(page, stored)) != page}
    if arguments.check and stale:
        sys.exit(f"not as in the stored results: {', '.join(path.name for path in stale)}")
    for path, page in stale.items():
        write_text(path, page)
        print("rewrote", path.name)


if __name__ == "__main__":
    main()
