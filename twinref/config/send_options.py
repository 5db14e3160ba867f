"""The settings of the sender's process, which are also its flags."""

from pydantic import Field

from twinref.config.options import OutputFile, ServiceOptions
from twinref.core.channel.units import Duration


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
