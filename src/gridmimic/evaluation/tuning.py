"""Tuning rules on past days, so that they are a fair opponent: hundreds of rollouts of each."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gridmimic.common.arrays import Floats, as_floats
from gridmimic.common.errors import InputError
from gridmimic.common.jit.compiled import specialised
from gridmimic.control.loop import Simulation
from gridmimic.control.rollout import new_recording, rollout
from gridmimic.control.rules.price_rules import RuleController, Rules
from gridmimic.control.rules.site_rules import SiteRuleController, SiteRules
from gridmimic.data.scenarios import Scenario
from gridmimic.evaluation.metrics import summarise
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.plant.episode import LOAD, RENEWABLE
from gridmimic.plant.parameters import Microgrid, Safety
from gridmimic.plant.records import Ahead
from gridmimic.plant.state import PAID
from gridmimic.tariffs.tables import MONTH

Choices = Mapping[Any, Sequence[float]]  # by setting; a number is a demand charge's cap
Rank = tuple[int, float]  # broken limits, and then the cost

_N_CAPS = 40
_LEVELS = np.linspace(0, 1, 21).round(2).tolist()
_SHARES = (np.arange(0, 19, 2) / 24).tolist()
# The top of each range. Levels are cut off at 1, so that a full battery is a likely draw.
_EVOLVED = {
    "cheap_share": 0.75,
    "charge_level": 1.2,
    "hold_share": 0.75,
    "reserve_level": 1.2,
    "holds_full": 1.0,
}
_POPULATION, _N_GENERATIONS = 64, 40
_FULL_SEARCH_STEPS = 12_000  # a longer period gets fewer generations, and so takes no longer


class _Trials:
    """Runs one kind of rules through a scenario, again and again with other settings."""

    def __init__(
        self,
        controller: RuleController | SiteRuleController,
        scenario: Scenario,
        forecast: ForecastSettings,
    ) -> None:
        self.simulation = simulation = Simulation(controller.microgrid, scenario, forecast)
        ahead = Ahead(*(as_floats(series[:-1]) for series in simulation.ahead))
        self._packed: Any = controller.pack(ahead, simulation.episode.calendar)

    def run(self, rules: Rules | SiteRules, is_recorded: bool) -> Rank:
        numbers = rules.packed() if isinstance(rules, SiteRules) else Rules(*map(float, rules))
        simulation, packed = self.simulation, self._packed._replace(rules=numbers)
        recording, row = simulation.recording, simulation.recording.states[0].copy()
        if not is_recorded:
            recording = new_recording(row, simulation.microgrid.n_generators)
        site = simulation.packed, simulation.episode, row, recording
        _, n_broken = specialised(rollout, packed)(packed, *site, 0, simulation.scenario.n_steps)
        return n_broken, float(f"{row[PAID]:.9g}")  # rounding noise must not move a setting


def _with(rules: Any, setting: str | int, value: float) -> Any:
    if isinstance(setting, str):
        return rules._replace(**{setting: value})
    caps_kw = rules.demand_caps_kw
    return rules._replace(demand_caps_kw=(*caps_kw[:setting], value, *caps_kw[setting + 1 :]))


def _descend(rank: Callable[[Any], Rank], best: Any, choices: Choices, max_passes: int = 6) -> Any:
    """Coordinate descent: give one setting at a time the best of its choices."""
    for _ in range(max_passes):
        before = best
        for name, values in choices.items():
            best = min([best, *(_with(best, name, float(v)) for v in values)], key=rank)
        if best == before:
            break
    return best


def tune_rules(
    microgrid: Microgrid,
    safety: Safety,
    validation: Sequence[Scenario],
    forecast: ForecastSettings,
    mean_buy_price: float,
) -> Rules:
    """The price rules with the fewest violations, and then the least settled cost."""
    if not validation:
        raise InputError("there are no validation scenarios to tune the rules on")
    prices = np.concatenate([scenario.buy_price[: scenario.n_steps] for scenario in validation])
    choices = {
        "charge_below_price": np.quantile(prices, [0, 0.15, 0.3, 0.4, 0.5]).tolist(),
        "discharge_above_price": np.quantile(prices, [0.5, 0.6, 0.7, 0.85, 1]).tolist(),
        "margin_per_kwh": (np.abs(prices).mean() * np.array([0, 0.05, 0.15, 0.4, 1])).tolist(),
        "commit_hours": [0.1, 0.25, 0.5, 1.0, 2.0],
        "payback_hours": [0.25, 0.5, 1.0, 2.0, 6.0],
    }

    first = Rules(**{name: values[len(values) // 2] for name, values in choices.items()})
    days = [_Trials(RuleController(microgrid, safety, first), day, forecast) for day in validation]

    @functools.cache
    def rank(rules: Rules) -> Rank:
        for day in days:
            day.run(rules, is_recorded=True)
        rows = [summarise(day.simulation.trajectory(), microgrid, mean_buy_price) for day in days]
        return sum(row["violations"] for row in rows), sum(row["settled_cost"] for row in rows)

    return _descend(rank, first, choices, max_passes=2)


class SiteTuner:
    """Chooses rules for the fewest broken limits, and then the lowest bill, over `period`."""

    def __init__(
        self,
        microgrid: Microgrid,
        safety: Safety | None,
        period: Scenario,
        forecast: ForecastSettings,
    ) -> None:
        self._microgrid = microgrid
        self._n_caps = len(microgrid.contract.demand) if microgrid.contract else 0
        trials = _Trials(SiteRuleController(microgrid, safety, SiteRules()), period, forecast)
        self._episode = trials.simulation.episode
        self.rank = functools.cache(functools.partial(trials.run, is_recorded=False))

    def load_following(self, with_cap: bool = False) -> SiteRules:
        """Self-consumption, with generators, if there are any, that give no more than the load."""
        choices = self._generator_choices()
        choices.pop("overload_kw", None)
        rules = SiteRules(margin_kw=self._error_kw)
        if with_cap:
            choices |= self._cap_choices()
            rules = self._capped(rules, math.inf)
        return _descend(self.rank, rules, choices)

    def best(self) -> SiteRules:
        """The search moves one setting at a time, so it starts from each way of operating."""
        # A contract's caps are finite, or the rules would charge at any power in a later window.
        plain = self._capped(self.load_following(), self._highest_kw if self._n_caps else math.inf)
        starts = [plain]
        if self._microgrid.grid.max_power_kw > 0:
            night_charge = plain._replace(cheap_share=0.25, charge_level=0.5)
            shaving = night_charge._replace(charge_level=1.0, reserve_level=0.5)
            capped = sorted((self._capped(shaving, kw) for kw in self._caps_kw()), key=self.rank)
            starts = [night_charge, *capped[:2]]
            if self._n_caps:  # or keep the battery full for the windows, and for nothing else
                standby = plain._replace(reserve_level=1.0, holds_full=1.0)
                starts.append(_descend(self.rank, standby, self._cap_choices()))
        if self._microgrid.generators:
            starts.append(plain._replace(start_level=0.1, stop_level=0.5, overload_kw=math.inf))
        choices = self._grid_choices() | self._generator_choices()
        best = min(plain, *(_descend(self.rank, each, choices) for each in starts), key=self.rank)
        if self._n_caps and self._highest_kw > 0:
            return self._with_unseen_caps(_descend(self.rank, self._evolved(best), choices))
        return best

    def _evolved(self, start: SiteRules) -> SiteRules:
        """Nested windows' caps and the reserve must move together, which a descent cannot do."""
        from scipy.optimize import differential_evolution  # slow to import, and only for contracts

        def rules_of(numbers: Floats) -> SiteRules:
            shares = dict(zip(_EVOLVED, numbers.clip(0, 1).tolist(), strict=False))
            shares["holds_full"] = round(shares["holds_full"])
            caps_kw = self._highest_kw * numbers[len(_EVOLVED) :]
            return start._replace(**shares, demand_caps_kw=tuple(caps_kw.tolist()))

        def cost(numbers: Floats) -> float:
            n_broken, bill = self.rank(rules_of(numbers))
            return bill + 1e12 * n_broken

        ranges = [(0, top) for top in (*_EVOLVED.values(), *[1] * self._n_caps)]
        per_setting = max(_POPULATION // len(ranges), 1)
        share = min(_FULL_SEARCH_STEPS / len(self._episode.truth), 1.0)
        n_generations = math.ceil(_N_GENERATIONS * share)
        found = differential_evolution(
            cost, ranges, maxiter=n_generations, popsize=per_setting, tol=0, seed=0, polish=False
        )
        return min(start, rules_of(found.x), key=self.rank)

    def _with_unseen_caps(self, rules: SiteRules) -> SiteRules:
        """A charge whose season the period lacks takes the highest cap of the others."""
        months = set((self._episode.calendar.times[:, MONTH] % 12 + 1).tolist())
        is_seen = [bool(months & set(c.billed_months)) for c in self._microgrid.demand_charges]
        caps_kw = np.array(rules.demand_caps_kw)
        other_kw = caps_kw[is_seen].max() if any(is_seen) else self._highest_kw
        return rules._replace(demand_caps_kw=tuple(np.where(is_seen, caps_kw, other_kw).tolist()))

    def _capped(self, rules: SiteRules, kw: float) -> SiteRules:
        """With one cap for all hours."""
        if self._n_caps:
            return rules._replace(demand_caps_kw=(kw,) * self._n_caps)
        return rules._replace(cap_kw=kw)

    def _cap_choices(self) -> dict[Any, Sequence[float]]:
        return dict.fromkeys(range(self._n_caps) or ["cap_kw"], self._caps_kw())

    def _grid_choices(self) -> dict[Any, Sequence[float]]:
        grid = self._microgrid.grid
        choices: dict[Any, Sequence[float]] = {}
        if grid.max_power_kw > 0:
            choices |= {"charge_level": _LEVELS, "cheap_share": _SHARES, "hold_share": _SHARES}
            choices |= {"reserve_level": _LEVELS} | self._cap_choices()
            if self._microgrid.contract:
                choices["holds_full"] = [0, 1]
            choices |= {"least_buy_price": [-math.inf, 0]}
        if grid.export_limit_kw > 0:
            choices |= {"sell_share": np.divide(_SHARES, 2), "least_sell_price": [-math.inf, 0]}
        return choices

    def _generator_choices(self) -> dict[Any, Sequence[float]]:
        if not self._microgrid.generators:
            return {}
        largest_kw = max(generator.max_kw for generator in self._microgrid.generators)
        return {
            "margin_kw": self._error_kw * np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6]),
            "start_level": _LEVELS[:-4],
            "stop_level": _LEVELS,
            "cover": np.linspace(0.3, 1.3, 11),
            "overload_kw": [0, largest_kw / 8, largest_kw / 4, largest_kw / 2, math.inf],
            "payback_hours": [0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 4, 8],
        }

    def _caps_kw(self) -> list[float]:
        """Steps up to the highest load, the tops of the tiers, and no cap."""
        if not (charges := self._microgrid.demand_charges):
            return [math.inf]
        steps_kw = np.linspace(0, self._highest_kw, _N_CAPS + 1)[
            0 if self._n_caps else 1 :
        ].tolist()
        tops_kw = [kw for each in charges if each.tiers for kw, _ in each.steps[:-1]]
        lasts_kw = [each.tiers[-1][0] for each in charges if each.tiers]
        return [*sorted([*steps_kw, *tops_kw, *lasts_kw]), math.inf]

    @functools.cached_property
    def _highest_kw(self) -> float:
        return float(_net_kw(self._episode.truth).max(initial=0))

    @functools.cached_property
    def _error_kw(self) -> float:
        """The net load is this far above its forecast in one step of twenty."""
        error_kw = float(np.quantile(_net_kw(self._episode.truth - self._episode.forecast), 0.95))
        return max(error_kw, 0.0) if self._microgrid.generators else 0.0


def _net_kw(rows: Floats) -> Floats:
    return rows[:, LOAD] - rows[:, RENEWABLE]
