"""A live controller in a closed loop with the simulated plant, behind sensors that go wrong."""

import math
from datetime import datetime
from typing import NamedTuple

import numpy as np

from gridmimic.control.loop import Simulation, Trajectory
from gridmimic.plant.records import Band
from gridmimic.plant.signals import Action

NAN = math.nan


class Driven(NamedTuple):
    run: Trajectory
    lines: list
    answers: list

    @property
    def bill(self):
        return float(self.run.cost.sum() + self.run.peak_cost.sum())

    @property
    def notes(self):
        return [a[key] for a in self.answers for key in ("error", "warning") if key in a]


def drive(controller, outlook, period, spoil=None, miss_kw=None):
    """Four weeks of history, then the period. `spoil` changes a reading, or returns another."""
    profile, microgrid = outlook.profile, controller.policy.microgrid
    simulation = Simulation(microgrid, period, outlook.settings)
    first = int(np.searchsorted(profile.utc_seconds, period.start.timestamp()))

    def measured(row):
        return {
            "load_kw": profile.load_kw.item(row),
            "renewable_kw": profile.renewable_kw.item(row),
        }

    lines, answers, last = [], [], measured(first - 1)
    for row in range(max(first - 28 * profile.steps_per_day, 1), first):
        lines.append({"time": profile.time_at(row).isoformat(), "last": measured(row - 1)})
        controller.step(lines[-1])
    for step in range(period.n_steps):
        seen = simulation.observe()
        now = {"load_kw": period.load_kw.item(step), "renewable_kw": period.renewable_kw.item(step)}
        reading = {"time": seen.time.isoformat(), "last": dict(last), "soc_kwh": seen.soc_kwh}
        reading["generator_kw"] = seen.generator_kw.tolist()
        reading |= {"buy_price": seen.buy_price.tolist(), "sell_price": seen.sell_price.tolist()}
        reading |= {"present": dict(now)} if outlook.settings.present else {}
        spoilt = spoil(reading) if spoil else None
        lines.append(reading if spoilt is None else spoilt)
        answers.append(answer := controller.step(lines[-1]))
        kw = miss_kw() if miss_kw else 0.0
        band = [answer[name] + kw for name in Band._fields if name in answer]
        numbers = answer["grid_kw"] + kw, answer["curtailment"], answer["renewable_limit_kw"]
        simulation.apply(Action(np.array(answer["generator_kw"], float), *numbers, *band))
        last = now | {"grid_kw": simulation.last_outcome().grid_kw}
    return Driven(simulation.trajectory(), lines, answers)


def _last(**changes):
    """Each change takes the true value, the one at the fault's start, and the site's size."""

    def change(reading, first, size):
        for name, new in changes.items():
            reading["last"][name] = new(
                reading["last"].get(name, 0.0), first["last"].get(name), size
            )

    return change


def _field(key, new):
    return lambda reading, first, size: reading.update({key: new(reading[key], first[key], size)})


def _nothing(reading, *_):
    reading.update(last=dict.fromkeys(reading["last"], NAN), soc_kwh=NAN)


class Size(NamedTuple):
    load_kw: float  # twice the mean of the busiest day
    import_kw: float
    max_kwh: float


# Its hours, of which 0 is one step, and what it does to a reading.
FAULTS = {
    "a false grid peak": (0, _last(grid_kw=lambda _, __, size: 0.95 * size.import_kw)),
    "a load spike": (0, _last(load_kw=lambda kw, _, size: kw + size.load_kw)),
    "ten hours of NaN for the load": (10, _last(load_kw=lambda *_: NAN)),
    "a load stuck for two days": (48, _last(load_kw=lambda _, first, __: first)),
    "ten hours of NaN for every sensor": (10, _nothing),
    "ten hours of lines that are no readings": (10, lambda *_: []),
    "a charge frozen for twelve hours": (12, _field("soc_kwh", lambda _, first, __: first)),
    "the grid's sign flipped for two days": (48, _last(grid_kw=lambda kw, *_: -kw)),
    "a grid peak past the connection": (0, _last(grid_kw=lambda _, __, size: 1.5 * size.import_kw)),
    "a load at 0 for a day": (24, _last(load_kw=lambda *_: 0.0)),
    "a load that reads 80% high": (72, _last(load_kw=lambda kw, *_: 1.8 * kw)),
    "PV that reads 0": (72, _last(renewable_kw=lambda *_: 0.0)),
    "the charge as a fraction": (48, _field("soc_kwh", lambda kwh, _, size: kwh / size.max_kwh)),
    "stamps without an offset": (12, _field("time", lambda time, *_: time[:19])),
    "stamps that are no times": (12, _field("time", lambda *_: "soon")),
}


def monthly(name, controller, day, hour):
    """A `spoil` that has this fault once a month."""
    (hours, change), microgrid = FAULTS[name], controller.policy.microgrid
    facts = controller.site.facts
    size = Size(
        facts.inputs.day_load_kw[1] * 2, microgrid.grid.max_power_kw, microgrid.battery.max_kwh
    )
    first = {}

    def spoil(reading):
        time = datetime.fromisoformat(reading["time"])
        since = 24 * (time.day - day) + time.hour + time.minute / 60 - hour
        if not 0 <= since < max(hours, microgrid.step_hours):
            return first.clear()
        if not first:
            first.update(reading, last=dict(reading["last"]))
        return change(reading, first, size)

    return spoil
