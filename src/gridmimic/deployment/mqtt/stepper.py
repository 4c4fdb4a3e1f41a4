"""From a stream of samples to the controller's steps, and to the inverter's set-point between."""

import json
import math
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Any

from gridmimic.common.errors import InputError
from gridmimic.deployment.live import Answer, LiveController
from gridmimic.deployment.mqtt.inner_loop import battery_aim_kw, grid_aim_kw, within_charge_kw
from gridmimic.deployment.mqtt.price_feed import PriceFeed
from gridmimic.deployment.mqtt.sampling import Powers, Sampler, StepSums
from gridmimic.deployment.mqtt.settings import MqttSettings
from gridmimic.deployment.readings import Reader
from gridmimic.deployment.state_file import StateFile
from gridmimic.plant.records import Band
from gridmimic.tariffs.clock import zone_of

_STEP_FILE_BYTES = 8192
_EARLY = 0.2  # of a step, in which a new price for it is worth deciding again
_LEAST_LEFT = 0.05  # of a step; over less, making up for it would take wild powers
_UNKNOWN = Powers(math.nan, math.nan, math.nan, math.nan)


@dataclass
class _Step:
    """The present step: what it has measured, and its answer with what that was decided on."""

    sums: StepSums
    last: dict[str, float | None]
    soc_kwh: float | None = None
    decided_on: list[float | None] | None = None
    answer: Answer | None = None


class Stepper:
    """Times are seconds since 1970. It keeps the present step beside a `state`, for a restart."""

    def __init__(
        self, controller: LiveController, settings: MqttSettings, state: Path | None
    ) -> None:
        microgrid, self._settings = controller.policy.microgrid, settings
        reader, sensors = Reader(microgrid, controller.site), settings.sensors
        if reader.needs_prices and not sensors.prices:
            raise InputError("sensors.prices is missing, and this site's tariff needs it")
        if sensors.generators and len(sensors.generators) != microgrid.n_generators:
            raise InputError(
                f"sensors.generators has {len(sensors.generators)} entries, "
                f"but the site {microgrid.n_generators}"
            )
        self.step_seconds, self.reserve_kwh = reader.step_seconds, 0.0
        self.sampler, self.prices = Sampler(sensors, microgrid, reader.most_kw), PriceFeed()
        self.inputs = {source.column: PriceFeed() for source in sensors.known_ahead}
        if unknown := [name for name in self.inputs if name not in controller.site.input_columns]:
            raise InputError(
                f"sensors.known_ahead has the column {unknown[0]!r}, but the policy's forecasts "
                f"read {', '.join(controller.site.input_columns) or 'none'}"
            )
        self.now: float | None = None
        self.use(controller)
        self._step, self._file = _Step(StepSums(0.0), {}), None
        if state:
            kind = {"step_seconds": self.step_seconds, "samples": 1}
            self._file = StateFile(Path(f"{state}.step"), kind, _STEP_FILE_BYTES, self._to_bytes())
            stored = json.loads(self._file.content)
            self._step = _Step(**stored | {"sums": StepSums(**stored["sums"])})
        if (answer := self._step.answer) and len(answer["generator_kw"]) == microgrid.n_generators:
            self.sampler.told_kw = answer["generator_kw"]

    @property
    def answer(self) -> Answer | None:
        """The present step's."""
        return self._step.answer if self._step.decided_on else None

    @property
    def step_start(self) -> float:
        return self._step.sums.start

    def use(self, controller: LiveController) -> None:
        self.controller = controller
        name = self._settings.timezone or controller.site.facts.timezone
        self._zone: tzinfo = zone_of(name) if name else UTC
        self.sampler.fit(controller.policy.microgrid)

    def advance(self, now: float) -> None:
        """Count the samples that have held up to `now`. Call it before any of them changes."""
        before, self.now = self.now, now
        is_smooth = before is not None and 0 <= now - before <= self.step_seconds
        before = before if before is not None and is_smooth else now
        powers, step = self.sampler.powers(now), self._step
        end = step.sums.start + self.step_seconds
        step.sums.add(powers, max(min(now, end) - max(before, step.sums.start), 0.0))
        if step.sums.start <= now < end:
            return
        start = self._start_of(now)
        means = step.sums.whole_means(self.step_seconds) if start == end else _UNKNOWN
        if math.isnan(means.load_kw) and math.isnan(means.grid_kw):  # we were late, or cut off
            self.controller.forget_action()
        # The controller is told of the load that was wanted, and not of that which was served.
        served = (
            1 - step.answer["curtailment"] if step.answer and not self.controller.is_dry_run else 1
        )
        last = _measured(means._replace(load_kw=means.load_kw / max(served, 0.01)))
        self._step = _Step(StepSums(start), last, answer=step.answer)
        self._step.sums.add(powers, now - max(before, start))

    def decide(self, is_connected: bool) -> Answer | None:
        """A new answer with its explanation, if a step has begun or its inputs have changed."""
        assert self.now is not None
        step, soc_kwh = self._step, self.sampler.charge.at(self.now)
        if step.soc_kwh is None and is_connected and not math.isnan(soc_kwh):
            step.soc_kwh = soc_kwh
        if not self.sampler.charge.is_heard:
            return None
        buy, sell = self.prices.from_step(step.sums.start, self.step_seconds)
        price = buy[0] if buy else None
        if step.decided_on and step.decided_on[1] is not None:
            is_early = self.now - step.sums.start < _EARLY * self.step_seconds
            price = price if is_early and buy else step.decided_on[1]
        if step.decided_on == (inputs := [step.soc_kwh, price, self.reserve_kwh]):
            return None

        reading: dict[str, Any] = {
            "time": datetime.fromtimestamp(step.sums.start, self._zone),
            "last": step.last,
            "present": _measured(self.sampler.powers(self.now)),
            "soc_kwh": step.soc_kwh,
            "generator_kw": self.sampler.generator_kw(self.now),
            "reserve_kwh": self.reserve_kwh,
            "explain": True,
        }
        if sources := self._settings.sensors.prices:
            keys = (
                ("buy_price", "sell_price")
                if sources[0].billed
                else ("price_per_kwh", "sell_price_per_kwh")
            )
            reading |= dict(zip(keys, (buy, sell), strict=True))
        reading["known_ahead"] = {
            name: feed.from_step(step.sums.start, self.step_seconds)[0]
            for name, feed in self.inputs.items()
        }
        answer = self.controller.step(reading)
        assert answer
        action = {k: v for k, v in answer.items() if k not in ("explanation", "warning", "error")}
        step.decided_on, step.answer = inputs, action
        if not self.controller.is_dry_run:
            self.sampler.told_kw = answer["generator_kw"]
        return answer

    def command_kw(self, kind: str) -> float | None:
        """For the `grid` or the `battery`. None if the sensors do not allow one."""
        assert self.now is not None
        step, microgrid = self._step, self.controller.policy.microgrid
        if (answer := self.answer) is None:
            return None
        net_kw = self.sampler.powers(self.now).net_kw
        if math.isnan(net_kw):
            return answer["grid_kw"] if kind == "grid" else None
        band = Band(0.0, answer["grid_kw"], answer["grid_kw"])
        band = Band._make(answer.get(name, kw) for name, kw in band._asdict().items())
        so_far = _UNKNOWN if self.controller.is_dry_run else step.sums.means()
        seconds_left = step.sums.start + self.step_seconds - self.now
        seconds_left = max(
            seconds_left, _LEAST_LEFT * self.step_seconds, self._settings.loop_seconds
        )
        seconds_done = min(step.sums.seconds[2:])  # of the grid and of the net load
        grid_kw = grid_aim_kw(band, net_kw, so_far, seconds_done, seconds_left)
        soc_kwh = self.sampler.charge.at(self.now)
        grid_kw = within_charge_kw(microgrid, grid_kw, net_kw, soc_kwh, self.reserve_kwh)
        return grid_kw if kind == "grid" else battery_aim_kw(microgrid, grid_kw, net_kw)

    def save(self) -> None:
        if self._file:
            self._file.write(self._to_bytes())

    def close(self) -> None:
        self.controller.close()
        if self._file:
            self._file.close()

    def _start_of(self, now: float) -> float:
        offset = datetime.fromtimestamp(now, self._zone).utcoffset()
        shift = (offset.total_seconds() if offset else 0) - self.controller.site.facts.phase_seconds
        return float(math.floor(now) - (math.floor(now) + shift) % self.step_seconds)

    def _to_bytes(self) -> bytes:
        return json.dumps(asdict(self._step)).encode()


def _measured(powers: Powers) -> dict[str, float | None]:
    names = ("load_kw", "renewable_kw", "grid_kw")
    return {name: None if math.isnan(kw) else kw for name, kw in zip(names, powers, strict=False)}
