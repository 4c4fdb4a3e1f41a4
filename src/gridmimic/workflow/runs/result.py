"""A finished run or evaluation, as Python sees it."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.control.storage import load_policy
from gridmimic.learning.dataset import open_dataset
from gridmimic.workflow.runs import run_folder
from gridmimic.workflow.runs.run_folder import Metrics

# Columns that a dataset stores as one vector, and the names around its generators' powers.
_VECTORS = {
    "state": (["soc_kwh"], []),
    "expert": ([], ["grid_kw", "curtailment"]),
    "applied": ([], ["grid_kw", "curtailment"]),
}


@dataclass(frozen=True, repr=False)
class Result:
    """`metrics` is `{controller: {metric: number}}`, and `policy` the controller of that row."""

    folder: Path
    run_id: str
    metrics: Metrics
    report: str = field(default="", compare=False)
    policy: Any = field(default=None, compare=False)
    scenarios: pl.DataFrame = field(default_factory=pl.DataFrame, compare=False)
    trajectories: pl.DataFrame = field(default_factory=pl.DataFrame, compare=False)

    @property
    def table(self) -> pl.DataFrame:
        """The metrics, one controller a row."""
        rows = [{"controller": name, **values} for name, values in self.metrics.items()]
        return pl.DataFrame(rows, infer_schema_length=None)

    def demonstrations(self, part: str = "train") -> pl.DataFrame:
        """What the teacher saw and did at each step of the `train` or `validation` scenarios."""
        if part not in ("train", "validation"):
            raise InputError(f"part must be train or validation, not {part!r}")
        named = own_manifest(self).get("demonstrations", {}).get(part)
        if named is None:
            raise InputError(f"the run in {self.folder} names no demonstrations")
        dataset = open_dataset(Path(named["folder"]))
        if dataset.digest != named["digest"]:
            raise InputError(f"{dataset.folder} now holds other demonstrations than this run's")
        n_generators = dataset.task.microgrid.n_generators
        return pl.concat(_with_named_columns(shard, n_generators) for shard in dataset.shards())

    def __repr__(self) -> str:
        return f"{self.report}\nFolder: {self.folder}"

    def _repr_markdown_(self) -> str:
        return f"{self.report}\nFolder: `{self.folder}`"


def own_manifest(result: Result) -> dict[str, Any]:
    """A notebook's cell that runs again with the same `output_dir` replaces the folder's run."""
    manifest = run_folder.read_manifest(result.folder)
    if manifest["mlflow_run_id"] != result.run_id:
        raise InputError(f"a later run has replaced this result's files in {result.folder}")
    return manifest


def load_run(folder: str | os.PathLike[str]) -> Result:
    """Read a finished run or evaluation from its folder."""
    folder = Path(folder).expanduser().absolute()
    metrics = run_folder.read_metrics(folder)
    readers: dict[str, tuple[str, Any]] = {
        "report": ("report.md", lambda path: path.read_text("utf-8")),
        "policy": ("policy", load_policy),
        "scenarios": ("scenarios.csv", _read_scenarios),
        "trajectories": ("trajectories.parquet", lambda path: pl.read_parquet(path, glob=False)),
    }
    try:
        # A sweep's trial and a study's cell keep only some of the files.
        parts = {
            part: read(folder / name)
            for part, (name, read) in readers.items()
            if (folder / name).exists()
        }
    except pl.exceptions.PolarsError as error:
        raise InputError(f"a table in {folder} is damaged: {error}") from None
    return Result(folder, run_folder.read_manifest(folder)["mlflow_run_id"], metrics, **parts)


def _read_scenarios(path: Path) -> pl.DataFrame:
    return pl.read_csv(path, glob=False, try_parse_dates=True, infer_schema_length=None)


def _with_named_columns(shard: pl.DataFrame, n_generators: int) -> pl.DataFrame:
    generators = [f"generator_{index}_kw" for index in range(n_generators)]
    columns = []
    for column in shard.columns:
        if column in _VECTORS:
            before, after = _VECTORS[column]
            prefix = "" if column == "state" else f"{column}_"
            for index, name in enumerate([*before, *generators, *after]):
                columns.append(pl.col(column).arr.get(index).alias(prefix + name))
        else:
            columns.append(pl.col(column))
    return shard.select(columns)
