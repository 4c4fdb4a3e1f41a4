"""Raw sensor values as present powers, and as the means of a step.

Many sensors publish only when their value changes. So a sample holds until the next one, or until
it is stale, and a mean is over time and not over samples.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from gridmimic.deployment.mqtt.settings import Charge, Power, Sensors, Source, kw_per_unit
from gridmimic.plant.parameters import Microgrid

_STALE_SECONDS = 60.0  # of load and grid; the others may rightly stand still for hours
_LEAST_COVERED = 0.8  # of a step, for its mean to count
_GENERATOR_OFF = 0.01  # of its most; a sensor at rest is seldom exactly 0


class Channel:
    """One sensor's latest value, in kW or kWh."""

    def __init__(self, source: Source, factor: float, most: float, stale_seconds: float) -> None:
        self.source, self.factor, self.most = source, factor, most
        self.stale_seconds = source.stale_seconds or stale_seconds
        self._value, self._until = math.nan, -math.inf

    @property
    def is_heard(self) -> bool:
        return self._until > -math.inf

    def set(self, now: float, value: float) -> None:
        self._value, self._until = value, now + self.stale_seconds

    def at(self, now: float) -> float:
        return self._value if now <= self._until else math.nan


class Powers(NamedTuple):
    """NaN where unknown. `net_kw` is what the grid and the battery must cover."""

    load_kw: float
    renewable_kw: float
    grid_kw: float
    net_kw: float


@dataclass
class StepSums:
    """For each of `Powers`: its integral in kW s since the step began, and the seconds covered."""

    start: float
    kw_seconds: list[float] = field(default_factory=lambda: [0.0] * len(Powers._fields))
    seconds: list[float] = field(default_factory=lambda: [0.0] * len(Powers._fields))

    def add(self, powers: Powers, seconds: float) -> None:
        for i, kw in enumerate(powers):
            if not math.isnan(kw):
                self.kw_seconds[i] += kw * seconds
                self.seconds[i] += seconds

    def means(self, least_seconds: float = 0.0) -> Powers:
        sums = zip(self.kw_seconds, self.seconds, strict=True)
        return Powers._make(total / n if n > least_seconds else math.nan for total, n in sums)

    def whole_means(self, step_seconds: float) -> Powers:
        return self.means(_LEAST_COVERED * step_seconds)


class Sampler:
    """A sample beyond `most_kw` is a faulty meter's."""

    def __init__(self, sensors: Sensors, microgrid: Microgrid, most_kw: float) -> None:
        def channels(sources: tuple[Power, ...], stale_seconds: float = math.inf) -> list[Channel]:
            return [Channel(s, kw_per_unit(s.unit), most_kw, stale_seconds) for s in sources]

        self._load = channels(sensors.load, _STALE_SECONDS)
        self._grid = channels(sensors.grid, _STALE_SECONDS)
        self._renewable, self._battery = channels(sensors.renewable), channels(sensors.battery)
        self._generators = channels(sensors.generators)
        self.charge = Channel(sensors.charge, 1.0, math.inf, math.inf)
        self.channels = [*self._load, *self._grid, *self._renewable, *self._battery]
        self.channels += [*self._generators, self.charge]
        self.told_kw = [0.0] * microgrid.n_generators  # stands in for generators without sensors
        self.fit(microgrid)

    def fit(self, microgrid: Microgrid) -> None:
        """To the site as a policy has it, which may be retrained for a larger battery."""
        self._microgrid, source = microgrid, self.charge.source
        assert isinstance(source, Charge)
        self.charge.factor = source.kwh_per_unit(microgrid.battery.max_kwh)

    def powers(self, now: float) -> Powers:
        renewable_kw = _total(self._renewable, now)
        grid_kw = _total(self._grid, now) if self._grid else math.nan
        generated_kw = _total(self._generators, now) if self._generators else sum(self.told_kw)
        load_kw = _total(self._load, now) if self._load else math.nan
        net_kw = load_kw - renewable_kw - generated_kw
        if math.isnan(net_kw) and self._battery:
            net_kw = grid_kw - _total(self._battery, now)
            load_kw = (
                max(net_kw + renewable_kw + generated_kw, 0.0) if math.isnan(load_kw) else load_kw
            )
        return Powers(load_kw, renewable_kw, grid_kw, net_kw)

    def generator_kw(self, now: float) -> list[float] | None:
        if not self._generators:
            return self.told_kw
        powers_kw = [channel.at(now) for channel in self._generators]
        if math.isnan(sum(powers_kw)):
            return None
        pairs = zip(powers_kw, self._microgrid.generators, strict=True)
        return [kw if kw > _GENERATOR_OFF * generator.max_kw else 0.0 for kw, generator in pairs]


def _total(channels: list[Channel], now: float) -> float:
    return sum([channel.at(now) for channel in channels], 0.0)
