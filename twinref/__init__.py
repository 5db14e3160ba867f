"""Live video that survives packet loss.

The names here are the public API. Each is imported on first use, so `import twinref` costs nothing.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

from twinref import compat

if TYPE_CHECKING:
    from twinref.api import Picture, Stream, channel, decode, encode
    from twinref.core.codec import error_models
    from twinref.core.codec.settings import CodingSettings
    from twinref.core.receiver.concealment import register as register_concealment
    from twinref.core.receiver.concealment.base import Concealment
    from twinref.core.receiver.concealment.scene import motion_per_frame
    from twinref.core.video.errors import InputError
    from twinref.core.video.frame import Frame
    from twinref.core.video.quality import psnr, ssim
    from twinref.core.video.source import open_source
    from twinref.lab.replay.run import replay
    from twinref.live.receive.pictures import LivePicture
    from twinref.live.receive.receiver import Receiver
    from twinref.live.receive.track import ReceivingTrack
    from twinref.live.send.sender import Sender
    from twinref.live.send.track import SendingTrack

__all__ = [
    "CodingSettings",
    "Concealment",
    "Frame",
    "InputError",
    "LivePicture",
    "Picture",
    "Receiver",
    "ReceivingTrack",
    "Sender",
    "SendingTrack",
    "Stream",
    "channel",
    "decode",
    "encode",
    "error_models",
    "motion_per_frame",
    "open_source",
    "psnr",
    "register_concealment",
    "replay",
    "ssim",
]

_HOMES = {
    "CodingSettings": "twinref.core.codec.settings:CodingSettings",
    "Concealment": "twinref.core.receiver.concealment.base:Concealment",
    "Frame": "twinref.core.video.frame:Frame",
    "InputError": "twinref.core.video.errors:InputError",
    "LivePicture": "twinref.live.receive.pictures:LivePicture",
    "Receiver": "twinref.live.receive.receiver:Receiver",
    "ReceivingTrack": "twinref.live.receive.track:ReceivingTrack",
    "Sender": "twinref.live.send.sender:Sender",
    "SendingTrack": "twinref.live.send.track:SendingTrack",
    "error_models": "twinref.core.codec.error_models:",
    "motion_per_frame": "twinref.core.receiver.concealment.scene:motion_per_frame",
    "open_source": "twinref.core.video.source:open_source",
    "psnr": "twinref.core.video.quality:psnr",
    "register_concealment": "twinref.core.receiver.concealment:register",
    "replay": "twinref.lab.replay.run:replay",
    "ssim": "twinref.core.video.quality:ssim",
}

compat.install()


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'twinref' has no attribute {name!r}")
    return resolve_name(_HOMES.get(name, f"twinref.api:{name}"))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
