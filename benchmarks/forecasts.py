"""A site's forecast errors on its validation days, and the CPU time to forecast all its days.

    python benchmarks/forecasts.py microgrid=site.yaml data=file data.path=profile.csv

It takes the overrides of `gridmimic run`, on top of `experiment=site`.
"""

import sys
import time

import polars as pl

from gridmimic.forecasting.accuracy import errors_by_lead
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs.case import load_case


def main():
    settings = read_settings(compose(["experiment=site", *sys.argv[1:]]))
    case = load_case(settings)
    errors = errors_by_lead(case.outlook, case.period("validation"))
    with pl.Config(tbl_cols=-1, tbl_width_chars=160, float_precision=3):
        print(errors.filter(pl.col("lead_hours").is_in([0.0, 3.0, 12.0])).drop("lead"))

    case = load_case(settings, case.profile)  # afresh, now that all code is loaded
    started = time.process_time()
    n_steps = sum(case.period(p).n_steps for p in ("train", "validation", "test") if case.days(p))
    print(f"fitting and forecasting {n_steps} steps: {time.process_time() - started:.1f} s of CPU")


if __name__ == "__main__":
    main()
