"""Building an exported controller with a `main` of our own, and its structs as NumPy sees them."""

import os
import shutil
import subprocess
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from gridmimic.plant.signals import Observation

DRIVERS = Path(__file__).with_name("c")
STRICT = ("-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror")
SANITIZED = ("-g1", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
EPOCH = datetime(1970, 1, 1)


def require_tools(*names):
    if missing := [name for name in names if not shutil.which(name)]:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"needs {' and '.join(missing)}; .ci/run lists the packages")


def run(*command, **options):
    """Its standard output. A compiler's or a sanitizer's complaint becomes the failure's text."""
    done = subprocess.run(list(map(str, command)), capture_output=True, **options)
    assert (done.returncode, done.stderr) == (0, b""), done.stderr.decode(errors="replace")
    return done.stdout


def library_sources(export):
    return sorted(path for path in export.glob("*/*.c") if path.parent.name != "program")


def policy_sources(export):
    """All that `gridmimic_act` needs."""
    return [p for p in library_sources(export) if p.parent.name not in ("live", "forecasting")]


def observation_type(policy):
    """`gridmimic_observation`."""
    n_places, layout = max(policy.microgrid.n_generators, 1), policy.layout
    lengths = {"generator_kw": n_places, "held_hours": n_places}
    lengths |= {"load_kw": layout.horizon, "renewable_kw": layout.horizon}
    lengths |= {"buy_price": layout.n_prices, "sell_price": layout.n_prices, "peaks_kw": 31}
    series = [(name, "f8", (length,)) for name, length in lengths.items()]
    return np.dtype([("local_seconds", "i8"), ("soc_kwh", "f8"), *series])


def as_observation(record, n_generators):
    seconds, soc_kwh, generator_kw, held_hours, *series, peaks_kw = record.item()
    time = EPOCH + timedelta(seconds=seconds)
    timers_hours, running_kw = held_hours[:n_generators], generator_kw[:n_generators]
    return Observation(soc_kwh, running_kw, *series, time, timers_hours, peaks_kw[: time.day])


def as_records(observations, policy):
    """For a site without timers or a peak charge."""
    records = np.zeros(len(observations), observation_type(policy))
    records["held_hours"] = np.inf
    for record, seen in zip(records, observations, strict=True):
        record["local_seconds"] = (seen.time.replace(tzinfo=None) - EPOCH).total_seconds()
        record["soc_kwh"] = seen.soc_kwh
        for name in ("generator_kw", "load_kw", "renewable_kw", "buy_price", "sell_price"):
            values = getattr(seen, name)[: len(record[name])]
            record[name][: len(values)] = values
    return records


def as_row(action):
    """`gridmimic_action`, without a place for a generator that is not there."""
    return [*action.as_row(), action.limit_kw]


def answer_row(answer):
    limit_kw = answer["renewable_limit_kw"]
    fields = (answer["grid_kw"], answer["curtailment"], np.inf if limit_kw is None else limit_kw)
    return [*answer["generator_kw"], *fields]


def are_near(found, expected, rounding_kw):
    """For each of two tables' rows of actions. The curtailment is a fraction, not a power."""
    rounding = np.full(np.shape(expected)[1], rounding_kw)
    rounding[-2] = 1e-4
    return np.isclose(found, expected, rtol=1e-9, atol=rounding).all(axis=1)
