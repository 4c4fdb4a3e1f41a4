"""The module paths that the releases' records list lead to today's code."""

import ast
import importlib
import pickle
import sys
from pathlib import Path

import pytest

import gridmimic
from archives import record_of
from command_line import call
from gridmimic.compat.moved import MOVED

PACKAGE = Path(gridmimic.__file__).parent
MODULES = record_of("second")["modules"]  # each with its public functions and classes
FIRST_PATHS = record_of("second")["earlier_paths"]  # those that the second release kept working
DROPPED = {"gridmimic.borrowing", "gridmimic.callees", "gridmimic.released"}  # of no use outside
DROPPED |= {"gridmimic.sweeps.plan", "gridmimic.study.summary"}  # only namesakes of theirs remain


def module(path):
    return importlib.import_module(f"gridmimic.{path}")


def offered(path, names):
    try:
        found = importlib.import_module(path)
    except ModuleNotFoundError:
        return set()
    return {name for name in names if hasattr(found, name)}


@pytest.mark.parametrize("old", FIRST_PATHS["modules"])
def test_a_path_of_the_first_release_leads_to_its_code(old):
    names = MODULES[f"gridmimic.{old}"]
    assert module(old)
    assert offered(f"gridmimic.{old}", names) or not names  # a folder has none


def test_a_name_that_left_a_module_of_the_first_release_is_still_found_there():
    for old, names in FIRST_PATHS["names"].items():
        assert offered(f"gridmimic.{old}", names) == set(names)
    assert module("experiments.config").original_override
    assert module("experiments.mlflow_model").register_model


def test_a_module_that_only_moved_keeps_its_old_path():
    """It has only moved if one of today's files defines all that it did."""
    today = {
        path: {getattr(node, "name", None) for node in ast.parse(path.read_text()).body}
        for path in PACKAGE.rglob("*.py")
    }
    moved = {
        old: homes
        for old, names in MODULES.items()
        if old not in DROPPED
        if names and (homes := [path for path, own in today.items() if own >= set(names)])
    }
    assert len(moved) > 150
    lost = [old for old in moved if offered(old, MODULES[old]) != set(MODULES[old])]
    assert {old: moved[old] for old in lost} == {}, "compat/moved.py needs a row for each"


def test_every_row_of_the_table_leads_to_modules_and_hides_none():
    for old, homes in MOVED.items():
        assert all(module(home) for home in homes.split())
        assert not PACKAGE.joinpath(*old.split(".")).with_suffix(".py").exists()
        assert module(old)


def test_an_old_path_gives_todays_own_objects_however_it_is_imported():
    import gridmimic.microgrid.signals
    from gridmimic.errors import InputError
    from gridmimic.policy import storage

    assert gridmimic.microgrid.signals.Observation is gridmimic.Observation
    assert InputError is gridmimic.InputError
    assert storage.load_policy is gridmimic.load_policy
    assert "load_policy" in dir(storage)
    assert pickle.loads(b"cgridmimic.microgrid.signals\nAction\n.") is gridmimic.Action
    exec("from gridmimic.experiments.result import *", names := {})
    assert names["load_run"] is gridmimic.load_run


def test_what_never_was_is_still_not_found():
    for path in ("never", "experiments.never", "experiments.sweeps.never"):
        with pytest.raises(ModuleNotFoundError, match=rf"gridmimic\.{path}"):
            module(path)
    assert not hasattr(module("experiments.config"), "never")


def test_an_old_path_imports_no_more_than_is_asked_for(tmp_path):
    script = (
        "import inspect, sys\n"
        "import gridmimic.experiments.stages, gridmimic.learning.settings\n"
        "inspect.getmodule(inspect.currentframe())\n"  # which looks at every module
        "print(*sys.modules)"
    )
    imported = call(tmp_path, sys.executable, "-c", script).stdout.split()
    assert not {"numpy", "hydra", "torch"} & set(imported)


@pytest.mark.slow
def test_importing_the_environment_by_its_old_path_registers_it(tmp_path):
    script = (
        "import gymnasium, gridmimic.simulation.environment\n"
        "from gymnasium.envs.registration import load_env_creator as load\n"
        "registered = gymnasium.spec('gridmimic/Microgrid-v0').entry_point\n"
        "assert load(registered) is load('gridmimic.simulation.environment:MicrogridEnv')"
    )
    call(tmp_path, sys.executable, "-c", script)


@pytest.mark.slow
@pytest.mark.parametrize("old", ["experiments.pipeline", "commands.dvc_stages"])
def test_dvcs_stages_still_run_by_their_old_paths(tmp_path, old):
    done = call(tmp_path, sys.executable, "-m", f"gridmimic.{old}", "--help")
    assert "demonstrate" in done.stdout
    assert done.stderr == ""
