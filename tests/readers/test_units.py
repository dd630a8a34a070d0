import pytest

from bbsjax.readers.units import unit_in


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("hours", "hours"),
        ("Life (h)", "hours"),
        ("days_to_failure", "days"),
        ("kilocycles", "kilocycles"),
        ("life", ""),
        ("h", ""),
        ("thousand miles", ""),
        ("cycles x 1000", ""),
        ("failures per day", ""),
    ],
)
def test_a_heading_gives_its_unit_only_where_that_is_plain(heading, unit):
    assert unit_in(heading) == unit
