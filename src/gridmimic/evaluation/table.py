"""Results as Markdown tables, aligned so that they read in a terminal too."""

from collections.abc import Callable, Mapping, Sequence

Metrics = Mapping[str, float]


def _amount(value: float) -> str:
    return f"{value:.1f}" if abs(value) >= 100 else f"{value:.3f}"


def _duration(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{seconds * 1e6:.1f} us"
    return f"{seconds * 1e3:.1f} ms" if seconds < 1 else f"{seconds:.1f} s"


def _gap(metrics: Metrics, name: str) -> str:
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
    "step_seconds": ("step time", _plain(_duration)),
    "cost_gap_to_rules": ("gap to rules [95%]", _gap),
    "change": ("change [95%]", _gap),
    "step_seconds_p99": ("99th percentile", _plain(_duration)),
    "core_seconds": ("network or solve alone", _plain(_duration)),
    "teacher_seconds": ("teacher's step", _plain(_duration)),
    "gurobi_seconds": ("solve in Gurobi", _plain(_duration)),
    "steps": ("steps", _COUNT),
    "cost_change": ("cost change", _plain("{:+.2%}".format)),
    "charge_excess_kwh": ("worst kWh out", _plain("{:.1f}".format)),
    "power_excess_kw": ("worst kW over", _plain("{:.1f}".format)),
}
_RESULT_COLUMNS = tuple(_COLUMNS)[:8]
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
    columns = [name for name in columns if any(name in metrics for _, metrics in rows)]
    lines = [label_headers + [_COLUMNS[name][0] for name in columns]]
    for labels, metrics in rows:
        cells = [_COLUMNS[name][1](metrics, name) if name in metrics else "" for name in columns]
        lines.append(labels + cells)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = "<" * len(label_headers) + ">" * len(columns)
    layout = list(zip(sides, widths, strict=True))
    lines.insert(1, ["-" * (width - 1) + (":" if side == ">" else "-") for side, width in layout])
    template = "| " + " | ".join(f"{{:{side}{width}}}" for side, width in layout) + " |"
    return "\n".join(template.format(*line) for line in lines)
