import os
from pathlib import Path

import pytest
from hypothesis import settings

from gridmimic.common.startup import collect_garbage_less
from gridmimic.common.telemetry import turn_off_telemetry

turn_off_telemetry()
os.environ.pop("MLFLOW_TRACKING_URI", None)  # no test may write to a real store
collect_garbage_less()

# Seeded, and without deadlines: a kernel's first call compiles it.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

TESTS = Path(__file__).parent
# Folders and files whose tests mostly train or start processes. Others mark theirs one by one.
SLOW = (
    "end_to_end/",
    "learning/",
    "paper/test_command.py",
    "paper/test_notebooks.py",
    "workflow/sweeps/test_scripts.py",
    "workflow/sweeps/test_search.py",
)
# Workers take whole files in turn. They start on these, which compile different kernels, and go on
# to the longest, so that neither is left alone with a long one at the end.
FIRST = (
    "expert/test_expert.py",
    "learning/test_farsighted.py",
    "workflow/sweeps/test_search.py",
    "end_to_end/test_dvc.py",
    "paper/test_command.py",
    "end_to_end/",
    "paper/test_notebooks.py",
    "released/",
    "workflow/sweeps/",
    "learning/",
)


def place_of(item):
    return item.path.relative_to(TESTS).as_posix()


def turn_of(item):
    return next(
        (n for n, start in enumerate(FIRST) if place_of(item).startswith(start)), len(FIRST)
    )


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    items.sort(key=turn_of)
    for item in items:
        if place_of(item).startswith(SLOW) or "real_data" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


def pytest_addoption(parser):
    parser.addoption(
        "--c-observations",
        type=int,
        default=8000,
        help="how many observations the controllers in C and in Python are compared on",
    )
    parser.addoption(
        "--c-lines",
        type=int,
        default=4000,
        help="how many lines, many of them spoilt, the two live controllers are compared on",
    )
    parser.addoption(
        "--random-problems",
        type=int,
        default=96,
        help="how many random problems the expert and a second solver are compared on",
    )


def beside_checkout(name, what):
    folder = Path(__file__).resolve().parents[2] / "shared" / name
    if not folder.is_dir():
        pytest.skip(f"{what} not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def real_data():
    return beside_checkout("data", "the real market data is")


@pytest.fixture(scope="session")
def real_tariffs():
    return beside_checkout("tariffs", "the real tariffs are")
