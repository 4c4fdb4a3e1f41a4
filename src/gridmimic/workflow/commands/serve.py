"""`gridmimic serve`: the live controller, on an MQTT broker."""

import argparse
import gc
import logging
import signal
import threading
import time
from contextlib import closing
from pathlib import Path

from gridmimic.common.errors import InputError
from gridmimic.deployment.mqtt.payloads import MOST_BYTES, MOST_PER_SECOND
from gridmimic.workflow.commands.control import add_controller_arguments, open_controller

logger = logging.getLogger(__name__)


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="gridmimic serve",
        description="Run a trained controller over MQTT until Ctrl-C: average the site's sensors "
        "into steps, decide each, and send the inverter its set-point every few seconds. A "
        f"message of over {MOST_BYTES:,} bytes, or past {MOST_PER_SECOND} a second on one topic, "
        "is dropped. A password is read from GRIDMIMIC_MQTT_PASSWORD.",
    )
    add_controller_arguments(parser)
    parser.add_argument(
        "--mqtt", type=Path, required=True, metavar="FILE", help="the broker and topics, in YAML"
    )
    arguments = parser.parse_args(argv)
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("gridmimic").setLevel(logging.INFO)

    from gridmimic.deployment.mqtt.settings import read_mqtt_settings

    settings = read_mqtt_settings(arguments.mqtt)

    from gridmimic.deployment.mqtt.client import Connection
    from gridmimic.deployment.mqtt.policy_watch import PolicyWatch
    from gridmimic.deployment.mqtt.service import Service
    from gridmimic.deployment.mqtt.stepper import Stepper

    connection, watch = Connection(settings), PolicyWatch(arguments.folder)
    with open_controller(arguments) as controller:
        try:
            stepper = Stepper(controller, settings, arguments.state)
        except InputError as error:
            raise InputError(f"{arguments.mqtt}: {error}") from None
        facts = controller.site.facts
        if not (settings.timezone or facts.is_timezone_known):
            zone = facts.timezone or "UTC"
            logger.warning("warning: the site's clock is taken to be %s; name it as timezone", zone)
        if not arguments.state:
            logger.warning("warning: without --state, a restart loses the history and the peaks")
        controller.warm_up(explains=True)
        stop = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        gc.freeze()
        with closing(stepper):
            connection.run(Service(stepper, settings, watch, connection.publish, time.time), stop)
