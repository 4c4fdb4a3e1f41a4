import polars as pl
import pytest

from gridmimic.common.errors import InputError
from gridmimic.data.importing.signs import without_negative_powers


def quarter_hours(header, *rows):
    lines = (f"2025-01-13 00:{15 * index:02},{row}" for index, row in enumerate(rows))
    return "\n".join([f"time,{header}", *lines])


@pytest.mark.parametrize(
    ("name", "load_kw"),
    [
        *[(f"Load ({unit})", 2) for unit in ("kW", "KW", "kw", "K W", "kilowatts")],
        *[(f"Load [{unit}]", 8) for unit in ("kWh", "KWh", "KWH", "kW h", "kilowatt-hours")],
        *[("LoadkW", 2), ("LoadKWh", 8), ("LOAD_MW", 2000), ("Demand MWH", 8000)],
        *[("LoadW", 0.002), ("Verbrauch in Wh", 0.008), ("Load kW (phase W)", 2)],
    ],
)
def test_a_name_states_a_power_or_an_energy(read, name, load_kw):
    assert read(quarter_hours(name, 2, 1)).load_kw[0] == pytest.approx(load_kw)


@pytest.mark.parametrize("name", ["Load", "LOAD FLOW", "Load (kVA)", "Load (kW/h)"])
def test_a_name_without_a_clear_unit_is_asked_about(refusal, name):
    assert "no unit is stated" in refusal(quarter_hours(name, 2, 1))


@pytest.mark.parametrize(
    ("name", "price"),
    [
        *[("Price ($/kWh)", 20), ("PRICE EUR/MWH", 0.02), ("price_eur_per_mwh", 0.02)],
        *[(f"Price ({unit}/kWh)", 0.2) for unit in ("ct", "p", "c", "Eurocent", "öre", "¢")],
        ("Price in cents with tax per kWh", 0.2),
    ],
)
def test_a_name_states_a_price(read, name, price):
    assert read(quarter_hours(name, 20, 1)).price_per_kwh[0] == pytest.approx(price)


def test_columns_that_only_sound_like_power_are_not_used(read):
    header = "Load kW,Load forecast kW,Wind speed m/s,Solar W/m2,PV self-consumption kW"
    assert list(read(quarter_hours(header, "1,2,3,4,5", "1,2,3,4,5")).columns) == [
        "time",
        "load_kw",
    ]


def test_flags_sum_scale_and_leave_out_columns(read):
    text = quarter_hours("Inv1,Inv2,cf,Load kW,Spot", "100,200,0.5,1,80", "0,50,-0.01,1,90")
    options = {"wind": "cf:2MW", "load": "none", "price": "Spot:EUR/MWh", "sell_price": "7:ct/kWh"}
    for pv in ("Inv1+Inv2:W", "inv*:W"):
        profile = read(text, pv=pv, **options)
        assert "load_kw" not in profile.columns
        assert profile.table.drop("time", "utc_offset_minutes").rows() == [
            pytest.approx((0.3, 1000, 0.08, 0.07)),
            pytest.approx((0.05, 0, 0.09, 0.07)),
        ]
    assert "took 1 negative fraction" in profile.summary
    turned = read(text, pv="Inv1:-W")
    assert turned.pv_kw == [-0.1, 0]
    assert "pv_kw: has 1 negative value, down to -0.1" in turned.summary


def test_a_wrong_unit_is_refused(refusal):
    text = quarter_hours("a", 40, 50)
    assert "'kVA' is not a unit" in refusal(text, load="a:kVA")
    assert "holds 50, which is no fraction of a capacity" in refusal(text, pv="a:5kWp")


def test_a_running_total_is_recognised_and_differenced(read, refusal):
    rows = (f"2025-01-{13 + hour // 24} {hour % 24}:00,{hour**2}\n" for hour in range(30))
    text = "time,Consumption kWh\n" + "".join(rows)
    assert "'Consumption kWh:kWh-total'" in refusal(text)
    assert read(text, load="Consumption kWh:kWh-total").load_kw == list(range(1, 59, 2))


def test_negative_powers_change_column_and_keep_the_net_load():
    table = pl.DataFrame({"load_kw": [1.0, -2.0, 3.0], "wind_kw": [-0.5, 4.0, 0.0]})
    measured, notes = without_negative_powers(table, shift_load=False)
    assert measured.rows() == [(1.5, 0, 0), (0, 4, 2), (3, 0, 0)]
    assert len(notes) == 2
    assert without_negative_powers(table, shift_load=True)[0].rows() == [(3, 0), (0, 4), (5, 0)]
    with pytest.raises(InputError, match="--wind COLUMN:-UNIT"):
        without_negative_powers(table.with_columns(-pl.col("wind_kw")), shift_load=False)


def test_forecasts_pass_through_like_powers_and_cost_no_row(read):
    rows = ["00:00+11:00,1,,8", "00:30+11:00,3,,6", "01:00+11:00,5,2,0", "01:30+11:00,7,4,1"]
    text = "time,load_kw,load_forecast_kw,renewable_forecast_kw\n"
    profile = read(text + "".join(f"2025-07-01T{row}\n" for row in rows), step="1h")
    assert profile.columns == {
        "time": ["2025-07-01T00:00:00+11:00", "2025-07-01T01:00:00+11:00"],
        "load_kw": [2, 6],
        "load_forecast_kw": [None, 3],
        "renewable_forecast_kw": [7, 0.5],
    }
