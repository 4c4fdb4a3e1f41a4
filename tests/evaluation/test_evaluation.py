from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
import pytest
from matplotlib.image import imread
from polars.testing import assert_frame_equal

from gridmimic.common.errors import InputError
from gridmimic.control.controllers import ExpertController, IdleController
from gridmimic.control.rules.price_rules import RuleController
from gridmimic.evaluation.bound import evaluate_bound
from gridmimic.evaluation.comparison import compare
from gridmimic.evaluation.evaluation import Evaluation, EvaluationProblem, write_trajectories
from gridmimic.evaluation.figures import plot_costs, plot_dispatch
from gridmimic.evaluation.style import save_figure
from gridmimic.evaluation.table import format_stress_table
from gridmimic.evaluation.tuning import tune_rules
from gridmimic.expert.expert import Expert
from gridmimic.paper.stress import stress_test
from gridmimic.plant.parameters import Grid
from made_up import EXACT, NOISY, flat_scenario, synthetic_days
from support import BAND, default_microgrid

MICROGRID = default_microgrid()
IDLE = partial(IdleController, MICROGRID, BAND)


@pytest.fixture(scope="module")
def rules():
    scenarios, mean_buy_price = synthetic_days(limit=2)
    tuned = tune_rules(MICROGRID, BAND, scenarios, NOISY, mean_buy_price)
    return partial(RuleController, MICROGRID, BAND, tuned)


@pytest.fixture(scope="module")
def evaluations(rules):
    scenarios, mean_buy_price = synthetic_days()
    controllers = {
        "idle": IDLE,
        "expert": lambda: ExpertController(Expert(MICROGRID, BAND, 12)),
        "rules": rules,
    }
    return {
        name: EvaluationProblem(MICROGRID, BAND, scenarios, NOISY, mean_buy_price).run(make)
        for name, make in controllers.items()
    } | {"bound": evaluate_bound(MICROGRID, scenarios[:2], mean_buy_price)}


def test_balance_and_cost_recomputed_from_the_saved_file_match_the_report(evaluations, tmp_path):
    write_trajectories(evaluations, tmp_path / "trajectories.parquet")
    saved = pl.read_parquet(tmp_path / "trajectories.parquet")
    assert " ".join(saved.columns) == (
        "controller scenario step soc_kwh generator_kw grid_kw curtailment battery_kw "
        "load_kw renewable_kw buy_price sell_price cost"
    )
    settled = {"idle": [], "expert": [], "rules": []}
    for (name, _), table in saved.group_by("controller", "scenario"):
        day = {column: np.array(values.to_list()) for column, values in table.to_dict().items()}
        powers, grid, shed = (
            day["generator_kw"],
            day["grid_kw"],
            day["curtailment"] * day["load_kw"],
        )
        battery = powers.sum(axis=1) + grid + day["renewable_kw"] - day["load_kw"] + shed
        soc = day["soc_kwh"][0] + np.cumsum(np.minimum(0.9 * battery, battery / 0.9) - 0.5) / 12
        on = powers > 0
        cost = (
            powers / 12 @ [0.024, 0.048, 0.036]
            + (powers / 12) ** 2 @ [0.000864, 0.000648, 0.000173]
            + on @ [7, 12.5, 9] / 12
            + np.diff(on, axis=0, prepend=False) @ [5, 4, 5.5]
            + (0.005 * np.abs(battery) + 1.5 * shed) / 12
            + grid * np.where(grid > 0, day["buy_price"], day["sell_price"]) / 12
        )
        np.testing.assert_allclose(day["battery_kw"], battery, atol=1e-8)
        np.testing.assert_allclose(day["soc_kwh"][1:], soc[:-1])
        np.testing.assert_allclose(day["cost"], cost, atol=1e-9)
        settled[name].append(cost.sum() - synthetic_days()[1] * (soc[-1] - day["soc_kwh"][0]))
    for name, costs in settled.items():
        assert compare(evaluations)[name]["settled_cost"] == pytest.approx(np.mean(costs))


def test_no_controller_beats_the_bound_on_any_day_and_tuned_rules_come_close(evaluations):
    bounds = evaluations["bound"].scenarios["settled_cost"]
    assert len(bounds) == 2
    for name in ("idle", "expert", "rules"):
        assert (evaluations[name].scenarios["settled_cost"][:2] > bounds).all()
    assert 0.85 < compare(evaluations)["rules"]["bound_share"] < 1


def test_results_do_not_depend_on_the_number_of_workers(evaluations):
    scenarios, mean_buy_price = synthetic_days()
    parallel = EvaluationProblem(MICROGRID, BAND, scenarios, NOISY, mean_buy_price, 2).run(IDLE)
    assert_frame_equal(parallel.scenarios, evaluations["idle"].scenarios, check_exact=True)
    steps = (each.trajectories.drop("seconds") for each in (parallel, evaluations["idle"]))
    assert_frame_equal(*steps, check_exact=True)


def test_saved_evaluations_load_unchanged_and_other_formats_are_refused(evaluations, tmp_path):
    for name, evaluation in evaluations.items():
        evaluation.save(tmp_path / name)
    loaded = {name: Evaluation.load(tmp_path / name) for name in evaluations}
    assert compare(loaded) == compare(evaluations)
    (tmp_path / "idle" / "format.json").write_text('{"version": 99}')
    with pytest.raises(InputError, match="format 99"):
        Evaluation.load(tmp_path / "idle")
    with pytest.raises(InputError, match="no readable evaluation"):
        Evaluation.load(tmp_path / "absent")


def test_limits_hold_in_every_stress_case_inside_the_band_and_break_outside(rules):
    scenarios, mean_buy_price = synthetic_days(limit=2)
    problem = EvaluationProblem(MICROGRID, BAND, scenarios, NOISY, mean_buy_price)
    results = stress_test({"rules": rules}, problem)
    rows = [controllers["rules"] for controllers in results.values()]
    assert [row["guaranteed"] for row in rows] == [1, 1, 1, 1, 1, 0, 0, 0]
    assert [row["violations"] > 0 for row in rows] == [not row["guaranteed"] for row in rows]
    assert results["optimistic by twice the band"]["rules"]["power_excess_kw"] == pytest.approx(160)
    assert len(format_stress_table(results).splitlines()) == 2 + len(rows)


def test_figures_are_drawn_with_and_without_generators(evaluations, tmp_path):
    bare = default_microgrid(0)
    problem = EvaluationProblem(bare, BAND, [flat_scenario()], EXACT, 0.1)
    for figure in (
        plot_dispatch(evaluations, MICROGRID, note="a $_$ file"),
        plot_costs(compare(evaluations)),
        plot_dispatch({"idle": problem.run(partial(IdleController, bare, BAND))}, bare),
    ):
        save_figure(figure, tmp_path / "figure.png")
        assert imread(tmp_path / "figure.png").std() > 0.05
    with pytest.raises(InputError, match="not evaluated on scenario 'never'"):
        plot_dispatch(evaluations, MICROGRID, "never")


def test_nothing_is_guaranteed_on_a_grid_too_weak_for_the_load():
    weak = replace(MICROGRID, grid=Grid(1000))
    idle = {"idle": partial(IdleController, weak, BAND)}
    results = stress_test(
        idle, EvaluationProblem(weak, BAND, [flat_scenario(load_kw=4400)], NOISY, 0.1)
    )
    assert results["as in the study"]["idle"]["violations"] > 0
    assert not any(case["idle"]["guaranteed"] for case in results.values())


def test_tuning_prefers_dearer_rules_that_keep_the_limits():
    # Errors beyond the band break the battery's power limit whenever it trades at full power.
    prices = [0.1] * 12 + [0.14] * 12
    day = flat_scenario(buy_price=prices, sell_price=[0.09])
    site, wrong = default_microgrid(0), replace(NOISY, bias=-2, spread=0)

    def outcome(tuned_on):
        tuned = tune_rules(site, BAND, [day], tuned_on, 0.12)
        make = partial(RuleController, site, BAND, tuned)
        return (
            EvaluationProblem(site, BAND, [day], wrong, 0.12).run(make).scenarios.row(0, named=True)
        )

    careless, careful = outcome(NOISY), outcome(wrong)
    assert careful["violations"] < careless["violations"]
    assert careful["settled_cost"] > careless["settled_cost"]
