from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.channel.traffic import OTHER_EXTENSIONS, REPORT, carry, lost, media, numbered, relay_with, with_extension
from twinref.core.channel.relay import IDLE_SECONDS, MAX_FLOWS
from twinref.core.channel.rtp.packet import MediaPacket

BURSTY = {"loss": "20%", "burst": 2}


def frames(count, **options):
    return [media(frame, **options) for frame in range(count)]


def among_side_traffic(relay, packets):
    """Like `lost`, with reports, resends and replies at random places between the packets."""
    chance, missing = Random(1), []
    for number, packet in enumerate(packets):
        for _ in range(chance.randrange(3)):
            relay.receive(chance.choice([REPORT, media(number, resent=True)]), number / 30)
            relay.receive(REPORT, number / 30, reverse=True)
        if not relay.receive(packet, number / 30):
            missing.append(number)
    return missing


@pytest.fixture
def pattern(tmp_path):
    (tmp_path / "loss.txt").write_text("01100")
    return tmp_path / "loss.txt"


@given(st.lists(st.binary(max_size=40) | st.binary(max_size=12).map(lambda rest: media(1)[:17] + rest), max_size=20))
def test_a_clean_channel_carries_any_datagram(packets):
    assert [data for _, data in carry(relay_with(), packets)] == packets


@pytest.mark.parametrize("make", [media, numbered, lambda number: media(number, description=number % 2)])
def test_character_i_hits_media_packet_i(pattern, make):
    assert among_side_traffic(relay_with(pattern=pattern), map(make, range(10))) == [1, 2, 6, 7]


def test_a_pattern_spares_reports_but_not_resends(pattern):
    relay = relay_with(pattern=pattern)
    assert len(carry(relay, [REPORT] * 10)) == 10
    assert len(lost(relay, frames(10, resent=True))) == 4


def test_side_traffic_is_lost_too_but_leaves_the_seeded_losses_alone():
    alone = lost(relay_with(**BURSTY, seed=5), frames(300))
    assert among_side_traffic(relay_with(**BURSTY, reverse=BURSTY, seed=5), frames(300)) == alone
    assert lost(relay_with(**BURSTY, seed=6), frames(300)) != alone
    assert len(carry(relay_with(**BURSTY), [REPORT] * 3000)) == pytest.approx(2400, rel=0.05)


def test_other_impairments_leave_the_losses_alone():
    shaken = relay_with(**BURSTY, delay="30ms", jitter="20ms", duplicate="10%")
    assert lost(shaken, frames(300)) == lost(relay_with(**BURSTY), frames(300))


def test_each_description_takes_its_own_path():
    missing = set(lost(relay_with(loss="20%", burst=10), (media(n, description=n % 2) for n in range(20_000))))
    both = sum({frame, frame + 1} <= missing for frame in range(0, 20_000, 2))
    assert len(missing) / 20_000 == pytest.approx(0.2, abs=0.03)
    assert both / 10_000 == pytest.approx(0.2**2, abs=0.02)


@pytest.mark.parametrize("cut", [0, 1])
def test_a_description_can_be_cut_with_its_resends(cut):
    packets = [media(frame, description=frame % 2, resent=frame > 3) for frame in range(8)]
    assert lost(relay_with(cut_description=cut), packets) == list(range(cut, 8, 2))


def test_flows_keep_their_own_state(pattern):
    relay = relay_with(pattern=pattern)
    passed = [[bool(relay.receive(numbered(n), n, flow)) for flow in "ab"] for n in range(4)]
    assert passed == [[True, True], [False, False], [False, False], [True, True]]
    relay = relay_with(**BURSTY)
    assert lost(relay, frames(100), flow="a") != lost(relay, frames(100), flow="b")


def test_directions_have_their_own_impairments():
    relay = relay_with(loss="100%", reverse={"delay": "5ms"})
    assert relay.receive(b"ping", 0, "a") == relay.receive(b"pong", 0, "a", reverse=True) == []
    assert relay.due(1) == [(b"pong", "a", True)]


def test_chosen_frames_and_whole_frames_lose_all_their_packets(pattern):
    ours = [media(7 + number // 3, sequence=number) for number in range(12)]
    foreign = [bytes(MediaPacket(9, number, 500 + number // 3, False, b"x")) for number in range(12)]
    assert lost(relay_with(lose_frames="8"), ours) == lost(relay_with(lose_frames=1), foreign) == [3, 4, 5]
    assert lost(relay_with(pattern=pattern, per="frame"), ours) == list(range(3, 9))


@pytest.mark.parametrize("first_timestamp", [0, 2**32 - 45_000])
@pytest.mark.parametrize("interval", [1 / 30, 1 / 20, 1 / 100])
def test_the_timeline_follows_timestamps_whenever_packets_arrive(first_timestamp, interval):
    relay = relay_with({"at": "1s", "loss": "100%"}, {"at": "1.1s"}, outages="200ms+100ms")
    relay.receive(REPORT, 99.7)
    packets = frames(60, first_timestamp=first_timestamp)
    assert lost(relay, packets, interval=interval, start=100) == [6, 7, 8, 30, 31, 32]


def test_other_traffic_meets_the_timeline_as_it_arrives():
    assert lost(relay_with(outages="2s-4s"), map(numbered, range(6)), interval=1, start=50) == [2, 3]


def test_a_restarted_sender_rejoins_the_timeline():
    relay = relay_with(outages="1.5s-1.6s")
    assert lost(relay, frames(30) + frames(30, first_timestamp=2**30)) == [45, 46, 47]


def test_a_timeline_repeats_and_drops_at_each_start_of_a_phase():
    assert lost(relay_with({"at": "100ms", "drop": 2}, period=0.5), frames(40)) == [3, 4, 18, 19, 33, 34]


def test_a_pattern_runs_on_through_a_phase_that_keeps_it(pattern):
    assert lost(relay_with({"at": "60ms", "delay": "1ms"}, pattern=pattern), frames(10)) == [1, 2, 6, 7]


def test_a_change_and_a_burst_take_effect_at_once():
    relay = relay_with()
    assert lost(relay, frames(30)) == []
    relay.drop_next(2)
    relay.change(relay_with(outages="100ms-200ms").timeline, 1.0)
    assert lost(relay, frames(40)[30:], start=1.0) == [0, 1, 3, 4, 5]
    assert relay.tallies[0].bursts == {2: 1, 3: 1}


def test_flows_past_the_limit_are_refused_until_others_go_quiet():
    relay = relay_with()
    assert [bool(relay.receive(b"x", 0, flow)) for flow in range(MAX_FLOWS + 1)] == [True] * MAX_FLOWS + [False]
    assert relay.tallies[0].packets["refused"] == 1
    assert relay.receive(b"x", IDLE_SECONDS, 0)
    assert relay.expire(IDLE_SECONDS + 1) == list(range(1, MAX_FLOWS))
    assert relay.receive(b"x", IDLE_SECONDS + 1, "new")


def test_held_bytes_are_bounded(monkeypatch):
    monkeypatch.setattr("twinref.core.channel.relay.MAX_HELD_BYTES", 30_000)
    relay = relay_with(delay="1s")
    for start in (0, 5):
        assert lost(relay, (numbered(n, 10_000) for n in range(5)), interval=0, start=start) == [3, 4]


@pytest.mark.parametrize("value", OTHER_EXTENSIONS.values(), ids=OTHER_EXTENSIONS)
def test_an_extension_with_our_id_and_length_does_not_number_the_frames(value):
    plain = [bytes(MediaPacket(2, number, 3000 * (number // 2), False, b"\x41")) for number in range(80)]
    packets = [with_extension(data, value(number // 2 / 30)) for number, data in enumerate(plain)]
    assert lost(relay_with(lose_frames="3,25"), packets) == [6, 7, 50, 51]
