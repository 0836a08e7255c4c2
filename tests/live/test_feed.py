"""From notification messages to samples."""

from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from live_bench import SteppedClock

from controller.live.feed import Feed
from controller.live.link import LinkError

SERVER_TIME = datetime(1999, 1, 1, tzinfo=UTC)


@pytest.fixture
def feed():
    return Feed({"A": ("A.Pressure",), "B": ("B.Pressure",)}, SteppedClock())


def send(feed, values, age_s=0.0):
    items = []
    for key, value in values.items():
        status = ua.StatusCode(ua.StatusCodes.BadNoData if value is None else ua.StatusCodes.Good)
        data = ua.DataValue(ua.Variant(value), status, SERVER_TIME - timedelta(seconds=age_s))
        items.append(ua.MonitoredItemNotification(feed.keys.index(key), data))
    message = ua.NotificationMessage(1, SERVER_TIME, [ua.DataChangeNotification(items)])
    feed.receive(ua.PublishResult(NotificationMessage=message))


def first_values(cell):
    return {f"{cell}.Pressure": 7.0, f"{cell}.Period": 1.0, f"{cell}.Sample": 4}


async def test_a_sample_is_aged_by_the_servers_own_clock(feed):
    send(feed, first_values("A") | first_values("B"), age_s=0.6)
    assert (await feed.take(1))["A"].began == pytest.approx(-0.6)


async def test_only_the_newest_sample_of_cells_that_moved_is_given(feed):
    send(feed, first_values("A") | first_values("B"))
    await feed.take(1)
    send(feed, {"A.Sample": 5, "A.Pressure": 6.9})
    send(feed, {"A.Sample": 6, "A.Pressure": None, "B.Pressure": 6.5})
    samples = {cell: arrival.sample for cell, arrival in (await feed.take(1)).items()}
    assert samples == {"A": {"A.Pressure": None, "A.Period": 1.0, "A.Sample": 6}}


async def test_an_incomplete_sample_is_never_given(feed):
    send(feed, {"A.Sample": 4})
    with pytest.raises(LinkError, match="no new sample"):
        await feed.take(0.01)


async def test_an_ended_subscription_fails_the_link(feed):
    ended = ua.StatusChangeNotification(ua.StatusCode(ua.StatusCodes.BadTimeout))
    feed.receive(ua.PublishResult(NotificationMessage=ua.NotificationMessage(1, None, [ended])))
    with pytest.raises(LinkError, match="BadTimeout"):
        await feed.take(1)
