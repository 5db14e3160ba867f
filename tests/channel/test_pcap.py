import bz2
import gzip
import lzma
import struct
import subprocess

import dpkt
import pytest

from tests.channel.traffic import OTHER_EXTENSIONS, media, with_extension
from tests.support import needs
from twinref.core.channel.rtp.capture import read_rtp_streams
from twinref.core.channel.rtp.packet import MediaPacket
from twinref.core.channel.rtp.pcap import PcapEncoder, is_capture, read_datagrams
from twinref.core.video.errors import InputError

HERE, THERE = ("127.0.0.1", 4000), ("127.0.0.1", 5004)


def capture_of(datagrams):
    encoder = PcapEncoder()
    return encoder.header + b"".join(encoder.record(data, 5 + at / 8, HERE, THERE) for at, data in enumerate(datagrams))


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_captures(tmp_path, pack):
    (tmp_path / "link").write_bytes(pack(capture_of(map(media, (0, 1, 3)))))
    assert is_capture(tmp_path / "link")
    assert str(read_rtp_streams(tmp_path / "link")[0].pattern()) == "0010"


def test_a_compression_that_cannot_be_read_is_named(tmp_path):
    (tmp_path / "link").write_bytes(b"\x28\xb5\x2f\xfd" + bytes(20))
    with pytest.raises(InputError, match="zstd"):
        is_capture(tmp_path / "link")


@pytest.fixture
def merged(tmp_path):
    """Raw IP in nanoseconds on one interface, and Ethernet on another."""
    needs("text2pcap", "mergecap", "editcap")
    (tmp_path / "raw").write_bytes(capture_of([b"first", b"second"]))
    for command in (
        "editcap -F nsecpcap raw fine",
        "text2pcap -q -u 4000,5006 - ethernet",
        "mergecap -a -F pcapng -w merged fine ethernet",
    ):
        subprocess.run(command.split(), input=b"0000 61 62 63\n", cwd=tmp_path, check=True, capture_output=True)
    return tmp_path / "merged"


def test_each_interface_has_its_own_link_type_and_clock(merged):
    datagrams = list(read_datagrams(merged))
    assert [(each.port, each.data) for each in datagrams] == [(5004, b"first"), (5004, b"second"), (5006, b"abc")]
    assert [each.time for each in datagrams[:2]] == [5, 5.125]


def test_a_pcapng_cut_anywhere_gives_its_start_or_an_error(merged):
    whole, counts = merged.read_bytes(), set()
    for length in range(4, len(whole)):
        merged.write_bytes(whole[:length])
        try:
            counts.add(len(list(read_datagrams(merged))))
        except InputError:
            counts.add(None)
    assert counts == {None, 0, 1, 2}


def test_fragments_are_joined_in_any_order(tmp_path):
    payload = bytes(range(256)) * 10
    udp = bytes(dpkt.udp.UDP(dport=5004, ulen=len(payload) + 8, data=payload))
    capture = PcapEncoder().header
    for identity, start in ((1, 1480), (2, 0), (1, 0)):
        piece = dpkt.ip.IP(p=17, id=identity, data=udp[start : start + 1480])
        piece.offset, piece.mf = start // 8, int(not start)
        capture += struct.pack("<4I", 0, 0, len(piece), len(piece)) + bytes(piece)
    (tmp_path / "link").write_bytes(capture)
    assert [(each.data, each.is_whole) for each in read_datagrams(tmp_path / "link")] == [(payload, True)]


@pytest.mark.parametrize("value", OTHER_EXTENSIONS.values(), ids=OTHER_EXTENSIONS)
def test_an_extension_with_our_id_and_length_marks_no_resends(tmp_path, value):
    numbers = [number for number in range(30) if number != 3]
    packets = (with_extension(bytes(MediaPacket(2, n, 3000 * n, True, b"\x41")), value(n / 30)) for n in numbers)
    (tmp_path / "link").write_bytes(capture_of(packets))
    (stream,) = read_rtp_streams(tmp_path / "link")
    assert (str(stream.pattern()), stream.is_ours) == ("0001" + 26 * "0", False)
