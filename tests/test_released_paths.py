"""The module paths and names of the first release lead to today's code."""

import importlib
import sys

import pytest

from command_line import call
from gridmimic.compat.released import MOVED_MODULES, MOVED_NAMES


def module(path):
    return importlib.import_module(f"gridmimic.{path}")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *MOVED_MODULES.items(),
        ("profiles.importing.reading.dates", "data.importing.reading.dates"),
        ("experiments.sweeps.space", "workflow.sweeps.space"),
    ],
)
def test_an_old_path_is_the_new_module_itself(old, new):
    assert module(old) is module(new)
    assert module(old).__spec__.name == f"gridmimic.{new}"


def test_a_moved_name_is_found_in_its_old_module():
    for old, names in MOVED_NAMES.items():
        for name, path in names.items():
            home, _, new_name = path.rpartition(".")
            assert getattr(module(old), name) is getattr(module(home), new_name)
        assert not hasattr(module(old), "never_there")


def test_a_path_that_never_was_is_still_not_found():
    with pytest.raises(ModuleNotFoundError, match=r"gridmimic\.experiments\.sweeps\.never"):
        module("experiments.sweeps.never")


@pytest.mark.slow
def test_the_old_pipeline_module_still_runs_as_a_program(tmp_path):
    done = call(tmp_path, sys.executable, "-m", "gridmimic.experiments.pipeline", "--help")
    assert "demonstrate" in done.stdout
