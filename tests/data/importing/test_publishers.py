"""Each publisher's layout, with made-up values."""

import io
import zipfile
from datetime import datetime

import polars as pl
import pytest

REPORT = """\
C,NEMP.WORLD,DISPATCHIS,AEMO,PUBLIC,2024/08/01,00:00:12,1,DISPATCHIS,1
I,DISPATCH,CASE_SOLUTION,2,SETTLEMENTDATE,RUNNO,TOTALOBJECTIVE
D,DISPATCH,CASE_SOLUTION,2,"2024/08/01 00:05:00",1,-5
I,DISPATCH,PRICE,5,SETTLEMENTDATE,REGIONID,DISPATCHINTERVAL,INTERVENTION,RRP
D,DISPATCH,PRICE,5,"2024/08/01 00:05:00",NSW1,1,0,10
D,DISPATCH,PRICE,5,"2024/08/01 00:05:00",SA1,1,1,999
D,DISPATCH,PRICE,5,"2024/08/01 00:05:00",SA1,1,0,-20
I,DISPATCH,REGIONSUM,8,SETTLEMENTDATE,REGIONID,DISPATCHINTERVAL,INTERVENTION,TOTALDEMAND,\
SS_SOLAR_CLEAREDMW,SS_WIND_CLEAREDMW
D,DISPATCH,REGIONSUM,8,"2024/08/01 00:05:00",NSW1,1,0,9,8,7
D,DISPATCH,REGIONSUM,8,"2024/08/01 00:05:00",SA1,1,0,3,2,1
C,"END OF REPORT",11
"""


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


def test_aemo_price_and_demand(read):
    profile = read(
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n"
        "VIC1,2024/01/01 00:30:00,4000.5,50,TRADE\nVIC1,2024/01/01 01:00:00,4100,-12.5,TRADE\n"
        "Total,,8100.5,,\n"
    )
    assert profile.columns == {
        "time": ["2024-01-01T00:00:00+10:00", "2024-01-01T00:30:00+10:00"],
        "load_kw": [4000500, 4100000],
        "price_per_kwh": [0.05, -0.0125],
    }


def test_aemo_reports_plain_and_in_a_zip_of_zips(read):
    expected = {"load_kw": [3000], "pv_kw": [2000], "wind_kw": [1000], "price_per_kwh": [-0.02]}
    assert read(REPORT, region="SA1").columns == {"time": ["2024-08-01T00:00:00+10:00"], **expected}
    later = REPORT.replace("00:05:00", "00:10:00")
    day = zipped(a_zip=zipped(a_CSV=REPORT), b_zip=zipped(b_CSV=later))
    assert read(day, region="sa").load_kw == [3000, 3000]


def test_several_regions_need_a_choice(refusal):
    assert "covers 'NSW1', 'SA1'; choose one with --region" in refusal(REPORT)
    assert "only 'NSW1', 'SA1'" in refusal(REPORT, region="VIC1")


def test_nemosis_caches(read, tmp_path):
    times = [datetime(2021, 12, 1, 0, 5), datetime(2021, 12, 1, 0, 10)]
    table = pl.DataFrame({"SETTLEMENTDATE": times, "REGIONID": "SA1", "RRP": [70.0, 80.0]})
    table.write_parquet(tmp_path / "typed.parquet")
    table.cast(pl.String).write_ipc(tmp_path / "text.feather", compression="lz4")
    for name in ("typed.parquet", "text.feather"):
        profile = read(tmp_path / name)
        assert profile.time[0] == "2021-12-01T00:00:00+10:00"
        assert profile.price_per_kwh == [0.07, 0.08]


def test_opennem(read):
    profile = read(
        "\ufeffdate,Exports -  MW,Gas (CCGT) -  MW,Wind -  MW,Solar (Utility) -  MW,"
        "Solar (Rooftop) -  MW,Emissions Intensity - kgCO₂e/MWh,Price - AUD/MWh\n"
        "2024-05-08 09:45,-1,10,4,2,3,113,140\n2024-05-08 09:50,-2,10,5,2,4,97,110\n"
    )
    assert profile.table.row(0)[2:] == (18000, 5000, 4000, 0.14)
    assert profile.time[0] == "2024-05-08T09:40:00+10:00"


def test_entsoe_across_both_clock_changes(read):
    profile = read(
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|PL"\n'
        '"27.03.2022 01:00 - 27.03.2022 02:00","1","EUR"\n'
        '"27.03.2022 02:00 - 27.03.2022 03:00","",""\n'
        '"27.03.2022 03:00 - 27.03.2022 04:00","2","EUR"\n'
        '"30.10.2022 02:00 - 30.10.2022 03:00","3","EUR"\n'
        '"30.10.2022 02:00 - 30.10.2022 03:00","4","EUR"\n'
    )
    hours = ["01:00:00+01:00", "03:00:00+02:00", "02:00:00+02:00", "02:00:00+01:00"]
    assert [time[11:] for time in profile.time] == hours
    assert profile.price_per_kwh == pytest.approx([0.001, 0.002, 0.003, 0.004])


def test_entsoe_load_is_the_actual_one(read):
    profile = read(
        "Time (UTC),Day-ahead Total Load Forecast [MW] - BZN|AT,Actual Total Load [MW] - BZN|AT\n"
        "01.01.2022 00:00 - 01.01.2022 00:15,9,5\n01.01.2022 00:15 - 01.01.2022 00:30,9,-\n"
        "01.01.2022 00:30 - 01.01.2022 00:45,9,7\n"
    )
    assert profile.load_kw == [5000, 6000, 7000]


def test_smard_in_quarter_hours(read):
    profile = read(
        "Datum von;Datum bis;Netzlast [MWh] Originalauflösungen;"
        "Wind Offshore [MWh] Originalauflösungen;Wind Onshore [MWh] Originalauflösungen\n"
        "01.07.2024 00:00;01.07.2024 00:15;10.500;1,5;2.000\n"
        "01.07.2024 00:15;01.07.2024 00:30;11.000;2;2.000\n"
    )
    assert profile.time[0] == "2024-07-01T00:00:00+02:00"
    assert profile.table.row(0)[2:] == (42_000_000, 8_006_000)


def test_open_power_system_data(read, refusal):
    text = (
        "utc_timestamp,cet_cest_timestamp,AT_load_actual_entsoe_transparency,"
        "DE_load_actual_entsoe_transparency,DE_load_forecast_entsoe_transparency\n"
        "2018-12-31T23:00:00Z,2019-01-01T00:00:00+0100,1,2,3\n"
        "2019-01-01T00:00:00Z,2019-01-01T01:00:00+0100,4,5,6\n"
    )
    assert "'AT_load_actual_entsoe_transparency', 'DE_load_actual" in refusal(text)
    profile = read(text, region="DE")
    assert (profile.time[0], profile.load_kw) == ("2019-01-01T00:00:00+01:00", [2000, 5000])


def entsoe(header, *cells, quote='"'):
    spans = ("00:00:00 - 17/11/2025 00:15:00", "00:15:00 - 17/11/2025 00:30:00")
    rows = [f"MTU (CET/CEST),Area,{header}"]
    rows += [f"17/11/2025 {span},BZN|DE-LU,{cell}" for span in spans for cell in cells]
    return "\n".join(quote + row.replace(",", f"{quote},{quote}") + quote for row in rows)


@pytest.mark.parametrize("quote", ['"', ""])
def test_entsoe_current_downloads_join(read, quote):
    load = entsoe("Actual Total Load (MW),Day-ahead Total Load Forecast (MW)", "50,9", quote=quote)
    types = ("Biomass,4", "Marine,n/e", "Solar,1.5", "Wind Offshore,2", "Wind Onshore,3")
    generation = entsoe("Production Type,Generation (MW)", *types, quote=quote)
    auctions = ("Sequence 2,90", "Sequence 1,60")
    prices = entsoe("Sequence,Day-ahead Price (EUR/MWh)", *auctions, quote=quote)
    profile = read(load, generation, prices, region="DE-LU")
    assert profile.time[0] == "2025-11-17T00:00:00+01:00"
    assert (
        profile.table.drop("time", "utc_offset_minutes").rows() == [(50000, 1500, 5000, 0.06)] * 2
    )
    assert read(prices, where="Sequence=*2").price_per_kwh == [0.09] * 2
    assert read(generation, load="Biomass").load_kw == [4000] * 2


def test_entsoe_with_currency_signs_and_mixed_dashes(read):
    text = entsoe("Day-ahead Price (EUR/MWh)", "€60").replace(" - ", " – ", 1)
    assert read(text).price_per_kwh == [0.06] * 2
