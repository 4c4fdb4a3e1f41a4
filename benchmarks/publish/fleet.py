"""The fleet's scores, from `benchmarks/fleet.py`, and their picture.

python -m benchmarks.publish.fleet    draws docs/results/fleet.png
"""

from collections.abc import Callable
from operator import itemgetter
from pathlib import Path
from statistics import fmean

import polars as pl
from benchmarks.publish.stored import Stored, number, span, table

LOST_BY = 0.03
_SIMPLE = pl.max_horizontal("self_consumption", "rules")
_INVERTERS = {"band": "With a band", "set_point": "With a set-point"}


def _runs(stored: Stored, inverter: str, trainer: str = "site") -> pl.DataFrame:
    return stored.frame("fleet", inverter=inverter, trainer=trainer, seed=0)


def _cells(runs: pl.DataFrame, name: str) -> list[str]:
    """The mean score, that under a peak charge, and the number of sites lost."""
    means = (each[name].mean() for each in (runs, runs.filter("has_peak")))
    n_lost = runs.filter(pl.col(name) < _SIMPLE - LOST_BY).height
    return [*(number(mean, ".2f") for mean in means), str(n_lost)]


def _scores(stored: Stored, rows: list[tuple[str, str, str]]) -> str:
    headers = [
        each for title in _INVERTERS.values() for each in (title, "Peak charge", "Sites lost")
    ]
    lines = [
        [
            label,
            *(cell for each in _INVERTERS for cell in _cells(_runs(stored, each, trainer), name)),
        ]
        for label, trainer, name in rows
    ]
    return table(["Mean score", *headers], lines)


def fleet_headlines(stored: Stored) -> str:
    rows = [
        ("**gridmimic**", "site", "policy"),
        ("With no training on the site", "none", "policy"),
        ("Tuned rules", "site", "rules"),
        ("MPC", "site", "expert"),
    ]
    return _scores(stored, rows)


def fleet_scores(stored: Stored) -> str:
    names = ("fine_tuned", "pretrained", "no_network", "stochastic_expert", "expert", "rules")
    rows = [("**Deployed**", "site", "policy"), ("Deployed with `trainer=none`", "none", "policy")]
    return _scores(stored, rows + [(f"`{n}`", "site", n) for n in (*names, "self_consumption")])


def fleet_seeds(stored: Stored) -> str:
    runs, rows = stored.frame("fleet", inverter="band", trainer="site", has_peak=True), []
    for (site,), own in runs.group_by("site", maintain_order=True):
        others = (
            number(own[name][0], ".2f") for name in ("pretrained", "stochastic_expert", "rules")
        )
        rows.append(
            [f"`{site}`", span(own["policy"], ".2f"), span(own["fine_tuned"], ".2f"), *others]
        )
    names = ["`fine_tuned`", "`pretrained`", "`stochastic_expert`", "`rules`"]
    return table(["With a band", "Deployed", *names], rows)


def stochastic_speed(stored: Stored) -> str:
    rows = []
    for has_peak in (False, True):
        own = stored.frame("stochastic", has_peak=has_peak)
        ratios = [own["highs_us"] / own[key] for key in ("ours_us", "in_loop_us")]
        times = (span(own[key], ",.0f") for key in ("ours_us", "highs_us"))
        rows.append(["Yes" if has_peak else "No", *times, *(span(each, ".1f") for each in ratios)])
    return table(["Peak charge", "Ours, µs", "HiGHS, µs", "Times faster", "In the loop"], rows)


def site_run_times(stored: Stored) -> str:
    rows = [
        [
            f"`{row['site']}`",
            "Yes" if row["has_peak"] else "No",
            number(row["other_seconds"], ".0f"),
        ]
        + [
            f"{row[key]:.0f} ({row[key] / row['other_seconds']:.2f})"
            for key in ("seconds", "untrained_seconds")
        ]
        for row in stored.frame("site-runs").to_dicts()
    ]
    return table(
        ["Site", "Peak charge", "Previous release, s", "Default", "`trainer=none`"], rows, 2
    )


def fleet_run_times(stored: Stored) -> str:
    rows = [
        [
            str(row["sites"]),
            "Default" if row["trainer"] == "site" else "`trainer=none`",
            number(row["seconds"] / 60, ".1f"),
            number(row["peak_gb"], ".1f"),
        ]
        for row in stored.frame("fleet-runs").to_dicts()
    ]
    return table(["Sites", "Training", "Minutes", "Most memory, GB"], rows, 2)


def weather_effect(stored: Stored) -> str:
    without, having = (stored.frame("weather", weather=each) for each in ("without", "with"))

    def scores(name: str, pick: Callable[[pl.Series], float]) -> str:
        return " → ".join(number(pick(each[name]), ".2f") for each in (without, having))

    rows = []
    for i, site in enumerate(without["site"]):
        errors = [
            number(having[key][i] / without[key][i] - 1, "+z.0%") if without[key][i] else ""
            for key in ("load_mae_kw", "renewable_mae_kw")
        ]
        rows.append(
            [f"`{site}`", *errors, *(scores(n, itemgetter(i)) for n in ("policy", "rules"))]
        )
    rows.append(["Mean", "", "", *(scores(name, fmean) for name in ("policy", "rules"))])
    return table(["Site", "Error of load", "Error of PV", "Score", "Tuned rules"], rows)


def draw(stored: Stored) -> None:
    from gridmimic.evaluation.style import colour_of, new_figure, save_figure

    runs = _runs(stored, "band").sort(pl.col("has_peak").not_(), "policy")
    figure = new_figure(7.5, 6.5)
    axes, names = (
        figure.subplots(),
        runs["site"] + runs["has_peak"].replace_strict({True: " *", False: ""}),
    )
    marks = (("expert", "MPC", "x"), ("rules", "Tuned rules", "s"), ("policy", "gridmimic", "o"))
    for name, label, marker in marks:
        axes.plot(
            runs[name], names.to_list(), marker, color=colour_of(name), label=label, markersize=5
        )
    axes.set(
        xlabel="Share of the saving with perfect foresight (* under a peak charge)",
        xlim=(None, 1.02),
    )
    axes.tick_params(axis="y", labelsize="small")
    figure.legend(
        loc="outside upper center", ncols=3, frameon=False, title="Test periods, with a band"
    )
    save_figure(figure, stored.folder / "fleet.png")


FIGURES = (
    fleet_headlines,
    fleet_scores,
    fleet_seeds,
    stochastic_speed,
    site_run_times,
    fleet_run_times,
    weather_effect,
)

if __name__ == "__main__":
    draw(Stored(Path(__file__).resolve().parents[2] / "docs/results"))
