"""One day of a decision log, as text and as a picture."""

import math
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gridmimic.common.errors import InputError
from gridmimic.deployment.monitoring.decision_log import Record
from gridmimic.deployment.monitoring.logged_steps import logged_steps
from gridmimic.evaluation.style import colour_of, new_figure

_SHOWN = {"buy_price": "price", "load_kw": "load", "renewable_kw": "renewable", "grid_kw": "grid"}


class Day:
    """`records` may run on into the next day, whose first says how this one ended."""

    def __init__(self, day: date, records: list[Record]) -> None:
        is_of_day = [record["time"].startswith(str(day)) for record in records]
        self.records = [record for record, own in zip(records, is_of_day, strict=True) if own]
        self._day, self._steps = day, logged_steps(records).filter(is_of_day)
        self._times = [datetime.fromisoformat(record["time"]) for record in self.records]
        self._step = timedelta(seconds=self.records[0]["step_seconds"])

    def step_at(self, clock: time) -> int:
        for step, start in enumerate(self._times):
            if start <= datetime.combine(self._day, clock, start.tzinfo) < start + self._step:
                return step
        raise InputError(f"the log has no decision for {clock:%H:%M} on {self._day}")

    def text(self) -> str:
        lines = [
            f"{self._day}: powers in kW as measured, and the charge in kWh at each step's start"
        ]
        lines.append(_row("time", [*_SHOWN.values(), "charge"], "reason"))
        for start, record, row in zip(
            self._times, self.records, self._steps.iter_rows(named=True), strict=True
        ):
            cells = [_number(row[name]) for name in (*_SHOWN, "soc_kwh")]
            lines.append(_row(f"{start:%H:%M}", cells, record["explanation"]["reason"]))
            lines += [
                f"       {key}: {record[key]}" for key in ("error", "warning") if key in record
            ]
        return _printable(lines)

    def step_text(self, step: int) -> str:
        record, start = self.records[step], self._times[step]
        explanation = record["explanation"]
        lines = [f"{start:%Y-%m-%d %H:%M}: {explanation['reason']}"]
        lines += [f"{key}: {record[key]}" for key in ("error", "warning") if key in record]
        if "plan" not in explanation:
            return _printable(lines)
        caps, forecast, plan = (explanation[key] for key in ("caps", "forecast", "plan"))
        lines += [
            f"Charge {c['charge']} ({c['name']}) is paid for up to {c['paid_kw']:g} kW, and the "
            f"plan keeps it to {c['cap_kw']:g} kW."
            for c in caps["charges"]
        ]
        for key, words in (("margin_kw", "Margin: {:g} kW"), ("reserve_kwh", "Reserve: {:g} kWh")):
            lines += [words.format(caps[key])] if caps[key] else []
        lines += ["", "The forecast and the plan then, with the charge at each step's end:"]
        lines.append(_row("time", [*_SHOWN.values(), "battery", "charge"]))
        series = [forecast[name] for name in ("buy_price", "load_kw", "renewable_kw")]
        series += [plan[name] for name in ("grid_kw", "battery_kw", "soc_kwh")]
        for ahead, values in enumerate(zip(*series, strict=False)):
            lines.append(_row(f"{start + ahead * self._step:%H:%M}", list(map(_number, values))))
        return _printable(lines)

    def picture(self, step: int | None = None) -> Figure:
        """With a `step`, the plan that was made then is drawn too."""
        figure = new_figure(9, 7)
        powers, charge, prices = figure.subplots(3, sharex=True, height_ratios=[2.2, 1, 1])
        step_hours, midnight = (
            self._step / timedelta(hours=1),
            self._times[0].replace(hour=0, minute=0),
        )
        hours = np.array([(each - midnight) / timedelta(hours=1) for each in self._times])
        places = np.rint((hours - hours[0]) / step_hours).astype(int)
        edges = hours[0] + step_hours * np.arange(places[-1] + 2)

        def column(name: str) -> np.ndarray:
            """With NaN for steps that the log lacks."""
            values = np.full(places[-1] + 1, np.nan)
            values[places] = self._steps[name].to_numpy()
            return values

        own = colour_of("policy")
        for axes, name, label, colour, style in (
            (powers, "load_kw", "load", "black", "-"),
            (powers, "load_forecast_kw", "its forecast", "grey", ":"),
            (powers, "renewable_kw", "renewable", colour_of("rules"), "-"),
            (powers, "grid_kw", "grid", own, "-"),
            (powers, "cap_kw", "cap", colour_of("expert"), "--"),
            (prices, "buy_price", "buy", "black", "-"),
            (prices, "sell_price", "sell", "grey", "-"),
        ):
            if np.nan_to_num(values := column(name)).any():
                axes.stairs(values, edges, baseline=None, label=label, color=colour, ls=style)
        charge.plot(edges, [*column("soc_kwh"), column("end_kwh")[-1]], color=own, label="charge")
        flagged = hours[["warning" in record or "error" in record for record in self.records]]
        if len(flagged):
            top = powers.get_xaxis_transform()
            powers.plot(flagged, np.full(len(flagged), 0.98), "rv", transform=top, label="warning")
        if step is not None and (plan := self.records[step]["explanation"].get("plan")):
            ahead = hours[step] + step_hours * np.arange(len(plan["grid_kw"]) + 1)
            look: dict[str, Any] = {
                "color": colour_of("self_consumption"),
                "label": f"plan at {self._times[step]:%H:%M}",
            }
            powers.stairs(plan["grid_kw"], ahead, baseline=None, ls="--", **look)
            charge.plot(ahead, [self.records[step]["soc_kwh"], *plan["soc_kwh"]], "--", **look)
        for axes, unit in ((powers, "kW"), (charge, "kWh"), (prices, "price per kWh")):
            axes.set_ylabel(unit)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        ticks = range(3 * int(edges[0] // 3), math.ceil(prices.get_xlim()[1]), 3)
        prices.set_xticks(ticks, [f"{hour % 24:02d}:00" for hour in ticks])
        figure.suptitle(f"Decisions of {self._day}")
        return figure


def _row(clock: str, cells: list[str], rest: str = "") -> str:
    return f"{clock:5}{''.join(f'{cell:>10}' for cell in cells)}  {rest}".rstrip()


def _number(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 6) + 0.0:.4g}"


def _printable(lines: list[str]) -> str:
    """A message may quote what a sensor sent, which must not steer the terminal."""
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)
