from pathlib import Path

import pytest
from hypothesis import settings

from gridmimic.telemetry import turn_off_telemetry

turn_off_telemetry()

# Seeded, and without deadlines: a kernel's first call compiles it.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

TESTS = Path(__file__).parent
# Folders and files whose tests mostly train or start processes. Others mark theirs one by one.
SLOW = (
    "end_to_end/",
    "learning/",
    "study/test_command.py",
    "study/test_notebooks.py",
    "sweeps/",
)


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        is_in_slow_place = item.path.relative_to(TESTS).as_posix().startswith(SLOW)
        if is_in_slow_place or "real_data" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


def pytest_addoption(parser):
    parser.addoption(
        "--random-problems",
        type=int,
        default=96,
        help="how many random problems the expert and a second solver are compared on",
    )


@pytest.fixture(scope="session")
def real_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real market data is not beside this checkout")
    return folder
