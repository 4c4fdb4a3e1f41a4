"""Whatever code changes a result, the cache and DVC rebuild that result after an edit to it."""

import os
import shutil
import sys

import pytest
import yaml

from command_line import CHECKOUT, call
from gridmimic.common.sources import source_files

PACKAGE = CHECKOUT / "src" / "gridmimic"
# Each stage's work, and the code that it imports but that cannot change its output.
STAGES = {
    "profile": (["workflow.config.data", "data.importing.output"], []),
    "demonstrate": (["workflow.runs.stages"], ["data.importing", "workflow.tracking"]),
    "train": (["workflow.runs.stages"], ["data.importing", "workflow.tracking"]),
    "evaluate": (["workflow.runs.sequence"], []),
}


def names(paths):
    return {path.relative_to(PACKAGE).as_posix() for path in paths}


def test_imports_are_followed_into_functions_and_by_name_but_not_into_what_is_left_out():
    found = names(source_files(["workflow.runs.stages"], ["data.importing"]))
    assert {"learning/training.py", "expert/general/scip.py", "workflow/config/site.py"} <= found
    assert not any(name.startswith(("data/importing/", "workflow/sweeps/")) for name in found)


@pytest.mark.parametrize("name", STAGES)
def test_a_dvc_stage_depends_on_all_the_code_that_it_runs(name):
    stage = yaml.safe_load((CHECKOUT / "dvc.yaml").read_text())["stages"][name]
    deps = [
        CHECKOUT / dep.replace("${src}", "src/gridmimic") for dep in stage.get("do", stage)["deps"]
    ]
    files = [PACKAGE / "workflow/commands/dvc_stages.py", *source_files(*STAGES[name])]
    assert names(path for path in files if not any(map(path.is_relative_to, deps))) == set()


def test_an_edit_moves_the_cached_results_that_it_can_change_and_no_others(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "gridmimic", ignore=shutil.ignore_patterns("__pyc*"))
    script = (
        "from gridmimic.workflow.runs.cache import *\n"
        "print(*(cache_root(Path(), kind) for kind in ('demonstrations', 'evaluations')))"
    )

    def roots():
        return call(tmp_path, sys.executable, "-c", script, PYTHONPATH=os.curdir).stdout.split()

    before = roots()
    for name, moved in {
        "data/profile.py": [True, True],
        "control/loop.py": [True, True],
        "workflow/config/site.py": [False, True],  # demonstrations are stored under its values
        "learning/fitting.py": [False, False],
    }.items():
        (copy / name).write_text((copy / name).read_text() + "# edited\n")
        after = roots()
        assert [old != new for old, new in zip(before, after, strict=True)] == moved, name
        before = after
