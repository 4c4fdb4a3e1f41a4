"""The stochastic expert labels states of made-up sites: those that the policy reaches, and others.

A month's cap is decided in a few steps, so most labels go to high loads and low peaks so far. One
solve gives the values of every charge, and so labels several.
"""

from collections.abc import Sequence

import numpy as np

from gridmimic.common.arrays import Floats, as_floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.features.universal import AT
from gridmimic.control.network.network import Packed
from gridmimic.control.stochastic_expert import last_charge_prices
from gridmimic.expert.stochastic.first_stage import N_ADVISED, FirstStage, advise, best_band
from gridmimic.expert.stochastic.problem import Planner, first_stage, new_planner
from gridmimic.expert.stochastic.uncertainty import fit_uncertainty
from gridmimic.learning.examples import features_of
from gridmimic.learning.finetuning.replay import Replay
from gridmimic.learning.labels.advice import advice_examples
from gridmimic.learning.labels.targets import Examples
from gridmimic.learning.pretraining.fleet_bill import TEACHING, pack_site
from gridmimic.learning.pretraining.made_up import draw_site
from gridmimic.learning.pretraining.series import SiteSeries
from gridmimic.learning.recorded import RecordedSteps
from gridmimic.plant.episode import LOAD, RENEWABLE, rows_of
from gridmimic.plant.records import Ahead
from gridmimic.plant.state import GENERATORS, SOC
from gridmimic.tariffs import demand, peaks
from gridmimic.tariffs.meter import move_to
from gridmimic.tariffs.tables import MINUTE

_N_SOLVES, _N_CHARGES = 96, 4  # for each site, and for each solve
_OTHER_PEAK_SHARE = 0.6


def label_site(sites: Sequence[SiteSeries], network: Packed, seed: int, index: int) -> Examples:
    random = np.random.default_rng([seed, TEACHING, index])
    site = draw_site(random, sites)
    done, calendar = pack_site(site).run(network, random.random()), site.episode.calendar
    planner = new_planner(done.microgrid, fit_uncertainty(done.microgrid, *site.history()))
    steps, rows = _draw_states(random, done)
    advice, nothing_kw = np.empty((*rows.shape[:2], 2, N_ADVISED)), np.zeros(site.layout.horizon)
    for t, own_rows, own_advice in zip(steps, rows, advice, strict=True):
        ahead = Ahead(*(as_floats(each[t]) for each in site.ahead))
        hours = 24 * calendar.day[t] + calendar.hour[t]
        last_price = last_charge_prices(ahead.buy_price[None])[0]
        _advise_each(planner, ahead, nothing_kw, hours, own_rows, last_price, own_advice)
    steps, rows = np.repeat(steps, _N_CHARGES), rows.reshape(-1, rows.shape[2])
    seen = RecordedSteps(rows_of(done.episode, steps), done.run.summaries[steps], rows, steps == 0)
    features = features_of(done.run.policy.features, done.microgrid, seen, site.layout.n_features)
    return advice_examples(
        site.microgrid, site.layout, features, rows[:, SOC], np.concatenate(advice)
    )


def _draw_states(random: np.random.Generator, done: Replay) -> tuple[np.ndarray, Floats]:
    """Some steps, and for each some rows that differ in their charge. The first is the replay's."""
    contract, truth = done.microgrid.contract, done.episode.truth
    odds = np.ones(len(truth))
    if len(contract.demand):
        ranks = np.argsort(np.argsort(truth[:, LOAD] - truth[:, RENEWABLE])) / len(truth)
        odds += 8 * ranks**4 * (done.run.features[:, AT.demand_window] > 0)
    steps = random.choice(len(truth), _N_SOLVES, replace=False, p=odds / odds.sum())
    rows, scale_kw = done.states[steps], done.run.policy.decoder.power_scale_kw
    for t, meter in zip(steps, rows[:, GENERATORS:], strict=True) if len(contract.demand) else ():
        move_to(contract, meter, done.episode.calendar.times[t, MINUTE])
        if random.random() < _OTHER_PEAK_SHARE:
            least_kw = scale_kw * np.expm1(done.run.features[t, AT.cap])
            for charge in contract.demand:
                registers = meter[charge["peaks"] : charge["earlier"]]
                kw = min(demand.free_kw(charge, meter), least_kw + scale_kw * random.normal(0, 0.4))
                registers[:] = 0.0
                peaks.record_import(registers, kw)
    rows = np.repeat(rows[:, None], _N_CHARGES, axis=1)
    shares = np.minimum(random.uniform(0, 1.15, (len(steps), _N_CHARGES - 1)), 1.0)
    rows[:, 1:, SOC] = shares * done.microgrid.site[0]["max_kwh"]
    return steps, rows


@compiled(nogil=True)
def _advise_each(
    planner: Planner,
    ahead: Ahead,
    supplied_kw: Floats,
    clock_hours: float,
    rows: Floats,
    last_price: float,
    advice: Floats,
) -> None:
    meter, soc_kwh = rows[0][GENERATORS:], rows[0, SOC]
    solved = first_stage(planner, ahead, supplied_kw, clock_hours, meter, soc_kwh, last_price)
    for i in range(len(rows)):
        first = FirstStage(*solved[:-1], rows[i, SOC])
        advise(first, best_band(first), planner.uncertainty.price_scale, advice[i])
