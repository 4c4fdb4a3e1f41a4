"""A finished set of demonstrations on disk: Parquet shards and `manifest.json`."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.common.files import atomic_path
from gridmimic.learning.task import DemonstrationTask

FORMAT_VERSION = 1
MANIFEST = "manifest.json"


@dataclass(frozen=True)
class Dataset:
    """`digest` hashes the task and the scenarios. `summary` counts rows and solver paths."""

    folder: Path
    digest: str
    task: DemonstrationTask
    n_shards: int
    summary: dict[str, int]

    def shards(self) -> Iterator[pl.DataFrame]:
        for index in range(self.n_shards):
            yield self.read_shard(index)

    def read_shard(self, index: int) -> pl.DataFrame:
        path = shard_path(self.folder, index)
        try:
            return pl.read_parquet(path, glob=False)
        except (OSError, pl.exceptions.PolarsError):
            raise InputError(f"{path} is missing or damaged; delete it and run again") from None

    def write_manifest(self) -> None:
        manifest = {
            "format_version": FORMAT_VERSION,
            "digest": self.digest,
            "n_shards": self.n_shards,
            "summary": self.summary,
            "task": self.task.to_dict(),
        }
        with atomic_path(self.folder / MANIFEST) as temporary:
            temporary.write_text(json.dumps(manifest, indent=2) + "\n")


def shard_path(folder: Path, index: int) -> Path:
    return folder / f"shard-{index:05d}.parquet"


def open_dataset(folder: Path) -> Dataset:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} is not a finished dataset: it has no {MANIFEST}")
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"it has format version {manifest['format_version']!r}, "
                f"and this release of gridmimic reads version {FORMAT_VERSION}"
            )
        task = DemonstrationTask.from_dict(manifest["task"])
        return Dataset(folder, manifest["digest"], task, manifest["n_shards"], manifest["summary"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
