import pytest

from gridmimic.evaluation.seeds import over_seeds


def test_an_interval_joins_the_errors_over_days_and_over_seeds():
    results = [
        {
            "gap": gap,
            "gap_low": gap - 1,
            "gap_high": gap + 2,
            "violations": 2,
            "power_excess_kw": gap,
        }
        for gap in (1.0, 2.0, 3.0, 4.0, 5.0)
    ]
    # By hand: t(4) = 2.776 times a standard error of 0.7071 is 1.963.
    assert over_seeds(results) == pytest.approx(
        {
            "seeds": 5,
            "gap": 3,
            "gap_low": 3 - 2.203,
            "gap_high": 3 + 2.803,
            "gap_min": 1,
            "gap_max": 5,
            "violations": 10,
            "power_excess_kw": 5,
        },
        abs=1e-3,
    )


def test_one_seed_keeps_its_interval():
    result = {"gap": 1.0, "gap_low": 0.5, "gap_high": 2.0}
    assert over_seeds([result]) == result | {"seeds": 1}


def test_a_ratio_that_one_seed_lacks_is_left_out():
    assert over_seeds([{"cost": 1.0, "gap": 0.1}, {"cost": 3.0}]) == {"seeds": 2, "cost": 2}
