"""Sends an aiortc video track, such as a browser's camera, through a twinref sender."""

import av
from aiortc import MediaStreamTrack
from aiortc.mediastreams import MediaStreamError

from twinref.core.video.errors import InputError
from twinref.live.send.sender import Sender


class SendingTrack(MediaStreamTrack):
    """Passes on the frames of `track`, and gives each to `sender` as it goes by.

    Add it wherever a track is read, or await `drain` where nothing else needs the frames.
    """

    kind = "video"

    def __init__(self, track: MediaStreamTrack, sender: Sender) -> None:
        if track.kind != "video":
            raise InputError(f"cannot send a track of {track.kind}: give a video track")
        super().__init__()
        self._track, self._sender = track, sender

    async def recv(self) -> av.VideoFrame:
        if self.readyState != "live":
            raise MediaStreamError
        try:
            frame = await self._track.recv()
        except MediaStreamError:
            self.stop()
            raise
        if not isinstance(frame, av.VideoFrame):
            raise InputError("the track gives coded packets: open it with decode=True")
        await self._sender.send_async(frame)
        return frame

    async def drain(self) -> None:
        """Sends until either track ends."""
        try:
            while True:
                await self.recv()
        except MediaStreamError:
            return
