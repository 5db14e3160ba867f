import base64

import pytest

from twinref.core.channel.rtp.session_description import DescribedPayload, parse_sdp, read_sdp
from twinref.core.video.errors import InputError

SPS, PPS, KEY = bytes.fromhex("6742c01e8c8d40"), bytes.fromhex("68ce3c80"), bytes(range(30))
SETS = ",".join(base64.b64encode(nal).decode() for nal in (SPS, PPS))
SDP = f"""v=0
o=- 0 0 IN IP4 127.0.0.1
s=A camera
c=IN IP4 127.0.0.1
t=0 0
m=audio 5002 RTP/AVP 96
a=rtpmap:96 opus/48000/2
m=video 5004 RTP/SAVP 97 96
c=IN IP4 239.1.2.3/16
a=rtpmap:97 VP8/90000
a=rtpmap:96 H264/90000
a=fmtp:96 packetization-mode=1; sprop-parameter-sets={SETS}; profile-level-id=42C01E
a=crypto:1 AES_CM_128_HMAC_SHA1_32 inline:{base64.b64encode(KEY).decode()}|2^31
"""


@pytest.mark.parametrize(
    "saved",
    [
        SDP.encode(),
        SDP.replace("\n", "\r\n").encode("utf-16"),
        ("SDP:\n" + SDP.replace("\n", " \n\n   ")).encode("utf-8-sig"),
        SDP.replace("H264", "h264").replace("sprop-p", "Sprop-P").encode(),
        SDP.replace(SETS, SETS.replace("=", "") + ",").encode(),
        SDP.replace(SETS, '"' + SETS.replace("=", "\\=").replace(",", "\\,") + '"').encode(),
        SDP.replace(SETS, base64.b64encode(b"\0\0\0\1" + SPS + b"\0\0\0\1" + PPS).decode()).encode(),
    ],
    ids=["plain", "windows", "pasted", "letter case", "no padding", "from caps", "start codes"],
)
def test_the_video_section_is_read_however_it_was_saved(tmp_path, saved):
    (tmp_path / "a.sdp").write_bytes(saved)
    read = read_sdp(tmp_path / "a.sdp")
    assert (read.host, read.port, read.formats) == ("239.1.2.3", 5004, {96: DescribedPayload("h264", (SPS, PPS))})
    assert (read.encrypted, read.key, read.short_tag) == (True, KEY, True)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (SDP, "hello", "not an SDP"),
        ("m=video", "m=text", "no m=video"),
        ("5004", "70000", "is not like"),
        ("H264", "AV1", "the video is VP8"),
        ("97 96", "98", "a=rtpmap:98"),
        ("RTP/SAVP", "UDP/TLS/RTP/SAVPF", "transport"),
        ("mode=1", "mode=2", "interleaved"),
        (SETS, "Z0!", "base64"),
        ("SHA1_32", "SHA2", "suite"),
        ("inline:AAEC", "inline:", "27 bytes"),
    ],
)
def test_what_cannot_be_received_is_named(old, new, cause):
    with pytest.raises(InputError, match=cause):
        parse_sdp(SDP.replace(old, new))


def test_a_file_cut_anywhere_is_read_or_refused():
    refused = 0
    for length in range(len(SDP)):
        try:
            parse_sdp(SDP[:length])
        except InputError:
            refused += 1
    assert 0 < refused < len(SDP)
