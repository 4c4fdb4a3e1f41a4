"""The few figures by which every kind of run is listed and compared, under the same names."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from gridmimic.control.storage import load_policy
from gridmimic.evaluation.comparison import DIFFERENCES
from gridmimic.evaluation.table import format_column, is_telling, markdown_table
from gridmimic.workflow.config.composing import Config
from gridmimic.workflow.runs import run_folder
from gridmimic.workflow.runs.run_folder import Metrics
from gridmimic.workflow.tracking.views import HEADLINE

Headline = dict[str, float]

_PART_MONTH = "A part of a month bears a whole month's peak charge, which inflates the cost a day."
_COST, _VIOLATIONS = HEADLINE[:2]
_FORMS = dict(zip(HEADLINE, (",", "", "+", "+,", "+,", "", ""), strict=True))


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
        _PART_MONTH: run_folder.read_metrics(folder)["policy"].get("part_months"),
    }
    return tuple(note for note, applies in notes.items() if applies)


def headline(results: Metrics) -> Headline:
    """Of the row `policy`. A comparison is left out where its reference did not run."""
    own = results["policy"]
    own = own | _daily_bills(results) if "bill" in own else own
    figures = {
        _COST: own.get("settled_cost"),
        _VIOLATIONS: own.get("violations"),
        "gap_percent": 100 * own["cost_gap"] if is_telling(own, "cost_gap") else None,
        "vs_expert": own.get("cost_difference"),
        "vs_rules": own.get("cost_difference_to_rules"),
        "step_us": 1e6 * own["step_seconds"] if "step_seconds" in own else None,
        "score": own.get("bound_share") if "bill" in own else None,
    }
    # Rounded, since the UI prints every digit.
    decimals = _decimals(figures[_COST] or 0)
    return {name: round(x, decimals[name]) for name, x in figures.items() if x is not None}


def _decimals(cost: float) -> dict[str, int]:
    money = 2 if abs(cost) >= 100 else 5  # a house pays little
    return dict(zip(HEADLINE, (money, 0, 3, money, money, 1, 3), strict=True))


def _daily_bills(results: Metrics) -> dict[str, float]:
    """The policy's bill a day, under the names that `compare` gives to costs of single days."""
    daily = {name: row["bill"] / row["n_days"] for name, row in results.items()}
    own = {"settled_cost": daily["policy"]}
    own |= {key: daily["policy"] - daily[to] for key, to in DIFFERENCES.items() if to in daily}
    if daily.get("expert"):
        own["cost_gap"] = own["cost_difference"] / abs(daily["expert"])
    return own


def model_params(config: Config, policy_folder: Path) -> dict[str, object]:
    """What a logged model is named after."""
    policy = config["policy"]
    hidden = load_policy(policy_folder).network.widths[1:-1]  # rules have no such layer
    sizes = {"n_layer": len(hidden), "n_neurons": max(hidden, default=0)}
    return {"policy": policy["name"], **sizes, "seed": config["seed"]}


def standing(figures: Headline, by_score: bool = False) -> tuple[float, float]:
    """The key to sort by. A broken limit outweighs any saving."""
    return figures[_VIOLATIONS], -figures.get("score", -math.inf) if by_score else figures[_COST]


def in_words(figures: Headline) -> str:
    """As in "2,172.41 a day, 0 violations, 108.90 above the expert (+5.28%)"."""
    decimals = _decimals(figures[_COST])[_COST]
    words = [f"{figures[_COST]:,.{decimals}f} a day", f"{figures[_VIOLATIONS]:.0f} violations"]
    words += [f"a score of {figures['score']:.2f}"] if "score" in figures else []
    for name in ("rules", "expert"):
        if (above := figures.get(f"vs_{name}")) is not None:
            words.append(
                f"{abs(above):,.{decimals}f} {'below' if above < 0 else 'above'} the {name}"
            )
    gap = f" ({figures['gap_percent']:+.2f}%)" if "gap_percent" in figures else ""
    return ", ".join(words) + gap


def headline_table(labels: Mapping[str, list[str]], rows: Sequence[Headline]) -> str:
    decimals = _decimals(min((abs(row[_COST]) for row in rows if _COST in row), default=0))
    figures = {
        name: format_column(rows, name, f"{form}.{decimals[name]}f")
        for name, form in _FORMS.items()
    }
    return markdown_table(labels, figures)
