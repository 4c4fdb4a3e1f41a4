"""`gridmimic evaluate`: score a saved policy on other data, forecasts or prices."""

import argparse
from pathlib import Path

from gridmimic.common.progress import stage

_EXAMPLES = """\
examples:
  gridmimic evaluate RUN tariff=spot                      other prices
  gridmimic evaluate RUN data=file data.path=FILE         other data
  gridmimic evaluate RUN forecast.load_error_kw=160       worse forecasts
  gridmimic evaluate RUN evaluation.days=validation       the days that are for tuning
  gridmimic evaluate RUN dataset.split.test_from=DATE     a site's bill from another date"""


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="gridmimic evaluate",
        description="Score a saved policy beside the references, with no training. It starts from "
        "its run's own settings,\nand makes a new folder and MLflow run.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="a run's, or its policy's")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="as for `gridmimic run`")
    options = parser.parse_args(argv)

    with stage("loading", only_on_terminal=True):
        from gridmimic.workflow.config.hiding import without_password
        from gridmimic.workflow.runs.run_folder import read_report
        from gridmimic.workflow.runs.scoring import score

        result = score(options.folder, list(map(without_password, options.overrides)))
    print(read_report(result.folder))
