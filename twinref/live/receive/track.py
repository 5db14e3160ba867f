"""A receiver's pictures as an aiortc video track, for a peer connection or a recorder."""

from fractions import Fraction

import av
from aiortc import MediaStreamTrack
from aiortc.mediastreams import MediaStreamError

from twinref.core.channel.rtp.packet import CLOCK_RATE
from twinref.core.video.convert import to_bt601
from twinref.live.receive.receiver import Receiver


class ReceivingTrack(MediaStreamTrack):
    """It takes the pictures out of the receiver's queue, and ends when the receiver does."""

    kind = "video"

    def __init__(self, receiver: Receiver) -> None:
        super().__init__()
        self._receiver = receiver
        self._start: float | None = None
        self._ticks = -CLOCK_RATE

    async def recv(self) -> av.VideoFrame:
        picture = await self._receiver.get_async() if self.readyState == "live" else None
        if picture is None:
            self.stop()
            raise MediaStreamError
        frame = to_bt601(picture.frame, picture.format)  # aiortc sends no colour tags, and players then assume these
        # Frame numbers start again with each sender, so the clock gives the time. A recorder needs frames a step apart.
        self._start = picture.time if self._start is None else self._start
        step = round(CLOCK_RATE / picture.format.fps)
        self._ticks = max(round((picture.time - self._start) * CLOCK_RATE / step) * step, self._ticks + step)
        frame.pts, frame.time_base = self._ticks, Fraction(1, CLOCK_RATE)
        return frame
