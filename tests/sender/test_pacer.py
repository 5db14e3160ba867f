from itertools import pairwise

import pytest

from twinref.core.codec.latency import divide
from twinref.core.sender.pacer import Pacer
from twinref.core.sender.targets import BitrateCheck, LatencyCheck
from twinref.core.sender.transmitter import Datagram


def packets(count, mark=0):
    return [Datagram(bytes([mark, number]) * 500, 0) for number in range(count)]


def departures(pacer, first):
    left = [(0.0, datagram) for datagram in first]
    while (due := pacer.next_due) is not None:
        left += [(due, datagram) for datagram in pacer.release(due)]
    return left


def pacer_at_1m():
    pacer = Pacer()
    pacer.bitrate, pacer.allowance = 1e6, 0.025
    return pacer


@pytest.mark.parametrize(("count", "gap"), [(4, 0.004), (50, 0.0005)], ids=["at twice the rate", "by the allowance"])
def test_a_frame_leaves_evenly_and_in_order(count, gap):
    pacer = pacer_at_1m()
    left = departures(pacer, pacer.add(packets(count), 0.0))
    assert [datagram for _, datagram in left] == packets(count)
    assert [later[0] - sooner[0] for sooner, later in pairwise(left)] == pytest.approx([gap] * (count - 1))


def test_resends_overtake_a_frame_without_making_it_late():
    pacer = pacer_at_1m()
    left = departures(pacer, pacer.add(packets(6), 0.0) + pacer.add(packets(6, mark=1), 0.0, resends=True))
    assert [datagram.data[0] for _, datagram in left] == [0] + [1] * 6 + [0] * 5
    assert left[-1][0] <= 0.025


@pytest.mark.parametrize("fps", [15, 30, 60])
@pytest.mark.parametrize("latency", [0.04, 0.06, 0.1, 0.17, 0.5])
def test_the_waits_fit_the_budget_with_time_left_for_coding(latency, fps):
    budget = divide(latency, fps)
    assert budget.pacing + budget.jitter + budget.lookahead / fps == pytest.approx(latency - 0.6 / fps)
    assert budget.pacing <= 1 / fps


def test_a_missed_budget_is_told_once_with_the_figure_reached(caplog):
    check = LatencyCheck(0.02, 30)
    for delay in [0.01] * 50 + [0.2] * 10 + [0.031] * 180:
        check.add(delay)
    assert caplog.messages == ["the latency budget of 20 ms is not met: the sender alone takes 31.0 ms"]


@pytest.mark.parametrize(("size", "told"), [(1000, ""), (2000, "480 kb/s where 240"), (250, "60 kb/s where 240")])
def test_a_bitrate_missed_in_either_direction_is_told(size, told, caplog):
    check = BitrateCheck(30)
    for _ in range(45):
        check.add_bytes(size)
        check.add_frame(240_000)
    check.conclude()
    assert told in caplog.text
    assert len(caplog.messages) == bool(told)
