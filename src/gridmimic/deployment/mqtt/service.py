"""What the service does with each message and each tick of its clock, and what it publishes."""

import json
import logging
import math
from collections import defaultdict
from collections.abc import Callable
from datetime import datetime
from functools import partial

from gridmimic.common.errors import InputError
from gridmimic.deployment.live import Answer
from gridmimic.deployment.monitoring.decision_log import present_cap_kw
from gridmimic.deployment.mqtt.discovery import LONGEST_STATE, ONLINE, Topics, announcements
from gridmimic.deployment.mqtt.payloads import Complaints, Throttle, value_in
from gridmimic.deployment.mqtt.policy_watch import PolicyWatch
from gridmimic.deployment.mqtt.sampling import Channel
from gridmimic.deployment.mqtt.settings import KnownAhead, MqttSettings, Prices, kw_per_unit
from gridmimic.deployment.mqtt.stepper import Stepper
from gridmimic.deployment.readings import number_of

logger = logging.getLogger(__name__)

Publish = Callable[[str, str, bool], None]  # a topic, a payload, and whether it is retained
Handler = Callable[[bytes, bool], None]  # a payload, and whether it was retained

_EARLIEST_SECONDS, _LATEST_SECONDS = 4e7, 3e10


class Service:
    """With a `clock_topic`, time passes only by messages on that, and `clock` is not read."""

    def __init__(
        self,
        stepper: Stepper,
        settings: MqttSettings,
        watch: PolicyWatch,
        publish: Publish,
        clock: Callable[[], float],
    ) -> None:
        self._stepper, self._settings, self._watch = stepper, settings, watch
        self._publish, self._clock, self.topics = publish, clock, Topics.under(settings.name)
        self._complaints = Complaints()
        self._throttle = Throttle(self._complaints)
        self._retained: dict[str, str] = {}  # to say again to a broker that has lost them
        self._ticked_at, self._warning, self.is_connected = -math.inf, "", False
        handlers: dict[str, list[Handler]] = defaultdict(list)
        for channel in stepper.sampler.channels:
            handlers[channel.source.topic].append(partial(self._on_sample, channel))
        for source in settings.sensors.prices:
            handlers[source.topic].append(partial(self._on_prices, source))
        for known in settings.sensors.known_ahead:
            handlers[known.topic].append(partial(self._on_input, known))
        handlers[self.topics.set_reserve].append(self._on_reserve)
        handlers[self.topics.set_peak].append(self._on_peak)
        if settings.discovery_prefix:
            handlers[f"{settings.discovery_prefix}/status"].append(self._on_birth)
        if settings.clock_topic:
            handlers[settings.clock_topic].append(self._on_time)
        self.handlers = dict(handlers)

    def on_connect(self) -> None:
        """Once it is subscribed."""
        self.is_connected = True
        if not self._settings.clock_topic:  # retained values come first, and then the next tick
            self._ticked_at = self._clock() - self._settings.loop_seconds + 0.2
        self._announce()
        self._publish(self.topics.status, ONLINE, True)

    def on_message(self, topic: str, payload: bytes, is_retained: bool) -> None:
        if topic not in self.handlers:
            return
        if not self._settings.clock_topic:
            self._stepper.advance(self._clock())
        n_bytes, is_time = len(payload), topic == self._settings.clock_topic
        if is_time or self._throttle.admits(self._now, topic, n_bytes):
            for handle in self.handlers[topic]:
                handle(payload, is_retained)

    def poll(self) -> float:
        """Do what is due, and return the seconds until more is."""
        if successor := self._watch.successor_of(self._stepper.controller):
            self._stepper.use(successor)
            self._announce()
        if self._settings.clock_topic:
            return math.inf
        stepper, now = self._stepper, self._clock()
        end = self._ticked_at + self._settings.loop_seconds
        if self._ticked_at < (boundary := stepper.step_start + stepper.step_seconds):
            end = min(end, boundary)
        if self._ticked_at <= now < end and self._ticked_at >= stepper.step_start:
            return end - now
        self._tick(now)
        return 0.0

    @property
    def _now(self) -> float:
        return self._stepper.now or 0.0

    def _tick(self, now: float) -> None:
        stepper, command = self._stepper, self._settings.command
        self._ticked_at = now
        stepper.advance(now)
        answer = stepper.decide(self.is_connected)
        try:
            stepper.save()
        except OSError as error:
            self._complaints.warn(now, f"the present step is not saved: {error.strerror}")
        if answer:
            self._report(answer)
        is_dry_run = stepper.controller.is_dry_run
        if stepper.answer and not is_dry_run:
            self._publish(self.topics.action, json.dumps(stepper.answer), False)
        # A command is never retained: a broker would hand an old one to an inverter that restarts.
        if (kw := stepper.command_kw(command.kind)) is not None:
            factor = kw_per_unit(command.unit)
            n_decimals = max(3 + round(math.log10(abs(factor))), 0)  # to the watt
            text = f"{round(kw / factor, n_decimals) + 0.0:.{n_decimals}f}"
            self._publish(self.topics.dry_run if is_dry_run else command.topic, text, False)
        elif self.is_connected:
            lacking = "the load is not known" if stepper.answer else "the charge has not been heard"
            self._complaints.warn(now, f"no command is sent while {lacking}")

    def _report(self, answer: Answer) -> None:
        explanation = answer["explanation"]
        warning = "; ".join(answer[key] for key in ("error", "warning") if key in answer)
        warning = "; ".join(part for part in warning.split("; ") if part != "this step is repeated")
        if warning and warning != self._warning:
            logger.warning("warning: %s", warning)
        self._warning = warning
        state = {
            "grid_kw": explanation.get("plan", {}).get("grid_kw", [answer["grid_kw"]])[0],
            "battery_kw": explanation.get("plan", {}).get("battery_kw", [None])[0],
            "cap_kw": present_cap_kw(explanation),
            "reserve_kwh": self._stepper.reserve_kwh,
            "reason": explanation["reason"][:LONGEST_STATE],
            "warning": warning[:LONGEST_STATE] or "none",
            "problem": "ON" if warning else "OFF",
            "dry_run": self._stepper.controller.is_dry_run,
        }
        for topic, values in ((self.topics.state, state), (self.topics.explanation, explanation)):
            self._retained[topic] = json.dumps(values)
            self._publish(topic, self._retained[topic], True)

    def _announce(self) -> None:
        settings, microgrid, found = self._settings, self._stepper.controller.policy.microgrid, {}
        if settings.discovery_prefix:
            found = announcements(settings.discovery_prefix, settings.name, microgrid)
        for topic, payload in (found | self._retained).items():
            self._publish(topic, payload, True)

    def _on_sample(self, channel: Channel, payload: bytes, is_retained: bool) -> None:
        if is_retained and channel.stale_seconds < math.inf:
            return  # nobody knows how old it is
        source = channel.source
        if (given := value_in(payload, source.key)) is None and source.key:
            self._complaints.warn(self._now, f"a message on {source.topic} lacks {source.key}")
        elif abs(value := channel.factor * number_of(given)) > channel.most:
            words = f"a value on {source.topic} is far too large for {source.unit}, and is dropped"
            self._complaints.warn(self._now, words)
        else:
            channel.set(self._now, value)
            if math.isnan(value):
                self._complaints.warn(self._now, f"a value on {source.topic} is no number")

    def _on_prices(self, source: Prices, payload: bytes, _: bool) -> None:
        stepper, value = self._stepper, value_in(payload, source.key)
        step = stepper.step_start, stepper.step_seconds
        if not stepper.prices.update(self._now, value, source.per_kwh, step):
            words = f"{source.topic} must have a price, or a list with a start and a price in each"
            self._complaints.warn(self._now, words)

    def _on_input(self, source: KnownAhead, payload: bytes, _: bool) -> None:
        stepper, value = self._stepper, value_in(payload, source.key)
        step = stepper.step_start, stepper.step_seconds
        if not stepper.inputs[source.column].update(self._now, value, 1.0, step):
            words = f"{source.topic} must have a list with a start and a value in each"
            self._complaints.warn(self._now, words)

    def _on_reserve(self, payload: bytes, _: bool) -> None:
        kwh = number_of(value_in(payload or b"0", None))
        if 0 <= kwh <= (most_kwh := self._stepper.controller.policy.microgrid.battery.max_kwh):
            self._stepper.reserve_kwh = kwh
        else:
            self._complaints.warn(
                self._now, f"{self.topics.set_reserve} must be from 0 to {most_kwh:g}"
            )

    def _on_peak(self, payload: bytes, is_retained: bool) -> None:
        if is_retained or not payload:
            return  # or it would be set anew at each start, in later months too
        given = value_in(payload, None)
        given = given if isinstance(given, dict) else {"kw": number_of(given)}
        try:
            self._stepper.controller.correct_peak(**given)
        except (InputError, TypeError):
            words = f"{self.topics.set_peak} needs a power, a charge and a month that this site has"
            self._complaints.warn(self._now, words)
        else:
            logger.info("the month's peak is corrected to %g kW", given["kw"])

    def _on_birth(self, payload: bytes, is_retained: bool) -> None:
        if payload == ONLINE.encode() and not is_retained:
            self._announce()

    def _on_time(self, payload: bytes, is_retained: bool) -> None:
        value = value_in(payload[:100], None)
        try:
            time = datetime.fromisoformat(value)
            now = time.timestamp() if time.tzinfo else math.nan
        except (TypeError, ValueError, OverflowError):
            now = number_of(value)
        if not _EARLIEST_SECONDS < now < _LATEST_SECONDS:
            words = f"{self._settings.clock_topic} needs Unix seconds, or a time with an offset"
            self._complaints.warn(self._now, words)
        elif not is_retained:
            self._tick(now)
