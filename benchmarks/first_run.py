"""A first `make run` of two revisions, side by side, with nothing compiled or cached.

    python benchmarks/first_run.py BEFORE AFTER [--rounds 2] [--csv FILE]

Each is a clone of its own, in which `make install` has run; installing is not timed. Each round
deletes all that git does not track there, but for `.venv`. The two take turns.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

import polars as pl

from gridmimic.common.files import write_csv


def git(clone: Path, *words: str) -> str:
    return subprocess.check_output(["git", "-C", clone, *words], text=True).strip()


def cold_seconds(clone: Path) -> float:
    git(clone, "clean", "-fdxq", "--exclude=.venv", "--exclude=*.egg-info")
    with tempfile.TemporaryDirectory() as empty:
        caches = {name: f"{empty}/{name}" for name in ("NUMBA_CACHE_DIR", "DVC_SITE_CACHE_DIR")}
        started = time.perf_counter()
        subprocess.run(["make", "run"], cwd=clone, env=os.environ | caches, check=True)
        return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clones", type=Path, nargs=2, metavar="CLONE")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--csv", type=Path)
    arguments = parser.parse_args()
    for clone in arguments.clones:
        if git(clone, "status", "--porcelain", "--ignored", ":!.venv", ":!*.egg-info/*"):
            parser.error(f"{clone} has files that a round would delete: give a fresh clone")
    rows = [
        {"revision": name, "round": number, "seconds": round(cold_seconds(clone), 1)}
        for number in range(arguments.rounds)
        for name, clone in zip(("before", "after"), arguments.clones, strict=True)
    ]
    table = pl.DataFrame(rows)
    print(table.write_csv(), end="")
    if arguments.csv:
        write_csv(table, arguments.csv)


if __name__ == "__main__":
    main()
