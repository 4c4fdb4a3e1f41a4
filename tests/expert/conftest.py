import json
from pathlib import Path

import pytest

from gridmimic.plant.parsing import (
    microgrid_from_dict,
    observation_from_dict,
    safety_from_dict,
)


@pytest.fixture(scope="session")
def reference():
    """By name: microgrid, safe set, observation, and the result of a big-M program in SCIP."""
    lines = map(json.loads, (Path(__file__).parent / "problems.jsonl").read_text().splitlines())
    return {
        line["name"]: (
            microgrid_from_dict(line["microgrid"]),
            safety_from_dict(line["safety"]),
            observation_from_dict(line["observation"]),
            line["expected"],
        )
        for line in lines
    }
