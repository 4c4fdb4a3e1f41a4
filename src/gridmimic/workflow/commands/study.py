"""`gridmimic study`: the paper's case study, from the data to its figures."""

import argparse

from gridmimic.common.progress import stage

_EXAMPLES = """\
examples:
  gridmimic study study=quick                      tiny cells, to see it work
  gridmimic study data=file data.path=FILE         your data; the default is the synthetic year
  gridmimic study study.parts=[scaling]            figures 1 to 4 only
  gridmimic study hydra/launcher=submitit_slurm study.n_jobs=20

The same command resumes an interrupted study. docs/study.md explains the keys."""


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="gridmimic study",
        description="Rerun the paper's case study: one MLflow run a cell, then tables and figures.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "overrides", nargs="*", metavar="KEY=VALUE", help="as for `gridmimic run`, and study.*"
    )
    parser.add_argument(
        "--report-only",
        action="store_true",
        help="train nothing: time a finished study's policies again, and rewrite its results",
    )
    options = parser.parse_intermixed_args(argv)

    with stage("loading", only_on_terminal=True):
        from gridmimic.paper.study.study import run_study

        run_study(options.overrides, options.report_only)
