"""The first release's policies give, in C, the actions that they gave."""

from datetime import datetime

import numpy as np
import pytest

import gridmimic
from c_builds import DRIVERS, STRICT, as_records, policy_sources, require_tools, run
from gridmimic.cli import main


@pytest.mark.slow
@pytest.mark.parametrize("name", ["baseline", "paper", "farsighted"])
def test_a_stored_policy_exports_as_c(project, record, name):
    require_tools("cc")
    main(["export", f"outputs/{name}", "--format", "c"])
    export, steps = project / "policy-c", record["runs"][name]["steps"]
    run("cc", *STRICT, "-I", export, DRIVERS / "act.c", *policy_sources(export), "-lm", "-o", "act")
    seen = [step["observation"] for step in steps]
    seen = [gridmimic.Observation(**s | {"time": datetime.fromisoformat(s["time"])}) for s in seen]
    records = as_records(seen, gridmimic.load_policy(f"outputs/{name}"))
    rows = np.frombuffer(run("./act", input=records.tobytes())).reshape(len(steps), -1)
    expected = np.array([[True, *step["action"]] for step in steps])
    np.testing.assert_allclose(rows[:, : expected.shape[1]], expected, atol=0.01)
