import json
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from gridmimic.evaluation.comparison import compare
from gridmimic.evaluation.evaluation import Evaluation
from gridmimic.evaluation.table import format_table


def costing(costs, per_day=1, n_days=1):
    rows = [
        {
            "scenario": str(index),
            "day": date(2025, 1, 1) + timedelta(index // per_day),
            "n_days": n_days,
            "settled_cost": float(cost),
        }
        for index, cost in enumerate(costs)
    ]
    return Evaluation(pl.DataFrame(rows))


def test_ratios_come_from_means_over_the_scenarios_in_common():
    costs = {"policy": [110, 310], "expert": [100, 300], "idle": [200, 400], "bound": [50]}
    results = compare({name: costing(values) for name, values in costs.items()})
    assert results["policy"]["cost_gap"] == pytest.approx(0.05)
    assert results["policy"]["saving_kept"] == pytest.approx(0.9)
    assert results["policy"]["bound_share"] == pytest.approx(0.6)
    assert results["bound"]["cost_gap"] == pytest.approx(-0.5)
    table = format_table(results)
    assert "+5.00% [+3.33, +10.00]" in table
    assert "fewer scenarios" in table


def test_intervals_are_paired_and_match_the_normal_approximation():
    costs = np.random.default_rng(0).normal(1000, 100, 400)
    policy = compare({"policy": costing(1.01 * costs), "expert": costing(costs)})["policy"]
    assert [policy["cost_gap_low"], policy["cost_gap_high"]] == pytest.approx([0.01, 0.01])
    width = policy["settled_cost_high"] - policy["settled_cost_low"]
    assert width == pytest.approx(2 * 1.96 * 1.01 * costs.std() / 20, rel=0.07)


def test_more_charges_on_the_same_days_do_not_narrow_an_interval():
    costs = np.random.default_rng(0).normal(1000, 100, 30)
    results = compare({"one": costing(costs), "four": costing(np.repeat(costs, 4), per_day=4)})
    assert results["four"]["settled_cost_low"] == pytest.approx(results["one"]["settled_cost_low"])


def test_costs_are_per_day_and_a_gap_is_positive_when_worse_for_a_site_that_earns():
    results = compare({"policy": costing([-90], n_days=10), "expert": costing([-100], n_days=10)})
    expected = {"scenarios": 1, "settled_cost": -9, "cost_gap": 0.1, "cost_difference": 1}
    assert results["policy"] == pytest.approx(expected)


def test_undefined_ratios_are_left_out():
    results = compare({name: costing([0, 0]) for name in ("policy", "expert", "idle")})
    assert not {"cost_gap", "saving_kept"} & set(results["policy"])
    assert "NaN" not in json.dumps(results)


def test_beside_a_cost_near_zero_the_table_gives_currency_and_no_percentage():
    spiky = np.tile([1000.0, -998.0], 20)
    results = compare({"policy": costing(spiky - 2), "expert": costing(spiky)})
    assert results["policy"]["cost_gap"] == pytest.approx(-2)
    assert results["policy"]["cost_difference"] == pytest.approx(-2)
    header, _, policy, _ = format_table(results).splitlines()
    assert "above expert/day" in header
    assert "-2.000" in policy
    assert "%" not in policy
