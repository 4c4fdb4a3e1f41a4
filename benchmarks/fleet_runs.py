"""The time and the memory of `gridmimic fleet`: at its defaults, untrained, and on many copies.

    python benchmarks/fleet_runs.py FOLDER [--copies 10] [--csv FILE]

Each run has an empty cache of results and a new MLflow store. Each copy of a site has its own
wear cost, so that none finds another's results. Memory is the resident sum over all processes.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import polars as pl
import psutil
import yaml

from gridmimic.workflow.config.site_folders import find_sites


def copied(sites: dict[str, Path], n_copies: int, folder: Path) -> Path:
    for name, file in sites.items():
        for copy in range(n_copies):
            (own := folder / f"{name}-{copy}").mkdir(parents=True)
            for path in set(file.parent.iterdir()) - {file}:
                (own / path.name).symlink_to(path)
            site = yaml.safe_load(file.read_bytes())
            site["battery"]["wear_cost"] += 1e-6 * copy
            (own / file.name).write_text(yaml.safe_dump(site))
    return folder


def measure(sites: dict[str, Path], n_copies: int, trainer: str) -> dict:
    with tempfile.TemporaryDirectory() as name:
        folder = copied(sites, n_copies, Path(name, "sites"))
        command = [sys.executable, "-m", "gridmimic", "fleet", folder, f"trainer={trainer}"]
        started, peak_bytes = time.perf_counter(), 0
        process = psutil.Popen([*command, "output_dir=out"], cwd=name, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                tree = [process, *process.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(each.memory_info().rss for each in tree))
            time.sleep(0.25)
        seconds = time.perf_counter() - started
        if process.returncode:
            sys.exit("the fleet failed")
        scores = (
            pl.read_csv(Path(name, "out/fleet.csv")).group_by("controller").agg(pl.mean("score"))
        )
    labels = {"sites": n_copies * len(sites), "trainer": trainer}
    means = {key: dict(scores.iter_rows())[key] for key in ("policy", "rules")}
    return labels | {"seconds": seconds, "peak_gb": peak_bytes / 1e9} | means


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--copies", type=int, default=10)
    parser.add_argument("--csv", type=Path)
    arguments, rows = parser.parse_args(), []
    sites = find_sites(arguments.folder)
    for n_copies, trainer in ((1, "site"), (1, "none"), (arguments.copies, "none")):
        rows.append(measure(sites, n_copies, trainer))
        print(rows[-1], flush=True)
    if arguments.csv:
        pl.DataFrame(rows).write_csv(arguments.csv, float_precision=3)


if __name__ == "__main__":
    main()
