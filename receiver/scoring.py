"""Measures the pictures, against a reference or by the source pixels that came with them. It never alters them."""

import logging
from collections import deque
from statistics import fmean

from twinref.core.channel.rtp.samples import SAMPLE_LAG, estimate_psnr, is_sampled, take_samples
from twinref.core.receiver.metrics import ReceiverMetrics
from twinref.core.receiver.picture import ReceivedPicture
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame
from twinref.core.video.quality import mse, psnr_of_mse
from twinref.core.video.reference import Reference

_ESTIMATES_AVERAGED = 10
_DOUBTS_BEFORE_MISMATCH = 5
_ALWAYS_ALIKE_DB = 24.0

log = logging.getLogger(__name__)


class Scorer:
    """For one stream. With `check`, a picture is scored only once the reference is seen to be its source."""

    def __init__(self, reference: Reference | None, check: bool, metrics: ReceiverMetrics) -> None:
        self._reference, self._check, self._metrics = reference, check, metrics
        self._matches: bool | None = None if check else True
        self._doubts = 0
        self._shown_samples: dict[int, bytes] = {}
        self._estimates: deque[float] = deque(maxlen=_ESTIMATES_AVERAGED)
        metrics.mismatch.set(0)
        metrics.expose(metrics.estimated_psnr, False)

    def score(self, picture: ReceivedPicture) -> None:
        if picture.frame is None:
            return
        self._estimate(picture, picture.frame)
        if self._reference:
            try:
                source = self._reference.frame(picture.index)
            except (InputError, OSError) as error:
                self._reference = source = None
                self._reject(f"it cannot be read any more: {error}")
            if source:
                self._compare(picture, picture.frame, source)

    def _estimate(self, picture: ReceivedPicture, frame: Frame) -> None:
        if is_sampled(picture.index):
            self._shown_samples[picture.index + SAMPLE_LAG] = take_samples(frame, picture.index)
        shown = self._shown_samples.pop(picture.index, None)
        if shown and picture.samples:
            picture.estimated_psnr = estimate_psnr(picture.samples, shown)
            self._estimates.append(picture.estimated_psnr)
            self._metrics.estimated_psnr.set(fmean(self._estimates))
            self._metrics.expose(self._metrics.estimated_psnr)

    def _compare(self, picture: ReceivedPicture, frame: Frame, source: Frame) -> None:
        if frame.y.shape != source.y.shape:
            self._reject(f"it is {source.width}x{source.height}, and the stream is {frame.width}x{frame.height}")
            return
        error = mse(frame, source)
        if self._check and not picture.repeated:
            self._judge(picture, source, error)
        if self._matches:
            picture.reference, picture.psnr = source, psnr_of_mse(error)
            self._metrics.psnr.set(picture.psnr)
            self._metrics.frame_psnr.observe(picture.psnr)
            self._metrics.expose(self._metrics.psnr)
            self._metrics.expose(self._metrics.frame_psnr)

    def _judge(self, picture: ReceivedPicture, source: Frame, error: float) -> None:
        """Any picture can show that the clips are the same. Only one free of loss can show that they differ."""
        # Coding leaves less error than the picture has variance; an unrelated picture has more.
        if psnr_of_mse(error) >= _ALWAYS_ALIKE_DB or error < 0.4 * float(source.y[::4, ::4].var()):
            self._matches, self._doubts = True, 0
            self._metrics.mismatch.set(0)
        elif picture.exact:
            self._doubts += 1
            if not self._matches or self._doubts >= _DOUBTS_BEFORE_MISMATCH:
                self._reject(f"frame {picture.index} arrived whole but scores {psnr_of_mse(error):.1f} dB against it")

    def _reject(self, reason: str) -> None:
        if self._matches is not False:
            log.warning("the reference does not match the stream, so PSNR is not measured: %s", reason)
        self._matches = False
        self._metrics.mismatch.set(1)
        self._metrics.expose(self._metrics.psnr, False)
