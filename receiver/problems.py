"""Names why nothing is being shown, once that has lasted long enough to be sure."""

import logging
import math
from collections import Counter
from typing import NamedTuple

from twinref.core.receiver.metrics import ReceiverMetrics

# Longer than the second between two sender reports, after which a late joiner can read SRTP
PATIENCE = 1.25
_FEWEST_DATAGRAMS = 2
_MAX_CAUSES = 32
_SEND_VIDEO = "send H.264 or H.265 over RTP or in MPEG-TS (FFmpeg: -an -c:v libx264 -f rtp)"

log = logging.getLogger(__name__)


class Problem(NamedTuple):
    cause: str
    """The metric's label."""
    message: str


NOT_RTP = Problem("not_rtp", f"datagrams arrive that are not RTP, MPEG-TS or H.264: {_SEND_VIDEO}")
UNKNOWN_CODEC = Problem("codec", f"RTP arrives that is not H.264 or H.265, and may be audio: {_SEND_VIDEO}")
BAD_SEQUENCE = Problem(
    "damaged",
    "RTP video arrives whose sequence numbers do not count its packets: they must rise by one, high byte first",
)
NO_PROGRAM_MAP = Problem("codec", "MPEG-TS arrives without its program tables: have the sender repeat PAT and PMT")
ONLY_REPORTS = Problem(
    "no_video",
    "sender reports arrive but no video: this may be the RTCP port, one above the video's, or the link loses every "
    "packet (a twinref sender needs --mtu 1200 on a real network)",
)
NO_PARAMETER_SETS = Problem(
    "parameter_sets",
    "video arrives without its parameter sets (SPS and PPS). They may come with the next keyframe. If they are only in "
    "the sender's SDP, give --sdp FILE, or have it repeat them (FFmpeg: -bsf:v dump_extra, or h264_mp4toannexb from "
    "an MP4; GStreamer: rtph264pay config-interval=-1)",
)
NO_WHOLE_SLICE = Problem(
    "damaged", "video arrives but no slice of it can be decoded: the link loses too much, or a keyframe has yet to come"
)
KEY_MISSING = Problem("srtp", "packets arrive encrypted: give the sender's key with --srtp-key, or its SDP with --sdp")
KEY_UNUSED = Problem("srtp", "packets arrive without SRTP: give --srtp-key at both ends or at neither")
KEY_DIFFERS = Problem(
    "srtp",
    "packets fail the SRTP check: is the key the same at both ends, and is the suite? Tags of 32 bits need --sdp",
)
REPLAYED = Problem(
    "srtp",
    "SRTP packets repeat sequence numbers that were used, as when a sender restarts with the same SSRC: restart "
    "this receiver, and give each run another SSRC or key",
)
AWAITS_ROLLOVER = Problem(
    "srtp",
    "the SRTP key is right, but the video fails its check: its tags may be of another length, 32 or 80 bits "
    "(give --sdp), or its sequence numbers wrapped before this receiver joined (restart the sender)",
)


def other_format(name: str) -> Problem:
    return Problem("codec" if name.startswith("RTP") else "not_rtp", f"what arrives is {name}: {_SEND_VIDEO}")


def other_codec(name: str) -> Problem:
    return Problem("codec", f"RTP arrives that is not H.264 or H.265 but {name}: {_SEND_VIDEO}")


def no_video_in_transport_stream(types: set[int]) -> Problem:
    listed = ", ".join(f"{kind:#04x}" for kind in sorted(types))
    return Problem("codec", f"MPEG-TS arrives with no video that can be played (stream types {listed}): {_SEND_VIDEO}")


def other_payload_type(found: int, described: list[int]) -> Problem:
    listed = " or ".join(map(str, described))
    return Problem("codec", f"RTP arrives with payload type {found}, and the SDP says {listed}: use the sender's SDP")


class Diagnosis:
    """Each datagram that cannot be used votes for a cause. A stream that starts meanwhile withdraws the votes."""

    def __init__(self, metrics: ReceiverMetrics) -> None:
        self.problem: Problem | None = None
        """The last one named, until there is a picture."""
        self.due = math.inf
        self._metrics = metrics
        self._votes = Counter[Problem]()
        self._named: set[Problem] = set()

    def vote(self, problem: Problem, now: float) -> None:
        if problem in self._votes or len(self._votes) < _MAX_CAUSES:
            self._votes[problem] += 1
            self.due = min(self.due, now + PATIENCE)

    def withdraw(self) -> None:
        self._votes.clear()
        self.due = math.inf

    def decide(self) -> None:
        votes = self._votes
        if votes.total() >= _FEWEST_DATAGRAMS:
            # The vague causes are voted for until a packet shows more, and reports come with any kind of video.
            telling = Counter({one: count for one, count in votes.items() if one not in _VAGUE})
            is_telling = telling.total() >= 0.25 * votes.total() or any(one.cause == "not_rtp" for one in telling)
            problem = (telling if telling and is_telling else votes).most_common(1)[0][0]
            self.name(AWAITS_ROLLOVER if problem == KEY_DIFFERS and ONLY_REPORTS in votes else problem)
        self.withdraw()

    def name(self, problem: Problem) -> None:
        self.problem = problem
        if problem not in self._named and len(self._named) < _MAX_CAUSES:
            self._named.add(problem)
            self._metrics.problems[problem.cause].inc()
            self._metrics.refused.inc(problem.cause in ("codec", "not_rtp"))
            log.warning("no picture: %s", problem.message)

    def clear(self) -> None:
        self.problem = None
        self._named.clear()
        self.withdraw()


_VAGUE = NOT_RTP, UNKNOWN_CODEC, ONLY_REPORTS
