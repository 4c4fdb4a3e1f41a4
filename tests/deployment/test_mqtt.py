"""The service's parts by hand, and the whole of it without a network."""

import gc
import json
import math
import shutil
import tracemalloc
from collections import defaultdict
from concurrent.futures import wait
from datetime import datetime

import polars as pl
import pytest
import yaml

from c_policies import house
from command_line import code_blocks
from gridmimic.common.errors import InputError
from gridmimic.deployment.checks.registers import LOAD, USED
from gridmimic.deployment.live import LiveController
from gridmimic.deployment.mqtt import policy_watch
from gridmimic.deployment.mqtt.inner_loop import grid_aim_kw
from gridmimic.deployment.mqtt.payloads import MOST_BYTES
from gridmimic.deployment.mqtt.price_feed import PriceFeed
from gridmimic.deployment.mqtt.sampling import Powers
from gridmimic.deployment.mqtt.service import Service
from gridmimic.deployment.mqtt.settings import read_mqtt_settings
from gridmimic.deployment.mqtt.stepper import Stepper
from gridmimic.plant.records import Band
from made_up_sites import house_table, outlook_of

NOON = datetime.fromisoformat("2025-10-24T12:00+02:00").timestamp()


def settings_with(folder, sensors=(), **changes):
    values = yaml.safe_load(code_blocks("mqtt.md", "yaml")[0]) | changes
    values["sensors"] = {k: v for k, v in (values["sensors"] | dict(sensors)).items() if v}
    (folder / "mqtt.yaml").write_text(yaml.safe_dump(values))
    return read_mqtt_settings(folder / "mqtt.yaml")


class Site:
    """A service on a clock that the test sets, in seconds after noon."""

    def __init__(self, folder, settings):
        self.seconds, self.sent, self.readings = 0.0, defaultdict(list), []
        self.stepper = Stepper(controller := LiveController(folder), settings, None)
        step = controller.step
        controller.step = lambda reading: self.readings.append(reading) or step(reading)
        self.watch = policy_watch.PolicyWatch(folder)
        self.service = Service(
            self.stepper, settings, self.watch, self._publish, lambda: NOON + self.seconds
        )
        self.service.is_connected = True
        self.say(0, {"battery/soc": 50, "market/prices": 20, "solar/power": 0})

    def _publish(self, topic, payload, _):
        self.sent[topic] = [*self.sent[topic][-50:], payload]

    def say(self, seconds, messages=(), is_retained=False):
        self.seconds = seconds
        for topic, value in dict(messages).items():
            self.service.on_message(
                topic,
                value if isinstance(value, bytes) else json.dumps(value).encode(),
                is_retained,
            )
        self.service.poll()


def test_samples_become_means_over_time_in_kw_and_with_our_signs(shop, tmp_path):
    phases = [
        {"topic": "p", "key": f"l.{i}", "unit": "-W", "stale_seconds": 4000} for i in range(2)
    ]
    battery = {"topic": "b", "unit": "kW"}
    site = Site(shop, settings_with(tmp_path, {"grid": phases, "load": None, "battery": battery}))
    site.say(0, {"p": {"l": [-1000, "-500"]}, "b": 0.5})
    for seconds in (900, 901, 902):
        site.say(seconds, {"p": {"l": [-3000, -500]}, "solar/power": 2})
    site.say(3600, {"battery/soc": b"55.5"})
    assert site.readings[-1]["last"] == {"load_kw": 4, "renewable_kw": 1.5, "grid_kw": 3}
    assert site.readings[-1]["time"].isoformat() == "2025-10-24T13:00:00+02:00"
    assert site.readings[-1]["soc_kwh"] == pytest.approx(5.55)


def test_a_battery_command_stops_with_a_stale_a_retained_or_a_wordy_load(shop, tmp_path):
    site = Site(
        shop, settings_with(tmp_path, command={"topic": "c", "kind": "battery", "unit": "-W"})
    )
    site.say(5, {"house/load": 9000}, is_retained=True)
    assert site.sent["c"] == []
    for seconds in range(10, 200, 5):
        site.say(seconds, {"house/load": 9000} if seconds == 10 else {})
    assert site.sent["c"] == 13 * ["4000"]  # all that it can give, for a minute
    site.say(200, {"house/load": b"unavailable"})
    site.say(205, {"house/load": 1e9})
    site.say(3600, {"battery/soc": 30})
    assert (len(site.sent["c"]), site.readings[-1]["last"]["load_kw"]) == (13, None)
    assert json.loads(site.sent["gridmimic/state"][-1])["problem"] == "ON"
    assert math.isnan(site.stepper.controller._state.checks[USED + LOAD])  # nor is one made up


@pytest.mark.parametrize(
    ("band", "net_kw", "net_so_far_kw", "grid_so_far_kw", "aim_kw"),
    [
        (Band(0, 0, 8), 5, math.nan, math.nan, 5),
        (Band(0, 0, 8), 12, 2, 2, 8),  # never above the cap
        (Band(0, 0, 8), 5, 10, 8, 7),  # it buys back what shaving has cost the battery
        (Band(4, 0, 8), 9, 9, 9, 7),  # and makes up for an overshoot
        (Band(0, 0, 0), 3, 3, 1, 0),  # but does not sell for that
        (Band(-4, -9, 0), 1, 1, -2, -4),
    ],
)
def test_the_inner_loop_halfway_through_a_step(band, net_kw, net_so_far_kw, grid_so_far_kw, aim_kw):
    assert (
        grid_aim_kw(band, net_kw, Powers(0, 0, grid_so_far_kw, net_so_far_kw), 450, 450) == aim_kw
    )


def test_prices_of_any_length_become_steps():
    feed, (example,) = PriceFeed(), code_blocks("mqtt.md", "json")
    six = datetime.fromisoformat("2025-03-01T06:00+01:00").timestamp()
    assert feed.update(six, json.loads(example), 0.01, (six, 1800))
    assert feed.from_step(six, 1800) == ([pytest.approx(0.321)], [0.08])
    assert feed.from_step(six, 3600)[0] == []
    later = [{"start": "2025-03-01T05:30Z", "end": "2025-03-01T06:30Z", "value": 50}]
    assert feed.update(six, later, 0.01, (six, 1800))
    assert feed.from_step(six, 1800) == ([pytest.approx(0.321), 0.5, 0.5], None)
    for wrong in (
        None,
        "x",
        [1],
        [{"start": "2025-03-01T06:00", "price": 1}],
        [{"start": 3}],
        {"a": 1},
    ):
        assert not feed.update(six, wrong, 1, (six, 1800))


def test_a_reserve_and_a_peak_are_set_by_message(shop, tmp_path):
    site = Site(shop, settings_with(tmp_path))
    site.say(5, {"gridmimic/set/peak_kw": 9}, is_retained=True)
    assert site.stepper.controller.peaks()[0]["highest_kw"] == 0
    site.say(
        10, {"gridmimic/set/peak_kw": {"kw": 7}, "gridmimic/set/reserve_kwh": 9, "house/load": 2000}
    )
    assert site.stepper.controller.peaks()[0]["highest_kw"] == 7
    assert site.sent["inverter/grid_setpoint"][-1] == "5000"  # the load, and the battery's most
    assert "to reach the 9 kWh" in json.loads(site.sent["gridmimic/state"][-1])["reason"]


def test_a_flood_gets_one_warning_and_takes_no_memory(shop, tmp_path, caplog):
    site = Site(shop, settings_with(tmp_path))

    def memory_after(numbers):
        for n in numbers:
            site.say(n / 100, {"house/load": n, "solar/power": MOST_BYTES * b" " + b"1"})
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        settled = memory_after(range(2000))
        assert memory_after(range(2000, 8000)) - settled < 10_000
    finally:
        tracemalloc.stop()
    assert [message for message in caplog.messages if "dropped" in message] == [
        "warning: messages of over 100,000 bytes on solar/power are dropped",
        "warning: messages past 20 a second on house/load are dropped",
    ]


def test_a_damaged_or_unfit_policy_is_not_taken(shop, folder, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(policy_watch, "_LOOK_SECONDS", 0)
    own = shutil.copytree(shop, tmp_path / "policy")
    site = Site(own, settings_with(tmp_path))
    site.stepper.controller.correct_peak(6)
    for source, message in ((None, "is damaged"), (folder, "'generators': 2"), (shop, None)):
        running = site.stepper.controller
        (own / "weights.npz").write_bytes(b"")
        if source:
            shutil.copytree(source, own, dirs_exist_ok=True)
        site.say(1), site.say(1)
        wait([site.watch._loading])
        site.say(1)
        assert (site.stepper.controller is running) == bool(message)
        assert not message or message in caplog.messages[-1]
    assert site.stepper.controller.peaks()[0]["highest_kw"] == 6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"broker": {"host": "h", "password": "secret"}}, "belongs in the variable"),
        ({"broker": {"host": "mqtt://me:secret@h"}}, "broker.host must be a bare name"),
        ({"broker": "mqtt://me:secret@h"}, "broker must be a mapping"),
        ({"broker": {"host": "h", "ca_file": "a"}}, "ca_file needs broker.tls"),
        ({"name": "a/b"}, "name must be"),
        ({"loop_second": 1}, "did you mean loop_seconds"),
        ({"timezone": "Mars"}, ": timezone must be like"),
        ({"sensors": {"load": {"topic": "a/#", "unit": "W"}}}, "sensors.load.0.topic must be one"),
        ({"sensors": {"load": {"topic": "a", "unit": "kWh"}}}, "sensors.load.0.unit must be W"),
        ({"sensors": {"load": None}}, "sensors.load is missing"),
        ({"command": {"topic": "house/load", "kind": "grid", "unit": "W"}}, "is a sensor's too"),
    ],
)
def test_wrong_settings_name_their_key_and_no_password(tmp_path, changes, message):
    with pytest.raises(InputError, match=message) as refusal:
        settings_with(tmp_path, **changes)
    assert "mqtt.yaml" in str(refusal.value)
    assert "secret" not in str(refusal.value)


def test_a_published_forecast_reaches_the_reading_at_the_controllers_step(store_good, tmp_path):
    table = house_table().with_columns(sun=pl.col("pv_kw"))
    folder = store_good(house((9, 3)), outlook_of(table, inputs=("sun",)))
    source = {"column": "sun", "topic": "weather/sun"}
    site = Site(folder, settings_with(tmp_path, {"known_ahead": source}))
    starts = [f"2025-10-24T{each}+02:00" for each in ("13:00", "13:30", "14:00", "14:30")]
    values = [{"start": start, "value": i} for i, start in enumerate(starts)]
    site.say(10, {"weather/sun": values})
    site.say(3601, {"battery/soc": 50})
    assert site.readings[-1]["known_ahead"] == {"sun": [0.5, 2.5]}
    with pytest.raises(
        InputError, match="has the column 'rain', but the policy's forecasts read sun"
    ):
        Site(folder, settings_with(tmp_path, {"known_ahead": source | {"column": "rain"}}))
