"""The choice of what to deploy, and intervals, where a peak is one draw a month."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

from c_policies import house
from gridmimic.evaluation.bill import PeriodBill
from gridmimic.evaluation.evaluation import Evaluation
from gridmimic.evaluation.selection import select
from gridmimic.tariffs.charges import PeakCharge

SITE = replace(house((99, 0), peak=PeakCharge(price_per_kw=10)), step_hours=24.0)


def bill_of(monthly_kw, violations=0, n_days=None):
    """A step a day from January on, which costs nothing but its month's peak."""
    times = [datetime(2025, 1, 1) + timedelta(day) for day in range(n_days or 200)]
    times = [time for time in times if time.month <= len(monthly_kw)]
    zeros = ("energy_cost", "fuel_cost", "wear_cost", "curtailment_cost", "unserved_cost")
    steps = pl.DataFrame(
        {"time": times, "grid_kw": [float(monthly_kw[time.month - 1]) for time in times]}
        | dict.fromkeys((*zeros, "spilled_kw", "unserved_kw"), np.zeros(len(times)))
    )
    return PeriodBill(Evaluation(pl.DataFrame({"violations": [violations]}), steps), SITE)


@pytest.mark.parametrize(
    ("challenger", "chosen", "words"),
    [
        ({"monthly_kw": [4, 4, 6]}, "rules", "had the lowest bill on the 90 days"),
        ({"monthly_kw": [1, 6, 6]}, "pretrained", "it won 1 of the 3 months"),
        ({"monthly_kw": [4, 4, 9]}, "pretrained", "had the lowest bill"),
        ({"monthly_kw": [5, 5, 5]}, "pretrained", "had the lowest bill"),
        ({"monthly_kw": [1, 1, 1], "violations": 1}, "pretrained", "it broke limits"),
    ],
)
def test_a_challenger_needs_the_lower_bill_and_half_of_the_months(challenger, chosen, words):
    selection = select(
        {"pretrained": bill_of([5, 5, 5]), "rules": bill_of(**challenger)}, ["rules"]
    )
    assert selection.chosen == chosen
    assert words in selection.sentences()


def test_one_month_cannot_speak_for_what_was_fitted_to_it():
    bills = {"pretrained": bill_of([5]), "other": bill_of([4])}
    assert select(bills, []).chosen == "other"
    assert select(bills, ["other"]).chosen == "pretrained"
    assert "too few" in select(bills, ["other"]).sentences()


def test_an_interval_counts_months_and_one_month_has_none():
    assert bill_of([5]).saving(bill_of([9]), "x") == {"x": pytest.approx(40)}
    # Savings of 10, 20 and 60 have a deviation of 26.458, and Student's factor is 4.3027.
    margin = 4.3027 * 26.458 * 3**0.5
    expected = {"x": 90, "x_low": 90 - margin, "x_high": 90 + margin}
    assert bill_of([5, 5, 5]).saving(bill_of([6, 7, 11]), "x") == pytest.approx(expected, rel=1e-4)
