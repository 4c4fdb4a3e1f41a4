"""The stored results, and how the manual writes their numbers."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl


@dataclass(frozen=True)
class Stored:
    folder: Path

    def frame(self, name: str, **labels: object) -> pl.DataFrame:
        whole = pl.read_csv(self.folder / f"{name}.csv", infer_schema_length=None, glob=False)
        return whole.filter(**labels) if labels else whole

    def row(self, name: str, **labels: object) -> dict:
        (only,) = self.frame(name, **labels).to_dicts()
        return only

    def metrics(self, name: str) -> dict:
        return json.loads((self.folder / f"{name}.json").read_bytes())


def number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form).replace("-", "−")


def three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.12g}"


def interval(row: dict, key: str, form: str) -> str:
    if row.get(key) is None:
        return ""
    mean, low, high = (number(row[key + end], form) for end in ("", "_low", "_high"))
    return f"{mean} [{low.rstrip('%')}, {high.rstrip('%')}]"


def span(values: Iterable[float], form: str) -> str:
    ordered = sorted(values)
    return f"{number(ordered[0], form)} to {number(ordered[-1], form)}"


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], n_labels: int = 1) -> str:
    """The columns after the first `n_labels` are aligned as numbers."""
    rule = ["---"] * n_labels + ["---:"] * (len(headers) - n_labels)
    lines = [f"| {' | '.join(map(str, row))} |" for row in (headers, rule, *rows)]
    return "\n\n" + "\n".join(lines) + "\n\n"
