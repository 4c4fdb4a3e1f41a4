"""Results as Markdown tables, aligned so that they read in a terminal too."""

from collections.abc import Callable, Iterable, Mapping, Sequence

Metrics = Mapping[str, float]


def _amount(value: float) -> str:
    return f"{value:.1f}" if abs(value) >= 100 else f"{value:.3f}"


def format_duration(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{seconds * 1e6:.1f} us"
    return f"{seconds * 1e3:.1f} ms" if seconds < 1 else f"{seconds:.1f} s"


def is_telling(metrics: Metrics, name: str) -> bool:
    """Whether a cost's gap, as a percentage, means something. Of a cost near 0 it does not."""
    may_be_zero = metrics.get("settled_cost_low", 1) <= 0 <= metrics.get("settled_cost_high", 1)
    ends = [metrics.get(name + end, 0) for end in ("", "_low", "_high")]
    return name in metrics and not may_be_zero and max(map(abs, ends)) < 1


def format_interval(metrics: Metrics, name: str, form: str) -> str:
    """A metric, and then the ends of its interval if it has one."""
    ends = [format(metrics[key], form) for key in (f"{name}_low", f"{name}_high") if key in metrics]
    return format(metrics[name], form) + (f" [{', '.join(ends)}]" if ends else "")


def format_column(rows: Iterable[Metrics], name: str, form: str) -> list[str]:
    return [format(row[name], form) if name in row else "" for row in rows]


def _difference(metrics: Metrics, name: str) -> str:
    low, high = (metrics.get(f"{name}_{end}", metrics[name]) for end in ("low", "high"))
    form = "+.1f" if max(-low, high) >= 10 else "+.3f"
    return format(metrics[name], form) if low == high else format_interval(metrics, name, form)


def _gap(metrics: Metrics, name: str) -> str:
    if not is_telling(metrics, name):
        return ""
    low, high = metrics.get(f"{name}_low"), metrics.get(f"{name}_high")
    if low is None or high is None or low == high:
        return f"{metrics[name]:+.2%}"
    return f"{metrics[name]:+.2%} [{100 * low:+.2f}, {100 * high:+.2f}]"


def _plain(form: Callable[[float], str]) -> Callable[[Metrics, str], str]:
    return lambda metrics, name: form(metrics[name])


_COUNT, _PERCENT = _plain("{:.0f}".format), _plain("{:.1%}".format)
_COLUMNS = {
    "scenarios": ("scenarios", _COUNT),
    "settled_cost": ("settled cost/day", _plain(_amount)),
    "cost_gap": ("cost gap [95%]", _gap),
    "saving_kept": ("saving kept", _PERCENT),
    "bound_share": ("share of bound", _PERCENT),
    "violations": ("violations", _COUNT),
    "infeasible_steps": ("infeasible", _COUNT),
    "step_seconds": ("step time", _plain(format_duration)),
    "cost_gap_to_rules": ("gap to rules [95%]", _gap),
    "change": ("change [95%]", _gap),
    "step_seconds_p99": ("99th percentile", _plain(format_duration)),
    "core_seconds": ("network or solve alone", _plain(format_duration)),
    "teacher_seconds": ("teacher's step", _plain(format_duration)),
    "gurobi_seconds": ("solve in Gurobi", _plain(format_duration)),
    "steps": ("steps", _COUNT),
    "cost_difference": ("above expert/day [95%]", _difference),
    "cost_difference_to_rules": ("above rules/day [95%]", _difference),
    "cost_change": ("cost change", _gap),
    "charge_excess_kwh": ("worst kWh out", _plain("{:.1f}".format)),
    "power_excess_kw": ("worst kW over", _plain("{:.1f}".format)),
}
_RESULT_COLUMNS = tuple(_COLUMNS)[:8]
# A percentage never stands without its difference in currency.
_SHOWN_AS = {
    "cost_gap": ("cost_difference", "cost_gap"),
    "cost_gap_to_rules": ("cost_difference_to_rules", "cost_gap_to_rules"),
}
_STRESS_COLUMNS = ("settled_cost", "cost_change", "steps", "violations", *tuple(_COLUMNS)[-2:])


def format_table(results: Mapping[str, Metrics]) -> str:
    """The main metrics of `compare`, one controller a row."""
    rows = [([name], metrics) for name, metrics in results.items()]
    table = format_rows(["controller"], rows, _RESULT_COLUMNS)
    if len({metrics["scenarios"] for metrics in results.values()}) > 1:
        table += (
            "\n\nRows with fewer scenarios cover other days: compare their ratios, not their costs."
        )
    return table


def format_stress_table(results: Mapping[str, Mapping[str, Metrics]]) -> str:
    """The result of `stress_test`, one case and controller a row."""
    rows = [
        ([case, "yes" if metrics["guaranteed"] else "no", name], metrics)
        for case, controllers in results.items()
        for name, metrics in controllers.items()
    ]
    return format_rows(["forecast errors", "guaranteed", "controller"], rows, _STRESS_COLUMNS)


def format_rows(
    label_headers: list[str], rows: list[tuple[list[str], Metrics]], columns: Sequence[str]
) -> str:
    filled = {}
    for name in (shown for column in columns for shown in _SHOWN_AS.get(column, [column])):
        header, form = _COLUMNS[name]
        filled[header] = [form(metrics, name) if name in metrics else "" for _, metrics in rows]
    labels = {
        header: [labels[index] for labels, _ in rows] for index, header in enumerate(label_headers)
    }
    return markdown_table(labels, filled)


def markdown_table(labels: Mapping[str, list[str]], figures: Mapping[str, list[str]]) -> str:
    """Columns by header: the labels to the left, then the figures that are not all empty."""
    figures = {header: cells for header, cells in figures.items() if any(cells)}
    columns = [[header, *cells] for header, cells in (*labels.items(), *figures.items())]
    lines = [list(line) for line in zip(*columns, strict=True)]
    widths = [max(map(len, column)) for column in columns]
    sides = "<" * len(labels) + ">" * len(figures)
    layout = list(zip(sides, widths, strict=True))
    lines.insert(1, ["-" * (width - 1) + (":" if side == ">" else "-") for side, width in layout])
    template = "| " + " | ".join(f"{{:{side}{width}}}" for side, width in layout) + " |"
    return "\n".join(template.format(*line) for line in lines)
