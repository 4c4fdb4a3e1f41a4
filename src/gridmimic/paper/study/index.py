"""A study's list of finished cells, from which its results can be written again."""

import json
from collections.abc import Sequence
from pathlib import Path

import yaml

from gridmimic.common.errors import InputError
from gridmimic.common.files import write_json
from gridmimic.paper.study.cells import Cell

_FORMAT_VERSION = 1
_NAME = "study.json"


def write_index(folder: Path, cells: Sequence[Cell], profile_digest: str) -> None:
    entries = [
        {"part": cell.part, "labels": cell.labels, "folder": str(cell.folder.relative_to(folder))}
        for cell in cells
    ]
    index = {"format_version": _FORMAT_VERSION, "profile_digest": profile_digest, "cells": entries}
    write_json(folder / _NAME, index)


def read_index(folder: Path, profile_digest: str) -> list[Cell]:
    path = folder / _NAME
    try:
        index = json.loads(path.read_bytes())
        if (version := index["format_version"]) != _FORMAT_VERSION:
            raise InputError(f"{path} has format {version}; this gridmimic reads {_FORMAT_VERSION}")
        if index["profile_digest"] != profile_digest:
            raise InputError(f"the study in {folder} ran on other data; give the same `data` keys")
        cells = []
        for entry in index["cells"]:
            place = folder / entry["folder"]
            config = yaml.safe_load((place / "config.yaml").read_bytes())
            cells.append(Cell(entry["part"], entry["labels"], place, config))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, yaml.YAMLError) as error:
        raise InputError(f"output_dir {folder} holds no finished study: {error}") from error
    return cells
