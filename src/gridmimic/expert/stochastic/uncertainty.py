"""What the stochastic expert learns from a site's past: how forecasts err, and how peaks recur."""

import hashlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.forecasting.chains import Chain, fit_chain
from gridmimic.forecasting.spread import CLASS_HOURS, N_CLASSES, classes_of, unbroken_origins
from gridmimic.plant.episode import BUY, LOAD, RENEWABLE, Episode
from gridmimic.plant.records import Ahead, PackedMicrogrid, Site
from gridmimic.tariffs.calendar import is_weekend
from gridmimic.tariffs.tables import WINDOWS

# The quantiles between states. The top ones are narrow, since peaks and spikes lie there.
_NET_EDGES = np.array([0, 0.1, 0.4, 0.72, 0.91, 0.985, 1])
_PRICE_EDGES = np.array([0, 0.3, 0.85, 0.985, 1])
_FINE_HOURS, _COARSE_HOURS, _LAST_GROUP_HOURS = 2.0, 1.0, 5.0
_MOST_ORIGINS = 4000
LATER_DAYS = np.array([0, 1, 2, 4, 8, 16, 31])
# A peak that is given away in vain costs its whole price, so only the surer later peaks count.
_LATER_QUANTILES = np.array([0.05, 0.15, 0.3, 0.5])


class Uncertainty(NamedTuple):
    """A stage runs from one of `edges` to the next, in steps. Errors of net load are relative.

    Their classes are by a stage's own time, and those of prices by the present hour.
    `later_kw` is by demand charge, weekend, `LATER_DAYS` and quantile: how far the least cap of so
    many later days lay above that of a day's forecast.
    """

    edges: NDArray[np.int64]
    net: Chain
    usual_kw: float
    price: Chain
    sell_share: float  # of an error in the buy price
    price_scale: float
    later_kw: Floats

    def digest(self) -> str:
        parts = (self.edges, *self.net, self.usual_kw, *self.price, *self[4:])
        return hashlib.sha256(b"".join(np.asarray(part).tobytes() for part in parts)).hexdigest()


def fit_uncertainty(microgrid: PackedMicrogrid, past: Episode, ahead: Ahead) -> Uncertainty:
    """`ahead` has a row for each step of the `past`."""
    site, truth, horizon = microgrid.site[0], past.truth, ahead.load_kw.shape[1]
    step_hours, clock_hours = float(site["step_hours"]), 24 * past.calendar.day + past.calendar.hour
    edges = stage_edges(horizon, step_hours)
    origins = unbroken_origins(clock_hours, horizon - 1, step_hours)
    origins = np.random.default_rng(0).permutation(origins)[:_MOST_ORIGINS]

    def by_stage(values: Floats) -> Floats:
        return np.add.reduceat(values[:, :horizon], edges[:-1], axis=1) / np.diff(edges)

    true = [by_stage(truth[:, each][origins[:, None] + np.arange(horizon)]) for each in range(4)]
    told = [by_stage(each[origins]) for each in ahead]
    load, renewable, buy, sell = (one - other for one, other in zip(true, told, strict=True))
    usual_kw = float(truth[:, [LOAD, RENEWABLE]].sum(axis=1).mean()) or 1.0
    price_scale = float(np.abs(truth[:, BUY]).mean()) or 1.0
    leads = np.minimum(edges[:-1], _LAST_GROUP_HOURS / step_hours)
    groups = np.unique(np.log2(leads + 1).astype(np.int64), return_inverse=True)[1]
    classes = classes_of(clock_hours[origins, None] + step_hours * edges[:-1])
    relative = (load - renewable) / (usual_kw + told[LOAD] + told[RENEWABLE])
    buy[np.abs(buy) < 1e-5 * price_scale] = 0.0  # a published price, but for rounding
    hours = np.broadcast_to(past.calendar.hour[origins, None].astype(np.int64), buy.shape)
    price_edges = _PRICE_EDGES if buy.any() else _PRICE_EDGES[[0, -1]]
    price = fit_chain(
        buy, hours // CLASS_HOURS, 24 // CLASS_HOURS, np.arange(len(groups)), price_edges
    )
    for hour_class, nodes in enumerate(price.nodes):
        nodes[~buy[hours[:, 0] // CLASS_HOURS == hour_class].any(axis=0)] = 0.0
    return Uncertainty(
        edges,
        fit_chain(relative, classes, N_CLASSES, groups, _NET_EDGES),
        usual_kw,
        price,
        float(np.sum(buy * sell) / max(np.sum(buy * buy), 1e-300)),
        price_scale,
        _later_kw(microgrid, past, ahead),
    )


def stage_edges(horizon: int, step_hours: float) -> NDArray[np.int64]:
    """The first stages are steps, and the later ones hours."""
    n_fine = min(max(round(_FINE_HOURS / step_hours), 1), horizon)
    coarse = np.arange(n_fine, horizon, max(round(_COARSE_HOURS / step_hours), 1))
    return np.concatenate([np.arange(n_fine), coarse, [horizon]])


@compiled(**NO_REFCOUNT)
def least_cap_kw(site: Site, net_kw: Floats, is_metered: NDArray[np.bool_]) -> float:
    """The lowest cap that a full battery holds in the metered steps, by bisection."""
    high_kw, total_kw, n_metered = 0.0, 0.0, 0
    for t in range(len(net_kw)):
        if is_metered[t]:
            high_kw, total_kw, n_metered = (
                max(high_kw, net_kw[t]),
                total_kw + net_kw[t],
                n_metered + 1,
            )
    low_kw = max(
        high_kw - site.discharge_max_kw,
        total_kw / n_metered if n_metered == len(net_kw) else 0.0,
        0.0,
    )
    battery_kwh = (site.max_kwh - site.min_kwh) * site.discharge_efficiency
    for _ in range(12):
        kw, used_kwh, most_kwh = (low_kw + high_kw) / 2, 0.0, 0.0
        for t in range(len(net_kw)):
            drawn_kw = (
                max(net_kw[t] - kw, -site.charge_max_kw) if is_metered[t] else -site.charge_max_kw
            )
            used_kwh = max(used_kwh + site.step_hours * drawn_kw, 0.0)
            most_kwh = max(most_kwh, used_kwh)
        low_kw, high_kw = (kw, high_kw) if most_kwh > battery_kwh else (low_kw, kw)
    return high_kw


def _later_kw(microgrid: PackedMicrogrid, past: Episode, ahead: Ahead) -> Floats:
    """Minus infinity where the past has no such days, or none are left."""
    site, calendar, n_charges = microgrid.site[0], past.calendar, len(microgrid.contract.demand)
    later_kw = np.full((n_charges, 2, len(LATER_DAYS), len(_LATER_QUANTILES)), -np.inf)
    firsts = np.flatnonzero(np.diff(calendar.day, prepend=-1))
    net_kw, horizon = past.truth[:, LOAD] - past.truth[:, RENEWABLE], ahead.load_kw.shape[1]
    day_kinds = np.array([int(is_weekend(day)) for day in calendar.day[firsts]])
    for j in range(n_charges):
        is_metered = (calendar.times[:, WINDOWS] >> j) & 1 == 1
        needed_kw, told_kw = np.zeros((2, len(firsts)))
        for day, (first, stop) in enumerate(zip(firsts, [*firsts[1:], len(net_kw)], strict=True)):
            needed_kw[day] = least_cap_kw(site, net_kw[first:stop], is_metered[first:stop])
            steps = is_metered[first : first + horizon]
            forecast_kw = (ahead.load_kw[first] - ahead.renewable_kw[first])[: len(steps)]
            told_kw[day] = least_cap_kw(site, forecast_kw.astype(np.float64), steps)
        for column, n_days in enumerate(LATER_DAYS[1:], 1):
            n_seen = min(n_days, max(len(firsts) // 2, 1))
            if len(firsts) > n_seen:
                highest_kw = np.lib.stride_tricks.sliding_window_view(needed_kw[1:], n_seen).max(1)
                above_kw, kinds = highest_kw - told_kw[:-n_seen], day_kinds[:-n_seen]
                for kind in np.unique(kinds):
                    later_kw[j, kind, column] = np.quantile(
                        above_kw[kinds == kind], _LATER_QUANTILES
                    )
    return later_kw
