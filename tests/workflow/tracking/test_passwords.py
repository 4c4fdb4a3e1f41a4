"""A password in a store's address is shown nowhere, and still reaches its store."""

import base64
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from traceback import format_exception

import pytest
from sqlalchemy import make_url

from gridmimic.cli import main
from gridmimic.common.errors import InputError
from gridmimic.workflow.tracking.passwords import hide_password, set_password_aside, with_password
from gridmimic.workflow.tracking.store import TrackingSettings, open_store


@pytest.fixture(autouse=True)
def own_environment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = dict(os.environ)
    yield
    os.environ.clear()
    os.environ.update(before)


@pytest.mark.parametrize(
    "password", ["tiger", "ti@ger", "ti:g/er", "ti?g#er", "ti ger", "12/tiger"]
)
@pytest.mark.parametrize(
    "form",
    [
        "postgresql://me:{}@127.0.0.1/db",
        "postgresql+psycopg://me@srv:{}@127.0.0.1:5432/db?sslmode=require",
        "postgresql://me@127.0.0.1/db?sslmode=require&password={}&connect_timeout=5",
    ],
)
def test_an_address_loses_its_password_and_gets_it_back(form, password):
    address = form.format(password)
    hidden = set_password_aside(address)
    assert hidden == form.format("***")
    assert hide_password(f"cannot reach {address} now") == f"cannot reach {hidden} now"
    url = make_url(with_password(hidden))
    assert (url.host, url.password or url.query["password"]) == ("127.0.0.1", password)


@pytest.mark.parametrize(
    "address", ["sqlite:///a:b@c.db", "http://127.0.0.1:5000", "postgresql://me@127.0.0.1:5432/db"]
)
def test_an_address_without_one_stays_as_it_is(address):
    assert set_password_aside(address) == with_password(address) == address


def test_a_password_that_another_command_hid_is_left_to_the_driver():
    assert with_password("postgresql://me:***@127.0.0.1/db") == "postgresql://me@127.0.0.1/db"
    assert with_password("postgresql:///db?password=***&user=me") == "postgresql:///db?user=me"


@pytest.mark.parametrize(
    "arguments",
    [
        ["tracking.uri=postgresql://me@srv:tiger@127.0.0.1/db"],
        ["tracking.uri='postgresql://127.0.0.1/db?password=tiger'"],
        ["tracking={uri:'postgresql://me:tiger@127.0.0.1/db'}"],
        ["tracking.uri=postgresql://me:${oc.env:WORD}@127.0.0.1/db", "--resolve"],
        ["sweep=paper", "hydra.sweeper.storage=postgresql://me:tiger@127.0.0.1/db"],
        ["--config-dir=.", "experiment=team"],
    ],
)
def test_hydra_never_sees_one(tmp_path, capsys, arguments):
    os.environ["WORD"] = "tiger"
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/team.yaml").write_text(
        "# @package _global_\ntracking: {uri: 'postgresql://me:tiger@127.0.0.1/db'}"
    )
    main(["run", *arguments, "--cfg=job" if "--resolve" in arguments else "--cfg=all"])
    printed = capsys.readouterr().out
    assert "***" in printed
    assert "tiger" not in printed
    assert "tiger" in os.environ["GRIDMIMIC_STORE_ADDRESSES"]


@pytest.mark.parametrize("command", [["run"], ["run", "-m"], ["study"], ["evaluate", "."]])
def test_an_address_that_cannot_be_read_is_not_repeated(capsys, command):
    with pytest.raises(SystemExit, match="2"):
        main([*command, "tracking.uri=postgresql://me:ti(ger@127.0.0.1/db"])
    message = capsys.readouterr().err
    assert "tracking.uri takes one address, in quotes" in message
    assert "ger" not in message


def test_a_server_gets_its_own_login_and_its_refusal_names_none():
    logins = []

    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            if "/api/" in self.path:
                logins.append(base64.b64decode(self.headers.get("Authorization", "")[6:]))
            self.send_error(401)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        for login in ("me@srv:ti%2Fger@", ""):
            with pytest.raises(InputError, match="401") as refusal:
                open_store(TrackingSettings(f"http://{login}127.0.0.1:{server.server_port}"))
            assert "Fger" not in "".join(format_exception(refusal.value))
        server.shutdown()
    assert list(dict.fromkeys(logins)) == [b"me@srv:ti/ger", b""]
