"""What make_archive.py stores of the second release: four made-up sites, trained and then run."""

import json
import shutil
import subprocess
import sys
import tempfile
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl
import yaml

import gridmimic

ZONE = "Europe/Amsterdam"
# Local days. The stream of readings crosses a change of the clock, and then a month's end.
FIRST_DAY, HISTORY_FROM, CONTROL_FROM, END = "2025-01-13", "2025-03-01", "2025-03-15", "2025-04-04"
STATE_AT = "2025-03-20T12"

LOSSES = {"charge_efficiency": 0.95, "discharge_efficiency": 0.94, "self_discharge_kw": 0.01}
BATTERY = {"min_kwh": 1, "max_kwh": 12, "max_power_kw": 5, "wear_cost": 0.01, **LOSSES}
GRID = {"max_power_kw": 17, "max_export_kw": 3}
DIESEL = {"fuel_linear": 0.27, "fuel_quadratic": 0, "stop_cost": 0, "min_down_hours": 2}
RATES = [
    {"hours": [7, 21], "buy": 0.22, "sell": 0.05},
    {"hours": [21, 7], "buy": 0.15, "sell": 0.04},
]
SITES = {
    "house": {
        "grid": GRID,
        "tariff": {"kind": "spot", "published_at_hour": 13, "buy_fee": 0.04, "sell_discount": 0.1},
    },
    "peak": {
        "grid": GRID,
        "tariff": {"kind": "schedule", "rates": RATES, "peak": {"price_per_kw": 12}},
    },
    "tiers": {
        "grid": GRID,
        "tariff": {
            "kind": "spot",
            "sell_discount": 0.3,
            "peak": {"n_days": 3, "tiers": [[2, 8], [4, 20], [6, 40], [10, 70]]},
        },
    },
    "island": {
        "grid": {"max_power_kw": 0},
        "unserved_penalty": 4,
        "generators": [
            {"min_kw": 1, "max_kw": 3, "ramp_kw": 3, "running_cost": 0.2, "start_cost": 0.1}
            | {"min_up_hours": 2, **DIESEL},
            {"min_kw": 2, "max_kw": 6, "ramp_kw": 4, "running_cost": 0.4, "start_cost": 0.3}
            | {"min_up_hours": 3, **DIESEL},
        ],
    },
}
OVERRIDES = {"tiers": ["policy.activation=silu"], "house": ["policy.n_neurons=16"]}
WHOLE_RUN = "peak"  # of the others, only the policy is kept


def made_up_profile():
    first, end = datetime.fromisoformat(FIRST_DAY), datetime(2025, 4, 7)
    time = pl.datetime_range(first, end, "1h", closed="left", time_zone=ZONE, eager=True)
    hour, day = time.dt.hour().cast(int).to_numpy(), time.dt.ordinal_day().to_numpy()
    random = np.random.default_rng(0)
    evening, morning = np.exp(-((hour - 18.5) ** 2) / 5), np.exp(-((hour - 8) ** 2) / 3)
    sun = np.maximum(np.cos((hour - 13) / 3.5), 0) ** 2 * random.uniform(0.1, 1, 100)[day]
    busy = random.uniform(0.6, 1.3, 100)[day]
    columns = {
        "load_kw": 1.2 + busy * (4 * evening + 2 * morning) + random.uniform(0, 0.8, len(time)),
        "pv_kw": 9 * sun,
        "price_per_kwh": 0.1 + 0.2 * evening - 0.2 * sun + random.normal(0, 0.01, len(time)),
    }
    rounded = {name: values.round(2) for name, values in columns.items()}
    return pl.DataFrame({"time": time.dt.strftime("%Y-%m-%dT%H:%M:%S%:z"), **rounded})


def train(name, scratch):
    site = {"battery": BATTERY, "curtailment": {"max_fraction": 0, "penalty": 1}, **SITES[name]}
    Path(f"{name}.yaml").write_text(yaml.safe_dump(site))
    overrides = ["experiment=site_quick", f"microgrid={name}.yaml", "data=file"]
    overrides += ["data.path=profile.csv", "n_workers=1", f"cache_dir={scratch}/cache"]
    if name == WHOLE_RUN:
        return gridmimic.run([*overrides, f"output_dir=outputs/{name}"])
    overrides += [f"output_dir={scratch}/{name}", f"tracking.uri=sqlite:///{scratch}/mlflow.db"]
    result = gridmimic.run([*overrides, *OVERRIDES.get(name, [])])
    shutil.copytree(result.folder / "policy", f"outputs/{name}/policy")
    return result


def closed_loop(name, profile):
    """The readings of a simple plant under the live controller, and what its policy was asked."""
    controller = gridmimic.LiveController(f"outputs/{name}")
    policy, rows = controller.policy, profile.rows(named=True)
    act, asked, readings = policy.act, [], []
    policy.act = lambda observation: asked.append(observation) or act(observation)
    soc_kwh, generator_kw, last = 6.0, [0.0] * policy.microgrid.n_generators, None
    for index, row in enumerate(rows):
        if not HISTORY_FROM <= row["time"] < END:
            continue
        reading = {"time": row["time"]} | ({"last": last} if last else {})
        if SITES[name].get("tariff", {}).get("kind") == "spot":
            hour = datetime.fromisoformat(row["time"]).hour
            n_published = 24 if name == "tiers" else 24 - hour + 24 * (hour >= 13)
            reading["price_per_kwh"] = [r["price_per_kwh"] for r in rows[index:][:n_published]]
        if row["time"] >= CONTROL_FROM:
            reading |= {"soc_kwh": round(soc_kwh, 3), "generator_kw": generator_kw}
        readings.append(reading)
        net_kw = row["load_kw"] - row["pv_kw"]
        grid_kw = np.clip(net_kw, 0, 3.5)
        if answer := controller.step(reading):
            assert "error" not in answer, answer
            generator_kw = np.round(answer["generator_kw"], 3).tolist()
            if answer["renewable_limit_kw"] is not None:
                net_kw = max(net_kw, row["load_kw"] - answer["renewable_limit_kw"])
            net_kw -= sum(generator_kw)
            room_kw = max(1 - soc_kwh, -5), min(12 - soc_kwh, 5)
            battery_kw = float(np.clip(answer["grid_kw"] - net_kw, *room_kw))
            soc_kwh, grid_kw = soc_kwh + battery_kw, max(net_kw + battery_kw, -3)
        grid_kw = 0 if name == "island" else round(float(grid_kw), 3)
        last = {"load_kw": row["load_kw"], "renewable_kw": row["pv_kw"], "grid_kw": grid_kw}
    return readings, asked


def alone(name, observations):
    """What the policy makes of each observation, rounded first so that it takes less room."""
    policy, steps = gridmimic.load_policy(f"outputs/{name}"), []
    series = ("generator_kw", "load_kw", "renewable_kw", "buy_price", "sell_price")
    for each in observations:
        given = {key: getattr(each, key) for key in ("soc_kwh", *series, "held_hours", "peaks_kw")}
        seen = {
            key: np.minimum(value, 999).round(3).tolist()
            for key, value in given.items()
            if value is not None
        }
        observation = gridmimic.Observation(**seen, time=each.time)
        action, features = policy.act(observation), policy.features(observation)
        answer = {
            key: getattr(action, key) for key in ("grid_kw", "curtailment", "renewable_limit_kw")
        }
        steps.append(
            {
                "observation": seen | {"time": each.time.isoformat()},
                "features": [float(str(value)) for value in features],
                "outputs": [float(str(value)) for value in policy.forward(features)],
                "answer": answer | {"generator_kw": action.generator_kw.tolist()},
            }
        )
    return steps


def answers(command, readings, n_before_state, kept_state):
    """A program's answers. It is stopped once, and its state is kept as it is then."""
    found = []
    with tempfile.TemporaryDirectory() as scratch:
        for part in (readings[:n_before_state], readings[n_before_state:]):
            lines = "".join(f"{json.dumps(reading)}\n" for reading in part)
            text = subprocess.check_output(
                [*command, "--state", f"{scratch}/state"], input=lines, text=True
            )
            if not found:
                shutil.copyfile(f"{scratch}/state", kept_state)
            found += map(json.loads, text.splitlines())
    return found


def site(name, profile, scratch):
    result, folder, export = train(name, scratch), f"outputs/{name}", Path(scratch, f"{name}-c")
    readings, observations = closed_loop(name, profile)
    n_before_state = sum(reading["time"] < STATE_AT for reading in readings)
    command = [sys.executable, "-m", "gridmimic"]
    subprocess.check_call([*command, "export", folder, "--format", "c", "--out", export])
    subprocess.check_call(["make", "-C", export])
    programs = {"python": [*command, "control", folder], "c": [export / "control"]}
    return {
        "run_id": result.run_id,
        "metrics": result.metrics,
        "members": [member for member in dir(result.policy) if member[0] != "_"],
        "headers": {path: (export / path).read_text() for path in ("gridmimic.h", "data/sizes.h")},
        "steps": alone(name, observations[::11]),
        "readings": readings,
        "n_before_state": n_before_state,
        "answers": {
            language: answers(program, readings, n_before_state, f"{name}.{language}.state")
            for language, program in programs.items()
        },
    }


def sites():
    profile = made_up_profile()
    profile.filter(pl.col("time") < CONTROL_FROM).write_csv("profile.csv")
    with tempfile.TemporaryDirectory() as scratch:
        return {name: site(name, profile, scratch) for name in SITES}
