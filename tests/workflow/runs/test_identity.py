"""A key that is newer than a sweep or a study must not change the digest by which it resumes."""

import pytest

from gridmimic.common.keys import flatten
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.identity import identity


@pytest.fixture(scope="module")
def plain():
    return dict(flatten(identity(compose())))


def test_later_keys_are_left_out_at_their_defaults_and_the_first_ones_never(plain):
    assert not {"forecast.kind", "microgrid.plant", "tariff.peak.n_days"} & set(plain)
    assert (plain["seed"], plain["safety.alpha"], plain["policy.dagger_rounds"]) == (0, None, 0)


@pytest.mark.parametrize(
    ("override", "counted"),
    [
        ("forecast.kind=naive", {"forecast.kind": "naive"}),
        ("microgrid.plant=protected", {"microgrid.plant": "protected"}),
        ("dataset.split.test_from=2025-06-01", {"dataset.split.test_from": "2025-06-01"}),
        ("++microgrid.generators.0.min_up_hours=0", {}),
        ("n_workers=1", {}),
    ],
)
def test_a_later_key_counts_alone_and_only_where_it_changes_the_settings(plain, override, counted):
    assert dict(flatten(identity(compose([override])))) == plain | counted
