"""The live controller on each run's test period: clean, and with each fault once a month.

    python benchmarks/faults.py RUN... [--csv FILE] [--day 12] [--hour 9]

Faults are tried where there is a demand charge, and cost a share of the saving over no battery.
The clean run also keeps a decision log, and `drift` judges that at each month's end.
"""

import argparse
import json
import logging
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

import polars as pl
from joblib import Parallel, delayed

from gridmimic import LiveController, load_run
from gridmimic.common.files import write_csv
from gridmimic.deployment.monitoring.decision_log import read_log
from gridmimic.deployment.monitoring.drift import measure_drift
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs.case import load_case
from gridmimic.workflow.runs.drift import promise_of
from gridmimic.workflow.runs.run_folder import read_config

N_FAULTS = 8  # the first so many of the tests' own


def rows_of(folder: Path, day: int, hour: int) -> list[dict]:
    sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
    from dirty_site import FAULTS, drive, monthly

    logging.disable()
    case, metrics = load_case(read_settings(read_config(folder))), load_run(folder).metrics
    period, saving = case.period("test"), metrics["policy"]["saving"]
    labels = {"site": folder.resolve().parent.name, "inverter": case.microgrid.inverter}
    with tempfile.TemporaryDirectory() as scratch:
        log = Path(scratch, "log") if case.microgrid.has_band else None
        with LiveController(folder, log=log) as controller:
            clean = drive(controller, case.outlook, period)
        verdicts = _verdicts(controller, folder, log, case.split.test) if log else []
    alarms = [note for note in clean.notes if not note.startswith("the clock changed")]
    row = labels | {"fault": "none", "cost": (clean.bill - metrics["policy"]["bill"]) / saving}
    row |= {"warnings": len(alarms), "months": len(case.split.test) / 30.4}
    rows = [row | {"checks": len(verdicts), "retrainings": sum(map(bool, verdicts))}]
    print(labels, json.dumps(alarms), verdicts, file=sys.stderr)
    for name in list(FAULTS)[:N_FAULTS] if case.microgrid.demand_charges else ():
        controller = LiveController(folder)
        dirty = drive(controller, case.outlook, period, monthly(name, controller, day, hour))
        cost, n_warnings = (dirty.bill - clean.bill) / saving, len(dirty.notes) - len(clean.notes)
        rows.append(labels | {"fault": name, "cost": cost, "warnings": n_warnings})
    return rows


def _verdicts(controller: LiveController, folder: Path, log: Path, days: tuple[date, ...]) -> list:
    """What has drifted, in each whole month."""
    found, seen = [], controller.site.facts.inputs
    for last in (day for day in days if (day + timedelta(days=1)).day == 1):
        records = read_log(log, first := last.replace(day=1), last)
        drift = measure_drift(controller.policy, seen, promise_of(folder), records, first)
        found.append([each.name for each in drift.drifted])
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", type=Path, nargs="+", metavar="RUN")
    parser.add_argument("--day", type=int, default=12)
    parser.add_argument("--hour", type=int, default=9)
    parser.add_argument("--csv", type=Path)
    arguments = parser.parse_args()
    jobs = (delayed(rows_of)(each, arguments.day, arguments.hour) for each in arguments.folders)
    table = pl.DataFrame(
        [row for rows in Parallel(2)(jobs) for row in rows], infer_schema_length=None
    )
    table = table.with_columns(pl.selectors.float().round(4) + 0.0)
    if arguments.csv:
        write_csv(table, arguments.csv)
    costs = {"mean": pl.mean("cost"), "worst": pl.max("cost"), "fewest": pl.min("warnings")}
    with pl.Config(tbl_rows=-1, fmt_str_lengths=50):
        print(table.group_by("fault", "inverter", maintain_order=True).agg(**costs))


if __name__ == "__main__":
    main()
