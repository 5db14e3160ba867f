"""The session description from which other players take the stream."""

import base64

from twinref.core.channel.rtp.extension import EXTENSION_ID, EXTENSION_URI
from twinref.core.channel.rtp.packet import CLOCK_RATE, PAYLOAD_TYPE
from twinref.core.codec.settings import CodingSettings
from twinref.core.video.errors import InputError
from twinref.core.video.frame import VideoFormat

_SPS, _PPS = 7, 8


def check_playable(coding: CodingSettings, separate_paths: bool) -> None:
    if coding.separation == "move":
        raise InputError("--sdp is for other players, which cannot decode --separation move: use copy")
    if coding.scheme == "mdc" and not separate_paths:
        raise InputError("--sdp describes one stream and mdc has two: send the other elsewhere with --second-to")


def describe_session(host: str, port: int, format: VideoFormat, nals: list[bytes], key: bytes | None = None) -> str:
    """`nals` is the first access unit, for its parameter sets."""
    network = f"IN IP{6 if ':' in host else 4} {host}"
    parameter_sets = [nal for nal in nals if nal[0] & 0x1F in (_SPS, _PPS)]
    encoded = ",".join(base64.b64encode(nal).decode() for nal in parameter_sets)
    profile = parameter_sets[0][1:4].hex()
    lines = [
        "v=0",
        f"o=- 0 0 {network}",
        "s=twinref",
        f"c={network}",
        "t=0 0",
        f"m=video {port} RTP/{'SAVP' if key else 'AVP'} {PAYLOAD_TYPE}",
        f"a=rtpmap:{PAYLOAD_TYPE} H264/{CLOCK_RATE}",
        f"a=fmtp:{PAYLOAD_TYPE} packetization-mode=1;profile-level-id={profile};sprop-parameter-sets={encoded}",
        f"a=framerate:{float(format.fps):g}",
        f"a=extmap:{EXTENSION_ID} {EXTENSION_URI}",
        "a=rtcp-mux",
    ]
    if key:
        lines.append(f"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{base64.b64encode(key).decode()}")
    return "\r\n".join([*lines, ""])
