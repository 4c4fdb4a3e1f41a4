"""A contract's monthly bills as part of a program, for the bound on a whole period.

Demand charges, ratchets, net metering and a monthly minimum are stated exactly. Energy tiers get a
convex cost below their own, and a yearly minimum is left out. So no bill is ever overstated.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.expert.general.matrix import Builder, Indices, Term
from gridmimic.expert.general.peak import add_fee
from gridmimic.expert.general.protection import FlowColumns
from gridmimic.expert.problem import Problem
from gridmimic.tariffs.calendar import Integers
from gridmimic.tariffs.charges import TIER_SLACK_KW, DemandCharge
from gridmimic.tariffs.contract import Contract, EnergyPeriod
from gridmimic.tariffs.tables import MINUTE, PERIOD, WINDOWS


class Month(NamedTuple):
    """The steps from `first` to `stop`, and what any plan must pay or can reach in them.

    `demand_kw` has a row of each charge's least billed power, and one of its highest.
    """

    first: int
    stop: int
    number: int
    n_days: int
    fixed: float
    demand_kw: Floats
    bought_kwh: tuple[float, float]
    opens_year: bool
    closes_year: bool


class BillingPart:
    """`times` has a `TariffTime` for each step. `constant` is the cost that no column has."""

    def __init__(
        self, contract: Contract, problem: Problem, months: Sequence[Month], times: Integers
    ) -> None:
        self._contract, self._steps, self._months, self._times = (
            contract,
            problem.steps,
            months,
            times,
        )
        site = problem.packed[0]
        self._hours, self._limit_kw = float(site["step_hours"]), float(site["import_max_kw"])
        self._export_kw = float(site["export_max_kw"])
        self._peaks: dict[tuple[int, int], Indices] = {}  # by charge and month
        self._banked: dict[int, Indices] = {}  # by period
        self.constant = 0.0

    def __call__(self, builder: Builder, flows: FlowColumns) -> None:
        self._builder, self._flows = builder, flows
        for month in self._months:
            steps, before = slice(month.first, month.stop), self.constant
            terms: list[Term] = [
                (self._hours * self._steps["buy_price"][steps], flows.bought[steps]),
                (-self._hours * self._steps["sell_price"][steps], flows.sold[steps]),
            ]
            for index in range(len(self._contract.demand)):
                terms += self._add_demand(month, index)
            if self._contract.periods:
                terms += self._add_energy(month)
            minimum = self._contract.minimum
            if least := minimum.per_month + minimum.per_day * month.n_days:
                top_up = builder.columns(1, high=np.inf, cost=1.0)
                self._add_sum([*terms, (1.0, top_up)], least - month.fixed - self.constant + before)

    def _add_sum(self, terms: Sequence[Term], low: float, high: float = np.inf) -> None:
        row = self._builder.rows((0.0, terms[0][1][:1]), low=low, high=high)
        for factor, columns in terms:
            self._builder.add(row.repeat(len(columns)), (factor, columns))

    def _add_demand(self, month: Month, index: int) -> list[Term]:
        builder, charge = self._builder, self._contract.demand[index]
        is_billed = month.number % 12 + 1 in charge.billed_months
        if not (is_billed or charge.ratchet):
            return []
        peak = self._peaks[index, month.number] = self._add_peak(month, index)
        if not is_billed:
            return []
        # The fee counts from the least power that any plan is billed for.
        least_fee, bands = _bands_from(charge, month.demand_kw[0, index])
        self.constant += least_fee
        if not len(bands):
            return []
        excess = builder.columns(1, high=self._limit_kw)
        builder.rows((1.0, peak), (-1.0, excess), high=bands[0, 0])
        if ratchet := charge.ratchet:
            for number in range(month.number - ratchet.n_months, month.number):
                counts = not ratchet.months or number % 12 + 1 in ratchet.months
                if counts and (earlier := self._peaks.get((index, number))) is not None:
                    share = ratchet.shares[month.number % 12]
                    builder.rows((share, earlier), (-1.0, excess), high=bands[0, 0])
        return add_fee(builder, bands, excess, self._limit_kw)

    def _add_peak(self, month: Month, index: int) -> Indices:
        """The mean of the n highest is the least, over levels, of a level plus the excesses / n."""
        builder, charge = self._builder, self._contract.demand[index]
        peak = builder.columns(1, high=self._limit_kw)
        steps = np.arange(month.first, month.stop)
        minutes, step_minutes = self._times[steps, MINUTE], round(60 * self._hours)
        length = max(charge.interval_minutes or 0, step_minutes)
        opens = (minutes % length < step_minutes) | (np.diff(minutes // length, prepend=-1) != 0)
        is_metered = (self._times[steps, WINDOWS] >> index) % 2 == 1
        if not is_metered.any():
            return peak
        _, firsts, interval = np.unique(
            opens.cumsum()[is_metered], return_index=True, return_inverse=True
        )
        dates, day = np.unique(minutes[is_metered][firsts] // 1440, return_inverse=True)
        n_days = min(charge.n_days, len(dates))
        level = peak if n_days == 1 else builder.columns(1, high=self._limit_kw)
        rows = builder.rows((-1.0, level.repeat(len(firsts))), high=0.0)
        builder.add(rows[interval], (step_minutes / length, self._flows.bought[steps[is_metered]]))
        if n_days > 1:
            excess = builder.columns(len(dates), high=self._limit_kw)
            builder.add(rows, (-1.0, excess[day]))
            self._add_sum([(1.0, peak), (-1.0, level), (-1.0 / n_days, excess)], 0.0)
        return peak

    def _add_energy(self, month: Month) -> list[Term]:
        """What netting and tiers add to the steps' own prices."""
        builder, periods = self._builder, self._contract.periods
        steps = np.arange(month.first, month.stop)
        of_step, terms, billed = self._times[steps, PERIOD], list[Term](), list[Term]()
        for index, period in enumerate(periods):
            own = steps[of_step == index]
            kwh: list[Term] = [(self._hours, self._flows.bought[own])]
            if self._contract.is_netted:
                banks = self._add_banks(month, index, period.buy)
                kwh = [*banks, *kwh, (-self._hours, self._flows.sold[own])]
                self._add_sum(kwh, 0.0)
                terms += [(sign * period.buy, column) for sign, column in banks]
            billed += kwh
        corners = _lowest_surcharge([periods[index] for index in set(of_step.tolist())], month)
        least = min(cost for _, cost in corners)
        self.constant += least
        above = builder.columns(1, high=np.inf, cost=1.0)
        for (kwh_0, cost_0), (kwh_1, cost_1) in pairwise(corners):
            slope = (cost_1 - cost_0) / (kwh_1 - kwh_0)
            line = [(-slope * factor, columns) for factor, columns in billed]
            self._add_sum([(1.0, above), *line], cost_0 - slope * kwh_0 - least)
        return [*terms, (1.0, above)]

    def _add_banks(self, month: Month, index: int, price: float) -> list[tuple[float, Indices]]:
        """A period's surplus after the month and before it. It is lost only when a year ends.

        Before this program's first month it may be anything, since another program sold it.
        """
        most_kwh = 366 * 24 * self._export_kw
        before = self._banked.get(index)
        if month.opens_year or before is None:
            before = self._builder.columns(1, high=0.0 if month.opens_year else most_kwh)
        after = self._builder.columns(1, high=most_kwh, cost=price * month.closes_year)
        self._banked[index] = after
        return [(1.0, after), (-1.0, before)]


def _bands_from(charge: DemandCharge, kw: float) -> tuple[float, Floats]:
    """The fee at this power, and the bands above it."""
    fee, bands, low_kw = 0.0, [], 0.0
    if charge.tiers:
        tops = [(top + TIER_SLACK_KW, amount) for top, amount in charge.steps]  # a bill forgives it
        tops = [(top, amount) for top, amount in tops if top >= kw]
        bands = [(a[0], b[0], b[1] - a[1], 0.0) for a, b in pairwise(tops)]
        return tops[0][1], np.array(bands)
    for top_kw, price in charge.steps:
        fee += price * max(min(kw, top_kw) - low_kw, 0.0)
        if top_kw > kw:
            bands.append((max(low_kw, kw), top_kw, 0.0, price))
        low_kw = top_kw
    return fee, np.array(bands)


def _lowest_surcharge(periods: Sequence[EnergyPeriod], month: Month) -> list[tuple[float, float]]:
    """The corners of a convex curve over the month's kWh, below what tiers add in any period."""
    (low_kwh, high_kwh), points = month.bought_kwh, []
    least_kw, most_kw = month.demand_kw.max(axis=1, initial=0.0)
    for period in periods:
        rises, price = [], period.buy
        for tier in period.tiers:
            rise, price = tier.buy - price, tier.buy
            scale = month.n_days if "day" in tier.per else 1
            scale *= (most_kw if rise > 0 else least_kw) if "kw" in tier.per else 1
            rises.append((tier.above_kwh * scale, rise))
        edges = {low_kwh, high_kwh, *(kwh for kwh, _ in rises if low_kwh < kwh < high_kwh)}
        points += [(x, sum(rise * max(x - kwh, 0.0) for kwh, rise in rises)) for x in edges]
    corners: list[tuple[float, float]] = []
    for x, y in sorted(points):
        if corners and x == corners[-1][0]:
            continue
        while len(corners) > 1:
            (x0, y0), (x1, y1) = corners[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            corners.pop()
        corners.append((x, y))
    return corners
