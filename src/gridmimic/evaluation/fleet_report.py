"""Many sites' scores beside their references', as Markdown and as a picture.

A score is the share of the bound's saving that a bill keeps. Unlike a bill, it compares sites.
"""

import statistics
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from gridmimic.evaluation.style import colour_of, new_figure
from gridmimic.evaluation.table import Metrics, format_column, markdown_table

REFERENCES = {"self_consumption": "|", "rules": "s", "expert": "x", "stochastic_expert": "+"}

_SIMPLE = ("self_consumption", "rules")
_MOST_NAMED_SITES = 60
_LOWEST_SHOWN = -1.0
_MARKERS = "oD^vP*"


class SiteResult(NamedTuple):
    """`metrics` is by controller, and empty if the site failed."""

    site: str
    variant: str
    metrics: Mapping[str, Metrics]
    deployed: str = ""
    retraining: str = ""

    @property
    def scores(self) -> dict[str, float]:
        rows = {name: self.metrics.get(name, {}) for name in ("policy", *REFERENCES)}
        return {name: row["bound_share"] for name, row in rows.items() if "bound_share" in row}


def mean_scores(results: Sequence[SiteResult]) -> dict[str, dict[str, float]]:
    """By variant and controller, over the sites that have a score in every variant."""
    lacking = {each.site for each in results if not each.scores}
    variants: dict[str, list[dict[str, float]]] = {}
    for each in results:
        if each.site not in lacking:
            variants.setdefault(each.variant, []).append(each.scores)
    return {
        variant: {
            name: statistics.fmean(row[name] for row in rows)
            for name in rows[0]
            if all(name in row for row in rows)
        }
        for variant, rows in variants.items()
    }


def fleet_sections(
    results: Sequence[SiteResult], days: str, as_text: Callable[[str], str]
) -> list[str]:
    """The verdict, the table and its notes. `as_text` keeps a name from passing for markup."""
    means = mean_scores(results)
    rows = [(as_text(each.site), each.variant, _figures(each)) for each in results]
    rows += [("**mean**", variant, scores) for variant, scores in means.items()]
    labels = {"site": [site for site, _, _ in rows]}
    if any(variant for _, variant, _ in rows):
        labels["variant"] = [as_text(variant) for _, variant, _ in rows]
    blanks = [""] * len(means)
    labels["deployed"] = [each.deployed if each.metrics else "failed" for each in results] + blanks
    if any(each.retraining for each in results):
        labels["retraining"] = [each.retraining for each in results] + blanks
    values = [figures for _, _, figures in rows]
    figures = {name: format_column(values, name, "z.2f") for name in ("policy", *REFERENCES)}
    figures["days"] = [
        cell + "*" * bool(row.get("part_months"))
        for cell, row in zip(format_column(values, "n_days", ".0f"), values, strict=True)
    ]
    figures["broken steps"] = format_column(values, "violations", ".0f")
    notes = ["A score is 0 with no battery, and 1 with perfect foresight."]
    if any(row.get("part_months") for row in values):
        notes.append("Days with a * include a part of a month, which bears a whole peak charge.")
    if any(each.metrics and not each.scores for each in results):
        notes.append("A site with no score has no bound, or nothing that a battery could save.")
    return [
        _verdict(results, means, days, as_text),
        markdown_table(labels, figures),
        " ".join(notes),
    ]


def _figures(result: SiteResult) -> dict[str, float]:
    own = result.metrics.get("policy", {})
    return result.scores | {k: own[k] for k in ("n_days", "part_months", "violations") if k in own}


def _verdict(
    results: Sequence[SiteResult],
    means: Mapping[str, Mapping[str, float]],
    days: str,
    as_text: Callable[[str], str],
) -> str:
    sites = {each.site for each in results}
    scored = sites - {each.site for each in results if not each.scores}
    if not means:
        return f"**None of the {len(sites)} sites has a score.**"
    variant = max(means, key=lambda name: means[name]["policy"])
    scores, own = means[variant], [e for e in results if e.variant == variant and e.site in scored]
    rival = max(_SIMPLE, key=lambda name: scores[name])
    n_lost = sum(e.scores["policy"] < max(map(e.scores.__getitem__, _SIMPLE)) - 0.005 for e in own)
    count = f"{len(scored)}" if scored == sites else f"{len(scored)} of {len(sites)}"
    count += " sites" if len(sites) > 1 else " site"
    best = f" with {as_text(variant)}, the best variant" if variant else ""
    return (
        f"**Mean score of {count} on {days} days: {scores['policy']:.2f}{best}, against "
        f"{scores[rival]:.2f} for `{rival}`. A simple reference wins on {n_lost or 'none'}.**"
    )


def plot_scores(results: Sequence[SiteResult], days: str) -> Figure:
    """A line for each site, the best on top. The references are those of the first variant."""
    by_variant: dict[str, dict[str, dict[str, float]]] = {}
    for each in results:
        if each.scores:
            by_variant.setdefault(each.variant, {})[each.site] = each.scores
    first = next(iter(by_variant.values()), {})
    sites = sorted(first, key=lambda site: first[site]["policy"])
    is_named = len(sites) <= _MOST_NAMED_SITES
    figure = new_figure(7.5, 1.8 + 0.19 * min(len(sites), _MOST_NAMED_SITES))
    axes = figure.subplots()

    def draw(scores: Mapping[str, Mapping[str, float]], name: str, marker: str, label: str) -> None:
        places = [place for place, site in enumerate(sites) if name in scores.get(site, {})]
        values = [max(scores[sites[place]][name], _LOWEST_SHOWN) for place in places]
        colour = colour_of("policy" if scores is first and name == "policy" else label)
        if places:
            size = 5 if is_named else 2.5
            axes.plot(values, places, marker, color=colour, label=label, markersize=size)

    for name, marker in REFERENCES.items():
        draw(first, name, marker, name)
    for index, (variant, scores) in enumerate(by_variant.items()):
        draw(scores, "policy", _MARKERS[index % len(_MARKERS)], f"policy {variant}".strip())
    shown = sites if is_named else []
    axes.set_yticks(range(len(shown)), shown, fontsize="small", parse_math=False)
    axes.set_ylim(-0.7, len(sites) - 0.3)
    axes.set_ylabel("" if is_named else f"{len(sites)} sites")
    is_cut = axes.get_xlim()[0] < _LOWEST_SHOWN
    cut = f"; {_LOWEST_SHOWN:g} stands for anything lower" if is_cut else ""
    axes.set_xlabel(f"Score on {days} days (0 with no battery, 1 with foresight{cut})")
    if sites:
        legend = figure.legend(loc="outside upper center", ncols=3, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure
