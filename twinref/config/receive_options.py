"""The settings of the receiver's process, which are also its flags."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter
from pydantic import Field

from twinref.config.options import OutputFile, ServiceOptions
from twinref.core.codec.settings import MAX_DELAY
from twinref.core.codec.units import Duration, Seconds
from twinref.core.receiver.playout.clock import MAX_JITTER


class ReceiveOptions(ServiceOptions):
    listen: str | None = None
    """HOST:PORT to receive on. A port alone is on loopback, and HOST may be a multicast group."""
    sdp: Path | None = None
    """Take the address, codec, payload type, parameter sets and SRTP key from the sender's SDP file."""
    reference: str | None = None
    """The sender's source, to measure PSNR against. It is never used to make a picture."""
    conceal: str = "auto"
    """Concealment method, such as copy, clean-hypothesis, multiframe or optical-flow."""
    lookahead: int | None = Field(None, ge=0, le=MAX_DELAY)
    """Frames to wait for later packets that help with a loss. By default, what the stream and the method use."""
    jitter: Duration | None = Field(None, le=MAX_JITTER)
    """How much later than usual a frame may arrive, such as 50ms. By default 25ms, or what send --latency leaves."""
    output: Annotated[OutputFile, Parameter(alias="-o")] = None
    """Write the pictures to this .y4m, .mp4 or .mkv file, or as Y4M to standard output with `-`."""
    forward: str | None = None
    """HOST:PORT to send the repaired stream on to as plain RTP, such as 127.0.0.1:5600 for QGroundControl."""
    forward_wait: Duration = Field(Seconds(0.5), le=4)
    """How long --forward holds the stream back for a frame that parity or a resend may still bring."""
    once: bool = False
    """Exit when the first stream ends, rather than wait for another. It fails if no picture came."""
