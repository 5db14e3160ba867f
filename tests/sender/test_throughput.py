import math

import pytest

from twinref.core.sender.throughput import Throughput


def carried(capacity, frames=30):
    """Frames of four 1,000-byte packets, which leave 2 ms apart, through a bottleneck."""
    throughput, free = Throughput(), 0.0
    for frame in range(frames):
        for packet in range(4):
            left = frame / 30 + packet * 0.002
            free = max(free, left) + 8000 / capacity(left)
            throughput.add(left, free - left, 1000, frame)
    return throughput.rates()


@pytest.mark.parametrize(("capacity", "train"), [(2e6, 2e6), (10e6, 4e6)])
def test_the_service_rate_is_the_capacity_and_a_train_is_no_faster_than_it_left(capacity, train):
    rates = carried(lambda _: capacity)
    assert rates.delivered == pytest.approx(960_000, rel=0.1)
    assert (rates.service, rates.latest_service, rates.train) == pytest.approx((capacity, capacity, train))


def test_a_fall_shows_first_in_the_latest_service_rate():
    rates = carried(lambda time: 10e6 if time < 0.89 else 1e6)
    assert rates.latest_service == pytest.approx(1e6)
    assert rates.service > 1.5e6


def test_the_first_frames_tell_no_rate():
    rates = carried(lambda _: 2e6, frames=3)
    assert (rates.delivered, rates.service) == (math.inf, None)
