"""What the sender tells Prometheus."""

import math

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from twinref.core.channel.instruments import FRAME_TIME_BUCKETS, Instruments


class SenderMetrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        new = Instruments("twinref_sender", self.registry)
        self.frames = new.counters(
            "frames",
            "Source frames: encoded, skipped because the sender was behind, or starved because the source was.",
            outcome=("encoded", "skipped", "starved"),
        )
        self.packets = new.counters("packets", "Packets sent, by kind.", kind=("media", "resend", "rtcp"))
        self.payload_bytes = new(Counter, "payload_bytes", "RTP payload bytes, with side information and resends.")
        self.bitrate = new(Gauge, "bitrate_bps", "RTP payload bits a second, over the last two seconds.")
        self.qp = new(Gauge, "qp", "Quantiser of the latest encoded frame.")
        self.keyframes = new(Counter, "keyframes", "Keyframes sent.")
        self.encode_seconds = new(Histogram, "encode_seconds", "Time to encode a frame.", buckets=FRAME_TIME_BUCKETS)
        self.effort = new(Gauge, "effort_level", "Effort in use: 0 fast, 1 balanced, 2 best.")
        self.effort_reductions = new(Counter, "effort_reductions", "Times that the effort was lowered to keep up.")
        self.backlog = new(Gauge, "backlog_seconds", "How long after its capture time the latest frame was taken up.")
        self.scheme = new(Gauge, "scheme_info", "1 for the prediction scheme in use.", labelnames=["scheme"])
        self.feedback = new.counters(
            "feedback",
            "RTCP messages from receivers, by kind.",
            kind=("report", "arrivals", "nack", "pli", "stale", "invalid"),
        )
        self.feedback_up = new(Gauge, "feedback_up", "1 while receiver reports arrive and are acted on.")
        self.round_trip = new(Gauge, "round_trip_seconds", "Round-trip time; NaN without feedback.")
        self.reported_loss = new(Gauge, "reported_loss_ratio", "Packet loss that is coded for; NaN without feedback.")
        self.reported_burst = new(Gauge, "reported_burst_packets", "Mean burst of that loss; NaN without feedback.")
        self.queue_delay = new(Gauge, "queue_delay_seconds", "Standing queue on the link; NaN without feedback.")
        self.overflow_losses = new(Counter, "overflow_losses", "Lost packets that are put down to a full queue.")
        self.target_bitrate = new(Gauge, "target_bitrate_bps", "The encoder's target; NaN with a fixed quantiser.")
        self.latency_budget = new(Gauge, "latency_budget_seconds", "The latency budget; NaN without one.")
        self.delay = new(Gauge, "delay_seconds", "From the latest frame's capture until its last packet leaves.")
        self.abandoned = new(Counter, "abandoned_frames", "Lost frames that were too old to resend, and coded around.")
        self.send_errors = new(Counter, "send_errors", "Packets that the system refused or that had no address yet.")
        self.delay.set(math.nan)
        self.forget_link()

    def forget_link(self) -> None:
        self.feedback_up.set(0)
        for gauge in (self.round_trip, self.reported_loss, self.reported_burst, self.queue_delay):
            gauge.set(math.nan)
