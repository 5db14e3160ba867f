"""The link's loss rate and mean burst, from standard RTCP alone."""

from aiortc.rtp import RtcpReceiverInfo

_PRIOR_PACKETS = 60  # how many packets' worth of trust the user's expectation gets
_MEMORY_PACKETS = 600
_MEMORY_BURSTS = 20
_MAX_BURST = 100.0


class LossEstimate:
    """Receiver reports give the rate. They say nothing of bursts, so those come from runs of NACKed packets."""

    def __init__(self, loss: float, burst: float) -> None:
        self._expected, self._lost = float(_PRIOR_PACKETS), loss * _PRIOR_PACKETS
        self._bursts, self._burst_packets = 2.0, 2 * burst
        self._previous: dict[tuple[int, int], RtcpReceiverInfo] = {}

    @property
    def loss(self) -> float:
        return self._lost / self._expected

    @property
    def burst(self) -> float:
        return min(self._burst_packets / self._bursts, _MAX_BURST)

    def add_report(self, reporter: int, report: RtcpReceiverInfo) -> None:
        key = reporter, report.ssrc
        previous = self._previous.get(key)
        if previous is None:
            # Only the latest receiver of each description is followed.
            self._previous = {k: v for k, v in self._previous.items() if k[1] != report.ssrc} | {key: report}
            return
        expected = report.highest_sequence - previous.highest_sequence
        if expected <= 0:
            return
        self._previous[key] = report
        keep = (1 - 1 / _MEMORY_PACKETS) ** expected
        self._expected = self._expected * keep + expected
        self._lost = min(self._lost * keep + max(report.packets_lost - previous.packets_lost, 0), self._expected)

    def add_loss(self, starts_burst: bool) -> None:
        if starts_burst:
            keep = 1 - 1 / _MEMORY_BURSTS
            self._bursts = self._bursts * keep + 1
            self._burst_packets *= keep
        self._burst_packets += 1
