"""`gridmimic serve` as a process, on a real Mosquitto."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
import yaml

from c_policies import house
from command_line import code_blocks, files_with, start
from gridmimic.control.loop import simulate
from gridmimic.data.importing.output import write_profile
from gridmimic.deployment.live import LiveController
from gridmimic.deployment.monitoring.decision_log import read_log
from gridmimic.tariffs.charges import PeakCharge
from made_up_sites import house_table, period_of
from mqtt_site import HOST, Inverter, Mosquitto, Peer, within_steps

pytestmark = pytest.mark.slow

N_SAMPLES = 120  # in a step of an hour
PEAK_PRICE = 3  # one day bears the whole month's charge
PASSWORD = "correct hörse:@battery"


@pytest.fixture
def serve(tmp_path):
    """Start it with the manual's settings, but for the broker and these changes."""
    processes = []

    def launch(folder, broker, *flags, changes=(), **variables):
        settings = yaml.safe_load(code_blocks("mqtt.md", "yaml")[0]) | dict(changes)
        (tmp_path / "mqtt.yaml").write_text(
            yaml.safe_dump(settings | {"broker": {"host": HOST} | broker})
        )
        command = ["-m", "gridmimic", "serve", folder, "--mqtt", "mqtt.yaml", "--state", "state"]
        processes.append(start(tmp_path, sys.executable, *command, *flags, **variables))
        return processes[-1]

    yield launch
    for process in processes:
        process.kill()
        process.communicate()


def tell(peer, load_kw, renewable_kw, grid_kw, percent):
    peer.say("meter/power", json.dumps({"grid": {"watts": round(-1000 * grid_kw)}}))
    peer.say("house/load", round(1000 * load_kw))
    peer.say("solar/power", f"{renewable_kw:.3f}")
    peer.say("battery/soc", f"{percent:.1f}")


def price_list(start, buy, sell):
    """By the quarter of an hour, in cents."""
    times = (start + timedelta(minutes=15 * i) for i in range(4 * len(buy)))
    return json.dumps(
        [
            {
                "start": time.isoformat(),
                "price": 100 * buy[i // 4],
                "sell_price": 100 * sell[i // 4],
            }
            for i, time in enumerate(times)
        ]
    )


def test_a_day_with_a_broker_restart_a_kill_and_a_new_policy_gets_the_backtests_bill(
    store_good, outlook, serve, tmp_path
):
    peak = PeakCharge(price_per_kw=PEAK_PRICE)
    stored = store_good(replace(house((9, 3), peak=peak), inverter="band"), outlook)
    folder = shutil.copytree(stored, tmp_path / "policy")
    policy, day = LiveController(folder).policy, replace(period_of(outlook), n_steps=24)
    backtest = simulate(policy, policy.microgrid, day, outlook.settings)
    random, battery = np.random.default_rng(0), policy.microgrid.battery
    load_kw, renewable_kw = (
        within_steps(kw[:24], N_SAMPLES, 0.2, random) for kw in (day.load_kw, day.renewable_kw)
    )
    write_profile(house_table(), tmp_path / "past.csv")
    inverter = Inverter(battery, day.soc_kwh, 1 / N_SAMPLES)
    grid_kw, battery_kw, aim_kw = np.zeros(len(load_kw)), np.zeros(len(load_kw)), 0.0

    with ExitStack() as held:
        broker = held.enter_context(Mosquitto(tmp_path))
        flags = ("--history", "past.csv", "--log", "log")

        def launch():
            return serve(folder, {"port": broker.port}, *flags, changes={"clock_topic": "time"})

        peer, process = Peer(broker.port), launch()
        peer.wait_for_status("online", process)
        discovered = {
            topic: each[0] for topic, each in peer.heard.items() if topic.endswith("/config")
        }
        for i, net_kw in enumerate(load_kw - renewable_kw):
            step, now = i // N_SAMPLES, day.start.timestamp() + i * 3600 / N_SAMPLES
            if i == 7 * N_SAMPLES + 50:
                broker.__exit__()
                peer.close()
                peer = Peer(broker.__enter__().port)
                peer.wait_for_status("online", process)
                assert set(discovered) <= set(peer.heard)
            if i == 12 * N_SAMPLES:
                shutil.copy(stored / "policy.json", folder)
            if i == 18 * N_SAMPLES + 70:
                process.kill()
                peer.wait_for_status("offline")  # the last will
                said = process.communicate()[1]
                peer.wait_for_status("online", process := launch())
            if i % N_SAMPLES == 0:
                n = (48 if step >= 13 else 24) - step
                peer.say(
                    "market/prices",
                    price_list(
                        day.times()[step], day.buy_price[step:][:n], day.sell_price[step:][:n]
                    ),
                    True,
                )
            peer.say("battery/soc", f"{100 * inverter.soc_kwh / battery.max_kwh:.1f}")
            if i == 13 * N_SAMPLES - 1:  # it has announced itself anew
                peer.wait(lambda peer=peer: len(peer.heard[next(iter(discovered))]) > 1, process)
            aim_kw = float(peer.ask("time", now, "inverter/grid_setpoint", process)) / 1000
            battery_kw[i] = inverter.run(aim_kw - net_kw)
            grid_kw[i] = net_kw + battery_kw[i]
            tell(
                peer,
                load_kw[i],
                renewable_kw[i],
                grid_kw[i],
                100 * inverter.soc_kwh / battery.max_kwh,
            )
        process.terminate()
        peer.wait_for_status("offline")
        said += process.communicate()[1]
        assert process.returncode == 0
        peer.close()

    def bill(grid_kw, battery_kw):
        means_kw = grid_kw.reshape(24, -1).mean(axis=1)
        energy = means_kw @ np.where(means_kw > 0, day.buy_price[:24], day.sell_price[:24])
        return (
            energy
            + PEAK_PRICE * means_kw.max()
            + battery.wear_cost * 24 * np.abs(battery_kw).mean()
        )

    expected, alone = bill(backtest.grid_kw, backtest.battery_kw), bill(load_kw - renewable_kw, 0)
    assert expected == pytest.approx(backtest.cost.sum() + backtest.peak_cost.sum())
    print(
        f"{bill(grid_kw, battery_kw):.3f} against {expected:.3f}, and {alone:.3f} with no battery"
    )
    assert abs(bill(grid_kw, battery_kw) - expected) < 0.02 * (alone - expected)
    assert "took over the new policy" in said
    assert said.count("will keep trying") == 1

    records = read_log(tmp_path / "log", day.day, day.day)
    assert [each["last"]["load_kw"] for each in records[1:]] == pytest.approx(
        day.load_kw[:23], abs=0.02
    )
    with LiveController(folder, tmp_path / "state") as controller:
        peak_kw = grid_kw.reshape(24, -1).mean(axis=1)[:-1].max()
        assert controller.peaks()[0]["highest_kw"] == pytest.approx(peak_kw, abs=0.01)

    state = json.loads(peer.heard["gridmimic/state"][-1])
    assert len(discovered) == 7
    for topic, payload in discovered.items():
        entity = json.loads(payload)
        assert re.fullmatch(
            r"homeassistant/(sensor|binary_sensor|number)/[\w-]+/[\w-]+/config", topic
        )
        assert (entity["state_topic"], entity["availability_topic"]) == (
            "gridmimic/state",
            "gridmimic/status",
        )
        assert re.fullmatch(r"\{\{ value_json\.(\w+) }}", entity["value_template"])[1] in state


def test_tls_a_password_and_a_dry_run_on_the_wall_clock(store_good, outlook, serve, tmp_path):
    if not (shutil.which("openssl") and shutil.which("mosquitto_passwd")):
        pytest.skip("needs mosquitto and openssl")
    keys, folder = (
        tmp_path / "keys",
        store_good(house((9, 3), peak=PeakCharge(price_per_kw=9)), outlook),
    )
    keys.mkdir()
    for command in (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
        f"-subj /CN=broker -addext subjectAltName=IP:{HOST} -keyout key.pem -out ca.pem".split(),
        ["mosquitto_passwd", "-b", "-c", "passwords", "site", PASSWORD],
    ):
        subprocess.run(command, cwd=keys, check=True, capture_output=True)
    lines = f"certfile {keys}/ca.pem", f"keyfile {keys}/key.pem", f"password_file {keys}/passwords"

    def sign_in(client):
        client.tls_set(keys / "ca.pem")
        client.username_pw_set("site", PASSWORD)

    with Mosquitto(tmp_path, *lines) as broker:
        secure = {"port": broker.port, "username": "site", "tls": True, "ca_file": "keys/ca.pem"}
        for changes, password, message in (
            ({"ca_file": None}, PASSWORD, "is not trusted"),
            ({}, PASSWORD[::-1], "refuses broker.username and GRIDMIMIC_MQTT_PASSWORD"),
        ):
            process = serve(folder, secure | changes, GRIDMIMIC_MQTT_PASSWORD=password)
            said = process.communicate()[1]
            assert (process.returncode, message in said, password in said) == (2, True, False)

        flags, quick = ("--dry-run", "--log", "log"), {"loop_seconds": 0.2}
        process = serve(folder, secure, *flags, changes=quick, GRIDMIMIC_MQTT_PASSWORD=PASSWORD)
        peer = Peer(broker.port, sign_in)
        peer.wait_for_status("online", process)
        peer.say("market/prices", 20)
        tell(peer, 2, 0, 2, 50)
        peer.wait(lambda: len(peer.heard["gridmimic/dry_run"]) > 3, process)  # the keep-alive
        n_announced = len(peer.heard["gridmimic/state"])
        peer.say("homeassistant/status", "online")
        peer.wait(lambda: len(peer.heard["gridmimic/state"]) > n_announced, process)
        process.terminate()
        said = "".join(process.communicate())
        peer.close()
    assert not peer.heard["inverter/grid_setpoint"] + peer.heard["gridmimic/action"]
    assert json.loads(peer.heard["gridmimic/state"][-1])["dry_run"] is True
    assert PASSWORD not in said + str(peer.heard)
    assert files_with(tmp_path, PASSWORD) == []
