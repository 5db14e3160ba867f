"""The settings of the sender's and receiver's processes, which are also their flags."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter
from pydantic import BaseModel, ConfigDict, Field

from channel.units import Duration
from codec.settings import MAX_DELAY
from receiver.playout import DEFAULT_JITTER

OutputFile = Annotated[Path | None, Parameter(allow_leading_hyphen=True)]


class ServiceOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    http: str | None = None
    """HOST:PORT of /metrics, /healthz and the control routes. It is on loopback by default."""
    token: str | None = None
    """Lets the control routes be used off loopback. TWINREF_TOKEN does the same without showing in ps."""
    csv: OutputFile = None
    """Write a row for every frame to this file."""
    feedback: bool = False
    """Use the return path for reports, resends and keyframe requests. Give it at both ends."""
    srtp_key: Path | None = None
    """Encrypt and authenticate with the key in this file, made by `openssl rand -base64 30`."""


class SendOptions(ServiceOptions):
    to: str
    """HOST:PORT of the receiver or relay."""
    second_to: str | None = None
    """HOST:PORT for the second description of mdc, to send it by another path."""
    loop: bool = False
    """Start the source again at its end."""
    frames: int | None = Field(None, ge=1)
    """Stop after this many frames."""
    sdp: OutputFile = None
    """Write the session description that FFmpeg, VLC and others need to play the stream."""
    wait: Duration = 0.0
    """Wait this long before the first frame, such as 2s, so that a player can open the SDP file."""
    samples: bool | None = None
    """Add a few source pixels, from which the receiver estimates PSNR. On by default for cameras, URLs and pipes."""
    shed: bool = True
    """When behind, lower the effort and then skip frames. Without it the stream equals that of `encode`."""


class ReceiveOptions(ServiceOptions):
    listen: str
    """HOST:PORT to receive on. A port alone is on loopback."""
    reference: str | None = None
    """The sender's source, to measure PSNR against. It is never used to make a picture."""
    conceal: str = "auto"
    """Concealment method, such as copy, clean-hypothesis, multiframe or optical-flow."""
    lookahead: int | None = Field(None, ge=0, le=MAX_DELAY)
    """Frames to wait for later packets that help with a loss. By default, what the stream and the method use."""
    jitter: Duration = Field(DEFAULT_JITTER, le=10)
    """How much longer than usual a frame may take to arrive, such as 25ms."""
    output: Annotated[OutputFile, Parameter(alias="-o")] = None
    """Write the pictures to this Y4M file, or to standard output with `-`."""
    once: bool = False
    """Exit when the first stream ends, rather than wait for another."""
