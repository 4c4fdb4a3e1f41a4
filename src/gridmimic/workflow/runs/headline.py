"""The few figures by which every kind of run is listed and compared, under the same names."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from gridmimic.evaluation.table import is_telling, markdown_table
from gridmimic.workflow.config.composing import Config
from gridmimic.workflow.runs import run_folder
from gridmimic.workflow.runs.run_folder import Metrics
from gridmimic.workflow.tracking.views import HEADLINE

Headline = dict[str, float]

_COST, _VIOLATIONS = HEADLINE[:2]
_FORMS = dict(zip(HEADLINE, (",", "", "+", "+,", "+,", ""), strict=True))


def main_results(folder: Path) -> tuple[Metrics, str]:
    """A run's results on consecutive days if it has any, and which days they are on.

    A single day's cost hangs on the price that is put on its last charge.
    """
    days = f"{run_folder.read_config(folder)['evaluation']['days']} days"
    if (path := folder / "consecutive.json").exists():
        return json.loads(path.read_bytes()), f"consecutive {days}"
    return json.loads((folder / "metrics.json").read_bytes()), days


def caveats(folder: Path) -> tuple[str, ...]:
    """What a table of several runs must say of this one."""
    config = run_folder.read_config(folder)
    notes = {
        "The data is synthetic.": config["data"]["kind"] == "synthetic",
        "Forecasts are simulated.": config["forecast"].get("kind", "noise") == "noise",
    }
    return tuple(note for note, applies in notes.items() if applies)


def headline(results: Metrics) -> Headline:
    """Of the row `policy`. A comparison is left out where its reference did not run."""
    own = results["policy"]
    figures = _from_bills(results) if "bill" in own else _from_days(own)
    figures |= {_VIOLATIONS: own.get("violations"), "step_us": _times(1e6, own.get("step_seconds"))}
    # Rounded, since the UI prints every digit.
    decimals = _decimals(figures[_COST] or 0)
    return {
        name: round(value, decimals[name])
        for name in HEADLINE
        if (value := figures.get(name)) is not None
    }


def _decimals(cost: float) -> dict[str, int]:
    money = 2 if abs(cost) >= 100 else 5  # a house pays little
    return dict(zip(HEADLINE, (money, 0, 3, money, money, 1), strict=True))


def _from_days(own: Mapping[str, float]) -> dict[str, float | None]:
    return {
        _COST: own.get("settled_cost"),
        "gap_percent": 100 * own["cost_gap"] if is_telling(own, "cost_gap") else None,
        "vs_expert": own.get("cost_difference"),
        "vs_rules": own.get("cost_difference_to_rules"),
    }


def _from_bills(results: Metrics) -> dict[str, float | None]:
    daily = {name: row["bill"] / row["n_days"] for name, row in results.items()}
    above = {name: daily["policy"] - cost for name, cost in daily.items()}
    has_gap = "expert" in daily and abs(above["expert"]) < abs(daily["expert"])
    return {
        _COST: daily["policy"],
        "gap_percent": 100 * above["expert"] / abs(daily["expert"]) if has_gap else None,
        "vs_expert": above.get("expert"),
        "vs_rules": above.get("rules"),
    }


def _times(factor: float, value: float | None) -> float | None:
    return None if value is None else factor * value


def model_params(config: Config) -> dict[str, object]:
    """What a logged model is named after."""
    policy = config["policy"]
    sizes = {key: policy[key] for key in ("n_layer", "n_neurons")}
    return {"policy": policy["name"], **sizes, "seed": config["seed"]}


def standing(figures: Headline) -> tuple[float, float]:
    """The key to sort by. A broken limit outweighs any saving."""
    return figures[_VIOLATIONS], figures[_COST]


def in_words(figures: Headline) -> str:
    """As in "2,172.41 a day, 0 violations, 108.90 above the expert (+5.28%)"."""
    decimals = _decimals(figures[_COST])[_COST]
    words = [f"{figures[_COST]:,.{decimals}f} a day", f"{figures[_VIOLATIONS]:.0f} violations"]
    for name in ("rules", "expert"):
        if (above := figures.get(f"vs_{name}")) is not None:
            words.append(
                f"{abs(above):,.{decimals}f} {'below' if above < 0 else 'above'} the {name}"
            )
    gap = f" ({figures['gap_percent']:+.2f}%)" if "gap_percent" in figures else ""
    return ", ".join(words) + gap


def headline_table(labels: Mapping[str, list[str]], rows: Sequence[Headline]) -> str:
    decimals = _decimals(min((abs(row[_COST]) for row in rows if row), default=0))
    figures = {
        name: [f"{row[name]:{form}.{decimals[name]}f}" if name in row else "" for row in rows]
        for name, form in _FORMS.items()
    }
    return markdown_table(labels, figures)
