import pytest
from aiortc.rtp import RtcpPacket, RtcpReceiverInfo
from hypothesis import given
from hypothesis import strategies as st

from twinref.core.channel.rtp import rtcp
from twinref.core.channel.rtp.extension import MAX_TICKS, FrameTag, frame_number
from twinref.core.channel.rtp.packet import HEADER_BYTES, MediaPacket, sequence_step, timestamp_step

# Version 1 of the wire format, as docs/live.md gives it.
WIRE = bytes.fromhex("90e0fffe 00015f90 12345679 bede0002 16 0000012c c00bb8 41aa")
PACKET = MediaPacket(0x12345679, 65534, 90_000, True, b"\x41\xaa", FrameTag(300, 3000, description=1, resent=True))

WORDS = st.integers(0, 2**32 - 1)
TAGS = st.builds(FrameTag, WORDS, st.integers(0, MAX_TICKS), st.integers(0, 1), st.booleans(), st.booleans())


def test_the_wire_format_is_unchanged():
    assert bytes(PACKET) == WIRE
    assert MediaPacket.parse(WIRE) == PACKET


@given(st.builds(MediaPacket, WORDS, st.integers(0, 65535), WORDS, st.booleans(), st.binary(), st.none() | TAGS))
def test_packets_survive_the_wire(packet):
    assert MediaPacket.parse(bytes(packet)) == packet
    assert frame_number(bytes(packet)) == (packet.tag and packet.tag.index)


@pytest.mark.parametrize("length", range(HEADER_BYTES))
def test_a_cut_header_is_refused(length):
    assert frame_number(WIRE[:length]) is None
    with pytest.raises(ValueError, match="RTP"):
        MediaPacket.parse(WIRE[:length])


def test_another_extension_with_our_id_is_ignored():
    assert MediaPacket.parse(WIRE[:12] + bytes.fromhex("bede0001 12aabbcc 41aa")).tag is None


def test_steps_cross_the_wrap():
    assert (sequence_step(65535, 1), sequence_step(1, 65535)) == (2, -2)
    assert (timestamp_step(2**32 - 5, 5), timestamp_step(5, 2**32 - 5)) == (10, -10)


@given(st.sets(st.integers(65500, 65600), min_size=1))
def test_a_nack_names_the_same_packets_across_the_wrap(lost):
    data = rtcp.receiver_report(1, RtcpReceiverInfo(2, 0, 0, 0, 0, 0, 0), sorted(lost))
    named = [number for message in RtcpPacket.parse(data) for number in getattr(message, "lost", [])]
    assert named == [number % 65536 for number in sorted(lost)]


@pytest.mark.parametrize("instant", [0.0, 1.8e9, 2_085_978_495.9])
def test_ntp_differences_hold_in_any_era(instant):
    assert rtcp.seconds_since(rtcp.to_ntp(instant), instant + 0.25) == pytest.approx(0.25, abs=1e-6)
