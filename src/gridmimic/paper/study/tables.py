"""The finished cells' metrics, gathered into one table for each part."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from gridmimic.evaluation.comparison import compare
from gridmimic.evaluation.evaluation import Evaluation
from gridmimic.evaluation.seeds import over_seeds
from gridmimic.paper.study.cells import VARIANTS, Cell, distinct
from gridmimic.workflow.runs.run_folder import read_manifest, read_metrics

Row = dict[str, Any]

GRID_KEYS = ["microgrid", "n_generators", "horizon", "controller"]
_ENDS = ("", "_low", "_high")


def group(cells: Sequence[Cell], *labels: str) -> dict[tuple[Any, ...], list[Cell]]:
    groups = defaultdict(list)
    for cell in cells:
        groups[tuple(cell.labels[label] for label in labels)].append(cell)
    return groups


def scaling_table(cells: Sequence[Cell]) -> pl.DataFrame:
    """`horizon_gap` is the cost gap to the expert at the nominal horizon, on shared scenarios."""
    points = group(cells, "microgrid", "n_generators", "horizon")
    nominal_horizon = next(cell.labels["horizon"] for cell in cells if cell.labels["nominal"])
    rows = []
    for (microgrid, n_generators, _), here in points.items():
        reference = _costs(points[microgrid, n_generators, nominal_horizon][0], "expert")
        for cell, name in [(here[0], "expert"), *((cell, "policy") for cell in here)]:
            labels = {key: cell.labels[key] for key in (*GRID_KEYS, "nominal")}
            labels |= {"controller": name} if name == "expert" else {}
            gap = _gap(_costs(cell, name), reference, "horizon_gap")
            rows.append(labels | read_metrics(cell.folder)[name] | gap)
    return _table(rows)


def policy_table(cells: Sequence[Cell]) -> pl.DataFrame:
    return _table([cell.labels | read_metrics(cell.folder)["policy"] for cell in cells])


def ablation_table(cells: Sequence[Cell]) -> pl.DataFrame:
    """`change` is the cost gap to the variant named in `against`, paired by scenario and seed."""
    variants = group(cells, "microgrid", "variant")
    rows = []
    for (microgrid, variant), seeds in variants.items():
        controller, _, against = VARIANTS[variant]
        results = [
            read_metrics(cell.folder)["policy"]
            | _gap(_costs(cell, "policy"), _costs(other, "policy"), "change")
            for cell, other in zip(seeds, variants[microgrid, against], strict=True)
        ]
        labels = {"microgrid": microgrid, "variant": variant, "controller": controller}
        rows.append(labels | {"against": against} | over_seeds(results))
    return _table(rows)


def final_tables(cells: Sequence[Cell]) -> dict[str, pl.DataFrame]:
    """Single days, and if the cells ran them, consecutive days and worse forecasts."""
    rows: dict[str, list[Row]] = defaultdict(list)
    for (tariff,), seeds in group(cells, "tariff").items():
        labels = {"tariff": tariff}
        results = [
            {name: own | _difference(cell, name) for name, own in read_metrics(cell.folder).items()}
            for cell in seeds
        ]
        rows["final"] += _by_controller(labels, results)
        if (cells[0].folder / "consecutive.json").exists():
            results = [_read(cell, "consecutive.json") for cell in seeds]
            rows["consecutive"] += _by_controller(labels, results)
        if (cells[0].folder / "stress.json").exists():
            stressed = [_read(cell, "stress.json") for cell in seeds]
            for errors in stressed[0]:
                results = [each[errors] for each in stressed]
                rows["stress"] += _by_controller(labels | {"forecast_errors": errors}, results)
    return {name: _table(own) for name, own in rows.items()}


def forecasts_table(cells: Sequence[Cell]) -> pl.DataFrame:
    rows: list[Row] = []
    for cell in cells:
        rows += _by_controller({"tariff": cell.labels["tariff"]}, [read_metrics(cell.folder)])
    return _table(rows)


def effort_table(cells: Sequence[Cell]) -> pl.DataFrame:
    """Each distinct cell's MLflow run, time and memory."""
    return pl.DataFrame(
        {"cell": cell.name, "folder": cell.folder.name}
        | {"mlflow_run_id": read_manifest(cell.folder)["mlflow_run_id"]}
        | _read(cell, "effort.json")
        for cell in distinct(cells)
    )


def _by_controller(labels: Row, results: Sequence[Mapping[str, Row]]) -> list[Row]:
    """Only the policy differs between seeds."""
    policy = over_seeds([each["policy"] for each in results])
    return [labels | {"controller": "farsighted"} | policy] + [
        labels | {"controller": name} | metrics
        for name, metrics in results[0].items()
        if name != "policy"
    ]


def _read(cell: Cell, file: str) -> Any:
    return json.loads((cell.folder / file).read_bytes())


def _costs(cell: Cell, controller: str) -> Evaluation:
    table = pl.read_csv(cell.folder / "scenarios.csv", glob=False, infer_schema_length=None)
    columns = ("scenario", "day", "n_days", "settled_cost")
    return Evaluation(table.filter(controller=controller).select(columns))


def _gap(own: Evaluation, reference: Evaluation, name: str) -> Row:
    return _renamed(compare({"own": own, "expert": reference})["own"], "cost_gap", name)


def _difference(cell: Cell, controller: str) -> Row:
    """The settled cost less the expert's. A few price spikes can rule a mean, but no median."""
    paired = _costs(cell, controller).scenarios.join(_costs(cell, "expert").scenarios, "scenario")
    paired = paired.with_columns(pl.col("settled_cost") - pl.col("settled_cost_right"))
    metrics = compare({"own": Evaluation(paired.sort("scenario"))})["own"]
    return _renamed(metrics, "settled_cost", "difference") | {
        "difference_median": paired["settled_cost"].median()
    }


def _renamed(metrics: Row, old: str, new: str) -> Row:
    """One metric with its interval, where it has them."""
    return {new + end: metrics[old + end] for end in _ENDS if old + end in metrics}


def _table(rows: Sequence[Row]) -> pl.DataFrame:
    """Without step times: cells share their cores, so only the timing stage measures those."""
    return pl.DataFrame(rows, infer_schema_length=None).drop(
        pl.selectors.starts_with("step_seconds", "path_")
    )
