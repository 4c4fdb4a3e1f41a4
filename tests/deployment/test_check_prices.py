"""`gridmimic check` says when it makes up a sell price."""

import pytest

from gridmimic.cli import main
from gridmimic.data.importing.output import write_profile
from made_up_sites import house_table

SITE = """
battery: {min_kwh: 0, max_kwh: 8, max_power_kw: 4, charge_efficiency: 1, discharge_efficiency: 1,
          self_discharge_kw: 0, wear_cost: 0}
grid: {max_power_kw: 100}
"""


@pytest.mark.parametrize(
    ("overrides", "is_said"),
    [
        ([], False),
        (["tariff.sell_discount=0.2"], True),
        (["tariff.sell_discount=0.2", "tariff.sell_tax_factor=0"], False),
        (["tariff.sell_discount=0.2", "microgrid.grid.max_export_kw=0"], False),
    ],
)
def test_an_assumed_sell_price_is_named(tmp_path, monkeypatch, capsys, overrides, is_said):
    monkeypatch.chdir(tmp_path)
    write_profile(house_table().drop("sell_price_per_kwh", strict=False), tmp_path / "house.csv")
    (tmp_path / "site.yaml").write_text(SITE)
    site = ["experiment=site", "microgrid=site.yaml", "data=file", "data.path=house.csv"]
    main(["check", *site, *overrides])
    assert ("taken as 20% below the price" in capsys.readouterr().out) == is_said
