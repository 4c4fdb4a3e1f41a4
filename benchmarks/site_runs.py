"""How long a site's whole run takes, side by side with another checkout.

    python benchmarks/site_runs.py OTHER_CHECKOUT SITE_FOLDER... [--csv FILE]

Kernels are compiled first, on few days. Each timed run is a new process with an empty cache of
results and a new MLflow store.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import polars as pl

from gridmimic.workflow.config.site_files import read_site_tariff
from gridmimic.workflow.config.site_folders import overrides_of

BRIEF = ("trainer.max_steps=1", "trainer.finetune_steps=1", "dataset.n_train=2")
_OWN = Path(__file__).resolve().parents[1]


def seconds_of(
    overrides: list[str], output_dir: Path | str = "run", checkout: Path = _OWN
) -> float:
    variables = os.environ | {"PYTHONPATH": str(checkout.absolute() / "src")}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "gridmimic", "run", *overrides, f"output_dir={output_dir}"]
        started = time.perf_counter()
        subprocess.run(command, cwd=folder, env=variables, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path)
    parser.add_argument("sites", type=Path, nargs="+")
    parser.add_argument("--csv", type=Path)
    arguments, rows = parser.parse_args(), []
    for site in (each.resolve() for each in arguments.sites):
        overrides, has_peak = overrides_of(site), "peak" in read_site_tariff(site / "site.yaml")
        if all(row["has_peak"] != has_peak for row in rows):
            for checkout in (arguments.other, _OWN):
                seconds_of([*overrides, *BRIEF], checkout=checkout)
        seconds = {
            "other_seconds": seconds_of(overrides, checkout=arguments.other),
            "seconds": seconds_of(overrides),
            "untrained_seconds": seconds_of([*overrides, "trainer=none"]),
        }
        rows.append({"site": site.name, "has_peak": has_peak} | seconds)
        print(rows[-1], flush=True)
    if arguments.csv:
        pl.DataFrame(rows).write_csv(arguments.csv, float_precision=1)


if __name__ == "__main__":
    main()
