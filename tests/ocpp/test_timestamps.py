import random
from datetime import UTC, datetime, timedelta

import pytest

from fleetsim.ocpp.timestamps import format_time, parse_time


def test_every_millisecond_survives_the_round_trip():
    chance = random.Random(1)
    for _ in range(5000):
        after_epoch = timedelta(milliseconds=chance.randrange(-(10**11), 4 * 10**12))
        moment = datetime(1970, 1, 1, tzinfo=UTC) + after_epoch
        text = moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
        assert format_time(parse_time(text)) == text


def test_formatting_rounds_down_so_that_no_time_lies_in_the_future():
    assert format_time(1_735_689_599.9999) == "2024-12-31T23:59:59.999Z"
    assert format_time(-0.0005) == "1969-12-31T23:59:59.999Z"


@pytest.mark.parametrize(
    "text",
    [
        "2025-01-01T00:00:00.5Z",
        "2025-01-01t00:00:00.500000000z",
        "2025-01-01T02:00:00.5+02:00",
        "2024-12-31T19:00:00.5-0500",
        "2025-01-01T00:00:00.500",
    ],
)
def test_offsets_and_fractions_are_read_and_no_zone_is_utc(text):
    assert parse_time(text) == 1_735_689_600.5


@pytest.mark.parametrize("text", ["", "soon", "2025-01-01", "2025-13-01T00:00:00Z", "1735689600"])
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError):
        parse_time(text)
