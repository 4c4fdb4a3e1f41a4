import polars as pl
import pytest

from gridmimic.data.profile import Profile


@pytest.fixture(scope="session")
def real_year(real_data):
    table = pl.read_csv(
        real_data / "vic1-2024.csv", try_parse_dates=True, schema_overrides={"pv_kw": pl.Float64}
    )
    return Profile(table.with_columns(utc_offset_minutes=600))
