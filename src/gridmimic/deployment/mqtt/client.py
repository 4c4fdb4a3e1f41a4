"""The connection to the broker, which is made again whenever it is lost."""

import logging
import os
import socket
import ssl
import threading
import time
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from gridmimic.common.errors import InputError
from gridmimic.deployment.mqtt.discovery import OFFLINE, Topics
from gridmimic.deployment.mqtt.service import Service
from gridmimic.deployment.mqtt.settings import PASSWORD_VARIABLE, Broker, MqttSettings

logger = logging.getLogger(__name__)

_KEEP_ALIVE_SECONDS = 20  # after one and a half of these, the broker publishes the last will
_RETRY_SECONDS = 1.0
_LONGEST_WAIT_SECONDS = 0.5
_REFUSED_LOGINS = ("Not authorized", "Bad user name or password")


class Connection:
    """All runs in one thread. Nothing is queued for a lost broker, since old commands do harm."""

    def __init__(self, settings: MqttSettings) -> None:
        self._broker = broker = settings.broker
        self._port = broker.port or (8883 if broker.tls else 1883)
        self._name = f"the broker at {broker.host}, port {self._port}"
        self._status = Topics.under(settings.name).status
        self._client = client = Client(CallbackAPIVersion.VERSION2, f"gridmimic-{settings.name}")
        client.will_set(self._status, OFFLINE, qos=1, retain=True)
        password = os.environ.pop(PASSWORD_VARIABLE, None)  # or child processes would inherit it
        if password and not broker.username:
            raise InputError(f"{PASSWORD_VARIABLE} is set, which needs broker.username")
        if broker.username:
            client.username_pw_set(broker.username, password and os.fsencode(password))  # type: ignore[arg-type]
        if broker.tls:
            client.tls_set_context(_tls_context(broker))
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_disconnect = self._on_message, self._on_disconnect
        self._has_connected, self._trouble = False, ""

    def publish(self, topic: str, payload: str, is_retained: bool) -> None:
        if self._client.is_connected():
            self._client.publish(topic, payload, retain=is_retained)

    def run(self, service: Service, stop: threading.Event) -> None:
        """A login or a certificate that is refused ends it, unless it has been connected before."""
        self._service, client, tried_at = service, self._client, -_RETRY_SECONDS
        while not stop.is_set():
            seconds = min(service.poll(), _LONGEST_WAIT_SECONDS)
            if client.socket() is None:
                if time.monotonic() - tried_at < _RETRY_SECONDS:
                    time.sleep(min(seconds, _RETRY_SECONDS / 5))
                else:
                    self._connect()
                    tried_at = time.monotonic()
            else:
                client.loop(seconds)  # it closes the socket on any fault
        client.on_disconnect = None
        self.publish(self._status, OFFLINE, True)  # a clean end has no last will
        client.disconnect()

    def _connect(self) -> None:
        try:
            self._client.connect(self._broker.host, self._port, _KEEP_ALIVE_SECONDS)
        except OSError as error:
            if isinstance(error, ssl.SSLCertVerificationError) and not self._has_connected:
                raise InputError(f"{self._name} is not trusted: {error.verify_message}") from None
            self._warn(error.strerror or str(error))
        else:  # or each command would wait for the broker to acknowledge the message before it
            connected: Any = self._client.socket()
            connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _warn(self, trouble: str) -> None:
        """Once an outage, and once more if the broker is back but refuses us."""
        if not self._trouble or (trouble in _REFUSED_LOGINS and trouble != self._trouble):
            logger.warning(
                "warning: cannot reach %s, and will keep trying: %s", self._name, trouble
            )
            self._trouble = trouble

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        if not reason.is_failure:
            client.subscribe([(topic, 0) for topic in self._service.handlers])
        elif str(reason) in _REFUSED_LOGINS and not self._has_connected:
            raise InputError(f"{self._name} refuses broker.username and {PASSWORD_VARIABLE}")
        else:
            self._warn(str(reason))

    def _on_subscribe(
        self, _: Client, __: Any, ___: int, reasons: list[ReasonCode], ____: Any
    ) -> None:
        for topic, reason in zip(self._service.handlers, reasons, strict=False):
            if reason.is_failure:
                logger.warning("warning: %s does not let us read %s", self._name, topic)
        self._has_connected, self._trouble = True, ""
        logger.info("connected to %s", self._name)
        self._service.on_connect()

    def _on_disconnect(self, *_: Any) -> None:
        if self._service.is_connected:
            self._warn("the connection is lost")
        else:
            self._warn("it hangs up, as it does if it expects TLS or a certificate")
        self._service.is_connected = False

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        self._service.on_message(message.topic, bytes(message.payload), bool(message.retain))


def _tls_context(broker: Broker) -> ssl.SSLContext:
    """It checks the broker's certificate and its name."""
    key, path = "ca_file", broker.ca_file
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
        if broker.cert_file:
            key, path = "cert_file", broker.cert_file
            context.load_cert_chain(broker.cert_file, broker.key_file, password="")
    except OSError as error:
        raise InputError(f"cannot use broker.{key}, {path}: {error.strerror}") from None
    return context
