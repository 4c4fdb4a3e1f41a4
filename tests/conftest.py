from pathlib import Path

import pytest
from hypothesis import settings

from gridmimic.telemetry import turn_off_telemetry

turn_off_telemetry()

# Seeded, and without deadlines: a kernel's first call compiles it.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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
