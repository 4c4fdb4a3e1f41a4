"""`gridmimic bill` under each part of a contract, against bills worked by hand."""

from datetime import datetime, timedelta

import pytest

from gridmimic.cli import main

TIERS = [[5, 100], [10, 250]]


@pytest.fixture
def bill(write_profile, run_bill):
    """For `n_days` at `base_kw`, but for the steps that `at` names by their hours since `first`."""

    def bill(tariff, first, n_days, at=(), base_kw=1.0, minutes=60, zone="UTC"):
        grid_kw = [base_kw] * round(n_days * 1440 / minutes)
        for when, kw in dict(at).items():
            since = timedelta(hours=when) if not isinstance(when, str) else None
            since = since if since is not None else stamp(when) - stamp(first)
            grid_kw[since // timedelta(minutes=minutes)] = kw
        columns, bill.warnings = run_bill(write_profile(first, grid_kw, minutes, zone), tariff)
        return {k: v if k == "month" else pytest.approx(v, abs=1e-4) for k, v in columns.items()}

    stamp = datetime.fromisoformat
    return bill


def test_each_demand_charge_keeps_to_its_months_days_and_hours(bill):
    charges = [
        {"price_per_kw": 1},
        {"price_per_kw": 10, "months": [6], "days": ["weekdays"], "hours": [16, 21]},
        {"price_per_kw": 100, "hours": [22, 6]},
    ]
    at = {
        "2025-06-02T15": 9,
        "2025-06-02T16": 4,
        "2025-06-02T21": 8,
        "2025-06-07T17": 7,
    }  # Saturday
    at |= {"2025-06-09T17": 6, "2025-06-10T05": 3, "2025-07-01T17": 5}
    tariff = {"demand": charges, "holidays": ["2025-06-09"]}
    assert bill(tariff, "2025-06-01", 32, at)["demand"] == [9 + 40 + 300, 5 + 0 + 100]


@pytest.mark.parametrize(
    ("charge", "fee"),
    [
        ({"price_per_kw": 2}, 24),
        ({"blocks": [[5, 10], [11, 3], [None, 1]]}, 50 + 18 + 1),
        ({"tiers": [[5, 100], [15, 250], [20, 400]]}, 250),
        ({"price_per_kw": 2, "n_days": 3}, 2 * (12 + 6 + 3) / 3),
        ({"price_per_kw": 2, "floor_kw": 20}, 40),
        ({"price_per_kw": 2, "floor_kw": 8}, 24),
        ({"price_per_kw": 2, "windows": [{"hours": [0, 9]}, {"hours": [11, 24]}]}, 22),
    ],
)
def test_a_demand_charges_price(bill, charge, fee):
    at = {10: 12, 11: 11, 24 + 10: 6, 48 + 10: 3}
    assert bill({"demand": [charge]}, "2025-03-01", 5, at)["demand"] == [fee]


def test_hourly_peaks_under_quarter_hour_prices(bill):
    rates = [{"buy": 1, "hours": [10.25, 10.5]}, {"buy": 0, "hours": [10.5, 10.25]}]
    tariff = {"demand": [{"price_per_kw": 10}], "interval_minutes": 60, "rates": rates}
    # 10:00 to 11:00 has 1, 9, 1 and 7 kW. The two 7s lie in different hours of the clock.
    found = bill(tariff, "2025-03-01", 1, {10.25: 9, 10.75: 7, 11: 7}, minutes=15)
    assert (found["demand"], found["energy"]) == ([45], [9 / 4])
    assert "warning: demand" not in bill.warnings


def test_data_too_coarse_for_the_interval_gets_a_warning(bill):
    tariff = {"demand": [{"price_per_kw": 10, "interval_minutes": 15}]}
    assert bill(tariff, "2025-03-01", 1, {10: 9})["demand"] == [90]
    assert "peaks and demand charges are too low" in bill.warnings


@pytest.mark.parametrize(
    ("edge", "kw", "fee"),
    [(None, 5, 100), (None, 5.001, 250), ("upper", 5, 250), ("upper", 4.999, 100)],
)
def test_the_side_of_a_tiers_edge(bill, edge, kw, fee):
    charge = {"tiers": TIERS} | ({"tier_edge": edge} if edge else {})
    assert bill({"demand": [charge]}, "2025-03-01", 1, {10: kw})["demand"] == [fee]


@pytest.mark.parametrize(
    ("ratchet", "billed_kw"),
    [
        ({}, [20, 10, 10, 10]),
        ({"n_months": 2}, [20, 10, 10, 3]),  # of February's own 6 kW, not of the 10 it paid for
        ({"months": [2]}, [20, 6, 3, 3]),
        ({"n_months": 3, "earlier_peaks_kw": [["2024-11", 60]]}, [30, 30, 10, 10]),
        ({"share": [0, 0.4, 0, 1] + [0] * 8}, [20, 8, 1, 20]),
    ],
)
def test_a_ratchet(bill, ratchet, billed_kw):
    charge = {"price_per_kw": 1, "ratchet": {"share": 0.5} | ratchet}
    at = {"2025-01-15T10": 20, "2025-02-15T10": 6}
    assert bill({"demand": [charge]}, "2025-01-01", 100, at)["demand"] == billed_kw


@pytest.mark.parametrize(
    ("tier", "cost"),
    [
        ({"above_kwh": 100}, 100 * 0.1 + 140 * 0.3),
        ({"above_kwh": 20, "per": "day"}, 200 * 0.1 + 40 * 0.3),
        ({"above_kwh": 300}, 240 * 0.1),
    ],
)
def test_energy_tiers_by_month_and_by_day(bill, tier, cost):
    rates = [{"buy": 0.1, "tiers": [tier | {"buy": 0.3}]}]
    assert bill({"rates": rates}, "2025-03-01", 10)["energy"] == [cost]


def test_periods_share_the_months_tiers(bill):
    day = {"hours": [6, 12], "buy": 0.2, "tiers": [{"above_kwh": 120, "buy": 0.4}]}
    night = {"hours": [12, 6], "buy": 0.1, "tiers": [{"above_kwh": 120, "buy": 0.15}]}
    # Half of the 240 kWh lie in the second tier, and so do half of each period's.
    assert bill({"rates": [day, night]}, "2025-03-01", 10)["energy"] == [60 * 0.3 + 180 * 0.125]


def test_net_billing_sells_each_step_and_net_metering_banks_until_the_year_ends(bill):
    # 24 kWh a day are bought, less the hours named: November's 2 days have 47 in and 800 out.
    at = {"2024-11-29T12": -800}
    sold = bill({"rates": [{"buy": 0.2, "sell": 0.05}]}, "2024-11-29", 34, at)
    assert sold["energy"] == [47 * 0.2 - 800 * 0.05, 744 * 0.2, 24 * 0.2]
    netted = {"rates": [{"buy": 0.2}], "metering": "net_metering"}
    assert bill(netted, "2024-11-29", 34, at)["energy"] == [0, 0, 24 * 0.2]  # 9 kWh expire
    at = {"2024-11-29T12": -100}
    assert bill(netted, "2024-11-29", 34, at)["energy"] == [0, (744 - 53) * 0.2, 24 * 0.2]


def test_a_surplus_waits_for_its_own_period(bill):
    rates = [{"buy": 0.3, "hours": [12, 13]}, {"buy": 0.1, "hours": [13, 12]}]
    found = bill({"rates": rates, "metering": "net_metering"}, "2025-03-31", 4, {12: -2})
    assert found["energy"] == [23 * 0.1, 69 * 0.1 + (3 - 2) * 0.3]


def test_part_of_a_month_pays_monthly_fees_in_full_and_daily_ones_by_the_day(bill):
    tariff = {"rates": [{"buy": 0.1}], "demand": [{"price_per_kw": 2}]}
    tariff |= {
        "fixed": {"per_month": 5, "per_day": 1, "per_year": 24},
        "minimum": {"per_month": 20},
    }
    found = bill(tariff, "2025-03-30T12", 7)  # 36 hours of March, and 132 of April
    assert found == {
        "month": ["2025-03", "2025-04"],
        "energy": [3.6, 13.2],
        "demand": [2, 2],
        "fixed": [5 + 2 + 2, 5 + 6 + 2],
        "minimum": [5.4, 0],
        "total": [20, 28.2],
    }


def test_a_minimum_by_the_day_and_by_the_year(bill):
    tariff = {"rates": [{"buy": 0.1}], "minimum": {"per_day": 3, "per_year": 500}}
    assert bill(tariff, "2024-11-21", 42)["total"] == [30, 470, 3]


def test_a_billing_month_starts_on_its_day(bill):
    tariff = {"billing_day": 15, "demand": [{"price_per_kw": 1}], "fixed": {"per_day": 1}}
    found = bill(tariff, "2025-01-10", 40, {"2025-01-14T23": 7, "2025-01-15T00": 5})
    assert found["month"] == ["2024-12", "2025-01", "2025-02"]
    assert (found["demand"], found["fixed"]) == ([7, 5, 1], [5, 31, 4])


def test_a_tariff_on_another_clock_than_the_sites(bill):
    evening = {"hours": [17, 18]}
    tariff = {"timezone": "UTC+10", "demand": [{"price_per_kw": 1} | evening], "currency": "AUD"}
    tariff["rates"] = [{"buy": 1} | evening, {"buy": 0, "hours": [18, 17]}]
    # Sydney is on UTC+11. Its first hour of February is still January's on the tariff's clock.
    found = bill(tariff, "2025-02-01", 1, {17: 9, 18: 4}, zone="Australia/Sydney")
    assert found["month"] == ["2025-01", "2025-02"]
    assert (found["demand"], found["energy"]) == ([0, 4], [0, 4])


@pytest.mark.parametrize(
    ("first", "n_hours", "energy", "demand"),
    [("2025-03-30", 23, 0, 0), ("2025-10-26", 25, (4 + 8) / 4 + 6 / 4, (8 + 3) / 4)],
)
def test_the_hour_that_a_clock_change_drops_or_repeats(bill, first, n_hours, energy, demand):
    night = {"hours": [2, 3]}
    tariff = {"demand": [{"price_per_kw": 1, "interval_minutes": 60} | night]}
    tariff |= {"rates": [{"buy": 1} | night, {"buy": 0, "hours": [3, 2]}], "fixed": {"per_day": 1}}
    found = bill(tariff, first, n_hours / 24, {2: 4, 3: 8}, minutes=15, zone="Europe/Oslo")
    assert (found["energy"], found["demand"], found["fixed"]) == ([energy], [demand], [1])


def test_the_table_shows_the_contract_and_what_an_invoice_would(tmp_path, write_profile, capsys):
    site = tmp_path / "site.yaml"
    site.write_text("tariff: {kind: schedule, rates: [{buy: 0.5}], peak: {price_per_kw: 3}}")
    main(["bill", str(write_profile("2025-03-01", [2.0, -1.0] * 24)), "--tariff", str(site)])
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "demand charge 1 (peak): 3 per kW" in lines
    assert "| 2025-03 | 2 | 48 | 24 | 2.00 | 24.00 | 6.00 | 0.00 | 0.00 | 30.00 |" in lines


@pytest.mark.parametrize(
    ("tariff", "key"),
    [
        ({"demand": [{}]}, "tariff.demand.0"),
        ({"demand": [{"price_per_kw": 1, "tiers": TIERS}]}, "tariff.demand.0"),
        ({"demand": [{"price_per_kw": -1}]}, "tariff.demand.0.price_per_kw"),
        ({"demand": [{"price_per_kw": 1, "month": [1]}]}, "tariff.demand.0.month"),
        ({"demand": [{"price_per_kw": 1, "hours": [7, 7]}]}, "tariff.demand.0.hours"),
        ({"demand": [{"blocks": [[9, 1], [5, 2]]}]}, "tariff.demand.0.blocks"),
        ({"demand": [{"price_per_kw": 1, "ratchet": {"share": 80}}]}, "ratchet.share"),
        ({"demand": [{"price_per_kw": 1, "interval_minutes": 90}]}, "interval_minutes"),
        ({"demand": [{"price_per_kw": 1}] * 25}, "tariff.demand has 25 charges; the limit is 24"),
        ({"demand": {"price_per_kw": 1}}, "tariff.demand must be a list"),
        ({"rates": [{"buy": 1, "sell": 1}], "metering": "net_metering"}, "tariff.rates.0.sell"),
        ({"rates": [{"buy": 1, "hours": [0, 12]}]}, "tariff.rates has no buy price at 12:00"),
        ({"rates": [{"buy": 1, "tiers": [{"above_kwh": 1, "buy": 2}] * 2}]}, "tiers.1.above_kwh"),
        ({"metering": "gross"}, "tariff.metering"),
        ({"minimum": {"per_month": -1}}, "tariff.minimum.per_month"),
        ({"billing_day": 32}, "tariff.billing_day"),
        ({"timezone": "Mars/Olympus"}, "tariff.timezone"),
        ({"kind": "spot", "rates": []}, "no price_per_kwh"),
    ],
)
def test_a_wrong_tariff_gets_one_message_with_the_file_and_the_key(refusal, tariff, key):
    message = refusal(tariff)
    assert "site.yaml" in message
    assert key in message
