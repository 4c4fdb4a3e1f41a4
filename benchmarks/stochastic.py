"""The stochastic expert's time for a decision, against HiGHS on a program with 20 scenarios.

    python benchmarks/stochastic.py SITE_FOLDER... [--steps 200] [--csv FILE]

Both get the same consecutive test steps, stages and error model. HiGHS solves a two-stage linear
program on one thread, keeps its model, and starts from its last basis. Its scenarios keep their
states from step to step, so that this basis is a good one. Only its `run` is timed. Ours is
timed from Python, and again inside the compiled rollout.
"""

import argparse
import time
from pathlib import Path

import highspy
import numpy as np
import polars as pl
from scipy import sparse

from gridmimic.control.loop import Simulation
from gridmimic.control.stochastic_expert import StochasticExpert
from gridmimic.expert.stochastic.problem import first_stage
from gridmimic.forecasting.chains import Chain
from gridmimic.plant.metering import Metering
from gridmimic.tariffs.calendar import day_number, hour_of_day
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.config.site_folders import find_sites, overrides_of
from gridmimic.workflow.runs.case import load_case

N_SCENARIOS = 20


class ScenarioProgram:
    """For each scenario: bought, sold, charged, discharged and stored, by stage; then its peak.

    The first stage's battery power is the same in all.
    """

    def __init__(self, microgrid, hours: np.ndarray) -> None:
        battery, n, self.microgrid, self.hours = microgrid.battery, len(hours), microgrid, hours
        one, long, self.n_peak_rows = sparse.eye(n), sparse.diags(hours), n * bool(microgrid.peak)
        inward, outward = -battery.charge_efficiency * long, long / battery.discharge_efficiency
        own = sparse.bmat([
            [one, -one, -one, one, None, None],
            [None, None, inward, outward, one - sparse.eye(n, k=-1), None],
            [one, None, None, None, None, -np.ones((n, 1))],
        ]).tocsr()[: 2 * n + self.n_peak_rows]  # fmt: skip
        first = sparse.csr_matrix(([1, -1], ([0, 0], [2 * n, 3 * n])), (1, own.shape[1]))
        pairs = sparse.eye(N_SCENARIOS - 1, N_SCENARIOS) - sparse.eye(
            N_SCENARIOS - 1, N_SCENARIOS, 1
        )
        rows = sparse.vstack([sparse.kron(sparse.eye(N_SCENARIOS), own), sparse.kron(pairs, first)])
        rows, self.shape = rows.tocsr(), own.shape
        most = [np.inf, microgrid.grid.export_limit_kw, battery.charge_limit_kw]
        most += [battery.discharge_limit_kw, battery.max_kwh]
        low = np.tile(np.r_[np.zeros(4 * n), np.full(n, battery.min_kwh), 0], N_SCENARIOS)
        self.highs, zeros = highspy.Highs(), np.zeros(rows.shape[0])
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("threads", 1)
        self.highs.addVars(len(low), low, np.tile(np.r_[np.repeat(most, n), np.inf], N_SCENARIOS))
        self.highs.addRows(
            len(zeros), zeros, zeros, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )

    def seconds(self, net_kw, buy, sell, soc_kwh: float, reached_kw: float) -> float:
        """Net loads and prices have a row for each scenario."""
        n, highs, (n_rows, n_columns) = len(self.hours), self.highs, self.shape
        wear, peak = self.hours * self.microgrid.battery.wear_cost, self.microgrid.peak
        last = np.r_[np.zeros(n - 1), -0.95 * max(buy.mean(axis=0).min(), 0)]
        others = np.r_[wear, wear, last, peak.price_per_kw if peak else 0]
        trades = self.hours * buy, -self.hours * np.minimum(sell, buy)
        costs = np.hstack([*trades, np.tile(others, (N_SCENARIOS, 1))]).ravel()
        highs.changeColsCost(len(costs), np.arange(len(costs)), costs)
        for scenario, own_kw in enumerate(net_kw):
            first = scenario * n_rows
            for stage in range(n):  # a surplus may be spilled
                highs.changeRowBounds(first + stage, own_kw[stage], max(own_kw[stage], 0))
            highs.changeRowBounds(first + n, soc_kwh, soc_kwh)
            for stage in range(self.n_peak_rows):
                highs.changeRowBounds(first + 2 * n + stage, -np.inf, 0)
            highs.changeColBounds((scenario + 1) * n_columns - 1, reached_kw, np.inf)
        started = time.perf_counter()
        highs.run()
        seconds = time.perf_counter() - started
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS ended with {highs.getModelStatus()}")
        return seconds


def draw_states(chain: Chain, random: np.random.Generator) -> np.ndarray:
    """By scenario and stage."""
    states = [random.choice(len(chain.chances), N_SCENARIOS, p=chain.chances)]
    for moves in chain.moves[:-1]:
        states.append([random.choice(len(moves), p=moves[state]) for state in states[-1]])
    return np.transpose(states)


def measure(site: Path, n_steps: int) -> dict:
    case = load_case(read_settings(compose([*overrides_of(site), "microgrid.inverter=band"])))
    expert, known = StochasticExpert(case.microgrid, case.uncertainty), case.uncertainty
    run, compiled_run = (
        Simulation(case.microgrid, case.period("test"), case.settings.forecast) for _ in range(2)
    )
    program = ScenarioProgram(case.microgrid, expert.planner.sites["step_hours"])
    random, every_stage = np.random.default_rng(0), np.arange(len(known.net.moves))
    net_states, price_states = draw_states(known.net, random), draw_states(known.price, random)
    nothing_kw, metering = np.zeros(case.settings.forecast.horizon), Metering(case.microgrid)
    seen_all = [run.act(expert)[0] for _ in range(n_steps + 1)]
    compiled_run.roll_out(expert, n_steps + 1)
    peers = []
    for seen in seen_all:
        hours, meter = 24 * day_number(seen.time) + hour_of_day(seen.time), metering.read(seen)
        stages = first_stage(expert.planner, seen.ahead, nothing_kw, hours, meter, 0.0, 0.0).stages
        prices = (each[every_stage, price_states] for each in (stages.buy_price, stages.sell_price))
        reached_kw = 0.0 if seen.peaks_kw is None else seen.peaks_kw.max(initial=0)
        net_kw = stages.net_kw[every_stage, net_states]
        peers.append(program.seconds(net_kw, *prices, seen.soc_kwh, reached_kw))
    return {
        "site": site.name,
        "has_peak": bool(case.microgrid.peak),
        "ours_us": 1e6 * run.recording.steps[1 : n_steps + 1, -1].mean(),
        "in_loop_us": 1e6 * compiled_run.recording.steps[1 : n_steps + 1, -1].mean(),
        "highs_us": 1e6 * np.mean(peers[1:]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sites", type=Path, nargs="+", help="sites' folders, or a folder of them")
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--csv", type=Path)
    arguments = parser.parse_args()
    sites = [file.parent for folder in arguments.sites for file in find_sites(folder).values()]
    table = pl.DataFrame([measure(site, arguments.steps) for site in sites])
    if arguments.csv:
        table.write_csv(arguments.csv, float_precision=1)
    with pl.Config(tbl_rows=-1, float_precision=1):
        print(table.with_columns(ratio=pl.col("highs_us") / pl.col("ours_us")))


if __name__ == "__main__":
    main()
