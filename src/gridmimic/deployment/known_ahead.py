"""The live controller's known-ahead inputs: a reading's values, and a memory of earlier ones."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.forecasting.known_ahead import Blend, corrected_kw
from gridmimic.forecasting.linear import LinearModel, predict_along
from gridmimic.forecasting.memory import N_DAYS, empty_memory

_N_CLOCKS = 2  # a step has a number for load, and one for renewables
_UTC = 1


@dataclass
class InputMemory:
    """A row for each of the last four weeks' steps: its two numbers, and each column's value."""

    columns: list[str] = field(default_factory=list)
    rows: Float32Array = field(default_factory=lambda: np.empty((0, _N_CLOCKS), np.float32))

    def follow(self, columns: Sequence[str]) -> None:
        """Keep just these. One that is new has no past."""
        kept = [self._values_of(self.rows, name) for name in columns]
        self.rows = np.column_stack([self.rows[:, :_N_CLOCKS], *kept]).astype(np.float32)
        self.columns, self.rows = list(columns), self.rows if columns else self.rows[:0]

    def record(self, numbers: np.ndarray, values: Floats, n_slots: int) -> None:
        """Both have a column for each step. A stray time costs one row, and erases nothing."""
        new = np.column_stack([*numbers, *values]).astype(np.float32)
        others = self.rows[~np.isin(self.rows[:, _UTC], new[:, _UTC])]
        self.rows = np.concatenate([others, new])[-most_rows(n_slots) :]

    def correct(
        self,
        base_kw: Floats,
        series: int,
        model: LinearModel,
        blend: Blend,
        numbers: Sequence[int],
        ahead: Mapping[str, Floats],
        present: bool,
    ) -> Floats:
        """As the backtest does. `numbers` are the present step's."""
        ages = numbers[_UTC] - self.rows[:, _UTC]
        rows = self.rows[(ages > 0) & (ages <= most_rows(len(model.prior_kw)))]
        rows = rows[np.argsort(rows[:, _UTC])]
        steps = np.append(rows[:, series].astype(np.int64), numbers[series])
        choice = np.append(np.full(len(rows), -1), 0)

        def from_past(signal: Floats, prior: Floats) -> Floats:
            out = np.empty((1, len(base_kw)))
            memory = empty_memory(prior)
            predict_along(memory, steps, signal, model.weights[None], choice, present, out)
            return out

        past = {n: np.append(self._values_of(rows, n), ahead[n][0]) for n in blend.columns}
        terms = blend.terms(base_kw[None], past, ahead, from_past)
        return corrected_kw(base_kw[None], terms, blend.weights, present)[0]

    def as_json(self) -> dict[str, Any]:
        rows = base64.b64encode(self.rows.astype("<f4").tobytes()).decode()
        return {"columns": self.columns, "rows": rows}

    @classmethod
    def of_json(cls, values: Mapping[str, Any]) -> "InputMemory":
        rows = np.frombuffer(base64.b64decode(values["rows"]), "<f4").astype(np.float32)
        return cls(values["columns"], rows.reshape(-1, _N_CLOCKS + len(values["columns"])))

    def most_bytes(self, n_slots: int) -> int:
        """Of its JSON."""
        row_bytes, names = 4 * (_N_CLOCKS + len(self.columns)), ascii(self.columns)
        return 4 * most_rows(n_slots) * row_bytes // 3 + 2 * len(names) if self.columns else 0

    def _values_of(self, rows: Float32Array, name: str) -> Floats:
        if name not in self.columns:
            return np.full(len(rows), np.nan)
        return rows[:, _N_CLOCKS + self.columns.index(name)].astype(np.float64)


def most_rows(n_slots: int) -> int:
    return (N_DAYS + 1) * n_slots
