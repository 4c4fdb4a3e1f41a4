"""Seeded contracts with any of the parts that a tariff can have, and a policy for each."""

import random
from dataclasses import replace

from c_policies import HOUSE_KW, house, untrained
from gridmimic.control.features.contract import ContractLayout
from gridmimic.control.storage import save_policy
from gridmimic.deployment.site_file import save_outlook
from gridmimic.tariffs.terms import read_tariff
from made_up_sites import outlook_of


def random_tariff(seed):
    """Within any four seeds in a row, each part is there at least once and lacking once."""
    draw, has = random.Random(seed), [(seed >> place) % 2 == 0 for place in range(2)]
    noon, is_netted = draw.choice([7, 11.5, 16]), has[0] and has[1]
    tiers = [{"above_kwh": draw.uniform(5, 20), "buy": 0.5, "per": draw.choice(["day", "kw"])}]
    rates = [
        {"hours": [noon, 21], "buy": 0.3, "tiers": tiers * has[0]},
        {"hours": [21, noon], "buy": 0.1},
    ]
    ratchet = {"share": 0.9, "n_months": draw.randint(1, 3), "earlier_peaks_kw": [["2025-08", 7]]}
    demand = [
        {"price_per_kw": draw.uniform(1, 9), "ratchet": ratchet if has[1] else None},
        {"blocks": [[2, 7], [None, 3]], "hours": [17, 21], "days": ["weekdays"], "floor_kw": 1},
        {"tiers": [[2, 5], [4, 9], [6, 20]], "n_days": 3, "hours": [22, 6], "months": [9, 11, 12]},
        {"price_per_kw": 2, "interval_minutes": 180, "n_days": draw.randint(1, 2)},
    ]
    return {
        "kind": "schedule",
        "rates": rates + [{"sell": 0.04}] * (not is_netted),
        "holidays": ["2025-10-28"],
        "demand": [each for i, each in enumerate(demand) if i == 0 or (seed + i) % 3],
        "metering": "net_metering" if is_netted else "net_billing",
        "fixed": {"per_month": 4, "per_day": draw.random()},
        "minimum": {"per_day": 12 * has[1], "per_year": 2000 * has[0]},
        "billing_day": draw.randint(2, 31) if has[0] != has[1] else 1,
        "timezone": draw.choice(["America/Chicago", "Australia/Adelaide"]) if has[1] else None,
    }


def store_policy(tariff, table, folder, generators=(), **outlook):
    """An untrained policy under a `tariff` section. Returns it, and its site's outlook."""
    terms = read_tariff(tariff)
    site = replace(house((9, 3), 1.0, generators), contract=terms.contract)
    outlook = outlook_of(table, tariff=terms.prices, **outlook)
    counts = len(site.contract.demand), len(site.contract.periods)
    layout = ContractLayout(len(generators), 24, outlook.price_model.width, HOUSE_KW, 0.2, *counts)
    policy = untrained(site, layout, HOUSE_KW)
    save_policy(policy, folder)
    save_outlook(outlook, folder)
    return policy, outlook
