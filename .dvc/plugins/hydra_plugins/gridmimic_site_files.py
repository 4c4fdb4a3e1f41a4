"""`dvc exp run` imports this before it composes conf/, so that site files work as in a run."""

import sys
from pathlib import Path

from gridmimic.workflow.config.site_files import register_folder

register_folder(
    Path(__file__).parents[3] / "conf",
    [word.removeprefix("--set-param=").removeprefix("-S") for word in sys.argv],
)
