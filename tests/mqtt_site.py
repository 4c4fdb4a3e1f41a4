"""A Mosquitto on 127.0.0.1, and a site on it whose powers vary within each step."""

import os
import shutil
import socket
import subprocess
import time
from collections import defaultdict

import numpy as np
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

HOST = "127.0.0.1"
PATIENCE_SECONDS = 240  # a first start compiles


class Mosquitto:
    def __init__(self, folder, *lines):
        path = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
        self._program = shutil.which("mosquitto", path=path)
        if not self._program:
            pytest.skip("needs mosquitto")
        with socket.socket() as spare:
            spare.bind((HOST, 0))
            self.port = spare.getsockname()[1]
        self._config = folder / "mosquitto.conf"
        # Started as root it would become another user, who cannot read a test's files.
        own = [f"listener {self.port} {HOST}", "set_tcp_nodelay true", "user root", "log_dest none"]
        self._config.write_text("\n".join([*own, *(lines or ["allow_anonymous true"]), ""]))

    def __enter__(self):
        self._process = subprocess.Popen([self._program, "-c", self._config])
        while True:
            assert self._process.poll() is None
            with socket.socket() as probe:
                if probe.connect_ex((HOST, self.port)) == 0:
                    return self
            time.sleep(0.02)

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()


class Peer:
    """Hears all topics. `heard` has the payloads of each."""

    def __init__(self, port, prepare=lambda client: None, topics="#"):
        self.client, self.heard = Client(CallbackAPIVersion.VERSION2), defaultdict(list)
        self.client.on_message = lambda _, __, m: self.heard[m.topic].append(m.payload.decode())
        prepare(self.client)
        self.client.connect(HOST, port)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.subscribe(topics)

    def wait(self, is_done, process=None):
        end = time.monotonic() + PATIENCE_SECONDS
        while not is_done():
            assert time.monotonic() < end
            assert process is None or process.poll() is None, process.communicate()
            self.client.loop(0.05)

    def wait_for_status(self, status, process=None):
        self.wait(lambda: self.heard["gridmimic/status"][-1:] == [status], process)

    def say(self, topic, value, retain=False):
        self.client.publish(
            topic, value if isinstance(value, str | bytes) else str(value), 0, retain
        )

    def ask(self, topic, value, answer_topic, process=None):
        n_before = len(self.heard[answer_topic])
        self.say(topic, value)
        self.wait(lambda: len(self.heard[answer_topic]) > n_before, process)
        return self.heard[answer_topic][-1]

    def close(self):
        self.client.disconnect()
        self.client.loop(0.01)


def within_steps(means_kw, n_samples, share, random):
    """Samples that wander by about this share of each step's mean, and keep that mean."""
    noise = np.convolve(random.normal(size=len(means_kw) * n_samples + 4), np.ones(5), "valid")
    factors = np.maximum(1 + share * noise / 5**0.5, 0).reshape(-1, n_samples)
    return (means_kw[:, None] * factors / factors.mean(axis=1, keepdims=True)).ravel()


class Inverter:
    """A battery that follows a set-point as far as it can, written out by hand."""

    def __init__(self, battery, soc_kwh, hours):
        self.battery, self.soc_kwh, self.hours = battery, soc_kwh, hours

    def run(self, kw):
        """Return the power that it took."""
        battery, hours = self.battery, self.hours
        room_kw = (
            (battery.max_kwh - self.soc_kwh) / hours + battery.self_discharge_kw
        ) / battery.charge_efficiency
        left_kw = (
            (self.soc_kwh - battery.min_kwh) / hours - battery.self_discharge_kw
        ) * battery.discharge_efficiency
        kw = min(
            max(kw, -max(left_kw, 0), -battery.discharge_limit_kw), room_kw, battery.charge_limit_kw
        )
        stored_kw = kw * battery.charge_efficiency if kw > 0 else kw / battery.discharge_efficiency
        self.soc_kwh = max(
            self.soc_kwh + hours * (stored_kw - battery.self_discharge_kw), battery.min_kwh
        )
        return kw
