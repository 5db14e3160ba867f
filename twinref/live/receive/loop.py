"""The receiver's thread: its core on the wall clock, between a socket and the outputs."""

import contextlib
import math
import socket
from collections.abc import Callable, Iterable
from itertools import islice

from twinref.config.cells import Cell
from twinref.config.receive_options import ReceiveOptions
from twinref.core.receiver.core import ReceiverCore
from twinref.core.receiver.picture import ReceivedPicture
from twinref.live.frame_logs import FrameLog, VideoLog
from twinref.live.process import clock
from twinref.live.worker import Incoming, Worker

CSV_COLUMNS = (
    *("frame", "time", "outcome", "method", "exact", "packets", "bytes"),
    *("psnr_db", "estimated_psnr_db", "delay_ms", "decode_ms", "late"),
)
_LONGEST_SLEEP = 0.25  # so that the metrics follow a silence


class ReceiveLoop:
    """It opens the output files when it runs, which is after everything else has been checked."""

    def __init__(
        self,
        core: ReceiverCore,
        options: ReceiveOptions,
        sock: socket.socket,
        on_picture: Callable[[ReceivedPicture], None],
    ) -> None:
        self.worker = Worker([sock], core.metrics.packets["overflow"].inc)
        self.has_heard = False
        self._core, self._options, self._sock, self._on_picture = core, options, sock, on_picture
        self._video = VideoLog(options.output, core.metrics.output_errors.inc) if options.output else None
        self._log: FrameLog | None = None

    def run(self) -> OSError | None:
        """Returns the error that made it give up a file."""
        if self._options.csv:
            self._log = FrameLog(self._options.csv, CSV_COLUMNS, self._core.metrics.output_errors.inc)
        files = [file for file in (self._video, self._log) if file]
        try:
            self._receive()
        finally:
            for file in files:
                file.close()
        return next((file.error for file in files if file.error), None)

    def _receive(self) -> None:
        core = self._core
        while not self._is_over():
            wake = core.next_wake()
            self._feed(self.worker.wait(min(math.inf if wake is None else wake, clock() + _LONGEST_SLEEP)))
            self._answer()
            # One picture a turn, so that a receiver which is behind still takes in what has arrived meanwhile.
            self._present(islice(core.pictures(clock()), 1))
        if self.worker.stopping:
            self._feed(self.worker.wait(clock()))
        self._present(core.finish(clock()))

    def _is_over(self) -> bool:
        has_lost_viewer = self._video is not None and isinstance(self._video.error, BrokenPipeError) and not self._log
        is_done = self._options.once and (self._core.ended or self._core.has_given_up(clock()))
        return self.worker.stopping or has_lost_viewer or is_done

    def _feed(self, datagrams: list[Incoming]) -> None:
        self.has_heard |= bool(datagrams)
        for data, arrival, origin in datagrams:
            self._core.receive(data, arrival, origin)

    def _answer(self) -> None:
        for data, origin in self._core.feedback(clock()):
            assert isinstance(origin, tuple)
            with contextlib.suppress(OSError):  # feedback is as lossy as the link
                self._sock.sendto(data, origin)

    def _present(self, pictures: Iterable[ReceivedPicture]) -> None:
        for picture in pictures:
            if self._video:
                self._video.write(picture.frame, picture.format)
            if self._log:
                self._log.write(_row(picture))
            self._on_picture(picture)


def _row(picture: ReceivedPicture) -> tuple[Cell, ...]:
    return (
        *(picture.index, picture.time, picture.outcome, picture.method, int(picture.exact)),
        *(picture.packets, picture.size, picture.psnr, picture.estimated_psnr),
        None if picture.delay is None else round(1000 * picture.delay, 3),
        round(1000 * picture.decode_seconds, 3),
        int(picture.late),
    )
