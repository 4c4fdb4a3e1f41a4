"""What one sees of a run without a click: its headline metrics, and its report as Markdown."""

import pytest

from gridmimic.workflow.runs.headline import headline, in_words, standing
from gridmimic.workflow.tracking.markdown import as_description, literal


def test_a_bill_and_single_days_give_the_same_figures_under_the_same_names():
    common = {"violations": 2, "step_seconds": 4e-6}
    bills = {
        name: {"bill": 10 * daily, "n_days": 10} | common
        for name, daily in (("policy", 210), ("expert", 200), ("rules", 240))
    }
    days = {"settled_cost": 210, "cost_gap": 0.05, "cost_difference": 10}
    days |= {"cost_difference_to_rules": -30} | common
    assert (
        headline(bills)
        == headline({"policy": days})
        == {
            "avg_daily_cost": 210,
            "violations": 2,
            "gap_percent": 5,
            "vs_expert": 10,
            "vs_rules": -30,
            "step_us": 4,
        }
    )
    assert in_words(headline(bills)) == (
        "210.00 a day, 2 violations, 30.00 below the rules, 10.00 above the expert (+5.00%)"
    )


def test_a_percentage_of_a_cost_near_zero_is_left_out():
    bills = {"policy": {"bill": 9, "n_days": 3}, "expert": {"bill": 0, "n_days": 3}}
    days = {"policy": {"settled_cost": 3, "cost_gap": 188.6, "cost_difference": 3}}
    assert headline(bills) == headline(days) == {"avg_daily_cost": 3, "vs_expert": 3}


def test_a_broken_limit_outweighs_any_saving():
    cheap, safe = {"avg_daily_cost": -900, "violations": 1}, {"avg_daily_cost": 9, "violations": 0}
    assert min(cheap, safe, key=standing) == safe


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("n_layer=2 Größe/p.csv", "n_layer=2 Größe/p.csv"),
        ("<img src=x>", "`<img src=x>`"),
        ("![a](b)", "`![a](b)`"),
        ("_soft_ *bold*", "`_soft_ *bold*`"),
        ("a` | b\n# c", "`a' ¦ b # c`"),
    ],
)
def test_a_users_text_stays_text(text, shown):
    assert literal(text) == shown


def test_a_long_report_ends_between_paragraphs():
    (note,) = as_description("\n\n".join(["`" + 997 * "x" + "`"] * 20)).values()
    assert 7000 < len(note) <= 8000
    assert note.endswith("x`\n\nThe rest is among the artifacts.")


def test_a_table_stays_a_table_with_room_between_its_columns():
    (note,) = as_description("| job |  cost |\n| --- | ----: |\n| 0   | -1.50 |\n").values()
    assert note == "| job | &emsp;cost |\n| --- | ----: |\n| 0 | &emsp;-1.50 |\n"
