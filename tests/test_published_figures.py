"""The headline bills in the manual are those of the stored results."""

import polars as pl
import pytest

from command_line import CHECKOUT


@pytest.mark.parametrize("page", ["README.md", "docs/site-results.md"])
def test_the_pages_quote_the_stored_bills(page):
    stored = pl.read_csv(CHECKOUT / "docs/results/sites.csv").filter(variant="test")
    rows = stored.filter(pl.col("controller").is_in(["policy", "rules"])).to_dicts()
    figures = [
        f"{row['cost']:.3f}" if row["site"] == "solarhome" else f"{row['bill']:,.0f}"
        for row in rows
    ]
    assert len(figures) == 6
    assert [each for each in figures if each not in (CHECKOUT / page).read_text()] == []
