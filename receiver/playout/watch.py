"""Looks at a stream soon after it was joined, and says what keeps it from playing as its two ends intend."""

import logging
import math

from twinref.core.receiver import problems
from twinref.core.receiver.playout.base import PlayedStream, PlayoutSettings
from twinref.core.receiver.playout.stream import IncomingStream

_PATIENCE = 1.5  # our sender repeats its parameter sets every second
_FRAMES_TO_JUDGE = 20  # more than FFmpeg holds back

log = logging.getLogger(__name__)


class StreamWatch:
    def __init__(
        self, stream: PlayedStream, now: float, diagnosis: problems.Diagnosis, settings: PlayoutSettings, feedback: bool
    ) -> None:
        # A stream that is known only from its reports has been waited for already.
        self.due = now + (_PATIENCE / 2 if stream.silence_is_loss and not stream.sequences else _PATIENCE)
        self.is_encrypted = False
        self._stream, self._diagnosis, self._settings, self._feedback = stream, diagnosis, settings, feedback

    def check(self) -> None:
        self.due = math.inf
        stream = self._stream
        has_tried = stream.next - stream.start >= _FRAMES_TO_JUDGE
        if not stream.has_picture and (has_tried or not stream.decoder.has_parameter_sets):
            self._diagnosis.name(self._obstacle())
        if isinstance(stream, IncomingStream):
            self._compare_settings(stream)

    def conclude(self) -> None:
        if self.due < math.inf:
            self.check()
        if not self._stream.has_picture and not self._diagnosis.problem:
            self._diagnosis.name(self._obstacle())

    def _obstacle(self) -> problems.Problem:
        stream = self._stream
        if self.is_encrypted:
            return problems.KEY_MISSING
        if isinstance(stream, IncomingStream):  # it sends its parameter sets, so they were lost
            return problems.NO_WHOLE_SLICE if stream.sequences else problems.ONLY_REPORTS
        lacks_sets = stream.decoder.has_units and not stream.decoder.has_parameter_sets
        return problems.NO_PARAMETER_SETS if lacks_sets else problems.NO_WHOLE_SLICE

    def _compare_settings(self, stream: IncomingStream) -> None:
        if stream.announcement and stream.announcement.feedback != self._feedback:
            having, lacking = ("this receiver", "the sender") if self._feedback else ("the sender", "this receiver")
            log.warning("%s has --feedback and %s does not, so it does nothing: give it at both ends", having, lacking)
        info, lookahead = stream.decoder.info, self._settings.lookahead
        if info and lookahead is not None and lookahead < info.lookahead:
            log.warning(
                "the sender protects frames with what it sends up to %d frames later, which --lookahead %d does not "
                "wait for: give both ends the same, or leave it out here",
                info.lookahead,
                lookahead,
            )
        if info and info.descriptions > len(stream.sequences) > 0:
            log.warning("only one of the stream's two descriptions arrives: see where the sender's --second-to points")
