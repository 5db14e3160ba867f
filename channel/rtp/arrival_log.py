"""The arrival times of one SSRC's packets, kept until they have been reported."""

from collections import OrderedDict, deque

from twinref.core.channel.rtp import rtcp
from twinref.core.channel.rtp.arrival_report import ArrivalReport
from twinref.core.channel.rtp.packet import SEQUENCE_SPAN, sequence_step

MAX_REPORTED = 512  # keeps the datagram under 1,200 bytes
_REORDER_PACKETS = 64


class ArrivalLog:
    """Each packet is in two reports, so that a lost report loses nothing and a reordered packet is set right."""

    def __init__(self, ssrc: int, first: int) -> None:
        self._ssrc = ssrc
        self._times: OrderedDict[int, float] = OrderedDict()
        self._newest = first
        self._ends = deque([first], maxlen=2)  # the packet after the last of each earlier report
        self.has_news = False

    def add(self, sequence: int, now: float) -> None:
        if sequence in self._times:
            return
        self._times[sequence] = now
        if len(self._times) > 2 * MAX_REPORTED:
            self._times.popitem(last=False)
        # A number far behind is followed as well, so that one corrupt header cannot stall the reports.
        if not -_REORDER_PACKETS < sequence_step(self._newest, sequence) < 0:
            self._newest = sequence
        self.has_news = True

    def report(self, reporter: int, now: float) -> ArrivalReport:
        end = self._newest + 1
        count = min(max(sequence_step(self._ends[0], end), 1), MAX_REPORTED)
        self._ends.append(end)
        self.has_news = False
        times = (self._times.get(number % SEQUENCE_SPAN) for number in range(end - count, end))
        ages = tuple(None if time is None else now - time for time in times)
        return ArrivalReport(reporter, self._ssrc, (end - count) % SEQUENCE_SPAN, ages, rtcp.compact(rtcp.to_ntp(now)))
