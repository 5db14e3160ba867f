"""What the receiver tells Prometheus."""

import math

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from twinref.core.channel.instruments import FRAME_TIME_BUCKETS, Instruments
from twinref.core.channel.meter import Meter
from twinref.core.receiver.picture import ReceivedPicture
from twinref.core.receiver.summary import OUTCOMES, Reception

PACKET_OUTCOMES = (
    *("received", "lost", "resent", "duplicate", "late"),
    *("invalid", "stray", "other_sender", "unauthenticated", "overflow", "unplayable"),
)
PROBLEM_CAUSES = ("not_rtp", "codec", "parameter_sets", "no_video", "damaged", "srtp")
_PSNR_BUCKETS = (15, 20, 22, 24, 26, 28, 30, 32, 34, 36, 38, 40, 42, 45, 50)
_BURST_BUCKETS = (1, 2, 3, 4, 6, 8, 16, 32, 64)
_DELAY_BUCKETS = (0.025, 0.04, 0.05, 0.075, 0.1, 0.125, 0.15, 0.175, 0.2, 0.25, 0.35, 0.5, 1, 2.5)
_RATE_WINDOW, _LOSS_WINDOW = 2.0, 5.0
_FRESH_SECONDS = 5.0  # for which a measure of quality stands without another
_FRESH_FRAMES = 30  # shown without an estimate, as in an outage, after which the last one would flatter


class ReceiverMetrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        new = Instruments("twinref_receiver", self.registry)
        self.frames = new.counters(
            "frames",
            "Pictures shown: decoded whole, repaired exactly, partial (some slices concealed) or concealed.",
            outcome=OUTCOMES,
        )
        self.methods = new(Counter, "concealed_frames", "Pictures concealed wholly or in part.", labelnames=["method"])
        self.late_frames = new(
            Counter, "late_frames", "Frames shown over a frame interval late, or before a packet that was on its way."
        )
        self.packets = new.counters(
            "packets",
            "Packets by fate. Lost ones stay lost if resent; late ones are received too.",
            outcome=PACKET_OUTCOMES,
        )
        self.loss_ratio = new(Gauge, "loss_ratio", "Share of packets lost in the last five seconds, before resends.")
        self.bursts = new(Histogram, "burst_length_packets", "Runs of lost packets.", buckets=_BURST_BUCKETS)
        self.payload_bytes = new(Counter, "payload_bytes", "RTP payload bytes received, with resends.")
        self.bitrate = new(Gauge, "bitrate_bps", "RTP payload bits a second, over the last two seconds.")
        self.decode_seconds = new(
            Histogram, "decode_seconds", "Time to decode or conceal a picture.", buckets=FRAME_TIME_BUCKETS
        )
        self.end_to_end = new(
            Histogram,
            "end_to_end_seconds",
            "Time from capture to picture, if the clocks agree.",
            buckets=_DELAY_BUCKETS,
        )
        self.jitter = new(Gauge, "jitter_seconds", "Interarrival jitter, as RFC 3550 defines it.")
        self.stream_up = new(Gauge, "stream_up", "1 while a stream's packets arrive.")
        self.streams = new(Counter, "streams", "Streams joined. A restarted sender is a new one.")
        self.refused = new(Counter, "refused_streams", "Senders whose codec or container cannot be played.")
        self.problems = new.counters("problems", "Times that a lack of pictures was named.", cause=PROBLEM_CAUSES)
        self.fallbacks = new(Counter, "fallback_streams", "Streams that FFmpeg decodes, without our concealment.")
        self.added_delay = new(Gauge, "added_delay_seconds", "Median time from capture to picture, less the link's.")
        self.corrupt_units = new(Counter, "corrupt_units", "NAL units that could not be decoded and count as lost.")
        self.feedback = new.counters("feedback", "RTCP messages sent back, by kind.", kind=("report", "nack", "pli"))
        self.output_errors = new(Counter, "output_errors", "Output files given up on, as when the disk is full.")
        self.mismatch = new(Gauge, "reference_mismatch", "1 while the reference is another size or clip.")

        # These exist only while there is something to measure: a PSNR of 0 would set off alerts.
        optional = Instruments("twinref_receiver", None)
        self.psnr = optional(Gauge, "psnr_db", "Luma PSNR of the latest picture against the reference.")
        self.frame_psnr = optional(Histogram, "frame_psnr_db", "Luma PSNR of the pictures.", buckets=_PSNR_BUCKETS)
        self.estimated_psnr = optional(
            Gauge, "estimated_psnr_db", "Mean luma PSNR of the last 30 frames, from source pixels sent with them."
        )
        self._exposed: set[Gauge | Histogram] = set()

        self._measured_at = -math.inf
        self._frames_since_estimate = 0
        for gauge in (self.loss_ratio, self.jitter, self.added_delay):
            gauge.set(math.nan)

        self.summary = Reception()
        self.measures_loss = True
        self._bits, self._arrived, self._lost = Meter(_RATE_WINDOW), Meter(_LOSS_WINDOW), Meter(_LOSS_WINDOW)

    @property
    def packets_lost(self) -> int:
        return self.summary.packets_lost

    def expose(self, metric: Gauge | Histogram, wanted: bool = True) -> None:
        if wanted and metric not in self._exposed:
            self._exposed.add(metric)
            self.registry.register(metric)
        elif not wanted and metric in self._exposed:
            self._exposed.remove(metric)
            self.registry.unregister(metric)

    def count_packet(self, size: int, resent: bool, now: float) -> None:
        self.packets["resent" if resent else "received"].inc()
        self.payload_bytes.inc(size)
        self.summary.packets_received += not resent
        self._bits.add(8 * size, now)
        self._arrived.add(not resent, now)

    def count_burst(self, length: int, now: float) -> None:
        self.summary.packets_lost += length
        self.packets["lost"].inc(length)
        self.bursts.observe(length)
        self._lost.add(length, now)

    def count_picture(self, picture: ReceivedPicture) -> None:
        self.summary.add(picture)
        self._measured_at = picture.time
        self._frames_since_estimate = 0 if picture.estimated_psnr is not None else self._frames_since_estimate + 1
        if self._frames_since_estimate > _FRESH_FRAMES:
            self.expose(self.estimated_psnr, False)
        self.frames[picture.outcome].inc()
        self.late_frames.inc(picture.late)
        self.decode_seconds.observe(picture.decode_seconds)
        if picture.method:
            self.methods.labels(picture.method).inc()
        if picture.delay is not None and picture.delay >= 0 and picture.frame is not None:
            self.end_to_end.observe(picture.delay)

    def update_rates(self, now: float, arriving: bool, ended: bool, outage: float = 0.0) -> None:
        """`outage` is for how long a sender that never pauses has not been heard."""
        lost, arrived = self._lost.total(now), self._arrived.total(now)
        self.stream_up.set(arriving)
        self.bitrate.set(0 if ended else self._bits.per_second(now))
        if (lost or arrived) and self.measures_loss:
            self.loss_ratio.set(1 - arrived / (lost + arrived) * max(1 - outage / _LOSS_WINDOW, 0))
        else:
            self.loss_ratio.set(1 if outage else math.nan)
        if not arrived:
            self.jitter.set(math.nan)
        if now - self._measured_at > _FRESH_SECONDS:
            self.added_delay.set(math.nan)
            self.expose(self.psnr, False)
            self.expose(self.estimated_psnr, False)
