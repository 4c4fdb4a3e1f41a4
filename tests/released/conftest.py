"""A project folder made by a release (see make_archive.py), unpacked where a test runs."""

import socket
import sqlite3
from contextlib import closing

import pytest

from archives import files_of, record_of
from command_line import CHECKOUT


@pytest.fixture
def release():
    """A test of another release overrides this, by a parameter of the same name."""
    return "first"


@pytest.fixture
def record(release):
    return record_of(release)


@pytest.fixture
def project(release, tmp_path, monkeypatch):
    """The folder, as the working directory."""
    here = {"@FOLDER@": tmp_path, "@CHECKOUT@": CHECKOUT, "@HOST@": socket.gethostname()}
    for name, data in files_of(release).items():
        for placeholder, value in here.items():
            data = data.replace(placeholder.encode(), str(value).encode())
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".sql":
            with closing(sqlite3.connect(path.with_suffix(""))) as database:
                database.executescript(data.decode())
        else:
            path.write_bytes(data)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    return tmp_path
