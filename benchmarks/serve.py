"""The memory of `gridmimic serve` over a long stream, through a Mosquitto on 127.0.0.1.

    python benchmarks/serve.py FOLDER [--messages 1000000] [--csv FILE]

Time is simulated. Made-up samples come every five seconds, and every thousandth is garbage. It
keeps a state and a decision log.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
import psutil
import yaml

import gridmimic
from gridmimic.common.files import write_csv

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from mqtt_site import HOST, Mosquitto, Peer

POWERS = ("load", "renewable", "grid")
PER_LOOP = len(POWERS) + 3  # the charge, the price and the time


def measure(folder: Path, n_messages: int, scratch: Path, port: int) -> dict:
    sensors = {name: {"topic": name, "unit": "kW"} for name in POWERS}
    sensors |= {"charge": {"topic": "charge", "unit": "%"}}
    sensors |= {"prices": {"topic": "price", "unit": "/kWh", "billed": True}}
    settings = {"broker": {"host": HOST, "port": port}, "sensors": sensors, "clock_topic": "time"}
    settings["command"] = {"topic": "command", "kind": "battery", "unit": "kW"}
    (scratch / "mqtt.yaml").write_text(yaml.safe_dump(settings))
    command = [sys.executable, "-m", "gridmimic", "serve", folder.resolve(), "--mqtt", "mqtt.yaml"]
    size_kw = gridmimic.load_policy(folder).microgrid.grid.max_power_kw / 4
    random, memory_mb, n_loops = np.random.default_rng(0), [], -(-n_messages // PER_LOOP)
    peer = Peer(port, topics=[("command", 0), ("gridmimic/status", 0)])
    options = {"cwd": scratch, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*command, "--state", "state", "--log", "log"], **options) as child:
        peer.wait_for_status("online", child)
        peer.say("time", 1_750_000_000)
        started = time.perf_counter()
        for loop in range(1, n_loops + 1):
            load_kw, renewable_kw = random.uniform(0, size_kw, 2).tolist()
            values = {"load": load_kw, "renewable": renewable_kw, "grid": load_kw - renewable_kw}
            values |= {"charge": 50, "price": 0.2} | (
                {} if loop % 1000 else {"grid": random.bytes(500)}
            )
            for topic, value in values.items():
                peer.say(topic, value)
            peer.ask("time", 1_750_000_000 + 5 * loop, "command", child)
            peer.heard.clear()
            if loop % (n_loops // 10) == 0:
                memory_mb.append(psutil.Process(child.pid).memory_info().rss / 1e6)
        seconds = time.perf_counter() - started
        child.terminate()
    print("memory after each tenth, MB:", *(f"{mb:.1f}" for mb in memory_mb))
    row = {"messages": PER_LOOP * n_loops, "per_second": round(PER_LOOP * n_loops / seconds)}
    return row | {"first_mb": round(memory_mb[0], 1), "last_mb": round(memory_mb[-1], 1)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--messages", type=int, default=1_000_000)
    parser.add_argument("--csv", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(Path(scratch)) as broker:
        table = pl.DataFrame(
            [measure(arguments.folder, arguments.messages, Path(scratch), broker.port)]
        )
    print(table.write_csv(), end="")
    if arguments.csv:
        write_csv(table, arguments.csv)


if __name__ == "__main__":
    main()
