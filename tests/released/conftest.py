"""A project folder made by the first release (see make_archive.py), unpacked where a test runs."""

import json
import socket
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from command_line import CHECKOUT


@pytest.fixture(scope="session")
def stored_files():
    with tarfile.open(Path(__file__).with_name("stored.tar.xz")) as archive:
        return {member.name: archive.extractfile(member).read() for member in archive}


@pytest.fixture(scope="session")
def record(stored_files):
    """What the release did and offered: its runs, commands, programs, parameters and keys."""
    return json.loads(stored_files["record.json"])


@pytest.fixture
def project(stored_files, tmp_path, monkeypatch):
    """The folder, as the working directory."""
    here = {"@FOLDER@": tmp_path, "@CHECKOUT@": CHECKOUT, "@HOST@": socket.gethostname()}
    for name, data in stored_files.items():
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
