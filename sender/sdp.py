"""The session description from which other players take the stream."""

import base64

from twinref.core.channel.rtp.extension import EXTENSION_ID, EXTENSION_URI
from twinref.core.channel.rtp.packet import CLOCK_RATE
from twinref.core.codec.coded_units import UNIT_TYPES
from twinref.core.codec.nal import PPS, SPS, nal_type
from twinref.core.codec.settings import CodingSettings
from twinref.core.codec.side.messages import Codec
from twinref.core.sender.transmitter import PAYLOAD_TYPES
from twinref.core.video.errors import InputError
from twinref.core.video.frame import VideoFormat

_H265 = UNIT_TYPES["hevc"]
_H265_SETS = dict(zip(("vps", "sps", "pps"), _H265.parameter_sets, strict=True))


def check_playable(coding: CodingSettings, separate_paths: bool) -> None:
    if coding.separation == "move":
        raise InputError("--sdp is for other players, which cannot decode --separation move: use copy")
    if coding.scheme == "mdc" and not separate_paths:
        raise InputError("--sdp describes one stream and mdc has two: send the other elsewhere with --second-to")


def describe_session(
    host: str, port: int, format: VideoFormat, nals: list[bytes], key: bytes | None = None, codec: Codec = "h264"
) -> str:
    """`nals` is the first access unit, for its parameter sets."""
    network = f"IN IP{6 if ':' in host else 4} {host}"
    name, parameters = ("H265", _h265_parameters(nals)) if codec == "hevc" else ("H264", _h264_parameters(nals))
    payload_type = PAYLOAD_TYPES[codec]
    lines = [
        "v=0",
        f"o=- 0 0 {network}",
        "s=twinref",
        f"c={network}",
        "t=0 0",
        f"m=video {port} RTP/{'SAVP' if key else 'AVP'} {payload_type}",
        f"a=rtpmap:{payload_type} {name}/{CLOCK_RATE}",
        f"a=fmtp:{payload_type} {parameters}",
        f"a=framerate:{float(format.fps):g}",
        f"a=extmap:{EXTENSION_ID} {EXTENSION_URI}",
        "a=rtcp-mux",
    ]
    if key:
        lines.append(f"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{base64.b64encode(key).decode()}")
    return "\r\n".join([*lines, ""])


def _h264_parameters(nals: list[bytes]) -> str:
    """A copied stream may begin without its parameter sets. A player then waits for them to come."""
    sets = sorted((nal for nal in nals if nal_type(nal) in (SPS, PPS)), key=nal_type)
    if not sets or nal_type(sets[0]) != SPS:
        return "packetization-mode=1"
    return f"packetization-mode=1;profile-level-id={sets[0][1:4].hex()};sprop-parameter-sets={_listed(sets)}"


def _h265_parameters(nals: list[bytes]) -> str:
    sets = {name: [nal for nal in nals if _H265.of(nal) == kind] for name, kind in _H265_SETS.items()}
    return ";".join(f"sprop-{name}={_listed(found)}" for name, found in sets.items() if found) or "tx-mode=SRST"


def _listed(nals: list[bytes]) -> str:
    return ",".join(base64.b64encode(nal).decode() for nal in nals)
