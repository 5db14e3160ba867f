import base64
from dataclasses import replace

import pytest
from aiortc.rtp import RtcpSenderInfo

from twinref.core.channel.rtp import rtcp
from twinref.core.channel.rtp.extension import FrameTag, frame_number
from twinref.core.channel.rtp.packet import HEADER_BYTES, MediaPacket
from twinref.core.channel.rtp.srtp import MAX_PROTECTED_MTU, TAG_BYTES, Srtp, read_key
from twinref.core.video.errors import InputError

KEY = bytes(range(30))
PACKET = MediaPacket(2, 10, 0, True, b"\x41a secret picture", FrameTag(7, 3000))


@pytest.mark.parametrize("plain", [bytes(PACKET), rtcp.sender_report(2, RtcpSenderInfo(1, 2, 3, 4), goodbye=True)])
def test_only_an_untouched_packet_under_the_same_key_passes_once(plain):
    protected, receiver = Srtp(KEY).protect(plain), Srtp(KEY)
    assert plain[-8:] not in protected
    assert Srtp(KEY[::-1]).unprotect(protected) is None
    for position in range(len(protected)):
        assert receiver.unprotect(protected[:position]) is None
        assert (
            receiver.unprotect(protected[:position] + bytes([protected[position] ^ 1]) + protected[position + 1 :])
            is None
        )
    assert receiver.unprotect(plain) is None
    assert receiver.unprotect(bytes(60_000)) is None
    assert receiver.unprotect(protected) == plain
    assert receiver.unprotect(protected) is None


def test_a_packet_can_be_resent_long_after():
    sender, receiver = Srtp(KEY), Srtp(KEY)
    sender.protect(bytes(PACKET))
    for sequence in range(11, 3000):
        assert receiver.unprotect(sender.protect(bytes(replace(PACKET, sequence=sequence))))
    resend = bytes(replace(PACKET, tag=FrameTag(7, 3000, resent=True)))
    assert receiver.unprotect(sender.protect(resend)) == resend


def test_the_largest_packet_fits_and_keeps_its_frame_number_readable():
    plain = bytes(replace(PACKET, payload=bytes(MAX_PROTECTED_MTU - TAG_BYTES - HEADER_BYTES)))
    protected = Srtp(KEY).protect(plain)
    assert (len(protected), frame_number(protected)) == (MAX_PROTECTED_MTU, 7)
    assert Srtp(KEY).unprotect(protected) == plain


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [base64.b64encode(KEY).decode(), KEY.hex(), KEY.hex(" ").upper()])
def test_keys_are_read_however_they_were_saved(tmp_path, text, encoding):
    (tmp_path / "key").write_text(f" {text}\r\n\r\n", encoding)
    assert read_key(tmp_path / "key") == KEY


@pytest.mark.parametrize("text", ["", "hunter2", "é" * 40, base64.b64encode(bytes(32)).decode()])
def test_a_bad_key_is_refused_without_being_shown(tmp_path, text):
    (tmp_path / "key").write_text(text, "utf-8")
    with pytest.raises(InputError, match="openssl rand") as refusal:
        read_key(tmp_path / "key")
    assert not text or text not in str(refusal.value)


@pytest.mark.parametrize("first", [0, 2**14 - 1])
@pytest.mark.parametrize("heard", [0, 1000, 150_000, 400_000], ids=["late join", "outage", "later outage", "no gap"])
def test_a_receiver_that_missed_several_wraps_catches_up_from_a_report(first, heard):
    sender, receiver = Srtp(KEY), Srtp(KEY)

    def plain(count):
        return bytes(replace(PACKET, sequence=(first + count) % 65536))

    for count in range(0, 400_000, 1000):
        protected = sender.protect(plain(count))
        assert count >= heard or receiver.unprotect(protected)
    assert bool(receiver.unprotect(sender.protect(plain(399_999)))) == (heard == 400_000)
    assert receiver.unprotect(sender.protect(rtcp.sender_report(PACKET.ssrc, RtcpSenderInfo(1, 2, 400_000, 4))))
    assert receiver.unprotect(sender.protect(plain(400_000))) == plain(400_000)
