import pytest
from hypothesis import given
from hypothesis import strategies as st

from twinref.core.channel.rtp.h265_payload import H265, H265Depacketizer

HEADERS = st.sampled_from([b"\x00\x01", b"\x02\x03", b"\x26\x01", b"\x41\xf9", b"\x4e\x01"])
NALS = st.lists(st.builds(bytes.__add__, HEADERS, st.binary(max_size=100)), min_size=1, max_size=8)


def pack(nals, limit):
    return [packed.payload for packed in H265.pack(nals, limit)]


@given(NALS, st.integers(4, 60), st.sampled_from([0, 65534]), st.randoms())
def test_any_order_gives_every_nal_unit(nals, limit, first, chance):
    numbered, reader = list(enumerate(pack(nals, limit), first)), H265Depacketizer()
    assert max(len(payload) for _, payload in numbered) <= limit
    chance.shuffle(numbered)
    assert sorted(nal for number, payload in numbered for nal in reader.add(number % 65536, payload)) == sorted(nals)


def test_the_headers_are_those_of_rfc_7798():
    assert pack([b"\x02\x03a", b"\x4e\x02b"], 12) == [b"\x60\x02\0\3\x02\x03a\0\3\x4e\x02b"]
    assert pack([b"\x26\x01abcde"], 5) == [b"\x62\x01\x93ab", b"\x62\x01\x13cd", b"\x62\x01\x53e"]


@pytest.mark.parametrize("payload", [b"", b"\x02", b"\x82\1a", b"\2\0a", b"\x64\1ab", b"\x62\1", b"\x60\1\0\1a"])
def test_other_structures_are_refused(payload):
    with pytest.raises(ValueError, match=r"payload|fragment|aggregate"):
        H265Depacketizer().add(0, payload)
