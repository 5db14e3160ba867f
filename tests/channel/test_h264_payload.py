import pytest
from aiortc.codecs.h264 import h264_depayload
from hypothesis import given
from hypothesis import strategies as st

from twinref.core.channel.rtp.h264_payload import Depacketizer, packetize

NALS = st.lists(
    st.builds(lambda header, body: bytes([header]) + body, st.sampled_from(b"\x06\x41\x65\x67"), st.binary(min_size=1)),
    min_size=1,
    max_size=8,
)
LIMITS = st.integers(3, 60)
FIRST_SEQUENCES = st.sampled_from([0, 1000, 65533, 65535])


def unpack(numbered):
    depacketizer = Depacketizer()
    return [nal for number, payload in numbered for nal in depacketizer.add(number % 65536, payload)]


@given(NALS, LIMITS)
def test_aiortc_reads_our_payloads(nals, limit):
    payloads = packetize(nals, limit)
    assert max(map(len, payloads)) <= limit
    assert b"".join(map(h264_depayload, payloads)) == b"".join(b"\0\0\0\1" + nal for nal in nals)


@given(NALS, LIMITS, FIRST_SEQUENCES, st.randoms())
def test_any_order_gives_every_nal_unit(nals, limit, first, chance):
    numbered = list(enumerate(packetize(nals, limit), first))
    assert unpack(numbered) == nals
    chance.shuffle(numbered)
    assert sorted(unpack(numbered)) == sorted(nals)


@pytest.mark.parametrize("first", [7, 65533])
@pytest.mark.parametrize("lost", range(5))
def test_a_lost_fragment_costs_its_own_nal_unit_only(first, lost):
    nals = [b"\x65" + bytes(range(40)), b"\x65" + bytes(range(40, 80))]
    numbered = list(enumerate(packetize(nals, 10), first))
    assert len(numbered) == 10
    del numbered[lost]
    assert unpack(numbered + numbered[:2]) == nals[1:]


def test_a_frame_that_fits_is_one_packet():
    assert packetize([b"\x06ab", b"\x65cde"], 12) == [b"\x78\0\3\x06ab\0\4\x65cde"]
    assert packetize([b"\x06ab", b"\x65cde"], 11) == [b"\x06ab", b"\x65cde"]


@pytest.mark.parametrize("length", [2, 3, 4, 5, 7, 8, 9, 10, 11])
def test_a_cut_aggregate_is_refused(length):
    with pytest.raises(ValueError, match="cut short"):
        unpack([(0, b"\x78\0\3\x06ab\0\4\x65cde"[:length])])


@pytest.mark.parametrize("payload", [b"", b"\x00a", b"\x19ab", b"\x1d\x85a", b"\x1c", b"\xe5a", b"\x18\0\0"])
def test_other_structures_are_refused(payload):
    with pytest.raises(ValueError, match=r"payload|fragment|aggregate"):
        unpack([(0, payload)])
