"""`send --copy`: a sender for video that is already coded."""

import logging
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from twinref.config.send_options import SendOptions
from twinref.core.channel.rtp.session_description import read_sdp
from twinref.core.codec.fec.protector import Protector
from twinref.core.codec.jit.loader import load
from twinref.core.codec.settings import CodingSettings
from twinref.core.sender.passthrough import COPY_MTU, Passthrough, refuse_coding_flags
from twinref.core.video.errors import InputError
from twinref.core.video.output import STANDARD_STREAM, check_outputs
from twinref.core.video.source import without_secrets
from twinref.core.video.units import parse_fps
from twinref.live.address import LOOPBACK, Address, parse_address
from twinref.live.send.coded_source import CodedSource, ContainerSource
from twinref.live.send.loop import checked_coding
from twinref.live.send.rtp_source import RtpSource
from twinref.live.send.sender import Sender


def open_coded_source(name: str) -> CodedSource:
    if "://" in name:
        shown = without_secrets(name)
        if (url := urlsplit(name)).scheme.lower() not in ("rtp", "udp"):
            return ContainerSource(shown, name, live=True)
        return RtpSource(shown, parse_address(url.netloc.removeprefix("@")))
    path = Path(name)
    if name != STANDARD_STREAM and not (name and path.exists()):
        raise InputError(f"{name}: no such file. --copy takes coded video: a file, `-`, rtp://, rtsp:// or an SDP")
    if name.startswith(("/dev/video", "/dev/v4l/")):
        raise InputError(f"--copy cannot set a camera up: pipe `ffmpeg -input_format h264 -i {name} -c copy -f h264 -`")
    if path.is_dir():
        raise InputError(f"{name} is a folder, and --copy takes coded video")
    if path.suffix.lower() != ".sdp":
        return ContainerSource.of_path(name)
    description = read_sdp(path)
    if description.encrypted and not description.key:
        raise InputError(f"{name} describes SRTP and has no key: add its a=crypto line")
    address = Address(description.host or LOOPBACK, description.port)
    source = RtpSource(f"rtp://{address}", address, description)
    source.files = [path.absolute()]
    return source


def copying_sender(
    name: str, coding: CodingSettings, options: SendOptions, size: str | None = None, fps: str | None = None
) -> Sender:
    """The flags are checked first, since a live source may take long to open."""
    others = {"size": size, "samples": options.samples, "second_to": options.second_to}
    refuse_coding_flags([*coding.model_fields_set, *(flag for flag, value in others.items() if value)])
    coding = coding.model_copy(update={"mtu": coding.mtu or COPY_MTU})
    options = options.model_copy(update={"shed": False, "samples": False})
    rate = None if fps is None else parse_fps(fps)
    checked_coding(coding, options)
    parse_address(options.to)
    check_outputs([options.csv, options.sdp], [options.srtp_key])
    load([Protector.__module__])  # now, rather than while the source's first frames wait
    logging.getLogger(RtpSource.__module__).setLevel(logging.INFO)  # It may wait long before the sender runs.
    source = open_coded_source(name)
    if rate:
        source.set_fps(rate)
    return Sender.of_source(source, coding, options, new_encoder=partial(Passthrough, source.codec, source.reorders))
