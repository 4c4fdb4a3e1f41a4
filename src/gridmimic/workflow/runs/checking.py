"""Every refusal of a run that can come before any work."""

from gridmimic.workflow.config.composing import Config
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.config.targets import check_targets
from gridmimic.workflow.runs import run_folder
from gridmimic.workflow.runs.case import Case, load_case
from gridmimic.workflow.runs.deployed import with_deployed
from gridmimic.workflow.tracking.store import require_reachable


def checked_case(config: Config) -> Case:
    settings = read_settings(config)
    run_folder.check_folder(settings.output_dir)
    case = load_case(settings)
    case.warn_of_failed_conditions()
    require_reachable(settings.tracking)
    check_targets(case.settings)
    return with_deployed(case)
