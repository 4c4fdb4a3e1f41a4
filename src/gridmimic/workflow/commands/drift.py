"""`gridmimic drift`: is the live controller still as good as its backtest?"""

import argparse
import sys
from pathlib import Path

from gridmimic.common.checks import require_count


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="gridmimic drift",
        description="Hold a decision log's forecast errors, inputs and bill against a run's "
        "backtest, and log that to MLflow. The exit status is 1 if it is time to retrain, 0 if "
        "not, and 2 for bad input.",
    )
    add = parser.add_argument
    add("folder", type=Path, metavar="RUN", help="the folder of the run that trained the policy")
    add("log", type=Path, metavar="LOG", help="as `control --log` or `serve --log` writes it")
    add("--days", type=int, default=28, help="the log's last so many (default: %(default)s)")
    add("--tracking-uri", default="sqlite:///mlflow.db", metavar="URI", help="default: %(default)s")
    add("--experiment", default="gridmimic", metavar="NAME", help="default: %(default)s")
    arguments = parser.parse_args(argv)
    require_count("--days", arguments.days, 1, 3660)

    from gridmimic.workflow.runs.drift import check_drift
    from gridmimic.workflow.tracking.store import TrackingSettings

    tracking = TrackingSettings(arguments.tracking_uri, arguments.experiment)
    drift, report = check_drift(arguments.folder, arguments.log, arguments.days, tracking)
    print(report, flush=True)
    if drift.drifted:
        sys.exit(1)
