"""The archives of the releases, which released/make_archive.py made."""

import functools
import json
import tarfile
from pathlib import Path

RELEASES = ("first", "second")


@functools.cache
def files_of(release):
    with tarfile.open(Path(__file__).with_name("released") / f"{release}.tar.xz") as archive:
        return {member.name: archive.extractfile(member).read() for member in archive}


@functools.cache
def record_of(release):
    """What the release did and offered: its runs, commands, programs, parameters and keys."""
    return json.loads(files_of(release)["record.json"])
